"""Writing files so that no kill, Ctrl-C, full disk or second writer leaves one half written."""

import errno
import glob
import io
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO


def fixed_path(path: str | os.PathLike) -> Path:
    """Return the file that `path` means at this moment, whatever the working folder becomes."""
    if not isinstance(path, str | bytes | os.PathLike) or not os.fspath(path):
        raise TypeError(f'A file is given by its path, such as "run.h5", not by {path!r}.')
    return Path(os.path.realpath(os.path.expanduser(os.fsdecode(path))))


def chosen_path(path: str | os.PathLike | None, chkfile: str | os.PathLike | None) -> Path | None:
    """Return the fixed path of a call that takes it under either name, or None."""
    given = {fixed_path(each) for each in (path, chkfile) if each is not None}
    if len(given) > 1:
        raise TypeError("path and chkfile are two names for one argument. Give only one.")
    return given.pop() if given else None


def is_full(error: Exception) -> bool:
    """Tell whether a write failed for lack of room, and not for a wrong path."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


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


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the only run that writes to a file, or raise at once.

    The operating system frees the lock of a process that dies. Where no lock can be had, as in a
    read-only folder or on some cluster file systems, the run goes on without one.
    """
    import filelock  # It is slow to import, and few runs need it.

    marker = path.with_name(f".{path.name}.lock")
    lock = filelock.FileLock(marker, mode=0o666, thread_local=False, fallback_to_soft=False)
    try:
        if path.parent.is_dir():  # filelock would make the folder.
            lock.acquire(blocking=False)
            for remnant in path.parent.glob(f".{glob.escape(path.name)}.{'?' * 8}.partial"):
                remnant.unlink()
    except filelock.Timeout:
        raise ValueError(
            f"{path} is in use: another run is writing to it. It is left as it is. Wait for that "
            "run to end, or choose another file."
        ) from None
    except OSError:
        pass
    try:
        yield
    finally:
        with suppress(OSError):
            marker.unlink()
        lock.release()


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
def replacing(path: Path) -> Iterator[tuple[BinaryIO, Callable[[], None]]]:
    """Open a new file that takes the place and the permissions of a fixed path once complete.

    Also yields a call for between steps, which stops at Ctrl-C or a full disk.
    """
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder of {path} does not exist. Create it first.")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not an ordinary file. Choose another path.")
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is write-protected", str(path))
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(errno.EACCES, "The file's folder is write-protected", str(path))
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with interrupts_held() as obey, _Sink(partial, "x+") as sink:

            def check() -> None:
                obey()
                if sink.error:
                    raise sink.error

            with suppress(OSError, AttributeError):  # Not every user and system can set the group.
                os.chown(partial, -1, path.stat().st_gid)
            with suppress(OSError):
                shutil.copymode(path, partial)
            try:
                yield sink, check
            finally:
                if sink.error:  # Any other error is only its consequence.
                    raise sink.error
            os.fsync(sink.fileno())
            sink.close()
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_lines(path: str | os.PathLike, lines: Iterable[str]) -> None:
    """Write a text file whole. If that fails, any old file stays."""
    data = "".join(f"{line}\n" for line in lines).encode()
    fixed, given = fixed_path(path), Path(os.fsdecode(path))
    if given.is_fifo() or given.is_char_device():
        given.write_bytes(data)  # A pipe or a terminal cannot be replaced.
        return
    with replacing(fixed) as (stream, _):
        stream.write(data)


def set_aside(path: Path) -> Path:
    """Keep a file that is about to be replaced under a free name beside it, and return that."""
    names = (path.with_name(f"{path.stem}.old{k or ''}{path.suffix}") for k in count())
    spare = next(name for name in names if not name.exists())
    try:
        os.link(path, spare)  # It needs no room, and `replacing` then parts the two.
    except OSError:
        shutil.copy2(path, spare)
    return spare
