"""Control of BLAS's threads."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run BLAS on one thread, inside our own threads or on small matrices.

    NumPy and SciPy each bring a pool of threads that spin after a call. When small calls
    alternate between the two, the pools fight for the cores.
    """
    with _blas().limit(limits=1):
        yield
