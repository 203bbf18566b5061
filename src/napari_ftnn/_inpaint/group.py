"""Stacks on one grid that are filled together, such as a video's channels or a series' volumes."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from napari_ftnn._engine.method import Problem, Step
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask, Region

Solve = Callable[[Problem], Iterator[Step]]

USELESS_GUIDE = (
    "The guide does not help to predict the image around some or all of the mask, and was not used "
    "there. Check that it shows the same anatomy."
)


@dataclasses.dataclass(frozen=True)
class Surroundings:
    """The wider region of the stacks from which a natural fill may copy."""

    stacks: Floats
    missing: Mask
    inner: Region  # where the group's own slices, rows and columns lie in it


@dataclasses.dataclass(frozen=True)
class Lesions:
    """The extra inputs of a tissue fill: the stacks and the mask before it was dilated."""

    stacks: Floats  # zero only in `cores`
    cores: Mask
    tissue: Mask | None  # the user's mask of it, with one member or all

    def tissue_of(self, member: int) -> Mask | None:
        """Return the user's tissue mask for one member, or None."""
        return None if self.tissue is None else self.tissue[member % len(self.tissue)]


@dataclasses.dataclass(frozen=True)
class Group:
    """The stacks (members) that are filled together, with their masks and guides.

    Arrays have the axes (members, slices, rows, columns), and are scaled as in a `Problem`.
    """

    stacks: Floats
    missing: Mask
    workers: Workers
    spacing: tuple[float, ...] | None
    colour_image: bool
    wanted: range  # the members to fill; the rest are only there as their neighbours
    in_series: bool  # the members follow each other, as channels do not
    guides: list[Floats]  # in any units, NaN where unknown; each has one member, or all
    surroundings: Callable[[], Surroundings]
    seed: int = 0
    borrows: bool = False  # members may be predicted from each other, and from other frames
    lesions: Lesions | None = None
    gradients: Array | None = None  # of a diffusion series: b, x, y and z for each member

    def problem(self, member: int) -> Problem:
        """Return one member as the input of a solver."""
        stack, missing = self.stacks[member], self.missing[member]
        return Problem(stack, missing, self.workers, self.spacing, self.colour_image)

    def hiding(self, hidden: Mask) -> "Group":
        """Return the group with `hidden`, a superset of `missing`, as its missing voxels."""
        return dataclasses.replace(self, stacks=self.stacks * ~hidden, missing=hidden)

    def guides_of(self, member: int) -> list[Floats]:
        """Return the guide stacks that apply to one member."""
        return [guide[member if len(guide) > 1 else 0] for guide in self.guides]

    @property
    def lost(self) -> Mask:
        """Return, for each member, whether all its voxels are missing."""
        return np.asarray(self.missing.all(axis=(1, 2, 3)))

    @property
    def damaged(self) -> list[int]:
        """Return the wanted members that have both missing and observed voxels."""
        return [k for k in self.wanted if self.missing[k].any() and not self.missing[k].all()]


def rescale_progress(
    steps: Iterator[Step], start: float, stop: float, *, last: bool = False
) -> Iterator[Step]:
    """Yield one stage's steps with their progress mapped to `start` to `stop`.

    Only the `last` stage may report convergence.
    """
    for step in steps:
        fraction = start + (stop - start) * step.fraction
        yield dataclasses.replace(step, fraction=fraction, converged=last and step.converged)
