"""Buttons for navigating a scan: its anatomical planes, and its holes."""

import math
import warnings
from functools import partial

import numpy as np
from napari.layers import Layer

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.docks.parts.three_planes import ThreePlanes
from napari_ftnn._gui.docks.parts.wipe_buttons import WipeButtons
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, navigation
from napari_ftnn._gui.state.anatomical_view import PLANES, is_oriented
from napari_ftnn._gui.state.completion import Completion
from napari_ftnn._io.hole_statistics import Holes
from napari_ftnn._utils.types import Array, Mask

_MOST_VOXELS = 1 << 26  # searching a larger mask would stall the window; Next hole uses a worker
_MOST_MASKED = 0.3  # of the image; more is scattered damage, whose outline would hide it


class ScanTools:
    """The Axial, Coronal, Sagittal, Three planes and Next hole buttons."""

    def __init__(self, context: Context, inspector: WipeButtons) -> None:
        self._context = context
        self._image: Layer | None = None
        self._visited = -1
        self.anatomy, self.runner = context.anatomy, context.side_runner()
        self.plane_buttons = {
            plane: context.button(
                plane, f"Show {plane.lower()} slices, the right way up.", partial(self._show, plane)
            )
            for plane in PLANES
        }
        self.planes = ThreePlanes(context, inspector)
        self.hole_button = context.button("Next hole", "Go to the next hole.", self.next_hole)
        self._single = controls.row(*self.plane_buttons.values())
        self.native = controls.column(
            controls.row(self.hole_button, self.planes.button), self._single
        )
        self._single.hide()
        self.planes.opened.connect(self._on_planes_opened)
        context.refreshed.connect(self._refresh)
        context.closed.connect(self._release)

    def _refresh(self) -> None:
        if (image := self._context.case.image) is not self._image:
            self._image, self._visited = image, -1
            self._single.setVisible(is_oriented(image))

    def _release(self) -> None:
        self._image = None

    def _show(self, plane: str) -> None:
        self.anatomy.show(plane, layers.require(self._image))

    def _on_planes_opened(self) -> None:
        self.show_a_hole(in_every_plane=True)

    def outline_side_by_side(self) -> None:
        """Go to a hole, and draw the mask's outline in each cell of the grid."""
        if (flags := self.show_a_hole(in_every_plane=False)) is not None:
            self._context.view.show_outline(flags)

    def show_a_hole(self, *, in_every_plane: bool) -> Mask | None:
        """Go to the largest hole, unless one is shown. Return the mask, if it has any holes."""
        plan, viewer = Completion(self._context.case), self._context.viewer
        if (
            plan.case.image is None
            or math.prod(shape := layers.grid_shape(plan.image)) > _MOST_VOXELS
        ):
            return None
        try:
            with warnings.catch_warnings(action="ignore"):  # Run gives them, and any error
                marked = plan.marked()()
        except ValueError:
            return None
        holes = Holes.of(marked, layers.volume(plan.image), most_placed=1)
        if not holes.count or holes.voxels > _MOST_MASKED * math.prod(shape):
            return None
        flags = np.broadcast_to(marked, shape)
        if not navigation.shows_any(viewer, plan.image, flags, at_the_point=in_every_plane):
            navigation.go_to(viewer, plan.image, holes.centres[0])
            self._visited = 0
        return flags

    def next_hole(self) -> None:
        """Move the view to the next hole of the mask, largest first."""
        plan = Completion(self._context.case)
        image, read, volume = plan.image, plan.marked(), layers.volume(plan.image)

        def find(mailbox: Mailbox) -> None:
            mailbox.post(self._go, image, Holes.of(read(), volume).centres)

        self.runner.start(find)

    def _go(self, image: Layer, centres: list[Array]) -> None:
        if not centres:
            raise ValueError("There is no hole yet. Press “Paint a mask”.")
        self._visited = (self._visited + 1) % len(centres)
        navigation.go_to(self._context.viewer, image, centres[self._visited])
        self._context.status.show_message(
            f"Hole {self._visited + 1} of {len(centres)}, the largest first."
        )
