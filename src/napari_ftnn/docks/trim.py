"""The Trim clip widget."""

import numpy as np
from napari.viewer import Viewer

from napari_ftnn.docks.dock import Panel
from napari_ftnn.io.trim import Trim
from napari_ftnn.parts import controls
from napari_ftnn.scene import layers


class TrimWidget(Panel):
    """Adds a shorter, smaller or grey view of a clip, read only when it is needed."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.image = self.image_choice(
            "The clip or stack to trim. It is left as it is.",
            lambda layer: layers.is_image(layer) and layers.link(layer, "role") is None,
        )
        self.form = controls.OptionsForm(Trim.declared())
        self.apply_button = self.button(
            "Add trimmed layer", "Add the smaller clip, to run on.", self.apply
        )
        self.assemble([controls.Form({"Image": self.image}), self.form], [self.apply_button])

    def apply(self) -> None:
        image, trim = layers.require(self.image.value), Trim(**self.form.values())
        if trim == Trim():
            raise ValueError("Nothing would change. Choose frames, grey or a downscale first.")
        trimmed = trim.apply(layers.volume(image))
        # Keep it over the part of the source that it shows.
        steps, origin = trim.grid(image.ndim)
        moved = np.subtract(image.data_to_world(origin), image.data_to_world([0] * image.ndim))
        shift = np.linalg.solve(image.affine.linear_matrix, moved)
        placed = {"scale": image.scale * steps, "translate": image.translate + shift}
        metadata = image.metadata | {
            layers.LINKS_KEY: {"role": "trimmed", "source": layers.layer_id(image)}
        }
        self.viewer.add_image(
            trimmed.data,
            name=f"{image.name} trimmed",
            rgb=trimmed.rgb,
            contrast_limits=image.contrast_limits,
            metadata=metadata | ({"frame_rate": trimmed.frame_rate} if trimmed.frame_rate else {}),
            **layers.geometry(image) | placed,
        )
        image.visible = False
        self.say(f"Added a clip of shape {trimmed.data.shape}.")
