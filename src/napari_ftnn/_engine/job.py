"""A job: a task with settings that are checked against the data's shape. No data is read."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_ftnn._engine.layout import Layout
from napari_ftnn._engine.method import Method
from napari_ftnn._engine.resources import Resources
from napari_ftnn._engine.task import Task
from napari_ftnn._utils.arrays import result_dtype
from napari_ftnn._utils.options import Option, Options, unknown_name_message
from napari_ftnn._utils.types import Shape, Sliceable

# Settings that every method has, beside its own options.
SHARED_SETTINGS = ("method", "axis", "channel_axis", "spacing", "tile_shape")


def method_options(task: Task[Any], settings: Mapping[str, Any]) -> tuple[str, Options]:
    """Return the name of the method that `settings` asks for, and its checked options."""
    name = settings.get("method", task.default_method)
    if isinstance(name, str):
        name = task.former_method_names.get(name, name)
    if not isinstance(name, str) or name not in task.methods:
        raise ValueError(
            unknown_name_message(f"{task.name} has no method", name, list(task.methods))
        )
    declared = task.methods[name].options.declared()
    others = [*SHARED_SETTINGS, *(array.name for array in task.inputs), *task.shared.declared()]
    keywords = {array.flag: array.name for array in task.inputs}
    for key, value in settings.items():
        if key in declared or key in others:
            continue
        if key in task.always_passed:
            task.declared_options[key].checked(key, value)
            continue
        owner = f"The method {name!r}" if len(task.methods) > 1 else task.name
        if key in keywords:
            raise ValueError(f"{task.name} has no setting {key!r}. Did you mean {keywords[key]!r}?")
        known = [*declared, *others, *Resources.names()]
        raise ValueError(unknown_name_message(f"{owner} has no setting", key, known))
    own = {key: value for key, value in settings.items() if key in declared}
    return name, task.methods[name].options(**own)


def task_options(task: Task[Any], settings: Mapping[str, Any]) -> Any:
    """Return the checked options that hold for every method of the task."""
    return task.shared(
        **{name: settings[name] for name in task.shared.declared() if name in settings}
    )


def check_settings(task: Task[Any], settings: Mapping[str, Any]) -> None:
    """Raise a ValueError for anything in `settings` that is wrong for any data."""
    method_options(task, settings)
    task_options(task, settings)
    for name, default in (("axis", 0), ("channel_axis", None)):
        Option(int, name, "", default, low=-32, high=32).checked(name, settings.get(name, default))
    for name in ("spacing", "tile_shape"):
        if settings.get(name) is not None and not _numbers(settings[name]):
            raise ValueError(f"{name} must be a list of numbers, not {settings[name]!r}.")


@dataclasses.dataclass(frozen=True)
class Job:
    """Everything that decides a result, except the data's values."""

    task: Task[Any]
    method_name: str
    options: Options
    layout: Layout
    dtype: np.dtype[Any]  # of the results
    axis: int
    spacing: tuple[float, ...] | None  # for each axis but the channels
    tile_shape: Shape | None
    shared: Any  # an instance of the task's `shared` options
    together: int = 1  # how many channels or volumes one piece solves
    other_images: int = 0  # such as guides, which each piece holds in memory too

    @classmethod
    def of(cls, task: Task[Any], data: Sliceable, settings: Mapping[str, Any]) -> "Job":
        """Check `settings` against the shape of `data`, and return the job."""
        name, options = method_options(task, settings)
        method, axis = task.methods[name], settings.get("axis", 0)
        shape, channel_axis = tuple(map(int, data.shape)), settings.get("channel_axis")
        layout = Layout.of(shape, axis, channel_axis, takes_2d=task.method_for_2d is not None)
        if layout.is_2d and task.method_for_2d not in (None, name):
            return cls.of(task, data, {**settings, "method": task.method_for_2d})
        if task.runs_along == "frames" and layout.colour_image:
            raise ValueError(
                f"The data is a single colour image, but {task.name} needs a clip of several "
                "frames."
            )
        if method.resolve:
            depth, *plane = layout.stack_shape
            depth = 3 if layout.colour_image and depth == 4 else depth  # alpha does not count
            options = method.resolve((depth, *plane), layout.colour_image, options)
        spacing = _checked_spacing(settings.get("spacing"), layout)
        tile_shape = _checked_tile_shape(settings.get("tile_shape"), layout, method)
        dtype, shared = result_dtype(data.dtype), task_options(task, settings)
        return cls(task, name, options, layout, dtype, int(axis), spacing, tile_shape, shared)

    @property
    def method(self) -> Method:
        return self.task.methods[self.method_name]

    @property
    def growth_spacing(self) -> tuple[float, ...]:
        """Return the voxel size along each axis, or infinity where a mask never grows."""
        sizes = dict(zip(self.layout.stack_axes, self.stack_spacing or (1.0,) * 3, strict=True))
        sizes.pop(-1 if self.layout.channel_axis is None else self.layout.channel_axis, None)
        return tuple(sizes.get(axis, math.inf) for axis in range(len(self.layout.shape)))

    @property
    def stack_spacing(self) -> tuple[float, ...] | None:
        """Return the voxel size along slices, rows and columns, if it was given."""
        if self.spacing is None:
            return None
        per_axis = list(self.spacing)
        if self.layout.channel_axis is not None:
            per_axis.insert(self.layout.channel_axis, min(per_axis))
        return self.layout.along_stack(tuple(per_axis))

    @property
    def results(self) -> dict[str, tuple[Shape, np.dtype[Any]]]:
        """Return the shape and type of each result array, by name."""
        types = {"mask": np.dtype(bool), "score": np.dtype(np.float32)}
        arrays, shape = {}, self.layout.shape
        for output in self.task.outputs:
            if output.kind == "picture" or (output.option and not self.settings.get(output.option)):
                continue
            own_shape = shape if output.has_channels else self.layout.without_channel(shape)
            arrays[output.name] = own_shape, types.get(output.kind, self.dtype)
        return arrays

    @property
    def result_bytes(self) -> int:
        return sum(math.prod(shape) * dtype.itemsize for shape, dtype in self.results.values())

    @property
    def settings(self) -> dict[str, Any]:
        """Return keyword arguments that repeat the run and can be saved as JSON."""
        settings: dict[str, Any] = (
            {"method": self.method_name} if len(self.task.methods) > 1 else {}
        )
        settings |= dataclasses.asdict(self.options)
        # Only those that are set, so that a run without them matches its store of any age.
        for name, declared in self.shared.declared().items():
            if (value := getattr(self.shared, name)) != declared.default:
                settings[name] = value
        settings |= {"axis": self.axis, "channel_axis": self.layout.channel_axis}
        for name, values in (("spacing", self.spacing), ("tile_shape", self.tile_shape)):
            if values is not None:
                settings[name] = list(values)
        return settings


def _checked_spacing(spacing: Any, layout: Layout) -> tuple[float, ...] | None:
    if spacing is None:
        return None
    count = len(layout.without_channel(layout.shape))
    sizes = _numbers(spacing)
    if len(sizes) != count or not all(0 < size < math.inf for size in sizes):
        raise ValueError(
            f"spacing must be {count} positive voxel sizes, one for each axis but the "
            f"channels, not {spacing!r}."
        )
    return sizes


def _checked_tile_shape(tile_shape: Any, layout: Layout, method: Method) -> Shape | None:
    if tile_shape is None:
        return None
    least = tuple(min(n, 2 * r) for n, r in zip(layout.stack_shape, method.reach, strict=True))
    sizes = _numbers(tile_shape)
    if len(sizes) != 3 or not all(
        s.is_integer() and s >= n for s, n in zip(sizes, least, strict=True)
    ):
        raise ValueError(
            f"tile_shape must be three whole numbers (slices, rows, columns) of at least "
            f"{least}, not {tile_shape!r}."
        )
    return tuple(map(int, sizes))


def _numbers(values: Any) -> tuple[float, ...]:
    """Return a sequence of numbers as floats, or an empty tuple for anything else."""
    try:
        return () if isinstance(values, str) else tuple(float(value) for value in values)
    except (TypeError, ValueError):
        return ()
