"""The fill inside the mask: the tissue's shading, detail from guides, and texture."""

import numpy as np

from napari_ftnn._imaging.local_means import blurred, local_mean
from napari_ftnn._imaging.masks import dilate
from napari_ftnn._inpaint.natural.canvas import Canvas
from napari_ftnn._inpaint.natural.texture import add_texture, laplacian
from napari_ftnn._inpaint.tissue.lesion import Lesion
from napari_ftnn._inpaint.tissue.segmentation import TISSUE_SIGMAS, Tissue
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Floats

_TRACTS, _TRACT_PRIOR = 2.0, 0.03  # what borders the mask is carried about this far into it
_WALL, _WALL_WEIGHT = 0.7, 0.2
_GUIDE_SHADING = 4.0
_USEFUL = 0.1  # the fraction of the tissue's variance that guides must explain
_MAX_SAMPLES = 20_000
_TEXTURE_GAIN = 0.85  # of the tissue's: copied texture is not the true one, and adds to the error


def border_offsets(lesion: Lesion, tissue: Tissue, restored: Floats, fraction: Floats) -> Floats:
    """Return the offsets from the shading that join the fill smoothly to its border.

    `restored` is the stack with its rim restored, and `fraction` is each voxel's tissue fraction.
    """
    offsets = (restored - tissue.shading) * ~lesion.core
    alike = fraction * (np.abs(offsets) < TISSUE_SIGMAS * tissue.spread)
    own = local_mean(offsets, alike, lesion.sigma(_TRACTS), 0.0, _TRACT_PRIOR)
    # A voxel at a wall is a mixture, as healthy ones are; without that the wall looks cut.
    wall = blurred((offsets - own) * ~lesion.core, lesion.sigma(_WALL))
    return np.asarray(own + np.float32(_WALL_WEIGHT) * wall)


def from_guides(lesion: Lesion, tissue: Tissue, guides: list[Floats]) -> Floats | None:
    """Return the offsets from the shading that the guides predict, or None if they explain little.

    Where a guide differs from its own healthy tissue, it shows the lesion and is not used.
    """
    details, sigma = [], lesion.sigma(_GUIDE_SHADING)
    for guide in guides:
        known = np.isfinite(guide)
        if not (healthy := tissue.healthy & known).any():
            continue
        values = np.where(known, guide - np.median(guide[healthy]), np.float32(0))
        detail = (values - local_mean(values, healthy, sigma, 0.0, 1e-3)) * known
        spread = detail[healthy].std() + np.float32(1e-30)
        unlike = np.square(local_mean(detail, known, lesion.sigma(1.0)) / (TISSUE_SIGMAS * spread))
        details.append(detail / spread / (1 + unlike**2))
    if not details:
        return None
    rows = np.array([detail[tissue.healthy] for detail in details]).T
    wanted = (lesion.values - tissue.shading)[tissue.healthy]
    weights = np.linalg.lstsq(rows, wanted)[0]
    if np.var(wanted - rows @ weights) >= (1 - _USEFUL) * np.var(wanted):
        return None
    return np.asarray(np.tensordot(weights, details, 1), np.float32)


def with_texture(
    smooth: Floats, lesion: Lesion, tissue: Tissue, workers: Workers, rng: np.random.Generator
) -> Floats:
    """Return `smooth` with the healthy tissue's fine texture added inside the mask."""
    textured = smooth.copy()
    canvas = Canvas(textured[None], ~tissue.healthy, lesion.core, lesion.spacing, workers, rng)
    axes = canvas.fine_axes
    inner = np.argwhere(~dilate(~tissue.healthy, 1.0, np.where(axes, 1.0, np.inf).tolist()))
    laplacians = laplacian(lesion.values, inner[:: 1 + len(inner) // _MAX_SAMPLES], axes)
    added = len(inner) > 0 and add_texture(
        canvas, float(np.mean(np.square(_TEXTURE_GAIN * laplacians)))
    )
    if not added:  # the tissue is too thin to hold a patch
        detail = (lesion.values - lesion.denoised)[tissue.healthy]
        textured[lesion.core] += _TEXTURE_GAIN * rng.choice(detail, np.count_nonzero(lesion.core))
    return textured
