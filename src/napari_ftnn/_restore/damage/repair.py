"""Filling the damage of one piece, as `complete` would if it were given the mask."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from napari_ftnn._engine.job import Job
from napari_ftnn._engine.method import Problem, Step
from napari_ftnn._inpaint import ftnn_plus
from napari_ftnn._inpaint.group import Group, Surroundings, rescale_progress
from napari_ftnn._inpaint.smooth_fill import fill_smoothly
from napari_ftnn._restore import impulse
from napari_ftnn._restore.axes import Axes
from napari_ftnn._restore.damage.findings import DIMMED, HOT, STRIPES, Finding, damage_mask
from napari_ftnn._restore.damage.sensor import subtract_offsets
from napari_ftnn._restore.damage.slices import FEWEST_VOLUMES
from napari_ftnn._restore.damage.stripes import with_own_detail
from napari_ftnn._utils.arrays import full_region
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats, Mask, Region

_EXAMPLES = 4  # sound slices that show how well one can be predicted


class Repair:
    """Takes a `box` of the five axes, with its `values` and the mask of its `damage`."""

    def __init__(
        self, job: Job, axes: Axes, box: Region, values: Floats, damage: Mask, workers: Workers
    ) -> None:
        self._job, self._axes, self._box, self._workers = job, axes, box, workers
        self._values, self.damage = values, damage  # impulse noise is added to the damage
        if damage.all() or damage.all(axis=(1, 2, 3, 4)).any():
            raise ValueError(
                "Nothing is left of one whole channel or tile, so it cannot be filled. Use a "
                "smaller mask, or a larger max_memory."
            )
        self._low = values.min(where=~damage, initial=np.inf)
        self._span = values.max(where=~damage, initial=-np.inf) - self._low or np.float32(1)

    def steps(
        self, findings: Sequence[Finding], has_impulse_noise: bool, gradients: Array | None
    ) -> Iterator[Step]:
        """Yield the fill so far, with the five axes. The last is the result."""
        stacks = self._as_stacks(np.where(self.damage, 0, (self._values - self._low) / self._span))
        gaps = self._as_stacks(self.damage)
        steps = self._filled(stacks, gaps, gradients)
        if has_impulse_noise:
            steps = self._without_impulses(stacks, gaps, gradients)
        estimate = np.empty_like(self._values)
        for step in steps:
            np.clip(self._from_stacks(step.estimate), 0, 1, out=estimate)
            estimate *= self._span
            estimate += self._low
            np.copyto(estimate, self._values, where=~self.damage)
            yield Step(estimate, step.change, step.fraction)
        for finding in findings:
            if finding.kind in (DIMMED, STRIPES):
                self._add_own_detail(estimate, finding)
        hot = damage_mask((finding for finding in findings if finding.kind == HOT), self._box)
        for channel, volume in np.ndindex(estimate.shape[:2]):
            own = channel, volume
            subtract_offsets(estimate[own], self._values[own], hot[own][0])
        yield Step(estimate, 0.0, 1.0)

    def _filled(self, stacks: Floats, gaps: Mask, gradients: Array | None) -> Iterator[Step]:
        """Yield the steps of the smooth fill."""
        layout, options = self._job.layout, ftnn_plus.METHOD.options()
        group = Group(
            stacks,
            gaps,
            self._workers,
            self._job.stack_spacing,
            layout.colour_image,
            wanted=range(len(stacks)),
            in_series=layout.member_axis not in (None, layout.channel_axis),
            guides=[],
            surroundings=lambda: Surroundings(stacks, gaps, full_region(stacks.shape[1:])),
            borrows=True,
            gradients=gradients,
        )
        solve = ftnn_plus.METHOD.solve
        assert solve is not None
        return fill_smoothly(group, lambda problem: solve(problem, options))

    def _without_impulses(
        self, stacks: Floats, gaps: Mask, gradients: Array | None
    ) -> Iterator[Step]:
        """Yield the steps of `remove_impulse_noise`, and then of filling any other damage."""
        layout, cleaned = self._job.layout, stacks.copy()
        parts = len(stacks) + bool(gaps.any())
        for member in np.flatnonzero(~gaps.all(axis=(1, 2, 3))):
            problem = Problem(
                stacks[member], gaps[member], self._workers, None, layout.colour_image
            )
            steps = impulse.solve(problem, impulse.ImpulseOptions())
            for step in rescale_progress(steps, member / parts, (member + 1) / parts):
                cleaned[member] = step.estimate
                self.damage = self._from_stacks(gaps | (cleaned != stacks))
                yield dataclasses.replace(step, estimate=cleaned)
        if gaps.any():
            steps = self._filled(cleaned * ~gaps, gaps, gradients)
            yield from rescale_progress(steps, 1 - 1 / parts, 1)

    def _add_own_detail(self, estimate: Floats, finding: Finding) -> None:
        """Improve the fill of a dimmed or striped slice with what is sound in the slice itself."""
        places = finding.channel, finding.volume or 0, finding.slice_index or 0
        place = [at - part.start for at, part in zip(places, self._box, strict=False)]
        if not all(0 <= at < size for at, size in zip(place, estimate.shape, strict=False)):
            return
        channel, volume, index = place
        along, position = (channel, volume), index
        if estimate.shape[1] >= FEWEST_VOLUMES:
            along, position = (channel, slice(None), index), volume  # type: ignore[assignment]
        sequence, sound = estimate[along], ~self.damage[along].all(axis=(1, 2))
        middles = 1 + np.flatnonzero(sound[:-2] & sound[1:-1] & sound[2:])
        nearest = middles[np.argsort(np.abs(middles - position))[:_EXAMPLES]]
        own = self._values[channel, volume, index]
        if len(nearest) and not np.isnan(own).any():
            errors = [sequence[k] - (sequence[k - 1] + sequence[k + 1]) / 2 for k in nearest]
            improved = with_own_detail(sequence[position], own, errors)
            sequence[position] = np.maximum(improved, self._low)

    def _as_stacks(self, array: Array) -> Array:
        """Return an array of the five axes as the stacks that the fills take."""
        return np.ascontiguousarray(self._job.layout.to_stack(self._axes.restore_order(array)))

    def _from_stacks(self, stacks: Array) -> Array:
        return self._axes.arrange(self._job.layout.from_stack(stacks))
