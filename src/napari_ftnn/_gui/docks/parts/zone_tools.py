"""The button that draws zones to ignore, and the passing on of those zones to the next clip."""

import weakref

from napari.layers import Layer, Shapes

from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.state import layers, zones
from napari_ftnn._tasks import BACKGROUND
from napari_ftnn._utils.formatting import format_count


class ZoneTools:
    """Draws zones, and gives a clip that has none those of an earlier clip of its camera."""

    def __init__(self, context: Context) -> None:
        self._context, self._memory = context, zones.ZoneMemory.of(context.viewer)
        self.button = context.button(
            "Draw zones to ignore",
            "Mark where not to watch. The next clip of the same camera gets the same zones.",
            self.draw,
        )
        self._told: weakref.WeakSet[Layer] = weakref.WeakSet()  # that no zones are for them
        # Not at once: napari may be in the middle of adding the clip, or a study its other files.
        self._timer = context.timer(0, self.pass_on)
        context.refreshed.connect(self._refresh)
        context.closed.connect(self._release)

    @property
    def _clip(self) -> Layer | None:
        image, task = self._context.case.image, self._context.task()
        return image if image is not None and image.ndim == 3 and task is BACKGROUND else None

    def draw(self) -> None:
        """Select the layer of zones with its polygon tool, adding one if there is none."""
        case, viewer = self._context.case, self._context.viewer
        drawn = case.ignore
        if not isinstance(drawn, Shapes):
            drawn = case.ignore = zones.start_zones(viewer, layers.require(case.image))
        viewer.layers.selection.active = drawn
        drawn.visible, drawn.mode = True, "add_polygon"
        self._context.status.show_message(
            "Click around each zone to ignore, double-click to finish it, then press Run."
        )

    def _refresh(self) -> None:
        drawn, clip = self._context.case.ignore, self._clip
        if clip is not None and isinstance(drawn, Shapes):
            self._memory.follow(drawn, clip)
        elif drawn is None and self._memory.has_any:
            self._timer.start()

    def _release(self) -> None:
        self._timer.stop()

    def pass_on(self) -> None:
        """Give the current clip its camera's zones, unless it has its own or a result."""
        self._context.status.attempt(self._pass_on)

    def _pass_on(self) -> None:
        context, clip, memory = self._context, self._clip, self._memory
        case = context.case
        is_settled = case.ignore is not None or "ignore" in case.chosen or case.has_results
        if clip is None or is_settled or not memory.has_any or memory.has_had_zones(clip):
            return
        if (earlier := memory.for_camera_of(clip)) is not None:
            case.ignore = zones.start_zones(context.viewer, clip, earlier)
            context.viewer.layers.selection.active = clip
            context.status.show_message(
                f"Kept {format_count(len(earlier.vertices), 'zone')} to ignore from "
                f"“{earlier.clip_name}”, which shows the same view."
            )
        elif clip not in self._told:
            self._told.add(clip)
            context.status.show_message(
                f"Nothing is ignored in “{clip.name}”: no zones were drawn on a view like its own."
            )
