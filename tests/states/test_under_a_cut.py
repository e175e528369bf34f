"""A state under a cut has the observables of the same amplitudes in the whole space."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pyscf.fci import addons, cistring

import pyscf_trap as pt
from pyscf_trap.many_body.cut_overlap import projected
from pyscf_trap.many_body.cut_space import Cut, CutSpace
from pyscf_trap.model.messages import muted
from pyscf_trap.states import counting
from pyscf_trap.states.overlap import inner_products
from tests.common import close

KINDS = {
    "fermions": pt.Fermions(3, 2),
    "bosons": pt.Bosons(4),
    "mixture": [pt.Fermions(1, 2, name="a"), pt.Bosons(2, name="b", mass=1.3)],
}
SITES = [(-0.5, 0.1, 0), (0.6, 0, 0.2), (0, 0.9, 0)]


@cache
def whole_problem(kind, center=0.0, norb=6):
    trap = pt.Harmonic((1, 1.3, 1.7), center=(center, 0, 0))
    mol = pt.M(trap, pt.Gaussian(-1, 1.0), KINDS[kind], pt.oscillator_basis(2, 0.6), verbose=0)
    return pt.FCI(mol).set(norb=norb).in_orbitals_for(1)


def both(kind, excess=3.1, seed=0, **options):
    """Return a random state under a cut, and the same in the whole space."""
    whole = whole_problem(kind, **options)
    costs = [core.diagonal() for core in whole.core_hamiltonians]
    problem = replace(whole, cut=Cut.above_lowest(whole.system.species, costs, excess))
    vector = np.random.default_rng(seed).normal(size=(problem.space.dimension, 2)) @ [1, 1j]
    vector /= np.linalg.norm(vector)
    wide = np.zeros(whole.space.dimension, complex)
    wide[problem.space.whole_numbers()] = vector
    assert len(vector) < len(wide)
    return pt.State(problem, vector), pt.State(whole, wide)


def same(ours, theirs):
    if not isinstance(ours, dict):
        return close(ours, theirs, 1e-9)
    assert ours.keys() == theirs.keys()
    for key in ours:
        same(ours[key], theirs[key])


@pytest.mark.parametrize("kind", KINDS)
def test_observables(kind):
    state, wide = both(kind)
    points = np.random.default_rng(0).normal(size=(state.problem.space.atom_count, 7, 3))
    for name, *arguments in [
        ("wave_function", *points),
        ("make_rdm1",),
        ("make_rdm2",),
        ("density", points[0]),
        ("pair_density", *points[:2]),
        ("pair_distribution", [0.3, 1.0]),
        ("momentum_distribution", points[0]),
        ("density_correlations", SITES),
        ("site_patterns", SITES, True),
        ("rms_distance",),
        ("energy_parts",),
    ]:
        same(getattr(state, name)(*arguments), getattr(wide, name)(*arguments))
    if kind != "bosons":
        same(*(each.spin_correlations(SITES, "x", 0) for each in (state, wide)))


@pytest.mark.parametrize(("kind", "sites"), [("fermions", 2), ("bosons", 3), ("bosons", 1)])
def test_patterns_where_the_whole_space_does_not_fit(kind, sites):
    state, wide = both(kind)
    matrices = {0: counting.site_matrices(state.problem, 0, np.array(SITES[:sites]))}
    found = counting._patterns_under_cut(state.problem.space, state.vector, matrices)
    same(found, wide.site_patterns(SITES[:sites], True))


def test_too_many_patterns_are_refused():
    state = both("fermions")[0]
    tight = pt.State(replace(state.problem, max_memory=1), state.vector)
    with pytest.raises(ValueError, match="single shots"):
        tight.site_patterns(np.outer(range(9), [0.3, 0, 0]))


def test_a_chkfile_resumes_under_its_cut(tmp_path):
    mol = pt.M(pt.Harmonic((1, 1, 5)), pt.Contact(-0.1), pt.Fermions(3, 3), verbose=0)
    options = {"cutoff": 4, "parity": (1, 1, 1), "chkfile": tmp_path / "run.h5"}
    first = pt.FCI(mol).run(**options)
    again = pt.FCI(mol).run(max_cycle=2, **options)
    assert again.converged
    close(again.e_tot, first.e_tot, 1e-9)
    close(again.ci @ (again.hamiltonian() @ again.ci), first.e_tot, 1e-9)
    with pytest.raises(ValueError, match="another cutoff"):
        pt.FCI(mol).run(**options | {"cutoff": 2})


def test_a_scan_follows_its_states_and_stores_their_cuts(tmp_path):
    def build(omega):
        return pt.M(pt.Harmonic((1, omega, 5)), pt.Gaussian(-1, 1.0), pt.Fermions(2, 1), verbose=0)

    options = {"nroots": 2, "cutoff": 2.5, "path": tmp_path / "scan.h5", "progress": False}
    for _ in range(2):
        with muted():  # So low a cut-off is rough.
            energies = pt.scan(build, [0.95, 1.05], **options).e_tot
        # The two states with one quantum, along x or y, cross.
        assert np.prod(np.diff(energies)) < 0


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"center": 0.7}, {"norb": 5}, {"center": -0.3, "norb": 7}])
def test_overlaps_with_other_orbitals_and_cuts(kind, options):
    (state, wide), (other, other_wide) = both(kind), both(kind, 2.2, 1, **options)
    expected = wide.overlap(other_wide)
    assert abs(expected) > 1e-3
    for bra, ket in (state, other), (wide, other), (state, other_wide):
        close(bra.overlap(ket), expected, 1e-10)
        close(ket.overlap(bra), np.conj(expected), 1e-10)
    close(inner_products(state.snapshot(), other.snapshot()), expected, 1e-10)


def test_sums_under_two_cuts():
    (state, wide), (other, other_wide) = both("fermions"), both("fermions", 1.2, 1)
    for total in (state + 2 * other, 2 * other + state):
        close(total.make_rdm1(), (wide + 2 * other_wide).make_rdm1(), 1e-10)
    moved, moved_wide = both("fermions", 3.5, norb=7)
    close((state + moved).density(SITES), (wide + moved_wide).density(SITES), 1e-9)


def test_a_sum_that_needs_the_whole_space():
    (state, wide), (other, other_wide) = both("bosons"), both("bosons", 5, norb=4)
    close((state + other).density(SITES), (wide + other_wide).density(SITES), 1e-9)
    tight = pt.State(replace(state.problem, max_memory=1e-3), state.vector)
    with pytest.raises(MemoryError, match="projected"):
        tight + other
    total = tight + other.projected(tight.problem)
    close(state.overlap(total), 1 + wide.overlap(other_wide), 1e-10)


@pytest.mark.parametrize("is_permutation", [False, True])
def test_any_rotation_agrees_with_pyscf(is_permutation):
    """A permutation has no triangular factors, so that the overlap has to be shifted."""
    random, kind, costs = np.random.default_rng(0), pt.Fermions(3, 3), np.arange(7.0) // 2
    rotation = np.eye(7)[[1, 0, 4, 3, 2, 6, 5]]
    if not is_permutation:
        rotation = np.linalg.qr(random.normal(size=(7, 7)))[0]
    space = CutSpace([kind], [np.zeros(7, int)], Cut.above_lowest([kind], [costs], 5))
    vector, wide = random.normal(size=space.dimension), np.zeros(cistring.num_strings(7, 3) ** 2)
    wide[space.whole_numbers()] = vector
    expected = addons.transform_ci(wide, (3, 3), rotation.T).ravel()[space.whole_numbers()]
    close(projected(vector[:, None], space, space, [rotation] * 2, [0, 1])[:, 0], expected, 1e-9)
