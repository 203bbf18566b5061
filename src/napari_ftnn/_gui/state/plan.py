"""The base class of plans, which turn a case's choices into a job and its result into layers."""

import abc
from collections.abc import Callable
from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer

from napari_ftnn._engine.job import Job
from napari_ftnn._engine.task import Task
from napari_ftnn._gui.mailbox import Mailbox
from napari_ftnn._gui.state import layers, masks, solving
from napari_ftnn._gui.state.case import DEFAULT_METHOD, Case
from napari_ftnn._gui.state.result_layers import Output
from napari_ftnn._gui.state.solving import Reader, Request
from napari_ftnn._run_config import RunConfig
from napari_ftnn._utils.arrays import as_sliceable


class Plan(abc.ABC):
    """One dock's job for one case. It holds no state, and reads the case whenever it is asked.

    In its methods, `advanced` is the values of the controls under Advanced.
    """

    group: str  # runs of one group on one image share their layers
    work: str  # what to call its result while that is unsaved
    tasks: tuple[str, ...]  # that a settings file may be for
    shows_previews = True  # whether the estimate is shown while the job runs

    def __init__(self, case: Case) -> None:
        self.case = case

    @property
    @abc.abstractmethod
    def task(self) -> Task[Any]: ...

    @property
    @abc.abstractmethod
    def method(self) -> str: ...

    @property
    @abc.abstractmethod
    def main_role(self) -> str: ...

    @abc.abstractmethod
    def main_settings(self) -> dict[str, Any]:
        """Return the settings that have a control outside Advanced."""

    @abc.abstractmethod
    def load(self, config: RunConfig) -> None:
        """Set the case's choices from a settings file's configuration."""

    @abc.abstractmethod
    def readers(self, image: Layer) -> dict[str, Reader]:
        """Return a function that a worker can call for each array argument besides the data."""

    @abc.abstractmethod
    def output_maker(self) -> Callable[[Request, Any], list[Output]]:
        """Return the function that turns a result into layer outputs, in the worker."""

    @abc.abstractmethod
    def describer(self) -> Callable[[Request, Any], str]:
        """Return the function that describes a result in a sentence, in the worker."""

    def worker(self, viewer: ViewerModel, request: Request) -> Callable[[Any, Mailbox], None]:
        """Return the function that does the whole job, given a listener and a mailbox."""
        return partial(solving.solve, request, self.output_maker(), self.describer())

    def before_showing(self, viewer: ViewerModel, image: Layer, output: Output) -> None:  # noqa: B027
        """Prepare for a run on `image` to show `output`. By default there is nothing to do."""

    @property
    def counts_iterations(self) -> bool:
        """Return whether status messages give the number of iterations, as for a paper's method."""
        return self.method != DEFAULT_METHOD

    def outlined(self) -> list[Layer | None]:
        """Return the masks to show as outlines over a result."""
        return []

    @property
    def image(self) -> Layer:
        return layers.require(self.case.image)

    def results(self) -> dict[str, Layer]:
        """Return the layers of the last run on the case's image, by role."""
        return self.case.results(self.group)

    def config(self, advanced: dict[str, Any]) -> RunConfig:
        """Return the case's choices as a run configuration."""
        named = {"method": self.method} if len(self.task.methods) > 1 else {}
        return RunConfig(self.task.name, named | self.main_settings() | advanced)

    def job(self, advanced: dict[str, Any]) -> Job:
        """Return the validated job, without reading the image."""
        config = solving.with_layer_defaults(self.config(advanced), self.image)
        return Job.of(self.task, as_sliceable(layers.full_data(self.image)), config.settings)

    def cost(self, job: Job, resources: dict[str, Any]) -> tuple[int, float, bool]:
        """Estimate the job's peak memory in bytes, its time in seconds, and if it needs tiles."""
        return job.task.driver.forecast(
            job, resources["max_memory"], in_memory=not resources["out"]
        )

    def request(self, advanced: dict[str, Any], resources: dict[str, Any]) -> Request:
        """Validate the choices, and capture the inputs for a worker."""
        image, reference = self.image, self.case.reference
        truth = None if reference is None else masks.reader(reference, image, self.case.match)
        config = solving.with_layer_defaults(self.config(advanced), image)
        return Request(config, layers.snapshot(image), self.readers(image), truth, resources)
