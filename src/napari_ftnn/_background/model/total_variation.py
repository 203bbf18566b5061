"""Total-variation smoothing of one picture (Chambolle and Pock, 2011, Algorithm 2)."""

import numpy as np

from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.types import Floats


@kernel
def smooth_picture(picture: Floats, weights: Floats, iterations: int) -> Floats:
    """Minimise ½‖u - picture‖² + Σ weights · |∇u|.

    Every level set of u is a region of least weighted outline, so one solve serves
    every threshold.
    """
    height, width = picture.shape
    smooth, leading = picture.copy(), picture.copy()
    # One more row and column of zeros in front stand for the dual field outside the picture.
    down = np.zeros((height + 1, width), np.float32)
    right = np.zeros((height, width + 1), np.float32)
    line = np.empty(width + 1, np.float32)
    primal, dual, one = np.float32(1.0), np.float32(0.125), np.float32(1.0)
    for _ in range(iterations):
        for y in range(height):
            for x in range(width):
                line[x] = leading[y, x]
            line[width] = line[width - 1]
            below, vertical, horizontal = leading[min(y + 1, height - 1)], down[y + 1], right[y, 1:]
            for x in range(width):
                a = vertical[x] + dual * (below[x] - line[x])
                b = horizontal[x] + dual * (line[x + 1] - line[x])
                shrink = weights[y, x] / max(weights[y, x], np.sqrt(a * a + b * b))
                vertical[x], horizontal[x] = a * shrink, b * shrink
        ahead = one / np.sqrt(one + np.float32(0.7) * primal)
        for y in range(height):
            for x in range(width):
                divergence = down[y + 1, x] - down[y, x] + right[y, x + 1] - right[y, x]
                new = (smooth[y, x] + primal * (divergence + picture[y, x])) / (one + primal)
                leading[y, x] = new + ahead * (new - smooth[y, x])
                smooth[y, x] = new
        primal, dual = primal * ahead, dual / ahead
    return smooth
