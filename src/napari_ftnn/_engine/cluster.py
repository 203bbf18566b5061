"""Solving pieces on a `dask.distributed` cluster.

This process reads each tile and sends it along with its task, so workers need no access
to the input, and the scheduler can repeat the tasks of a worker that dies.
"""

import collections
import itertools
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from napari_ftnn._utils.threads import Workers

Tag = TypeVar("Tag")

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.01


@contextmanager
def _connect(client: Any) -> Iterator[Any]:
    """Yield `client` if it is one, or else a connection to that address."""
    from distributed import Client

    if isinstance(client, Client):
        yield client
        return
    if not isinstance(client, str):
        raise ValueError(
            f"client must be a dask.distributed Client or a scheduler's address, not {client!r}."
        )
    try:
        connection = Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {client}. Check the address, and that it is running."
        ) from error
    with connection:
        yield connection


def in_order(
    cluster: Any,
    calls: Iterable[tuple[Tag, Callable[..., Any], tuple[Any, ...]]],
    workers: Workers,
    *,
    failures: bool = False,
) -> Generator[tuple[Tag, Any], None, None]:
    """Submit (tag, function, arguments) calls, and yield each tag with its result, in order.

    One call is in flight for each worker thread. With `failures`, a call that fails yields its
    exception instead of raising it.
    """
    waiting, running = iter(calls), collections.deque[tuple[Tag, Any]]()
    with _connect(cluster) as client, ExitStack() as ending:
        ending.callback(lambda: client.cancel([future for _, future in running]))
        while True:
            slots = sum(client.nthreads().values()) + 1
            for tag, function, arguments in itertools.islice(waiting, max(slots - len(running), 0)):
                workers.check()
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    # As one object, or Dask would take the arguments apart in search of futures.
                    running.append((tag, client.submit(_Call(function, arguments), pure=False)))
            if not running:
                return
            tag, future = running[0]
            _wait(future, workers)
            yield (
                tag,
                future.exception() if failures and future.status == "error" else future.result(),
            )
            running.popleft()


class _Call:
    """A function with its arguments, hidden from Dask's search for futures."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._function, self._arguments = function, arguments

    def __call__(self) -> Any:
        return self._function(*self._arguments)


def _wait(future: Any, workers: Workers) -> None:
    # A timeout given to `result` can fire inside distributed's own wait, and break it.
    while not future.done():
        workers.check()
        time.sleep(_POLL_SECONDS)
