"""How little each pixel of a box looks like the background, smoothed by total variation."""

from typing import NamedTuple

import numpy as np

from napari_ftnn._background.model.filters import largest_near, pool, slope
from napari_ftnn._background.model.light import lit
from napari_ftnn._background.model.noise import surprise
from napari_ftnn._background.model.total_variation import smooth_picture
from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.types import Array, Floats

_BLACK = 0.03  # added before any ratio is taken
_CAST_EDGE, _LIGHTEST_CAST = 0.4, 1.1  # the sun's shadows have sharp edges, up to this gain


class Constants(NamedTuple):
    """`Tuning`, as a kernel can take it."""

    pooled_gain: float
    halo: float
    low_gain: float
    high_gain: float
    sharp: float
    shadow_share: float
    outline_price: float
    edge_step: float
    edge_price: float
    cast_gain: float  # edges between this gain and 1 are a deep shadow's, and count for less
    blurred: bool
    iterations: int


@kernel
def weigh_boxes(
    boxes: Array,
    frame: Floats,
    mix: Floats,
    scene: tuple[Floats, Floats, Floats, Floats],
    constants: Constants,
    out: Floats,
) -> None:
    """Write the evidence and its smoothed form to `out`, in each (left, top, width, height).

    `scene` is the plate, the plates with their channels in a row, and the two precisions.
    """
    for box in boxes:
        plate, plates = _cropped(scene[0], box), _cropped(scene[1], box)
        background = lit(plate, plates.reshape(len(plates) // 3, 3, box[3], box[2]), mix)
        residual = _cropped(frame, box)
        flat, expected = residual.reshape(-1), background.reshape(-1)
        for i in range(len(flat)):
            change = flat[i] - expected[i]
            flat[i] = change if change == change else np.float32(0)  # a gap is background
        precisions = _cropped(scene[2], box), _cropped(scene[3], box)
        evidence = _evidence(residual, background, plate, precisions, constants)
        smooth = smooth_picture(evidence, _prices(slope(residual), constants), constants.iterations)
        for y in range(box[3]):
            first, second = out[0, box[1] + y, box[0] :], out[1, box[1] + y, box[0] :]
            for x in range(smooth.shape[1]):
                first[x], second[x] = evidence[y, x], smooth[y, x]


@kernel
def _cropped(planes: Floats, box: Array) -> Floats:
    out = np.empty((len(planes), box[3], box[2]), np.float32)
    for plane in range(len(planes)):
        for y in range(box[3]):
            source, line = planes[plane, box[1] + y, box[0] :], out[plane, y]
            for x in range(len(line)):
                line[x] = source[x]
    return out


@kernel
def _evidence(
    residual: Floats,
    background: Floats,
    plate: Floats,
    precisions: tuple[Floats, Floats],
    constants: Constants,
) -> Floats:
    """From 0 to 1: the larger of e(k · r) and (1 - shadow) · e(k · s), where e(s) = s / (s + 1).

    s is a pixel's surprise, and r what a smooth gain leaves of it. k weighs both. `shadow` is how
    far that gain is believed to be one.
    """
    pooled, brightness = pool(residual), _brightness(residual, background, plate)
    out = surprise(residual, precisions[0])
    unlit = _without_gain(residual, pooled, background, pool(brightness[:1]), constants)
    own, left = out.reshape(-1), surprise(unlit, precisions[0]).reshape(-1)
    weight = _weight(out, surprise(pooled, precisions[1]), brightness[2], constants)
    shadow, one = _shadow(brightness[1], constants), np.float32(1)
    for i in range(len(own)):
        whole, rest = weight[i] * own[i], weight[i] * min(left[i], own[i])
        own[i] = max(rest / (rest + one), (one - shadow[i]) * whole / (whole + one))
    return out


@kernel
def _weight(own: Floats, pooled: Floats, dimmed: Floats, constants: Constants) -> Floats:
    """k = clip(pooled / own, 1, pooled_gain) · d / (1 + halo · nearby · d), flat.

    A 5 × 5 mean calms water and leaves more than it does an object. d makes up for a light that
    has dimmed. Blur gives an object a rim, in proportion to the largest surprise nearby.
    """
    wide = largest_near(pooled, -1.0).reshape(-1)  # a mean reaches past an outline; draw it in
    out = largest_near(largest_near(own, 1.0) if constants.blurred else own, 1.0).reshape(-1)
    one, most, halo = np.float32(1), np.float32(constants.pooled_gain), np.float32(constants.halo)
    surprises, dimming = own.reshape(-1), dimmed.reshape(-1)
    for i in range(len(out)):
        calmed = max(one, min(most, wide[i] / (surprises[i] + np.float32(1e-6))))
        out[i] = calmed * dimming[i] / (one + halo * out[i] * dimming[i])
    return out


@kernel
def _shadow(gains: Floats, constants: Constants) -> Floats:
    """(1 - shadow_share) / (1 + (|∇ log gain| / sharp)²), flat: a shadow's gain is smooth."""
    steps, gain = slope(gains.reshape(1, *gains.shape)), gains.reshape(-1)
    flat, one = steps.reshape(-1), np.float32(1)
    for i in range(len(flat)):
        flat[i] /= gain[i] * np.float32(constants.sharp)
    out = pool(steps.reshape(1, *gains.shape)).reshape(-1)
    forgiven, darkest = np.float32(1 - constants.shadow_share), np.float32(constants.cast_gain)
    for i in range(len(out)):
        is_cast = darkest < gain[i] < np.float32(_LIGHTEST_CAST)
        edge = out[i] * (np.float32(_CAST_EDGE) if is_cast else one)
        out[i] = forgiven / (one + edge * edge)
    return out


@kernel
def _prices(steps: Floats, constants: Constants) -> Floats:
    """In place of the residual's steps, what an outline costs there."""
    flat, one, scale = steps.reshape(-1), np.float32(1), np.float32(1 / constants.edge_step)
    least = np.float32(constants.outline_price * constants.edge_price)
    rest = np.float32(constants.outline_price) - least
    for i in range(len(flat)):
        flat[i] = least + rest / (one + (flat[i] * scale) ** 2)
    return steps


@kernel
def _brightness(residual: Floats, background: Floats, plate: Floats) -> Floats:
    """The background's brightness; the frame's over that; and the plate's over that, squared."""
    out = np.empty_like(residual)
    r, b, p = residual.reshape(3, -1), background.reshape(3, -1), plate.reshape(3, -1)
    light, gain, dimmed = out[0].reshape(-1), out[1].reshape(-1), out[2].reshape(-1)
    third, black = np.float32(1 / 3), np.float32(_BLACK)
    for i in range(len(light)):
        light[i] = max((b[0, i] + b[1, i] + b[2, i]) * third + black, black)
    for i in range(len(light)):
        gain[i] = max(light[i] + (r[0, i] + r[1, i] + r[2, i]) * third, black) / light[i]
    for i in range(len(light)):
        ratio = ((p[0, i] + p[1, i] + p[2, i]) * third + black) / light[i]
        dimmed[i] = min(max(ratio * ratio, np.float32(0.25)), np.float32(16))
    return out


@kernel
def _without_gain(
    residual: Floats, pooled: Floats, background: Floats, grey: Floats, constants: Constants
) -> Floats:
    """What a smooth gain leaves of the residual."""
    out, change = np.empty_like(residual), np.empty(grey.size, np.float32)
    p, light = pooled.reshape(3, -1), grey.reshape(-1)
    least, most = np.float32(constants.low_gain - 1), np.float32(constants.high_gain - 1)
    for i in range(len(light)):
        change[i] = min(
            max((p[0, i] + p[1, i] + p[2, i]) / (np.float32(3) * light[i]), least), most
        )
    for channel in range(3):
        line, r, b = (
            out[channel].reshape(-1),
            residual[channel].reshape(-1),
            background[channel].reshape(-1),
        )
        for i in range(len(light)):
            line[i] = r[i] - change[i] * (b[i] + np.float32(_BLACK))
    return out
