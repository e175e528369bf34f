"""The one channel through which warnings reach the user, whatever `verbose` is."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# PySCF's logger.NOTE, the `verbose` from which the log gets a copy.
_NOTE = 3

_held: ContextVar[list[Warning] | None] = ContextVar("held", default=None)


class AccuracyWarning(UserWarning):
    """A result may be wrong, or less accurate than it looks. The message says why, and what helps.

    Examples:
        To stop at the first doubtful number:

        >>> import warnings
        >>> mol = pt.M(pt.Harmonic(), None, pt.Bosons(2), verbose=0)
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", pt.AccuracyWarning)
        ...     try:
        ...         pt.FCI(mol, norb=2).run()
        ...     except pt.AccuracyWarning as doubt:
        ...         print(str(doubt).split(",")[0])
        norb = 2 splits a degenerate level
    """


class UnitsWarning(UserWarning):
    """A parameter is far from any experiment's, as if it had been given in other units.

    Examples:
        If the parameters are meant as they are:

        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore", pt.UnitsWarning)
        ...     mol = pt.M(pt.GaussianWell(20, 1), pt.Contact(5e-9), pt.Bosons(2))
    """


@contextmanager
def muted() -> Iterator[list[Warning]]:
    """Hold back the warnings of trial calculations, and yield the list in which they gather.

    Unlike `catch_warnings`, it is thread-safe.
    """
    held: list[Warning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(owner: object, message: str | Warning) -> None:
    """Issue a warning, by default an `AccuracyWarning`.

    If `owner` has them, its list `warnings` and its log get a copy. It may be None.
    """
    warning = AccuracyWarning(message) if isinstance(message, str) else message
    getattr(owner, "__dict__", {}).get("warnings", []).append(str(warning))
    if (held := _held.get()) is not None:
        held.append(warning)
        return
    warnings.warn(warning, stacklevel=_depth_of_caller())
    if getattr(owner, "verbose", 0) >= _NOTE:
        print(f"WARN: {warning}", file=getattr(owner, "stdout", None), flush=True)


def _depth_of_caller() -> int:
    """Return the `stacklevel` of the user's own line."""
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith(("pyscf_trap.", "pyscf.")):
        frame, depth = frame.f_back, depth + 1
    return depth
