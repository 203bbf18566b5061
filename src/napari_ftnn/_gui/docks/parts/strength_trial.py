"""Trying the strength of `restore` on the few slices around the one in view."""

from functools import partial

import numpy as np
from napari.layers import Image, Layer

from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.docks.parts.run_controls import RunControls
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, units
from napari_ftnn._gui.state.solving import Request, with_layer_defaults
from napari_ftnn._run_config import RunConfig
from napari_ftnn._utils.arrays import as_numpy_or_dask
from napari_ftnn._utils.errors import collected_warnings
from napari_ftnn._utils.types import Array, Region

_DEPTH = 8  # slices or volumes: what the noise's spectrum is measured on
_WIDEST = 512  # pixels in view
_SETTLE_MILLISECONDS = 300


class StrengthTrial:
    """The button that adds a small temporary layer, which then follows the Strength slider."""

    def __init__(self, context: Context, solver: RunControls) -> None:
        self._context, self._solver = context, solver
        self.layer: Layer | None = None
        self.runner = context.side_runner()
        self.button = context.button(
            "Try on this slice",
            "Remove only the noise, only near the slice in view. It then follows Strength.",
            self.start,
            idle_only=True,
        )
        self._timer = context.timer(
            _SETTLE_MILLISECONDS, partial(context.status.attempt, self.start)
        )
        solver.starting.connect(self.remove)
        context.leaving.connect(self.remove)

    def follow(self) -> None:
        """Repeat the trial soon, if one is in view."""
        if self.layer in self._context.viewer.layers:
            self._timer.start()

    def start(self) -> None:
        """Denoise the part in view in a worker."""
        if self.runner.busy:
            self.runner.stop()
            self._timer.start()
            return
        image = self._solver.plan.image
        config = with_layer_defaults(self._solver.config(), image)
        if config.settings["noise"] == "none":
            raise ValueError("Strength applies to noise. Set Noise to auto first.")
        region = self._region_in_view(image)
        part = as_numpy_or_dask(layers.full_data(image))[region]
        settings = config.settings | {"find_damage": False, "tile_shape": None}

        def work(mailbox: Mailbox) -> None:
            with collected_warnings():  # the summary says the same
                result = Request(RunConfig(config.task, settings), np.array(part)).solve(
                    mailbox, None
                )
            mailbox.check()
            mailbox.post(self._show, image, region, result.recovered, result.summary)

        self._context.status.show_message("Trying…")
        self.runner.start(work)

    def remove(self) -> None:
        """End the trial, and remove its layer."""
        self._timer.stop()
        self.runner.stop()
        if self.layer in self._context.viewer.layers:
            self._context.viewer.layers.remove(self.layer)
        self.layer = None

    def _region_in_view(self, image: Layer) -> Region:
        viewer, region = self._context.viewer, []
        point = np.array(viewer.dims.point)
        shown = list(viewer.dims.displayed[-2:])
        point[shown] = viewer.scene.camera.center[-2:]
        in_view = [axis - (viewer.dims.ndim - image.ndim) for axis in shown]
        centre = units.to_voxel(viewer, image, point)
        for axis, size in enumerate(layers.grid_shape(image)):
            side = _WIDEST if axis in in_view else _DEPTH
            start = max(min(round(centre[axis]) - side // 2, size - side), 0)
            region.append(slice(start, start + side))
        return tuple(region)

    def _show(self, image: Layer, region: Region, recovered: Array, summary: str) -> None:
        if self._context.runner.busy or image not in self._context.viewer.layers:
            return
        self.remove()
        origin = [part.start for part in region]
        moved = np.subtract(image.data_to_world(origin), image.data_to_world([0] * image.ndim))
        shifted = image.translate + np.linalg.solve(image.affine.linear_matrix, moved)
        self.layer = self._context.viewer.add_layer(
            Image(
                recovered,
                name=f"{image.name} trial",
                rgb=image.rgb,
                metadata={layers.LINKS_KEY: {"role": "trial", "source": layers.layer_id(image)}},
                **layers.geometry(image) | {"translate": shifted},
                **{name: getattr(image, name) for name in layers.STYLE},
            )
        )
        self._context.status.show_message(f"Near this slice: {summary} Press Run to do all of it.")
