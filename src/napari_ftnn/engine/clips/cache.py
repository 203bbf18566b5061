"""The fitted scenes of a long recording: a few in memory, and the rest in a scratch folder."""

import collections
import dataclasses
import shutil
import tempfile
import threading
import weakref
from pathlib import Path

import numpy as np

from napari_ftnn._types import Array
from napari_ftnn.solvers.background.model import Scene

_IN_MEMORY = 2


@dataclasses.dataclass(frozen=True)
class Fitted:
    """A scene, and a few frames that between them show all of it, with where each does."""

    scene: Scene
    witnesses: Array
    clear: Array


class Shelf:
    def __init__(self) -> None:
        self._held: collections.OrderedDict[int, Fitted] = collections.OrderedDict()
        self._folder: Path | None = None
        self._lock = threading.RLock()

    def __setitem__(self, key: int, fitted: Fitted) -> None:
        with self._lock:
            self._held[key] = fitted
            if len(self._held) > _IN_MEMORY:
                old, spare = self._held.popitem(last=False)
                if not (path := self._path(old)).exists():
                    arrays = {
                        f.name: getattr(spare.scene, f.name) for f in dataclasses.fields(Scene)
                    }
                    np.savez(path, witnesses=spare.witnesses, clear=spare.clear, **arrays)

    def __getitem__(self, key: int) -> Fitted:
        with self._lock:
            if key not in self._held:
                with np.load(self._path(key)) as file:
                    arrays = dict(file)
                own = arrays.pop("witnesses"), arrays.pop("clear")
                self[key] = Fitted(Scene(**arrays), *own)
            self._held.move_to_end(key)
            return self._held[key]

    def _path(self, key: int) -> Path:
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix="ftnn-"))
            weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        return self._folder / f"{key}.npz"
