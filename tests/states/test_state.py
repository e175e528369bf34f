import pickle

import numpy as np
import pytest

import pyscf_trap as pt
from tests.common import close, cube, make, morse, scattered


@pytest.fixture(scope="module")
def states():
    return pt.FCI(scattered(pt.Fermions(2, 1), centers=2)).run(nroots=3).states


def test_a_complex_state_has_the_observables_of_its_wave_function():
    first, second = pt.FCI(scattered(centers=2)).run(nroots=2).states
    state, (points, volume) = 3 * first + 2j * np.exp(0.4j) * second, cube(6, 37)
    here = [0.2, 0.1, -0.4]
    psi = state.wave_function(here, points)
    parts = first.wave_function(here, points), second.wave_function(here, points)
    close(psi, (3 * parts[0] + 2j * np.exp(0.4j) * parts[1]) / 13**0.5, 1e-13)
    close(state.pair_density(here, points), 2 * np.abs(psi) ** 2, 1e-13)
    close(state.density(here), 2 * np.sum(np.abs(psi) ** 2) * volume, 1e-8)
    mean = np.tensordot(state.density(points), points, 3) * volume / 2
    close(state.mean_position(), mean, 1e-7)
    close(state.e_tot, (9 * first.e_tot + 4 * second.e_tot) / 13, 1e-10)


def test_complex_density_matrices(states):
    state = (states[0] + 1j * states[1] - 0.5j * states[2]).normalized()
    rdm1, rdm2 = state.make_rdm1(), state.make_rdm2()
    assert np.abs(rdm1.imag).max() > 0.01
    close(rdm1, rdm1.conj().T, 1e-13)
    close(np.einsum("pqrr->qp", rdm2), 2 * rdm1, 1e-12)
    mo = state.mo_coeff
    eri = np.einsum("pqrs,pi,qj,rk,sl->ijkl", state.mol.intor("int2e"), *[mo] * 4, optimize=True)
    close(np.sum(eri * rdm2) / 2, state.energy_parts()["interaction"], 1e-10)
    r = np.linspace(0, 9, 91)
    close(np.sum(state.pair_distribution(r) * r**2) * 0.1, state.rms_distance() ** 2, 1e-6)


@pytest.mark.parametrize("particles", [pt.Bosons(2), pt.Fermions(2), pt.Fermions(1, 1)])
def test_overlaps_between_bases_have_their_phase(particles):
    """The check is the integral over both atoms' positions, by Gauss–Hermite quadrature."""
    bra, ket = (
        pt.FCI(make(particles, pt.oscillator_basis(1, exponent), trap=trap)).run().states[0]
        for exponent, trap in ((0.6, pt.Harmonic((1, 2, 3))), (0.4, pt.Harmonic((0.7, 1, 2))))
    )
    nodes, weights = np.polynomial.hermite.hermgauss(3)
    points = np.stack(np.meshgrid(*[nodes] * 6), axis=-1).reshape(-1, 2, 3).swapaxes(0, 1)
    measure = np.prod(np.meshgrid(*[weights * np.exp(nodes**2)] * 6), axis=0).ravel()
    integral = measure @ (bra.wave_function(*points) * ket.wave_function(*points))
    assert abs(integral) > 0.5
    close((1j * bra).overlap(ket), -1j * integral, 1e-12)


def test_a_state_outlives_its_solver_and_its_system():
    mol = make()
    solver = pt.FCI(mol).run()
    state, parts = solver.states[0], solver.energy_parts()
    mol.interaction, solver.ci[:] = morse(9), 0
    solver.run()
    assert pickle.loads(pickle.dumps(state)).energy_parts() == pytest.approx(parts)
    assert (state + state).energy_parts() == pytest.approx(parts)


def test_sums_that_would_lose_a_part_are_refused():
    small, large = (pt.FCI(make(basis=pt.oscillator_basis(n, 0.8))).run().states[0] for n in (1, 3))
    close((large + small).norm ** 2, 2 + 2 * large.overlap(small), 1e-12)
    with pytest.raises(ValueError, match="outside the basis"):
        small + large
    with pytest.raises(ValueError, match="norm 0"):
        (small - small).density([0, 0, 0])
    assert small.overlap(pt.FCI(make(pt.Fermions(2))).run().states[0]) == 0


def test_atoms_that_are_apart_need_no_word_on_the_dimer():
    traps = {"A": pt.Harmonic(), "B": pt.Harmonic(1, (0, 0, 5))}
    atoms = [pt.Bosons(1, name=name) for name in traps]
    mol = make(atoms, "auto-coarse", trap=traps, interaction=pt.Contact(0.7))
    first, second = (pt.FCI(mol, 10).run(molecular=flag).states[0] for flag in (False, True))
    close(abs(first.overlap(second)), 1, 1e-3)


def test_natural_orbitals_have_a_parity_and_a_stated_sign():
    states = pt.FCI(make(basis=pt.oscillator_basis(1, 0.8))).run(nroots=2).states
    orbitals = states[0].natural_orbitals()[1]
    assert np.all(np.sum(np.abs(orbitals) > 1e-9, axis=0) == 1) and orbitals.min() > -1e-9
    first = (states[0] + 0.3j * states[1]).natural_orbitals()[1][:, 0]
    close(np.angle(first[np.abs(first).argmax()]), 0, 1e-12)
