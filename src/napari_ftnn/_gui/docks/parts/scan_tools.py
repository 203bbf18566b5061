"""Buttons for navigating a scan: its anatomical planes, and its holes."""

from functools import partial

from napari.layers import Layer

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.docks.parts.three_planes import ThreePlanes
from napari_ftnn._gui.docks.parts.wipe_buttons import WipeButtons
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, navigation
from napari_ftnn._gui.state.anatomical_view import PLANES, AnatomicalView, is_oriented
from napari_ftnn._gui.state.completion import Completion
from napari_ftnn._io.hole_statistics import Holes
from napari_ftnn._utils.types import Array


class ScanTools:
    """The Axial, Coronal, Sagittal, Three planes and Next hole buttons."""

    def __init__(self, context: Context, inspector: WipeButtons) -> None:
        self._context, viewer = context, context.viewer
        self._image: Layer | None = None
        self._visited = -1
        self.anatomy, self.runner = AnatomicalView(viewer), context.side_runner()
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
        context.listen(viewer.dims.events.order, self.anatomy.on_rolled)
        for event in (viewer.dims.events.ndisplay, viewer.scene.camera.events.orientation):
            context.listen(event, self.anatomy.mark)
        context.refreshed.connect(self._refresh)
        context.closed.connect(self._release)

    def _refresh(self) -> None:
        if (image := self._context.case.image) is not self._image:
            self._image, self._visited = image, -1
            self.anatomy.follow(image)
            self._single.setVisible(is_oriented(image))

    def _release(self) -> None:
        self._image = None
        self.anatomy.release()

    def _show(self, plane: str) -> None:
        self.anatomy.show(plane, layers.require(self._image))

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
