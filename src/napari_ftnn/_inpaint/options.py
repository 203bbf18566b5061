"""The settings of a completion that hold whichever the method."""

import dataclasses

from napari_ftnn._utils.options import Options, option

NATURAL_COST = 0.7  # its further time, in smooth fills


@dataclasses.dataclass(frozen=True, kw_only=True)
class Filling(Options):
    fill: str = option(
        str,
        "smooth",
        "Fill",
        "Smooth errs least on lost voxels. Tissue fills a lesion with the one tissue that it lies "
        "in, such as white matter. Natural continues all the anatomy round a hole, as through a "
        "stroke. Both are invented tissue, not for diagnosis.",
        choices=("smooth", "tissue", "natural"),
    )
    grow: float = option(
        float,
        0.0,
        "Grow",
        "Widen the mask by this much first, in the units of the voxel size: a lesion's rim is "
        "rarely inside its outline. The tissue fill restores that rim, where it is that tissue.",
        low=0.0,
    )
    uncertainty: bool = option(
        bool,
        False,
        "Uncertainty",
        "Also work out each filled voxel's expected error. It takes several times as long.",
    )

    @property
    def invents(self) -> bool:
        """Whether the fill looks like tissue, and so could be taken for it."""
        return self.fill != "smooth"
