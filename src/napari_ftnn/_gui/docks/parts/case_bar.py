"""The first row of a dock: the current case's name, and buttons to change case."""

from functools import partial

from napari_ftnn._gui.controls import controls
from napari_ftnn._gui.controls.dialogs import PatternDialog, may_discard
from napari_ftnn._gui.docks.context import Context
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, zones
from napari_ftnn._gui.state.study import Loaded, Study
from napari_ftnn._tasks import COMPLETE

_FOR_SCANS = (
    "Give the images as a pattern with *. The other patterns may hold {folder}, {name}, "
    "{subject}, {session} and *, as on the command line."
)
_FOR_CLIPS = (
    "Give a folder of clips, or a pattern with *. The other patterns may hold {folder}, {name} "
    "and *, as on the command line."
)
_SCAN_EXAMPLES = {
    "images": "study/*/T1.nii.gz",
    "mask": "{folder}/lesions.nii.gz",
    "guide": "{folder}/FLAIR.nii.gz",
    "tissue": "",
    "reference": "",
}
_CLIP_EXAMPLES = {
    "images": "night/*.mp4",
    "mask": "{folder}/{name}_mask.png",
    "region": "{folder}/door.png",
    "ignore": "{folder}/ignore.png",
}


class CaseBar:
    """Buttons that step through a study's subjects, or else through the open cases."""

    def __init__(self, context: Context) -> None:
        self._context, self._cases = context, context.cases
        self.heading = controls.heading("")
        self.heading.setMinimumWidth(1)  # a long name must not widen the dock
        self.previous_button = context.button(
            "Previous case", "Go back one case.", partial(self.step, -1), idle_only=True
        )
        self.next_button = context.button(
            "Next case", "Go on to the next case.", partial(self.step, 1), idle_only=True
        )
        self.study_button = context.button(
            "Study…", "Step through many scans or clips, one at a time.", self.ask, idle_only=True
        )
        self.dialog: PatternDialog | None = None
        buttons = controls.row(self.previous_button, self.next_button, self.study_button)
        self.native = controls.column(self.heading, buttons)
        context.refreshed.connect(self._refresh)
        self._cases.isolate_if_needed()

    def _refresh(self) -> None:
        study, case = self._cases.study, self._cases.current
        text = f"Data: {case.name}" if case.name else "Data"
        if study is not None and study.case is case:
            text += f" ({study.index + 1} of {len(study.subjects)})"
        self.heading.setText(text)

    def ask(self) -> None:
        """Open the dialog that asks for a study's file patterns."""
        task, image = self._context.task() or COMPLETE, self._context.case.image
        is_clip = image is not None and layers.volume(image).geometry.axes == "TYX"
        is_video = is_clip or task.runs_along == "frames"
        roles = {"images", "reference", *(declared.flag for declared in task.inputs)}
        offered = _CLIP_EXAMPLES if is_video else _SCAN_EXAMPLES
        examples = {role: example for role, example in offered.items() if role in roles}
        if self.dialog is None or self.dialog.examples != examples:
            if self.dialog is not None:
                self.dialog.deleteLater()
            introduction = _FOR_CLIPS if is_video else _FOR_SCANS
            owner = self._context.owner
            self.dialog = PatternDialog(
                owner, introduction, examples, self.open_study, clips=is_video
            )
        self.dialog.open()

    def open_study(self, patterns: dict[str, str]) -> None:
        """Find the study's files, and open its first subject."""
        others = {role: pattern for role, pattern in patterns.items() if role != "images"}
        study = Study.find(patterns["images"], others)
        study.case = self._cases.study and self._cases.study.case
        self._load(study, 0)

    def step(self, way: int) -> None:
        """Go to the next (`way` = 1) or previous (-1) case."""
        study, cases = self._cases.study, self._cases.all
        index = way + (cases.index(self._cases.current) if study is None else study.index)
        if not 0 <= index < len(cases if study is None else study.subjects):
            hint = "" if study else " Open another image, or press “Study…”."
            raise ValueError(f"This is the {'last' if way > 0 else 'first'} case.{hint}")
        if study is None:
            if not cases[index].has_results:
                cases[index].inherit(self._cases.current)
            self._context.viewer.layers.selection.active = cases[index].image
            self._cases.enter(cases[index])
        else:
            self._load(study, index)

    def _load(self, study: Study, index: int) -> None:
        """Read a subject in a worker and show it, asking first if work is unsaved."""
        if (
            study.case is not None
            and study.case.layers
            and (unsaved := zones.unsaved_work(study.case))
        ):
            work = " and ".join(sorted(unsaved))
            text = f"You have not saved {work} of {study.case.name}. Discard that, and go on?"
            if not may_discard(self._context.owner, text):
                return

        def read(mailbox: Mailbox) -> None:
            try:
                mailbox.post(self._show, study, index, study.read(index))
            except ValueError:
                study.index = index  # so that the next press goes past it
                self._cases.study = study
                raise

        self._context.status.show_message(f"Opening {study.subjects[index].path}…")
        self._context.runner.start(read)

    def _show(self, study: Study, index: int, loaded: Loaded) -> None:
        self._cases.study = study
        study.show(self._context.viewer, index, loaded)
        self._context.status.show_message(f"Opened {study.subjects[index].path}.")
