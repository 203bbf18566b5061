"""What the user is told of a clip: its cuts, the frames that were not judged, and its reduction."""

import numpy as np

from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.formatting import format_time
from napari_ftnn._utils.types import Array

REDUCED = "Frames are analysed"
_MOST_NAMED = 8
_SMALLEST_SIDE = 4  # in analysed pixels, of an object of fair contrast that is still found


def tell_of_the_reduction(factor: int) -> None:
    if factor > 1:
        warn(
            f"{REDUCED} {factor} times smaller, so objects under about "
            f"{_SMALLEST_SIDE * factor} pixels across are missed. A reduction of 1 finds them, "
            "and is slower."
        )


def tell_of_cuts(frames: list[int]) -> None:
    if frames:
        warn(
            f"The scene cuts, or the camera has moved, at frame {_listed(list(map(str, frames)))}. "
            "It is learnt anew there."
        )


def tell_of_unjudged(unjudged: Array, times: Array | None) -> None:
    names = []
    for run in runs_of(unjudged):
        name = f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0])
        names.append(name if times is None else f"{name} (at {format_time(times[run[0]])})")
    if names:
        warn(
            f"Frames {_listed(names)} could not be judged: the view is lost, covered or blurred. "
            "Nothing is marked in them."
        )


def runs_of(flags: Array) -> list[range]:
    """The stretches in which the flags are set."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(map(range, edges[::2], edges[1::2]))


def _listed(names: list[str]) -> str:
    listed = ", ".join(names[:_MOST_NAMED])
    more = len(names) - _MOST_NAMED
    return f"{listed} and {more} more places" if more > 0 else listed
