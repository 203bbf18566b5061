"""The declaration of the task `complete`."""

from napari_ftnn._engine.task import MISSING, Input, Output, Task
from napari_ftnn._inpaint import biharmonic, ftnn_plus
from napari_ftnn._inpaint.assessment.driver import CheckedFillDriver
from napari_ftnn._inpaint.options import Filling
from napari_ftnn._inpaint.report import FillReporter
from napari_ftnn._inpaint.result import CompletionResult
from napari_ftnn._io.diffusion import gradients_of
from napari_ftnn._lowrank import ftnn, nuclear, pstnn, tmac

COMPLETE = Task(
    name="complete",
    command="complete",
    summary="fill in missing voxels",
    examples=[
        "scan.nii.gz --mask holes.nii.gz -o filled.nii.gz --source-type",
        "t1.nii.gz --mask lesions.nii.gz --fill auto -o filled.nii.gz",
        "t1.nii.gz --mask seg.nii.gz --labels 3 --grow 2 --fill tissue -o filled.nii.gz",
        "t2.nii.gz --mask holes.nii.gz --guide t1.nii.gz --uncertainty -o filled.nii.gz",
        'sub-*/anat/*_T1w.nii.gz --mask "masks/{subject}*" --fill tissue --report -o filled',
        "a.tif b.tif --missing-value 0 --effort best -o filled/",
        "huge.zarr --max-memory 4GB -o filled.zarr",
    ],
    methods={
        "ftnn+": ftnn_plus.METHOD,
        "ftnn": ftnn.COMPLETION,
        "tnn": nuclear.TNN,
        "dctnn": nuclear.DCTNN,
        "pstnn": pstnn.METHOD,
        "halrtc": nuclear.HALRTC,
        "tmac": tmac.METHOD,
        "lrmc": nuclear.LRMC,
        "tctv": nuclear.TCTV,
        "biharmonic": biharmonic.METHOD,
    },
    shared=Filling,
    always_passed=["effort"],
    inputs=[
        MISSING,
        Input("guide", "images", "another scan of the same anatomy, intact where the input is not"),
        Input("tissue", "mask", "a mask of the tissue to fill from", requires=("fill", "tissue")),
        Input("gradients", "metadata", from_volume=gradients_of),
    ],
    outputs=[
        Output("recovered", "estimate"),
        Output("uncertainty", "magnitude", written=False, option="uncertainty"),
    ],
    result=CompletionResult,
    driver=CheckedFillDriver(),
    reporter=FillReporter,
)
