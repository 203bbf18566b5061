"""The bundled sample data. CREDITS.md names its makers and licences."""

from importlib import resources

import numpy as np

from napari_ftnn import degrade
from napari_ftnn._io.geometry import Geometry
from napari_ftnn._io.layers import LayerData, layer_data
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.types import Array

_MRI_CREDIT = (
    "Colin27 T1 (Holmes et al., 1998; Montreal Neurological Institute), "
    "from MRIcron by Chris Rorden. BSD-3-Clause."
)
_CLIP_CREDIT = "vtest.avi, from OpenCV's sample data. Apache-2.0 AND BSD-3-Clause."
LESION_CENTRE, _LESION_RADII = (12, 96, 113), (8, 15, 11)


def load(name: str) -> Array:
    """Return the sample "brain" or "street", as uint8 with slices or frames first."""
    with (resources.files(__name__) / f"{name}.npz").open("rb") as file, np.load(file) as archive:
        return np.asarray(archive["data"])


def brain() -> list[LayerData]:
    """Return a crop of a brain MRI as layer data, for File > Open Sample."""
    geometry = Geometry("ZYX", np.eye(4), "patient", "mm")
    return [layer_data(Volume(load("brain"), geometry, "brain", metadata={"credit": _MRI_CREDIT}))]


def lesion() -> list[LayerData]:
    """Return the brain sample with a synthetic dark lesion, for File > Open Sample."""
    [(scan, attributes, kind)] = brain()
    offsets = np.moveaxis(np.indices(scan.shape), 0, -1) - LESION_CENTRE
    angle = np.arctan2(offsets[..., 1], offsets[..., 2])
    distance = np.linalg.norm(offsets / _LESION_RADII, axis=-1) * (1 + 0.12 * np.sin(3 * angle))
    weight = np.clip(6 * (1.08 - distance), 0, 1)
    marked = np.rint(scan * (1 - weight) + weight * (22 + 0.06 * scan)).astype(np.uint8)
    return [(marked, attributes | {"name": "lesion"}, kind)]


def noisy() -> list[LayerData]:
    """Return the brain sample with synthetic noise and bad slices, for File > Open Sample."""
    [(scan, attributes, kind)] = brain()
    for seed, damage in enumerate(("dimmed_slices", "spikes")):
        scan = degrade.add_damage(scan, damage, amount=0.08, seed=seed)
    scan = degrade.add_noise(scan, "rician", amount=0.04)
    return [(scan, attributes | {"name": "noisy"}, kind)]


def street() -> list[LayerData]:
    """Return a surveillance clip as layer data, for File > Open Sample."""
    geometry, credit = Geometry.of_grid("TYX", {}, interval=0.4), {"credit": _CLIP_CREDIT}
    return [layer_data(Volume(load("street"), geometry, "street", metadata=credit))]
