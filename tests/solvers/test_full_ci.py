import re
import shutil
import sys
import tracemalloc

import numpy as np
import pytest
from scipy.sparse.linalg import eigsh

import pyscf_trap as pt
from pyscf import fci, lib, scf
from pyscf_trap.many_body.hamiltonian import Sector
from reference.brute_force import spectrum
from reference.cases.given_bases import FULL_CI, LARGER, PAPER
from tests.common import (
    DATA,
    close,
    make,
    morse,
    scattered,
    springs,
)


@pytest.mark.parametrize("depth", PAPER)
def test_the_papers_levels(depth):
    solver = pt.FCI(make(basis="gto", interaction=morse(depth))).run(nroots=10)
    close(solver.e_tot, np.repeat(PAPER[depth], [1, 3, 1, 5]), 1e-6)
    close(
        [solver.angular_momentum(root) for root in range(10)],
        np.repeat([0, 1, 0, 2], [1, 3, 1, 5]),
        1e-6,
    )
    assert solver.converged and not len(solver.dropped)


@pytest.mark.parametrize("threads", [1, 2])
def test_nearly_dependent_basis(threads, capsys):
    with lib.with_omp_threads(threads):
        mol = make(basis="gto-2", interaction=morse(13), verbose=3)
        mol.stdout = sys.stdout
        solver = pt.FCI(mol).run(nroots=4)
    assert -1.44274 < solver.e_tot[0] < -1.44240 and np.ptp(solver.e_tot[1:]) < 1e-6
    assert len(solver.dropped) == 5 and "Dropped 5 of 96" in capsys.readouterr().out


@pytest.mark.parametrize(("particles", "setting", "expected"), FULL_CI)
def test_reference_energies(particles, setting, expected):
    close(
        np.atleast_1d(pt.FCI(make(particles, **setting)).run(nroots=len(expected)).e_tot),
        expected,
        1e-7,
    )


@pytest.mark.parametrize("counts", [(1, 1), (2, 1), (2, 2), (3,)])
def test_agrees_with_stock_fci(counts):
    mol = scattered(pt.Fermions(*counts), centers=2)
    mf = scf.RHF(mol).run()
    stock = fci.FCI(mf).run(nroots=3, conv_tol=1e-13, pspace_size=1000)
    ours = pt.FCI(mf).run(nroots=3, conv_tol=1e-13)
    close(ours.e_tot, stock.e_tot, 1e-9)
    rdm1, rdm2 = stock.make_rdm12(stock.ci[0], mol.nao, mol.nelec)
    close(ours.make_rdm1(), rdm1, 1e-6)
    close(ours.make_rdm2(), rdm2, 1e-6)
    close(ours.make_rdm1(state=0), stock.make_rdm1s(stock.ci[0], mol.nao, mol.nelec)[0], 1e-6)
    transition = stock.trans_rdm1(stock.ci[0], stock.ci[1], mol.nao, mol.nelec)
    close(ours.trans_rdm1(stock.ci[0].ravel(), stock.ci[1].ravel()), transition, 1e-12)


def test_two_bosons_are_stock_singlets():
    mol = scattered()
    stock = fci.FCI(scf.RHF(mol).run(), singlet=True).run(nroots=4)
    close(pt.FCI(mol).run(nroots=4).e_tot, stock.e_tot, 1e-9)


MIXTURES = [
    [(pt.Bosons, (2,)), (pt.Fermions, (2,))],
    [(pt.Fermions, (1, 1, 1)), (pt.Bosons, (1,))],
    [(pt.Bosons, (2, 0, 2))],
    [(pt.Fermions, (3,)), (pt.Fermions, (1,))],
    [(pt.Bosons, (1,)), (pt.Fermions, (1,)), (pt.Bosons, (2,))],
]


@pytest.mark.parametrize("seed", range(len(MIXTURES)))
@pytest.mark.parametrize("symmetric", [False, True])
def test_random_mixtures_against_brute_force(seed, symmetric):
    random = np.random.default_rng(seed)
    species = [
        kind(*counts, mass=random.uniform(0.6, 2), name=name)
        for name, (kind, counts) in zip("ABC", MIXTURES[seed], strict=False)
    ]
    names = [kind.name for kind in species]
    traps = {
        name: pt.Harmonic(random.uniform(0.7, 1.5, 3), (not symmetric) * random.normal(size=3))
        for name in names
    }
    interactions = {
        (a, b): [morse(random.uniform(0, 1)), pt.Contact(random.normal() / 10)]
        for a in names
        for b in names
        if a >= b
    }
    mol = make(
        species, pt.oscillator_basis(1, 0.9), trap=traps, interaction=interactions, atom="X 0 0 0"
    )
    expected = spectrum(mol)
    solver = pt.FCI(mol).run(nroots=len(expected), renormalize=False)
    close(solver.e_tot, expected, 1e-9)


@pytest.mark.parametrize(
    ("particles", "changes"),
    [
        (pt.Bosons(3), {"interaction": morse(7)}),
        (pt.Fermions(3), {"interaction": None}),
        (pt.Fermions(3), {"interaction": morse(7)}),
        (
            pt.Fermions(1, 1),
            {
                "trap": [pt.GaussianWell(d, 1.5, (0, 0, z)) for d, z in ((12, -2), (12.1, 2))],
                "interaction": pt.Gaussian(6, 1),
            },
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The basis cannot resolve")
def test_iteration_skips_no_root(particles, changes):
    mol = make(particles, pt.oscillator_basis(3, 1.0), **changes)
    operator = pt.FCI(mol).hamiltonian()
    expected = np.linalg.eigvalsh(operator @ np.eye(operator.shape[0]))
    for nroots in (1, 2, 5, 11, 22):
        solver = pt.FCI(mol).run(nroots=nroots, symmetry=False)
        close(np.atleast_1d(solver.e_tot), expected[:nroots], 1e-9)


def test_sectors_are_searched_for_as_many_roots_as_they_hold():
    mol = make(pt.Bosons(3), pt.oscillator_basis(4, 0.8), trap=pt.Harmonic((1.5, 1.5, 0.3)))
    whole = pt.FCI(mol).run(nroots=9)
    close(whole.e_tot, pt.FCI(mol).run(nroots=9, symmetry=False).e_tot, 1e-9)
    odd = pt.FCI(mol).run(nroots=2, parity=(1, 0, -1))
    close(
        odd.e_tot, whole.e_tot[(whole.parities[:, 0] == 1) & (whole.parities[:, 2] == -1)][:2], 1e-9
    )
    points = np.random.default_rng(0).normal(size=(3, 3))
    close(odd.wave_function(*points * (1, 1, -1)), -odd.wave_function(*points), 1e-12)


@pytest.mark.parametrize("atoms", [2, 3, 4, 5])
def test_harmonic_interaction(atoms):
    exact = 1.5 * ((atoms - 1) * np.sqrt(1 + 2 * atoms * 0.05) + 1)
    basis = pt.oscillator_basis(3, 0.5 * (1 + 2 * (atoms - 1) * 0.05) ** 0.5)
    assert (
        0
        < pt.FCI(make(pt.Bosons(atoms), basis, interaction=springs(0.05))).run().e_tot - exact
        < 1e-7
    )


def test_hookes_atom():
    def hooke(basis):
        return make(pt.Fermions(1, 1), basis, trap=pt.Harmonic(0.5), interaction=pt.Coulomb())

    errors = [pt.FCI(hooke(pt.oscillator_basis(n, 0.25))).run().e_tot - 2 for n in (2, 4, 6)]
    assert errors[0] > errors[1] > errors[2] > 0 and errors[2] < 2.5e-3  # Taut's exact energy is 2.
    limit = scf.RHF(hooke(pt.even_tempered_basis(0, 5, 0.16, 1.4))).run(conv_tol=1e-12).e_tot
    close(limit, 2.0384388718, 1e-6)  # arXiv:0802.2555


def test_the_operator_and_the_orbitals_go_together():
    solver = pt.FCI(make(pt.Bosons(3))).run()
    operator = solver.hamiltonian()
    close(operator @ solver.ci, solver.e_tot * solver.ci, 1e-10)
    close(eigsh(operator, 1, which="SA")[0], [solver.e_tot], 1e-10)
    occupations, orbitals = solver.natural_orbitals()
    again = pt.FCI(solver.mol, mo_coeff=orbitals).run()
    close(again.e_tot, solver.e_tot, 1e-10)
    close(again.make_rdm1(), np.diag(occupations), 1e-9)


def test_too_large_a_space_is_refused_with_a_size_that_fits():
    mol = make(pt.Bosons(6), pt.oscillator_basis(6, 0.8), max_memory=60)
    with pytest.raises(MemoryError, match=r"581,106,988 configurations needs \d+ MB") as refusal:
        pt.FCI(mol).run()
    norb = int(re.search(r"norb=(\d+)", str(refusal.value))[1])
    assert norb >= 10 and pt.FCI(mol, norb).run().converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nroots": 56}, "only 55 such states"),
        ({"nroot": 2}, "Did you mean 'nroots'"),
        ({"parity": (1, 1)}, "parity must be"),
        ({"parity": (1, 0, 0), "symmetry": False}, "no mirror normal to x"),
        ({"norb": 0}, "norb"),
        ({"nroots": 10**9}, "only 55 such states"),
        ({"lindep": 10}, "lindep"),
        *(({name: "False"}, "True or False") for name in ("renormalize", "symmetry", "molecular")),
        ({"mo_coeff": 1.0}, "mo_coeff must be"),
        ({"mo_coeff": np.eye(10)}, "not orthonormal"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pt.FCI(make()).run(**options)


def test_warnings():
    with pytest.warns(UserWarning, match=r"splits a degenerate level.*\[1, 4\]"):
        pt.FCI(make(), norb=2).run()
    with pytest.warns(UserWarning, match="splits a degenerate level"):
        pt.FCI(pt.MeanField(make()), norb=2).run()
    with pytest.warns(UserWarning, match="NOT converged"):
        assert not pt.FCI(make(pt.Bosons(3), **LARGER)).run(max_cycle=2).converged


def test_an_interrupted_run_resumes(tmp_path, monkeypatch):
    mol, path = make(pt.Bosons(3), **LARGER), tmp_path / "fci.h5"
    products, apply, limit = [], Sector.apply, 6

    def counted(sector, vectors):
        products.append(1)
        if len(products) == limit:
            raise KeyboardInterrupt
        return apply(sector, vectors)

    monkeypatch.setattr(Sector, "apply", counted)
    with pytest.raises(KeyboardInterrupt):
        pt.FCI(mol).run(chkfile=path, parity=(1, 1, 1))
    close(pt.FCI(mol).run(chkfile=path, parity=(1, 1, 1)).e_tot, 2.79342143, 1e-7)
    resumed = len(products) - limit
    pt.FCI(mol).run(parity=(1, 1, 1))
    assert resumed < len(products) - limit - resumed

    stored = path.read_bytes()
    with pytest.raises(ValueError, match="another system"):
        pt.FCI(make(pt.Bosons(3), interaction=morse(2), **LARGER)).run(chkfile=path)
    assert path.read_bytes() == stored


def test_format_1_checkpoint_opens(tmp_path):
    path = shutil.copy(DATA / "fci-format-1.h5", tmp_path)
    solver = pt.FCI(pt.TrapMole.from_chk(path)).run(chkfile=path, parity=(1, 1, 1))
    close(solver.e_tot, 2.79342143, 1e-7)


def test_the_operator_follows_the_options_and_the_system():
    mol = make()
    solver = pt.FCI(mol).run()
    solver.norb, mol.interaction = 4, morse(5)
    expected = pt.FCI(make(interaction=morse(5)), 4).run().e_tot
    close(np.linalg.eigvalsh(solver.hamiltonian() @ np.eye(10))[0], expected, 1e-12)


@pytest.mark.parametrize("own", ["get_hcore", "_eri", "energy_nuc"])
def test_an_scf_objects_own_hamiltonian(own):
    mol = make(pt.Fermions(1, 1), pt.oscillator_basis(3, 0.5), interaction=pt.Gaussian(1.5, 0.8))
    mf, tilted = scf.RHF(mol), scf.hf.get_hcore(mol) + 0.5 * mol.intor("int1e_z")
    changes = {
        "get_hcore": lambda *_: tilted,
        "_eri": 2 * mol.intor("int2e", aosym="s8"),
        "energy_nuc": lambda: 0.25,
    }
    setattr(mf, own, changes[own])
    energy, vector = fci.FCI(mf.run()).kernel()
    close([pt.FCI(mf).run().e_tot, pt.FCI.from_stock(mf, vector).e_tot], energy, 1e-9)
    assert (
        abs(energy - (2.911625 if own == "get_hcore" else energy)) < 1e-6 < abs(energy - 3.161097)
    )


def test_the_shift_is_measured_from_the_free_ground_state():
    solver = pt.FCI(make(pt.Fermions(2, 1), pt.oscillator_basis(2, 0.5))).run(nroots=4)
    close(solver.shift, solver.e_tot - 5.5, 1e-12)


def test_vectors_and_numpy_integers_are_taken():
    solver = pt.FCI(make()).run(nroots=2)
    assert solver.energy_parts(solver.ci[1]) == pytest.approx(solver.energy_parts(np.int64(1)))
    assert solver.rms_radius(species=np.int64(0)) == solver.rms_radius()


def test_the_two_body_density_keeps_to_max_memory():
    solver = pt.FCI(make(basis=pt.oscillator_basis(4, 0.8))).run()
    solver.max_memory = 13
    tracemalloc.start()
    solver.make_rdm2()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.25 * 13e6
    with pytest.raises(MemoryError, match="pair_density"):
        solver.set(max_memory=11).make_rdm2()
