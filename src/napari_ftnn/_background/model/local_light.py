"""Light that moves or flickers: a smooth gain field for each frame.

A headlight or a band of mains flicker multiplies the scene by a gain that varies slowly across the
picture, whereas an object replaces the texture and has an outline. This is the assumption of
homomorphic filtering (Toth et al., 2000). The field is a normalised convolution of the log ratio
between frame and background, over those cells of a thumbnail in which that ratio is smooth.
"""

import cv2
import numpy as np

from napari_ftnn._background.images import (
    DARK,
    SQUARE,
    dilated,
    gradient_magnitude,
    luminance,
    without_nans,
)
from napari_ftnn._utils.types import Array, Floats, Mask

_THUMBNAIL_SIDE = 64  # cells along a frame's longer side, about
_REACH = 2.5  # cells: the deviation of the Gaussian
_ITERATIONS = 3
# These are natural logarithms of a gain.
_UNCHANGED, _MILD = 0.07, 0.45
_ROUGH = 0.02  # a cell's difference from its neighbours' mean, beyond the frame's usual one
_TINT = 0.04  # and the tint that any light may have
_TINT_FRACTION = 0.25  # of the change in brightness
_OUTLIER = 0.2
_MIN_FRACTION = 0.02  # of the cells that must be relit
_MIN_UNCHANGED = 0.04  # of the cells, into which that light must fade
_STEEPEST = 0.12  # from one cell to the next


def thumbnail_step(frame_area: int) -> int:
    """Return the side of a thumbnail's cell in pixels, for frames of about 4:3."""
    return max(round(np.sqrt(4 / 3 * frame_area) / _THUMBNAIL_SIDE), 1)


def log_thumbnail(plane: Floats, step: int) -> Floats:
    """Return the logarithm of a plane's mean in cells of `step` pixels."""
    rows, columns = (max(side // step, 1) for side in plane.shape)
    whole_cells = plane[: rows * step, : columns * step]
    cells = cv2.resize(whole_cells, (columns, rows), interpolation=cv2.INTER_AREA)
    return np.log(np.maximum(cells, 0) + DARK)


def may_be_relit(ratio: Floats) -> bool:
    """Return whether a log ratio of brightness has wide patches of mild change, typical of light.

    This quick test lets most frames skip `fit_field`.
    """
    mild = cv2.inRange(np.abs(ratio), _UNCHANGED, _MILD)
    return cv2.countNonZero(cv2.erode(mild, SQUARE)) > _MIN_FRACTION / 2 * ratio.size


def is_only_relit(ratio: Floats) -> Mask:
    """Return where a log ratio of two images is smooth and nearly grey, as that of light is."""
    grey = without_nans(luminance(ratio).copy())
    roughness = cv2.blur(np.abs(grey - cv2.blur(grey, (3, 3))), (3, 3))
    usual = np.partition(roughness[::3, ::3], (third := roughness[::3, ::3].size // 3), None)[third]
    tint = luminance(np.abs(ratio - grey))
    return (roughness < _ROUGH + 2 * min(usual, _ROUGH)) & (
        tint < _TINT + _TINT_FRACTION * np.abs(grey)
    )


def fit_field(ratio: Floats, *, only_brighter: bool) -> Floats | None:
    """Return the log gain of each cell and channel, or None if the light is even.

    `ratio` is the difference of two log thumbnails. With `only_brighter`, shadows are left alone.
    """
    changed = np.abs(luminance(ratio)) > _UNCHANGED
    least = _MIN_FRACTION * changed.size
    relit = is_only_relit(ratio) & (gradient_magnitude(luminance(ratio)) < _STEEPEST)
    if np.count_nonzero(relit & changed) < least:
        return None
    # Light fades into the rest of the scene. The inside of a plain object is smooth too, but its
    # outline cuts it off.
    inner = cv2.erode(relit.view(np.uint8), SQUARE)  # closes small gaps in that outline
    count, labels = cv2.connectedComponents(inner, connectivity=4)
    fades = np.bincount(labels[relit & ~changed], minlength=count) > _MIN_UNCHANGED * changed.size
    fades[0] = False
    relit &= dilated(fades[labels], 1)
    if np.count_nonzero(relit & changed) < least:
        return None
    ratio, field = without_nans(ratio), np.zeros_like(ratio)
    weights: Array = relit.astype(np.float32)
    for _ in range(_ITERATIONS):
        total = _blurred(weights) + np.float32(0.01)
        for plane, own in zip(field, ratio, strict=True):
            plane += _blurred((own - plane) * weights) / total
        weights = relit / np.square(1 + np.square(luminance(ratio - field) / _OUTLIER))
    return np.maximum(field, 0) if only_brighter else field


def leaves_much(ratio: Floats, field: Floats | None) -> bool:
    """Return whether a field leaves a tenth of a log ratio's cells changed."""
    left = ratio if field is None else ratio - field
    return bool(np.mean(luminance(np.abs(left)) > _UNCHANGED) > 0.1)


def _blurred(plane: Floats) -> Floats:
    return cv2.GaussianBlur(plane, (15, 15), _REACH)
