"""A run owns its file: the lock, the fixed path, other programs' groups, and checksums."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import pyscf_trap as pt
from pyscf import lib, scf
from pyscf_trap.files.fcidump import write_fcidump
from pyscf_trap.files.records import Records
from tests.common import DATA, close, make, morse
from tests.files.test_records import fill, record, room_for, stored

fcntl = pytest.importorskip("fcntl")


def by_depth(depth):
    return make(interaction=morse(depth))


RUNS = {
    "scan": lambda path: pt.scan(by_depth, [3], chkfile=path, progress=False).e_tot[0, 0],
    "fci": lambda path: pt.FCI(by_depth(3)).run(chkfile=path).e_tot,
    "gaussians": lambda path: (
        pt.CorrelatedGaussians(by_depth(3)).run(chkfile=path, conv_tol=0.05).e_tot
    ),
}


@pytest.mark.parametrize("kind", RUNS)
def test_a_second_writer_is_refused(kind, tmp_path):
    (link := tmp_path / "link.h5").symlink_to(tmp_path / "run.h5")
    with Records(tmp_path / "run.h5", "test", 1, print):
        for path in (tmp_path / "run.h5", link, link):
            with pytest.raises(ValueError, match="another run is writing"):
                RUNS[kind](path)
    close(RUNS[kind](link), RUNS[kind](None), 1e-9)
    assert sorted(os.listdir(tmp_path)) == ["link.h5", "run.h5"]


def test_a_running_scan_can_be_read(tmp_path):
    missing = []

    def build(depth):
        missing.append(len(pt.load_scan(chkfile=tmp_path / "a.h5").failures))
        return by_depth(depth)

    pt.scan(build, [1, 2], path=tmp_path / "a.h5", progress=False)
    assert missing == [2, 1]


# It dies with the lock, and leaves a forked worker that lives until its input is closed.
DYING = """
import os, runpy, signal, sys
writing = runpy.run_path(sys.argv[1])
with writing["locked"](path := writing["fixed_path"](sys.argv[2])), writing["replacing"](path):
    if not os.fork():
        print(flush=True)
        sys.stdin.read()
        os._exit(0)
    os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_dead_writer_holds_nobody_up(tmp_path):
    source, path = Path(pt.__file__).parent / "files/writing.py", tmp_path / "a.h5"
    command = [sys.executable, "-c", DYING, source, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() and process.wait() == -signal.SIGKILL
        assert len(os.listdir(tmp_path)) == 2
        fill(path, [0])
    assert stored(path) == [0] and os.listdir(tmp_path) == ["a.h5"]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
@pytest.mark.parametrize("finish", [False, True])
def test_without_locks_the_slower_writer_gives_way(code, finish, tmp_path, monkeypatch):
    def no_locks(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", no_locks)
    path, said = tmp_path / "a.h5", []
    with Records(path, "test", 1, said.append) as first:
        first.start("the plan")
        first.add(0, record(0))
        fill(path, [1, 2, 3], finish)
        first.add(1, record(1))
        first.finish()
        assert list(first) == [0, 1] and [doubt.code for doubt in said] == ["file"]
    assert stored(path) == [0, 1, 2, 3] and os.listdir(tmp_path) == ["a.h5"]


def test_a_finished_scan_needs_no_right_to_write(tmp_path, monkeypatch):
    def read_only(*arguments, **options):
        raise OSError(errno.EROFS, "Read-only file system")

    energy = RUNS["scan"](tmp_path / "a.h5")
    monkeypatch.setattr(os, "open", read_only)  # Permissions would not stop the superuser.
    monkeypatch.setattr(os, "access", lambda *arguments: False)
    assert RUNS["scan"](tmp_path / "a.h5") == energy
    with pytest.raises(PermissionError, match="folder is write-protected"):
        RUNS["scan"](tmp_path / "b.h5")


def test_the_path_is_fixed_at_the_call(tmp_path, monkeypatch):
    (tmp_path / "other").mkdir()
    (bystander := tmp_path / "other/k.h5").write_text("precious")
    monkeypatch.chdir(tmp_path)

    def build(depth):
        os.chdir(bystander.parent)
        return by_depth(depth)

    result = pt.scan(build, [1, 2], path="k.h5", progress=False)
    close(pt.load_scan(tmp_path / "k.h5").e_tot, result.e_tot, 0)
    assert bystander.read_text() == "precious"
    with pytest.raises(TypeError, match="only one"):
        pt.scan(build, [1], path="a.h5", chkfile="b.h5")
    with pytest.raises(TypeError, match="by its path"):
        pt.scan(build, [1], path=True)


@pytest.mark.parametrize("kind", ["fci", "gaussians"])
@pytest.mark.parametrize("is_first", [True, False])
def test_a_chkfile_is_shared_with_pyscf(kind, is_first, tmp_path):
    path = str(tmp_path / "both.chk")
    if is_first:
        RUNS[kind](path)
    mol = by_depth(3).build(basis=pt.oscillator_basis(1, 0.7))
    field = scf.RHF(mol).run(chkfile=path)
    for _ in range(2):
        close(RUNS[kind](path), RUNS[kind](None), 1e-9)
    close(lib.chkfile.load(path, "scf/mo_coeff"), field.mo_coeff, 0)
    assert pt.TrapMole.from_chk(path).nao == mol.nao


def test_a_system_that_pyscf_wrote_later_is_not_taken_for_the_runs(tmp_path):
    RUNS["fci"](path := str(tmp_path / "both.chk"))
    scf.RHF(by_depth(2)).run(chkfile=path)
    with pytest.raises(ValueError, match="another system"):
        pt.FCI(by_depth(2)).run(chkfile=path)


def test_notes_in_a_file_stay(tmp_path):
    fill(path := tmp_path / "a.h5", [0], finish=True)
    with h5py.File(path, "r+") as file:
        file["notes/day"], file.attrs["author"] = 3, "me"
        file["elsewhere"] = h5py.ExternalLink("missing.h5", "/data")
    fill(path, [1], finish=True)
    with h5py.File(path) as file:
        assert (file["notes/day"][()], file.attrs["author"]) == (3, "me")
        assert file.get("elsewhere", getlink=True).filename == "missing.h5"


def flip(path, place):
    data = bytearray(path.read_bytes())
    data[place] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("kind", RUNS)
def test_a_flipped_bit_in_any_array_is_noticed(kind, tmp_path):
    RUNS[kind](path := tmp_path / "a.h5")
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        arrays = [file[name] for name in names if isinstance(file[name], h5py.Dataset)]
        places = [array.id.get_offset() for array in arrays if array.size]
    for place in places[:: 1 + len(places) // 12]:
        flip(path, place)
        with pytest.raises(ValueError, match="damaged"):
            RUNS[kind](path)
        flip(path, place)


def test_no_flipped_bit_changes_a_result(tmp_path):
    fill(path := tmp_path / "a.h5", [0], finish=True)
    end = path.stat().st_size
    fill(path, [1])
    for place in (*range(0, end, 37), *range(end, end + 30)):
        flip(path, place)
        try:
            assert stored(path) == ([0, 1] if place < end else [0])
        except ValueError as error:
            assert "left as it is" in str(error)
        flip(path, place)


def test_the_newest_formats_open(tmp_path):
    files = {"scan": "scan-format-3", "fci": "fci-format-3", "gaussians": "gaussians-format-2"}
    for kind, name in files.items():
        close(RUNS[kind](shutil.copy(DATA / f"{name}.h5", tmp_path)), RUNS[kind](None), 0.05)


def test_a_failed_export_leaves_the_old_file(tmp_path):
    (path := tmp_path / "model.fcidump").write_text("the old one")
    with pytest.raises(OSError, match="too large"), room_for(100):
        write_fcidump(path, np.ones((9, 9)), [], (1, 1))
    assert path.read_text() == "the old one" and os.listdir(tmp_path) == [path.name]


def test_a_damaged_result_of_an_unfinished_run_costs_no_other(tmp_path):
    fill(path := tmp_path / "a.h5", [0])
    place = path.stat().st_size - 50
    fill(path, [1, 2])
    flip(path, place)
    fill(path, [3])
    assert stored(path) == [1, 2, 3]
