"""What the surveillance model and the microscopy model have in common."""

import abc
from dataclasses import dataclass
from typing import NamedTuple

from napari_ftnn._background.model.light import Illumination, Light
from napari_ftnn._background.model.mask import Sizes
from napari_ftnn._background.model.visibility import Visibility
from napari_ftnn._utils.types import Array, Floats, Mask


class Comparison(NamedTuple):
    """A frame beside its background, both at the exposure of the model."""

    image: Floats
    background: Floats
    light: Light
    locally_lit: Floats | None = (
        None  # the background under the local light that was removed from `image`
    )

    def background_as_seen(self) -> Floats:
        """Return the background in the frame's own light."""
        lit = self.background if self.locally_lit is None else self.locally_lit
        return lit * self.light.gains + self.light.offsets


@dataclass(frozen=True)
class Model(abc.ABC):
    """The background of one view in one lighting segment."""

    illumination: Illumination
    visibility: Visibility
    known: Mask  # the pixels of the model's plane (its reference grid) that the sample covers
    sizes: Sizes

    def compare(self, image: Floats, *, with_shadows: bool = False) -> Comparison:
        """Fit a frame's light. `with_shadows` keeps shadows from being taken for light."""
        light = self.illumination.fit(image)
        return Comparison(light.removed_from(image), self.illumination.lit(light), light)

    def visible_fraction(self, frame: Comparison) -> float:
        """Return how much of the scene a frame shows, from 0 to 1."""
        return self.visibility.fraction(frame.image, frame.light)

    @abc.abstractmethod
    def score(self, frame: Comparison, smoothing: float, *, with_shadows: bool) -> Array:
        """Return how surely each pixel is foreground, from 0 to 255.

        `smoothing` multiplies the automatic smoothing length.
        """
