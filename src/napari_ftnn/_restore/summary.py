"""Saying what `restore` found and did: in sentences, and as the rows of a table."""

import collections
import math

import numpy as np

from napari_ftnn._restore.damage import findings as kinds
from napari_ftnn._restore.damage.findings import Finding
from napari_ftnn._restore.noise.model import ChannelNoise
from napari_ftnn._restore.source import Diagnosis
from napari_ftnn._utils.formatting import format_count
from napari_ftnn._utils.types import Shape

NOTHING_FOUND = "Nothing was changed:"
COLUMNS = ("kind", "channel", "volume", "slice", "row", "column", "voxels")
Row = tuple[str, int | None, int | None, int | None, int | None, int | None, int]

# The noun that each kind is counted in, and what follows it for one and for several.
_SENTENCES = {
    kinds.ABSENT: ("slice", "was absent, and was filled", "were absent, and were filled"),
    kinds.LOST: ("slice", "was blank, and was filled", "were blank, and were filled"),
    kinds.DIMMED: ("slice", "had lost signal, and was filled", "had lost signal, and were filled"),
    kinds.STRIPES: ("slice", *["had stripes, which were removed"] * 2),
    kinds.LINE: ("bad line", "was filled", "were filled"),
    kinds.BLOCK: ("lost block", "was filled", "were filled"),
    kinds.HOT: ("hot pixel", "was filled", "were filled"),
    kinds.DEAD: ("dead pixel", "was filled", "were filled"),
    kinds.IMPULSES: ("impulse", "was filled", "were filled"),
}
_COUNTED_IN_PIXELS = (kinds.HOT, kinds.DEAD, kinds.IMPULSES)
_MOST_DAMAGE = 0.4  # of the voxels; beyond it, what looks sound may be the damage
_LEAST_CONTRAST = 1.0  # the signal's range, in standard deviations of the noise


def table_rows(diagnosis: Diagnosis, shape: Shape, impulses: int) -> list[Row]:
    """Return a row of `COLUMNS` for each finding, in an input with the five axes of `shape`.

    None stands for every channel, volume or slice, and for an axis that the input lacks.
    `impulses` is the number of voxels that impulse noise had replaced.
    """
    rows: list[Row] = []
    for finding in diagnosis.findings:
        if finding.kind == kinds.IMPULSE_NOISE:
            continue
        places = finding.channel, finding.volume, finding.slice_index
        repeats = math.prod(size for at, size in zip(places, shape, strict=False) if at is None)
        channel, volume, index = (
            at if size > 1 else None for at, size in zip(places, shape, strict=False)
        )
        voxels = repeats * int(np.count_nonzero(finding.pixels))
        rows.append((finding.kind, channel, volume, index, *_middle_pixel(finding), voxels))
    if impulses:
        rows.append((kinds.IMPULSE_NOISE, None, None, None, None, None, impulses))
    return rows


def _middle_pixel(finding: Finding) -> tuple[int, int]:
    """Return the row and column of the finding's pixel that is nearest to its centre."""
    pixels = np.argwhere(finding.pixels)
    row, column = pixels[np.abs(pixels - pixels.mean(axis=0)).sum(axis=1).argmin()].tolist()
    return finding.rows.start + row, finding.columns.start + column


def summarise(
    diagnosis: Diagnosis, rows: list[Row], has_gaps: bool, voxels: int
) -> tuple[str, list[str]]:
    """Return what was found and done in plain words, and any warnings about it."""
    if diagnosis.is_constant:
        message = f"{NOTHING_FOUND} the data is constant, so it has no noise or damage to find."
        return ("The missing voxels were filled.", []) if has_gaps else (message, [message])
    damage = _damage_sentences(diagnosis.findings, rows)
    if has_gaps and not any(row[0] == kinds.ABSENT for row in rows):
        damage.append("The missing voxels were filled.")
    warnings = _doubts(diagnosis, sum(row[-1] for row in rows) / voxels)
    noisy = diagnosis.noise.noisy if diagnosis.noise else []
    is_measured = diagnosis.noise and any(c.is_measurable for c in diagnosis.noise.channels)

    lacking = ["noise"] * bool(is_measured and not noisy)
    lacking += ["damage"] * (diagnosis.options.find_damage and not rows)
    if not damage and diagnosis.geometry is None and not noisy:
        why = f"no {' or '.join(lacking)} was found" if lacking else "nothing was looked for"
        return f"{NOTHING_FOUND} {why}.", [f"{NOTHING_FOUND} {why}.", *warnings]
    sentences = [_noise_sentence(diagnosis, noisy)] if noisy else []
    sentences += damage + [f"No {what} was found." for what in lacking]
    return " ".join(sentences), warnings


def noise_kind(noisy: list[ChannelNoise]) -> str:
    """Return the kind of noise that most channels have."""
    found = collections.Counter(channel.level.kind for channel in noisy if channel.level)
    return found.most_common(1)[0][0] if found else "none"


def noise_percent(noisy: list[ChannelNoise]) -> float:
    """Return the channels' mean noise level, as a percentage of their signal's range."""
    return float(np.mean([100 * c.sigma / c.signal_range for c in noisy])) if noisy else 0.0


def _noise_sentence(diagnosis: Diagnosis, noisy: list[ChannelNoise]) -> str:
    sigma = diagnosis.units.scale * np.mean([channel.sigma for channel in noisy])
    rounded = np.format_float_positional(sigma, 3, fractional=False, trim="-")
    kind, percent = noise_kind(noisy).capitalize(), noise_percent(noisy)
    parts = [f"{kind} noise of {percent:.1f}% (σ = {rounded})"]
    if any(channel.level and channel.level.centres for channel in noisy):
        parts.append("varying across the image")
    if not all(channel.spectrum.is_white for channel in noisy):
        parts.append("shared by neighbours")
    parts.append("removed" if diagnosis.geometry else "left in, as the strength is 0")
    return ", ".join(parts) + "."


def _damage_sentences(found: list[Finding], rows: list[Row]) -> list[str]:
    # The same damage in several channels counts once.
    amounts = {
        (f.kind, f.volume, f.slice_index, f.rows.start, f.columns.start): (
            int(f.pixels.sum()) if f.kind in _COUNTED_IN_PIXELS else 1
        )
        for f in found
    }
    counts = collections.Counter[str]()
    for (kind, *_), amount in amounts.items():
        counts[kind] += amount
    counts[kinds.IMPULSES] += sum(row[-1] for row in rows if row[0] == kinds.IMPULSE_NOISE)
    return [
        f"{format_count(counts[kind], noun)} {one if counts[kind] == 1 else several}."
        for kind, (noun, one, several) in _SENTENCES.items()
        if counts[kind]
    ]


def _doubts(diagnosis: Diagnosis, damaged_fraction: float) -> list[str]:
    """Return a warning for each way in which the input is beyond what can be repaired."""
    doubts = []
    channels = diagnosis.noise.channels if diagnosis.noise else []
    if channels and not any(channel.is_measurable for channel in channels):
        doubts.append(
            "The noise was not measured or removed: the data is too small, or too much of it is "
            "missing or flat. Use a larger part of it, or give the noise level as sigma."
        )
    if any(channel.signal_range < _LEAST_CONTRAST * channel.sigma for channel in channels):
        doubts.append(
            "The data is nearly all noise, so the result shows little that can be trusted. Check "
            "that it is the right file, or average several recordings first."
        )
    if damaged_fraction > _MOST_DAMAGE:
        doubts.append(
            f"{min(damaged_fraction, 1):.0%} of the data is damaged, so much of the result is a "
            "guess. Check the damage that was found before you use it."
        )
    return doubts
