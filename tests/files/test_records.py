"""Files that grow linearly, and survive a kill, a full disk and Ctrl-C."""

import os
import signal
import stat
from contextlib import contextmanager

import h5py
import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.files.records import Records
from pyscf_trap.files.writing import replacing
from tests.common import close, make, morse

resource = pytest.importorskip("resource")


def record(number):
    return {"text": f"résultat {number}", "arrays/a": np.arange(300.0) + number, "flag": True}


def fill(path, numbers, finish=False):
    with Records(path, "test", 1, print) as records:
        records.start("the plan")
        for number in numbers:
            records.add(number, record(number))
        if finish:
            records.finish()


def stored(path):
    with Records(path, "test", 1, print) as records:
        for number, found in records.items():
            np.testing.assert_equal(found, record(number))
        return list(records)


@contextmanager
def room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_results_are_appended_and_end_up_as_hdf5(tmp_path):
    fill(path := tmp_path / "a.h5", [0, 1])
    before, inode = path.read_bytes(), path.stat().st_ino
    fill(path, [3, 1])
    assert path.read_bytes().startswith(before) and path.stat().st_ino == inode
    fill(path, [2], finish=True)
    with h5py.File(path) as file:
        close(file["points/3/arrays/a"], record(3)["arrays/a"], 0)
    assert stored(path) == [0, 1, 2, 3] and os.listdir(tmp_path) == ["a.h5"]


def test_a_kill_at_any_byte_loses_only_the_last_result(tmp_path):
    fill(path := tmp_path / "a.h5", [0], finish=True)
    fill(path, [1])
    safe = path.stat().st_size
    fill(path, [2])
    whole = path.read_bytes()
    for cut in (*range(safe, safe + 30), *range(safe + 30, len(whole), 397), len(whole) - 1):
        path.write_bytes(whole[:cut])
        assert stored(path) == [0, 1]
    path.write_bytes(whole[:-100] + bytes(100))  # As after a power cut.
    fill(path, [5])
    assert stored(path) == [0, 1, 5]


def test_scratch_records_spill_to_disk():
    with Records(None, "test", 1, print) as records:
        for number in range(4):
            records.add(number, {"a": np.full(100_000, number)})
        assert [records[k]["a"].sum() for k in (3, 0)] == [300_000, 0]


def test_links_and_permissions_are_kept(tmp_path):
    (target := tmp_path / "real.h5").touch(0o600)
    (link := tmp_path / "link.h5").symlink_to(target)
    fill(link, [0, 1], finish=True)
    assert link.is_symlink() and stat.S_IMODE(target.stat().st_mode) == 0o600
    assert stored(target) == [0, 1]


def test_ctrl_c_waits_until_the_file_is_whole(tmp_path):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # It may be ignored.
    try:
        with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "a") as (stream, _):
            signal.raise_signal(signal.SIGINT)
            stream.write(b"finished")
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert (tmp_path / "a").read_bytes() == b"finished"


def by_depth(depth):
    return make(interaction=morse(depth))


@pytest.mark.parametrize("size", [100, 25_000])
def test_a_full_disk_costs_no_point(tmp_path, size):
    path, depths = tmp_path / "scan.h5", [1, 2, 3, 4, 5]
    with pytest.warns(UserWarning, match="cannot be written") as said, room_for(size):
        result = pt.scan(by_depth, depths, path=path, progress=False)
    assert len(said) == 1
    close(result.e_tot[:, 0], [pt.FCI(by_depth(depth)).run().e_tot for depth in depths], 1e-10)
    if size > 100:
        assert 0 < len(pt.load_scan(path).failures) < 5
    close(pt.scan(by_depth, depths, path=path, progress=False).e_tot, result.e_tot, 1e-10)
    assert os.listdir(tmp_path) == ["scan.h5"]


@pytest.mark.parametrize("size", [100, 5000, 12_000])
def test_a_full_disk_costs_no_energy(tmp_path, size):
    mol = make(pt.Bosons(3), pt.oscillator_basis(3, 0.8))
    with pytest.warns(UserWarning, match="cannot be written") as said, room_for(size):
        solver = pt.FCI(mol).run(chkfile=tmp_path / "fci.h5", symmetry=False)
    assert len(said) == 1
    close(solver.e_tot, pt.FCI(mol).run().e_tot, 1e-9)


@pytest.mark.parametrize("length", [20, 500, -500])
def test_a_truncated_file_is_named(tmp_path, length):
    scan, chkfile = tmp_path / "scan.h5", tmp_path / "fci.h5"
    pt.scan(by_depth, [1], path=scan, progress=False)
    pt.FCI(make()).run(chkfile=chkfile)
    for path, load in (
        (scan, pt.load_scan),
        (scan, lambda path: pt.scan(by_depth, [1], path=path)),
        (chkfile, pt.TrapMole.from_chk),
        (chkfile, lambda path: pt.FCI(make()).run(chkfile=path)),
    ):
        path.write_bytes(path.read_bytes()[:length])
        with pytest.raises(ValueError, match=f"{path.name} is damaged"):
            load(path)
