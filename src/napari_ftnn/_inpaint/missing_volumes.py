"""Prediction of a wholly missing volume from the volumes of its series that are like it."""

import numpy as np

from napari_ftnn._utils.types import Array, Floats, Mask

_DECAY_LENGTHS = (0.0, 1.0, 2.0, 4.0, 16.0)  # in volumes; 0 is linear interpolation
_VALIDATION_VOLUMES = 4
# A volume is of another kind, as a b0 is, if its brightness is this fraction from the median's,
# and this many times as far as the others' usually is.
_UNLIKE, _UNLIKE_SPREADS = 0.25, 6.0
_SHELL_WIDTH = 100.0  # s/mm²; b-values that are closer belong to one shell
_UNWEIGHTED = 50.0  # s/mm²; a lower b-value has no direction
_CONCENTRATIONS, _NUGGETS = (1.0, 2.0, 4.0), (0.02, 0.1, 0.5)  # of the Gaussian process


def fill_missing_volume(
    estimates: Floats, lost: Mask, member: int, gradients: Array | None = None
) -> Floats:
    """Fill `estimates[member]` in place, and return its expected squared errors.

    Several ways to weight the volumes are tried on the nearest known ones, and the best is used:
    few neighbours if the series moves, many if it is mostly noise, and with a diffusion series'
    `gradients` (b, x, y and z for each volume) those of similar directions.
    """
    known = _alike(estimates, np.flatnonzero(~lost), member, gradients)
    if len(known) == 1:  # nothing shows how volumes differ, so their own spread stands in
        estimates[member] = estimates[known[0]]
        return np.full_like(estimates[member], estimates[member].var())
    held_out = known[np.argsort(np.abs(known - member), kind="stable")[:_VALIDATION_VOLUMES]]
    ways: list[tuple[float, ...]] = [(decay,) for decay in _DECAY_LENGTHS]
    if gradients is not None and gradients[member, 0] > _UNWEIGHTED:
        ways += [
            (concentration, nugget) for concentration in _CONCENTRATIONS for nugget in _NUGGETS
        ]

    def mixed(index: int, way: tuple[float, ...]) -> Floats:
        weights = np.zeros(len(estimates), np.float32)
        others = known[known != index]
        if gradients is None or len(way) == 1:
            weights[others] = _weights_in_time(others - index, *way)
        else:
            weights[others] = _weights_on_sphere(gradients[[*others, index], 1:], *way)
        return np.asarray(np.tensordot(weights, estimates, 1))

    def squared_errors(way: tuple[float, ...]) -> Floats:
        squares = sum(np.square(mixed(other, way) - estimates[other]) for other in held_out)
        return np.asarray(squares / len(held_out), np.float32)

    best = min(ways, key=lambda way: float(squared_errors(way).mean()))
    estimates[member] = mixed(member, best)
    return squared_errors(best)


def _alike(estimates: Floats, known: Array, member: int, gradients: Array | None) -> Array:
    """Return those of the `known` volumes that have the contrast of `member`."""
    if gradients is not None:
        distances = np.abs(gradients[known, 0] - gradients[member, 0])
        return np.asarray(known[distances <= distances.min() + _SHELL_WIDTH])
    # Without a table, it is taken to be of the usual kind, unless both its neighbours are not.
    brightness = np.array([estimates[index].mean() for index in known])
    deviations = np.abs(brightness - np.median(brightness))
    limit = max(_UNLIKE * np.median(brightness), _UNLIKE_SPREADS * np.median(deviations))
    is_usual = deviations <= limit
    nearest = np.argsort(np.abs(known - member), kind="stable")[:2]
    return np.asarray(known[is_usual] if is_usual[nearest].any() else known)


def _weights_in_time(offsets: Array, decay: float) -> Array:
    """Return the weights of the volumes at `offsets`: exponential, or linear if `decay` is 0."""
    if not decay:
        return np.array([np.interp(0, offsets, one) for one in np.eye(len(offsets))])
    weights = np.exp((np.abs(offsets).min() - np.abs(offsets)) / decay)
    return np.asarray(weights / weights.sum())


def _weights_on_sphere(directions: Array, concentration: float, nugget: float) -> Array:
    """Return the weights with which the other directions predict the last one.

    They are those of a Gaussian process (Andersson and Sotiropoulos, 2015), with the kernel
    exp(−concentration · sin² of the angle) and an unknown mean.
    """
    unit = directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-9)
    kernel = np.exp(concentration * ((unit @ unit.T) ** 2 - 1))
    count = len(directions) - 1
    system = np.ones((count + 1, count + 1))
    system[:count, :count], system[count, count] = kernel[:-1, :-1] + nugget * np.eye(count), 0
    return np.asarray(np.linalg.solve(system, np.r_[kernel[:-1, -1], 1])[:-1])
