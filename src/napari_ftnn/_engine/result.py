"""The base of every result, and the status message that says how its run ended."""

from dataclasses import dataclass, field
from typing import Any

from napari_ftnn._engine.docs import expand_common_docs
from napari_ftnn._engine.progress import Iteration
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.formatting import format_count


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """Base of every task's result. `docs.py` describes its attributes."""

    settings: dict[str, Any]
    history: tuple[Iteration, ...] = field(repr=False)
    converged: bool
    stopped: bool

    def __init_subclass__(cls) -> None:
        cls.__doc__ = expand_common_docs(cls.__doc__)

    def _success_message(self, description: str, iterations: str) -> str:
        """Return the status message of a run that converged. `iterations` may be empty."""
        done = f"Done in {iterations}." if iterations else "Done."
        return f"{done} {description}".strip()

    def _annotate(self, volume: Volume) -> Volume:
        """Return the main result's volume, with any note that a saved file's header should have."""
        return volume


def status_message(result: Result, *, iterations: bool = True, description: str = "") -> str:
    """Say in a few sentences how a run ended.

    `description` says what was done, and `iterations` whether their number is worth giving.
    """
    count = format_count(len(result.history), "iteration")
    if result.stopped:
        when = f" after {count}" if iterations else ""
        return f"Stopped{when}. The result so far is kept."
    if not result.converged:
        return f"Reached the iteration limit ({count}) before converging. Raise it to go further."
    return result._success_message(description, count if iterations and result.history else "")
