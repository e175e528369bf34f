"""Total spin, against PySCF, against counting, and against systems with the same levels."""

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf import fci
from pyscf_trap.full_ci.total_spin import require_kept
from pyscf_trap.many_body import string_product
from pyscf_trap.many_body.spin import Spin
from tests.common import close, make, scattered
from tests.many_body.test_string_product import random_product


def spins(solver):
    return np.array([(state.spin_square()[1] - 1) / 2 for state in solver.states])


@pytest.mark.parametrize("counts", [(1, 1), (2, 1), (3, 2), (3, 0)])
def test_any_vector_has_pyscfs_spin(counts):
    problem = pt.FCI(scattered(pt.Fermions(*counts)), 5).run().states[0].problem
    vector = np.random.default_rng(0).normal(size=problem.space.dimension)
    expected = fci.spin_op.spin_square0(vector / np.linalg.norm(vector), 5, counts)
    close(pt.State(problem, 2j * vector).spin_square(), expected, 1e-12)


@pytest.mark.parametrize(
    ("kind", "norb"),
    [
        (pt.Fermions(1, 1), 6),
        (pt.Fermions(1, 2), 12),
        (pt.Fermions(2, 2), 8),
        (pt.Fermions(3, 3), 7),
        (pt.Bosons(2, 1), 10),
        (pt.Bosons(3, 3), 4),
    ],
)
def test_each_spin_has_its_share_of_the_whole_spectrum(kind, norb, monkeypatch):
    """The levels of spin S are those with Sz = S, less those with Sz = S + 1."""
    monkeypatch.setattr(string_product, "_FEWEST_CONFIGURATIONS", 0)
    above = np.zeros(0)
    for down in range(min(kind.counts) + 1):
        other = scattered(type(kind)(kind.total - down, down))
        operator = pt.FCI(other, norb).hamiltonian()
        levels = np.linalg.eigvalsh(operator @ np.eye(operator.shape[0]))
        own = levels[np.abs(levels[:, None] - above).min(axis=1, initial=1) > 1e-9][:3]
        spin, above = kind.total / 2 - down, levels
        solver = pt.FCI(scattered(kind), norb).run(total_spin=spin, nroots=3)
        assert solver.converged
        close(solver.e_tot, own, 1e-9)
        close(spins(solver), spin, 1e-9)
        close(solver.spin_square(2), (spin * (spin + 1), 2 * spin + 1), 1e-9)


@pytest.mark.parametrize(
    ("kind", "norb", "nroots"),
    [(pt.Fermions(1, 1), 4, 7), (pt.Fermions(2, 2), 10, 5), (pt.Bosons(2, 2), 10, 6)],
)
@pytest.mark.parametrize("symmetry", [True, False])
def test_degenerate_levels_have_definite_spins(kind, norb, nroots, symmetry):
    mol = pt.M(pt.Harmonic(), None, kind, pt.oscillator_basis(2, 0.5), verbose=0)
    solver = pt.FCI(mol, norb).run(nroots=nroots, symmetry=symmetry)
    vectors = np.array(solver.ci)
    close(spins(solver), spins(solver).round(), 1e-9)
    close(vectors @ vectors.T, np.eye(nroots), 1e-9)
    close(solver.hamiltonian() @ vectors.T, vectors.T * solver.e_tot, 1e-5)


def test_the_table_and_the_plot_show_the_spin():
    mol = pt.M(pt.Harmonic(), None, pt.Fermions(1, 1), pt.oscillator_basis(2, 0.5), verbose=0)
    solver = pt.FCI(mol).run(nroots=7)
    assert [line.split()[4] for line in solver.analyze().splitlines()] == ["S", "0", "0,1"]
    assert [text.get_text().split()[-1] for text in pt.plot.levels(solver).texts] == [
        "S=0",
        "S=0,1",
    ]
    singlet = solver.states[0]
    triplet = pt.FCI(mol).run(total_spin=1).states[0]
    close((singlet + triplet).spin_square()[0], 1, 1e-10)
    assert " S " not in pt.FCI(make()).run().analyze()


@pytest.mark.filterwarnings("ignore::pyscf_trap.AccuracyWarning")
@pytest.mark.parametrize("kind", [pt.Fermions, pt.Bosons])
def test_a_folded_contact_keeps_the_spin(kind):
    def solved(*counts, **options):
        mol = pt.M(pt.Harmonic((1, 1.1, 1.3)), pt.Contact(-0.2), kind(*counts), verbose=0)
        return pt.FCI(mol, mo_coeff=None, norb=10).run(nroots=2, **options)

    quartet, doublet = solved(2, 1, total_spin=1.5), solved(2, 1, total_spin=0.5)
    close(quartet.e_tot, solved(3).e_tot, 1e-4)
    close(spins(doublet), 0.5, 1e-9)
    assert np.all(np.isfinite(doublet.error))


@pytest.mark.filterwarnings("ignore::pyscf_trap.AccuracyWarning")
@pytest.mark.parametrize("interaction", [pt.Gaussian(-1, 0.8), pt.Contact(-0.2)])
@pytest.mark.parametrize("kind", [pt.Fermions, pt.Bosons])
def test_a_cut_space_keeps_the_spin(kind, interaction):
    solver = pt.FCI(pt.M(pt.Harmonic((1, 1.1, 3)), interaction, kind(2, 2), verbose=0))
    levels, found = solver.run(cutoff=3, nroots=12).e_tot, spins(solver)
    close(found, found.round(), 1e-6)
    close(solver.run(total_spin=1, nroots=2).e_tot, levels[found.round() == 1][:2], 1e-9)


def test_a_drive_turns_the_spin_without_changing_its_length():
    solver = pt.FCI(
        make(pt.Bosons(3, 0), trap=[pt.Harmonic(), pt.Drive(1.0)], interaction=None), 4
    ).run()
    close(solver.spin_square(), (15 / 4, 4), 1e-9)


@pytest.mark.filterwarnings("ignore::pyscf_trap.AccuracyWarning")
def test_the_short_range_part_counts_for_the_singlet():
    def lowest(length, spin):
        mol = pt.M(pt.Harmonic(), pt.Contact(length), pt.Fermions(1, 1), "auto-coarse", verbose=0)
        return pt.FCI(mol).run(total_spin=spin).states[0]

    close((lowest(-0.1, 1) + lowest(np.inf, 0)).spin_square()[0], 1, 1e-3)


def test_the_spin_of_one_species_in_a_mixture():
    def solved(fermions, **options):
        return pt.FCI(scattered([pt.Bosons(2, name="b"), fermions]), 5).run(**options)

    triplet = solved(pt.Fermions(1, 1, name="f"), total_spin=1)
    close(triplet.e_tot, solved(pt.Fermions(2, name="f")).e_tot, 1e-9)
    close(triplet.spin_square(species="f"), (2, 3), 1e-9)
    with pytest.raises(ValueError, match="two internal states"):
        triplet.spin_square(species="b")


def test_a_chkfile_of_another_spin_hides_no_root(tmp_path):
    mol, path = scattered(pt.Fermions(2, 2)), tmp_path / "c.h5"
    for spin in (1, None, 2, 0, 0):
        fresh, resumed = (
            pt.FCI(mol, 8).run(nroots=2, total_spin=spin, chkfile=each) for each in (None, path)
        )
        close(resumed.e_tot, fresh.e_tot, 1e-9)


def test_a_scan_keeps_to_the_spin(tmp_path):
    def scanned(kind, **options):
        def build(height):
            return make(kind, interaction=pt.Gaussian(height, 0.7))

        return pt.scan(build, [-1, 1], progress=False, **options).e_tot

    triplets = scanned(pt.Fermions(1, 1), total_spin=1, path=tmp_path / "s.h5")
    close(triplets, scanned(pt.Fermions(2)), 1e-9)
    with pytest.raises(ValueError, match="total_spin"):
        scanned(pt.Fermions(1, 1), total_spin=0, path=tmp_path / "s.h5")


def test_converge_keeps_to_the_spin():
    def converged(kind, tol, **options):
        mol = pt.M(pt.Harmonic(), pt.Gaussian(0.5, 0.8), kind, verbose=0)
        return pt.converge(mol, tol, **options)

    triplet = converged(pt.Fermions(1, 1), 1e-6, total_spin=1, method="exact")
    close(triplet.e_tot, converged(pt.Fermions(2), 1e-6, method="exact").e_tot, 1e-9)
    # Two bosons of one state and a third are in a doublet if one of them is excited.
    doublet = converged(pt.Bosons(2, 1), 1e-2, total_spin=0.5)
    assert doublet.method == "full CI" and 5.5 < doublet.e_tot < 6
    with pytest.raises(ValueError, match="full CI"):
        converged(pt.Bosons(2, 1), 1e-2, total_spin=0.5, method="correlated Gaussians")


@pytest.mark.parametrize(
    ("particles", "spin", "error", "words"),
    [
        (pt.Fermions(2, 1), 1, ValueError, "one of 1/2, 3/2"),
        (pt.Fermions(3, 1), 0, ValueError, "one of 1, 2"),
        (pt.Fermions(1, 1), float("nan"), ValueError, "impossible"),
        (pt.Fermions(1, 1), "singlet", TypeError, "a number"),
        (pt.Fermions(1, 1), True, TypeError, "a number"),
        (pt.Bosons(2), 0, ValueError, "two internal states"),
        (pt.Fermions(1, 1, 1), 0.5, ValueError, "two internal states"),
        (pt.Fermions(3, 3), 3, ValueError, "only 0 such states"),
    ],
)
def test_an_impossible_spin_is_refused(particles, spin, error, words):
    with pytest.raises(error, match=words):
        pt.FCI(scattered(particles), 4).run(total_spin=spin)


def test_a_hamiltonian_that_changes_the_spin_is_refused():
    mol = pt.M([pt.Harmonic(), pt.Drive(1.0)], None, pt.Fermions(1, 1), verbose=0)
    with pytest.raises(ValueError, match="treats both internal states alike"):
        pt.FCI(mol, 4).run(total_spin=0)
    with pytest.raises(ValueError, match="does not keep the total spin"):
        require_kept(random_product([pt.Fermions(1, 1)], [4], 1, False), 0, Spin(0, 0.0))
