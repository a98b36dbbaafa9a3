"""Long jobs in pieces: threads or an executor, a progress bar, and Ctrl-C."""

import contextlib
import io
import itertools
import os
import pickle
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

from ..errors import EclmWarning, InputError, TooLargeError

__all__ = [
    "Parcel",
    "collected_warnings",
    "map_chunks",
    "progress_bar",
    "require_memory",
    "stop_if_cancelled",
]

_Chunk = TypeVar("_Chunk")
_Result = TypeVar("_Result")

_worker = threading.local()

# How many pieces wait in an executor that may have many workers.
_REMOTE_BACKLOG = 512


def stop_if_cancelled() -> None:
    """End a piece of work whose job has been interrupted or has failed."""
    cancelled = getattr(_worker, "cancelled", None)
    if cancelled is not None and cancelled.is_set():
        raise CancelledError


class _Collector:
    """Diverts the package's warnings in the threads that collect them, and no others.

    `warnings.catch_warnings` would act on all threads. This object is both the
    ``showwarning`` function and the pattern of a filter.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._show = threading.Lock(), 0, warnings.showwarning
        self._filter = "always", self, EclmWarning, None, 0

    def match(self, text: str) -> bool:
        return getattr(_worker, "warnings", None) is not None

    def __call__(self, message: Any, category: Any, *origin: Any, **more: Any) -> None:
        if self.match("") and issubclass(category, EclmWarning):
            _worker.warnings.append(message)
        else:
            self._show(message, category, *origin, **more)

    def __enter__(self) -> None:
        filters: Any = warnings.filters
        with self._lock:
            self._users += 1
            if warnings.showwarning is not self:
                self._show, warnings.showwarning = warnings.showwarning, self
            if self._filter not in filters:
                filters.insert(0, self._filter)

    def __exit__(self, *error: object) -> None:
        filters: Any = warnings.filters
        with self._lock:
            self._users -= 1
            if not self._users and warnings.showwarning is self:
                warnings.showwarning = self._show
            if not self._users and self._filter in filters:
                filters.remove(self._filter)


_collector = _Collector()


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[Warning]]:
    """Give a list that receives this thread's `EclmWarning`s in place of the user."""
    outer, _worker.warnings = getattr(_worker, "warnings", None), []
    try:
        with _collector:
            yield _worker.warnings
    finally:
        _worker.warnings = outer


class _MaskKeepingPickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        from astropy.utils.masked import Masked

        if isinstance(value, Masked):
            return Masked, (value.unmasked, value.mask)
        return NotImplemented


def _unpickled_parcel(data: bytes) -> "Parcel":
    return Parcel(pickle.loads(data))


class Parcel:
    """A value for another process, which may hold masked times.

    astropy's own pickle of such a time loses its mask, and cannot be used.
    """

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple:
        stream = io.BytesIO()
        _MaskKeepingPickler(stream, pickle.HIGHEST_PROTOCOL).dump(self.value)
        return _unpickled_parcel, (stream.getvalue(),)


def _thread_count(threads: int | None) -> int:
    if threads is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if not hasattr(threads, "__index__") or threads < 1:
        raise InputError(f"threads must be a whole number, 1 or more, not {threads!r}")
    return int(threads)


def progress_bar(progress: bool | None, total: int, label: str) -> Any:
    """Return a context that gives a progress bar, or None where none is wanted."""
    interactive = "ipykernel" in sys.modules or (
        hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
    )
    if not (interactive if progress is None else progress):
        return contextlib.nullcontext()
    with warnings.catch_warnings():
        # Without ipywidgets a notebook gets the text bar, which is good enough.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm
    return tqdm(
        total=total,
        desc=label,
        delay=0 if progress else 1,
        leave=bool(progress),
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
    )


def _in_order(
    executor: Executor,
    function: Callable,
    chunks: Iterable,
    backlog: int,
    meanwhile: Callable[[], None] | None = None,
) -> Iterator:
    remaining = iter(chunks)
    pending: deque[Future] = deque()
    try:
        while True:
            for chunk in itertools.islice(remaining, backlog - len(pending)):
                pending.append(executor.submit(function, chunk))
            if meanwhile is not None:
                meanwhile()
                meanwhile = None
            if not pending:
                return
            # Ctrl-C cannot break an endless wait on every platform.
            while True:
                with contextlib.suppress(TimeoutError):
                    pending[0].exception(timeout=0.2)
                    break
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def map_chunks(
    function: Callable[[_Chunk], _Result],
    chunks: Iterable[_Chunk],
    *,
    total: int | None = None,
    executor: Executor | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    label: str = "",
    meanwhile: Callable[[], None] | None = None,
) -> Iterator[_Result]:
    """Yield ``function(chunk)`` for each chunk, in order.

    The work goes to ``executor``, or else to ``threads`` threads (by default one
    per core). ``progress`` shows or hides the bar; by default it appears after a
    second in a terminal or a notebook. ``meanwhile`` is called before the first
    result is taken; if there are threads, they are already at work. With their number
    as ``total``, the chunks may be a generator, which is read as the work goes on.
    """
    if total is None:
        total = len(chunks := list(chunks))
    count = min(_thread_count(threads), total)
    if executor is not None and not isinstance(executor, Executor):
        if not hasattr(executor, "get_executor"):
            raise InputError(
                "executor must be a concurrent.futures.Executor or a dask Client, "
                f"not {type(executor).__name__}"
            )
        executor = executor.get_executor(pure=False)
    if meanwhile is not None and (executor is not None or count <= 1):
        meanwhile()
    with contextlib.ExitStack() as stack:
        bar = stack.enter_context(progress_bar(progress, total, label))
        results: Any = (function(chunk) for chunk in chunks)
        if executor is not None:
            results = _in_order(executor, function, chunks, _REMOTE_BACKLOG)
        elif count > 1:
            cancelled = threading.Event()
            pool = ThreadPoolExecutor(
                count, initializer=setattr, initargs=(_worker, "cancelled", cancelled)
            )
            stack.callback(pool.shutdown, wait=False)
            stack.callback(cancelled.set)
            results = _in_order(pool, function, chunks, 4 * count, meanwhile)
        stack.callback(results.close)
        for result in results:
            if bar is not None:
                bar.update()
            yield result


def _available_bytes() -> int:
    import psutil

    available = psutil.virtual_memory().available
    for limit in (
        "/sys/fs/cgroup/memory.max",
        "/sys/fs/cgroup/memory/memory.limit_in_bytes",
    ):
        # A container or a batch job may have less than the machine does.
        with contextlib.suppress(OSError, ValueError), open(limit) as file:
            available = min(available, int(file.read()))
    return available


def require_memory(nbytes: float, advice: str) -> None:
    """Refuse a job that needs more memory than is available."""
    if nbytes > 1e8 and nbytes > (available := _available_bytes()):
        raise TooLargeError(
            f"this needs about {nbytes / 1e9:,.1f} GB of memory and "
            f"{available / 1e9:,.1f} GB are available; {advice}"
        )
