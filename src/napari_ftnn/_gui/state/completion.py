"""The plan of the Complete dock: a case's choices as a call of `complete`."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer

from napari_ftnn._engine.inputs import voxels_equal_to
from napari_ftnn._engine.job import method_options, task_options
from napari_ftnn._engine.task import Task
from napari_ftnn._gui.state import layers, masks
from napari_ftnn._gui.state.plan import Plan
from napari_ftnn._gui.state.result_layers import Output, difference
from napari_ftnn._gui.state.solving import Reader, Request
from napari_ftnn._imaging.masks import dilate
from napari_ftnn._io.diffusion import gradients_of
from napari_ftnn._io.hole_statistics import Holes
from napari_ftnn._io.masks import only_labels, parse_labels
from napari_ftnn._io.volume import Volume
from napari_ftnn._run_config import MISSING_VALUE, RunConfig
from napari_ftnn._tasks import COMPLETE
from napari_ftnn._utils.arrays import as_numpy_or_dask
from napari_ftnn._utils.options import Option
from napari_ftnn._utils.types import Mask

VALUE = dataclasses.replace(MISSING_VALUE, default=0.0)
THRESHOLD = Option(
    float, "Threshold", "The mask holds probabilities. Values above this are filled."
)
NOTHING_TO_FILL = (
    "There was nothing to fill in. Press “Paint a mask”, or say under “Missing” how the gaps are "
    "marked."
)
_MAX_COUNTED = 1 << 26  # voxels; the holes of a larger image take too much memory to count


class Completion(Plan):
    """The plan for inpainting a case's image."""

    group, work, tasks = "complete", "the fill", (COMPLETE.name,)

    @property
    def task(self) -> Task[Any]:
        return COMPLETE

    @property
    def method(self) -> str:
        return self.case.method

    @property
    def main_role(self) -> str:
        return COMPLETE.estimate

    @property
    def mask(self) -> Layer | None:
        """Return the mask layer, or None if the gaps are marked by NaN or by a value."""
        return self.case.mask if self.case.missing == "mask" else None

    @property
    def default_threshold(self) -> float | None:
        """Return the default threshold if the mask holds probabilities, or None."""
        return None if self.mask is None else masks.default_threshold_of(self.mask)

    def main_settings(self) -> dict[str, Any]:
        case, fill = self.case, self.case.fill
        is_clip = case.image is not None and layers.volume(case.image).geometry.axes == "TYX"
        if fill == "auto" and is_clip:  # the values alone do not show that, if the camera moves
            fill = "smooth"
        return {"fill": fill, "grow": case.grow, "uncertainty": case.uncertainty}

    def config(self, advanced: dict[str, Any]) -> RunConfig:
        return dataclasses.replace(super().config(advanced), missing_value=self._missing_value())

    def _missing_value(self) -> float | None:
        return VALUE.parsed(self.case.missing_value) if self.case.missing == "value" else None

    def load(self, config: RunConfig) -> None:
        chosen = dataclasses.asdict(task_options(COMPLETE, config.settings))
        chosen["method"] = method_options(COMPLETE, config.settings)[0]
        if config.missing_value is not None:
            chosen |= {"missing": "value", "missing_value": str(config.missing_value)}
        elif self.case.missing == "value":
            self.case.forget("missing")
        self.case.update(chosen)

    def readers(self, image: Layer) -> dict[str, Reader]:
        case, readers = self.case, {}
        if any(guide in (image, case.reference) for guide in case.guides):
            raise ValueError("A guide must be another scan than the image or its reference.")
        if (missing := self._mask_reader()) is not None:
            readers["missing"] = missing
        if guides := [masks.reader(guide, image, case.match) for guide in case.guides]:
            readers["guide"] = lambda: [read() for read in guides]
        if case.fill == "tissue" and case.tissue is not None:
            readers["tissue"] = masks.mask_reader(case.tissue, image, case.match)
        if image.ndim == 4:
            readers["gradients"] = partial(gradients_of, layers.volume(image), {})
        return readers

    def _mask_reader(self) -> Reader | None:
        """Return a function that reads the missing voxels, or None if NaNs mark them."""
        if (value := self._missing_value()) is not None:
            return partial(voxels_equal_to, layers.snapshot(self.image), value)
        if (mask := self.mask) is None:
            return None
        if self.default_threshold is not None:
            threshold = THRESHOLD.parsed(self.case.threshold)
            return masks.mask_reader(mask, self.image, self.case.match, threshold)
        has_labels = layers.is_labels(mask) and layers.link(mask, "role") != "mask"
        wanted = parse_labels(self.case.labels if has_labels else "")
        read = masks.mask_reader(mask, self.image, self.case.match)
        return lambda: only_labels(read(), wanted)

    def marked(self, *, grow: bool = False) -> Callable[[], Mask]:
        """Capture the choices, and return a function that computes the voxels to fill.

        The function may run in a worker. Its mask has no colour axis, and is dilated if `grow` is
        set.
        """
        image, read = self.image, self._mask_reader()
        data, shape = layers.full_data(image), layers.grid_shape(image)
        spacing = self.job({}).growth_spacing if grow else ()
        margin = self.case.grow

        def flags() -> Mask:
            marked = np.isnan(np.asarray(data)) if read is None else np.asarray(read()) != 0
            marked = dilate(marked, margin, spacing) if grow else marked
            return np.asarray(marked.any(axis=-1)) if marked.ndim > len(shape) else marked

        return flags

    def mask_volume(self) -> Volume:
        """Return the mask on the image's grid, for saving."""
        if not (flags := self.marked()()).any():
            raise ValueError("The mask is empty. Press “Paint a mask”.")
        volume = layers.volume(self.image)
        whole = np.broadcast_to(flags, layers.grid_shape(self.image))
        return volume.holding(whole, labels=True, limits=None, inverted=False)

    def paintable_mask(self, viewer: ViewerModel) -> Labels:
        """Return the mask with its brush active. A mask that we did not make is copied."""
        mask = self.mask
        if not (layers.link(mask, "role") == "region" and layers.is_labels(mask)):
            marked = None if mask is None else self.marked()()
            copy = masks.start_region(viewer, self.image, marked=marked)
            if mask is not None:
                mask.visible = False
            self.case.update({"mask": copy, "missing": "mask"})
            mask = copy
        masks.activate_brush(viewer, mask)
        return mask

    def outlined(self) -> list[Layer | None]:
        preview = self.case.results("preview").get(masks.PREVIEW)
        return [self.mask if self.default_threshold is None else None, preview]

    def output_maker(self) -> Callable[[Request, Any], list[Output]]:
        return partial(_outputs, self.image.rgb)

    def describer(self) -> Callable[[Request, Any], str]:
        volume, case = layers.volume(self.image), self.case
        origin = "" if self.mask is None else f", from “{self.mask.name}”"
        if case.grow:
            origin += f", and a rim of {case.grow:g} {volume.geometry.unit or 'px'}"
        return partial(_description, volume, origin)


def _nothing_filled(result: Any) -> bool:
    return not result.history and isinstance(result.recovered, np.ndarray)


def _description(volume: Volume, origin: str, request: Request, result: Any) -> str:
    """Return the sentence that says what was filled. `origin` describes the mask."""
    if _nothing_filled(result):
        return NOTHING_TO_FILL
    if math.prod(request.data.shape) > _MAX_COUNTED or not isinstance(request.data, np.ndarray):
        return f"Filled the gaps{origin}."
    missing = np.isnan(request.data) | (np.asarray(request.arrays.get("missing", 0)) != 0)
    return f"Filled {Holes.of(missing, volume, most_placed=0)}{origin}."


def _outputs(rgb: bool, request: Request, result: Any) -> list[Output]:
    """Return the layers of a completion: the result, the residual and any error map."""
    if _nothing_filled(result):
        return []
    baseline = request.data if request.reference is None else request.reference
    residual = Output.measure("residual", difference(result.recovered, baseline))
    outputs = [Output("recovered", result.recovered, inpainted=True), residual]
    if result.uncertainty is not None:
        spread = result.uncertainty
        if rgb:
            spread = as_numpy_or_dask(spread).max(axis=-1)  # a colour bar needs one value
        outputs.append(Output.measure("uncertainty", spread, signed=False, visible=True))
    return outputs
