"""Heuristics that tell whether a layer belongs with an image, from its file, name and geometry."""

from pathlib import Path

import numpy as np
from napari.layers import Layer

from napari_ftnn._gui.state import layers
from napari_ftnn._io import subject_matching
from napari_ftnn._io.subject_matching import SubjectMatch
from napari_ftnn._io.volume import STUDY_KEY


def is_auxiliary(layer: Layer, image: Layer) -> bool:
    """Return whether `layer` can only accompany the image: a mask, or one frame of a clip."""
    if not layers.is_input(layer):
        return True
    return image.ndim > 2 and layers.grid_shape(layer) == layers.grid_shape(image)[-2:]


def subject_match(layer: Layer, image: Layer) -> SubjectMatch:
    """Return the confidence that `layer` and `image` show the same subject."""
    studies = [x.metadata.get(STUDY_KEY) for x in (layer, image)]
    if all(studies):
        return SubjectMatch.CERTAIN if studies[0] == studies[1] else SubjectMatch.NONE
    path, image_path = layers.source_path(layer), layers.source_path(image)
    if path and path == image_path:
        return SubjectMatch.CERTAIN
    if not (path and image_path):
        return (
            _match_auxiliary(layer, image)
            if is_auxiliary(layer, image)
            else _match_array(layer, image)
        )
    found = subject_matching.match_files(Path(path).absolute(), Path(image_path).absolute())
    if is_auxiliary(layer, image):
        return found if found > SubjectMatch.PLAUSIBLE or _fits(layer, image) else SubjectMatch.NONE
    is_clip = layers.volume(layer).geometry.axes == "TYX"
    together = found == SubjectMatch.CERTAIN and not is_clip and _fits(layer, image)
    return found if together else SubjectMatch.NONE


def _match_auxiliary(layer: Layer, image: Layer) -> SubjectMatch:
    """Match a mask or picture with an image by name and shape, when one has no file."""
    own, theirs = _words(layer), _words(image)
    if own and theirs and (found := subject_matching.match_words(own, theirs)):
        return found
    if all(any(word.isdigit() for word in words) for words in (own, theirs)):
        return SubjectMatch.NONE
    return SubjectMatch.PLAUSIBLE if _fits(layer, image) else SubjectMatch.NOT_EXCLUDED


def _match_array(layer: Layer, image: Layer) -> SubjectMatch:
    """Match two images when one has no file: only a copy, channel or other contrast matches."""
    if layers.grid_shape(layer) != layers.grid_shape(image):
        return SubjectMatch.NONE
    contrasts = [subject_matching.contrast_in(x.name) for x in (layer, image)]
    other_contrast = all(contrasts) and contrasts[0] != contrasts[1]
    related = (
        layer.name.startswith(f"{image.name} copy")
        or layer.blending == "additive"  # as napari adds a further channel
        or (other_contrast and _words(layer) == _words(image))
        or _is_damaged_copy(layer, image)
    )
    return SubjectMatch.PLAUSIBLE if related else SubjectMatch.NONE


def _is_damaged_copy(layer: Layer, image: Layer) -> bool:
    """Return whether `layer` equals `image` except for NaNs, judging by the middle slice."""
    if not layers.has_gaps(layer) or layers.has_gaps(image):
        return False
    middle = layers.grid_shape(layer)[0] // 2
    damaged, intact = (np.asarray(layers.full_data(x)[middle]) for x in (layer, image))
    known = ~np.isnan(damaged)
    return damaged.shape == intact.shape and bool(np.allclose(damaged[known], intact[known]))


def _words(layer: Layer) -> tuple[str, ...]:
    return subject_matching.subject_words(layers.NAPARI_NUMBER.sub("", layer.name))


def _fits(layer: Layer, image: Layer) -> bool:
    """Return whether `layer` has the shape of the image or its slices, or overlaps it in space."""
    if not (layers.is_image(layer) or layers.is_labels(layer)):
        return True
    shape, whole = layers.grid_shape(layer), layers.grid_shape(image)
    if sorted(shape) == sorted(whole[-len(shape) :]):
        return True
    if any(layers.volume(x).geometry.frame is None for x in (layer, image)):
        return False
    count = min(layer.ndim, image.ndim, 3)
    (low, high), (start, end) = (x.extent.world[:, -count:] for x in (layer, image))
    return bool(np.all((low <= end) & (start <= high)))
