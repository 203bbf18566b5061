"""The fill inside the mask: the tissue's shading, what guides add to it, and its grain."""

import numpy as np

from napari_ftnn._imaging.local_means import blurred, local_mean
from napari_ftnn._imaging.masks import dilate
from napari_ftnn._inpaint.natural.canvas import Canvas
from napari_ftnn._inpaint.natural.texture import add_grain, laplacian
from napari_ftnn._inpaint.tissue.lesion import Lesion
from napari_ftnn._inpaint.tissue.segmentation import SPREADS, Tissue
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Floats

_TRACTS, _TRACT_PRIOR = 2.0, 0.03  # what borders the mask is carried about this far into it
_WALL, _WALL_SHARE = 0.7, 0.2
_GUIDE_SHADING = 4.0
_USEFUL = 0.1  # the share of the tissue's variance that guides must explain
_MOST_SAMPLES = 20_000
_GRAIN = 0.85  # of the tissue's: grain that is not the truth's adds to the error


def joined(lesion: Lesion, tissue: Tissue, restored: Floats, share: Floats) -> Floats:
    """Offsets from the shading that join the fill to what borders the mask.

    `restored` has its rim put right, and `share` is how much of each of its voxels is the tissue.
    """
    offsets = (restored - tissue.shading) * ~lesion.core
    alike = share * (np.abs(offsets) < SPREADS * tissue.spread)
    own = local_mean(offsets, alike, lesion.sigma(_TRACTS), 0.0, _TRACT_PRIOR)
    # A voxel at a wall is a mixture, as its sound fellows are; without that the wall looks cut.
    wall = blurred((offsets - own) * ~lesion.core, lesion.sigma(_WALL))
    return np.asarray(own + np.float32(_WALL_SHARE) * wall)


def from_guides(lesion: Lesion, tissue: Tissue, guides: list[Floats]) -> Floats | None:
    """Offsets from the shading that the guides predict; None if they predict too little.

    Where a guide does not look like its own sound tissue, it shows the lesion, and is not used.
    """
    details, sigma = [], lesion.sigma(_GUIDE_SHADING)
    for guide in guides:
        known = np.isfinite(guide)
        if not (sound := tissue.sound & known).any():
            continue
        values = np.where(known, guide - np.median(guide[sound]), np.float32(0))
        detail = (values - local_mean(values, sound, sigma, 0.0, 1e-3)) * known
        spread = detail[sound].std() + np.float32(1e-30)
        unlike = np.square(local_mean(detail, known, lesion.sigma(1.0)) / (SPREADS * spread))
        details.append(detail / spread / (1 + unlike**2))
    if not details:
        return None
    rows = np.array([detail[tissue.sound] for detail in details]).T
    wanted = (lesion.values - tissue.shading)[tissue.sound]
    weights = np.linalg.lstsq(rows, wanted)[0]
    if np.var(wanted - rows @ weights) >= (1 - _USEFUL) * np.var(wanted):
        return None
    return np.asarray(np.tensordot(weights, details, 1), np.float32)


def with_grain(
    smooth: Floats, lesion: Lesion, tissue: Tissue, workers: Workers, rng: np.random.Generator
) -> Floats:
    """`smooth` with the fine detail of the sound tissue's patches in the mask."""
    grained = smooth.copy()
    canvas = Canvas(grained[None], ~tissue.sound, lesion.core, lesion.spacing, workers, rng)
    inner = np.argwhere(tissue.sound & ~dilate(~tissue.sound, 1.0, (1.0, 1.0, 1.0)))
    bends = laplacian(lesion.values, inner[:: 1 + len(inner) // _MOST_SAMPLES])
    if not (
        len(inner) and add_grain(canvas, float(np.mean(np.square(_GRAIN * bends))))
    ):  # the tissue is too thin to hold a patch
        detail = (lesion.values - lesion.denoised)[tissue.sound]
        grained[lesion.core] += _GRAIN * rng.choice(detail, np.count_nonzero(lesion.core))
    return grained
