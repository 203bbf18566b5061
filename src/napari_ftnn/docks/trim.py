"""The Trim clip widget."""

from napari.layers import Layer
from napari.viewer import Viewer

from napari_ftnn.docks.dock import Dock
from napari_ftnn.io.trim import Trim
from napari_ftnn.parts import controls
from napari_ftnn.scene import layers


class TrimWidget(Dock):
    """Adds a shorter, smaller or grey view of a clip, read only when it is needed."""

    introduction = "Makes a clip shorter, smaller or grey. Choose how, then add the trimmed layer."

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.image = self.image_choice(
            "The clip or stack to trim. It is left as it is.",
            lambda layer: layers.is_input(layer) and layers.link(layer, "role") is None,
        )
        self.form = controls.OptionsForm(Trim.declared())
        self.form.insert(0, self.image)
        self.apply_button = self.button(
            "Add trimmed layer", "Add the smaller clip, to run on.", self.apply
        )
        buttons = controls.row(self.apply_button, self.stop_button, self.save_result_button)
        self.assemble(self.form, buttons, self.bar, self.status)

    def apply(self) -> None:
        image, trim = layers.require(self.image.value), Trim(**self.form.values())
        if trim == Trim():
            raise ValueError("Nothing would change. Choose frames, grey or a downscale first.")
        added = self.viewer.add_layer(layers.trimmed(image, trim))
        self.say(f"Added a clip of shape {added.data.shape}.")

    def result(self) -> Layer | None:
        source = layers.layer_id(self.image.value)
        trimmed = (x for x in reversed(self.viewer.layers) if layers.link(x, "role") == "trimmed")
        return next((x for x in trimmed if layers.link(x, "source") == source), None)
