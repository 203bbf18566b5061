"""Interpolation of a wholly missing volume from its neighbours in the series."""

import numpy as np

from napari_ftnn._utils.types import Array, Floats, Mask

_DECAY_LENGTHS = (0.0, 1.0, 2.0, 4.0, 16.0)  # in volumes; 0 is linear interpolation
_VALIDATION_VOLUMES = 4


def fill_missing_volume(estimates: Floats, lost: Mask, member: int) -> Floats:
    """Fill `estimates[member]` in place, and return its expected squared errors.

    The number of neighbours to average is chosen by leave-one-out validation on the nearest
    volumes: few if the series moves, many if it is mostly noise.
    """
    known = np.flatnonzero(~lost)
    held_out = known[np.argsort(np.abs(known - member), kind="stable")[:_VALIDATION_VOLUMES]]
    if len(known) == 1:  # nothing shows how volumes differ, so their own spread stands in
        estimates[member] = estimates[known[0]]
        return np.full_like(estimates[member], estimates[member].var())

    def mixed(index: int, decay: float) -> Floats:
        weights = np.zeros(len(estimates), np.float32)
        others = known[known != index]
        weights[others] = _weights(others - index, decay)
        return np.asarray(np.tensordot(weights, estimates, 1))

    def squared_errors(decay: float) -> Floats:
        squares = sum(np.square(mixed(other, decay) - estimates[other]) for other in held_out)
        return np.asarray(squares / len(held_out), np.float32)

    best = min(_DECAY_LENGTHS, key=lambda decay: float(squared_errors(decay).mean()))
    estimates[member] = mixed(member, best)
    return squared_errors(best)


def _weights(offsets: Array, decay: float) -> Array:
    """Return the weights of the volumes at `offsets`: exponential, or linear if `decay` is 0."""
    if not decay:
        return np.array([np.interp(0, offsets, one) for one in np.eye(len(offsets))])
    weights = np.exp((np.abs(offsets).min() - np.abs(offsets)) / decay)
    return np.asarray(weights / weights.sum())
