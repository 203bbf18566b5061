"""The segments of a long recording: a few in memory, and the rest in a scratch folder."""

import collections
import pickle
import shutil
import tempfile
import threading
import weakref
from pathlib import Path

from napari_ftnn._background.segment import Segment

_IN_MEMORY = 2


class SegmentCache:
    """A mapping from keys to segments that holds only the most recently used in memory."""

    def __init__(self) -> None:
        self._held: collections.OrderedDict[int, Segment] = collections.OrderedDict()
        self._folder: Path | None = None
        self._lock = threading.RLock()

    def __setitem__(self, key: int, segment: Segment) -> None:
        with self._lock:
            self._held[key] = segment
            if len(self._held) > _IN_MEMORY:
                old, spare = self._held.popitem(last=False)
                if not (path := self._path(old)).exists():
                    path.write_bytes(pickle.dumps(spare))

    def __getitem__(self, key: int) -> Segment:
        with self._lock:
            if key not in self._held:
                self[key] = pickle.loads(self._path(key).read_bytes())
            self._held.move_to_end(key)
            return self._held[key]

    def _path(self, key: int) -> Path:
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix="ftnn-"))  # readable by its owner alone
            weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        return self._folder / f"{key}.pickle"
