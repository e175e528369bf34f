"""A file of numbered results that grows one at a time, and is whole at every moment.

It is HDF5, with the text `plan` and a group `points/<number>` for each result. HDF5 cannot grow
safely, so new results are appended behind its end, each with its length and a checksum. A reader
ignores one that was cut short. When the work is done, one rewrite moves them all into the HDF5.
"""

import io
import os
import struct
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from pyscf_trap.files import stored_files
from pyscf_trap.files.stored_files import interrupts_held
from pyscf_trap.model.messages import warn

#: Arrays, numbers and texts by name. A "/" in a name makes an HDF5 group.
Record = Mapping[str, Any]

# Ahead of each appended result: a mark, its number, its length and its CRC-32.
_FRAME, _MARK = struct.Struct("<4sQQI"), b"\x89REC"
# Without a path, results stay in memory up to this many bytes, and then go to a temporary file.
_IN_MEMORY = 2_000_000


class Records(Mapping[int, Record]):
    """The results of a long job by number, read from the disk as they are asked for.

    Use it in a `with` block. Without a `path` it is scratch space. A result for which the disk has
    no room stays in memory, with one warning.
    """

    def __init__(self, path: str | os.PathLike | None, kind: str, version: int) -> None:
        """Open `path`, unless it is missing or empty. It must be of `kind`, up to `version`."""
        self.path, self._kind, self._version = None if path is None else Path(path), kind, version
        #: What the job was asked to do; None until `start` if the file is new.
        self.plan: str | None = None
        self._open_files = ExitStack()
        self._unsaved: dict[int, Record] = {}
        self._has_warned = False
        try:
            self._open()
        except BaseException:
            self._open_files.close()
            raise

    def _open(self) -> None:
        self._open_files.close()
        self._settled: dict[int, str] = {}
        self._appended: dict[int, tuple[int, int]] = {}
        self._stream: IO[bytes] | None = None
        self._end, self._is_current = 0, self.path is None
        if self.path is None:
            scratch = tempfile.SpooledTemporaryFile(_IN_MEMORY, buffering=0)  # noqa: SIM115
            self._stream = self._open_files.enter_context(scratch)
        elif self.path.exists() and (self.path.stat().st_size or not self.path.is_file()):
            with interrupts_held():
                self._index(self.path)

    def _index(self, path: Path) -> None:
        opened = stored_files.open_hdf5(path, f"a {self._kind} file")
        self._file, stream = self._open_files.enter_context(opened)
        try:
            stored_files.check_format(self._file, path, self._kind, self._version)
            self._is_current = self._file.attrs["version"] == self._version
            self.plan = self._file["plan"][()].decode()
            self._settled = {int(name): f"points/{name}" for name in self._file["points"]}
        except (OSError, KeyError, RuntimeError) as error:
            raise stored_files.damaged(path, error) from error
        self._stream, self._end = stream, stored_files.hdf5_size(stream) or 0
        size = os.fstat(stream.fileno()).st_size
        stream.seek(self._end)
        while len(frame := stream.read(_FRAME.size)) == _FRAME.size:
            mark, number, length, checksum = _FRAME.unpack(frame)
            start = self._end + _FRAME.size
            if (
                mark != _MARK
                or start + length > size
                or zlib.crc32(stream.read(length)) != checksum
            ):
                break
            self._appended[number], self._end = (start, length), start + length

    def __enter__(self) -> "Records":
        return self

    def __exit__(self, *error: object) -> None:
        self._open_files.close()

    # Reading

    def __iter__(self) -> Iterator[int]:
        return iter(sorted({*self._settled, *self._appended, *self._unsaved}))

    def __len__(self) -> int:
        return len({*self._settled, *self._appended, *self._unsaved})

    def __contains__(self, number: object) -> bool:
        return any(number in each for each in (self._settled, self._appended, self._unsaved))

    def __getitem__(self, number: int) -> Record:
        if number in self._unsaved:
            return self._unsaved[number]
        if self._stream and number in self._appended:
            start, length = self._appended[number]
            self._stream.seek(start)
            with np.load(io.BytesIO(self._stream.read(length))) as arrays:
                return {name: _as_text(array[()]) for name, array in arrays.items()}
        name = self._settled[number]
        with interrupts_held():
            try:
                return dict(_datasets(self._file[name]))
            except (OSError, KeyError, RuntimeError) as error:
                raise stored_files.damaged(self.path, error) from error

    # Writing

    def start(self, plan: str, keep: Iterable[int] | None = None) -> None:
        """Get ready to add results, keeping those of the given numbers, or by default all.

        A wrong path raises here, before any work is done.
        """
        is_ready, self.plan = self._is_current and keep is None, plan
        if self.path is None:
            return
        try:
            if is_ready:
                self.path.open("r+b").close()
            else:
                kept = set(self if keep is None else keep)
                self._settled = {k: v for k, v in self._settled.items() if k in kept}
                self._appended = {k: v for k, v in self._appended.items() if k in kept}
                self._is_current = False
                self._rewrite(self.path)
        except OSError as error:
            if not stored_files.is_full(error):
                raise
            self._report(error)

    def add(self, number: int, record: Record) -> None:
        """Store a result, in place of any with that number."""
        if self._is_current:
            try:
                self._append(number, record)
                return
            except OSError as error:
                self._report(error)
        self._unsaved[number] = record

    def _append(self, number: int, record: Record) -> None:
        buffer = io.BytesIO()
        arrays: Record = {k: v.encode() if isinstance(v, str) else v for k, v in record.items()}
        np.savez(buffer, **arrays)
        data = buffer.getbuffer()
        frame = _FRAME.pack(_MARK, number, len(data), zlib.crc32(data))
        with ExitStack() as stack:
            target = stack.enter_context(self.path.open("r+b", 0)) if self.path else self._stream
            assert target is not None
            target.truncate(self._end)  # What an earlier failure left behind.
            target.seek(self._end)
            for rest in (memoryview(frame), data):
                while rest:
                    rest = rest[target.write(rest) :]
            if self.path:
                os.fsync(target.fileno())
        self._appended[number] = self._end + len(frame), len(data)
        self._end += len(frame) + len(data)

    def finish(self) -> None:
        """Make the file plain HDF5. Without room for that, it stays as it is, and as readable."""
        if self.path and (self._appended or self._unsaved):
            with suppress(OSError):
                self._rewrite(self.path)

    def _rewrite(self, path: Path) -> None:
        with stored_files.replace_in_steps(path, self._kind, self._version) as (file, check):
            file["plan"], points = self.plan, file.create_group("points")
            for number, record in self.items():
                for name, value in record.items():
                    points[f"{number}/{name}"] = value
                check()
        self._unsaved.clear()
        self._open()

    def _report(self, error: OSError) -> None:
        if not self._has_warned:
            self._has_warned = True
            message = (
                f"{self.path or 'A temporary file'} cannot be written: {error.strerror or error}. "
                "What it holds is safe, and the work goes on in memory. Save what this call "
                "returns, or make room before it ends."
            )
            warn(None, UserWarning(message))


def _as_text(value: Any) -> Any:
    return value.decode() if isinstance(value, bytes) else value


def _datasets(group: h5py.Group, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, item in group.items():
        if isinstance(item, h5py.Group):
            yield from _datasets(item, f"{prefix}{name}/")
        else:
            yield prefix + name, _as_text(item[()])
