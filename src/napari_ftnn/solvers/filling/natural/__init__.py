"""The natural fill: structure from the best-matching place in the data, then grain from patches."""

import numpy as np

from napari_ftnn._types import Floats
from napari_ftnn.imaging.holes import anywhere
from napari_ftnn.imaging.interpolation import interpolate
from napari_ftnn.solvers.filling.group import Group
from napari_ftnn.solvers.filling.natural.canvas import Canvas
from napari_ftnn.solvers.filling.natural.grain import add_grain
from napari_ftnn.solvers.filling.natural.structure import add_structure


def make_natural(group: Group, smooth: Floats, error: float | None) -> Floats:
    """`smooth`, whose expected squared error is `error`, with the detail that it lacks.

    Members with the same gaps copy from the same places, so that colours stay together.
    """
    around, natural = group.surroundings(), smooth.copy()
    teams: dict[bytes, list[int]] = {}
    for member in group.damaged:
        teams.setdefault(np.packbits(around.missing[member]).tobytes(), []).append(member)
    for team in teams.values():
        stacks, missing = around.stacks[team], around.missing[team[0]]
        own = (slice(None), *around.inner)
        stacks[own] = smooth[team]
        wanted = np.zeros_like(missing)
        wanted[around.inner] = missing[around.inner]
        for stack in stacks if (missing & ~wanted).any() else ():  # blurs reach into other holes
            interpolate(stack, missing & ~wanted, np.ones(3), group.workers, steps=0, tol=0.0)
        spacing = np.asarray(group.spacing or (1.0, 1.0, 1.0))
        layers = stacks
        if group.colour_image:
            layers, missing, wanted = (
                stacks[0, :, None],
                anywhere(missing)[None],
                anywhere(wanted)[None],
            )
        rng = np.random.default_rng(group.seed)
        canvas = Canvas(layers, missing, wanted, spacing, group.workers, rng)
        add_structure(canvas, error)
        add_grain(canvas)
        natural[team] = np.where(group.missing[team], np.clip(stacks[own], 0, 1), smooth[team])
    return natural
