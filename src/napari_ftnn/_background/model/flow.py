"""Optical flow of the sampled frames, which keeps what moves out of the background image.

A queue of cars or a branch before the lens can fill a pixel for most of a clip, and so be its
commonest colour. But it moves while it is there, and the scene does not (after Laugraud and
Van Droogenbroeck, 2017). The flow is OpenCV's dense inverse search (Kroeger et al., 2016).
"""

import cv2
import numpy as np

from napari_ftnn._background.images import luminance, without_nans
from napari_ftnn._utils.types import Floats, Mask, Shape

PLANES = 4  # of a measurement: flow x, flow y, and the squared difference before and after warping
_SIDE = 110  # pixels: about the longer side at which flow is found
_MIN_SIDE = 16  # that OpenCV takes
_WINDOW = (7, 7)
_CALM_QUANTILE = 0.12  # of a pixel's speeds, which is the noise of its flow
_MIN_SPEED, _FAST = 0.15, 1.5  # pixels a frame
_RIGID = 0.6  # the fraction of a change that flow explains; for foliage it is under half
_ONE_WAY = 0.6  # the length of the mean flow over the mean of its lengths
_OFTEN = 0.3  # of the sample: what passes more seldom does not hide the scene


def flow_shape(frame_shape: Shape, shape: Shape) -> Shape:
    """Return `shape` reduced as much as frames are for their flow."""
    step = max(round(max(frame_shape) / _SIDE), 1)
    return tuple(max(side // step, _MIN_SIDE) for side in shape)


def measure(image: Floats, following: Floats) -> Floats:
    """Measure the optical flow between two images, as (`PLANES`, rows, columns) at a small size."""
    size = flow_shape(image.shape[1:], image.shape[1:])[::-1]
    greys = [
        without_nans(cv2.resize(luminance(own), size, interpolation=cv2.INTER_AREA))
        for own in (image, following)
    ]
    scale = 128 / max(float(greys[0].mean()), 0.17)
    first, second = (cv2.convertScaleAbs(grey, alpha=scale) for grey in greys)
    finder = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    finder.setFinestScale(0)
    finder.setPatchStride(6)  # with the next line, a third of the preset's work
    finder.setGradientDescentIterations(6)
    flow = finder.calc(first, second, None)
    x, y = np.indices(first.shape, np.float32)[::-1] + cv2.split(flow)
    followed = cv2.remap(second, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    changes = (cv2.subtract(first, other, dtype=cv2.CV_32F) for other in (second, followed))
    return np.stack([*cv2.split(flow), *(cv2.blur(c * c, _WINDOW) for c in changes)])


def find_moving(measures: Floats) -> Mask:
    """Return where each frame moves at over twice that pixel's noise floor of speed."""
    x, y, energy, left = measures.swapaxes(0, 1)
    speed = np.sqrt(x * x + y * y)
    ordered = np.sort(speed, axis=0)
    counts = np.count_nonzero(~np.isnan(ordered), axis=0, keepdims=True)
    calm = np.take_along_axis(ordered, (_CALM_QUANTILE * counts).astype(int), axis=0)
    is_real = (left < energy / 2) | (speed > _FAST)  # the flow found in noise explains little
    return is_real & (speed > _MIN_SPEED + 2 * calm)


def find_traffic(measures: Floats) -> Mask:
    """Return where rigid things often pass in one direction, as leaves do not."""
    counts = np.isfinite(measures[:, 0]).sum(axis=0)
    x, y, energy, left = without_nans(measures.copy()).swapaxes(0, 1)
    net = np.hypot((x * energy).sum(axis=0), (y * energy).sum(axis=0))
    one_way = net > _ONE_WAY * (np.sqrt(x * x + y * y) * energy).sum(axis=0)
    return one_way & (np.count_nonzero(left < (1 - _RIGID) * energy, axis=0) > _OFTEN * counts)
