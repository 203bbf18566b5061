"""How a run ended, in plain words, for the widgets and the command line."""

from napari_ftnn._results import CompletionResult, Result
from napari_ftnn._utils.formatting import format_count


def status_message(result: Result, *, iterations: bool = True, description: str = "") -> str:
    """A few sentences, with or without the number of iterations. `description` is what was done."""
    count = len(result.history)
    steps, done = format_count(count, "iteration"), f"Done. {description}".strip()
    if result.stopped:
        when = f" after {steps}" if iterations else ""
        return f"Stopped{when}. The result so far is kept."
    if not result.converged:
        return f"Reached the iteration limit ({steps}) before converging. Raise it to go further."
    estimate = result.estimated_psnr if isinstance(result, CompletionResult) else None
    if count and result.settings.get("fill", "smooth") != "smooth":
        return f"{done} The fill is invented tissue, not for diagnosis."
    if estimate is not None:
        return (
            f"{done} The filled voxels are estimates, with an expected PSNR of {estimate:.1f} dB."
        )
    if isinstance(result, CompletionResult) and not count:
        return description or "There was nothing to fill in."
    return f"Done in {steps}. {description}".strip() if count and iterations else done
