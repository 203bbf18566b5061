"""The frames that a model is fitted to, laid on its plane."""

from dataclasses import dataclass

import cv2
import numpy as np

from napari_ftnn._background.model import flow, mosaic
from napari_ftnn._background.model.feature_tracking import grey_of, onto_view, resizing
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask, Shape


@dataclass(frozen=True)
class SampleFrame:
    number: int
    picture: Floats
    pose: Array | None
    following: Floats | None = None  # the next frame, in grey


@dataclass
class Sample:
    pictures: Floats  # (frames, 3, rows, columns), NaN where a frame shows nothing
    numbers: Array  # of the frames in their clip
    moving: Mask  # (frames, rows, columns): what is on the move, and so is not the scene
    traffic: Mask  # (rows, columns): where objects pass, rather than scenery stirs
    own: int  # so many of the first pictures are the period's; the rest are borrowed
    area: float  # of the plane, in frames
    camera_moves: bool
    first_is_empty: bool

    @classmethod
    def of(
        cls,
        empty: SampleFrame | None,
        own: list[SampleFrame],
        borrowed: list[SampleFrame],
        shape: Shape,
        workers: Workers,
    ) -> "Sample":
        frames = [*([empty] if empty else []), *own, *borrowed]
        motions = mosaic.motions(
            [f.picture for f in frames], [f.pose for f in frames], shape, workers
        )
        camera_moves = motions[0] is not None
        pictures = np.empty((len(frames), 3, *shape), np.float32)

        step = flow.step_for(own[0].picture.shape)
        small = max(shape[0] // step, 1), max(shape[1] // step, 1)

        def lay(k: int) -> Floats:
            frame, motion = frames[k], motions[k]
            pictures[k] = onto_view(frame.picture, motion, shape, np.nan)
            if frame.following is None:
                return np.full((flow.PLANES, *small), np.nan, np.float32)
            planes = flow.measure(
                grey_of(frame.picture), frame.following, camera_moves=camera_moves
            )
            if motion is None and planes.shape[1:] == small:
                return planes
            between = resizing(frame.picture.shape[1:], planes.shape[1:])
            between = between if motion is None else between @ motion
            return onto_view(planes, between @ resizing(small, shape), small, np.nan)

        def enlarged(flags: Mask) -> Mask:
            large = cv2.resize(flags.view(np.uint8), shape[::-1], interpolation=cv2.INTER_NEAREST)
            return np.asarray(large.view(bool))

        measures = np.array(workers.map(lay, range(len(frames))))
        moving = np.array([enlarged(flags) for flags in flow.on_the_move(measures)])
        traffic = enlarged(flow.traffic(measures))
        return cls(
            pictures,
            np.array([frame.number for frame in frames]),
            moving,
            traffic,
            len(frames) - len(borrowed),
            traffic.size / own[0].picture[0].size,
            camera_moves,
            empty is not None,
        )
