"""The worker's part of live inpainting: updating the fill after one stroke."""

import dataclasses
from collections.abc import Callable

import numpy as np

from napari_ftnn._engine.job import Job
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state.solving import Reader, Request
from napari_ftnn._imaging.masks import dilate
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
    job, config = Job.of(COMPLETE, request.data, settings), RunConfig(COMPLETE.name, settings)
    mask = np.asarray(request.arrays["missing"]) != 0
    if known is None:
        guides = in_register(request.data, mask, request.arrays.get("guide"), job, mailbox)
        known = LiveResult(Refill(np.asarray(request.data), job.layout), guides, config)
    mask, guides = mask | known.refill.unknown, known.guides
    by_tissue = job.shared.fill == "tissue"
    if not by_tissue:  # the mask grows here, where it is whole
        mask = dilate(mask, job.shared.grow, job.growth_spacing)
        config = RunConfig(COMPLETE.name, settings | {"grow": 0})

    def complete(data: Array, missing: Mask, region: Region) -> Array:
        announce()
        readers: dict[str, Reader] = {
            "missing": lambda: missing,
            "guide": lambda: InRegister(guide[region] for guide in guides),
            "tissue": lambda: request.arrays.get("tissue"),
        }
        part = Request(config, data, readers, None, request.resources | {"out": None})
        if (result := part.solve(mailbox, None)).stopped:
            raise Stopped
        return np.asarray(result.recovered)

    if by_tissue:
        return known, known.refill.patch_whole(mask, complete)
    return known, known.refill.patch(mask, complete, natural=job.shared.fill == "natural")
