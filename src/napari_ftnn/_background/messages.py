"""The warnings about a clip: its reduction, its camera, and what was not judged or set aside."""

from napari_ftnn._imaging.masks import runs_of
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.formatting import format_count, format_time
from napari_ftnn._utils.types import Array

REDUCED = "Frames are analysed"
SET_ASIDE = "Set aside as no event"
MAY_BE_BELT = (
    "The whole picture slides at a steady speed with nothing moving against it, which is taken for "
    "a camera that pans. If it is a belt or a flow, what travels with it is not marked: set the "
    'camera to "fixed".'
)
ONLY_NOISE = (
    "The sampled frames show nothing but noise. If the lens was covered or the light was out, "
    "nothing could have been found."
)
_MAX_NAMED = 8
_MIN_SIDE = 4  # analysed pixels, of an object of fair contrast that is still found


def warn_of_reduction(factor: int) -> None:
    """Warn that frames reduced by `factor` lose small objects."""
    warn(
        f"{REDUCED} {factor} times smaller, so objects under about {_MIN_SIDE * factor} pixels "
        "across are missed. A reduction of 1 finds them, and is slower."
    )


def warn_of_camera(cuts: list[int], knocks: list[int]) -> None:
    """Warn of the frames at which the scene cuts or the camera is knocked."""
    if cuts:
        warn(
            f"The scene cuts, or the camera has moved, at frame {listed(list(map(str, cuts)))}. "
            "It is learnt anew there."
        )
    if knocks:
        warn(
            f"The camera was knocked or turned at about frame {listed(list(map(str, knocks)))}. "
            "Its new view is followed; check that it still shows what it should."
        )


def warn_of_flashes(flashes: list[tuple[int, int]]) -> None:
    """Warn of the first and last frames between which a microscope's whole field lights up."""
    names = [f"{first} to {last}" if last > first else str(first) for first, last in flashes]
    warn(
        f"Nearly the whole field brightens suddenly in about frames {listed(names)}. That is taken "
        "for a change of the lamp or the exposure, so the mask and the events may miss it or be "
        "wrong. If it is signal, measure it on the frames themselves."
    )


def warn_of_caption(top: int, bottom: int) -> None:
    """Warn of the rows in which burnt-in text was found."""
    warn(
        f"{SET_ASIDE}: text within rows {top} to {bottom}, which stays in place while the camera "
        "moves. Nothing is marked on it."
    )


def warn_of_unjudged(unjudged: Array, times: Array | None) -> None:
    """Warn of the frames that could not be judged, given a boolean for each frame."""
    warn(
        f"{describe_unjudged(unjudged, times)}: the view is covered, dark, blurred or lost, or the "
        "file is damaged there. Nothing is marked in them."
    )


def describe_unjudged(unjudged: Array, times: Array | None, numbers: range | None = None) -> str:
    """Name the unjudged frames in a sentence without a full stop.

    `unjudged` has a boolean for each frame. `numbers` maps frame indices to those in the file.
    """
    names, numbers = [], numbers or range(len(unjudged))
    for run in runs_of(unjudged):
        name = f"{numbers[run[0]]} to {numbers[run[-1]]}" if len(run) > 1 else str(numbers[run[0]])
        names.append(name if times is None else f"{name} (at {format_time(times[run[0]])})")
    return f"Frames {listed(names)} could not be judged"


def count_events(events: int, unjudged: Array) -> str:
    """Return a sentence that counts the events, and any frames that were not judged."""
    if not unjudged.any():
        return f"{format_count(events, 'event')}."
    frames = format_count(int(unjudged.sum()), "frame")
    return f"{format_count(events, 'event')}, but {frames} could not be judged."


def listed(names: list[str], separator: str = ", ") -> str:
    """Join the first few names, and count the rest."""
    first, more = separator.join(names[:_MAX_NAMED]), len(names) - _MAX_NAMED
    return f"{first} and {more} more" if more > 0 else first
