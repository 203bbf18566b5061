"""The declaration of the task `restore`."""

import math

from napari_ftnn._engine.method import Cost, Method
from napari_ftnn._engine.task import MISSING, Input, Output, Task
from napari_ftnn._io.diffusion import gradients_of
from napari_ftnn._io.image_sequence import with_absent_frames
from napari_ftnn._restore.driver import RestoreDriver
from napari_ftnn._restore.options import RestoreOptions
from napari_ftnn._restore.report import RestoreReporter
from napari_ftnn._restore.result import RestoreResult

_FLOPS_PER_VOXEL = 4e5  # measured, at the machine's matrix-product rate

METHOD = Method(
    "Patch groups",
    "Fills the damage that it finds with ftnn+, and removes noise by the low rank of patch groups.",
    RestoreOptions,
    None,
    lambda shape, _: Cost(0, _FLOPS_PER_VOXEL * math.prod(shape)),  # the tiling counts the memory
    reach=(8, 12, 12),
    local=True,
)

RESTORE = Task(
    name="restore",
    command="restore",
    summary="find noise and damage that no mask marks, and repair them",
    examples=[
        "scan.nii.gz -o restored.nii.gz",
        "dwi.nii.gz --noise none --results recovered,damage -o restored.nii.gz",
        "sub-*/anat/*_T1w.nii.gz --report -o restored",
    ],
    methods={"patch groups": METHOD},
    inputs=[
        MISSING,
        Input("sigma_map", "image", "the noise level at each voxel, if you know it"),
        Input("gradients", "metadata", from_volume=gradients_of),
    ],
    outputs=[
        Output("recovered", "estimate"),
        Output("removed", "residual", written=False),
        Output("damage", "mask", written=False),
        Output("sigma", "magnitude", written=False),
    ],
    result=RestoreResult,
    driver=RestoreDriver(),
    method_for_2d="patch groups",
    prepare_volume=with_absent_frames,
    reporter=RestoreReporter,
)
