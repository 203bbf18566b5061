"""The camera's path through a clip: its shots, and its pose in each frame.

Each frame is matched to the nearest key frame, so a camera that comes back to a view gathers no
drift. Water and leaves can be matched from one frame to the next too, but not for long, so motion
is believed only while the corners of a key frame last.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_ftnn._background.camera import likeness
from napari_ftnn._background.camera.features import Features, displacement
from napari_ftnn._utils.types import Array

_KEY_SPACING = 0.12  # of the diagonal
_MAX_KEYS = 40
_KEYS_TRIED = 3  # for one frame
_MIN_FRACTION = 0.2  # of a key frame's corners that must still be found
_RIGID_FRAMES = 10  # a rigid scene's corners last at least this long
_MIN_FRAMES = 6  # to learn a scene from
_MAX_BLUR_FRAMES = 25  # a longer stretch with nothing rigid is a scene of its own, such as water
_NEIGHBOURS = 4  # samples on each side of a cut, none of which may show the other side's view
_MAX_CONTRADICTIONS = 0.25  # of the pairs of samples that show one view
_TESTED_PAIRS = 12
_LEAST_VOTES = 1 / 6  # of those pairs; each vote is strict, and fails wherever the view is crowded

Reader = Callable[[int], Array]  # gives a frame's texture


@dataclass(frozen=True)
class Shot:
    """The frames between two cuts."""

    frames: range
    poses: Array | None = None  # the motion from one plane to each frame; None if it is fixed
    after_cut: bool = False


def find_shots(
    span: range,
    textures: Iterable[tuple[int, Array]],
    sample: Mapping[int, Array],
    read: Reader,
    camera: str,
) -> list[Shot]:
    """Split `span` into shots, given the textures of every few frames and of a sample.

    `camera` is the user's option. Frames that are in no shot cannot be judged.
    """
    grids = {index: likeness.cells(image) for index, image in sample.items()}
    merged: list[Shot] = []
    for shot in _as_shots(span, _rigid_paths(textures, read)):
        if camera == "fixed" or (camera == "auto" and not _is_confirmed(shot, grids, read)):
            shot = replace(shot, poses=None)
        if merged and _continues(merged[-1], shot, grids):
            earlier = merged.pop()
            shot = replace(earlier, frames=range(earlier.frames.start, shot.frames.stop))
        merged.append(shot)
    # A fixed view goes on up to the next shot. Its model tells which frames show something else.
    starts = [shot.frames.start for shot in merged[1:]]
    for k, (shot, stop) in enumerate(zip(merged, [*starts, span.stop], strict=True)):
        if shot.poses is None:
            merged[k] = replace(shot, frames=range(shot.frames.start if k else span.start, stop))
    return merged


def _continues(earlier: Shot, later: Shot, grids: Mapping[int, Array]) -> bool:
    """Return whether two shots in a row are one fixed view."""
    if earlier.poses is not None or later.poses is not None:
        return False
    before = [grids[index] for index in grids if index < earlier.frames.stop][-_NEIGHBOURS:]
    after = [grids[index] for index in grids if index >= later.frames.start][:_NEIGHBOURS]
    pairs = itertools.product(before, after)
    return not later.after_cut or any(itertools.starmap(likeness.same_view, pairs))


def _is_confirmed(shot: Shot, grids: Mapping[int, Array], read: Reader) -> bool:
    """Test a shot's path against the whole picture, since corners may all be on an object."""
    if shot.poses is None:
        return False
    poses, shape = dict(zip(shot.frames, shot.poses, strict=True)), read(shot.frames[0]).shape

    def motion(first: int, second: int) -> Array:
        return poses[second] @ np.linalg.inv(poses[first])

    def distance(first: int, second: int) -> float:
        return displacement(motion(first, second), shape) / math.hypot(*shape)

    # The path must not put the camera elsewhere in frames that show one view.
    own = [index for index in grids if index in shot.frames]
    alike = [
        (a, b) for a, b in itertools.combinations(own, 2) if likeness.same_view(grids[a], grids[b])
    ]
    contradictions = sum(distance(a, b) > _KEY_SPACING / 2 for a, b in alike)
    if len(alike) >= len(own) and contradictions > _MAX_CONTRADICTIONS * len(alike):
        return False
    # And its steps must explain the picture better than a fixed camera does.
    stops = [shot.frames[0]]
    for index in shot.frames:
        if distance(stops[-1], index) > likeness.SHAKE:
            stops.append(index)
    steps = list(itertools.pairwise(stops))[:: 1 + len(stops) // _TESTED_PAIRS]
    votes = [likeness.explains_better(read(a), read(b), motion(a, b)) for a, b in steps]
    return sum(votes) > _LEAST_VOTES * len(votes)


class _KeyFrame(NamedTuple):
    features: Features
    pose: Array
    frame: int


class _Path:
    """The poses of frames that were matched without a break.

    Where no key frame fits, a recent frame is a provisional one. That may follow a leaf, so its
    poses are dropped if a key frame later fits after all.
    """

    def __init__(self, index: int, image: Array) -> None:
        self.poses, self.shape = {index: np.eye(3)}, image.shape
        self._keys = [_KeyFrame(Features.of(image), np.eye(3), index)]
        self._last = index, image
        self._last_certain = index  # the last frame that a key frame has placed
        self._provisional: _KeyFrame | None = None
        self._short_lived = 0  # key frames whose corners did not last

    @property
    def frames(self) -> range:
        return range(next(iter(self.poses)), self._last[0] + 1)

    @property
    def is_rigid(self) -> bool:
        """Return whether it has lasted about `_RIGID_FRAMES` for each key frame that did not."""
        return len(self.frames) >= _RIGID_FRAMES * (1 + self._short_lived) - _RIGID_FRAMES // 3

    def extend(self, index: int, image: Array) -> bool:
        """Add a frame if it matches, and return whether it did."""
        expected, certain = self._expected(index), self.poses[self._last_certain]
        attempts = [(key, expected) for key in self._nearest_keys(expected)[:_KEYS_TRIED]]
        # Second, try whether the camera is still where it was last certain: a leaf may have moved.
        attempts.insert(1, (self._nearest_keys(certain)[0], certain))
        for key, guess in attempts:
            if (pose := _placed(key, image, guess)) is not None:
                for doubtful in range(self._last_certain + 1, index):
                    self.poses.pop(doubtful, None)
                self._last_certain, self._provisional = index, None
                break
        else:
            if (pose := self._placed_provisionally(index, image, expected)) is None:
                return False
        self.poses[index], self._last = pose, (index, image)
        is_new_view = self._distance(self._nearest_keys(pose)[0], pose) > _KEY_SPACING
        if self._last_certain == index and is_new_view:
            self._keys = [*self._keys[-_MAX_KEYS:], _KeyFrame(Features.of(image), pose, index)]
        return True

    def _expected(self, index: int) -> Array:
        """Return the pose of a frame if the camera keeps its speed."""
        latest = list(itertools.islice(reversed(self.poses.items()), 2))
        (last, pose), (earlier, before) = latest[0], latest[-1]
        return pose + (pose - before) * min((index - last) / max(last - earlier, 1), 1)

    def _placed_provisionally(self, index: int, image: Array, expected: Array) -> Array | None:
        """Match a frame to the provisional key frame, and promote that once it has lasted."""
        last, key = self.poses[self._last[0]], self._provisional
        pose = None if key is None else _placed(key, image, expected)
        if key is None or pose is None:
            earlier = key or self._nearest_keys(last)[0]
            key = _KeyFrame(Features.of(self._last[1]), last, self._last[0])
            if (pose := _placed(key, image, expected)) is None:
                return None
            self._short_lived += index - earlier.frame < _RIGID_FRAMES
        self._provisional = key
        has_left = self._distance(key, pose) > _KEY_SPACING
        if index - key.frame > _MAX_BLUR_FRAMES or (
            has_left and index - self._last_certain > _RIGID_FRAMES
        ):
            others = [old for old in self._keys if self._distance(old, last) > _KEY_SPACING / 2]
            self._keys = [*others[-_MAX_KEYS:], key]
            self._last_certain, self._provisional = index, None
        return pose

    def _distance(self, key: _KeyFrame, pose: Array) -> float:
        """Return how far a pose is from a key frame, as a fraction of the diagonal."""
        return displacement(pose @ np.linalg.inv(key.pose), self.shape) / math.hypot(*self.shape)

    def _nearest_keys(self, pose: Array) -> list[_KeyFrame]:
        return sorted(self._keys, key=lambda key: self._distance(key, pose))

    def poses_of(self, frames: range) -> Array | None:
        """Interpolate a pose for every frame. Return None if the camera only shakes."""
        known = np.array(list(self.poses.values()))
        centre = np.linalg.inv(np.median(known, axis=0))
        farthest = max(displacement(pose @ centre, self.shape) for pose in known)
        if farthest < likeness.SHAKE * math.hypot(*self.shape):
            return None
        entries = [np.interp(frames, list(self.poses), entry) for entry in known.reshape(-1, 9).T]
        return np.stack(entries, axis=1).reshape(-1, 3, 3)


def _placed(key: _KeyFrame, image: Array, guess: Array) -> Array | None:
    """Return a frame's pose from its match to a key frame, or None."""
    match = key.features.match(image, guess @ np.linalg.inv(key.pose), levels=3)
    if match is None or match.fraction < _MIN_FRACTION:
        return None
    pose = match.motion @ key.pose
    return pose / pose[2, 2]


def _rigid_paths(textures: Iterable[tuple[int, Array]], read: Reader) -> list[_Path]:
    """Follow the frames. A path goes on after a break, such as someone passing before the lens."""
    rigid: list[_Path] = []
    candidate: _Path | None = None
    for index, image in textures:
        if rigid and rigid[-1].extend(index, image):
            candidate = None
            continue
        # Where a path breaks, every frame counts: the camera is quick, or there is a cut.
        skipped = range(rigid[-1].frames.stop if rigid and candidate is None else index, index)
        for at in [*skipped, index]:
            own = image if at == index else read(at)
            if skipped and candidate is None and rigid[-1].extend(at, own):
                continue
            if candidate is None or not candidate.extend(at, own):
                candidate = _Path(at, own)
        if candidate is not None and candidate.is_rigid:
            rigid.append(candidate)
            candidate = None
    return [path for path in rigid if path.is_rigid]


def _as_shots(span: range, paths: list[_Path]) -> list[Shot]:
    """Make a shot of each path, and a fixed one of each long stretch between paths."""
    shots, reached = list[Shot](), span.start
    for path in paths:
        start, stop = path.frames.start, path.frames.stop
        after_cut = bool(shots) and start - reached < _MAX_BLUR_FRAMES
        if start - reached >= _MAX_BLUR_FRAMES:
            shots.append(Shot(range(reached, start)))
        elif start - span.start < _MIN_FRAMES:
            start = span.start
        reached = span.stop if span.stop - stop < _MIN_FRAMES else stop
        shots.append(Shot(range(start, reached), path.poses_of(range(start, reached)), after_cut))
    if not shots or span.stop - reached >= _MAX_BLUR_FRAMES:
        shots.append(Shot(range(reached, span.stop)))
    return shots
