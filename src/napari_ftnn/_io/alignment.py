"""Alignment of a mask, guide or reference with an image's grid, by position or by index."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.arrays import as_numpy_or_dask, result_dtype
from napari_ftnn._utils.options import Option
from napari_ftnn._utils.types import Array, Shape, Sliceable

MATCH = Option(
    str,
    "Match by",
    "How a mask, guide or reference is aligned with the image: by position in space; by index, in "
    "the image's own order; or in the order in which nibabel (x, y, z) or ITK (z, y, x) reads the "
    "image's file. Auto asks if that is unclear.",
    "auto",
    choices=("auto", "position", "index", "nibabel", "itk"),
)
_POSITION_TOLERANCE = 0.02  # voxels: above the rounding of headers, below anything that shows


class MatchError(ValueError):
    """Two volumes cannot be aligned, or can be aligned in more than one way."""


@dataclass(frozen=True)
class Matched:
    """Aligned values, with an axis for each of the image's, of length 1 where they broadcast."""

    data: Sliceable
    warning: str = ""  # what the user should be told


def match(other: Volume, image: Volume, how: str = "auto", setting: str = "match=") -> Matched:
    """Align `other` with the grid of `image`, or raise a MatchError.

    `how` is one of MATCH's choices, and `setting` is what error messages call that option. An array
    with no geometry that fits in several axis orders is matched index for index. Labels are
    resampled by nearest neighbour and are zero outside their own grid; images are resampled
    linearly and are NaN outside it.
    """
    how = MATCH.checked("match", how)
    what = f"The mask “{other.name}”" if other.labels else f"“{other.name}”"
    if how == "position" or (how == "auto" and _have_same_coordinates(other, image)):
        if how == "auto" and _has_placeholder_affine(other, image):
            raise MatchError(
                f"{what} has the image's shape but not its scale or position, so it could mean "
                f"two things. Say which: {setting}position, or {setting}index."
            )
        matched = _by_position(other, image, what)
    else:
        matched = _by_index(other, image, how, what, setting)
    if image.rgb and len(matched.data.shape) == len(image.shape):
        return Matched(as_numpy_or_dask(matched.data)[..., None], matched.warning)
    return matched


def _have_same_coordinates(other: Volume, image: Volume) -> bool:
    """Return whether both volumes have positions in one coordinate system."""
    ours, theirs = image.geometry, other.geometry
    if ours.frame and ours.frame == theirs.frame:
        return True
    # Calibrated grids with no origin are taken to start together, if they differ at all.
    sized = ours.unit and theirs.unit and not (ours.frame or theirs.frame)
    return bool(sized) and not all(map(np.isclose, _pixel_size(image), _pixel_size(other)))


def _pixel_size(volume: Volume) -> Array:
    """Return the voxel size along the last two axes, in millimetres."""
    return np.linalg.norm(volume.geometry.in_millimetres()[:-1, -3:-1], axis=0)


def _has_placeholder_affine(other: Volume, image: Volume) -> bool:
    """Return whether `other` has the image's shape but only an identity affine.

    Scripts and new layers leave such an affine, so it may not be a true position.
    """
    theirs = other.geometry
    nominal = np.allclose(theirs.matrix, np.eye(len(theirs.matrix))) or (
        theirs.frame == "patient" and np.allclose(theirs.to_ras, np.eye(4))
    )
    count = min(len(other.shape), len(image.shape), 3)
    if not nominal or sorted(other.shape[-count:]) != sorted(image.shape[-count:]):
        return False
    ours = image.geometry
    return not np.allclose(
        ours.matrix[-count - 1 :, -count - 1 :], theirs.matrix[-count - 1 :, -count - 1 :]
    )


def _by_position(other: Volume, image: Volume, what: str) -> Matched:
    """Align by world coordinates, resampling if necessary. `what` names `other` in messages."""
    data, theirs = as_numpy_or_dask(other.data), other.geometry
    # Drop non-spatial axes of length 1, and merge a segmentation's overlapping layers.
    spare = tuple(
        a
        for a, letter in enumerate(theirs.axes)
        if letter not in "ZYX"
        and (other.shape[a] == 1 or (other.labels and letter == "C" not in image.geometry.axes))
    )
    data = data.max(axis=spare) if spare else data
    kept = [a for a in range(len(theirs.axes)) if a not in spare]
    if len(kept) > len(image.shape):
        raise MatchError(
            f"{what} has {len(kept)} axes, but the image has {len(image.shape)}. "
            "Use one of the image's shape."
        )
    letters = [theirs.axes[a] for a in kept]
    axes = [image.geometry.axes.find(letter) for letter in letters]
    if -1 in axes or len(set(axes)) < len(axes):
        axes = list(range(len(image.shape)))[-len(kept) :]
    to_other = np.linalg.solve(
        theirs.in_millimetres()[theirs.block(kept)],
        image.geometry.in_millimetres()[theirs.block(axes)],
    )
    shape = tuple(image.shape[a] for a in axes)
    aligned = _reoriented(data, to_other, shape)
    warning = ""
    if aligned is None:
        aligned = _resampled(np.asarray(data), to_other, shape, other.labels, what)
        way = "by nearest neighbour" if other.labels else "linearly"
        warning = f"{what} lies on another grid, and was resampled {way} onto the image's."
    return Matched(_expand_axes(aligned, axes, len(image.shape)), warning)


def _reoriented(data: Sliceable, to_other: Array, shape: Shape) -> Sliceable | None:
    """Return `data` transposed and flipped if that is all that `to_other` does, or else None."""
    count = len(shape)
    order = np.abs(to_other[:-1, :-1]).argmax(axis=0)
    if sorted(order) != list(range(count)) or tuple(data.shape[a] for a in order) != shape:
        return None
    steps = np.sign(to_other[order, range(count)]).astype(int)
    exact = np.zeros_like(to_other[:-1])
    exact[order, range(count)] = steps
    exact[order, -1] = (np.array(shape) - 1) * (steps < 0)
    corners = np.array(list(itertools.product(*((0, n - 1) for n in shape), [1])))
    if np.abs(corners @ (to_other[:-1] - exact).T).max() > _POSITION_TOLERANCE:
        return None
    turned = data.transpose(*order, *range(count, data.ndim))
    return turned[tuple(slice(None, None, step) for step in steps)]


def _resampled(data: Array, to_other: Array, shape: Shape, labels: bool, what: str) -> Array:
    """Resample `data` to `shape`. `to_other` maps the new indices to those of `data`."""
    if data.ndim > len(shape):
        planes = [_resampled(c, to_other, shape, labels, what) for c in np.moveaxis(data, -1, 0)]
        return np.stack(planes, axis=-1)

    def moved(values: Array, order: int, mode: str) -> Array:
        return ndimage.affine_transform(values, to_other, 0, shape, order=order, mode=mode)

    if labels:
        aligned = moved(data.view(np.uint8) if data.dtype == bool else data, 0, "grid-constant")
        missed = data.any() and not aligned.any()
    else:
        inside = moved(np.ones(data.shape, np.uint8), 0, "grid-constant").view(bool)
        aligned = moved(data.astype(result_dtype(data.dtype)), 1, "nearest")
        aligned[~inside], missed = np.nan, not inside.any()
    if missed:
        raise MatchError(
            f"{what} lies outside the image, or between its voxels. Check that both are of "
            "one scan, with the right scale and position."
        )
    return aligned


def _by_index(other: Volume, image: Volume, how: str, what: str, setting: str) -> Matched:
    """Align by shape alone, warning or raising a MatchError if several axis orders fit."""
    colour = tuple(other.data.shape[len(other.shape) :])
    if image.rgb and not other.rgb and other.shape == tuple(image.data.shape):
        return Matched(other.data)  # its last axis is the image's colour
    fits: dict[Shape, str] = {}
    orders = _axis_orders(image, other)
    for name, order in orders.items():
        if how in ("auto", name):
            for axes in _axis_assignments(other.shape, image, order):
                fits.setdefault(axes, name)
    if not fits:
        raise MatchError(
            f"{what} has shape {(*other.shape, *colour)}, but the image has shape "
            f"{tuple(image.data.shape)}. Use one of that shape, or of one slice."
        )
    warning = ""
    if len(fits) > 1:
        choices = ", or ".join(setting + name for name in dict.fromkeys(fits.values()))
        unclear = f"{what} has no geometry, and its shape {other.shape} fits the image "
        unclear += "in more than one way."
        likely = _axis_assignments(other.shape, image, orders["index"])
        if len(set(fits.values())) == 1:
            raise MatchError(
                f"{unclear} Give it as many axes as the image, with length 1 where it repeats."
            )
        if len(likely) != 1:
            raise MatchError(f"{unclear} Say which: {choices}.")
        [axes] = likely
        warning = f"{unclear} It is taken index for index. To be sure, say which: {choices}."
    else:
        [(axes, name)] = fits.items()
        if how == "auto" and name != "index":
            warning = f"{what} has no geometry, and fits the image only in {name}'s order of axes."
    if axes == tuple(a for a, n in enumerate(image.shape) if n > 1) and other.shape == image.shape:
        return Matched(other.data, warning)
    data = as_numpy_or_dask(other.data)[tuple(0 if n == 1 else slice(None) for n in other.shape)]
    return Matched(_expand_axes(data, list(axes), len(image.shape)), warning)


def _axis_orders(image: Volume, other: Volume) -> dict[str, list[int]]:
    """Return the image's axis order as napari ("index"), ITK and nibabel would each read it."""
    geometry = image.geometry
    orders = {"index": list(range(len(image.shape)))}
    if geometry.stored and len(other.shape) > 2:
        stack = [geometry.axes.index(letter) for letter in geometry.stored]
        orders["itk"] = [a for a in orders["index"] if a not in stack] + stack
        if other.geometry.stored:  # a medical file too, and so in that order
            return {"index": orders["itk"], "itk": orders["itk"]}
        # A MATLAB array has had its last axis put first.
        native = orders["itk"][::-1]
        orders["nibabel"] = native[:1:-1] + native[:2] if "matlab" in other.metadata else native
    return orders


def _axis_assignments(shape: Shape, image: Volume, order: list[int]) -> set[Shape]:
    """Return each way to assign the axes of `shape` longer than 1 to the image's axes."""
    sizes = tuple(n for n in shape if n > 1)
    if len(shape) == len(order) and all(
        n in (1, image.shape[a]) for n, a in zip(shape, order, strict=True)
    ):
        return {tuple(a for n, a in zip(shape, order, strict=True) if n > 1)}
    letters = image.geometry.axes
    choices = (
        tuple(a for a in order if image.shape[a] > 1 and letters[a] in wanted)
        for wanted in (letters, letters.replace("C", ""), "ZYX", "TYX", "YX")
    )
    return {axes for axes in choices if tuple(image.shape[a] for a in axes) == sizes}


def _expand_axes(data: Sliceable, axes: list[int], ndim: int) -> Sliceable:
    """Move the axes of `data` to the positions `axes`, adding axes of length 1 up to `ndim`."""
    data = data.transpose(*np.argsort(axes).tolist(), *range(len(axes), data.ndim))
    return data[tuple(slice(None) if a in axes else None for a in range(ndim))]
