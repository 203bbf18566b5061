"""Finding the lesions that lie in another tissue than most of the mask does."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_ftnn._imaging.masks import dilate
from napari_ftnn._inpaint.tissue.lesion import Lesion, surroundings
from napari_ftnn._inpaint.tissue.segmentation import Tissue, find_tissue
from napari_ftnn._utils.arrays import pad_region
from napari_ftnn._utils.types import Region

# Fractions of a lesion's border. One at the cortex or a ventricle has more of the main tissue than
# the first, and less of any other than the second.
_MAX_MAIN, _MIN_OWN = 0.05, 0.7
# A tissue varies less than the greater of these: times the main one, and of its own value.
_MAX_SPREAD, _MAX_VARIATION = 2.0, 0.05
_MAX_LESIONS = 24  # the largest; each takes a segmentation, and the checks doubt any that is wrong
_NEAR = 5.0  # unit lengths: the reach of a lesion's border


def lesions_in_other_tissues(
    lesions: Lesion, main: Tissue, rng: np.random.Generator
) -> Iterator[tuple[Region, Lesion, Tissue]]:
    """Yield each lesion that lies wholly in another tissue than `main`: its box, it, and that."""
    missing, sides = lesions.core | lesions.rim, lesions.spacing.tolist()
    labels, count = ndimage.label(missing, np.ones((3, 3, 3)))
    if count < 2:
        return
    places, tried = ndimage.find_objects(labels), 0
    reach = np.ceil(lesions.sigma(_NEAR)).astype(int).tolist()
    for index in np.argsort(-np.bincount(labels[missing])[1:], kind="stable"):
        near = pad_region(places[index], reach, labels.shape)
        border = dilate(labels[near] == index + 1, _NEAR, sides) & lesions.clear[near]
        if not border.any() or main.healthy[near][border].mean() > _MAX_MAIN:
            continue
        box = surroundings(places[index], lesions.spacing, labels.shape)
        own = labels[box] == index + 1
        unusable = lesions.outside[box] | (missing[box] & ~own)
        core, rim = lesions.core[box] & own, lesions.rim[box] & own
        lesion = Lesion(lesions.values[box].copy(), core, rim, unusable, lesions.spacing)
        tissue = find_tissue(lesion, None, rng)
        if tissue is not None and _lies_in(lesion, tissue, main):
            yield box, lesion, tissue
        if (tried := tried + 1) == _MAX_LESIONS:
            return


def _lies_in(lesion: Lesion, tissue: Tissue, main: Tissue) -> bool:
    """Return whether `tissue` surrounds the lesion, and is no mixture as at a ventricle."""
    level = float(np.median(tissue.shading[lesion.border]))
    is_even = tissue.spread <= max(_MAX_SPREAD * main.spread, _MAX_VARIATION * level)
    return bool(is_even and tissue.healthy[lesion.border].mean() > _MIN_OWN)
