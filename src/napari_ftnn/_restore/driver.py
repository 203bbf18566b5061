"""How `restore` uses the tile driver: it diagnoses the whole input, and then repairs each tile."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from napari_ftnn._engine.driver import TileDriver
from napari_ftnn._engine.inputs import Source
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.pieces import Summary
from napari_ftnn._engine.statistics import InputStatistics
from napari_ftnn._engine.tiling import Tiling
from napari_ftnn._inpaint import ftnn_plus
from napari_ftnn._io.diffusion import checked_gradients
from napari_ftnn._restore import impulse
from napari_ftnn._restore.damage.findings import IMPULSE_NOISE
from napari_ftnn._restore.diagnosis import diagnose
from napari_ftnn._restore.options import RestoreOptions
from napari_ftnn._restore.solver import RestoreSolver
from napari_ftnn._restore.source import RestoreSource
from napari_ftnn._restore.summary import noise_kind, noise_percent, summarise, table_rows
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Shape, Sliceable

_COPIES_PER_MEMBER = 10  # measured peak memory of the filter, in float32 copies of one stack


@dataclasses.dataclass(frozen=True)
class RestoreJob(Job):
    """A job whose input has been examined, so that its tiles leave room for what it needs."""

    has_gaps: bool = False
    has_impulse_noise: bool = False


class RestoreTiling(Tiling):
    """Plans pieces that hold all channels, or many volumes of a series."""

    most_together = 28  # with their neighbours, a patch of 2 x 2 voxels then has 128 values
    neighbours = 2

    def copies(self, job: Job, shape: Shape) -> float:
        copies = float(_COPIES_PER_MEMBER * self.members(job))
        if isinstance(job, RestoreJob) and job.has_impulse_noise:
            return copies + impulse.METHOD.cost(shape, None).copies
        if isinstance(job, RestoreJob) and job.has_gaps:
            return copies + ftnn_plus.METHOD.cost(shape, ftnn_plus.METHOD.options()).copies
        return copies

    def solves_together(self, job: Job, found: InputStatistics) -> bool:
        return True


class RestoreDriver(TileDriver):
    """The tile driver, with a diagnosis before the tiles and a summary after them."""

    tiling = RestoreTiling()
    solver = RestoreSolver

    def open(self, job: Job, data: Sliceable, arguments: Mapping[str, Any]) -> tuple[Job, Source]:
        sigma_map, options = arguments.get("sigma_map"), job.options
        assert isinstance(options, RestoreOptions)
        if sigma_map is not None and options.sigma is not None:
            raise ValueError("Give the noise level either as a number or as a map, not both.")
        if options.noise == "none" and (sigma_map is not None or options.sigma is not None):
            raise ValueError('A noise level has no use with noise="none". Leave one of them out.')
        source = RestoreSource(data, arguments.get("missing"), job.layout, sigma_map, None)
        source.gradients = checked_gradients(arguments.get("gradients"), source.axes.shape[1])
        return job, source

    def examine(
        self, job: Job, source: Source, found: InputStatistics, chunk_voxels: int, workers: Workers
    ) -> Job:
        assert isinstance(source, RestoreSource)
        assert isinstance(job.options, RestoreOptions)
        source.diagnosis = diagnose(source, job.options, found, chunk_voxels, workers)
        findings = source.diagnosis.findings
        return RestoreJob(
            **vars(job),
            has_gaps=bool(findings) or bool(found.damage.any()),
            has_impulse_noise=any(finding.kind == IMPULSE_NOISE for finding in findings),
        )

    def result_fields(
        self, source: Source, found: InputStatistics, summaries: list[Summary], stopped: bool
    ) -> dict[str, Any]:
        assert isinstance(source, RestoreSource)
        diagnosis, shape = source.diagnosis, source.axes.shape
        rows = table_rows(diagnosis, shape, sum(summary.filled for summary in summaries))
        summary, doubts = summarise(diagnosis, rows, bool(found.damage.any()), math.prod(shape))
        if stopped:
            summary, doubts = "The run was stopped, so the repair is unfinished.", []
        for doubt in doubts:
            warn(doubt)
        noisy = diagnosis.noise.noisy if diagnosis.noise else []
        return {
            "summary": summary,
            "_rows": tuple(rows),
            "_findings": tuple(f for f in diagnosis.findings if f.kind != IMPULSE_NOISE),
            "_noise": (noise_kind(noisy), noise_percent(noisy)),
        }
