"""The worker's part of live inpainting: updating the fill after one stroke."""

import dataclasses
from collections.abc import Callable

import numpy as np

from napari_ftnn import _warm_up
from napari_ftnn._engine.budget import memory_budget
from napari_ftnn._engine.job import Job
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state.solving import Request
from napari_ftnn._imaging.masks import dilate
from napari_ftnn._inpaint.assessment.choice import Examination
from napari_ftnn._inpaint.driver import FillDriver
from napari_ftnn._inpaint.guides import InRegister, in_register
from napari_ftnn._inpaint.incremental import Patch, Refill
from napari_ftnn._run_config import RunConfig
from napari_ftnn._tasks import COMPLETE
from napari_ftnn._utils.threads import Stopped
from napari_ftnn._utils.types import Array, Mask, Region


@dataclasses.dataclass(frozen=True)
class LiveResult:
    """The state that is kept from one stroke to the next."""

    refill: Refill
    guides: InRegister
    config: RunConfig


def refill(
    request: Request, known: LiveResult | None, mailbox: Mailbox, announce: Callable[[], None]
) -> tuple[LiveResult, Patch | None]:
    """Return the result so far, and the patch that updates it to the request's mask.

    `announce` is called just before the solver starts.
    """
    # An error map would take too long for a stroke.
    settings = request.config.settings | {"uncertainty": False}
    mask = np.asarray(request.arrays["missing"]) != 0
    if settings["fill"] == "auto":
        budget = memory_budget(request.resources.get("max_memory"))
        examination = Examination(
            Job.of(COMPLETE, request.data, settings), request.data, mask, budget
        )
        settings["fill"] = examination.choice().fill
    job, config = Job.of(COMPLETE, request.data, settings), RunConfig(COMPLETE.name, settings)
    if known is None:
        guides = in_register(request.data, mask, request.arrays.get("guide"), job, mailbox)
        known = LiveResult(Refill(np.asarray(request.data), job.layout), guides, config)
    elif known.config.settings["fill"] != settings["fill"]:  # the stroke has changed the choice
        known = LiveResult(Refill(np.asarray(request.data), job.layout), known.guides, config)
    mask, guides = mask | known.refill.unknown, known.guides
    by_tissue = job.shared.fill == "tissue"
    if not by_tissue:  # the mask grows here, where it is whole
        mask = dilate(mask, job.shared.grow, job.growth_spacing)
        config = RunConfig(COMPLETE.name, settings | {"grow": 0})

    def complete(data: Array, missing: Mask, region: Region) -> Array:
        announce()
        arguments = config.settings | request.resources | {"out": None, "stop": mailbox}
        arguments["guide"] = InRegister(guide[region] for guide in guides)
        arguments |= {"missing": missing, "tissue": request.arrays.get("tissue")}
        _warm_up.wait_for_compiler(mailbox.check)
        # The checks need the whole mask, and would take as long as a stroke's fill.
        if (result := FillDriver().run(COMPLETE, data, arguments)).stopped:
            raise Stopped
        return np.asarray(result.recovered)

    if by_tissue:
        return known, known.refill.patch_whole(mask, complete)
    return known, known.refill.patch(mask, complete, natural=job.shared.fill == "natural")
