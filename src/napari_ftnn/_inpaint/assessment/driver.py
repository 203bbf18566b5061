"""The driver of `complete`: it examines the mask, fills it, and checks the fill."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from napari_ftnn._engine.budget import memory_budget
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.resources import Resources
from napari_ftnn._engine.task import Task
from napari_ftnn._inpaint.assessment.checks import Checks, check_fill
from napari_ftnn._inpaint.assessment.choice import MOST_COVERED, Choice, Examination
from napari_ftnn._inpaint.driver import FillDriver
from napari_ftnn._inpaint.result import CompletionResult
from napari_ftnn._utils.arrays import as_sliceable
from napari_ftnn._utils.errors import warn

_COVERS_THE_SUBJECT = (
    "The mask covers {:.0%} of the subject, so little was left to fill from, and the result is of "
    "no use. Check that the mask is not inverted, and not a mask of the whole brain."
)
_TOO_LARGE = (
    "The mask is too widespread to examine in the memory budget, so the fill was neither chosen "
    "for it nor checked. Raise the budget, or look at the result."
)


class CheckedFillDriver(FillDriver):
    """The fill driver, with the automatic choice of the fill before it and the checks after it."""

    def run(self, task: Task[Any], data: Any, arguments: Mapping[str, Any]) -> CompletionResult:
        settings, data = dict(arguments), as_sliceable(data)
        resources = Resources.pop_from(settings)
        job, budget = Job.of(task, data, settings), memory_budget(resources.max_memory)
        # Refuse a job that cannot fit before reading anything.
        in_memory = resources.out is None
        self.tiling.largest_tile(job, job.layout.stack_shape, budget, in_memory=in_memory)
        spare = budget - job.result_bytes * in_memory

        def examine() -> Examination:
            return Examination(job, data, settings.get("missing"), spare)

        if job.shared.fill != "auto":
            result = super().run(task, data, arguments)
            return result if result.stopped else _checked(result, examine(), job.shared.fill)
        examination = examine()
        choice = examination.choice()
        if settings.get("tissue") is not None:
            choice = Choice("tissue", "a mask of the tissue was given")
        result = super().run(task, data, {**arguments, "fill": choice.fill})
        chosen = result.settings | {"fill": choice.fill}
        result = dataclasses.replace(result, settings=chosen, fill_reason=choice.reason)
        return result if result.stopped else _checked(result, examination, "auto")


def _checked(result: CompletionResult, examination: Examination, asked: str) -> CompletionResult:
    """Return the result with its checks, and issue their warnings. `asked` is the user's fill."""
    checks, region = Checks(), examination.region
    if region is None:
        if asked != "smooth" and examination.has_mask:
            warn(_TOO_LARGE)
    elif examination.covered_fraction > MOST_COVERED:
        checks = Checks(doubts=[_COVERS_THE_SUBJECT.format(examination.covered_fraction)])
    elif examination.findings is not None:
        filled = examination.as_stack(result.recovered[region])
        fill = result.settings.get("fill", "smooth")
        is_for_lesions = asked != "smooth" and examination.is_scan
        suited = examination.choice().fill
        checks = check_fill(
            examination.findings, filled, fill, suited, is_for_lesions=is_for_lesions
        )
    for doubt in checks.doubts:
        warn(doubt)
    doubts = (*result.doubts, *checks.doubts)
    psnr = None if doubts else result.estimated_psnr
    return dataclasses.replace(result, checks=checks.figures, doubts=doubts, estimated_psnr=psnr)
