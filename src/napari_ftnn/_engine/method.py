"""What a solver is given, what it yields, and how it is registered."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from napari_ftnn._utils.options import Options, option
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Floats, Mask, Shape


@dataclass(frozen=True)
class Problem:
    """One stack, checked and scaled. Solvers trust it, and never write to it."""

    stack: Floats  # C-ordered (slices, rows, columns), about [0, 1], zero where missing
    missing: Mask
    workers: Workers
    spacing: tuple[float, ...] | None = None
    colour_image: bool = False  # the slices are the channels of one picture


@dataclass(frozen=True)
class Step:
    """The state after one iteration. Its arrays may be overwritten by the next."""

    estimate: Floats
    change: float  # root mean square, in units of the data's range
    fraction: float  # a guess at the share of the work that is done
    converged: bool = False
    expected_error: float | None = None  # mean squared error of held-back voxels
    uncertainty: Floats | None = None  # each voxel's expected error
    warnings: tuple[str, ...] = ()  # what the user should be told; the last step's count


@dataclass(frozen=True)
class Cost:
    """What solving one stack takes."""

    copies: float  # peak memory, in float32 copies of the stack
    flops: float  # time, as operations at the machine's matrix-product rate


@dataclass(frozen=True)
class Method:
    """One entry of a registry."""

    label: str
    summary: str
    options: type[Options]
    solve: Callable[[Problem, Any], Iterator[Step]] | None  # None: it goes frame by frame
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
    """The `tol` field."""
    text = "Stop once an iteration changes the result by less than this share of the data's range."
    return option(float, default, "Tolerance", text, low=0.0, high=1.0)


def max_iter_option(default: int) -> Any:
    """The `max_iter` field."""
    text = "Stop after this many iterations, even if the result is still changing."
    return option(int, default, "Iteration limit", text, low=1, high=1_000_000)


def beta_option() -> Any:
    """The `beta` field."""
    text = "The solver's step size (β). It changes how fast the answer is reached, not the answer."
    return option(float, None, "Step size β", text, low=1e-6, high=1e6)


def lam_option() -> Any:
    """The `lam` field."""
    text = (
        "The price of calling a voxel foreground or noise (λ). Higher leaves more in the "
        "low-rank layer. Automatic follows the paper's table."
    )
    return option(float, None, "Sparsity λ", text, low=1e-12, high=1e6)
