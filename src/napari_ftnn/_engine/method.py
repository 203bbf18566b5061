"""The interface of a solver: the problem that it is given, and the steps that it yields."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from napari_ftnn._utils.options import Options, option
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Floats, Mask, Shape


@dataclass(frozen=True)
class Problem:
    """One stack, checked and scaled. A solver never writes to it."""

    stack: Floats  # C-ordered (slices, rows, columns), about [0, 1], zero where missing
    missing: Mask
    workers: Workers
    spacing: tuple[float, ...] | None = None
    colour_image: bool = False  # the slices are the channels of one picture


@dataclass(frozen=True)
class Step:
    """A solver's state after one iteration. The next iteration may overwrite its arrays."""

    estimate: Floats
    change: float  # root mean square, in units of the data's range
    fraction: float  # an estimate of how much of the work is done, from 0 to 1
    converged: bool = False
    expected_error: float | None = None  # mean squared error of held-back voxels
    uncertainty: Floats | None = None  # each voxel's expected error
    warnings: tuple[str, ...] = ()  # for the user; only those of the last step are shown


@dataclass(frozen=True)
class Cost:
    """The memory and time that solving one stack takes."""

    copies: float  # peak memory, in float32 copies of the stack
    flops: float  # time, as operations at the machine's matrix-product rate


@dataclass(frozen=True)
class Method:
    """A solver, with its label, options and cost."""

    label: str
    summary: str
    options: type[Options]
    solve: Callable[[Problem, Any], Iterator[Step]] | None  # None if its driver does the work
    cost: Callable[[Shape, Any], Cost]
    # Fills in settings that depend on the whole stack's shape, so that all tiles share them.
    resolve: Callable[[Shape, bool, Any], Options] | None = None
    # How far a voxel's result depends on others along each axis: the overlap of tiles.
    reach: Shape = (8, 16, 16)
    # An interpolating method: voxels far from the damage have next to no effect on the
    # result, and the result is kept within the observed range.
    local: bool = False
    # It also draws on other channels, volumes and distant frames, where they help.
    borrows: bool = False


def tol_option(default: float) -> Any:
    """Declare the `tol` field of a method's options."""
    text = (
        "Stop once an iteration changes the result by less than this fraction of the data's range."
    )
    return option(float, default, "Tolerance", text, low=0.0, high=1.0)


def max_iter_option(default: int) -> Any:
    """Declare the `max_iter` field of a method's options."""
    text = "Stop after this many iterations, even if the result is still changing."
    return option(int, default, "Iteration limit", text, low=1, high=1_000_000)


def beta_option() -> Any:
    """Declare the `beta` field of a method's options."""
    text = "The solver's step size (β). It changes how fast the answer is reached, not the answer."
    return option(float, None, "Step size β", text, low=1e-6, high=1e6)


def lam_option() -> Any:
    """Declare the `lam` field of a method's options."""
    text = (
        "The penalty for calling a voxel foreground or noise (λ). Higher leaves more in the "
        "low-rank layer. Automatic follows the paper's table."
    )
    return option(float, None, "Sparsity λ", text, low=1e-12, high=1e6)
