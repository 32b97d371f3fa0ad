"""Where pieces run: in this process, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ..model.errors import InputError, UCError
from .manifest import Piece
from .work import Task, run_remote_task, run_task

CONNECT_SECONDS = 15


class Local:
    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def run(self, tasks: Iterable[tuple[Piece, Task]]) -> Iterator[tuple[Piece, bytes]]:
        return ((piece, run_task(task)) for piece, task in tasks)


class Cluster(Local):
    """Tasks carry their problem and return their file, so workers need no shared file system."""

    def __init__(self, client: Any) -> None:
        self.client = client

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.client.submit(_sealed(function, *arguments), pure=False).result()

    def run(self, tasks: Iterable[tuple[Piece, Task]]) -> Iterator[tuple[Piece, bytes]]:
        from distributed import as_completed

        finished = as_completed(loop=self.client.loop)
        waiting, running = iter(tasks), dict[Any, Piece]()
        while True:
            room = 2 * sum(self.client.nthreads().values()) + 2 - len(running)
            for piece, task in islice(waiting, max(room, 0)):
                finished.add(future := self.client.submit(_sealed(run_remote_task, task), pure=False))
                running[future] = piece
            if not running:
                return
            future = next(finished)
            yield running.pop(future), future.result()


def _sealed(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """A call whose arguments Dask will not take apart in search of other tasks."""

    def uc_torch_piece() -> Any:
        return function(*arguments)

    return uc_torch_piece


@contextmanager
def executor(scheduler: str | None) -> Iterator[Local]:
    if scheduler is None:
        yield Local()
        return
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise InputError('a scheduler needs Dask; in the project folder, run pip install ".[dask]"') from None
    from concurrent.futures import CancelledError

    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach the scheduler {scheduler} ({error}); check its address, and that it runs"
        ) from None
    try:
        with client:
            yield Cluster(client)
    except (KilledWorker, CommClosedError, CancelledError) as error:
        raise UCError(
            f"the cluster failed ({error}); finished pieces are kept, so run the same command again"
        ) from None
