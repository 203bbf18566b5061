"""Background subtraction: a still plate, F-TNN RPCA for what changes, and a mask by TV.

docs/models.md states the model in full. Arrays are (channels, frames, rows, columns).
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_ftnn._options import Options, option
from napari_ftnn._types import Array, Floats, Shape
from napari_ftnn._workers import Workers, split_range
from napari_ftnn.imaging.alignment import frame_shifts, translate
from napari_ftnn.imaging.total_variation import smooth_picture
from napari_ftnn.solvers.base import Cost, Method, Problem, Step
from napari_ftnn.solvers.lighting import exposure_gains, light_changes


@dataclasses.dataclass(frozen=True)
class Tuning:
    """The model's constants. Intensities are shares of the data's range."""

    rounds: int = 3
    mode_share: float = 0.35  # the plate starts from this tightest share of a pixel's values
    noise_floor: float = 0.015
    half_evidence: float = 2.6  # a residual of this many noise levels is evidence of ½
    exclusion: float = 0.3  # smoothed evidence above this is kept out of the background
    outline_price: float = 1.3
    edge_step: float = 0.05  # outlines are cheaper along steps of this size in the residual
    stabilise: bool = True
    follow_light: bool = True


TUNING = Tuning()
_REFERENCE_SIDE = 140  # the frame size for which lengths are stated


@dataclasses.dataclass(frozen=True, kw_only=True)
class BackgroundOptions(Options):
    sensitivity: float = option(
        float,
        0.5,
        "Sensitivity",
        "Higher marks fainter movement as foreground; lower marks only the clearest.",
        low=0.0,
        high=1.0,
    )
    smoothing: float | None = option(
        float,
        None,
        "Mask smoothing",
        "Higher gives rounder masks and drops small objects. Automatic follows the frame size.",
        low=0.1,
        high=20.0,
    )


def score_threshold(sensitivity: float) -> float:
    """The score above which a pixel is foreground."""
    return float(np.interp(sensitivity, (0, 0.5, 1), (0.9, 0.38, 0.05)))


def _solve(problem: Problem, options: BackgroundOptions) -> Iterator[Step]:
    assert options.smoothing is not None
    workers, frames, tuning = problem.workers, problem.stack, TUNING
    unseen = problem.missing.max(axis=0)
    if unseen.any():  # the first guesses need whole frames
        seen = np.maximum(np.count_nonzero(~problem.missing, axis=1, keepdims=True), 1)
        typical = frames.sum(axis=1, keepdims=True) / seen.astype(np.float32)
        frames = np.where(problem.missing, typical, frames)
    count = frames.shape[1]
    shifts = (
        frame_shifts(frames.mean(axis=0), workers) if tuning.stabilise else np.zeros((count, 2))
    )
    steady = _translate_each(frames, shifts, workers)
    gains = exposure_gains(steady, workers) if tuning.follow_light else np.float32(1)
    plate, noise = _first_plate(steady / gains, tuning, workers)
    light = np.zeros_like(steady)
    background = _translate_each(plate * gains, -shifts, workers)
    yield Step(background, float(noise.mean()), 1 / (tuning.rounds + 2))

    for done in range(1, tuning.rounds + 1):
        residual = _translate_each(frames - background, shifts, workers)
        clear = _clear_of_foreground(residual, noise, options.smoothing, tuning, workers)
        clear[unseen] = 0
        plate += _robust_mean(residual, clear, noise)
        noise = _noise_level(residual, clear, noise)
        del residual
        if tuning.follow_light:
            light = light_changes(steady - plate * gains, clear, workers)
        previous, background = background, _translate_each(plate * gains + light, -shifts, workers)
        change = float(np.linalg.norm(background - previous)) / math.sqrt(background.size)
        yield Step(background, change, (done + 1) / (tuning.rounds + 2))

    def score_frame(t: int) -> Floats:
        residual = np.where(unseen[t], 0, frames[:, t] - background[:, t])
        return _score(residual, translate(noise, -shifts[t]), options.smoothing or 1.0, tuning)

    score = np.stack(workers.map(score_frame, range(count)))
    yield Step(background, change, 1.0, converged=True, extras={"score": score})


def _translate_each(frames: Floats, shifts: Array, workers: Workers) -> Floats:
    frames = np.broadcast_to(frames, (len(frames), len(shifts), *frames.shape[2:]))
    if not shifts.any():
        return frames
    return np.stack(
        workers.map(lambda t: translate(frames[:, t], shifts[t]), range(len(shifts))), 1
    )


def _first_plate(frames: Floats, tuning: Tuning, workers: Workers) -> tuple[Floats, Floats]:
    """Each pixel's most common value, which heavy traffic does not shift as it does a median."""
    channels, count, height, width = frames.shape
    plate = np.empty((channels, 1, height, width), np.float32)
    noise = np.empty((height, width), np.float32)
    span = min(max(round(count * tuning.mode_share), 2), count - 1)

    def measure(rows: slice) -> None:
        values = np.sort(frames[:, :, rows], axis=1)
        tightest = (values[:, span:] - values[:, :-span]).argmin(axis=1, keepdims=True)
        plate[:, :, rows] = np.take_along_axis(values, tightest + span // 2, axis=1)
        distances = np.sort(_length(frames[:, :, rows] - plate[:, :, rows]), axis=0)
        noise[rows] = distances[int(0.3 * count)] / 0.385  # a normal's 30% quantile

    workers.map(measure, split_range(height, 16))
    return plate, ndimage.gaussian_filter(noise, 2)


def _length(residual: Floats) -> Floats:
    """The root mean square over channels."""
    return np.abs(residual[0]) if len(residual) == 1 else np.sqrt(np.mean(residual**2, axis=0))


def _evidence(residual: Floats, noise: Floats, tuning: Tuning) -> Floats:
    """From 0 to 1: how little the residual looks like this pixel's noise."""
    squares = _length(residual) ** 2
    return squares / (squares + tuning.half_evidence**2 * (noise**2 + tuning.noise_floor**2))


def _clear_of_foreground(
    residual: Floats, noise: Floats, smoothing: float, tuning: Tuning, workers: Workers
) -> Floats:
    """1 where a pixel shows the background, and 0 on or next to something that moves."""

    def clear(t: int) -> Floats:
        evidence = _evidence(residual[:, t], noise, tuning)
        moving = ndimage.uniform_filter(evidence, 2 * round(3 * smoothing) + 1) > tuning.exclusion
        return np.asarray(~ndimage.maximum_filter(moving, 3), np.float32)

    return np.stack(workers.map(clear, range(residual.shape[1])))


def _robust_mean(residual: Floats, clear: Floats, noise: Floats) -> Floats:
    weights = (clear + np.float32(1e-3)) / (1 + (_length(residual) / (3 * noise + 0.03)) ** 2)
    return np.asarray((residual * weights).sum(axis=1, keepdims=True) / weights.sum(axis=0))


def _noise_level(residual: Floats, clear: Floats, earlier: Floats) -> Floats:
    """Each pixel's noise, from clear frames; the scene's usual level where there are few."""
    squares = ndimage.gaussian_filter((clear * _length(residual) ** 2).sum(axis=0), 1)
    counts = ndimage.gaussian_filter(clear.sum(axis=0), 1)
    return np.asarray(np.sqrt((squares + np.median(earlier) ** 2) / (counts + 1)))


def _score(residual: Floats, noise: Floats, smoothing: float, tuning: Tuning) -> Floats:
    steps = np.hypot(
        *(_length(np.diff(residual, axis=a, append=residual.take([-1], a))) for a in (1, 2))
    )
    prices = smoothing * tuning.outline_price * (0.3 + 0.7 / (1 + (steps / tuning.edge_step) ** 2))
    evidence = _evidence(residual, noise, tuning)
    return np.clip(
        smooth_picture(evidence, prices.astype(np.float32), round(25 * max(smoothing, 1))), 0, 1
    )


def _resolve(shape: Shape, _: bool, options: BackgroundOptions) -> BackgroundOptions:
    automatic = round(math.sqrt(math.sqrt(shape[1] * shape[2]) / _REFERENCE_SIDE), 2)
    return dataclasses.replace(options, smoothing=options.smoothing or min(max(automatic, 0.1), 20))


METHOD = Method(
    "Background and mask",
    "Keeps moving objects out of the background, and outlines them.",
    BackgroundOptions,
    _solve,
    lambda shape, _: Cost(15, 6e4 * math.prod(shape)),
    resolve=_resolve,
    reach=(10, 16, 16),
    joint_channels=True,
)
