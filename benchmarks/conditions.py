"""What a camera's day does to footage, laid on any RGB clip and its labels."""

from collections.abc import Callable, Iterator

import cv2
import numpy as np

Frames = Iterator[np.ndarray]
Generator = np.random.Generator


def _sensor(light: np.ndarray, noise: float, rng: Generator) -> np.ndarray:
    return light + noise * rng.standard_normal(light.shape, np.float32)


def dusk(frames: np.ndarray, rng: Generator) -> Frames:
    """The light falls tenfold, and turns blue."""
    for share, frame in zip(np.linspace(0, 1, len(frames)), frames, strict=True):
        yield _sensor(frame * np.float32((0.085, 0.1, 0.125)) ** share, 1, rng)


def night(frames: np.ndarray, rng: Generator) -> Frames:
    return (_sensor(frame / 3, 5, rng) for frame in frames)


def infrared(frames: np.ndarray, rng: Generator) -> Frames:
    """For the last third the picture is grey, and lit by a lamp under the lens."""
    rows, columns = np.indices(frames.shape[1:3]) / np.reshape(frames.shape[1:3], (2, 1, 1))
    lamp = 1 / (1 + 3 * ((rows - 0.7) ** 2 + (columns - 0.5) ** 2))
    for t, frame in enumerate(frames):
        if 3 * t < 2 * len(frames):
            yield frame
        else:
            grey = 16 * np.sqrt(frame @ np.float32((0.6, 0.3, 0.1))) * lamp
            yield _sensor(grey, 2.5, rng)[..., None].repeat(3, axis=-1)


def lamp(frames: np.ndarray, rng: Generator) -> Frames:
    """A warm lamp at one side is on in the second quarter, and again for two frames."""
    reach = np.exp(-2 * np.linspace(0, 1, frames.shape[2]))[:, None] * (0.55, 0.45, 0.25)
    for t, frame in enumerate(frames):
        is_on = 4 * t // len(frames) == 1 or t - 4 * len(frames) // 5 in (0, 1)
        yield _sensor(frame * (0.45 + is_on * reach), 1, rng)


def headlights(frames: np.ndarray, rng: Generator) -> Frames:
    """In a dim scene, a soft beam sweeps from right to left every 80 frames."""
    rows, columns = np.indices(frames.shape[1:3]) / np.reshape(frames.shape[1:3], (2, 1, 1))
    for t, frame in enumerate(frames):
        beam = np.exp(-((columns - 1.5 + t % 80 / 25) ** 2 + (rows - 0.6) ** 2 / 2) / 0.04)
        yield _sensor(frame * (0.4 + beam[..., None] * (0.5, 0.48, 0.42)), 1, rng)


def _falling(frames: np.ndarray, rng: Generator, count: int, speed: float, streak: bool) -> Frames:
    size = np.array(frames.shape[2:0:-1])
    places, nearness = rng.random((count, 2)) * size, rng.integers(1, 5, count)
    for frame in frames:
        steps = nearness[:, None] * rng.normal((-0.3 * speed, speed), 0.5, (count, 2))
        fallen = (places + steps)[:, 1] >= size[1]
        places = (places + steps) % size
        places[fallen, 0] = rng.random(fallen.sum()) * size[0]
        veil = np.zeros(frame.shape[:2], np.float32)
        for place, step, near in zip(places, steps, nearness.tolist(), strict=True):
            end = place + streak * step / 2
            cv2.line(veil, place.astype(int), end.astype(int), 0.7, 1 if streak else near + 1)
        veil = cv2.GaussianBlur(veil, (3, 3), 0)[..., None]
        yield frame * (1 - veil) + 250 * veil


def snow(frames: np.ndarray, rng: Generator) -> Frames:
    return _falling(frames, rng, 80, 2.5, streak=False)


def rain(frames: np.ndarray, rng: Generator) -> Frames:
    return _falling(frames, rng, 120, 9, streak=True)


def fog(frames: np.ndarray, rng: Generator) -> Frames:
    """It comes in until it hides two thirds of the contrast, and is thicker far away."""
    depth = np.linspace(1.1, 0.6, frames.shape[1])[:, None, None]
    for share, frame in zip(np.linspace(0, 1, len(frames)), frames, strict=True):
        clearness = np.exp(-share * depth)
        yield _sensor(frame * clearness + 190 * (1 - clearness), 1, rng)


def _patrol(frames: np.ndarray, interpolation: int) -> Frames:
    """Two thirds of the picture, swept from side to side with a rest at each, while it zooms."""
    height, width = frames.shape[1:3]
    size = np.array([width, height]) * 2 // 3
    for t, frame in enumerate(frames):
        sweep = np.clip(1.3 * np.cos(t / 14), -1, 1)
        centre = width * (0.5 + 0.14 * sweep), height * (0.5 + 0.05 * np.sin(t / 23))
        view = cv2.getRotationMatrix2D(centre, 2 * sweep, 1.12 + 0.1 * np.sin(t / 31))
        view[:, 2] += size / 2 - centre
        yield cv2.warpAffine(frame, view, size, flags=interpolation)


def patrol(frames: np.ndarray, rng: Generator) -> Frames:
    return (_sensor(view, 1, rng) for view in _patrol(frames, cv2.INTER_CUBIC))


ALL: dict[str, Callable[[np.ndarray, Generator], Frames]] = {
    change.__name__: change
    for change in (dusk, night, infrared, lamp, headlights, snow, rain, fog, patrol)
}


def under(name: str, frames: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    changed = ALL[name](frames, np.random.default_rng(0))
    clip = np.array([np.rint(frame).clip(0, 255).astype(np.uint8) for frame in changed])
    if name == "patrol":
        views = _patrol(labels.view(np.uint8), cv2.INTER_NEAREST)
        labels = np.array(list(views)).view(labels.dtype)
    return clip, labels
