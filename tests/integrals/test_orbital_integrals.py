import numpy as np
import pytest

import pyscf_trap as pt
from pyscf import ao2mo
from pyscf_trap.integrals import orbital_integrals
from pyscf_trap.integrals.orbital_grid import GridRoute
from pyscf_trap.integrals.orbital_hermite import HermiteRoute
from pyscf_trap.integrals.orbital_pairs import PairIntegrals
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.orbitals.one_body import OneBody
from tests.common import DOUBLE_WELL, close, make, morse, scattered

SYSTEMS = [scattered, lambda **changes: make(trap=DOUBLE_WELL, **changes)]


@pytest.mark.parametrize("create", SYSTEMS)
@pytest.mark.parametrize("interaction", [morse(), pt.Contact(0.2), [pt.Coulomb(), pt.Contact(0.1)]])
def test_both_routes_agree_with_transformed_integrals(create, interaction):
    mol = create(interaction=interaction)
    one_body = OneBody(mol)
    left, right = (one_body.eigenstates(0)[1].first(count) for count in (7, 4))
    coefficients = [left.coefficients] * 2 + [right.coefficients] * 2
    expected = ao2mo.general(mol.intor("int2e"), coefficients, compact=False).reshape(7, 7, 4, 4)
    routes = {
        HermiteRoute(one_body.shells, left, right): 1e-12,
        GridRoute(one_body.primitives, left, right, one_body.symmetry): 1e-8,
    }
    for route, tolerance in routes.items():
        blocks = route.integrals(InteractionSum.of(interaction), 0.5).blocks
        for block, (p, q), (r, s) in zip(blocks, left.pairs, right.pairs, strict=True):
            close(block, expected[p, q][:, r, s], tolerance)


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
    whole = GridRoute(one_body.primitives, orbitals, orbitals, one_body.symmetry)
    part = whole.within(whole.reach(terms))
    assert part.point_count < whole.point_count / 4
    exact = HermiteRoute(one_body.shells, orbitals, orbitals).integrals(terms, 0.5)
    close(part.integrals(terms, 0.5).values, exact.values, 1e-9)


def test_the_slower_route_is_taken_if_only_it_fits(monkeypatch):
    monkeypatch.setattr(orbital_integrals, "_ALWAYS_EXACT", 0)
    monkeypatch.setattr(orbital_integrals, "_PATIENCE", np.inf)
    monkeypatch.setattr(orbital_integrals, "_expansion_bytes", lambda *_: 1e12)
    orbital_integrals.forget_integrals()
    on_grid = pt.FCI(make(), norb=4).run().e_tot
    monkeypatch.undo()
    orbital_integrals.forget_integrals()
    close(on_grid, pt.FCI(make(), norb=4).run().e_tot, 1e-8)
