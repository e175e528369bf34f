import numpy as np
import pytest
from scipy.integrate import simpson

import pyscf_trap as pt
from pyscf import fci, scf
from tests.common import DOUBLE_WELL, close, cube, make, morse, scattered, springs

MIXTURE = [pt.Bosons(2, name="b"), pt.Fermions(2, mass=1.4, name="f")]


@pytest.fixture(scope="module")
def mixture():
    return pt.FCI(scattered(MIXTURE, centers=2)).run(nroots=2)


def test_densities_integrate_to_the_number_of_atoms(mixture):
    points, volume = cube(6, 37)
    density = mixture.density(points, root=1)
    close([density[name].sum() * volume for name in "bf"], [2, 2], 1e-8)
    here = [0.2, 0.1, -0.4]
    for pair, others in {("b", "b"): 1, ("b", "f"): 2, ("f", "b"): 2, ("f", "f"): 1}.items():
        total = mixture.pair_density(here, points, species=pair).sum() * volume
        close(total, others * mixture.density(here, species=pair[0]), 1e-8)
    mean = np.einsum("xyz,xyzk->k", density["f"], points) * volume / 2
    square = np.sum(density["f"] * np.sum((points - mean) ** 2, axis=-1)) * volume / 2
    close(mixture.rms_radius(1, "f"), np.sqrt(square), 1e-7)


def test_wave_function_has_its_statistics(mixture):
    a, b, c, d = np.random.default_rng(0).normal(size=(4, 5, 3))
    psi = mixture.wave_function(a, b, c, d)
    close(
        [mixture.wave_function(b, a, c, d), -mixture.wave_function(a, b, d, c)], [psi, psi], 1e-14
    )


@pytest.mark.parametrize(
    "particles", [pt.Bosons(3), pt.Fermions(3), [pt.Bosons(2), pt.Fermions(1)]]
)
def test_wave_function_gives_the_pair_density(particles):
    solver, (points, volume) = pt.FCI(scattered(particles, centers=2)).run(), cube(6, 37)
    first, second = [0.3, 0, 0.1], [-0.2, 0.5, 0]
    total = np.sum(solver.wave_function(first, second, points) ** 2) * volume
    close(
        total * (2 if isinstance(particles, list) else 6),
        solver.pair_density(first, second, species=0),
        1e-9,
    )


def test_pair_distances_give_the_interaction_energy(mixture):
    r = np.linspace(0, 8, 161)
    curves, energy = mixture.pair_distribution(r), 0.0
    for pair, count in {("b", "b"): 1, ("b", "f"): 4, ("f", "f"): 1}.items():
        close(simpson(curves[pair], x=r), 1, 1e-7)
        close(simpson(curves[pair] * r**2, x=r) ** 0.5, mixture.rms_distance(species=pair), 1e-6)
        energy += count * simpson(curves[pair] * morse()(r), x=r)
    close(energy, mixture.energy_parts()["interaction"], 1e-3)


def test_density_matrices_of_a_mixture(mixture):
    rdm1, rdm2 = mixture.make_rdm1(), mixture.make_rdm2()
    close(np.einsum("pqrr->pq", rdm2["b", "f"]), 2 * rdm1["b"], 1e-10)
    close(np.einsum("pqrr->pq", rdm2["f", "f"]), rdm1["f"], 1e-10)
    close(
        np.einsum("pqrr->qp", mixture.trans_rdm2(0, 1, "b")), mixture.trans_rdm1(0, 1, "b"), 1e-10
    )


def test_against_the_exact_states():
    mol = make(basis=pt.oscillator_basis(5, 0.55), interaction=springs(0.1))
    solver, exact = pt.FCI(mol).run(), pt.exact_levels(mol)
    first, second = np.random.default_rng(0).normal(size=(2, 20, 3)) * 0.6
    close(np.abs(solver.wave_function(first, second)), exact.wave_function(first, second), 1e-6)
    r = np.linspace(0, 4, 5)
    close(solver.pair_distribution(r), exact.radial_function(r) ** 2, 1e-5)
    assert solver.energy_parts() == pytest.approx(exact.energy_parts(), abs=1e-7)


def test_angular_momentum_of_three_fermions_and_the_table():
    solver = pt.FCI(make(pt.Fermions(3), trap=pt.Harmonic(1, (1, 2, 3)))).run(nroots=4)
    close([solver.angular_momentum(root) for root in range(3)], 1, 1e-7)
    assert solver.analyze().splitlines()[1].split()[2:4] == ["3", "1"]
    with pytest.raises(ValueError, match="isotropic"):
        pt.FCI(make(trap=DOUBLE_WELL)).run().angular_momentum()


def test_a_stock_vector_for_two_bosons():
    mol = make()
    mf = scf.RHF(mol).run()
    stock, ours = fci.FCI(mf).run(nroots=5), pt.FCI(mol).run()
    wrapped = pt.FCI.from_stock(mf, stock.ci[0])
    close(wrapped.e_tot, ours.e_tot, 1e-10)
    close(
        wrapped.pair_density([0, 0, 0.3], [0.1, 0, 0]),
        ours.pair_density([0, 0, 0.3], [0.1, 0, 0]),
        1e-9,
    )
    close(pt.FCI.from_stock(mol, stock.ci[1], mf.mo_coeff).angular_momentum(), 1, 1e-7)
    with pytest.raises(ValueError, match="triplet"):
        pt.FCI.from_stock(mf, stock.ci[4])


def test_the_threshold_is_where_an_atom_or_a_dimer_leaves():
    weak = pt.FCI(make(trap=DOUBLE_WELL)).run(nroots=60)
    close(weak.threshold, pt.FCI(make(pt.Bosons(1), trap=DOUBLE_WELL)).run().e_tot, 1e-10)
    assert weak.bound[0] and not weak.bound[-1]
    strong = pt.FCI(
        make(trap=pt.GaussianWell(4, 1.6), interaction=morse(10), basis=pt.oscillator_basis(3, 2))
    ).run()
    close(strong.threshold, pt.bound_states(morse(10))[0], 1e-10)
    assert pt.FCI(make()).run().threshold == np.inf
