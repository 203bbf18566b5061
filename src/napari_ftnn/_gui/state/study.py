"""A study in the viewer: many subjects' files, with one subject open at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Layer

from napari_ftnn._batch.discovery import clips_in
from napari_ftnn._batch.pairing import Subject, matching_files, paired
from napari_ftnn._gui.state.case import Case
from napari_ftnn._gui.state.cases import Cases
from napari_ftnn._io.layers import LayerData
from napari_ftnn._io.plugin import open_layers
from napari_ftnn._io.subject_matching import subject_name

Loaded = list[tuple[str | None, LayerData]]  # each layer, with the setting that it is for


@dataclass
class Study:
    """The subjects of a study, and which of them is open."""

    subjects: list[Subject]
    index: int = -1  # of the one that is open
    case: Case | None = None

    @classmethod
    def find(cls, images: str, patterns: Mapping[str, str]) -> "Study":
        """Find the subjects.

        `images` is a pattern or a folder; `patterns` maps roles to patterns.
        """
        folder = Path(images).expanduser()
        inputs = clips_in(folder) if images and folder.is_dir() else matching_files(images)
        if not inputs:
            raise ValueError(
                f"No image matches “{images}”. Give a pattern, such as study/*/T1.nii.gz, or a "
                "folder of clips."
            )
        given = {role: [pattern] for role, pattern in patterns.items() if pattern}
        guides = given.pop("guide", [])
        return cls(paired(inputs, given, guides))

    def read(self, index: int) -> Loaded:
        """Read one subject's files as layer data. This may run in a worker."""
        subject = self.subjects[index]
        guides = zip(Case.GUIDES, subject.guides, strict=False)
        files = sorted(subject.files.items(), key=lambda entry: entry[0] != "reference")
        images = [entry for entry in files if entry[0] == "reference"]
        # The image lies over its guides, and under its masks.
        order = [*guides, *images, ("image", subject.path), *files[len(images) :]]
        return [
            (None if number else role, layer)
            for role, path in order
            for number, layer in enumerate(open_layers([path]))
        ]

    def show(self, viewer: ViewerModel, index: int, loaded: Loaded) -> None:
        """Replace the open subject's layers by those of subject `index`."""
        cases = Cases.of(viewer)
        made = [(role, Layer.create(*layer)) for role, layer in loaded]
        earlier = [] if self.case is None else list(self.case.layers)
        self.index, self.case = index, cases.start()
        for layer in reversed(earlier):
            viewer.layers.remove(layer)
        chosen = {role: layer for role, layer in made if role}
        self.case.name = subject_name(self.subjects[index].path)
        cases.joining = self.case
        try:
            for _, layer in made:
                viewer.add_layer(layer)
        finally:
            cases.joining = None
        # Its mask may not be the default one, and choosing another resets these.
        self.case.update(chosen | {"labels": self.case.labels, "threshold": self.case.threshold})
        cases.frame()
