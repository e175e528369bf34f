"""The file of `evolve`: resuming, refusing, and reading without the script."""

import errno
import math
import shutil
from dataclasses import dataclass
from functools import partial

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyscf_trap as pt
from pyscf_trap.dynamics import checkpoints
from pyscf_trap.dynamics.magnus import Magnus
from pyscf_trap.dynamics.split_operator import SplitOperator
from pyscf_trap.files.records import Records
from reference.cases.protocols import system
from tests.common import DATA, make

ON = system(pt.Harmonic())


def jump(t, x=0.15):
    trap = pt.Harmonic(center=(0.3 * (t > 0.5), 0, 0))
    return make(pt.Bosons(1), pt.oscillator_basis(2, 0.5), trap=trap, atom=[("X", (x, 0, 0))])


def squeezed(atoms):
    first, second = (
        system(pt.Harmonic(w), pt.Gaussian(0.5, 1), pt.Bosons(atoms)) for w in (1, 1.1)
    )
    return pt.Stages((0.5, first), (1.5, second))


def counted(monkeypatch, method):
    """Return the list of a method's steps. The one whose number is put first is interrupted."""
    calls, step = [None], method.step

    def counting(*arguments):
        calls.append(None)
        if len(calls) == calls[0]:
            raise KeyboardInterrupt
        return step(*arguments)

    monkeypatch.setattr(method, "step", counting)
    monkeypatch.setattr(checkpoints, "_INTERVAL", 1e6)
    return calls


def assert_same(first, second):
    assert first.states[-1].overlap(second.states[-1]) == pytest.approx(1, abs=1e-9)
    for name in ("error", "e_tot", "survival"):
        assert_allclose(getattr(first, name), getattr(second, name), atol=1e-7)


@pytest.mark.parametrize(("atoms", "method"), [(1, SplitOperator), (2, Magnus)])
def test_a_run_resumes_and_is_then_read_whole(atoms, method, tmp_path, monkeypatch):
    run = partial(pt.evolve, squeezed(atoms), [0, 1, 2], norb=np.int64(10))
    path, calls = tmp_path / "run.h5", counted(monkeypatch, method)
    whole, steps = run(), len(calls) - 1
    calls[:] = [steps]
    with pytest.raises(KeyboardInterrupt):
        run(path=path)
    with pytest.raises(ValueError, match="Call evolve again"):
        pt.load_evolution(path)
    calls[:] = [None]
    assert_same(run(chkfile=path), whole)
    assert 1 < len(calls) < steps * 0.7
    calls[:] = [2]
    assert_same(run(path=path), whole)
    assert_same(loaded := pt.load_evolution(path), whole)
    assert loaded.states[-1].mol.system == whole.states[-1].mol.system


def test_records_that_a_full_disk_has_lost_are_computed_again(tmp_path, monkeypatch):
    run, append = partial(pt.evolve, squeezed(1), [0, 1, 2]), Records._append
    calls = counted(monkeypatch, SplitOperator)
    whole = run()

    def failing(records, number, record):
        if number % 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        append(records, number, record)

    calls[:] = [len(calls) - 1]
    with (
        monkeypatch.context() as patch,
        pytest.warns(UserWarning),
        pytest.raises(KeyboardInterrupt),
    ):
        patch.setattr(Records, "_append", failing)
        run(path=tmp_path / "run.h5")
    calls[:] = [None]
    assert_same(run(path=tmp_path / "run.h5"), whole)


def test_another_run_is_refused(tmp_path):
    def pulse(t, omega=1.5):
        return system(pt.Harmonic((omega if 20 < t < 20.05 else 1, 1, 1)))

    times, path = [0, 20, 20.05, 21], tmp_path / "run.h5"
    result = pt.evolve(pulse, times, path=path)
    before = path.read_bytes()
    for arguments, what in [
        ((pulse, [0, 20, 20.05, 22]), "other times"),
        ((partial(pulse, omega=4), times), "other traps"),
        ((pulse, times, result.states[-1]), "another start"),
    ]:
        with pytest.raises(ValueError, match=what):
            pt.evolve(*arguments, path=path)
    assert path.read_bytes() == before
    pt.evolve(jump, [0, 1], path=tmp_path / "own.h5")
    with pytest.raises(ValueError, match="another basis"):
        pt.evolve(partial(jump, x=-0.15), [0, 1], path=tmp_path / "own.h5")


def test_a_file_of_format_1_is_completed_and_keeps_what_it_had(tmp_path):
    path = shutil.copy(DATA / "evolution-format-1.h5", tmp_path)
    with Records(path, "evolution", 2, None) as records:
        keys = {record["key"] for record in records.values()}
    with pytest.raises(ValueError, match="other traps"):
        pt.evolve(lambda t: jump(t - 0.1), [0, 1, 2], path=path)
    pt.evolve(jump, [0, 1, 2], path=path)
    final = pt.load_evolution(path).states[-1]
    assert final.mean_position()[0] == pytest.approx(0.3 - 0.3 * math.cos(1.5), abs=1e-6)
    with h5py.File(path) as file:
        assert {each["key"][()].decode() for each in file["points"].values()} == keys | {"result"}


def test_a_file_of_format_2_is_read_and_known_again(tmp_path):
    path = shutil.copy(DATA / "evolution-format-2.h5", tmp_path)
    for result in (pt.load_evolution(path), pt.evolve(jump, [0, 2], tol=0.1, path=path)):
        assert result.states[-1].mean_position()[0] == pytest.approx(
            0.3 - 0.3 * math.cos(1.5), abs=1e-4
        )


def test_a_run_in_the_orbitals_of_full_ci_is_read(tmp_path):
    (ground,) = (
        pt.FCI(mol := system(pt.Harmonic(), pt.Gaussian(0.2, 1), pt.Bosons(2)), norb=10)
        .run()
        .states
    )
    pt.evolve(mol, [0, 1], ground, path=tmp_path / "run.h5")
    final = pt.load_evolution(tmp_path / "run.h5").states[-1]
    assert ground.overlap(final) == pytest.approx(np.exp(-1j * ground.e_tot), abs=1e-7)


def test_a_trap_that_cannot_be_stored_still_resumes_and_is_read(tmp_path):
    @dataclass(frozen=True)
    class Formula(pt.Trap):
        function: object

        def __call__(self, points):
            return self.function(points)

    mol, path = system(Formula(lambda r: np.sum(r**2, axis=1) / 2)), tmp_path / "run.h5"
    result = pt.evolve(mol, [0, 1], path=path)
    assert_same(pt.evolve(mol, [0, 1], path=path), result)
    assert pt.load_evolution(path).states[-1].rms_radius() == pytest.approx(1.5**0.5, rel=1e-5)
