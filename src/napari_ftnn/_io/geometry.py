"""The axes, voxel sizes and position of an array, in one form for all file formats."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy.optimize import linear_sum_assignment

from napari_ftnn._utils.types import Array, Shape

# "patient": anatomical, the world's axes running superior, posterior and right, which draws
# an axial slice with its front up. "stage": placed, with no anatomy. None: only voxel sizes.
Frame = Literal["patient", "stage"] | None

MILLIMETRES = {"km": 1e6, "m": 1e3, "inch": 25.4, "cm": 10.0, "mm": 1.0, "um": 1e-3, "nm": 1e-6}
MILLIMETRES |= {"angstrom": 1e-7}
_SECONDS = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6}
_SECONDS |= {"ks": 1e3, "hs": 1e2, "das": 10.0, "ds": 0.1, "cs": 1e-2, "ns": 1e-9, "ps": 1e-12}
_SECONDS |= {"fs": 1e-15, "week": 7 * 86400.0}
_SPELLINGS = {
    **{f"{long}meter": f"{short}m" for long, short in [("kilo", "k"), ("", ""), ("centi", "c")]},
    "millimeter": "mm",
    "micrometer": "um",
    "micron": "um",
    "nanometer": "nm",
    "å": "angstrom",
    "in": "inch",
    "weeks": "week",
    "day": "d",
    "hour": "h",
    "hr": "h",
    "minute": "min",
    "second": "s",
    "sec": "s",
    "millisecond": "ms",
    "msec": "ms",
    "microsecond": "us",
    "usec": "us",
    **{f"{long}second": f"{long[0]}s" for long in ("kilo", "hecto", "deci", "centi")},
    **{f"{long}second": f"{long[0]}s" for long in ("nano", "pico", "femto")},
}
_COARSEST_TICK = 1.01e-3  # seconds: Matroska counts in milliseconds
_REVERSE = np.eye(4)[[2, 1, 0, 3]]
_WORLD_TO_RAS = _REVERSE @ np.diag([1.0, -1.0, 1.0, 1.0])
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


@dataclasses.dataclass(frozen=True, eq=False)
class Geometry:
    """The meaning and position of an array's axes, not counting a last RGB axis."""

    # One letter per axis: Z, Y, X for slices, rows and columns; T time; C channels;
    # P stage positions; Q unknown.
    axes: str
    matrix: Array  # homogeneous, from indices to the world; time and channels count in steps
    frame: Frame = None
    unit: str | None = None  # of the world's lengths: a key of MILLIMETRES
    interval: float | None = None  # seconds between frames, or the repetition time
    stored: str | None = None  # Z, Y and X as a medical file orders them, slowest first
    times: Array | None = None  # along T: seconds from the start of the recording

    @classmethod
    def plain(cls, ndim: int) -> "Geometry":
        """Return the default geometry: unit voxels, with Z, Y and X as the last axes."""
        return cls(("Q" * ndim + "ZYX")[-ndim:] if ndim else "", np.eye(ndim + 1))

    @classmethod
    def of_grid(
        cls, axes: str, sizes: dict[str, Any], origin: dict[str, Any] | None = None, **rest: Any
    ) -> "Geometry":
        """Return an axis-aligned geometry. Missing or invalid voxel `sizes` default to 1."""
        matrix = np.diag([*(positive(sizes.get(axis)) or 1.0 for axis in axes), 1.0])
        matrix[:-1, -1] = [(origin or {}).get(axis, 0.0) for axis in axes]
        return cls(axes, matrix, "stage" if origin else None, **rest)

    @classmethod
    def of_patient(cls, axes: str, to_ras: Array, unit: str = "mm", **rest: Any) -> "Geometry":
        """Return the geometry for a 4 x 4 affine from (column, row, slice) to RAS."""
        if not np.isfinite(to_ras).all() or np.linalg.matrix_rank(to_ras[:3, :3]) < 3:
            raise ValueError("its header places the voxels impossibly. Correct its orientation")
        plain = cls(axes, np.eye(len(axes) + 1), "patient", unit, **rest)
        plain.matrix[plain.block(plain.stack)] = _WORLD_TO_RAS.T @ to_ras @ _REVERSE
        return plain

    @property
    def stack(self) -> Shape:
        """Return the indices of the slice (or time), row and column axes; only two in 2D."""
        rows = self.axes.find("Y")
        depth = next((self.axes.index(a) for a in "ZT" if a in self.axes), rows - 1)
        return tuple(a for a in (depth, rows, self.axes.find("X")) if a >= 0)

    @property
    def spacing(self) -> tuple[float, ...]:
        """Return the voxel size along each axis, in `unit`."""
        return tuple(float(f"{n:.12g}") for n in np.linalg.norm(self.matrix[:-1, :-1], axis=0))

    @property
    def to_ras(self) -> Array:
        """Return the 4 x 4 affine from (column, row, slice) to RAS, as NIfTI stores it."""
        spatial, start = np.eye(4), 3 - len(self.stack)
        spatial[start:, start:] = self.matrix[self.block(self.stack)]
        return np.asarray(_WORLD_TO_RAS @ spatial @ _REVERSE)

    @property
    def is_bare(self) -> bool:
        """Return whether the geometry is the default one, so that a file need not store it."""
        unknown = not (self.frame or self.unit or self.interval or {*"TCP"} & {*self.axes})
        return unknown and np.array_equal(self.matrix, np.eye(len(self.matrix)))

    @staticmethod
    def block(axes: Sequence[int]) -> Any:
        """Return the index that selects the homogeneous submatrix of `matrix` for `axes`."""
        return np.ix_([*axes, -1], [*axes, -1])

    def in_millimetres(self) -> Array:
        """Return `matrix` with lengths converted to millimetres, if their unit is known."""
        factor = MILLIMETRES.get(self.unit or "mm", 1.0)
        return np.diag([*(factor if a in "ZYX" else 1.0 for a in self.axes), 1.0]) @ self.matrix

    def stepped(self, steps: Sequence[float], origin: Sequence[float]) -> "Geometry":
        """Return the geometry of a subsampled array whose index i is `origin + steps * i` here."""
        change = np.diag([*steps, 1.0])
        change[:-1, -1] = origin
        time_step = abs(steps[self.axes.index("T")]) if "T" in self.axes else 1
        return dataclasses.replace(
            self, matrix=self.matrix @ change, interval=self.interval and self.interval * time_step
        )

    def transposed(self, order: Sequence[int]) -> "Geometry":
        """Return the geometry of `array.transpose(order)`. Z, Y and X name the new order."""
        moved = [self.axes[a] for a in order]
        spatial = [a for a, letter in enumerate(self.axes) if letter in "ZYX"]
        renamed = dict(
            zip((a for a in moved if a in "ZYX"), (self.axes[a] for a in spatial), strict=True)
        )
        places = iter(spatial)  # the world keeps its own order
        rows = [next(places) if a in spatial else a for a in order]
        return dataclasses.replace(
            self,
            axes="".join(renamed.get(a, a) for a in moved),
            matrix=self.matrix[np.ix_([*rows, -1], [*order, -1])],
            stored=self.stored and "".join(renamed[a] for a in self.stored),
        )

    def upright_order(self) -> list[int]:
        """Return the axis order for display: the stack last, closest to the world's axes."""
        stack = np.array(self.stack)
        directions = self.matrix[np.ix_(stack, stack)] / np.take(self.spacing, stack)
        if "Z" in self.axes:
            stack = stack[linear_sum_assignment(-np.abs(directions))[1]]
        return [a for a in range(len(self.axes)) if a not in stack] + stack.tolist()

    def levelled(self, shape: Shape) -> Array:
        """Return an upright array's `matrix` without rotation and shear, keeping its centre."""
        linear = np.diag(np.copysign(self.spacing, np.diag(self.matrix)[:-1]))
        centre = (np.array(shape[: len(self.axes)]) - 1) / 2
        level = self.matrix.copy()
        level[:-1, -1] += (self.matrix[:-1, :-1] - linear) @ centre
        level[:-1, :-1] = linear
        return level

    def record(self) -> dict[str, Any]:
        """Return the geometry as a JSON-ready dict, for formats that can store free text."""
        record = dataclasses.asdict(self) | {"matrix": self.matrix.tolist()}
        times = record.pop("times")
        return record if times is None else record | {"times": times.round(6).tolist()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Geometry":
        """Return the geometry that `record` saved, ignoring unknown keys."""
        known = {field.name: record.get(field.name) for field in dataclasses.fields(cls)}
        fields: dict[str, Any] = known | {"matrix": np.array(record["matrix"], float)}
        if fields["times"] is not None:
            fields["times"] = np.array(fields["times"], float)
        return cls(**fields)


def is_even(times: Array, interval: float) -> bool:
    """Return whether `times` are `interval` seconds apart, within a video container's precision."""
    return bool(np.abs(times - times[0] - interval * np.arange(len(times))).max() < _COARSEST_TICK)


def positive(value: Any) -> float | None:
    """Return a header value as a float if it is positive and finite, or else None."""
    return float(value) if value not in (None, "") and 0 < float(value) < np.inf else None


def _short_name(unit: object) -> str:
    """Return the standard abbreviation of a unit, such as "um" for "microns"."""
    name = str(unit).strip().lower().replace("\\u00b5", "u").replace("µ", "u").replace("μ", "u")
    name = name.replace("metre", "meter")
    return _SPELLINGS.get(name) or _SPELLINGS.get(name.removesuffix("s"), name)


def length_unit(unit: object) -> str | None:
    """Return the key of MILLIMETRES for any usual spelling of a length unit, or else None."""
    return name if (name := _short_name(unit)) in MILLIMETRES else None


def in_unit(length: float, unit: object, target: str | None) -> float:
    """Convert a length from `unit` to `target`. Return it unchanged if either is unknown."""
    source = length_unit(unit)
    return length * MILLIMETRES[source] / MILLIMETRES[target] if source and target else length


def in_seconds(duration: Any, unit: object) -> float | None:
    """Convert a duration to seconds. Return None if the value or its unit is invalid."""
    factor, value = _SECONDS.get(_short_name(unit)), positive(duration)
    return value * factor if value and factor else None
