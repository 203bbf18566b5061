"""The paper's Algorithms 1 and 2 as printed, with band weights: the baseline.

NumPy, float64, an SVD a slice, from zeros, with the paper's settings. It shares no code
with the package, so the tests also use it as an independent reference. Slices are first.
"""

from collections.abc import Iterator

import numpy as np

FILTERS = {
    "haar": np.array([[1, 1], [1, -1]]) / 2,
    "linear": np.array([[1, 2, 1], [2**0.5, 0, -(2**0.5)], [-1, 2, -1]]) / 4,
    "cubic": np.array(
        [
            [1, 4, 6, 4, 1],
            [2, 4, 0, -4, -2],
            [-(6**0.5), 0, 2 * 6**0.5, 0, -(6**0.5)],
            [-2, 4, 0, -4, 2],
            [1, -4, 6, -4, 1],
        ]
    )
    / 16,
}


def convolution(taps: np.ndarray, dilation: int, n: int) -> np.ndarray:
    """The matrix of a dilated filter, with periodic ends for Haar and mirrored ones otherwise."""
    matrix = np.zeros((n, n))
    for row in range(n):
        for k, tap in enumerate(taps):
            column = row + (k - (len(taps) - 1) // 2) * dilation
            mirrored = min(column % (2 * n), 2 * n - 1 - column % (2 * n))
            matrix[row, column % n if len(taps) == 2 else mirrored] += tap
    return matrix


def framelet(n: int, name: str = "cubic", levels: int = 4) -> tuple[np.ndarray, np.ndarray]:
    """W, and the weight of each of its rows."""
    low, *highs = FILTERS[name]
    smooth, bands, weights = np.eye(n), [], []
    for level in range(levels):
        for high in highs:
            bands.append(convolution(high, 2**level, n) @ smooth)
            weights.append(np.linalg.norm(high) * np.linalg.norm(low) ** level)
        smooth = convolution(low, 2**level, n) @ smooth
    return np.vstack([*bands, smooth]), np.repeat([*weights, np.linalg.norm(low) ** levels], n)


def along_tubes(matrix: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """The paper's mode-3 product."""
    return np.tensordot(matrix, tensor, axes=1)


def svt_slices(tensor: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Singular value thresholding of each slice."""
    out = np.empty_like(tensor)
    for k, threshold in enumerate(thresholds):
        u, s, vt = np.linalg.svd(tensor[k], full_matrices=False)
        out[k] = (u * np.maximum(s - threshold, 0)) @ vt
    return out


def ftnn(tensor: np.ndarray, w: np.ndarray, weights: np.ndarray) -> float:
    """The weighted framelet tensor nuclear norm."""
    values = np.linalg.svd(along_tubes(w, tensor.astype(float)), compute_uv=False)
    return float(weights @ values.sum(axis=1))


def algorithm_1_steps(
    observed: np.ndarray, missing: np.ndarray, w: np.ndarray, weights: np.ndarray, beta: float
) -> Iterator[tuple[np.ndarray, float, float]]:
    """X, ‖ΔV‖∞ and ‖ΔX‖∞ after each iteration, without end."""
    x = np.where(missing, 0.0, observed.astype(float))
    v = wx = along_tubes(w, x)
    multiplier = np.zeros_like(v)
    while True:
        new_v = svt_slices(wx + multiplier / beta, weights / beta)
        new_x = np.where(missing, along_tubes(w.T, new_v - multiplier / beta), x)
        wx = along_tubes(w, new_x)
        multiplier += beta * (wx - new_v)
        yield new_x, np.abs(new_v - v).max(), np.abs(new_x - x).max()
        v, x = new_v, new_x


def algorithm_1(
    observed: np.ndarray,
    missing: np.ndarray,
    w: np.ndarray,
    weights: np.ndarray,
    beta: float = 1.0,
    tol: float = 1e-2,
    max_iter: int = 100,
) -> tuple[np.ndarray, int]:
    """Tensor completion: the result, and the number of iterations."""
    steps = algorithm_1_steps(observed, missing, w, weights, beta)
    for iteration, (x, *changes) in enumerate(steps, 1):
        if max(changes) <= tol or iteration == max_iter:
            return x, iteration
    raise AssertionError("the steps never end")


def algorithm_2(
    observed: np.ndarray,
    w: np.ndarray,
    weights: np.ndarray,
    lam: float,
    beta: float = 5.0,
    tol: float = 1e-3,
    max_iter: int = 200,
) -> tuple[np.ndarray, int]:
    """Tensor RPCA: the low-rank part, and the number of iterations."""
    low, sparse = observed.astype(float), np.zeros(observed.shape)
    v = wl = along_tubes(w, low)
    multiplier_1, multiplier_2 = np.zeros_like(v), np.zeros_like(low)
    for iteration in range(1, max_iter + 1):
        new_v = svt_slices(wl + multiplier_1 / beta, weights / beta)
        from_bands = along_tubes(w.T, new_v - multiplier_1 / beta)
        new_low = (from_bands + observed - sparse + multiplier_2 / beta) / 2
        rest = observed - new_low + multiplier_2 / beta
        new_sparse = np.sign(rest) * np.maximum(np.abs(rest) - lam / beta, 0)
        wl = along_tubes(w, new_low)
        multiplier_1 += beta * (wl - new_v)
        multiplier_2 += beta * (observed - new_low - new_sparse)
        change = max(
            np.abs(a - b).max() for a, b in ((new_v, v), (new_low, low), (new_sparse, sparse))
        )
        v, low, sparse = new_v, new_low, new_sparse
        if change <= tol:
            return low, iteration
    return low, max_iter
