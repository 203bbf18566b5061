"""The Rice distribution, which the noise of a magnitude MRI follows (Koay and Basser, 2006).

All values are in units of σ, the deviation of the complex noise that was added before the
magnitude was taken.
"""

import numpy as np
from scipy import special

from napari_ftnn._utils.types import Array

# Beyond 40 σ the bias is under σ / 80 and the variance is σ², so the tables end there.
_SIGNALS = np.linspace(0.0, 40.0, 2001)
_Q = _SIGNALS**2 / 4
_MEANS = np.sqrt(np.pi / 2) * ((1 + 2 * _Q) * special.i0e(_Q) + 2 * _Q * special.i1e(_Q))
_VARIANCES = 2 + _SIGNALS**2 - _MEANS**2

# The mean over the standard deviation where there is no signal: the Rayleigh distribution's.
RAYLEIGH_RATIO = float(_MEANS[0] / np.sqrt(_VARIANCES[0]))


def variance(mean: Array) -> Array:
    """Return the variance of a magnitude that has this mean."""
    return np.interp(mean, _MEANS, _VARIANCES)


def signal(mean: Array) -> Array:
    """Return the true signal whose noisy magnitude has this mean."""
    return np.maximum(mean - np.interp(mean, _MEANS, _MEANS - _SIGNALS), 0)
