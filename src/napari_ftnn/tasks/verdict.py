"""How a run ended, in plain words, for the widgets and the command line."""

from napari_ftnn.tasks.results import CompletionResult, Result


def outcome(result: Result) -> str:
    """One or two sentences."""
    count = len(result.history)
    iterations = f"{count} iteration{'s' * (count != 1)}"
    if result.stopped:
        return f"Stopped after {iterations}. The result so far is kept."
    if not result.converged:
        return (
            f"Reached the iteration limit ({iterations}) before converging. Raise it to go further."
        )
    estimate = result.estimated_psnr if isinstance(result, CompletionResult) else None
    if estimate is not None:
        return f"Done. The filled voxels are estimates, with an expected PSNR of {estimate:.1f} dB."
    if isinstance(result, CompletionResult) and not count:
        return "There was nothing to fill in."
    return f"Done in {iterations}." if count else "Done."
