"""One frame's score: find where anything differs, weigh that, and draw it together into objects."""

import cv2
import numpy as np

from napari_ftnn._background.model import light, noise
from napari_ftnn._background.model.evidence import Constants, weigh_boxes
from napari_ftnn._background.model.model import AlignedFrame, BackgroundModel
from napari_ftnn._background.model.options import USUAL_THRESHOLD, Tuning
from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.types import Array, Floats

_USUAL_PIXELS = 320 * 240
_ROUGH_HALF = 0.7  # the surprise at which rough evidence is a half
_WORTH_WEIGHING = 0.25  # the mean evidence of a few coarse pixels
_PROMISING = 0.38  # and somewhere this much, which an object of 4 × 4 pixels has
_DARKEST_CAST = 0.7  # of a deep shadow's mean gain
_MARGIN = np.ones((7, 7), np.uint8)  # of coarse pixels
_LARGEST_HOLE = 0.03  # of the frame
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
_USUAL_LEVEL = int(USUAL_THRESHOLD * 255)


def score(
    model: BackgroundModel, frame: AlignedFrame, smoothing: float, shadows: bool, tuning: Tuning
) -> Array:
    """From 0 to 255, how surely each pixel is foreground.

    `smoothing` scales every length. With `shadows`, they count as foreground.
    """
    height, width = frame.picture.shape[1:]
    rough = cv2.blur(_rough_evidence(frame.picture, frame.mix, model.coarse), (3, 3))
    calm = _as_levels(np.minimum(rough, np.float32(0.6 * tuning.level)), tuning.level)
    levels = cv2.resize(calm, (width, height))
    if rough.max() <= _PROMISING:
        return levels
    boxes = _busy_boxes(rough, height, width)
    cast = _DARKEST_CAST * model.shadow_gain or np.inf
    constants = Constants(
        tuning.pooled_gain,
        tuning.halo,
        min(tuning.gains[0], cast),
        tuning.gains[1],
        tuning.sharp,
        1.0 if shadows else tuning.grey_shadow_share if model.is_grey else tuning.shadow_share,
        tuning.outline_price * smoothing,
        tuning.edge_step,
        tuning.edge_price,
        cast,
        model.moves,
        tuning.iterations,
    )
    plates = model.plates.reshape(-1, height, width)
    planes = (model.plate, plates, model.precision, model.pooled_precision)
    weighed = np.empty((2, height, width), np.float32)
    weigh_boxes(boxes, frame.picture, frame.mix, planes, constants, weighed)
    for left, top, across, down in boxes.tolist():
        box = np.s_[top : top + down, left : left + across]
        evidence, smooth = weighed[0][box], np.ascontiguousarray(weighed[1][box])
        part = cv2.morphologyEx(_as_levels(smooth, tuning.level), cv2.MORPH_CLOSE, _CROSS)
        if part.max() > _USUAL_LEVEL:
            largest_hole = _LARGEST_HOLE * levels.size / model.area
            _keep_objects(part, smooth, evidence, smoothing**2, largest_hole, tuning)
        levels[box] = part
    return levels


def usual_smoothing(model: BackgroundModel, tuning: Tuning) -> float:
    """Lengths follow the size of the clip's objects, so that small figures are not lost."""
    most = 1.5 * (model.plate[0].size / model.area / _USUAL_PIXELS) ** 0.25
    return min(max(model.object_size / tuning.usual_size, 0.4), most)


@kernel
def _rough_evidence(picture: Floats, mix: Floats, model: tuple[Floats, Floats, Floats]) -> Floats:
    """From 0 to 1, for every second pixel of every second row."""
    plate, plates, precision = model
    residual = light.lit(plate, plates, mix)
    for channel in range(3):
        for y in range(residual.shape[1]):
            line, values = residual[channel, y], picture[channel, 2 * y]
            for x in range(len(line)):
                change = values[2 * x] - line[x]
                line[x] = change if change == change else np.float32(0)
    out = noise.surprise(residual, precision)
    flat = out.reshape(-1)
    for i in range(len(flat)):
        flat[i] /= flat[i] + np.float32(_ROUGH_HALF)
    return out


def _busy_boxes(rough: Floats, height: int, width: int) -> Array:
    """Boxes that do not overlap, as (left, top, width, height)."""
    busy = cv2.dilate((rough > _WORTH_WEIGHING).view(np.uint8), _MARGIN)
    outlines, _ = cv2.findContours(busy, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    boxes: list[tuple[int, ...]] = []
    busy[...] = 0
    for left, top, across, down in map(cv2.boundingRect, outlines):
        box = np.s_[top : top + down, left : left + across]
        if rough[box].max() > _PROMISING:
            busy[box] = 1
    while True:
        outlines, _ = cv2.findContours(busy, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
        if len(outlines) == len(boxes):
            break
        boxes = [cv2.boundingRect(outline) for outline in outlines]
        for left, top, across, down in boxes:
            busy[top : top + down, left : left + across] = 1
    found = 2 * np.array(boxes, np.int64).reshape(-1, 4)
    found[:, 2:] = np.minimum(found[:, 2:], (width, height) - found[:, :2])
    return found


@kernel
def _as_levels(smooth: Floats, level: float) -> Array:
    """Bytes in which `level` lies at the usual threshold."""
    out = np.empty(smooth.shape, np.uint8)
    middle, at = np.float32(_USUAL_LEVEL + 1), np.float32(level)
    below, above = middle / at, (np.float32(255) - middle) / (np.float32(0.9) - at)
    for y in range(len(smooth)):
        for x in range(smooth.shape[1]):
            offset = smooth[y, x] - at
            value = middle + offset * (above if offset > 0 else below)
            out[y, x] = np.uint8(min(max(value, np.float32(0)), np.float32(255)))
    return out


def _keep_objects(
    levels: Array,
    smooth: Floats,
    evidence: Floats,
    area: float,
    largest_hole: float,
    tuning: Tuning,
) -> None:
    """Lower the regions that are nowhere sure, and raise the holes that belong to an object."""
    outlines, nesting = cv2.findContours(
        (levels > _USUAL_LEVEL).view(np.uint8), cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE
    )
    doubtful = set()
    for index, outline in enumerate(outlines):
        left, top, width, height = cv2.boundingRect(outline)
        box, inside = (
            np.s_[top : top + height, left : left + width],
            np.zeros((height, width), np.uint8),
        )
        cv2.drawContours(inside, [outline], 0, 1, cv2.FILLED, offset=(-left, -top))
        part, parent = levels[box], nesting[0, index, 3]
        if parent < 0:
            region = inside.view(bool) & (part > _USUAL_LEVEL)
            if np.count_nonzero(smooth[box][region] > tuning.sure) <= tuning.sure_area * area:
                part[region] //= 2
                np.minimum(part, _USUAL_LEVEL, out=part, where=region)
                doubtful.add(index)
        elif parent not in doubtful:
            hole = inside.view(bool) & (part <= _USUAL_LEVEL)
            size = np.count_nonzero(hole)
            if size < tuning.hole_area * area or (
                size < largest_hole and evidence[box][hole].mean() > tuning.hole_evidence
            ):
                part[hole] += _USUAL_LEVEL + 1
