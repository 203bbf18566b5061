"""What a case's choices amount to for one widget: the call to make, and the layers it gives."""

import abc
from collections.abc import Callable
from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer

from napari_ftnn._engine.budget import forecast
from napari_ftnn._engine.job import Job
from napari_ftnn._engine.task import Task
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, masks, solving
from napari_ftnn._gui.state.case import Case
from napari_ftnn._gui.state.result_layers import Output
from napari_ftnn._gui.state.solving import Reader, Request
from napari_ftnn._run_config import RunConfig
from napari_ftnn._utils.arrays import as_sliceable


class Plan(abc.ABC):
    """A view of a case. `advanced` stands for the settings of the method itself."""

    group: str  # runs of one group on one image share their layers
    work: str  # what to call its result while that is unsaved
    tasks: tuple[str, ...]  # that a settings file may be for

    def __init__(self, case: Case) -> None:
        self.case = case

    @property
    @abc.abstractmethod
    def task(self) -> Task: ...

    @property
    @abc.abstractmethod
    def method(self) -> str: ...

    @property
    @abc.abstractmethod
    def main_role(self) -> str: ...

    @abc.abstractmethod
    def main_settings(self) -> dict[str, Any]:
        """The values of settings that have a control of their own."""

    @abc.abstractmethod
    def load(self, config: RunConfig) -> None:
        """Make the choices that a settings file holds."""

    @abc.abstractmethod
    def readers(self, image: Layer) -> dict[str, Reader]:
        """For each array that the call takes beside the data, how the worker gets it."""

    @abc.abstractmethod
    def output_maker(self) -> Callable[[Request, Any], list[Output]]:
        """The function, run in the worker, that turns a result into layers."""

    @abc.abstractmethod
    def describer(self) -> Callable[[Request, Any], str]:
        """The function, run in the worker, that says what was done."""

    def worker(self, viewer: ViewerModel, request: Request) -> Callable[[Any, Mailbox], None]:
        """The worker's whole job, given who is to hear of it."""
        return partial(solving.solve, request, self.output_maker(), self.describer())

    def outlined(self) -> list[Layer | None]:
        """The masks that show as outlines over a result."""
        return []

    @property
    def image(self) -> Layer:
        return layers.require(self.case.image)

    def results(self) -> dict[str, Layer]:
        return self.case.results(self.group)

    def config(self, advanced: dict[str, Any]) -> RunConfig:
        named = {"method": self.method} if len(self.task.methods) > 1 else {}
        return RunConfig(self.task.name, named | self.main_settings() | advanced)

    def job(self, advanced: dict[str, Any]) -> Job:
        config = solving.with_layer_defaults(self.config(advanced), self.image)
        return Job.of(self.task, as_sliceable(layers.full_data(self.image)), config.settings)

    def cost(self, job: Job, resources: dict[str, Any]) -> tuple[int, float, bool]:
        """Peak bytes, seconds, and whether tiles are needed."""
        return forecast(job, resources["max_memory"], in_memory=not resources["out"])

    def request(self, advanced: dict[str, Any], resources: dict[str, Any]) -> Request:
        """Check the choices, and capture the inputs."""
        image, reference = self.image, self.case.reference
        truth = None if reference is None else masks.reader(reference, image, self.case.match)
        config = solving.with_layer_defaults(self.config(advanced), image)
        return Request(config, layers.snapshot(image), self.readers(image), truth, resources)
