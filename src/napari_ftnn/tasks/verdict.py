"""How a run ended, in plain words, for the widgets and the command line."""

from napari_ftnn.tasks.results import CompletionResult, Result


def outcome(result: Result, *, iterations: bool = True) -> str:
    """One or two sentences, with or without the number of iterations."""
    count = len(result.history)
    counted = f"{count} iteration{'s' * (count != 1)}"
    if result.stopped:
        return f"Stopped{f' after {counted}' * iterations}. The result so far is kept."
    if not result.converged:
        return f"Reached the iteration limit ({counted}) before converging. Raise it to go further."
    estimate = result.estimated_psnr if isinstance(result, CompletionResult) else None
    if count and result.settings.get("fill", "smooth") != "smooth":
        return "Done. The fill is invented tissue, not for diagnosis."
    if estimate is not None:
        return f"Done. The filled voxels are estimates, with an expected PSNR of {estimate:.1f} dB."
    if isinstance(result, CompletionResult) and not count:
        return "There was nothing to fill in."
    return f"Done in {counted}." if count and iterations else "Done."
