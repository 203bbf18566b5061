"""One slice, with what the detectors of damage compare it to."""

import dataclasses
import functools

import numpy as np

from napari_ftnn._utils.types import Floats


@dataclasses.dataclass(frozen=True)
class Plane:
    """A picture without NaNs, and up to four like it, the nearest first.

    They are its neighbours in a stack or a clip, or the same slice of a series' nearby volumes.
    """

    values: Floats
    neighbours: list[Floats]
    span: float  # the range of the channel's ordinary values

    @functools.cached_property
    def expected(self) -> Floats | None:
        """Return the median of the neighbours, or None if there are fewer than two."""
        if len(self.neighbours) < 2:
            return None
        if len(self.neighbours) == 2:
            return (self.neighbours[0] + self.neighbours[1]) / 2
        highest = functools.reduce(np.maximum, self.neighbours)
        lowest = functools.reduce(np.minimum, self.neighbours)
        return np.asarray((sum(self.neighbours) - highest - lowest) / (len(self.neighbours) - 2))

    def transposed(self) -> "Plane":
        """Return the plane with its rows as columns."""
        plane = Plane(self.values.T, [other.T for other in self.neighbours], self.span)
        vars(plane)["expected"] = None if self.expected is None else self.expected.T
        return plane
