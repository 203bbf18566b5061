"""The Trim clip dock."""

from napari.viewer import Viewer

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.docks.dock import Dock
from napari_ftnn._gui.docks.parts.save_button import Saver
from napari_ftnn._gui.state import layers
from napari_ftnn._io.trim import Trim

_INTRODUCTION = "Makes a clip shorter, smaller or grey. Choose how, then add the trimmed layer."
_IMAGE_TIP = "The clip or stack to trim. It is left as it is."
_FRAME_NUMBERS = ("first", "last")


class TrimWidget(Dock):
    """The dock that adds a shorter, smaller or grey view of a clip, read on demand."""

    title = "Trim"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        context = self.context
        self.image = context.layer_choice("whole_clip", "Image", _IMAGE_TIP, layers.is_image)
        self.form = controls.OptionsForm(Trim.declared())
        for name, control in self.form.controls.items():
            context.bind(control, f"trim {name}", carried=name not in _FRAME_NUMBERS)
        self.form.insert(0, self.image)
        self.apply_button = context.button(
            "Add trimmed layer", "Add the smaller clip, to run on.", self.apply
        )
        self.saver = Saver(context, self._save)
        buttons = controls.row(self.apply_button, self.stop_button, self.saver.button)
        self.lay_out(_INTRODUCTION, self.form, buttons)

    def apply(self) -> None:
        image, trim = layers.require(self.image.value), Trim(**self.form.values())
        if trim == Trim():
            raise ValueError("Nothing would change. Choose frames, grey or a downscale first.")
        added = self.viewer.add_layer(layers.trimmed(image, trim))
        self.context.case.image = added
        self.context.status.show_message(f"Added a clip of shape {added.data.shape}.")

    def _save(self) -> None:
        source, newest_first = layers.layer_id(self.image.value), self.context.case.layers[::-1]
        trimmed = (x for x in newest_first if layers.link(x, "role") == "trimmed")
        self.saver.save_layer(
            next((x for x in trimmed if layers.link(x, "source") == source), None)
        )
