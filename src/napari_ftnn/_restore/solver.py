"""Restoring one piece of the input: filling its damage, and then removing its noise."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from napari_ftnn._engine.inputs import Source
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.method import Step
from napari_ftnn._engine.pieces import Piece, PieceSolver, Solved, Summary
from napari_ftnn._engine.statistics import Scaling
from napari_ftnn._restore.damage.findings import IMPULSE_NOISE, damage_mask
from napari_ftnn._restore.damage.repair import Repair
from napari_ftnn._restore.noise.denoising import LocalNoise, denoise
from napari_ftnn._restore.noise.patch_filter import PatchFilter
from napari_ftnn._restore.source import RestoreSource
from napari_ftnn._utils.arrays import relative_region
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Array, Floats

_REPAIR_WORK = 0.5  # of the whole, if noise is removed too


class RestoreSolver(PieceSolver):
    """Its steps' estimates have the five axes, and are in working units."""

    def __init__(self, job: Job, scaling: Scaling, piece: Piece, source: Source) -> None:
        super().__init__(job, scaling, piece, source)
        assert isinstance(source, RestoreSource)
        self._axes, self._diagnosis = source.axes, source.diagnosis
        self._box = self._axes.box(piece.group)
        self._given_sigma = source.read_sigma(piece.group, self._diagnosis.units)
        self._gradients = None if source.gradients is None else source.gradients[self._box[1]]
        self._sigma: Floats | None = None

    def steps(self, workers: Workers) -> Iterator[Step]:
        diagnosis, axes = self._diagnosis, self._axes
        values, missing = map(axes.arrange, self.read(self.piece.group))
        current = diagnosis.units.convert(values, missing)
        listed = (finding for finding in diagnosis.findings if finding.kind != IMPULSE_NOISE)
        self._damage = missing | damage_mask(listed, self._box)
        self._changed, self._impulses, done = self._damage, 0, 0.0
        has_impulse_noise = any(finding.kind == IMPULSE_NOISE for finding in diagnosis.findings)

        if has_impulse_noise or self._damage.any():
            done = 1.0 if diagnosis.geometry is None else _REPAIR_WORK
            repair = Repair(self.job, axes, self._box, current, self._damage, workers)
            for step in repair.steps(diagnosis.findings, has_impulse_noise, self._gradients):
                yield dataclasses.replace(step, fraction=done * step.fraction, converged=False)
            current = step.estimate
            self._impulses = self.count_once(self._written(repair.damage & ~self._damage))
            self._damage = self._changed = repair.damage
            del repair

        if diagnosis.noise is not None and diagnosis.noise.noisy:
            strength = diagnosis.options.strength
            noise = LocalNoise.of(diagnosis.noise, self._box, strength, self._given_sigma)
            shape, noisy = current.shape, current.reshape(-1, *current.shape[2:])
            estimate, noiseless = noisy, noise.noiseless(noisy)
            if diagnosis.geometry is not None:
                self._changed = self._damage | ~noiseless.reshape(shape)
                geometry = diagnosis.geometry.within(shape[2:])
                patch_filter = PatchFilter(geometry, noise.correlations, workers)
                for estimate, fraction in denoise(noisy, noiseless, noise, patch_filter):
                    if fraction < 1:
                        yield Step(estimate.reshape(shape), 0.0, done + (1 - done) * fraction)
            self._sigma = noise.sigma_map(estimate, noiseless).reshape(shape)
            change = float(np.linalg.norm(noisy - estimate)) / math.sqrt(noisy.size)
            yield Step(estimate.reshape(shape), change, 1.0, converged=True)
        else:
            yield Step(current, 0.0, 1.0, converged=True)

    def arrays(self, step: Step) -> dict[str, Array]:
        units, dtype = self._diagnosis.units, self.job.dtype
        recovered = units.revert(self._written(step.estimate), dtype)
        # What nothing changed skips the round trip through working units, and comes back exactly.
        np.copyto(recovered, self.read(self.piece.region)[0], where=~self._written(self._changed))
        arrays = {"recovered": recovered, "damage": self._written(self._damage)}
        if self._sigma is not None:
            arrays["sigma"] = np.multiply(self._written(self._sigma), units.scale, dtype=dtype)
        return arrays

    def solved(self, step: Step) -> Solved:
        """Return the results. The summary's `filled` counts the voxels of impulse noise."""
        return Solved(self.arrays(step), Summary(step.converged, None, self._impulses))

    def _written(self, array: Array) -> Array:
        """Return the part of an array of the five axes that the piece writes, in input order."""
        inner = relative_region(self.piece.region, self.piece.group)
        return self._axes.restore_order(array)[inner]
