"""A sensor's hot and dead pixels, alone or in clusters: the same ones in every slice.

Those in smooth areas are certain. If there are several, the sensor is known to have such pixels,
and others of their height are then sought on edges and texture.
"""

from collections.abc import Iterator

import cv2
import numpy as np
from scipy import ndimage, spatial

from napari_ftnn._restore.damage.findings import DEAD, HOT, Finding
from napari_ftnn._restore.damage.impulses import CERTAIN, MAD_TO_SIGMA, RING, SHEER, roughness
from napari_ftnn._utils.arrays import pad_region
from napari_ftnn._utils.threads import split_range
from napari_ftnn._utils.types import Array, Floats, Mask

FEWEST_PLANES = 6  # that can show a pixel to be bad in all of them
_LEAST_HEIGHT, _LEAST_LONE_HEIGHT = 0.05, 0.5  # of the span: among several, and alone
_LARGEST_CLUSTER = 12  # pixels
_SEVERAL = 5  # certain pixels
# Of the certain ones' height. It is over a half because sound pixels are far more common.
_LIKE_THEM = 0.7
_ROUNDS = 3  # of prediction, since a bad pixel spoils that of the one beside it
# The prediction: the side of a neighbourhood, how many are searched, how many of the most similar
# are regressed on, and the ridge as a fraction of their variance.
_SIDE, _EXAMPLES, _NEAREST, _RIDGE = 5, 100_000, 100, 0.1
_MOST_CANDIDATES = 10_000  # pixels; each takes about 0.1 ms a round
_SAMPLED = 24  # slices that give a median picture
_AT_ONCE = 200  # pixels that are predicted together


def find_defects(pictures: Floats, span: float) -> Iterator[Finding]:
    """Yield the hot and dead pixels and clusters, given slices from all over the stack."""
    for kind, sign in ((HOT, 1), (DEAD, -1)):
        labels = ndimage.label(_too_bright(sign * pictures, span), np.ones((3, 3)))[0]
        for label, box in enumerate(ndimage.find_objects(labels), 1):
            yield Finding.of(kind, labels[box] == label, box[0].start, box[1].start)


def _too_bright(pictures: Floats, span: float) -> Mask:
    """Return the pixels that are too bright in nearly all of the pictures."""
    still = np.median(pictures, axis=0)
    excess = still - cv2.medianBlur(still, 5)
    raised = excess > np.maximum(CERTAIN * roughness(still), _LEAST_HEIGHT * span)
    if not (certain := _sheer_groups(still, raised)).any():
        return certain
    # The lower quartile, since a dead pixel does not show in a slice that is dark there.
    certain &= np.quantile([one - cv2.medianBlur(one, 5) for one in pictures], 0.25, 0) > excess / 2
    if ndimage.label(certain)[1] < _SEVERAL:  # a scene may well have one sharp point
        is_stuck = (np.ptp(pictures, axis=0) == 0) & (
            cv2.medianBlur(np.ptp(pictures, axis=0), 5) > 0
        )
        return np.asarray(certain & (is_stuck | (excess > _LEAST_LONE_HEIGHT * span)))
    return certain | _on_texture(pictures, still, excess, certain)


def _on_texture(pictures: Floats, still: Floats, excess: Floats, certain: Mask) -> Mask:
    """Return the pixels that exceed their prediction by about as much as the `certain` ones do.

    `still` is the median of the pictures, and `excess` its excess over its own local median.
    """
    lasting = np.quantile([one - cv2.erode(one, RING, iterations=2) for one in pictures], 0.25, 0)
    # If their heights differ, that of the lower ones; but not so low that texture passes for them.
    lower, median = np.quantile(excess[certain], (0.1, 0.5))
    height = np.clip(lower + (median - lower) / 3, _LIKE_THEM * median, median)
    candidates = (
        np.minimum(lasting, still - cv2.erode(still, RING)) > _LIKE_THEM * height
    ) & ~certain
    if np.count_nonzero(candidates) > _MOST_CANDIDATES:
        candidates &= excess > np.sort(excess[candidates])[-_MOST_CANDIDATES]
    repaired, likely = np.where(certain, still - excess, still), np.zeros_like(candidates)
    for _ in range(_ROUNDS):
        predicted = _predicted(repaired - height * likely, candidates)
        likely[candidates] = still[candidates] - predicted > _LIKE_THEM * height
    return likely


def _sheer_groups(picture: Floats, raised: Mask) -> Mask:
    """Return the small groups of raised pixels that have a sheer edge all round."""
    labels = ndimage.label(raised, np.ones((3, 3)))[0]
    sheer = np.zeros_like(raised)
    for label, inner in enumerate(ndimage.find_objects(labels), 1):
        box = pad_region(inner, 1, picture.shape)
        own = labels[box] == label
        ring = picture[box][(cv2.dilate(own.view(np.uint8), None) > 0) & ~own]
        if np.count_nonzero(own) <= _LARGEST_CLUSTER and ring.size >= RING.sum():
            sheer[box] |= own & (picture[box][own].min() - ring.max() > SHEER * np.ptp(ring))
    return sheer


def _predicted(picture: Floats, wanted: Mask) -> Array:
    """Predict each wanted pixel from its neighbours, by a regression on similar neighbourhoods."""
    padded = np.pad(picture, _SIDE // 2, "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, (_SIDE, _SIDE))
    distances = np.hypot(*(np.indices((_SIDE, _SIDE)).reshape(2, -1) - _SIDE // 2))
    centre, around, touching = distances == 0, distances > 0, (distances > 0) & (distances < 2)
    stride = int(np.sqrt(picture.size / _EXAMPLES)) + 1
    examples = windows[::stride, ::stride].reshape(-1, _SIDE**2).astype(float)
    asked = windows[wanted].reshape(-1, _SIDE**2).astype(float)
    predicted = asked[:, touching].mean(axis=1)
    examples -= examples[:, touching].mean(axis=1, keepdims=True)
    asked -= predicted[:, None]

    tree = spatial.KDTree(examples[:, touching] / distances[touching] ** 2)
    penalties = np.diag(np.r_[distances[around] ** 2, 0])  # none on the intercept
    for part in split_range(len(asked), _AT_ONCE):
        features = asked[part][:, touching] / distances[touching] ** 2
        similar = examples[tree.query(features, _NEAREST + 1)[1][:, 1:]]  # the first may be itself
        offsets = similar[..., around] - asked[part][:, None, around]
        design = np.concatenate([offsets, np.ones((*offsets.shape[:2], 1))], axis=2)
        ridge = _RIDGE * np.square(offsets).sum(axis=1).mean(axis=1) + 1e-12
        normal = design.mT @ design + ridge[:, None, None] * penalties
        predicted[part] += np.linalg.solve(normal, design.mT @ similar[..., centre])[:, -1, 0]
    return np.asarray(predicted)


def subtract_offsets(fill: Floats, given: Floats, hot: Mask) -> None:
    """Replace, in place, the fill of each hot pixel that still responds by its own signal.

    `fill` and `given` are (slices, rows, columns). A pixel's offset is its median excess over the
    fill. On texture, where the fill is least sure, it is drawn towards the sensor's usual offset.
    """
    excess = given[:, hot] - fill[:, hot]
    if len(fill) < FEWEST_PLANES or not excess.size or np.isnan(excess).any():
        return
    offsets = np.median(excess, axis=0)
    usual = np.median(offsets)
    spread = (MAD_TO_SIGMA * np.median(np.abs(offsets - usual))) ** 2
    # The fill's errors average out over the slices, except on texture that is in all of them.
    still = np.median(fill[:: max(len(fill) // _SAMPLED, 1)], axis=0)
    doubt = np.square(roughness(still)[hot] / 2)
    offsets = usual + (offsets - usual) * spread / (spread + doubt + 1e-30)
    # A stuck or saturated pixel varies less than its fill, and a flickering one more than 3 times.
    own, expected = given[:, hot].std(axis=0), fill[:, hot].std(axis=0)
    responds = (own > expected / 2) & (own < 3 * expected)
    fill[:, hot] = np.where(responds, given[:, hot] - offsets, fill[:, hot])
