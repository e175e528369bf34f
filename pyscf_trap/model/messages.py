"""The record of a doubt, and the one channel through which it reaches the user.

Checks return a `Doubt`. The function that the user called passes it to `warn`.
"""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# PySCF's logger.NOTE, the `verbose` from which the log gets a copy.
_NOTE = 3


class Doubt(str):
    """One reason to doubt a result. As a string it is the message: the cause, then the remedy.

    Attributes:
        code: A short name for the kind of cause, which stays the same when the wording changes.
        cause: What is wrong, in whole sentences.
        remedy: What helps, in whole sentences; it may be empty.
        size: How large the fault was measured to be, as an energy where it is one; or None.
    """

    code: str
    cause: str
    remedy: str
    size: float | None

    def __new__(cls, code: str, cause: str, remedy: str = "", size: float | None = None) -> "Doubt":
        doubt = super().__new__(cls, f"{cause} {remedy}".rstrip())
        doubt.code, doubt.cause, doubt.remedy = code, cause, remedy
        doubt.size = None if size is None else float(size)
        return doubt

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, self.cause, self.remedy, self.size


_held: ContextVar[list[Doubt] | None] = ContextVar("held", default=None)


class CodedWarning(UserWarning):
    """Any warning of this package. Its `code` is that of the `Doubt` behind it."""

    @property
    def code(self) -> str:
        """A short, stable name for the cause."""
        return getattr(self.args[0] if self.args else None, "code", "")


class AccuracyWarning(CodedWarning):
    """A result may be wrong, or less accurate than it looks. The message says why, and what helps.

    Its ``code`` is a short name for the cause, which stays the same when the wording changes.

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


class UnitsWarning(CodedWarning):
    """A parameter is far from any experiment's, as if it had been given in other units.

    Examples:
        If the parameters are meant as they are:

        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore", pt.UnitsWarning)
        ...     mol = pt.M(pt.GaussianWell(20, 1), pt.Contact(5e-9), pt.Bosons(2))
    """


@contextmanager
def muted() -> Iterator[list[Doubt]]:
    """Hold back the warnings of trial calculations, and yield the list in which they gather.

    Unlike `catch_warnings`, it is thread-safe.
    """
    held: list[Doubt] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(owner: object, doubt: Doubt) -> None:
    """Issue a doubt as a warning, whatever `verbose` is.

    If `owner` has them, its list `warnings` and its log get a copy. It may be None.
    """
    getattr(owner, "__dict__", {}).get("warnings", []).append(doubt)
    if (held := _held.get()) is not None:
        held.append(doubt)
        return
    warnings.warn(_category(doubt.code)(doubt), stacklevel=_depth_of_caller())
    if getattr(owner, "verbose", 0) >= _NOTE:
        print(f"WARN: {doubt}", file=getattr(owner, "stdout", None), flush=True)


def report(owner: object, doubts: Iterable[Doubt]) -> None:
    """Issue each of the doubts once."""
    for doubt in dict.fromkeys(doubts):
        warn(owner, doubt)


def _category(code: str) -> type[CodedWarning]:
    """Trouble with a file or an option does not touch the result's accuracy."""
    if code == "units":
        return UnitsWarning
    return CodedWarning if code.startswith(("file", "option")) else AccuracyWarning


def _depth_of_caller() -> int:
    """Return the `stacklevel` of the user's own line."""
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith(("pyscf_trap.", "pyscf.")):
        frame, depth = frame.f_back, depth + 1
    return depth
