"""A volume of which nothing is left, from its neighbours in the series."""

import numpy as np

from napari_ftnn._utils.types import Array, Floats, Mask

_REACHES = (0.0, 1.0, 2.0, 4.0, 16.0)  # in volumes; 0 is linear interpolation
_JUDGES = 4


def fill_lost(estimates: Floats, lost: Mask, member: int) -> Floats:
    """Fill a member in place, and return its expected squared errors.

    How many neighbours to average is decided by leaving out each of the nearest in turn:
    few if the series moves, many if it is mostly noise.
    """
    known = np.flatnonzero(~lost)
    judges = known[np.argsort(np.abs(known - member), kind="stable")[:_JUDGES]]
    if len(known) == 1:  # nothing shows how volumes differ, so their own spread stands in
        estimates[member] = estimates[known[0]]
        return np.full_like(estimates[member], estimates[member].var())

    def mixed(index: int, reach: float) -> Floats:
        shares = np.zeros(len(estimates), np.float32)
        others = known[known != index]
        shares[others] = _shares(others - index, reach)
        return np.asarray(np.tensordot(shares, estimates, 1))

    def squared_errors(reach: float) -> Floats:
        squares = sum(np.square(mixed(judge, reach) - estimates[judge]) for judge in judges)
        return np.asarray(squares / len(judges), np.float32)

    best = min(_REACHES, key=lambda reach: float(squared_errors(reach).mean()))
    estimates[member] = mixed(member, best)
    return squared_errors(best)


def _shares(offsets: Array, reach: float) -> Array:
    if not reach:
        return np.array([np.interp(0, offsets, one) for one in np.eye(len(offsets))])
    weights = np.exp((np.abs(offsets).min() - np.abs(offsets)) / reach)
    return np.asarray(weights / weights.sum())
