"""Translations between frames, for a camera that shakes."""

import numpy as np
from scipy import fft

from napari_ftnn._types import Array, Floats
from napari_ftnn._workers import Workers

_LARGEST_SHIFT = 0.15  # of the frame's size
_SMALLEST_FRAME = 24
_REFINEMENTS = 3
_STILL = 0.15  # pixels


def frame_shifts(frames: Floats, workers: Workers) -> Array:
    """For each frame, the (rows, columns) that move it onto the scene's usual position."""
    shifts = np.zeros((len(frames), 2))
    if min(frames.shape[1:]) < _SMALLEST_FRAME:
        return shifts
    sample = slice(None, None, 1 + len(frames) // 16)
    window = np.sqrt(np.outer(*map(np.hanning, frames.shape[1:]))).astype(np.float32)

    def spectrum(picture: Floats) -> Array:
        return np.asarray(fft.rfft2((picture - picture.mean()) * window))

    def align_all(reference: Floats) -> Array:
        target = spectrum(reference)

        def align(frame: Floats) -> Array:
            whole = _correlation_peak(target * spectrum(frame).conj(), frame.shape)
            shift = _refine(frame, reference, whole)
            # A large moving object can win the correlation; the typical pixel decides.
            errors = [_typical(f - reference) for f in (translate(frame, shift), frame)]
            return shift if errors[0] < errors[1] else np.zeros(2)

        found = np.array(workers.map(align, list(frames)))
        return np.asarray(found - np.median(found, axis=0))

    shifts = align_all(np.median(frames[sample], axis=0))
    if np.mean(np.abs(shifts).max(axis=1) > 2 * _STILL) < 0.1:
        return np.zeros_like(shifts)
    # The first reference was blurred by the shake itself.
    steadied = [translate(f, s) for f, s in zip(frames[sample], shifts[sample], strict=True)]
    return align_all(np.median(steadied, axis=0))


def translate(picture: Floats, shift: Array) -> Floats:
    """Move the last two axes by `shift`, with linear interpolation and the edges repeated."""
    for axis, distance in zip((-2, -1), shift, strict=True):
        if distance:
            whole, part = divmod(-distance, 1)
            source = np.arange(picture.shape[axis]) + int(whole)
            near, far = (picture.take(source + step, axis, mode="clip") for step in (0, 1))
            picture = near + np.float32(part) * (far - near)
    return picture


def _correlation_peak(cross: Array, shape: tuple[int, ...]) -> Array:
    surface = fft.irfft2(cross / (np.abs(cross) + np.float32(1e-9)), shape)
    rows, columns = (
        np.arange(-int(n * _LARGEST_SHIFT), int(n * _LARGEST_SHIFT) + 1) for n in shape
    )
    near = surface[np.ix_(rows, columns)]
    row, column = np.unravel_index(near.argmax(), near.shape)
    return np.array([rows[row], columns[column]], float)


def _refine(frame: Floats, reference: Floats, shift: Array) -> Array:
    """Lucas-Kanade steps that give little weight to what moves."""
    gradients = np.reshape(np.gradient(reference), (2, -1))
    for _ in range(_REFINEMENTS):
        residual = translate(frame, shift) - reference
        residual -= np.median(residual[::3, ::3])
        scale = np.float32(6 * _typical(residual) + 1e-3)
        weighted = gradients / (1 + (residual.reshape(-1) / scale) ** 2)
        normal = weighted @ gradients.T + 1e-3 * np.eye(2)
        step = np.clip(np.linalg.solve(normal, weighted @ residual.reshape(-1)), -1, 1)
        shift = shift + step
        if np.abs(step).max() < _STILL:
            break
    return shift


def _typical(residual: Floats) -> float:
    """A robust size of the residual that still feels the minority of pixels on edges."""
    sample = residual[::2, ::2]
    return float(np.minimum(np.abs(sample - np.median(sample[::2, ::2])), 0.08).mean())
