"""Fitting a piece of a clip: a model for each lighting segment, in each view of each shot."""

import bisect
import dataclasses
import itertools
from collections.abc import Iterator

import cv2
import numpy as np

from napari_ftnn._background.camera import likeness, mosaic, path
from napari_ftnn._background.camera.features import Features, displacement, texture, to_plane
from napari_ftnn._background.camera.mosaic import View
from napari_ftnn._background.camera.path import Shot
from napari_ftnn._background.clip import Clip
from napari_ftnn._background.images import luminance, nan_median, subsampled, without_nans
from napari_ftnn._background.model import (
    bleaching,
    lighting_segments,
    microscopy,
    noise,
    surveillance_fit,
)
from napari_ftnn._background.model.base import Model
from napari_ftnn._background.model.sample import Sample, SampleFrame
from napari_ftnn._background.options import BackgroundOptions
from napari_ftnn._background.reduction import Reduction
from napari_ftnn._background.segment import Segment
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask

MIN_SAMPLES, MAX_SAMPLES = 40, 56
MAX_BORROWED = 16  # frames from other times, which show what lies behind whoever stays
_MODELS = {"surveillance": surveillance_fit.fit, "microscopy": microscopy.fit}
_CLEAREST = 8  # frames
_TRACKED = 150  # frames; of a longer piece, only every second or third is tracked
_BLANK = 0.25  # of the detail of a clip's clearer frames
_NOISY = 0.02  # of the range: such noise would hide faint objects in single pixels
_LEVEL_PROBES = 400  # pixels
_SPECK_SIDE = 5  # pixels
_SAME_COLOURS = 0.1  # the difference of two signatures


@dataclasses.dataclass(frozen=True)
class Still:
    """A sampled frame at the small size, in the data's units."""

    frame: Array
    following: Array | None  # the next frame
    texture: Array
    cells: Floats
    detail: float  # the mean size of its coarse texture
    colours: Floats  # its signature

    @classmethod
    def of(cls, frame: Array, following: Array | None, reduction: Reduction) -> "Still":
        """Shrink and measure a frame."""
        frame = reduction.shrink(frame)
        image = reduction.scale(frame)
        fine, coarse = texture(image), cv2.pyrDown(without_nans(luminance(image).clip(-1, 2)))
        detail = float(np.abs(coarse - cv2.blur(coarse, (5, 5))).mean())
        following = None if following is None else reduction.shrink(following)
        return cls(
            frame, following, fine, likeness.cells(fine), detail, lighting_segments.signature(image)
        )

    def resembles(self, other: "Still") -> bool:
        """Return whether two frames have the same texture or, for want of any, the same colours."""
        difference = lighting_segments.difference(self.colours, other.colours)
        return difference < _SAME_COLOURS or likeness.same_view(self.cells, other.cells)


Stills = dict[int, Still]  # by frame


@dataclasses.dataclass
class Fitter:
    """Fits the segments of one clip, and notes what its camera does."""

    clip: Clip
    reduction: Reduction
    options: BackgroundOptions  # with the preset chosen
    overview: Stills  # from all through the clip
    empty: Still | None  # the user's picture of the scene
    used_empty: bool = False
    camera_moves: bool = False
    shows_anything: bool = False
    may_be_belt: bool = False
    cuts: set[int] = dataclasses.field(default_factory=set)  # frames
    caption_rows: set[int] = dataclasses.field(default_factory=set)  # at the small size
    knocks: set[int] = dataclasses.field(default_factory=set)  # frames
    flashes: set[tuple[int, int]] = dataclasses.field(default_factory=set)  # first and last frames

    def preview(self, workers: Workers) -> Segment | None:
        """Return a rough model of the whole clip from the overview, if that shows one view."""
        if not likeness.is_fixed([still.texture for still in self.overview.values()]):
            return None
        frames = range(self.clip.count)
        view = View(Shot(frames), frames, self.reduction.small_shape)
        return self._fit(view, frames, self.overview, {}, None, workers)

    def segments(self, piece: range, workers: Workers) -> Iterator[Segment]:
        """Fit the segments of `piece`. Frames that are in none cannot be judged."""
        sample = self._sample(piece, workers)
        for shot in self._shots(piece, sample, workers):
            caption = self._note_camera(shot, sample)
            for view in mosaic.split_into_views(shot, self.reduction.small_shape):
                stills = sample if view.frames == piece else self._sample(view.frames, workers)
                stills = _showing_the_view(view, stills)
                for span in self._lighting_segments(view, stills, workers):
                    own = stills
                    if span != view.frames:
                        own = _showing_the_view(view, self._sample(span, workers))
                    if own:
                        borrowed = self._borrowed(view, span, own, sample)
                        yield self._fit(view, span, own, borrowed, caption, workers)

    def _image(self, index: int) -> Floats:
        return self.reduction.to_image(self.clip.for_analysis(index))

    def _sample(self, span: range, workers: Workers) -> Stills:
        """Read evenly spread frames, without those that are damaged or blank."""

        def read(index: int) -> Still:
            frame = self.clip.for_analysis(index)
            following = self.clip.for_analysis(index + 1) if index + 1 in span else None
            return Still.of(frame, following, self.reduction)

        def is_blank(still: Still) -> bool:
            """Tell a covered lens from dusk, and from a plain floor that its animal has left."""
            if still.detail >= _BLANK * usual:
                return False
            return not any(still.resembles(other) for other in clear)

        indices = self.clip.spread(span, min(max(len(span) // 10, MIN_SAMPLES), MAX_SAMPLES))
        stills = dict(zip(indices, workers.map_contiguous(read, indices), strict=True))
        everything = [*stills.values(), *self.overview.values()]
        usual = np.percentile([still.detail for still in everything], 90)
        clear = [still for still in everything if still.detail >= _BLANK * usual]
        return {i: s for i, s in stills.items() if not (self.clip.is_damaged(i) or is_blank(s))}

    def _shots(self, piece: range, sample: Stills, workers: Workers) -> list[Shot]:
        textures, camera = {i: still.texture for i, still in sample.items()}, self.options.camera
        if not sample:
            return []
        if camera != "moving" and likeness.is_fixed(list(textures.values())):
            return [Shot(piece)]

        def read(index: int) -> Array:
            workers.check()
            return texture(self._image(index))

        indices = sorted({*piece[:: min(1 + len(piece) // _TRACKED, 3)], piece[-1]})
        tracked = workers.prefetch((index, read(index)) for index in indices)
        return path.find_shots(piece, tracked, textures, read, camera)

    def _note_camera(self, shot: Shot, sample: Stills) -> Mask | None:
        """Note a shot's cut, motion and knocks, and return any caption that it has."""
        if shot.after_cut:
            self.cuts.add(shot.frames.start)
        if shot.poses is None:
            return None
        self.camera_moves, shape = True, self.reduction.small_shape
        self.knocks.update(mosaic.knocks(shot.frames, list(shot.poses), shape))
        own = [index for index in sample if index in shot.frames]
        poses = shot.poses[[index - shot.frames.start for index in own]]
        to_middle = np.linalg.inv(np.median(shot.poses, axis=0))
        distances = [displacement(pose @ to_middle, shape) for pose in poses]
        if not own or np.median(distances) < 2 * likeness.SHAKE * np.hypot(*shape):
            return None
        caption = mosaic.find_caption([sample[index].texture for index in own])
        if caption is not None:
            self.caption_rows.update(np.flatnonzero(caption.any(axis=1)).tolist())
        return caption

    def _lighting_segments(self, view: View, stills: Stills, workers: Workers) -> list[range]:
        def signature(index: int) -> Floats:
            known = index in stills
            image = self.reduction.scale(stills[index].frame) if known else self._image(index)
            return lighting_segments.signature(
                to_plane(image, view.pose(index), view.shape, np.nan)
            )

        def first_frame(k: int) -> int:
            """Find the first frame between two samples that is more like the later one."""

            def is_later(index: int) -> bool:
                own = signature(index)
                before, after = (
                    lighting_segments.difference(own, s) for s in signatures[k - 1 : k + 1]
                )
                return after < before

            between = range(indices[k - 1] + 1, indices[k])
            return between.start + bisect.bisect(between, False, key=is_later)

        if self.options.preset == "microscopy":  # there, a sudden change of light is the signal
            return [view.frames]
        indices = list(stills)
        signatures = np.array(workers.map(signature, indices))
        starts = workers.map(first_frame, lighting_segments.find_changes(signatures))
        ends = itertools.pairwise([view.frames.start, *starts, view.frames.stop])
        return list(itertools.starmap(range, ends))

    def _borrowed(self, view: View, span: range, own: Stills, sample: Stills) -> Stills:
        """Choose frames from before and after `span` that show its view."""
        shape = self.reduction.small_shape
        found = {i: still for i, still in sample.items() if i not in span and view.shows(i, shape)}
        elsewhere = {i: still for i, still in self.overview.items() if i not in view.shot.frames}
        if elsewhere and view.placement is None:
            usual = _usual_cells(own)
            found |= {i: s for i, s in elsewhere.items() if likeness.same_view(usual, s.cells)}
        indices = sorted(found)
        picks = np.linspace(0, len(indices) - 1, min(len(indices), MAX_BORROWED)).round()
        return {indices[k]: found[indices[k]] for k in picks.astype(int).tolist()}

    def _placed_empty(self, view: View, own: Stills) -> list[tuple[int, Still, Array | None]]:
        """Return the user's empty scene with its number and pose, or nothing for another view."""
        if (empty := self.empty) is None:
            return []
        features = Features.of(empty.texture)
        for index, still in list(own.items())[::4]:
            pose = view.pose(index)
            if pose is None and empty.resembles(still):
                return [(-1, empty, None)]
            if match := features.match(still.texture, levels=3):
                return [(-1, empty, None if pose is None else np.linalg.inv(match.motion) @ pose)]
        return []

    def _fit(
        self,
        view: View,
        span: range,
        own: Stills,
        borrowed: Stills,
        caption: Mask | None,
        workers: Workers,
    ) -> Segment:
        reduction = self.reduction.scaled_to(still.frame for still in own.values())
        if self.options.preset == "surveillance" and _sensor_noise(own, reduction) > _NOISY:
            reduction = dataclasses.replace(reduction, blurs=True)
        placed = self._placed_empty(view, own)
        self.used_empty |= bool(placed)
        placed += [(i, still, view.pose(i)) for i, still in (own | borrowed).items()]
        textures, poses = [still.texture for _, still, _ in placed], [pose for *_, pose in placed]
        motions = mosaic.register(textures, poses, view.shape, workers)
        own_count = len(placed) - len(borrowed)
        if view.placement is None:
            own_motions = motions[own_count - len(own) : own_count]
            self.knocks.update(mosaic.knocks(list(own), own_motions, view.shape))

        def frame(k: int) -> SampleFrame:
            index, still, _ = placed[k]
            image, following = reduction.to_image(still.frame), None
            if caption is not None:
                image[:, caption] = np.nan
            if index in own and still.following is not None:
                following = reduction.to_image(still.following)
            return SampleFrame(image, motions[k], following)

        numbers, zero = [index for index, *_ in placed], -reduction.black / reduction.span
        sample = Sample.of(frame, numbers, own_count, view.shape, zero, workers)
        model, clear = _MODELS[self.options.preset](sample, workers)
        if self.options.preset == "microscopy":
            own_images = (frame(k) for k in range(own_count - len(own), own_count))
            self.flashes.update(_flashes_taken_for_light(model, list(own), own_images))
        if view.shot.poses is not None and model.sizes.objects < _SPECK_SIDE:
            self.may_be_belt |= mosaic.is_steady_slide(view.shot.poses)
        if model.sizes.objects >= _SPECK_SIDE or _shows_a_scene(own, reduction):
            self.shows_anything = True
        return Segment(
            frames=span,
            model=model,
            reduction=reduction,
            options=self.options,
            is_registered=motions[0] is not None,
            poses=None if view.placement is None else np.array([view.pose(i) for i in span]),
            caption=caption,
            clearest=[list(own)[k] for k in _covering(clear[-len(own) :])],
        )


def _flashes_taken_for_light(
    model: Model, numbers: list[int], frames: Iterator[SampleFrame]
) -> list[tuple[int, int]]:
    """Return the first and last frame of each sudden rise in the exposure that a model fits."""
    images = (to_plane(image, motion, model.known.shape, np.nan) for image, motion, _ in frames)
    backgrounds = (model.compare(image).background_as_seen() for image in images)
    levels = [float(nan_median(subsampled(own, _LEVEL_PROBES).ravel())) for own in backgrounds]
    return [(numbers[first], numbers[last]) for first, last in bleaching.find_flashes(levels)]


def _sensor_noise(stills: Stills, reduction: Reduction) -> float:
    """Return the typical deviation of what differs both between frames and between pixels."""
    pairs = [still for still in stills.values() if still.following is not None]
    changes = [
        reduction.scale(still.frame)[0] - reduction.scale(still.following)[0]
        for still in pairs[:: 1 + len(pairs) // 5]
        if still.following is not None
    ]
    return float(np.sqrt(np.median([noise.sensor_variance(c) / 2 for c in changes] or [0])))


def _shows_a_scene(stills: Stills, reduction: Reduction) -> bool:
    """Return whether the frames have more coarse contrast in common than they have noise."""
    few = list(stills.values())[:: 1 + len(stills) // 8]
    mean = np.mean([luminance(reduction.scale(still.frame)) for still in few], axis=0)
    contrast = cv2.blur(without_nans(mean, float(np.nan_to_num(mean).mean())), (5, 5)).std()
    return bool(contrast >= _sensor_noise(stills, reduction) / 2)


def _usual_cells(stills: Stills) -> Floats:
    return likeness.cells(likeness.median_texture([still.texture for still in stills.values()]))


def _showing_the_view(view: View, stills: Stills) -> Stills:
    """Drop the few frames in which something hides a fixed camera's view."""
    if view.placement is not None or not stills:
        return stills
    usual = _usual_cells(stills)
    showing = {i: still for i, still in stills.items() if likeness.same_view(usual, still.cells)}
    return showing if len(showing) > len(stills) / 2 else stills


def _covering(clear: Floats) -> list[int]:
    """Choose a few frames, each the clearest where those before it were not."""
    coarse, chosen = clear[:, ::4, ::4].reshape(len(clear), -1), list[int]()
    for _ in range(min(_CLEAREST, len(clear))):
        gains = coarse @ (0.1 ** coarse[chosen].sum(axis=0))
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
    return sorted(chosen)
