"""PatchMatch (Barnes, Shechtman, Finkelstein and Goldman, 2009) in 3D.

For each patch of a hole it finds a similar, wholly observed patch in the stack or its mirror
images. A patch is identified by its centre.
"""

import numpy as np

from napari_ftnn._utils.kernels import kernel
from napari_ftnn._utils.types import Array, Floats

_SWEEPS = 4
_WIDEST_JUMP = 32  # voxels: the radius of the random search, halved at each try


@kernel
def search(
    stack: Floats,
    usable: Array,
    centres: Array,
    neighbours: Array,
    signs: Array,
    offsets: Array,
    found: Array,
    seed: int,
) -> None:
    """Improve `found` in place.

    Each row is a donor's centre and its mirroring's index in `signs`.
    """
    np.random.seed(seed)  # noqa: NPY002  (a kernel has a generator of its own for each thread)
    flat, count = stack.reshape(-1), len(centres)
    costs = np.empty(count, np.float32)
    for i in range(count):
        costs[i] = _cost(
            flat, _index(stack, centres[i]), _index(stack, found[i]), offsets, found[i, 3], np.inf
        )
    tried = np.empty(4, np.int64)
    for sweep in range(_SWEEPS):
        for n in range(count):
            i = count - 1 - n if sweep % 2 else n
            for other in neighbours[i]:
                if other >= 0:
                    tried[3] = found[other, 3]
                    for a in range(3):
                        step = centres[i, a] - centres[other, a]
                        tried[a] = found[other, a] + signs[tried[3], a] * step
                    _try(stack, usable, centres[i], offsets, tried, found[i], costs[i : i + 1])
            jump = _WIDEST_JUMP
            while jump:
                tried[3] = np.random.randint(len(signs)) if jump > 4 else found[i, 3]  # noqa: NPY002
                for a in range(3):
                    reach = min(jump, stack.shape[a] // 2)
                    tried[a] = found[i, a] + np.random.randint(-reach, reach + 1)  # noqa: NPY002
                _try(stack, usable, centres[i], offsets, tried, found[i], costs[i : i + 1])
                jump //= 2


@kernel
def _try(
    stack: Floats,
    usable: Array,
    centre: Array,
    offsets: Array,
    tried: Array,
    best: Array,
    lowest: Floats,
) -> None:
    """Replace `best` and its cost `lowest[0]` if the donor `tried` is usable and matches better."""
    for a in range(3):
        if not 0 <= tried[a] < stack.shape[a]:
            return
    if usable[tried[0], tried[1], tried[2]]:
        here, there = _index(stack, centre), _index(stack, tried)
        cost = _cost(stack.reshape(-1), here, there, offsets, tried[3], lowest[0])
        if cost < lowest[0]:
            lowest[0] = cost
            for a in range(4):
                best[a] = tried[a]


@kernel
def _index(stack: Floats, place: Array) -> int:
    return (place[0] * stack.shape[1] + place[1]) * stack.shape[2] + place[2]


@kernel
def _cost(flat: Floats, here: int, there: int, offsets: Array, mirror: int, limit: float) -> float:
    """Return the squared distance between two patches, stopping early once it exceeds `limit`."""
    total = 0.0
    for tap in range(offsets.shape[1]):
        total += (flat[here + offsets[0, tap]] - flat[there + offsets[mirror, tap]]) ** 2
        if total > limit:
            break
    return total


@kernel
def vote(values: Floats, centres: Array, offsets: Array, found: Array, window: Floats) -> Floats:
    """Return the mean of the overlapping donor patches of `values`, weighted by `window`."""
    flat = values.reshape(-1)
    sums, norms = np.zeros(values.size, np.float32), np.zeros(values.size, np.float32)
    for i in range(len(centres)):
        here, there = _index(values, centres[i]), _index(values, found[i])
        for tap in range(len(window)):
            voxel = here + offsets[0, tap]
            sums[voxel] += window[tap] * flat[there + offsets[found[i, 3], tap]]
            norms[voxel] += window[tap]
    for i in range(values.size):
        sums[i] /= max(norms[i], np.float32(1e-20))
    return sums.reshape(values.shape)
