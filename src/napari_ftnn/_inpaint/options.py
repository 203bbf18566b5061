"""The options of a completion that apply to every method."""

import dataclasses

from napari_ftnn._utils.options import Options, option

NATURAL_COST = 0.7  # the natural fill's extra time, relative to the smooth fill's


@dataclasses.dataclass(frozen=True, kw_only=True)
class Filling(Options):
    """The kind of fill, the dilation of the mask, and whether to make an error map."""

    fill: str = option(
        str,
        "smooth",
        "Fill",
        "Smooth has the lowest error on missing voxels. Tissue fills a lesion with the one tissue "
        "that it lies in, such as white matter. Natural continues all the anatomy around a hole, "
        "as through a stroke. Auto chooses among them from the mask and the image. Tissue and "
        "natural fills are invented, and not for diagnosis.",
        choices=("smooth", "tissue", "natural", "auto"),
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
        "Also estimate each filled voxel's expected error. It takes several times as long.",
    )

    @property
    def invents(self) -> bool:
        """Return whether the fill looks like tissue, and so could be mistaken for it."""
        return self.fill != "smooth"
