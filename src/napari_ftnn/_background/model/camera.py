"""Camera motion: whether the camera stands, and if not, its shots and its pose in each frame.

Each frame is matched to the nearest key frame, so a camera that comes back to a view gathers no
drift. Water and leaves can be matched from one frame to the next too, but not for long: motion is
believed only while the corners of one key frame last.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import cv2
import numpy as np

from napari_ftnn._background.model.feature_tracking import (
    Landmarks,
    corners_of,
    displacement,
    onto_view,
)
from napari_ftnn._utils.types import Array, Floats

_GRID, _CELL = 8, 20
_SAME_CELL = 0.6  # the correlation of a cell's texture in two pictures that show it in place
_IN_PLACE = 0.15  # the share of the cells that shows one view; a caption fills fewer
_SURELY_IN_PLACE = 0.8  # the cells' mean correlation
_SHAKE = 0.015  # of the diagonal; a camera that stays within this needs no path
_KEY_SPACING = 0.12  # of the diagonal
_MOST_KEYS = 40
_MOST_TRIED = 3  # key frames, for one frame
_WORN = 0.2  # a key frame with a lower share of its corners left is replaced
_LASTING = 10  # frames for which a rigid scene's corners last at least
_FEWEST_FRAMES = 6  # to learn a scene from
_LONG = 25  # frames with nothing rigid in them, that are a scene of their own and no blur
_NEIGHBOURS = 4  # samples on each side of a cut, none of which may show the other side's view
_CONTRADICTED = 0.25  # of the pairs of samples that show one view


@dataclass(frozen=True)
class Shot:
    """Frames between cuts. `poses` takes one plane to each of them; None if the camera stands."""

    frames: range
    poses: Array | None = None
    after_cut: bool = False


def cells(fine: Array) -> Floats:
    """The texture of each cell of a grid, with a length of 1 unless it is blank."""
    grid = cv2.resize(cv2.GaussianBlur(fine, (3, 3), 0), (_GRID * _CELL,) * 2).astype(np.float32)
    grid = grid.reshape(_GRID, _CELL, _GRID, _CELL).swapaxes(1, 2).reshape(_GRID**2, -1)
    grid -= grid.mean(axis=1, keepdims=True)
    return np.asarray(grid / (np.linalg.norm(grid, axis=1, keepdims=True) + 0.1 * _CELL))


def in_place(first: Floats, second: Floats) -> bool:
    """Whether two pictures' cells show one view."""
    return bool(np.mean(np.sum(first * second, axis=1) > _SAME_CELL) > _IN_PLACE)


def median_texture(textures: list[Array]) -> Array:
    few = np.array(textures[:: 1 + len(textures) // 16])
    return np.ascontiguousarray(np.sort(few, axis=0, kind="stable")[len(few) // 2])


def stands_still(textures: list[Array]) -> bool:
    """Whether a sample shows one view throughout, but for a shake."""
    usual = median_texture(textures)
    own, landmarks = cells(usual), None
    for fine in textures:
        likeness = np.sum(own * cells(fine), axis=1)
        if likeness.mean() > _SURELY_IN_PLACE:
            continue
        if np.mean(likeness > _SAME_CELL) <= _IN_PLACE:
            return len(textures) < _FEWEST_FRAMES
        landmarks = landmarks or Landmarks.of(usual)
        match = landmarks.match(fine)
        if match and displacement(match.motion, fine.shape) > _SHAKE * np.hypot(*fine.shape):
            # Corners alone would follow a large object; the camera moves all the cells.
            after = np.sum(own * cells(onto_view(fine, match.motion, fine.shape, 128)), axis=1)
            if np.mean(after > likeness + 0.1) > np.mean(likeness > after + 0.1) + 0.25:
                return False
    return True


def shots(
    span: range,
    textures: Iterable[tuple[int, Array]],
    sample: Mapping[int, Array],
    read: Callable[[int], Array],
) -> list[Shot]:
    """From the textures of every few frames; `read` gives those between, where they are needed.

    Frames that no shot holds cannot be judged.
    """
    found = _as_shots(span, _rigid_tracks(textures, read))
    indices, grids = np.array(list(sample)), np.array([cells(fine) for fine in sample.values()])
    likeness = np.matmul(grids.transpose(1, 0, 2), grids.transpose(1, 2, 0))
    together = np.mean(likeness > _SAME_CELL, axis=0) > _IN_PLACE
    shape = next(iter(sample.values())).shape
    merged: list[Shot] = []
    for shot in found:
        if _is_contradicted(shot, indices, together, shape):
            shot = Shot(shot.frames, None, shot.after_cut)
        if merged:
            before = np.flatnonzero(indices < merged[-1].frames.stop)[-_NEIGHBOURS:]
            after = np.flatnonzero(indices >= shot.frames.start)[:_NEIGHBOURS]
            if (
                shot.poses is None
                and merged[-1].poses is None
                and (not shot.after_cut or together[np.ix_(before, after)].any())
            ):
                earlier = merged.pop()
                shot = Shot(range(earlier.frames.start, shot.frames.stop), None, earlier.after_cut)
        merged.append(shot)
    return merged


def _is_contradicted(shot: Shot, indices: Array, together: Array, shape: tuple[int, ...]) -> bool:
    """Whether the path has the camera elsewhere in frames that plainly show one view."""
    if shot.poses is None:
        return False
    own = [k for k, index in enumerate(indices.tolist()) if index in shot.frames]
    poses = {k: shot.poses[indices[k] - shot.frames.start] for k in own}
    apart = [
        displacement(poses[a] @ np.linalg.inv(poses[b]), shape)
        for a, b in itertools.combinations(own, 2)
        if together[a, b]
    ]
    far = np.greater(apart, _KEY_SPACING / 2 * math.hypot(*shape))
    return bool(len(apart) >= len(own) and far.mean() > _CONTRADICTED)


@dataclass(frozen=True, eq=False)
class _Key:
    landmarks: Landmarks
    pose: Array
    frame: int


class _Track:
    """Frames that were matched without a break.

    Where no key frame fits, a recent frame stands in for one. That may follow a leaf, so its poses
    are dropped if a key frame later fits after all.
    """

    def __init__(self, index: int, fine: Array) -> None:
        self.poses, self.shape = {index: np.eye(3)}, fine.shape
        self._keys = [_Key(Landmarks.of(fine), np.eye(3), index)]
        self._last = (index, fine)
        self._sure = index  # the last frame that a key frame has placed
        self._stand_in: _Key | None = None
        self._worn = 0  # key frames and stand-ins that did not last

    @property
    def frames(self) -> range:
        return range(next(iter(self.poses)), self._last[0] + 1)

    @property
    def is_rigid(self) -> bool:
        return len(self.frames) >= _LASTING * (1 + self._worn) - _LASTING // 3

    def take(self, index: int, fine: Array) -> bool:
        """Add a frame, if it matches."""
        found = (self._placed(key, fine, guess) for key, guess in self._attempts(index))
        pose = next((pose for pose in found if pose is not None), None)
        if pose is not None:
            for doubtful in range(self._sure + 1, index):
                self.poses.pop(doubtful, None)
            self._sure, self._stand_in = index, None
        elif (pose := self._by_stand_in(index, fine)) is None:
            return False
        self.poses[index], self._last = pose, (index, fine)
        if self._sure == index and self._distances(self._keys, pose).min() > _KEY_SPACING:
            self._add_key(_Key(Landmarks.of(fine), pose, index))
        return True

    def _expected(self, index: int) -> Array:
        """The pose of a frame, if the camera keeps its speed."""
        latest = list(itertools.islice(reversed(self.poses.items()), 2))
        (last, pose), (earlier, before) = latest[0], latest[-1]
        return pose + (pose - before) * min((index - last) / max(last - earlier, 1), 1)

    def _attempts(self, index: int) -> Iterator[tuple[_Key, Array]]:
        """Key frames and guesses, the likeliest first."""
        expected, sure = self._expected(index), self.poses[self._sure]
        nearest = self._nearest_keys(expected)
        yield nearest[0], expected
        yield self._nearest_keys(sure)[0], sure
        yield from ((key, expected) for key in nearest[1:_MOST_TRIED])

    def _by_stand_in(self, index: int, fine: Array) -> Array | None:
        guess, stand_in = self.poses[self._last[0]], self._stand_in
        pose = None if stand_in is None else self._placed(stand_in, fine, self._expected(index))
        if stand_in is None or pose is None:
            earlier = stand_in or self._nearest_keys(guess)[0]
            stand_in = _Key(Landmarks.of(self._last[1]), guess, self._last[0])
            if (pose := self._placed(stand_in, fine, self._expected(index))) is None:
                return None
            self._worn += index - earlier.frame < _LASTING
        self._stand_in = stand_in
        gone_far = self._distances([stand_in], pose)[0] > _KEY_SPACING
        if index - stand_in.frame > _LONG or (gone_far and index - self._sure > _LASTING):
            far = self._distances(self._keys, guess) > _KEY_SPACING / 2
            self._keys = list(itertools.compress(self._keys, far))
            self._add_key(stand_in)
            self._sure, self._stand_in = index, None
        return pose

    def _add_key(self, key: _Key) -> None:
        self._keys = [*self._keys[-_MOST_KEYS:], key]

    def _placed(self, key: _Key, fine: Array, guess: Array) -> Array | None:
        match = key.landmarks.match(fine, guess @ np.linalg.inv(key.pose), levels=3)
        if match is None or match.share < _WORN:
            return None
        pose = match.motion @ key.pose
        return np.asarray(pose / pose[2, 2])

    def _distances(self, keys: list[_Key], pose: Array) -> Array:
        """How far the corners of each would move, as a share of the diagonal."""
        corners = corners_of(self.shape)
        motions = pose @ np.linalg.inv([key.pose for key in keys])
        points = np.column_stack([corners, np.ones(4)]) @ motions.swapaxes(1, 2)
        apart = np.linalg.norm(points[..., :2] / points[..., 2:] - corners, axis=-1)
        return np.asarray(apart.mean(axis=1) / math.hypot(*self.shape))

    def _nearest_keys(self, pose: Array) -> list[_Key]:
        return [self._keys[k] for k in self._distances(self._keys, pose).argsort()]


def _rigid_tracks(
    textures: Iterable[tuple[int, Array]], read: Callable[[int], Array]
) -> list[_Track]:
    """A track is taken up again after a break, such as someone passing before the lens."""
    rigid: list[_Track] = []
    young: _Track | None = None
    for index, fine in textures:
        if rigid and rigid[-1].take(index, fine):
            young = None
            continue
        # Where a track breaks, every frame counts: the camera is quick, or there is a cut.
        skipped = range(rigid[-1].frames.stop, index) if rigid and young is None else ()
        for at, own in [*((at, read(at)) for at in skipped), (index, fine)]:
            if skipped and young is None and rigid[-1].take(at, own):
                continue
            if young is None or not young.take(at, own):
                young = _Track(at, own)
        if young is not None and young.is_rigid:
            rigid.append(young)
            young = None
    return [track for track in rigid if track.is_rigid]


def _as_shots(span: range, tracks: list[_Track]) -> list[Shot]:
    found: list[Shot] = []
    ends = [track.frames.start for track in tracks[1:]] + [span.stop]
    for track, end in zip(tracks, ends, strict=False):
        start, stop = track.frames.start, track.frames.stop
        reached = found[-1].frames.stop if found else span.start
        if start - reached >= _LONG:
            found.append(Shot(range(reached, start)))
        elif not found and start - reached < _FEWEST_FRAMES:
            start = reached
        if end == span.stop and end - stop < _FEWEST_FRAMES:
            stop = end
        after_cut = bool(found) and track is not tracks[0] and start - reached < _LONG
        found.append(Shot(range(start, stop), _path(track, range(start, stop)), after_cut))
    reached = found[-1].frames.stop if found else span.start
    if not found or span.stop - reached >= _LONG:
        found.append(Shot(range(reached, span.stop)))
    return found


def _path(track: _Track, frames: range) -> Array | None:
    """A pose for every frame; None if the camera only shakes."""
    known = np.array(list(track.poses.values()))
    centre = np.linalg.inv(np.median(known, axis=0))
    farthest = max(displacement(pose @ centre, track.shape) for pose in known)
    if farthest < _SHAKE * np.hypot(*track.shape):
        return None
    entries = [np.interp(frames, list(track.poses), entry) for entry in known.reshape(-1, 9).T]
    return np.stack(entries, axis=1).reshape(-1, 3, 3)
