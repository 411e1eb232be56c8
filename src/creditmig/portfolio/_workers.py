"""Where blocks run: in the caller's thread, on a pool, or on a Dask cluster. Results keep order."""

import pickle
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeVar

from creditmig import __version__
from creditmig._errors import InputError, require
from creditmig._threads import thread_count
from creditmig.portfolio._arrays import Model
from creditmig.portfolio._blocks import Block, explore
from creditmig.portfolio._layout import Layout
from creditmig.portfolio._plan import Plan

Task = TypeVar("Task")
Result = TypeVar("Result")
_PIECE = 4_000_000  # bytes of the book in one message
_PATIENCE = 60  # seconds to wait for a first worker


class Workers:
    """Runs functions of (model, block), with only a few blocks under way at once."""

    def __init__(
        self, model: Any, submit: Callable[..., Any] | None, capacity: Callable[[], int]
    ) -> None:
        self._model, self._submit, self._capacity = model, submit, capacity

    def map(
        self, function: Callable[[Model, Task], Result], blocks: Iterable[Task]
    ) -> Generator[Result, None, None]:
        if self._submit is None:
            yield from (function(self._model, block) for block in blocks)
            return
        pending: deque[Any] = deque()
        ahead = 3 * self._capacity()
        try:
            for block in blocks:
                pending.append(self._submit(function, self._model, block))
                if len(pending) >= ahead:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


@contextmanager
def start_workers(layout: Layout, workers: int, scheduler: Any) -> Iterator[Workers]:
    """Yield workers that have compiled the kernel, by running an empty block."""
    count, model = thread_count(workers), layout.model
    idle = Block(Plan().bind(layout), 0, 0, 0, None)
    with ExitStack() as stack:
        if scheduler is not None:
            yield _on_cluster(model, _client(scheduler, stack), idle)
            return
        _warm_up(model, idle)
        pool = stack.enter_context(ThreadPoolExecutor(count)) if count > 1 else None
        try:
            yield Workers(model, pool.submit if pool else None, lambda: count)
        finally:
            if pool:
                pool.shutdown(cancel_futures=True)


def _warm_up(model: Model, idle: Block, *, version: str | None = None) -> None:
    if version not in (None, __version__):
        raise InputError(
            f"A worker has creditmig {__version__} and the client {version}. Install one version."
        )
    explore(model, idle)


def _client(scheduler: Any, stack: ExitStack) -> Any:
    distributed = require("distributed", "dask", "A cluster")
    if isinstance(scheduler, distributed.Client):
        return scheduler
    try:
        return stack.enter_context(distributed.Client(scheduler, timeout=10, set_as_default=False))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
        ) from None


def _on_cluster(model: Model, client: Any, idle: Block) -> Workers:
    """Send the book once, as tasks, which the scheduler runs again if their worker is lost."""
    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError as error:
        raise InputError(
            f"The cluster has no worker ({error}). Start one with `dask worker`."
        ) from None
    submit = partial(client.submit, pure=False)
    data = pickle.dumps(model)
    pieces = [submit(bytes, data[k : k + _PIECE]) for k in range(0, len(data), _PIECE)]
    remote = client.submit(_unpack, *pieces, key=f"book-{uuid.uuid4().hex}")
    warm_ups = [
        submit(_warm_up, remote, idle, version=__version__, workers=[w], allow_other_workers=True)
        for w in client.nthreads()
    ]
    client.gather(warm_ups)
    return Workers(remote, submit, lambda: max(sum(client.nthreads().values()), 1))


def _unpack(*pieces: bytes) -> Model:
    model: Model = pickle.loads(b"".join(pieces))
    return model
