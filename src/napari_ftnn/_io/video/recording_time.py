"""When a video was recorded, from its tags, and the time of day of its frames.

A time stays in the zone that the file states. The computer's own zone says nothing of the camera's.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from napari_ftnn._io.volume import Volume

RECORDED_KEY = "ftnn_recorded"  # in a volume's metadata: the start of its file, in ISO 8601

# These are the start, in the camera's own zone. Unlike "creation_time", they survive an export.
_START_TAGS = ("com.apple.quicktime.creationdate", "date")
_FIRST_YEAR = 1995  # clocks that were never set count from 1904, 1970 or 1980
_RESET_DAYS = ((2000, 1, 1), (2001, 1, 1))  # or from these; the second is Matroska's zero
_AHEAD = timedelta(days=1)  # by which a local time that is marked as UTC may seem to be ahead
_SPEED_UP = 2  # from which a phone's clip is slow motion or a time-lapse


def start_of_recording(tags: Mapping[str, str], seconds: float, rate: float) -> datetime | None:
    """Return when a file of `seconds` at `rate` frames a second began, or None if it is unknown.

    `tags` are the file's, with names in lower case.
    """
    with suppress(KeyError, ValueError):
        if abs(math.log(float(tags["com.android.capture.fps"]) / rate)) > math.log(_SPEED_UP):
            return None  # its seconds are not those of a clock
    for name in _START_TAGS:
        if (start := _plausible(tags.get(name, ""))) is not None:
            return start
    if (created := _plausible(tags.get("creation_time", ""))) is None:
        return None
    if any(name.startswith("com.android.") for name in tags):  # it stamps a file as it closes it
        created -= timedelta(seconds=seconds)
    with suppress(KeyError, ValueError):
        zone = datetime.strptime(tags["com.samsung.android.utc_offset"], "%z").tzinfo
        created = created.astimezone(zone) if created.tzinfo else created
    return created


def _plausible(text: str) -> datetime | None:
    """Parse a date with a time, unless it is a placeholder or lies in the future."""
    text = text.partition(";")[0].strip()  # FFmpeg joins the values of a tag that is there twice
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    day = (moment.year, moment.month, moment.day)
    is_new_year = moment.timetuple()[1:6] == (1, 1, 0, 0, 0)  # a year alone, padded
    if ":" not in text or moment.year < _FIRST_YEAR or day in _RESET_DAYS or is_new_year:
        return None
    return None if moment.replace(tzinfo=UTC) > datetime.now(UTC) + _AHEAD else moment


def time_of_day(clip: Volume, frame: int) -> datetime | None:
    """Return when a frame was recorded, to the second, or None if its file does not say."""
    start, times = clip.metadata.get(RECORDED_KEY), clip.times
    if start is None or times is None:
        return None
    # Times count from the start of the file, however the clip was trimmed.
    moment = datetime.fromisoformat(start) + timedelta(seconds=float(times[frame]))
    return moment.replace(microsecond=0)


def format_time_of_day(moment: datetime) -> str:
    """Format a moment with any zone that it has, such as "2024-03-09 23:59:58 UTC+01:00"."""
    return f"{moment:%Y-%m-%d %H:%M:%S %Z}".strip()
