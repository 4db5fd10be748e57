"""Mapping a function over work: in threads, in processes or on a Dask cluster, always in order."""

from __future__ import annotations

import os
import queue
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import AbstractContextManager, contextmanager
from itertools import chain, islice
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from epicross.model.errors import EpicrossError, InputError, shorten, warn

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Scheduler: TypeAlias = "str | Client | None"
Submit = Callable[[Callable[[Any], Any], Any], Any]
Pool = tuple[Submit, Callable[[], int]]
"""How to start a task, and how many can run at once."""

_MOST_WORKERS = 1024
_TASKS_AHEAD = 3
_CONNECTION_SECONDS = 10
_thread = threading.local()


def ordered_map(
    function: Callable[[Item], Outcome],
    items: Iterable[Item],
    *,
    workers: int | None = None,
    scheduler: Scheduler = None,
    processes: bool = False,
) -> Generator[Outcome, None, None]:
    """Yield ``function(item)`` for each item, in order.

    Only a few tasks run ahead of the caller, so memory stays level and `items` may be endless. An
    error, Ctrl-C or closing the iterator abandons the rest.

    Args:
        function: It must pickle, with the items and the outcomes, for processes or a cluster.
        items: What to apply it to.
        workers: How many cores of this machine to use. All by default.
        scheduler: The address of a Dask scheduler, or a ``distributed.Client``, to use instead.
        processes: Use processes, as a function that holds the GIL needs, and not threads.
    """
    count, waiting = worker_count(workers), iter(items)
    first = list(islice(waiting, 2))
    waiting = chain(first, waiting)
    pool: AbstractContextManager[Pool]
    if scheduler is not None:
        pool = _cluster(scheduler)
    elif count == 1 or len(first) < 2:
        yield from map(function, waiting)
        return
    else:
        pool = _processes(count) if processes else _threads(count)
    with pool as (submit, capacity):
        running: deque[Any] = deque()
        while True:
            room = max(0, _TASKS_AHEAD * capacity() - len(running))
            running.extend(submit(function, item) for item in islice(waiting, room))
            if not running:
                return
            yield running.popleft().result()


def worker_count(workers: int | None) -> int:
    """Return `workers` if it is valid, or else how many cores this process may use."""
    if workers is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if not isinstance(workers, Integral) or not 1 <= workers <= _MOST_WORKERS:
        raise InputError(
            f"there cannot be {shorten(repr(workers))} workers",
            f"Give a whole number from 1 to {_MOST_WORKERS}, or leave it out to use every core.",
        )
    return int(workers)


def checkpoint() -> None:
    """End this thread's task if it has been abandoned. Long tasks call this now and then."""
    abandoned: threading.Event | None = getattr(_thread, "abandoned", None)
    if abandoned is not None and abandoned.is_set():
        raise CancelledError


@contextmanager
def _threads(count: int) -> Iterator[Pool]:
    # The standard pool joins its threads at exit, so Ctrl-C would have to wait for a compilation.
    tasks: queue.SimpleQueue[tuple[Future[Any], Any, Any] | None] = queue.SimpleQueue()
    abandoned = threading.Event()

    def work() -> None:
        _thread.abandoned = abandoned
        while (task := tasks.get()) and not abandoned.is_set():
            future, function, item = task
            try:
                future.set_result(function(item))
            except BaseException as error:
                future.set_exception(error)

    def submit(function: Callable[[Any], Any], item: Any) -> Future[Any]:
        future: Future[Any] = Future()
        tasks.put((future, function, item))
        return future

    for _ in range(count):
        threading.Thread(target=work, daemon=True).start()
    try:
        yield submit, lambda: count
    finally:
        abandoned.set()
        for _ in range(count):
            tasks.put(None)


@contextmanager
def _processes(count: int) -> Iterator[Pool]:
    # Unlike the standard pools, loky's neither forks nor imports the user's script again.
    import loky

    executor = loky.get_reusable_executor(count, timeout=20, initializer=_start_process)
    unfinished: set[Future[Any]] = set()

    def submit(function: Callable[[Any], Any], item: Any) -> Future[Any]:
        future: Future[Any] = executor.submit(function, item)
        unfinished.add(future)
        future.add_done_callback(unfinished.discard)
        return future

    try:
        yield submit, lambda: count
    except loky.BrokenProcessPool:
        raise EpicrossError(
            "a worker process died, perhaps for want of memory\nTry fewer --workers."
        ) from None
    finally:
        if any(not future.done() for future in list(unfinished)):
            executor.shutdown(kill_workers=True)


def _start_process() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = os.getppid()

    def follow_parent() -> None:
        while os.getppid() == parent:
            threading.Event().wait(1)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def _cluster(scheduler: str | Client) -> Iterator[Pool]:
    with connected(scheduler) as client:
        from distributed import KilledWorker

        if not client.nthreads():
            warn("the Dask scheduler has no workers yet, so the job waits for one.")

        def submit(function: Callable[[Any], Any], item: Any) -> Any:
            return client.submit(function, item, pure=False)

        try:
            yield submit, lambda: max(1, sum(client.nthreads().values()))
        except KilledWorker:
            raise EpicrossError(
                "one task killed every Dask worker that tried it\nGive the workers more memory."
            ) from None
        except (CancelledError, OSError) as error:
            raise EpicrossError(
                f"lost the Dask scheduler: {shorten(str(error))}\nCheck that it is still running."
            ) from None


@contextmanager
def connected(scheduler: Scheduler) -> Iterator[Any]:
    """Yield a client for an address, closing it afterwards. A client or None passes through."""
    if scheduler is None or hasattr(scheduler, "submit"):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask", "Install it: pip install 'epicross[cluster]'."
        ) from None
    try:
        if not (isinstance(scheduler, str) and scheduler.strip()):
            raise ValueError("that is neither an address nor a client")
        client = Client(scheduler, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {shorten(repr(scheduler))}: {shorten(str(error))}",
            "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786.",
        ) from None
    with client:
        yield client
