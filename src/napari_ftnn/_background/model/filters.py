"""Small filters for float32 pictures that run on every frame, where OpenCV's are too slow."""

import numpy as np

from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.types import Array, Floats


@kernel
def pool(planes: Array) -> Floats:
    """The 5 × 5 mean of each of (planes, rows, columns), with the edges repeated."""
    count, height, width = planes.shape
    out, sums = np.empty_like(planes), np.empty(width + 4, np.float32)
    inner, last = sums[2:], height - 1
    for plane in range(count):
        rows = planes[plane]
        for y in range(height):
            a, b, c = rows[max(y - 2, 0)], rows[max(y - 1, 0)], rows[y]
            d, e, line = rows[min(y + 1, last)], rows[min(y + 2, last)], out[plane, y]
            for x in range(width):
                inner[x] = a[x] + b[x] + c[x] + d[x] + e[x]
            sums[0] = sums[1] = inner[0]
            sums[-1] = sums[-2] = inner[width - 1]
            b, c, d, e = sums[1:], sums[2:], sums[3:], sums[4:]
            for x in range(width):
                line[x] = (sums[x] + b[x] + c[x] + d[x] + e[x]) * np.float32(1 / 25)
    return out


@kernel
def largest_near(picture: Floats, sign: float) -> Floats:
    """The 3 × 3 maximum, or with a `sign` of -1 the minimum."""
    height, width = picture.shape
    out, most, side = np.empty_like(picture), np.empty(width + 2, np.float32), np.float32(sign)
    inner, after = most[1:], most[2:]
    for y in range(height):
        a, b, c = picture[max(y - 1, 0)], picture[y], picture[min(y + 1, height - 1)]
        for x in range(width):
            inner[x] = _larger(_larger(side * a[x], side * b[x]), side * c[x])
        most[0], most[-1], line = inner[0], inner[width - 1], out[y]
        for x in range(width):
            line[x] = side * _larger(_larger(most[x], inner[x]), after[x])
    return out


@kernel
def _larger(first: np.float32, second: np.float32) -> np.float32:
    return first if first > second else second  # `max` minds NaNs, and so is not vectorised


@kernel
def slope(picture: Floats) -> Floats:
    """The length of the gradient, as a root mean square over channels; zero at the border."""
    channels, height, width = picture.shape
    out = np.zeros((height, width), np.float32)
    share = np.float32(0.25 / channels)
    for y in range(1, height - 1):
        line = out[y, 1:-1]
        for channel in range(channels):
            above, below = picture[channel, y - 1, 1:], picture[channel, y + 1, 1:]
            left, right = picture[channel, y], picture[channel, y, 2:]
            for x in range(width - 2):
                down, across = below[x] - above[x], right[x] - left[x]
                line[x] += down * down + across * across
        for x in range(width - 2):
            line[x] = np.sqrt(line[x] * share)
    return out


@kernel
def distance(first: Floats, second: Floats) -> Floats:
    """The root mean square of the difference, over the three channels."""
    out = np.empty(first.shape[1:], np.float32)
    a, b, flat = first.reshape(3, -1), second.reshape(3, -1), out.reshape(-1)
    for i in range(len(flat)):
        red, green, blue = a[0, i] - b[0, i], a[1, i] - b[1, i], a[2, i] - b[2, i]
        flat[i] = np.sqrt((red * red + green * green + blue * blue) * np.float32(1 / 3))
    return out
