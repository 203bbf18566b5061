"""The parts of a docstring that every task's public function or result has in common."""

import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_PARTS = {
    "{common parameters}": """\
axis : int
    The slice or time axis.
channel_axis : int, optional
    The colour axis.
spacing : sequence of float, optional
    The voxel size along each axis except the channels.
progress : callable, optional
    Called with a `Progress` after each iteration.
stop : threading.Event, optional
    Once it is set, the call returns the result so far.
threads : int, optional
    The number of threads. By default every core, or one for each tile on a cluster.
max_memory : int or str, optional
    The memory budget, in bytes or as in "2 GB". By default half of what is free. A larger job
    is solved in parts.
out : path, optional
    A Zarr folder that the results stream into. Repeating the call resumes it.
client : dask.distributed.Client or str, optional
    A cluster, or its scheduler's address, to solve the parts on.""",
    "{common attributes}": """\
settings : dict
    Keyword arguments that repeat the run when they are passed to the same function.
history : tuple of Iteration
    One record for each iteration.
converged : bool
    False if the iteration limit was reached, or the run was stopped.
stopped : bool
    True if `stop` ended the run. Parts that it never reached keep the input's values, with the
    lowest value where they are missing.""",
    "{common errors}": """\
ValueError
    If the input or a setting is unusable, or the job cannot fit the memory budget.
InterruptedError
    If `stop` is set before there is any result.""",
}


def expand_common_docs(docstring: str | None) -> str:
    """Replace each line of a docstring such as "{common parameters}" by that part."""
    lines = []
    for line in (docstring or "").split("\n"):
        indent = line[: len(line) - len(line.lstrip())]
        part = _PARTS.get(line.strip())
        lines.append(line if part is None else textwrap.indent(part, indent))
    return "\n".join(lines)


def with_common_docs(function: Function) -> Function:
    """Expand the common parts of a function's docstring."""
    function.__doc__ = expand_common_docs(function.__doc__)
    return function
