"""Warnings that reach the user whatever `verbose` is."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from pyscf.lib import logger

_muted = ContextVar("muted", default=False)


@contextmanager
def muted() -> Iterator[None]:
    """Hold back the warnings of trial calculations. Unlike `catch_warnings`, it is thread-safe."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def warn(owner: Any, message: str) -> None:
    """Issue a Python warning, and copy it to a solver's `warnings` and to the log."""
    vars(owner).get("warnings", []).append(message)
    if _muted.get():
        return
    warnings.warn(message, stacklevel=3)
    logger.note(owner, "WARN: %s", message)
