from dataclasses import dataclass

import numpy as np
import pytest
from scipy.linalg import block_diag

import pyscf_trap as pt
from pyscf import ao2mo
from pyscf_trap.integrals import orbital_centers, orbital_integrals
from pyscf_trap.integrals.grid_integrals import GridRoute
from pyscf_trap.integrals.orbital_centers import CenterRoute
from pyscf_trap.integrals.orbital_grid import fit_axes
from pyscf_trap.integrals.orbital_hermite import HermiteRoute
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.orbitals.one_body import OneBody
from tests.common import DOUBLE_WELL, close, make, morse, scattered, springs

SYSTEMS = [scattered, lambda **changes: make(trap=DOUBLE_WELL, **changes)]


@dataclass(frozen=True)
class PowerTail(pt.Interaction):
    power: int

    def __call__(self, r):
        return -((0.3 + r**2) ** (-self.power / 2))


@pytest.mark.parametrize("create", SYSTEMS)
@pytest.mark.parametrize("interaction", [morse(), pt.Contact(0.2), [pt.Coulomb(), pt.Contact(0.1)]])
def test_every_route_agrees_with_transformed_integrals(create, interaction):
    mol = create(interaction=interaction)
    one_body = OneBody(mol)
    left, right = (one_body.eigenstates(0)[1].first(count) for count in (11, 4))
    coefficients = [left.coefficients] * 2 + [right.coefficients] * 2
    expected = ao2mo.general(mol.intor("int2e"), coefficients, compact=False).reshape(11, 11, 4, 4)
    routes = {
        HermiteRoute(one_body.shells, left, right): 1e-12,
        CenterRoute(one_body.shells, left, right, 1e-13): 1e-12,
        GridRoute(one_body.primitives, left, right, one_body.symmetry): 1e-8,
    }
    for route, tolerance in routes.items():
        blocks = route.integrals(InteractionSum.of(interaction), 0.5).blocks
        for block, (p, q), (r, s) in zip(blocks, left.pairs, right.pairs, strict=True):
            close(block, expected[p, q][:, r, s], tolerance)


def drawn_array(seed, wells, each, length=1.0):
    """Unlike wells along a crooked line, with `each` orthogonalised random orbitals on a well."""
    random = np.random.default_rng(seed)
    points = length * np.cumsum(random.normal([2.6, 0, 0], 0.6, size=(wells, 3)), axis=0)
    atom = [(f"X{k + 1}", point) for k, point in enumerate(points)]
    shells = {
        label: [[degree, [random.uniform(0.7, 2) / length**2, 1.0]] for degree in (0, 0, 1, 2)]
        for label, _ in atom
    }
    one_body = OneBody(make(trap=pt.Harmonic(length**-2), atom=atom, basis=shells))
    local = block_diag(*random.normal(size=(wells, 11, each)))
    values, vectors = np.linalg.eigh(local.T @ one_body.overlap @ local)
    labels = np.zeros(wells * each, int)
    return one_body, Orbitals(local @ (vectors / np.sqrt(values)) @ vectors.T, labels)


RADII = np.linspace(0, 12, 241)
INTERACTIONS = {
    "morse": morse(),
    "gaussian": pt.Gaussian(2, 0.4),
    "contact": pt.Contact(-0.1),
    "coulomb": pt.Coulomb(),
    "fourth power": PowerTail(4),
    "sixth power": PowerTail(6),
    "springs": springs(0.3),
    "shell": pt.Tabulated(RADII, np.exp(-4 * (RADII - 7) ** 2)),
}


@pytest.mark.parametrize("name", INTERACTIONS)
def test_screened_integrals_keep_their_threshold(name):
    interaction, seed = INTERACTIONS[name], list(INTERACTIONS).index(name)
    one_body, orbitals = drawn_array(seed, wells=3, each=3)
    terms, sides = InteractionSum.of(interaction), (orbitals, orbitals)
    exact = HermiteRoute(one_body.shells, *sides).integrals(terms, 0.5).blocks[0]
    for threshold in (1e-4, 1e-7):
        for route in (
            CenterRoute(one_body.shells, *sides, threshold),
            GridRoute(one_body.primitives, *sides, one_body.symmetry, threshold),
        ):
            screened = route.integrals(terms, 0.5).blocks[0]
            close(screened, exact, 2 * threshold * np.abs(exact).max())
            assert np.array_equal(screened, screened.T)


@pytest.mark.parametrize("length", [1e-7, 1e7])
def test_single_precision_holds_in_any_units(length):
    def integrals(length):
        one_body, orbitals = drawn_array(0, 3, 3, length)
        route = GridRoute(one_body.primitives, orbitals, orbitals, one_body.symmetry, 1e-5)
        terms = InteractionSum.of(pt.Morse(3e-30 / length**2, 0.3 * length, 3 / length))
        return route.integrals(terms, 0.5).values * 1e30 * length**2

    close(integrals(length), integrals(1.0), 1e-5)


def test_a_potential_that_acts_far_away_needs_double_precision():
    one_body = OneBody(scattered())
    orbitals = one_body.eigenstates(0)[1].first(9)
    shell = pt.Tabulated(RADII, np.exp(-4 * (RADII - 5) ** 2))
    terms, sides = InteractionSum.of(shell), (orbitals, orbitals)
    exact = HermiteRoute(one_body.shells, *sides).integrals(terms, 0.5).values
    route = GridRoute(one_body.primitives, *sides, one_body.symmetry, 1e-6)
    close(route.integrals(terms, 0.5).values, exact, 2e-6 * np.abs(exact).max())


@pytest.mark.parametrize("counts", [(20, 20), (20, 3)])
def test_many_products_with_mirrors(counts):
    """Each of the mirrors' labels has functions of its own; here enough products to need them."""
    atom = [("X", well.center) for well in DOUBLE_WELL]
    one_body = OneBody(make(trap=[*DOUBLE_WELL, pt.Polynomial({(1, 0, 0): 0.1})], atom=atom))
    left, right = (one_body.eigenstates(0)[1].first(count) for count in counts)
    sides, terms = (left, left if counts[0] == counts[1] else right), InteractionSum.of(morse())
    assert one_body.symmetry.mirrors and left.pair_counts[1:].max() > 36
    exact = HermiteRoute(one_body.shells, *sides).integrals(terms, 0.5).values
    for route in (
        CenterRoute(one_body.shells, *sides, 1e-7),
        GridRoute(one_body.primitives, *sides, one_body.symmetry, 1e-7),
    ):
        close(route.integrals(terms, 0.5).values, exact, 2e-7 * np.abs(exact).max())


def test_the_work_on_a_chain_grows_as_its_length(monkeypatch):
    sizes, make_r = [], orbital_centers.r_matrix

    def counted(*arguments):
        sizes.append((matrix := make_r(*arguments)).size)
        return matrix

    monkeypatch.setattr(orbital_centers, "r_matrix", counted)
    work = []
    for wells in (8, 16):
        one_body, orbitals = drawn_array(1, wells, 1)
        route = CenterRoute(one_body.shells, orbitals, orbitals, 1e-5)
        route.integrals(InteractionSum.of(morse()), 0.5)
        work.append(sum(sizes) - sum(work))
    assert work[1] < 3 * work[0]  # Unscreened, it would be 14 times as much.


@pytest.mark.parametrize("create", SYSTEMS)
def test_both_routes_give_the_same_distances(create):
    one_body = OneBody(create())
    orbitals, radii = one_body.eigenstates(0)[1].first(5), np.array([0, 0.5, 2.0, 4.0])
    weights = PairIntegrals(orbitals, orbitals)
    weights.values[:] = np.random.default_rng(0).normal(size=len(weights.values))
    exact = HermiteRoute(one_body.shells, orbitals, orbitals).distance_distribution(weights, radii)
    grid = GridRoute(one_body.primitives, orbitals, orbitals, one_body.symmetry)
    close(grid.distance_distribution(weights, radii), exact, 1e-7)


def test_a_depth_scan_computes_the_integrals_once(monkeypatch):
    calls, compute = [], HermiteRoute.integrals
    monkeypatch.setattr(HermiteRoute, "integrals", lambda *args: calls.append(1) or compute(*args))
    orbital_integrals.forget_integrals()
    reused = [pt.FCI(make(interaction=morse(depth))).run().e_tot for depth in (1, 2, 3)]
    assert len(calls) == 1
    close(reused[1], pt.FCI(make(interaction=[morse(1.5), morse(0.5)])).run().e_tot, 1e-12)


def test_hundreds_of_functions_need_no_tensor_of_their_own():
    large = make(basis=pt.oscillator_basis(10, 0.5), max_memory=300)
    with pytest.raises(MemoryError, match=r"needs \d+ MB"):
        large.intor("int2e", aosym="s8")
    close(
        pt.FCI(large, norb=20).run().e_tot,
        pt.FCI(make(basis=pt.oscillator_basis(3, 0.5))).run().e_tot,
        1e-9,
    )


@pytest.mark.parametrize("tilt", [0, 0.1])
@pytest.mark.parametrize("interaction", [pt.Gaussian(-3, 0.3), pt.Contact(0.1)])
def test_faint_tails_need_no_grid(interaction, tilt):
    """A lattice's basis has such diffuse functions, whose tails would take 65 GB."""
    trap = [pt.Harmonic(), pt.Polynomial({(1, 0, 0): tilt})]
    one_body = OneBody(make(trap=trap, basis=[[0, [e, 1]] for e in (1.2, 0.55, 0.25, 0.03)]))
    orbitals, terms = one_body.eigenstates(0)[1].first(1), InteractionSum.of(interaction)
    sides = orbitals, orbitals, one_body.symmetry
    route = GridRoute(one_body.primitives, *sides)
    whole = fit_axes(one_body.primitives, orbitals.coefficients, one_body.symmetry)
    lengths = [[axis.length for axis in axes] for axes in (route.axes(terms, 0.5), whole)]
    assert np.prod(lengths[0]) < np.prod(lengths[1]) / 3
    exact = HermiteRoute(one_body.shells, orbitals, orbitals).integrals(terms, 0.5)
    close(route.integrals(terms, 0.5).values, exact.values, 1e-9)


def test_the_slower_route_is_taken_if_only_it_fits(monkeypatch):
    monkeypatch.setattr(orbital_integrals, "_ALWAYS_EXACT", 0)
    monkeypatch.setattr(orbital_integrals, "_PATIENCE", np.inf)
    monkeypatch.setattr(orbital_integrals, "_expansion_bytes", lambda *_: 1e12)
    orbital_integrals.forget_integrals()
    on_grid = pt.FCI(make(), norb=4).run().e_tot
    monkeypatch.undo()
    orbital_integrals.forget_integrals()
    close(on_grid, pt.FCI(make(), norb=4).run().e_tot, 1e-8)
