"""Structure for deep holes, copied from the mirror image or from the best-matching region."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_ftnn._imaging.interpolation import interpolate_roughly
from napari_ftnn._imaging.masks import bounding_box, hole_depth
from napari_ftnn._inpaint.natural import donor_search, symmetry
from napari_ftnn._inpaint.natural.canvas import Canvas
from napari_ftnn._inpaint.natural.pyramid import Pyramid, masked_blur, trilinear
from napari_ftnn._utils.arrays import absolute_region, pad_region, region_shape
from napari_ftnn._utils.types import Array, Floats, Mask, Region

# Depths in voxels. In a hole that is not deep the smooth fill has most of the structure, and
# only a mirror image that can be trusted adds to it.
_SHALLOW, _DEEP = 4, 6
_TRUSTED = 0.8
# Any other donor counts for more the deeper the hole is, and fully from this depth on.
_VERY_DEEP = 11
_WORST_FIT = 1.15  # a donor's mismatch, over that of one flat value
_MAX_HOLES = 12
_COMPACT = 0.85  # a hole branches if less of it than this is thick
_SHELL, _SHELL_POINTS = 6, 2500
_SCALE = 1.5  # voxels: structure is what a blur of this much leaves
# A donor's shading over more than this many voxels adds much error and little likeness.
_BROAD, _BROAD_CUT = 4.0, 0.6
_MAX_CHANGE, _MAX_CHANGE_IF_TRUSTED = (
    0.95,
    3.0,
)  # RMS, relative to the smooth fill's error
# Donors are ranked by their mismatch, and a little by how much they change: they may be diseased.
_CHANGE_PENALTY, _MIRROR_COST_FACTOR = 0.25, 0.8


@dataclass(frozen=True)
class _Transplant:
    """The change that copying one donor region would make, and how well the donor matches."""

    change: Floats  # to the smooth fill, for each layer; it fades out at the rim
    mismatch: float  # the mean squared difference on the shell
    change_power: float  # the mean square of `change`
    fits: bool  # whether the mismatch is about as small as a constant's, or smaller
    trust: float  # the fraction of the shell's structure that it explains


def add_structure(canvas: Canvas, no_tissue: Mask, error: float | None) -> None:
    """Copy a donor region into each deep hole of the canvas, in place.

    `error` is the smooth fill's expected squared error. `no_tissue` marks the missing voxels and
    the background. It is never copied from, but the background's outline helps to find the
    symmetry.
    """
    box = pad_region(bounding_box(canvas.wanted), _SHELL + 4, canvas.wanted.shape)
    depth = canvas.depth(canvas.wanted[box])
    if depth.max() < _SHALLOW or np.count_nonzero(canvas.free_axes) < 2:
        return
    labels = _label_holes(canvas.wanted[box], depth)
    cores = np.bincount(labels[(depth >= _SHALLOW) & (labels > 0)])
    outlined = Pyramid(canvas.grey(), canvas.missing, canvas.free_axes)
    mirror = functools.cache(lambda: symmetry.find_reflection(canvas, outlined))
    pyramid, tissue = outlined, dataclasses.replace(canvas, missing=no_tissue)
    if not np.array_equal(no_tissue, canvas.missing):
        pyramid = Pyramid(canvas.grey(), no_tissue, canvas.free_axes)
    places, shape = ndimage.find_objects(labels), canvas.wanted.shape
    for label in np.argsort(-cores, kind="stable")[: min(np.count_nonzero(cores), _MAX_HOLES)]:
        place = places[label - 1]
        has_another_side = np.any(2 * np.add(region_shape(place), 2 * _SHELL) <= shape)
        if has_another_side or depth[place].max() >= _DEEP:
            around = pad_region(place, _SHELL + 2, labels.shape)
            hole = _Hole(tissue, pyramid, labels[around] == label, absolute_region(around, box))
            hole.fill(mirror(), error)


def _label_holes(holes: Mask, depth: Array) -> Array:
    """Label the holes. In a branching hole, only the thick parts get labels, one each."""
    labels, count = ndimage.label(holes)
    for label, place in enumerate(ndimage.find_objects(labels), 1):
        own = labels[place] == label
        core = own & (depth[place] >= _DEEP)
        if not core.any():
            continue
        thick = own & (hole_depth(~core) <= _DEEP + 1) if not core.all() else own
        if np.count_nonzero(thick) < _COMPACT * np.count_nonzero(own):
            parts, more = ndimage.label(thick)
            labels[place][own] = np.where(thick, parts + count, 0)[own]
            count += more
    return np.asarray(labels)


class _Hole:
    """One deep hole and its shell, which is the observed voxels around it."""

    def __init__(self, canvas: Canvas, pyramid: Pyramid, inside: Mask, box: Region) -> None:
        self._canvas, self._pyramid, self._box = canvas, pyramid, box
        self._inside, self._observed = inside, ~canvas.missing[box]
        self._shell = (canvas.depth(~self._inside) <= _SHELL) & self._observed
        self._depth, self._grey = canvas.depth(self._inside), canvas.grey(self._box)
        self._places = np.moveaxis(np.mgrid[self._box], 0, -1).astype(np.float64)
        self._variance = float(np.var(self._grey[self._shell])) if self._shell.any() else 0.0
        self._blur = _SCALE * canvas.free_axes

    def fill(self, mirror: Array | None, error: float | None) -> None:
        """Add the best donor's structure to the canvas.

        `mirror` is the stack's reflection, if any.
        """
        canvas, shell = self._canvas, self._places[self._shell]
        if len(shell) < _SHELL_POINTS / 50:
            return
        shell = canvas.rng.permutation(shell)[:_SHELL_POINTS]
        coarsest = min(max(int(math.log2(self._depth.max())) - 1, 1), 3)
        places = []
        if self._depth.max() >= _DEEP:
            places = donor_search.find_donors(
                self._pyramid, self._inside, self._box, canvas.free_axes
            )
        starts = [(place, 1.0) for place in places]
        if mirror is not None:
            starts.append((mirror, _MIRROR_COST_FACTOR))

        def tried(start: tuple[Array, float]) -> tuple[float, _Transplant] | None:
            levels = range(coarsest, -1, -1)
            matrix = donor_search.refine_donor(
                self._pyramid, start[0], shell, canvas.free_axes, levels
            )
            found = self._transplant(matrix)
            if found is None or not (found.fits or found.trust > _TRUSTED):
                return None
            return start[1] * (found.mismatch + _CHANGE_PENALTY * found.change_power), found

        candidates = [found for found in canvas.workers.map(tried, starts) if found]
        if candidates:
            best = min(candidates, key=lambda found: found[0])[1]
            canvas.layers[:, *self._box] += self._weighted_change(best, error)

    def _transplant(self, matrix: Array) -> _Transplant | None:
        """Evaluate the donor region that `matrix` maps to. Return None if much is missing."""
        canvas, inside = self._canvas, self._inside
        points = donor_search.transform_points(matrix, self._places.reshape(-1, 3))
        grey = self._pyramid.at(points, 0).reshape(inside.shape)
        given = np.isfinite(grey)
        shell = self._shell & given
        if given[inside].mean() < 0.7 or shell.sum() < self._shell.sum() / 2:
            return None
        change = np.empty((len(canvas.layers), *inside.shape), np.float32)
        # A donor that is cut off fades out, as it does at the rim.
        ends = ndimage.uniform_filter(given.astype(np.float32), 5) * 2 - 1
        fade = np.minimum(self._depth / _SHALLOW, np.clip(ends, 0, 1)) * given
        for layer, out in zip(canvas.layers, change, strict=True):
            donor = trilinear(layer, points).reshape(inside.shape)
            difference = np.where(given, donor - layer[self._box], 0)
            # What differs on the shell is carried inwards and taken off, which hides the seam.
            seam = masked_blur(difference, shell, self._blur)
            interpolate_roughly(seam, ~shell, canvas.workers.single_threaded())
            out[...] = (difference - seam) * fade
        ours, theirs = (
            masked_blur(x, given & self._observed, self._blur / 2)[shell]
            - masked_blur(x, given & self._observed, 2 * self._blur)[shell]
            for x in (self._grey, grey)
        )
        trust = 1 - np.square(ours - theirs).sum() / max(np.square(ours).sum(), 1e-20)
        mismatch = float(np.var((grey - self._grey)[shell]))
        return _Transplant(
            change,
            mismatch,
            float(np.square(change[:, inside]).mean()),
            mismatch <= _WORST_FIT * self._variance,
            max(float(trust), 0.0),
        )

    def _weighted_change(self, transplant: _Transplant, error: float | None) -> Array:
        """Scale a transplant by how well its shell matches and by the smooth fill's error."""
        change, trust = transplant.change, transplant.trust
        broad = ndimage.gaussian_filter(change, (0, *(_BROAD * self._canvas.free_axes)))
        change = change - _BROAD_CUT * (1 - trust) * np.minimum(self._depth / _SHALLOW, 1) * broad
        power = max(float(np.square(change[:, self._inside]).mean()), 1e-20)
        # A smooth fill that is nearly right, as with a good guide, leaves little room.
        room = math.inf if error is None else math.sqrt(error / power)
        weight = min(trust, _MAX_CHANGE_IF_TRUSTED * room) if trust > _TRUSTED else 0.0
        if transplant.fits:
            # It cannot lack more structure than its own surroundings have.
            room = min(room, math.sqrt(self._variance / power))
            depth = np.clip((self._depth.max() - _DEEP + 1) / (_VERY_DEEP - _DEEP + 1), 0, 1)
            weight = max(weight, depth * min(_MAX_CHANGE * room, 1))
        return weight * change
