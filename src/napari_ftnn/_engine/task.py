"""The declaration of a task, which the engine, the command line and the docks all read.

Each feature declares its own in `task.py`, and `napari_ftnn._tasks` lists them.
"""

import abc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar

from napari_ftnn._engine.method import Method
from napari_ftnn._engine.reporter import Reporter
from napari_ftnn._engine.result import Result
from napari_ftnn._io.volume import Volume
from napari_ftnn._utils.options import Option, Options

ResultType = TypeVar("ResultType", bound=Result, covariant=True)


@dataclass(frozen=True)
class Input:
    """An array that a task takes beside its data.

    `kind` says how a front end gets it:

    - "missing": a mask of the voxels to fill, or a value that marks them;
    - "mask": any other mask on the data's grid;
    - "image": one other image on the data's grid;
    - "images": any number of other images on the data's grid;
    - "frame mask": one 2D mask for all frames;
    - "frame": one picture like a frame, or the number of a frame;
    - "metadata": `from_volume` takes it from the input's file and the settings, or gives None.
    """

    name: str  # the keyword of the public function
    kind: Literal["missing", "mask", "image", "images", "frame mask", "frame", "metadata"]
    help: str = ""
    requires: tuple[str, Any] | None = None  # an option, and the value that it must then have
    from_volume: Callable[[Volume, Mapping[str, Any]], Any] | None = None

    is_main_mask: bool = False  # if so, the command line calls it --mask

    @property
    def flag(self) -> str:
        """Return its name on the command line."""
        return "mask" if self.is_main_mask else self.name


MISSING = Input(
    "missing",
    "missing",
    "a file that is non-zero at missing voxels; NaNs are missing too",
    is_main_mask=True,
)


@dataclass(frozen=True)
class Output:
    """An array that a task gives.

    `kind` says what its values are:

    - "estimate": the main result, in the data's units;
    - "residual": the data minus the estimate;
    - "magnitude": a non-negative map in the data's units, such as an expected error;
    - "score": values from 0 to 1;
    - "mask": booleans;
    - "picture": no attribute of the result; `render` draws it when a command asks for it.
    """

    name: str  # the attribute of the result
    kind: Literal["estimate", "residual", "magnitude", "score", "mask", "picture"]
    written: bool = True  # whether the command writes it by default
    has_channels: bool = True
    option: str | None = None  # it exists only if this boolean option is on
    render: Callable[[Volume, Any], Volume] | None = None


class Driver(abc.ABC):
    """A way to run a task: in tiles, or frame by frame."""

    # Whether a cluster's worker may take a whole input and send its result back.
    runs_remotely = True

    @abc.abstractmethod
    def run(self, task: "Task[Any]", data: Any, arguments: Mapping[str, Any]) -> Any:
        """Return the task's result, given every keyword argument of its public function."""

    @abc.abstractmethod
    def forecast(self, job: Any, max_memory: Any, *, in_memory: bool) -> tuple[int, float, bool]:
        """Return a `Job`'s peak bytes, its seconds, and whether it needs tiles."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Task(Generic[ResultType]):
    """All that the rest of the package knows of one kind of work."""

    name: str  # of its public function, and in settings files
    command: str
    summary: str  # for the command's help
    examples: Sequence[str]  # the command's arguments
    methods: Mapping[str, Method]  # the first is the default
    outputs: Sequence[Output]  # the first is the estimate
    result: type[ResultType]
    driver: Driver
    inputs: Sequence[Input] = ()
    shared: type[Options] = Options  # settings that hold for every method
    # Options of the default method that the function always passes, and other methods ignore.
    always_passed: Sequence[str] = ()
    former_method_names: Mapping[str, str] = field(default_factory=dict)  # still accepted
    # What the stack's first axis is. A task on frames also takes a folder of videos.
    runs_along: Literal["slices", "frames"] = "slices"
    method_for_2d: str | None = None  # what runs on one grey picture or matrix; None refuses it
    # Adjusts what a command or a dock has read, before the run.
    prepare_volume: Callable[[Volume], Volume] = lambda volume: volume
    reporter: type[Reporter] = Reporter

    def run(self, data: Any, **arguments: Any) -> ResultType:
        """Run the task with the keyword arguments of its public function."""
        result: ResultType = self.driver.run(self, data, arguments)
        return result

    def call(self, parameters: Mapping[str, Any]) -> ResultType:
        """Run the task with the `locals()` of its public function: data, keywords, `options`."""
        keywords = dict(parameters)
        data, options = keywords.pop(next(iter(keywords))), keywords.pop("options")
        return self.run(data, **keywords, **options)

    @property
    def default_method(self) -> str:
        return next(iter(self.methods))

    @property
    def declared_options(self) -> dict[str, Option]:
        """Return its own options and those of all its methods, by name."""
        groups = [self.shared, *(method.options for method in self.methods.values())]
        return {name: option for group in groups for name, option in group.declared().items()}

    @property
    def estimate(self) -> str:
        """Return the name of the main result."""
        return self.outputs[0].name

    @property
    def residual(self) -> str | None:
        """Return the name of the result that is the data minus the estimate, if there is one."""
        return next((output.name for output in self.outputs if output.kind == "residual"), None)

    @property
    def takes_mask(self) -> bool:
        """Return whether the user can mark voxels as missing."""
        return any(declared.kind == "missing" for declared in self.inputs)

    def stack_axis(self, volume: Volume) -> int:
        """Return the axis of `volume` that the task runs along by default."""
        return volume.time_axis if self.runs_along == "frames" else volume.axis
