"""The search of one channel for every kind of damage.

A first pass over the slices finds whole ones that are bad, and samples some for the sensor's
defects. A second compares each of the others with its sound neighbours.
"""

import collections
import dataclasses
from collections.abc import Iterator

import numpy as np

from napari_ftnn._imaging.masks import filled_with_nearest
from napari_ftnn._restore.axes import Channel
from napari_ftnn._restore.damage import findings as kinds
from napari_ftnn._restore.damage import impulses, sensor, slices
from napari_ftnn._restore.damage.blocks import find_blocks
from napari_ftnn._restore.damage.findings import Finding, damage_mask
from napari_ftnn._restore.damage.lines import find_lines
from napari_ftnn._restore.damage.plane import Plane
from napari_ftnn._restore.damage.stripes import has_stripes
from napari_ftnn._utils.arrays import full_region
from napari_ftnn._utils.errors import warn
from napari_ftnn._utils.formatting import format_count
from napari_ftnn._utils.threads import Workers
from napari_ftnn._utils.types import Floats, Mask, Shape

Place = tuple[int, int]  # a volume and a slice

SMALLEST_SIDE = slices.CELLS  # pixels, of a slice that can be searched
_SAMPLED_PLANES = 24
_NEIGHBOURS = 4
_MOST_MISSING = 0.3  # of a slice, beyond which the rest of it cannot be judged
_FEWEST_LEVELS = 24  # distinct values; with fewer, a lone bright pixel is a photon


@dataclasses.dataclass(frozen=True)
class _Sample:
    """Sound slices from all over the channel, and what they show of it."""

    pictures: Floats
    span: float  # the range of the values, without bad pixels
    has_many_levels: bool


def find_damage(channel: Channel, workers: Workers) -> list[Finding]:
    """Return all the damage in a channel. Of what is missing already, only whole slices count."""
    found, sound = _whole_slices(channel, workers)
    if not sound.any() or (sample := _sample(channel, sound, workers)).span <= 0:
        return _of_channel(found, channel)

    defects = []
    if len(sample.pictures) >= sensor.FEWEST_PLANES and sample.has_many_levels:
        defects = list(sensor.find_defects(sample.pictures, sample.span))
    known = damage_mask(defects, full_region((1, 1, 1, *channel.shape[2:])))[0, 0, 0]

    def examine(entry: tuple[Place, Plane]) -> list[Finding]:
        (volume, index), plane = entry
        in_plane = _in_plane(plane, known, sample.has_many_levels)
        return [dataclasses.replace(one, volume=volume, slice_index=index) for one in in_plane]

    in_planes = workers.map_lazily(examine, _planes(channel, sound, sample.span))
    local = _merged_lines(
        [one for some in in_planes for one in some], int(sound.sum()), known.shape
    )
    return _of_channel(found + defects + local, channel)


def _of_channel(found: list[Finding], channel: Channel) -> list[Finding]:
    return [dataclasses.replace(finding, channel=channel.index) for finding in found]


def _whole_slices(channel: Channel, workers: Workers) -> tuple[list[Finding], Mask]:
    """Return the lost and dimmed slices, and which (volumes, slices) are fit to be searched."""
    thumbnails = np.empty((*channel.shape[:2], slices.CELLS**2), np.float32)
    blank, judged, absent = np.zeros((3, *channel.shape[:2]), bool)
    for place in np.ndindex(channel.shape[:2]):
        workers.check()
        picture = channel.picture(*place)
        thumbnails[place] = slices.thumbnail(picture)
        missing = np.isnan(picture).mean()
        judged[place], absent[place] = missing <= _MOST_MISSING, missing == 1
        blank[place] = judged[place] and np.nanmin(picture) == np.nanmax(picture)
    lost, dimmed = slices.find_bad_slices(thumbnails, blank)
    rows, columns = full_region(channel.shape[2:])
    found = [
        Finding(kind, rows, columns, volume=volume, slice_index=index)
        for kind, flags in ((kinds.ABSENT, absent), (kinds.LOST, lost), (kinds.DIMMED, dimmed))
        for volume, index in np.argwhere(flags).tolist()
    ]
    sound = judged & ~blank & ~dimmed
    if not channel.index and len(jumps := np.argwhere(slices.find_jumps(thumbnails, sound))):
        warn(
            f"The brightness jumps at {format_count(len(jumps), 'slice')}, first at slice "
            f"{jumps[0, 1]}. That may be a flash or flicker, so it was left as it is. If it is "
            "damage, mask those slices to have them filled."
        )
    return found, sound


def _sample(channel: Channel, sound: Mask, workers: Workers) -> _Sample:
    places = np.argwhere(sound).tolist()
    room = max(channel.most_voxels // channel.slice_voxels, sensor.FEWEST_PLANES)
    chosen = np.linspace(0, len(places) - 1, min(len(places), _SAMPLED_PLANES, room)).round()
    pictures = np.empty((len(chosen), *channel.shape[2:]), np.float32)
    for picture, index in zip(pictures, chosen, strict=True):
        workers.check()
        picture[:] = filled_with_nearest(channel.picture(*places[int(index)]))
    values = pictures.ravel()[:: max(pictures.size // 500_000, 1)]
    low, high = np.percentile(values, (1, 99))
    if high == low:  # a few objects on a plain ground
        low, high = values.min(), values.max()
    return _Sample(pictures, float(high - low), len(np.unique(values)) >= _FEWEST_LEVELS)


def _planes(channel: Channel, sound: Mask, span: float) -> Iterator[tuple[Place, Plane]]:
    """Yield each sound slice with its nearest sound neighbours, reading each slice once."""
    sequences = [[(v, z) for z in np.flatnonzero(row).tolist()] for v, row in enumerate(sound)]
    if len(sound) >= slices.FEWEST_VOLUMES:
        sequences = [[(v, z) for v in np.flatnonzero(c).tolist()] for z, c in enumerate(sound.T)]
    for places in sequences:
        window: dict[int, Floats] = {}
        for position, place in enumerate(places):
            first = max(min(position - _NEIGHBOURS // 2, len(places) - _NEIGHBOURS - 1), 0)
            window = {
                k: window[k] if k in window else filled_with_nearest(channel.picture(*places[k]))
                for k in range(first, min(first + _NEIGHBOURS + 1, len(places)))
            }
            nearest = sorted(window, key=lambda k: abs(k - position))[1:]
            yield place, Plane(window[position], [window[k] for k in nearest], span)


def _in_plane(plane: Plane, known: Mask, seeks_impulses: bool) -> list[Finding]:
    """Return the damage within one slice, other than the sensor's defects, which are `known`."""
    found, box = [*find_lines(plane), *find_blocks(plane)], full_region((1, 1, 1, *known.shape))
    explained = known | damage_mask(found, box)[0, 0, 0]
    if found:
        plane = dataclasses.replace(
            plane, values=filled_with_nearest(np.where(explained, np.nan, plane.values))
        )
    if has_stripes(plane):
        return [Finding(kinds.STRIPES, box[3], box[4]), *found]
    if seeks_impulses:
        pixels, kind = impulses.certain_impulses(plane) & ~explained, kinds.IMPULSES
        if impulses.has_impulse_noise(plane, pixels):
            pixels |= impulses.likely_impulses(plane) & ~explained
            kind = kinds.IMPULSE_NOISE
        if pixels.any():
            found.append(Finding.of(kind, pixels))
    return found


def _merged_lines(found: list[Finding], planes: int, shape: Shape) -> list[Finding]:
    """Replace a line that most of the `planes` have by one finding for all of them."""

    def key(line: Finding) -> tuple[int, ...]:
        is_row = line.rows.stop - line.rows.start < line.columns.stop - line.columns.start
        across = line.rows if is_row else line.columns
        return is_row, across.start, across.stop

    counts = collections.Counter(key(one) for one in found if one.kind == kinds.LINE)
    everywhere, rest = {}, []
    for one in found:
        if one.kind == kinds.LINE and planes > 1 and counts[key(one)] > planes / 2:
            rows, columns = full_region(shape)
            is_row = key(one)[0]
            everywhere[key(one)] = Finding(
                kinds.LINE, one.rows if is_row else rows, columns if is_row else one.columns
            )
        else:
            rest.append(one)
    return [*everywhere.values(), *rest]
