"""The reader and writer entry points that napari.yaml declares."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari_ftnn._io import formats, masks
from napari_ftnn._io.errors import file_errors
from napari_ftnn._io.image_sequence import pictures_in
from napari_ftnn._io.layers import LayerData, layer_data, layer_volume
from napari_ftnn._io.volume import Volume, positions


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    """Return the reader function if all the paths exist and may be ours, or else None."""
    paths = _paths(path)
    if not paths or not all(path.exists() for path in paths):
        return None
    return None if formats.is_foreign(paths[0]) else _read


def _paths(path: str | list[str]) -> list[Path]:
    return [Path(p) for p in (path if isinstance(path, list) else [path])]


def _read(path: str | list[str]) -> list[LayerData]:
    first, *_ = paths = _paths(path)
    # napari offers us every folder, so one that only it can open must still open.
    if first.is_dir() and formats.reader_name(first) == "image_sequence" and not pictures_in(first):
        from napari_builtins.io import magic_imread

        with file_errors(first, "read"):
            return [(magic_imread(str(first)), {"name": first.name}, "image")]
    return open_layers(paths)


def open_layers(paths: Sequence[Path]) -> list[LayerData]:
    """Read a file, a folder or the files of one stack as layer data. Masks become Labels."""
    volumes = [part for volume in formats.read_together(paths) for part in _split_positions(volume)]
    return [layer_data(masks.as_labels(v) if masks.looks_like_mask(v) else v) for v in volumes]


def _split_positions(volume: Volume) -> list[Volume]:
    """Split a volume by stage position, so that each can be shown in its own place."""
    if len(set(map(tuple, volume.metadata.get("origins", ())))) < 2:
        return [volume]
    return [part.replace(name=f"{part.name} {n}") for n, part in enumerate(positions(volume), 1)]


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save a layer in the format that the name's extension gives."""
    formats.write(Path(path), layer_volume(data, attributes))
    return [path]


def write_nifti_as_source(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save a layer as NIfTI in its source's dtype, rounded and clipped."""
    formats.write(Path(path), layer_volume(data, attributes), source_type=True)
    return [path]
