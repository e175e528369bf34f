"""A store of numbered results that grows one at a time.

It is HDF5, with the text `plan` and a group `points/<number>` for each result. HDF5 cannot grow
safely, so new results are appended behind its end, each with its length and a checksum. A reader
ignores one that is cut short or damaged. At the end, one rewrite moves them all into the HDF5.
"""

import io
import os
import struct
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from itertools import chain
from typing import IO, Any, BinaryIO

import h5py
import numpy as np

from pyscf_trap.files import hdf5
from pyscf_trap.files.store import Listener, Store

#: Arrays, numbers and texts by name. A "/" in a name makes an HDF5 group.
Record = Mapping[str, Any]

# Ahead of each appended result: a mark, its number, its length and its CRC-32.
_FRAME = struct.Struct("<4sQQI")
# Without a path, results stay in memory up to this many bytes, and then go to a temporary file.
_IN_MEMORY = 2_000_000


class Records(Store, Mapping[int, Record]):
    """The results of a long job by number, read from the disk as they are asked for.

    Without a path it is scratch space. A result for which the disk has no room stays in memory.
    """

    members = ("plan", "points")

    def __init__(
        self, path: str | os.PathLike | None, kind: str, version: int, listener: Listener | None
    ) -> None:
        super().__init__(path, kind, version, listener)
        #: What the job was asked to do; None until `start` if the file is new.
        self.plan: str | None = None
        self._unsaved: dict[int, Record] = {}

    # Reading

    def _open(self) -> None:
        self._settled: set[int] = set()
        self._appended: dict[int, tuple[int, int]] = {}
        self._stream: IO[bytes] | None = None
        # Where the last whole result ends, and how long this run last saw the file to be.
        self._end = self._size = 0
        super()._open()
        self._can_append = self.path is None or self.stored_version == self.version
        if self.path is None:
            scratch = tempfile.SpooledTemporaryFile(_IN_MEMORY, buffering=0)  # noqa: SIM115
            self._stream = self.open_files.enter_context(scratch)

    def _read(self, file: h5py.File, stream: BinaryIO) -> None:
        self.plan, self._points = hdf5.read_tree(file["plan"]), file["points"]
        self._settled = set(map(int, self._points))
        self._stream, self._end = stream, hdf5.hdf5_size(stream) or 0
        self._size = os.fstat(stream.fileno()).st_size
        stream.seek(self._end)
        while len(frame := stream.read(_FRAME.size)) == _FRAME.size and frame.startswith(b"\x89RE"):
            _, number, length, _ = _FRAME.unpack(frame)
            if (start := stream.tell()) + length > self._size:
                break
            if _fits(frame, number, stream.read(length)):
                self._appended[number], self._end = (start, length), start + length

    def __iter__(self) -> Iterator[int]:
        return iter(sorted({*self._settled, *self._appended, *self._unsaved}))

    def __len__(self) -> int:
        return len({*self._settled, *self._appended, *self._unsaved})

    def __contains__(self, number: object) -> bool:
        return any(number in each for each in (self._settled, self._appended, self._unsaved))

    def __getitem__(self, number: int) -> Record:
        if number not in self:
            raise KeyError(number)
        if number in self._unsaved:
            return self._unsaved[number]
        with hdf5.reading(self.path):
            if not (self._stream and number in self._appended):
                return dict(_flattened(hdf5.read_tree(self._points[str(number)])))
            start, length = self._appended[number]
            self._stream.seek(start)
            with np.load(io.BytesIO(self._stream.read(length))) as arrays:
                values = {name: array[()] for name, array in arrays.items()}
            return {k: v.decode() if isinstance(v, bytes) else v for k, v in values.items()}

    # Writing

    def start(self, plan: str, keep: Iterable[int] | None = None) -> None:
        """Get ready to add results, keeping those of the given numbers, or by default all.

        A wrong path raises here, before any work is done.
        """
        is_ready = self._can_append and keep is None and plan == self.plan
        self.plan = plan
        if self.path is None:
            return
        with self.attempt(is_first=True):
            if is_ready:
                self.path.open("r+b").close()
            else:
                kept = set(self if keep is None else keep)
                self._appended = {k: v for k, v in self._appended.items() if k in kept}
                self._settled, self._can_append = self._settled & kept, False
                self._rewrite()

    def add(self, number: int, record: Record) -> None:
        """Store a result, in place of any with that number. It then survives a kill."""
        self._unsaved[number] = record
        if self._can_append:
            with self.attempt():
                self._append(number, record)
                del self._unsaved[number]
                self.save_if_due()

    def finish(self) -> None:
        """Make the file plain HDF5. Without room for that, it stays as it is, and as readable."""
        if self.path and (self._appended or self._unsaved):
            with suppress(OSError):
                self._rewrite()

    def _append(self, number: int, record: Record) -> None:
        buffer = io.BytesIO()
        arrays: Record = {k: v.encode() if isinstance(v, str) else v for k, v in record.items()}
        np.savez(buffer, **arrays)
        data = buffer.getbuffer()
        self._require_untouched()
        with ExitStack() as stack:
            target = stack.enter_context(self.path.open("r+b", 0)) if self.path else self._stream
            assert target is not None
            target.truncate(self._end)  # What an earlier failure left behind.
            target.seek(self._end)
            try:
                for rest in (memoryview(_frame(number, data)), data):
                    while rest:
                        rest = rest[target.write(rest) :]
            finally:
                self._size = target.tell()
        self._appended[number], self._end = (self._end + _FRAME.size, len(data)), self._size

    def _save(self) -> None:
        """Make what was appended survive a power cut too."""
        if self.path:
            with self.path.open("r+b") as target:
                os.fsync(target.fileno())

    def _rewrite(self) -> None:
        self._require_untouched()
        points = ({f"points/{number}": record} for number, record in self.items())
        self.replace(chain([{"plan": self.plan, "points": {}}], points))
        self._unsaved.clear()
        self._open()

    def _require_untouched(self) -> None:
        """Give way to another writer, whom no lock has kept out."""
        if self.path and self._stream and self.path.exists():
            now, opened = self.path.stat(), os.fstat(self._stream.fileno())
            if not os.path.samestat(now, opened) or now.st_size != self._size:
                raise OSError("another program has written to it meanwhile")


def _frame(number: int, data: bytes | memoryview) -> bytes:
    """The checksum starts from the number, so that it covers that too."""
    return _FRAME.pack(b"\x89RE2", number, len(data), zlib.crc32(data, number))


def _fits(frame: bytes, number: int, data: bytes) -> bool:
    if frame.startswith(b"\x89REC"):  # The earlier mark, whose checksum starts from zero.
        return _FRAME.unpack(frame)[-1] == zlib.crc32(data)
    return number < 2**32 and frame == _frame(number, data)


def _flattened(tree: hdf5.Tree, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, item in tree.items():
        if isinstance(item, Mapping):
            yield from _flattened(item, f"{prefix}{name}/")
        else:
            yield prefix + name, item
