"""Our own threads, and control of BLAS's."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")

# The limit is the whole process's, so the first caller sets it and the last one lifts it.
_lock, _limit, _callers = threading.Lock(), ExitStack(), 0


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run BLAS on one thread, inside our own threads or on small matrices.

    NumPy and SciPy each bring a pool of threads that spin after a call. When small calls
    alternate between the two, the pools fight for the cores.
    """
    global _callers
    with _lock:
        if not _callers:
            _limit.enter_context(_blas().limit(limits=1))
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _limit.close()


def thread_count() -> int:
    """Return how many threads BLAS may use, which `OMP_NUM_THREADS` sets."""
    return max((library.num_threads for library in _blas().lib_controllers), default=1)


def in_parallel(
    work: Callable[[Task], Result], tasks: Sequence[Task], threads: int | None = None
) -> list[Result]:
    """Share tasks among threads in place of BLAS's own, which cannot copy or gather."""
    threads = threads or thread_count()
    if threads == 1 or len(tasks) < 2:
        return [work(task) for task in tasks]
    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, tasks))
