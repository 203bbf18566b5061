"""The rank of a stack under each transform, as in the paper's first table and figure."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_ftnn._engine.budget import memory_budget
from napari_ftnn._engine.layout import Layout
from napari_ftnn._utils.arrays import as_sliceable, format_bytes, full_region
from napari_ftnn._utils.types import Array, Sliceable
from napari_ftnn.metrics._range import nominal_limits
from napari_ftnn.tensor._algebra import slice_spectra

TRANSFORMS = {"none": "None", "fourier": "Fourier", "dct": "DCT", "framelet": "Framelet"}
TRUNCATIONS = (0.02, 0.01, 0.005)
DECADES = np.arange(-4, 4)  # the bins' edges, as powers of ten; the outer bins are open
_BYTES_PER_VOXEL = 48


@dataclass(frozen=True)
class RankProfile:
    """One transform's singular values, for data scaled to [0, 1]."""

    mean_ranks: tuple[float, ...]  # for each truncation
    fractions: Array  # of the singular values, in each bin


def rank_profiles(
    data: Sliceable,
    axis: int = 0,
    channel_axis: int | None = None,
    check: Callable[[], None] = lambda: None,
) -> dict[str, RankProfile]:
    """Return the profile of the first stack or channel in `data` under each transform.

    `check` is called after each slice, and may raise to cancel.
    """
    data = as_sliceable(data)
    layout = Layout.of(tuple(data.shape), axis, channel_axis)
    needed = _BYTES_PER_VOXEL * int(np.prod(layout.stack_shape))
    if needed > memory_budget(None):
        raise ValueError(
            f"The rank view needs {format_bytes(needed)} for this stack. Trim it first."
        )
    block = np.asarray(data[next(layout.stacks(full_region(layout.shape)))])
    low, high = nominal_limits(block)
    stack = np.nan_to_num((layout.to_stack(block)[0].astype(float) - low) / (high - low))
    profiles = {}
    for transform in TRANSFORMS:
        rows = []
        for row in slice_spectra(stack, transform, 0, "cubic", 4):
            check()
            rows.append(row)
        # Unitary, so that every transform keeps the stack's energy.
        values = np.array(rows) / (len(stack) ** 0.5 if transform == "fourier" else 1)
        ranks = tuple(float(np.mean(np.sum(values > e, axis=1))) for e in TRUNCATIONS)
        counts = np.bincount(np.digitize(values.ravel(), 10.0**DECADES), minlength=len(DECADES) + 1)
        profiles[transform] = RankProfile(ranks, counts / values.size)
    return profiles
