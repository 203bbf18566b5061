"""A picture of each event of a clip."""

import cv2

from napari_ftnn._background.events import Event
from napari_ftnn._background.overlay import Outlined
from napari_ftnn._batch.report import figure, gallery
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.formatting import format_count
from napari_ftnn._utils.types import Array, Sliceable

_WIDTH = 300


def event_pictures(clip: Volume, mask: Sliceable, events: list[Event], times: Array | None) -> str:
    """HTML: each at its busiest, with the mask's outline."""
    outlined, figures = Outlined(clip.data, mask, clip.display_limits()), []
    for number, event in enumerate(events, 1):
        picture = outlined[event.peak_frame]
        size = _WIDTH, max(round(_WIDTH * picture.shape[0] / picture.shape[1]), 1)
        caption = f"{number}. {event.described(times)}"
        small = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
        figures.append(figure(small, caption, lossy=True))
    return gallery(format_count(len(events), "event"), figures)
