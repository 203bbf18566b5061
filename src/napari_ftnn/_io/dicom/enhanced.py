"""The frames of enhanced DICOM files, each described as a classic file would describe it."""

from typing import Any

import numpy as np

from napari_ftnn._io.dicom.series import Series
from napari_ftnn._io.geometry import LPS_TO_RAS, Geometry, positive

Frame = dict[Any, Any]  # classic tags by name, and "source": the indices of its file and frame

_GROUPS = (
    *("PlanePosition", "PixelMeasures", "FrameContent", "CardiacSynchronization", "MREcho"),
    *("MRTimingAndRelatedParameters", "MRImageFrameType", "MRDiffusion"),
)
_CLASSIC_NAMES = {
    "TemporalPositionIndex": "TemporalPositionIdentifier",
    "FrameAcquisitionDateTime": "AcquisitionDateTime",
    "FrameAcquisitionNumber": "AcquisitionNumber",
    "NominalCardiacTriggerDelayTime": "TriggerTime",
    "EffectiveEchoTime": "EchoTime",
    "FrameType": "ImageType",
}
_FROM_FILE = ("Modality", "AcquisitionNumber", "AcquisitionDateTime", "RepetitionTime", "EchoTime")


def frames_of(series: Series) -> Series | None:
    """Return the series with a header for each frame, or None if it is not enhanced."""
    frames = []
    for file, header in enumerate(series.headers):
        shared = header.get("SharedFunctionalGroupsSequence") or ()
        common = {name: header.get(name) for name in _FROM_FILE} | _tags(shared)
        for index, groups in enumerate(header.get("PerFrameFunctionalGroupsSequence") or ()):
            frames.append(common | _tags([groups]) | {"source": (file, index)})
    if len(frames) != series.pictures or not all(f.get("PixelSpacing") for f in frames):
        return None

    def stated_order(frame: Frame) -> tuple[int, list[int]]:
        number = series.headers[frame["source"][0]].get("InstanceNumber")
        return int(number or 0), np.ravel(frame.get("DimensionIndexValues") or 0).tolist()

    for number, frame in enumerate(sorted(frames, key=stated_order), 1):
        frame["InstanceNumber"] = number
    return Series(series.orientation, frames, series.name)


def _tags(owners: Any) -> Frame:
    """Return the tags of the functional groups that place a frame in space, time and contrast."""
    tags = {}
    for owner in owners:
        for item in (item for name in _GROUPS for item in owner.get(f"{name}Sequence") or ()):
            for element in item.iterall():
                tags[_CLASSIC_NAMES.get(element.keyword, element.keyword)] = element.value
    return tags


def geometry_of(frame: Frame, series: Series) -> Geometry:
    """Return the geometry of a stack that starts at `frame` and has its slice thickness."""
    assert series.orientation is not None
    rows, columns = map(float, frame["PixelSpacing"])
    step = positive(frame.get("SpacingBetweenSlices")) or positive(frame.get("SliceThickness"))
    to_lps = np.eye(4)
    to_lps[:3, :3] = np.transpose([*series.orientation, np.cross(*series.orientation)])
    to_lps[:3, :3] *= (columns, rows, step or 1.0)
    to_lps[:3, 3] = list(map(float, frame["ImagePositionPatient"]))
    return Geometry.of_patient("ZYX", LPS_TO_RAS @ to_lps)


def gradient_of(frame: Frame) -> list[float]:
    """Return a frame's b-value, and its direction in RAS, which is zero if it has none."""
    direction = np.array(frame.get("DiffusionGradientOrientation") or (0, 0, 0), float)
    return [float(frame.get("DiffusionBValue") or 0), *(LPS_TO_RAS[:3, :3] @ direction).tolist()]
