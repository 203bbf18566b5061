"""Estimates of a run's time, from its operation count and the speed of earlier runs."""

import time

_TRUSTED_FROM = 0.3  # the fraction of the work after which only the run's own speed counts
_corrections: dict[object, float] = {}  # real seconds over counted ones, for each kind of run


def expected(kind: object, counted: float) -> float:
    """Return the predicted time, `counted` seconds, corrected by the last run of this kind."""
    return counted * _corrections.get(kind, 1.0)


class RunTimer:
    """Estimates the time that one run has left."""

    def __init__(self, kind: object, counted: float) -> None:
        self._kind, self._counted = kind, counted
        self._start = time.perf_counter()

    def restart(self) -> None:
        self._start = time.perf_counter()

    def left(self, fraction: float) -> float:
        """Return the seconds left, once `fraction` of the work is done."""
        spent, trust = time.perf_counter() - self._start, min(fraction / _TRUSTED_FROM, 1)
        own = spent / max(fraction, 1e-9)
        return (1 - fraction) * (trust * own + (1 - trust) * expected(self._kind, self._counted))

    def finish(self, seconds: float) -> None:
        """Record a completed run's time, to correct later estimates."""
        _corrections[self._kind] = seconds / self._counted


def format_duration(seconds: float) -> str:
    """Format a rough duration, such as "about 3 min"."""
    if seconds < 90:
        return f"about {max(round(seconds), 1)} s"
    return f"about {seconds / 60:.0f} min" if seconds < 5400 else f"about {seconds / 3600:.1f} h"
