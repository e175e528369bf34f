import math
import multiprocessing
import os
import shutil
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import h5py
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import rgamma

import pyscf_trap as pt
from pyscf_trap.effective import folding
from pyscf_trap.states.overlap import Snapshot, inner_products
from pyscf_trap.stores.scan import Point
from tests.common import DATA, close, make, morse, scattered

scan = partial(pt.scan, progress=False)
DEPTHS = [1.0, 2.0, 3.0, 4.0]


def by_depth(depth):
    return make(interaction=morse(depth))


def expected(depths=DEPTHS):
    return [pt.FCI(by_depth(depth)).run(nroots=2).e_tot for depth in depths]


def test_states_are_followed_through_crossings():
    """The x and y excitations cross at ω = 1. With the basis off centre, only overlap can tell."""
    omegas = np.linspace(0.8, 1.2, 6)
    for atom in (None, [("X", (0.02, 0.03, 0))]):

        def build(omega, atom=atom):
            trap = pt.Harmonic((omega, 1, 1.7))
            return make(pt.Bosons(1), pt.oscillator_basis(6, 0.6), trap=trap, atom=atom)

        result = scan(build, omegas, nroots=3)
        close(
            result.e_tot - result.e_tot[:, :1],
            np.column_stack([0 * omegas, omegas, omegas**0]),
            2e-3,
        )
        assert result.overlap.min() > 0.9


@pytest.mark.parametrize(
    "particles", [pt.Bosons(3), pt.Fermions(3), [pt.Bosons(2), pt.Fermions(2, 1)]]
)
def test_overlaps_do_not_depend_on_the_orbitals(particles):
    mol = scattered(particles, centers=1)
    solvers = pt.FCI(mol).run(nroots=3), pt.FCI(pt.MeanField(mol)).run(nroots=3)
    bra, ket = (
        Snapshot(
            mol,
            list(each.mo_coeff.values()) if isinstance(particles, list) else [each.mo_coeff],
            np.array(each.ci),
        )
        for each in solvers
    )
    close(abs(inner_products(bra, ket)), np.eye(3), 1e-9)


@pytest.mark.parametrize("exponent", [0.5, 0.52])
def test_states_are_followed_through_a_degenerate_point(exponent):
    """Without interaction, singlets and triplets coincide, and so do many of their parities."""

    def build(strength):
        basis, trap = pt.oscillator_basis(4, exponent), pt.Harmonic((1, 1.13, 1.29))
        return make(pt.Fermions(1, 1), basis, trap=trap, interaction=pt.Gaussian(strength, 0.8))

    through = scan(build, [-0.3, -0.15, 0, 0.15, 0.3], nroots=10)
    across = scan(build, [-0.3, -0.15, 0.15, 0.3], nroots=10)
    close(through.e_tot[[0, 1, 3, 4]], across.e_tot, 1e-9)
    assert through.overlap.min() > 0.99


def test_a_failing_point_spares_the_others(tmp_path):
    with pytest.warns(UserWarning, match="1 of 3 points failed(.|\n)*depth must be finite"):
        result = scan(by_depth, [1.0, np.nan, 3.0], 2, ThreadPoolExecutor(2), tmp_path / "scan.h5")
    close(result.e_tot[[0, 2]], expected([1, 3]), 1e-10)
    assert np.isnan(result.e_tot[1]).all() and list(result.failures) == [1]
    assert result.converged.tolist() == [True, False, True]


def test_build_may_reuse_one_object():
    mol = make()
    result = scan(
        lambda depth: mol.build(interaction=morse(depth)), DEPTHS, 2, ThreadPoolExecutor(4)
    )
    close(result.e_tot, expected(), 1e-10)


def killed_at_three(depth):
    if depth == 3:
        os._exit(1)
    return by_depth(depth)


def test_a_killed_scan_resumes(tmp_path, monkeypatch):
    path = tmp_path / "scan.h5"
    process = multiprocessing.get_context("spawn").Process(
        target=scan, args=(killed_at_three, DEPTHS, 2, None, path)
    )
    process.start()
    process.join()
    assert list(pt.load_scan(path).failures) == [2, 3]
    solved, kernel, reference = [], pt.FCI.kernel, expected()
    monkeypatch.setattr(
        pt.FCI, "kernel", lambda self: solved.append(self.mol.interaction.depth) or kernel(self)
    )
    close(scan(by_depth, DEPTHS, 2, path=path).e_tot, reference, 1e-10)
    assert solved == [3, 4]


def test_other_files_are_refused_and_left_alone(tmp_path):
    path, other = tmp_path / "scan.h5", tmp_path / "notes.txt"
    scan(by_depth, DEPTHS[:2], 2, path=path)
    stored = path.read_bytes()
    for arguments in (
        (by_depth, DEPTHS, 2),
        (by_depth, DEPTHS[:2], 3),
        (lambda depth: by_depth(depth**2), DEPTHS[:2], 2),
    ):
        with pytest.raises(ValueError, match="different scan"):
            scan(*arguments, path=path)
    other.write_text("precious")
    with pytest.raises(ValueError, match="not a pyscf-trap scan"):
        scan(by_depth, DEPTHS, path=other)
    assert path.read_bytes() == stored and other.read_text() == "precious"


def test_format_1_scan_opens(tmp_path):
    path = shutil.copy(DATA / "scan-format-1.h5", tmp_path)
    close(pt.load_scan(path).e_tot, expected(DEPTHS[:2]), 1e-10)
    close(scan(by_depth, DEPTHS[:2], 2, path=path).e_tot, expected(DEPTHS[:2]), 1e-10)


def test_format_2_scan_opens(tmp_path):
    """The file has one point in its HDF5, one appended to it, and one missing."""
    path = shutil.copy(DATA / "scan-format-2.h5", tmp_path)
    close(pt.load_scan(path).e_tot[:2], expected(DEPTHS[:2]), 1e-10)
    close(scan(by_depth, DEPTHS[:3], 2, path=path).e_tot, expected(DEPTHS[:3]), 1e-10)


def test_an_unfinished_format_1_scan_resumes(tmp_path):
    path = shutil.copy(DATA / "scan-format-1.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        del file["points/1"]
    close(scan(by_depth, DEPTHS[:2], 2, path=path).e_tot, expected(DEPTHS[:2]), 1e-10)
    close(pt.load_scan(path).e_tot, expected(DEPTHS[:2]), 1e-10)


def by_length(a):
    return make(basis=pt.oscillator_basis(2, 0.5), interaction=pt.Contact(a))


def by_inverse_length(inverse):
    contact = pt.Contact(1 / inverse if inverse else math.inf)
    return make(basis=pt.oscillator_basis(4, 0.5), interaction=contact)


def busch(inverse, low, high):
    """A level of two atoms in a round trap (Busch et al., Found. Phys. 28, 549), at rest."""

    def mismatch(energy):
        return 2**0.5 * rgamma(0.25 - energy / 2) - inverse * rgamma(0.75 - energy / 2)

    return 1.5 + brentq(mismatch, low, high, xtol=1e-13)


def test_branches_are_followed_through_the_resonance():
    inverses = np.linspace(-1, 0.5, 7)
    result = scan(by_inverse_length, inverses, 4, molecular=True, parity=(1, 1, 1))
    lower = np.array([busch(inverse, -3, 1.5) for inverse in inverses])
    close(result.e_tot[:, 0], lower, 1e-4)
    assert result.overlap[:, 0].min() > 0.9

    # From the repulsive side, the upper branch goes on as an excited level.
    inverses = [0.6, 0.3, 0, -0.3]
    result = scan(by_inverse_length, inverses, 6, molecular=True, parity=(1, 1, 1))
    upper = np.array([busch(inverse, 1.5, 3.5) for inverse in inverses])
    assert np.abs(result.e_tot - upper[:, None]).max(axis=0).min() < 0.01


def in_a_cigar(inverse):
    contact = pt.Contact(1 / inverse if inverse else math.inf)
    return make(pt.Fermions(1, 1), "auto", trap=pt.Harmonic((5, 5, 1)), interaction=contact)


def test_a_scan_through_the_resonance_solves_the_trap_once(monkeypatch):
    made, make_folding = [], folding._in_harmonic_traps
    monkeypatch.setattr(
        folding, "_in_harmonic_traps", lambda *given: made.append(1) or make_folding(*given)
    )
    folding.forget_foldings()
    inverses = [-2, -1, 0, 1]
    result = scan(in_a_cigar, inverses, 3, molecular=True)
    exact = [pt.exact_levels(in_a_cigar(each), 3, molecular=True) for each in inverses]
    close(result.e_tot, [each.e_tot for each in exact], 1e-4)
    close(result.parities, [each.parities for each in exact], 0)
    assert len(made) == 1 and result.overlap.min() > 0.9


def test_a_branch_that_is_left_out_is_reported():
    with pytest.warns(pt.AccuracyWarning, match=r"crosses a resonance.*molecular=True"):
        scan(by_inverse_length, [-0.2, 0, 0.2])
    scan(by_inverse_length, [-0.2, 0, 0.2], molecular=False)
    assert scan(by_length, [-0.05, 0, 0.05]).overlap.min() > 0.99


def test_points_of_the_old_fit_are_set_aside(tmp_path):
    path = shutil.copy(DATA / "scan-format-1-contact.h5", tmp_path / "scan.h5")
    old = pt.load_scan(path).e_tot
    with pytest.warns(pt.AccuracyWarning, match=r"1 points.*old fit.*scan\.old\.h5"):
        new = scan(by_length, [0, 0.1], 2, path=path).e_tot
    close(new, scan(by_length, [0, 0.1], 2).e_tot, 1e-10)
    close(scan(by_length, [0, 0.1], 2, path=path).e_tot, new, 0)
    close(pt.load_scan(tmp_path / "scan.old.h5").e_tot, old, 0)


def test_chkfiles_of_each_format(tmp_path):
    path = shutil.copy(DATA / "fci-format-1-contact.h5", tmp_path / "fci.h5")
    with pytest.warns(UserWarning, match="old fit"):
        energy = pt.FCI(by_length(0.1)).run(chkfile=path).e_tot
    close(energy, pt.FCI(by_length(0.1)).run().e_tot, 1e-10)
    assert (tmp_path / "fci.old.h5").read_bytes() == (DATA / "fci-format-1-contact.h5").read_bytes()
    path = shutil.copy(DATA / "fci-format-2.h5", tmp_path)
    close(pt.FCI(pt.TrapMole.from_chk(path)).run(chkfile=path).e_tot, expected([3])[0][0], 1e-10)


@dataclass(frozen=True)
class Setting:
    depth: float
    omega: tuple


def test_equal_scans_resume(tmp_path, monkeypatch):
    shared = make()

    def edit(setting):
        shared.trap, shared.interaction = [pt.Harmonic(setting.omega)], morse(setting.depth)
        return shared

    first = scan(by_depth, [1, 2], path=tmp_path / "a.h5", parity=(1, 1, 1))
    scan(edit, [Setting(1, (1, 1, 2)), Setting(2, (1, 2, 2))], path=tmp_path / "b.h5")
    monkeypatch.setattr(pt.FCI, "run", None)
    again = scan(
        by_depth, np.array([1.0, 2.0]), path=tmp_path / "a.h5", parity=[1, 1, 1], norb=None
    )
    close(again.e_tot, first.e_tot, 0)
    settings = [Setting(1.0, [1, 1, 2]), Setting(2.0, np.array([1, 2, 2]))]
    assert not scan(edit, settings, path=tmp_path / "b.h5").failures
    assert pt.load_scan(tmp_path / "b.h5").values[1].depth == 2


def test_threads_may_edit_copies():
    base, depths = make(interaction=[morse(0.5)]), [0.5, 1.5, 2.5, 3.5]

    def build(depth):
        mol = base.copy()
        mol.interaction += [morse(depth)]
        return mol

    with ThreadPoolExecutor(4) as pool:
        close(scan(build, depths, 2, pool).e_tot, expected(), 1e-10)


def test_vectors_do_not_pile_up(monkeypatch):
    alive, counts, to_record = weakref.WeakValueDictionary(), [], Point.to_record

    def watch(point):
        alive[len(counts)] = point.states.vectors
        counts.append(len(alive))
        return to_record(point)

    monkeypatch.setattr(Point, "to_record", watch)
    scan(by_depth, np.linspace(1, 2, 8))
    assert max(counts) <= 2


def test_a_warning_comes_once_and_again_on_resuming(tmp_path):
    for _ in range(2):
        with pytest.warns(pt.AccuracyWarning, match="splits a degenerate") as said:
            scan(by_depth, DEPTHS, path=tmp_path / "scan.h5", norb=2)
        assert [each.message.code for each in said] == ["split-level"]
    assert [doubt.code for doubt in pt.load_scan(tmp_path / "scan.h5").warnings] == ["split-level"]


def test_the_errors_are_those_of_full_ci(tmp_path):
    def build(a):
        return make(pt.Fermions(2, 1), pt.oscillator_basis(2, 0.5), interaction=pt.Contact(a))

    result = scan(build, [-0.1], path=tmp_path / "scan.h5")
    close(
        [result.error, pt.load_scan(tmp_path / "scan.h5").error],
        pt.FCI(build(-0.1)).run().error,
        1e-12,
    )
    assert scan(by_depth, [1]).error is None and result.warnings == []


def test_what_is_no_executor_is_refused():
    with pytest.raises(TypeError, match="ProcessPoolExecutor"):
        scan(by_depth, DEPTHS, executor=4)


def disordered(spread):
    return by_depth(2 + spread * np.random.default_rng().normal())


def dies_once(marker, depth):
    if depth == 3 and not marker.exists():
        marker.touch()
        os._exit(1)
    return by_depth(depth)


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_whose_workers_die(tmp_path):
    import dask
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
        "threads_per_worker": 1,
    }
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster) as client,
    ):
        marker = tmp_path / "died"
        result = scan(
            partial(dies_once, marker), DEPTHS, 2, client.get_executor(), tmp_path / "scan.h5"
        )
        assert marker.exists() and not result.failures
        close(result.e_tot, expected(), 1e-10)

        assert len(set(scan(disordered, [0.1] * 4, executor=client).e_tot[:, 0])) == 4

        result = scan(killed_at_three, DEPTHS[:3], 2, client)
        # Dask also blames a point that happens to wait on the dying worker each time.
        assert 2 in result.failures and all("KilledWorker" in x for x in result.failures.values())
        spared = [k for k in range(2) if k not in result.failures]
        close(result.e_tot[spared], np.array(expected(DEPTHS[:2]))[spared], 1e-10)
