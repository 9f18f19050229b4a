"""Running independent tasks in this process, in local processes or on any executor."""

import logging
import pkgutil
import queue
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, ParamSpec, TypeVar

from qnbounds._support.child import Child, ChildDied
from qnbounds._support.errors import Error, ModelError, check_count, shown
from qnbounds._support.version import __version__

P = ParamSpec("P")
Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_JOBS = 1024
_TRIES = 3
_MOST_PENDING = 4096
_CONNECT_SECONDS = 10


class LocalProcesses(Executor):
    """A process pool that replaces a dead worker and runs its task again.

    ``shutdown(cancel_futures=True)`` also kills the tasks that are running.
    """

    def __init__(self, jobs: int) -> None:
        self._threads = ThreadPoolExecutor(jobs, thread_name_prefix="qnbounds")
        self._children: dict[int, Child] = {}
        self._lock = threading.Lock()
        self._stopped = False

    def submit(
        self, fn: Callable[P, Result], /, *args: P.args, **kwargs: P.kwargs
    ) -> Future[Result]:
        return self._threads.submit(self._run, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if cancel_futures:
            with self._lock:
                self._stopped = True
                for child in self._children.values():
                    child.kill()
        self._threads.shutdown(cancel_futures=cancel_futures)
        for child in self._children.values():
            child.close()

    def _run(self, call: Callable[[], Result]) -> Result:
        for _ in range(_TRIES):
            try:
                return self._own_child().call(call)
            except ChildDied as death:
                cause = str(death)
        raise BrokenExecutor(f"one task ended {_TRIES} workers in a row; {cause}")

    def _own_child(self) -> Child:
        thread = threading.get_ident()
        with self._lock:
            if self._stopped:
                raise CancelledError
            if thread in self._children and not self._children[thread].alive:
                self._children.pop(thread).close()
            if thread not in self._children:
                self._children[thread] = Child()
            return self._children[thread]


@contextmanager
def open_executor(
    jobs: int | None = None, scheduler: str | None = None
) -> Iterator[Executor | None]:
    """Yield local processes, the Dask cluster at ``scheduler``, or None for this process.

    Leaving the block abandons unfinished tasks and ends the local processes.
    """
    count = 1 if jobs is None else check_count("jobs", jobs, least=1, most=MAX_JOBS)
    if scheduler is not None:
        if count > 1:
            raise ModelError("give jobs or a scheduler, not both: a cluster has its own workers")
        with _without_dask_tracebacks(), _dask_client(scheduler) as client:
            _check_cluster(client)
            yield client.get_executor(pure=False)
    elif count > 1:
        processes = LocalProcesses(count)
        try:
            yield processes
        finally:
            processes.shutdown(cancel_futures=True)
    else:
        yield None


@contextmanager
def _without_dask_tracebacks() -> Iterator[None]:
    """A client that loses its scheduler logs a traceback; we raise an error that says so."""

    def is_plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_plain)
    try:
        yield
    finally:
        logger.removeFilter(is_plain)


def _dask_client(scheduler: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise ModelError("a scheduler needs Dask; run pip install 'qnbounds[dask]'") from None
    remedy = "give the address of a running Dask scheduler, as tcp://HOST:PORT"
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise ModelError(f"scheduler is {shown(scheduler)}; {remedy}")
    connect: Any = distributed.Client
    try:
        return connect(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise ModelError(f"cannot reach {shown(scheduler)} ({error}); {remedy}") from None


def _check_cluster(client: Any) -> None:
    """Refuse a cluster that lacks this release, whose results would fail to load or differ."""
    ask = pkgutil.resolve_name, "qnbounds:__version__"
    found = client.run(*ask, on_error="return")
    if not found:
        warnings.warn("the cluster has no workers yet; waiting for one", stacklevel=2)
    try:
        found["the scheduler"] = client.run_on_scheduler(*ask)  # it unpickles the tasks
    except ImportError as error:
        found["the scheduler"] = error
    for where, version in found.items():
        if version != __version__:
            has = f"qnbounds {shown(version)}" if isinstance(version, str) else "no qnbounds"
            raise ModelError(
                f"{where} has {has}; install qnbounds {__version__} on the whole cluster"
            )


def check_executor(executor: object) -> Executor | None:
    """Return the caller's executor; a Dask client stands for its own."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is None or isinstance(executor, Executor):
        return executor
    raise ModelError(f"executor is {shown(executor)}; give a concurrent.futures.Executor")


def as_finished(
    function: Callable[[Task], Result], tasks: Iterable[Task], executor: Executor | None
) -> Generator[tuple[Task, Result], None, None]:
    """Yield ``(task, function(task))`` in the order of finishing.

    With an executor, both must pickle. If a task raises or the caller stops early, the tasks that
    have not started are cancelled.
    """
    if (pool := check_executor(executor)) is None:
        yield from ((task, function(task)) for task in tasks)
        return
    waiting = iter(tasks)
    pending: dict[Future[Result], Task] = {}
    finished: queue.SimpleQueue[Future[Result]] = queue.SimpleQueue()

    # No future outlives these two calls: while one is held, Dask computes it again if the worker
    # that finished it dies.
    def submit(task: Task) -> None:
        # One opaque callable, because Dask looks for tasks inside arguments.
        future = pool.submit(partial(function, task))
        pending[future] = task
        future.add_done_callback(finished.put)

    def take() -> tuple[Task, Result]:
        future = finished.get()
        return pending.pop(future), future.result()

    try:
        while True:
            if finished.empty():  # hand over what is done before anything else can fail
                for task in islice(waiting, _MOST_PENDING - len(pending)):
                    submit(task)
            if not pending:
                return
            yield take()
    except Exception as error:
        if _is_lost_worker(error):
            cause = str(error) or "a task was cancelled"
            raise Error(
                f"the executor lost its workers or its scheduler ({cause}); "
                "run again, with the same result file to go on from here"
            ) from error
        raise
    finally:
        for future in pending:
            future.cancel()


def _is_lost_worker(error: Exception) -> bool:
    from_dask = type(error).__module__.startswith("distributed.")
    return from_dask or isinstance(error, BrokenExecutor | CancelledError)
