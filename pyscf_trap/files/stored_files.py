"""Versioned HDF5 files that no kill, Ctrl-C or full disk can leave half written."""

import errno
import io
import os
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import h5py

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# Where HDF5's superblock has the address of the file's end, by the superblock's version.
_END_ADDRESS = {0: 40, 1: 44, 2: 28, 3: 28}


def is_full(error: OSError) -> bool:
    """Tell whether a write failed for lack of room, and not for a wrong path."""
    return error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


@contextmanager
def interrupts_held() -> Iterator[Callable[[], None]]:
    """Put Ctrl-C off until the end, or until the yielded function is called.

    h5py would swallow one that arrives while it frees an object.
    """
    handler = signal.getsignal(signal.SIGINT)
    waiting: list[tuple] = []
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield lambda: None
        return

    def obey() -> None:
        if waiting:
            handler(*waiting.pop())

    signal.signal(signal.SIGINT, lambda *arguments: waiting.append(arguments))
    try:
        yield obey
    finally:
        signal.signal(signal.SIGINT, handler)
        obey()


class _Sink(io.FileIO):
    """A file that keeps a failed write to itself, because HDF5 would crash while closing."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return 0


@contextmanager
def replace_file(path: Path, kind: str, version: int) -> Iterator[h5py.File]:
    """Open a new file that replaces `path` once complete, keeping a link and the permissions."""
    with replace_in_steps(path, kind, version) as (file, _):
        yield file


@contextmanager
def replace_in_steps(
    path: Path, kind: str, version: int
) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """As `replace_file`, with a call for between steps that stops at Ctrl-C or a full disk."""
    path = path.resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder of {path} does not exist. Create it first.")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not an ordinary file. Choose another path.")
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is write-protected", str(path))
    partial = path.with_name(f".{path.name}.partial")
    partial.unlink(missing_ok=True)
    try:
        with interrupts_held() as obey, _Sink(partial, "x+") as sink:

            def check() -> None:
                obey()
                if sink.error:
                    raise sink.error

            if path.exists():
                _inherit_access(path, partial)
            try:
                with h5py.File(sink, "w") as file:
                    file.attrs.update(format=kind, version=version)
                    yield file, check
            finally:
                if sink.error:  # Any other error is only its consequence.
                    raise sink.error
            os.fsync(sink.fileno())
            sink.close()
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _inherit_access(old: Path, new: Path) -> None:
    with suppress(OSError, AttributeError):  # Not every user and system can set the group.
        os.chown(new, -1, old.stat().st_gid)
    with suppress(OSError):
        shutil.copymode(old, new)


def set_aside(path: Path) -> Path:
    """Keep a file that is about to be replaced under a free name beside it, and return that."""
    real = path.resolve()
    names = (real.with_name(f"{real.stem}.old{k or ''}{real.suffix}") for k in range(10**6))
    spare = next(name for name in names if not name.exists())
    try:
        os.link(real, spare)  # It needs no room, and `replace_file` then parts the two.
    except OSError:
        shutil.copy2(real, spare)
    return spare


def hdf5_size(stream: BinaryIO) -> int | None:
    """Return the length that an HDF5 file claims to have, or None for any other file."""
    stream.seek(0)
    head = stream.read(64)
    if not head.startswith(_SIGNATURE):
        return None
    start = _END_ADDRESS.get(head[8], 0) if len(head) == 64 else 0
    return int.from_bytes(head[start : start + 8], "little")


@contextmanager
def open_hdf5(path: Path, what: str) -> Iterator[tuple[h5py.File, BinaryIO]]:
    """Open a file for reading, as HDF5 and as bytes. `what` names it in errors."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    foreign = ValueError(f"{path} is not {what}, and is left as it is. Choose another path.")
    if not path.is_file():
        raise foreign
    with path.open("rb") as stream:
        if (size := hdf5_size(stream)) is None:
            raise foreign
        try:
            if size > os.fstat(stream.fileno()).st_size:
                raise OSError("it is truncated")
            file = h5py.File(stream, "r")
        except OSError as error:
            raise damaged(path, error) from error
        try:
            yield file, stream
        finally:
            with interrupts_held():
                file.close()


def damaged(path: Path | None, cause: Exception) -> ValueError:
    return ValueError(
        f"{path} is damaged ({cause}), as after a copy that was cut short, and is left as it is. "
        "Fetch it again, or delete it to start afresh."
    )


def check_format(file: h5py.File, path: Path, kind: str, version: int) -> None:
    """Raise unless the file is of the given kind, and no newer than `version`."""
    if file.attrs.get("format") != kind:
        raise ValueError(f"{path} is not a {kind} file, and is left as it is. Choose another path.")
    if file.attrs["version"] > version:
        raise ValueError(
            f"{path} has the format {file.attrs['version']}, but this pyscf-trap reads formats "
            f"up to {version}. Upgrade pyscf-trap."
        )


@contextmanager
def require_format(path: Path, kind: str, version: int) -> Iterator[h5py.File]:
    """Open a file for reading, if it is of the given kind and no newer than `version`."""
    with interrupts_held(), open_hdf5(path, f"a {kind} file") as (file, _):
        try:
            check_format(file, path, kind, version)
            yield file
        except (OSError, KeyError, RuntimeError) as error:
            raise damaged(path, error) from error
