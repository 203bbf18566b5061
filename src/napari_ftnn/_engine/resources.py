"""The arguments that say where a job runs and what it may use. They never change its result."""

import dataclasses
import os
import threading
from typing import Any

from napari_ftnn._engine.progress import Callback
from napari_ftnn._utils.options import Option

THREADS = Option(int, "Threads", "How many cores to use. Automatic uses all.", low=1, high=1024)


@dataclasses.dataclass(frozen=True)
class Resources:
    """The checked arguments. `complete` documents each."""

    max_memory: Any = None
    out: Any = None
    client: Any = None
    threads: int | None = None
    stop: threading.Event | None = None
    progress: Callback | None = None

    def __post_init__(self) -> None:
        THREADS.checked("threads", self.threads)
        if not isinstance(self.out, str | os.PathLike | None):
            raise ValueError(f"out must be the path of a Zarr folder, not {self.out!r}.")
        if self.stop is not None and not hasattr(self.stop, "is_set"):
            raise ValueError(f"stop must be a threading.Event, not {self.stop!r}.")
        if self.progress is not None and not callable(self.progress):
            raise ValueError(f"progress must be a function of one argument, not {self.progress!r}.")

    @classmethod
    def names(cls) -> list[str]:
        """Return the names of these arguments."""
        return [field.name for field in dataclasses.fields(cls)]

    @classmethod
    def pop_from(cls, arguments: dict[str, Any]) -> "Resources":
        """Remove these from a call's keyword arguments, and return them checked."""
        return cls(**{name: arguments.pop(name) for name in cls.names() if name in arguments})
