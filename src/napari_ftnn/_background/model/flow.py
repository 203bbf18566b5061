"""What is on the move in a frame, from its optical flow to the next.

A queue of cars or a branch before the lens can fill a pixel for most of a clip, and so be its
commonest colour. But it moves while it is there, and the scene does not (after Laugraud and
Van Droogenbroeck, 2017).
"""

import cv2
import numpy as np

from napari_ftnn._background.model.feature_tracking import Landmarks, onto_view, texture_of_grey
from napari_ftnn._utils.types import Floats, Mask, Shape

_SIDE = 160  # about the longer side of the pictures in which flow is found
_SMALLEST_SIDE = 16  # that OpenCV's DIS takes
_PATCH_STRIDE, _DESCENTS = 6, 6  # about a third of the work of its quickest preset
_WINDOW = (7, 7)
_CALMEST = 0.12  # the share of the sample that sets a pixel's own level of motion
_SLOWEST = 0.2  # small pixels a frame
_OVER_CALM = 2.0
_RIGID = 0.6  # the share of a change that flow explains; of leaves it explains under half
_ONE_WAY = 0.6  # the length of the mean flow over the mean of its lengths
_OFTEN = 0.3  # of the sample; what passes more seldom does not hide the scene
_EXPLAINED = 0.5  # flow that leaves a larger share of the change is believed
_FAST = 1.5  # only if it is this fast, as inside a plain leaf
PLANES = 4


def step_for(shape: Shape) -> int:
    return max(round(max(shape) / _SIDE), 1)


def measure(grey: Floats, following: Floats, *, camera_moves: bool) -> Floats:
    """Small planes: the flow's x and y, the change's energy, and what the flow leaves of that."""
    if camera_moves:
        match = Landmarks.of(texture_of_grey(grey)).match(texture_of_grey(following), levels=3)
        following = onto_view(following, match.motion if match else None, grey.shape, None)
    size = [max(side // step_for(grey.shape), _SMALLEST_SIDE) for side in grey.shape[::-1]]
    greys = [cv2.resize(own, size, interpolation=cv2.INTER_AREA) for own in (grey, following)]
    scale = 128 / max(float(greys[0].mean()), 0.5)
    first, second = (cv2.convertScaleAbs(grey, alpha=scale) for grey in greys)
    finder = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    finder.setFinestScale(0)
    finder.setPatchStride(_PATCH_STRIDE)
    finder.setGradientDescentIterations(_DESCENTS)
    flow = finder.calc(first, second, None)
    places = flow + np.moveaxis(np.indices(first.shape, np.float32)[::-1], 0, -1)
    followed = cv2.remap(second, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    changes = (cv2.subtract(first, other, dtype=cv2.CV_32F) for other in (second, followed))
    return np.stack([*cv2.split(flow), *(cv2.blur(c * c, _WINDOW) for c in changes)])


def on_the_move(measures: Floats) -> Mask:
    """Where each frame moves far more than that place does when it is calm."""
    speed = np.sqrt(measures[:, 0] ** 2 + measures[:, 1] ** 2)
    ordered = np.sort(speed, axis=0)
    counts = np.count_nonzero(ordered == ordered, axis=0, keepdims=True)
    calm = np.take_along_axis(ordered, (_CALMEST * counts).astype(int), axis=0)
    # In noise, flow is found that explains little.
    believed = (measures[:, 3] < _EXPLAINED * measures[:, 2]) | (speed > _FAST)
    return np.asarray(believed & (speed > _SLOWEST + _OVER_CALM * calm))


def traffic(measures: Floats) -> Mask:
    """Where change comes from things that keep their looks and go one way, as leaves do not."""
    x, y, energy, left = np.moveaxis(np.where(measures == measures, measures, np.float32(0)), 1, 0)
    net = np.hypot((x * energy).sum(axis=0), (y * energy).sum(axis=0))
    one_way = net > _ONE_WAY * (np.sqrt(x * x + y * y) * energy).sum(axis=0)
    rigid = np.count_nonzero(left < (1 - _RIGID) * energy, axis=0)
    return np.asarray(one_way & (rigid > _OFTEN * np.isfinite(measures[:, 0]).sum(axis=0)))
