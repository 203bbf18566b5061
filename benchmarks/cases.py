"""The data sets and kinds of damage that the benchmarks share.

A data folder holds NAME.npz files, each with `data` (slices first, colour last) and, for
labelled clips, `labels` in CDnet's code. Its folder clips has NAME.mp4 beside each NAME.npz of
labels, and scans has holes beside its scans. docs/accuracy.md lists the ones used there.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from napari_ftnn import _samples, degrade, metrics


def arguments(description: str | None, sections: list[str]) -> argparse.Namespace:
    """The command line that every benchmark has."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, help="a data folder (default: the bundled samples)")
    parser.add_argument("--results", type=Path, default=Path("benchmarks/results"))
    parser.add_argument("sections", nargs="*", help=f"some of: {' '.join(sections)}")
    parsed = parser.parse_args()
    if unknown := set(parsed.sections) - set(sections):
        parser.error(f"no such section: {' '.join(unknown)}")
    if parsed.data is not None and not any(parsed.data.glob("*.npz")):
        parser.error(f"{parsed.data} holds no .npz files")
    parsed.sections = parsed.sections or sections
    return parsed


class Folder:
    """A data folder; with none, a bundled sample stands in."""

    def __init__(self, path: Path | None) -> None:
        self._path = path

    def present(self, names: str, stand_in: str | None = None) -> list[str]:
        """Those of the named data sets that there are."""
        if self._path is None:
            return [stand_in] if stand_in else []
        return [name for name in names.split() if (self._path / f"{name}.npz").exists()]

    def files(self, pattern: str) -> list[Path]:
        return [] if self._path is None else sorted(self._path.glob(pattern))

    def load(self, name: str) -> np.ndarray:
        """The data, scaled to a peak of 1."""
        data = _samples.load(name) if self._path is None else self.read(name, "data")
        return data / (255 if data.dtype == np.uint8 else float(data.max()))

    def f_measure(self, name: str, mask: np.ndarray) -> float:
        return f_measure(mask, self.read(name, "labels"))

    def read(self, name: str, key: str) -> np.ndarray:
        assert self._path is not None
        with np.load(self._path / f"{name}.npz") as archive:
            return archive[key]


def damage(shape: tuple[int, ...], pattern: str, seed: int = 0) -> np.ndarray:
    """ "10%" keeps that share at random; "balls", "columns" and "slices" cut holes."""
    if pattern.endswith("%"):
        return degrade.missing_mask(shape, sampling_rate=float(pattern[:-1]) / 100, seed=seed)
    missing = np.zeros(shape, bool)
    if pattern == "slices":
        quarter, half = shape[0] // 4, shape[0] // 2
        missing[[quarter, half, half + 1, 3 * shape[0] // 4]] = True
        return missing
    first_axis, radius = {"balls": (0, 7), "columns": (1, 4)}[pattern]
    grid = np.ogrid[tuple(map(slice, shape))]
    for centre in np.random.default_rng(seed).uniform(0.25, 0.75, (6, 3)) * shape:
        missing |= sum((grid[a] - centre[a]) ** 2 for a in range(first_axis, 3)) <= radius**2
    return missing


def psnr(result: np.ndarray, truth: np.ndarray, missing: np.ndarray | None = None) -> float:
    """The mean over slices; inside the holes, if `missing` is less than half of the volume."""
    holes = missing if missing is not None and missing.mean() < 0.5 else None
    return metrics.psnr(result, truth, data_range=1, mask=holes)


def f_measure(mask: np.ndarray, labels: np.ndarray) -> float:
    """Against a clip's labels: 255 moves, 0 and 50 (shadow) do not, the rest is unscored."""
    return metrics.f_measure(mask, labels == 255, mask=np.isin(labels, (0, 50, 255)))


def timed(
    function: Callable[..., Any], *args: Any, repeats: int = 1, **kwargs: Any
) -> tuple[Any, float]:
    """The result, and the median of the seconds taken."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*args, **kwargs)
        seconds.append(time.perf_counter() - start)
    return result, float(np.median(seconds))


def row(*cells: Any) -> None:
    """Print a row of a Markdown table."""
    print(
        "|",
        " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))
