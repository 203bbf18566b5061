"""The settings of a completion that hold whichever the method."""

import dataclasses

from napari_ftnn._options import Options, option

NATURAL_COST = 0.7  # its further time, in smooth fills


@dataclasses.dataclass(frozen=True, kw_only=True)
class Filling(Options):
    fill: str = option(
        str,
        "smooth",
        "Fill",
        "Smooth errs least. Natural looks like the tissue around it, which segmentation and "
        "registration need. It is invented tissue, not for diagnosis.",
        choices=("smooth", "natural"),
    )
    grow: float = option(
        float,
        0.0,
        "Grow",
        "Widen the mask by this much first, in the units of the voxel size: a lesion's rim is "
        "rarely inside its outline.",
        low=0.0,
    )
    uncertainty: bool = option(
        bool,
        False,
        "Uncertainty",
        "Also work out each filled voxel's expected error. It takes several times as long.",
    )
