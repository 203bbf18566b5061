"""The Trim clip widget."""

import numpy as np
from napari.viewer import Viewer

from napari_ftnn.io.trim import Trim
from napari_ftnn.io.volume import Volume
from napari_ftnn.widgets import controls, layers
from napari_ftnn.widgets.panel import Panel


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
        source = Volume(
            layers.full_data(image),
            rgb=image.rgb,
            scale=tuple(image.scale),
            metadata=image.metadata,
        )
        trimmed = trim.apply(source)
        # Keep it over the part of the source that it shows.
        moved = np.subtract(image.data_to_world(trim.origin), image.data_to_world((0, 0, 0)))
        shift = np.linalg.solve(image.affine.linear_matrix, moved)
        placed = layers.geometry(image) | {
            "scale": trimmed.scale,
            "translate": image.translate + shift,
        }
        self.viewer.add_image(
            trimmed.data,
            name=f"{image.name} trimmed",
            rgb=trimmed.rgb,
            contrast_limits=image.contrast_limits,
            metadata=trimmed.metadata
            | {layers.LINKS_KEY: {"role": "trimmed", "source": layers.layer_id(image)}},
            **placed,
        )
        image.visible = False
        self.say(f"Added a clip of shape {trimmed.data.shape}.")
