"""The declaration of the task `rpca`, and its result."""

from dataclasses import dataclass, field

from napari_ftnn._engine.driver import TileDriver
from napari_ftnn._engine.result import Result
from napari_ftnn._engine.task import MISSING, Output, Task
from napari_ftnn._lowrank import ftnn, nuclear
from napari_ftnn._utils.types import Sliceable


@dataclass(frozen=True, kw_only=True, eq=False)
class RpcaResult(Result):
    """The result of `rpca`.

    Attributes
    ----------
    low_rank : array
        The low-rank part, in the input's shape and units.
    sparse : array
        The input minus `low_rank`, and 0 where the input is missing.
    {common attributes}

    Examples
    --------
    >>> import numpy as np
    >>> import napari_ftnn as ft
    >>> stack = np.random.default_rng(0).random((4, 8, 8))
    >>> result = ft.rpca(stack)
    >>> np.allclose(result.low_rank + result.sparse, stack)
    True
    """

    __module__ = "napari_ftnn"

    low_rank: Sliceable = field(repr=False)
    sparse: Sliceable = field(repr=False)


RPCA = Task(
    name="rpca",
    command="rpca",
    summary="split a stack into a low-rank and a sparse part",
    examples=["clip.avi --grey --last 39 -o low_rank.tif"],
    methods={
        "ftnn": ftnn.RPCA,
        "tnn": nuclear.TNN_RPCA,
        "dctnn": nuclear.DCTNN_RPCA,
        "snn": nuclear.SNN,
        "mrpca": nuclear.MRPCA,
    },
    method_for_2d="mrpca",  # for a single slice, every tensor norm here is the matrix's
    inputs=[MISSING],
    outputs=[Output("low_rank", "estimate"), Output("sparse", "residual")],
    result=RpcaResult,
    driver=TileDriver(),
)
