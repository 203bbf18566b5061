"""Fitting a piece of a recording: find its shots, sample each, and learn its scene."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from napari_ftnn._types import Array, Floats
from napari_ftnn._workers import Workers
from napari_ftnn.engine.clips.cache import Fitted
from napari_ftnn.engine.clips.clip import Footage, Lens
from napari_ftnn.solvers.background import model, options
from napari_ftnn.solvers.background.camera import View, still_stretches

FEWEST_SAMPLES, MOST_SAMPLES = 40, 56
_WITNESSES = 8


class Fitter:
    """`context` holds small pictures from all through the recording, by frame."""

    def __init__(
        self, footage: Footage, lens: Lens, context: dict[int, Floats], empty: Floats | None
    ) -> None:
        self._footage, self._lens, self._context, self._empty = footage, lens, context, empty
        self.used_empty = False

    def glance(self, workers: Workers) -> Fitted:
        """A rough scene at once, from the frames that are already in hand."""
        hasty = dataclasses.replace(options.TUNING, rounds=1)
        return self._fitted(self._context, hasty, workers)

    def shots(self, span: range, workers: Workers) -> Iterator[tuple[range, Fitted]]:
        pictures = self._sample(span, workers)
        views = workers.map(View, list(pictures.values()))
        stretches = still_stretches(
            span, list(pictures), views, lambda index: View(self._picture(index)), workers
        )
        for stretch in stretches:
            own = pictures if stretch == span else self._sample(stretch, workers)
            if len(span) < self._footage.count:
                # What stands still all through this piece is known only from the others.
                view = View(list(own.values())[len(own) // 2])
                others = ((i, p) for i, p in self._context.items() if i not in span)
                own = own | {
                    index: picture for index, picture in others if view.shows(View(picture))
                }
            yield stretch, self._fitted(own, options.TUNING, workers)

    def continues(self, index: int) -> bool:
        """Whether a frame shows what the one before it does."""
        return View(self._picture(index - 1)).shows(View(self._picture(index)))

    def _picture(self, index: int) -> Floats:
        return self._lens.small(self._footage.frame(index))

    def _sample(self, span: range, workers: Workers) -> dict[int, Floats]:
        count = min(max(len(span) // 10, FEWEST_SAMPLES), MOST_SAMPLES)
        hurry = {} if self._lens.reduction > 1 else {"hurry": None}
        indices = self._footage.spread(span, count, **hurry)
        return dict(zip(indices, workers.map_runs(self._picture, indices), strict=True))

    def _fitted(
        self, pictures: dict[int, Floats], tuning: options.Tuning, workers: Workers
    ) -> Fitted:
        indices = sorted(pictures)
        frames = [pictures[index] for index in indices]
        empty = self._empty
        if empty is not None and not any(map(View(empty).shows, map(View, frames[::4]))):
            empty = None
        self.used_empty |= empty is not None
        sample = _without_gaps(np.array([empty] * (empty is not None) + frames))
        found, clear = model.fit(sample, tuning, workers, first_is_empty=empty is not None)
        clear = clear[len(sample) - len(frames) :]
        chosen = [] if self._lens.is_exact else _covering(clear)
        shares = np.asarray(255 * clear[chosen], np.uint8)
        return Fitted(found, np.take(indices, np.array(chosen, int)), shares)


def _without_gaps(sample: Floats) -> Floats:
    if np.isnan(sample.min()):
        gaps = np.isnan(sample)
        sample[gaps] = 0
        typical = sample.sum(axis=0) / np.maximum(np.count_nonzero(~gaps, axis=0), 1)
        np.copyto(sample, typical.astype(np.float32), where=gaps)
    return sample


def _covering(clear: Array) -> list[int]:
    """A few frames, each the clearest where those before it were not."""
    coarse, chosen = clear[:, ::4, ::4].reshape(len(clear), -1), list[int]()
    for _ in range(min(_WITNESSES, len(clear))):
        gains = coarse @ (0.1 ** coarse[chosen].sum(axis=0))
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
    return sorted(chosen)
