"""The buttons that compare a result with its source."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from napari.layers import Layer

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.state.side_by_side import TemporaryChanges
from napari_ftnn._gui.state.wipe import Wipe, peek

_KEY = "O"


class WipeButtons:
    """The Original and Wipe buttons. `pair` returns the original layer and the result."""

    def __init__(self, context: Context, pair: Callable[[], list[Layer]]) -> None:
        self._context, self._pair = context, pair
        self._peeking = TemporaryChanges()
        self.wipe: Wipe | None = None
        self.original_button = controls.button(
            "Original", f"Hold this, or the {_KEY} key, to see the original.", lambda: None
        )
        self.original_button.pressed.connect(self._peek)
        self.original_button.released.connect(self._stop_peeking)
        self.wipe_button = context.button(
            "Wipe", "Show both images, split by a line that you drag.", self._toggle_wipe
        )
        self.wipe_button.setCheckable(True)
        context.listen(context.viewer.layers.events.removed, self._on_removed)
        context.leaving.connect(self._put_back)
        context.closed.connect(self._release_key)

    def take_key(self) -> None:
        """Bind the O key to this dock, unless the user has bound it to something else."""
        bound = self._context.viewer.keymap.values()
        ours = any(isinstance(getattr(f, "__self__", None), WipeButtons) for f in bound)
        with suppress(ValueError):
            self._context.viewer.bind_key(_KEY, self._hold, overwrite=ours)

    def _hold(self, _: object) -> Iterator[None]:
        self._peek()
        yield
        self._stop_peeking()

    def _peek(self) -> None:
        def start() -> None:
            self._stop_peeking()
            self._peeking = peek(self._context.viewer, self._pair()[0])

        self._context.status.attempt(start)

    def _stop_peeking(self) -> None:
        self._peeking.restore()

    def _toggle_wipe(self) -> None:
        wiping = self.wipe is not None
        self.close_wipe()
        if not wiping:
            first, second = self._pair()
            self._context.restore_view()
            self.wipe = Wipe(self._context.viewer, first, second)
            self.wipe_button.setChecked(True)
            self._context.status.show_message(
                f"Drag the line between “{first.name}” and “{second.name}”."
            )

    def _on_removed(self, event: Any) -> None:
        if self.wipe is not None and event.value is self.wipe.layer:
            self.close_wipe()

    def close_wipe(self) -> None:
        """Remove the wipe layer, if there is one."""
        wipe, self.wipe = self.wipe, None
        self.wipe_button.setChecked(False)
        if wipe is not None:
            wipe.close()
            self._context.status.show_message("")

    def _put_back(self) -> None:
        self._stop_peeking()
        self.close_wipe()

    def _release_key(self) -> None:
        if self._hold in self._context.viewer.keymap.values():
            self._context.viewer.bind_key(_KEY, None, overwrite=True)
