"""Restoring a lesion's rim, where it is the lesion's tissue.

A voxel of the rim holds a fraction f of the tissue, whose value m the lesion has changed by h, and
otherwise whatever lies beyond the rim there, of value o:

    v = f (m + h) + (1 - f) o

h / m is a profile of the nearness to the mask, times a strength that varies from place to place.
Each voxel gets f h back, so it keeps its own anatomy, and other tissues are left alone.
"""

import numpy as np

from napari_ftnn._imaging.local_means import blurred, local_mean
from napari_ftnn._inpaint.tissue.lesion import Lesion
from napari_ftnn._inpaint.tissue.segmentation import Tissue
from napari_ftnn._utils.types import Array, Floats

_FADING = 1.2  # nearness is the mask, blurred by this much
_CONTEXT = 2.5  # what lies this near beyond the rim says which tissues it holds
_MAX_BINS, _VOXELS_PER_BIN = 10, 100
_REGION = 4.0  # the length over which the strength varies
_FRACTIONS = np.linspace(0, 1, 6)[:, None]
_MIN_PRIOR = 0.4  # for the tissue, where none lies beyond: it does border the mask
_MIXED = 0.8  # the prior for a mixture, where there is another tissue to mix with
_MAX_OVERSHOOT = 1.5  # deviations of the tissue
_TRACE = 0.1  # a voxel with less of the tissue than this stays exactly as it is


def restored_rim(lesion: Lesion, tissue: Tissue) -> tuple[Floats, Floats]:
    """Return the restored value and the tissue fraction of each voxel of the rim."""
    rim, offsets, near = lesion.rim, lesion.values - tissue.shading, lesion.sigma(_CONTEXT)
    shading, excess = tissue.shading[rim], offsets[rim]
    noise = float(np.std(offsets[tissue.healthy])) + 1e-4
    beyond = local_mean(tissue.healthy, ~lesion.suspect, near, 0.5)[rim]
    others = ~(tissue.healthy | lesion.suspect)
    other = local_mean(offsets, others, near)[rim]
    other_power = local_mean(np.square(offsets), others, near, 1.0)[rim]
    other_spread = np.sqrt(np.maximum(other_power - other**2, 0)) + noise

    nearness = blurred(lesion.core, lesion.sigma(_FADING))[rim]
    effect, spread = _profile(nearness, excess / np.maximum(shading, noise), beyond**2 + 1e-6)
    effect, spread = effect * shading, np.maximum(spread * shading, noise)
    pure = _MIN_PRIOR + (1 - _MIN_PRIOR) * beyond
    mixed = (1 - pure) * _MIXED / (len(_FRACTIONS) - 2)
    prior = np.array([(1 - pure) * (1 - _MIXED), *[mixed] * (len(_FRACTIONS) - 2), pure])

    def tissue_fraction(effect: Array) -> Array:
        """Return the posterior mean of f, for errors from Student's t with 4 degrees."""
        spreads = np.hypot(_FRACTIONS * spread, (1 - _FRACTIONS) * other_spread)
        errors = (excess - _FRACTIONS * effect - (1 - _FRACTIONS) * other) / spreads
        chances = prior / spreads * (1 + errors**2 / 4) ** -2.5 + 1e-30
        return np.asarray((_FRACTIONS * chances).sum(axis=0) / chances.sum(axis=0))

    weights = tissue_fraction(effect) ** 4
    effect = effect * _strength(lesion, weights * effect * excess, weights * effect**2, noise)
    fraction = np.clip((tissue_fraction(effect) - _TRACE) / (1 - _TRACE), 0, 1)
    # A voxel that the lesion has spared must not be pushed past the tissue's own values.
    reach = _MAX_OVERSHOOT * noise
    restored = shading + np.clip(
        excess - fraction * effect, np.minimum(excess, -reach), np.maximum(excess, reach)
    )
    restored = np.where(fraction > 0, restored, lesion.values[rim])
    return restored.astype(np.float32), fraction.astype(np.float32)


def _profile(nearness: Array, ratios: Array, weights: Array) -> tuple[Array, Array]:
    """Return the weighted median and spread of `ratios` at each voxel's nearness to the mask."""
    count = int(np.clip(len(ratios) // _VOXELS_PER_BIN, 1, _MAX_BINS))
    places, middles, spreads = [], [], []
    for part in np.array_split(np.argsort(nearness, kind="stable"), count):
        low, middle, high = np.quantile(
            ratios[part], (0.25, 0.5, 0.75), weights=weights[part], method="inverted_cdf"
        )
        places.append(nearness[part].mean())
        middles.append(middle)
        spreads.append(1.48 * min(middle - low, high - middle))
    return np.interp(nearness, places, middles), np.interp(nearness, places, spreads)


def _strength(lesion: Lesion, products: Array, powers: Array, noise: float) -> Array:
    """Return the local regression slope, shrunk towards 1 where the rim gives little evidence."""
    sums = np.zeros((2, *lesion.rim.shape), np.float32)
    sums[:, lesion.rim] = products, powers
    above, below = (blurred(x, lesion.sigma(_REGION))[lesion.rim] + 0.05 * noise**2 for x in sums)
    return np.asarray(np.clip(above / below, 0, 2))
