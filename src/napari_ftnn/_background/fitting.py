"""Fitting a piece of a clip: a model for each period of light, in each view of each shot."""

import bisect
import dataclasses
import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from napari_ftnn._background.clip import Clip
from napari_ftnn._background.model import camera, fitting, mosaic, options, periods
from napari_ftnn._background.model.camera import Shot
from napari_ftnn._background.model.feature_tracking import Landmarks, grey_of, onto_view, texture
from napari_ftnn._background.model.mosaic import View
from napari_ftnn._background.model.options import BackgroundOptions
from napari_ftnn._background.model.sample import Sample, SampleFrame
from napari_ftnn._background.reduction import PackedPictures, Reduction
from napari_ftnn._background.segment import Segment
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats

FEWEST_SAMPLES, MOST_SAMPLES = 40, 56
MOST_BORROWED = 16  # frames from other times, which show what lies behind whoever stays
_CLEAREST = 8
_TRACKED = 150  # frames; of a longer piece, only some are tracked
_LONGEST_STRIDE = 3

Pictures = Mapping[int, Floats]  # by frame


@dataclasses.dataclass
class Fitter:
    clip: Clip
    reduction: Reduction
    settings: BackgroundOptions
    overview: Pictures  # from all through the clip
    empty: Floats | None  # the user's picture of the scene
    used_empty: bool = False
    cuts: set[int] = dataclasses.field(default_factory=set)
    _following: dict[int, Floats] = dataclasses.field(default_factory=dict)  # of sampled frames

    def preview(self, workers: Workers) -> Segment | None:
        """A rough model at once, from the frames that are in hand, if they show one view."""
        if not camera.stands_still(workers.map(texture, list(self.overview.values()))):
            return None
        frames = range(self.clip.count)
        view = View(Shot(frames), frames, self.reduction.small_shape)
        hasty = dataclasses.replace(options.TUNING, rounds=1, flow=False)
        return self._segment(view, frames, self.overview, {}, hasty, workers)

    def segments(self, piece: range, workers: Workers) -> Iterator[Segment]:
        sample = self._sample(piece, workers)
        for shot in self._shots(piece, sample, workers):
            yield from self._segments_of(shot, piece, sample, workers)
        self._following.clear()

    def _segments_of(
        self, shot: Shot, piece: range, sample: Pictures, workers: Workers
    ) -> Iterator[Segment]:
        if shot.after_cut:
            self.cuts.add(shot.frames.start)
        for view in mosaic.views(shot, self.reduction.small_shape):
            pictures = sample if view.frames == piece else self._sample(view.frames, workers)
            for period in self._periods(view, pictures, workers):
                own = pictures if period == view.frames else self._sample(period, workers)
                borrowed = self._borrowed(view, period, own, sample)
                yield self._segment(view, period, own, borrowed, options.TUNING, workers)

    def _picture(self, index: int) -> Floats:
        return self.reduction.small(self.clip.for_analysis(index))

    def _sample(self, span: range, workers: Workers) -> Pictures:
        count = min(max(len(span) // 10, FEWEST_SAMPLES), MOST_SAMPLES)
        hurry = {} if self.reduction.factor > 1 else {"hurry": None}
        indices = self.clip.spread(span, count, **hurry)
        found = workers.map_contiguous(self._picture_and_next, indices)
        self._following |= {i: grey for i, (_, grey) in zip(indices, found, strict=True)}
        packed = {i: picture for i, (picture, _) in zip(indices, found, strict=True)}
        return PackedPictures(self.reduction, packed)

    def _picture_and_next(self, index: int) -> tuple[Array, Floats]:
        """Both at once, while a video's decoder is there. The next serves in grey, for its flow."""
        packed = self.reduction.packed(self.clip.for_analysis(index))
        return packed, grey_of(self._picture(min(index + 1, self.clip.count - 1)))

    def _shots(self, piece: range, sample: Pictures, workers: Workers) -> list[Shot]:
        found = workers.map(lambda index: texture(sample[index]), list(sample))
        textures = dict(zip(sample, found, strict=True))
        if not options.TUNING.camera or camera.stands_still(list(textures.values())):
            return [Shot(piece)]
        stride = min(1 + len(piece) // _TRACKED, _LONGEST_STRIDE)

        def read(index: int) -> Array:
            workers.check()
            return texture(self._picture(index))

        tracked = workers.prefetch((i, read(i)) for i in sorted({*piece[::stride], piece[-1]}))
        return camera.shots(piece, tracked, textures, read)

    def _periods(self, view: View, pictures: Pictures, workers: Workers) -> list[range]:
        if not options.TUNING.periods:
            return [view.frames]

        def signature(index: int) -> Floats:
            picture = pictures[index] if index in pictures else self._picture(index)
            return periods.signature(onto_view(picture, view.pose(index), view.shape, np.nan))

        indices = list(pictures)
        signatures = np.array(workers.map(signature, indices))

        def first_frame(k: int) -> int:
            """Between two samples, the first that is more like the later one."""

            def is_later(index: int) -> bool:
                own = signature(index)
                before, after = (periods.unlikeness(own, signatures[n]) for n in (k - 1, k))
                return after < before

            between = range(indices[k - 1] + 1, indices[k])
            return between.start + bisect.bisect(between, False, key=is_later)

        starts = workers.map(first_frame, periods.boundaries(signatures))
        ends = itertools.pairwise([view.frames.start, *starts, view.frames.stop])
        return list(itertools.starmap(range, ends))

    def _borrowed(self, view: View, period: range, own: Pictures, sample: Pictures) -> Pictures:
        """Frames from before and after a period that show its view."""
        shape = self.reduction.small_shape
        found = {i: sample[i] for i in sample if i not in period and view.shows(i, shape)}
        elsewhere = {i: p for i, p in self.overview.items() if i not in view.shot.frames}
        if elsewhere and view.placement is None:
            usual = camera.median_texture([texture(own[i]) for i in list(own)[::4]])
            here = camera.cells(usual)
            found |= {
                i: p
                for i, p in elsewhere.items()
                if camera.in_place(here, camera.cells(texture(p)))
            }
        indices = sorted(found)
        picks = np.linspace(0, len(indices) - 1, min(len(indices), MOST_BORROWED)).round()
        return {indices[k]: found[indices[k]] for k in picks.astype(int).tolist()}

    def _empty_for(self, view: View, own: Pictures) -> SampleFrame | None:
        """The user's picture and its pose, if it shows this view."""
        if self.empty is None:
            return None
        fine = texture(self.empty)
        landmarks, here = Landmarks.of(fine), camera.cells(fine)
        for index, picture in list(own.items())[::4]:
            pose, other = view.pose(index), texture(picture)
            if pose is None and (
                camera.in_place(here, camera.cells(other)) or _alike(self.empty, picture)
            ):
                return SampleFrame(-1, self.empty, None)
            if (match := landmarks.match(other, levels=3)) is not None:
                return SampleFrame(
                    -1, self.empty, None if pose is None else np.linalg.inv(match.motion) @ pose
                )
        return None

    def _segment(
        self,
        view: View,
        period: range,
        own: Pictures,
        borrowed: Pictures,
        tuning: options.Tuning,
        workers: Workers,
    ) -> Segment:
        sample = self._laid(view, period, own, borrowed, tuning, workers)
        model, clear = fitting.fit(sample, tuning, workers)
        clear, indices = clear[-len(own) :], list(own)
        chosen = [] if self.reduction.is_exact else _covering(clear)
        clearest = {indices[k]: np.asarray(255 * clear[k], np.uint8) for k in chosen}
        path = None if view.placement is None else np.array([view.pose(i) for i in period])
        return Segment(period, model, path, self.reduction, self.settings, clearest)

    def _laid(
        self,
        view: View,
        period: range,
        own: Pictures,
        borrowed: Pictures,
        tuning: options.Tuning,
        workers: Workers,
    ) -> Sample:
        """The frames on the view's plane. Their unpacked pictures are freed before the fit."""
        empty = self._empty_for(view, own)
        self.used_empty |= empty is not None
        frames = []
        for index, picture in own.items():
            has_flow = tuning.flow and index + 1 in period
            following = self._following.pop(index) if has_flow else None
            frames.append(SampleFrame(index, picture, view.pose(index), following))
        others = [
            SampleFrame(index, picture, view.pose(index)) for index, picture in borrowed.items()
        ]
        return Sample.of(empty, frames, others, view.shape, workers)


def _alike(first: Floats, second: Floats) -> bool:
    """For a scene with no corners, such as water."""
    return periods.unlikeness(periods.signature(first), periods.signature(second)) < 0.1


def _covering(clear: Array) -> list[int]:
    """A few frames, each the clearest where those before it were not."""
    coarse, chosen = clear[:, ::4, ::4].reshape(len(clear), -1), list[int]()
    for _ in range(min(_CLEAREST, len(clear))):
        gains = coarse @ (0.1 ** coarse[chosen].sum(axis=0))
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
    return sorted(chosen)
