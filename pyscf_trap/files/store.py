"""The file of a run that can be resumed: what all kinds of run share."""

import os
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NoReturn, TypeVar

import h5py
import numpy as np

from pyscf_trap.files import hdf5, writing
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.serialization import alike

SomeStore = TypeVar("SomeStore", bound="Store")
#: How a front end hears at once of trouble with its file, such as `partial(warn, solver)`.
Listener = Callable[[Doubt], None]

_SECONDS_BETWEEN_SAVES = 20


class Store:
    """An HDF5 file that one run owns within a `with` block, and that is whole at every moment.

    Whatever other programs have put into the file stays there. A write that fails after the start
    is one doubt, and costs no result.
    """

    #: The names in the file's root that belong to this kind of run.
    members: Collection[str] = ()

    def __init__(
        self, path: str | os.PathLike | None, kind: str, version: int, listener: Listener | None
    ) -> None:
        """The file must be of `kind`, up to `version`. Without a listener it is only read."""
        self.path = None if path is None else writing.fixed_path(path)
        self.kind, self.version, self._listener = kind, version, listener
        #: The version of the file that was found, or None if there was none of this kind.
        self.stored_version: int | None = None
        self._lock, self.open_files = ExitStack(), ExitStack()
        self._saved_at, self._has_failed = time.monotonic(), False

    def __enter__(self: SomeStore) -> SomeStore:
        with ExitStack() as undo:
            undo.callback(self._close)
            if self.path and self._listener:
                self._lock.enter_context(writing.locked(self.path))
            self._open()
            undo.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._close()

    def _close(self) -> None:
        with self._lock:
            self.open_files.close()

    # Reading

    def _open(self) -> None:
        self.open_files.close()
        if not (self.path and _has_content(self.path)):
            return
        what = f"a pyscf-trap {self.kind} file"
        file, stream = self.open_files.enter_context(hdf5.open_hdf5(self.path, what))
        with hdf5.reading(self.path):
            name = file.attrs.get("pyscf_trap") or str(file.attrs.get("format")).encode()
            is_ours = name == f"pyscf-trap {self.kind}".encode()
            self.stored_version = int(file.attrs["version"]) if is_ours else None
            may_join = not {*file.attrs} & {"format", "version"} and self._may_join(file)
        if not (is_ours or may_join):
            raise hdf5.foreign(self.path, what)
        if (self.stored_version or 0) > self.version:
            raise ValueError(
                f"{self.path} has the format {self.stored_version}, but this pyscf-trap reads "
                f"formats up to {self.version}. Upgrade pyscf-trap."
            )
        with hdf5.reading(self.path):
            self._read(file, stream)

    def _may_join(self, file: h5py.File) -> bool:
        """Tell whether this run may be added to another program's file."""
        return False

    def _read(self, file: h5py.File, stream: BinaryIO) -> None:
        raise NotImplementedError

    # Is this the same run?

    def require_same(self, comparisons: Mapping[str, tuple[Any, Any]]) -> None:
        """Refuse the file unless each stored thing means what is asked for, however it is spelt.

        Each pair is JSON data, as from `encode`, under the words for a difference in it, such as
        "other times" or "another system".
        """
        differences = [name for name, pair in comparisons.items() if not alike(*pair)]
        if differences:
            self.refuse(" and ".join(differences))

    def refuse(self, difference: str) -> NoReturn:
        raise ValueError(
            f"{self.path} holds a different {self.kind}, with {difference}. It is left as it is: "
            "choose another file, or delete this one to start afresh."
        )

    def set_aside(self, what: str, reason: str) -> None:
        """Keep a copy of a file with results of a method that has been replaced, and say so."""
        assert self.path and self._listener
        cause = f"{what} in {self.path} came from {reason}, and are computed again."
        remedy = f"The old file is kept as {writing.set_aside(self.path)}."
        self._listener(Doubt("outdated", cause, remedy))

    # Writing

    def save_if_due(self) -> None:
        """Call this after every step of the run."""
        if time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES:
            self.save()

    def save(self) -> None:
        with self.attempt():
            self._save()
        self._saved_at = time.monotonic()  # Also after a failure, lest every step try a full disk.

    def _save(self) -> None:
        raise NotImplementedError

    @contextmanager
    def attempt(self, is_first: bool = False) -> Iterator[None]:
        """Make a failed write a doubt. But a wrong path is best known before any work is done."""
        try:
            yield
        except (OSError, ValueError) as error:
            if not self._listener or (is_first and not writing.is_full(error)):
                raise
            if not self._has_failed:
                self._has_failed = True
                why = str(getattr(error, "strerror", None) or error).rstrip(".")
                cause = (
                    f"{self.path or 'A temporary file'} cannot be written: {why}. What it holds is "
                    "safe, and the work goes on in memory."
                )
                remedy = "Save what this call returns, or make room before it ends."
                self._listener(Doubt("file", cause, remedy))

    def replace(self, parts: Iterable[hdf5.Tree]) -> None:
        """Replace this run's share of the file. Only one of the parts is in memory at a time."""
        assert self.path
        with writing.replacing(self.path) as (stream, check), hdf5.create_hdf5(stream) as file:
            if _has_content(self.path):
                with hdf5.open_hdf5(self.path, "an HDF5 file") as (old, _), hdf5.reading(self.path):
                    _copy_all_but({*self.members, "format"}, old, file)
            # Earlier releases read `format`. HDF5 has no checksum on such text, and can hang on it.
            name = f"pyscf-trap {self.kind}"
            file.attrs.update(format=name, pyscf_trap=np.bytes_(name), version=self.version)
            for part in parts:
                hdf5.write_tree(file, part)
                check()


def _has_content(path: Path) -> bool:
    return path.exists() and bool(path.stat().st_size or not path.is_file())


def _copy_all_but(names: Collection[str], old: h5py.File, new: h5py.File) -> None:
    new.attrs.update({name: old.attrs[name] for name in old.attrs if name not in names})
    for name in set(old) - set(names):
        if isinstance(link := old.get(name, getlink=True), h5py.HardLink):
            old.copy(name, new)
        else:
            new[name] = link
