"""A space under a cut is a part of the whole space, and its H a submatrix of the whole H."""

from itertools import cycle

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.many_body import cut_product, cut_removal
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.cut_product import weighted_sum
from pyscf_trap.many_body.cut_space import Cut, CutSpace
from pyscf_trap.many_body.density_matrices import (
    component_pairs_between,
    one_body_density,
    removed_amplitudes,
    two_body_density,
)
from pyscf_trap.many_body.hamiltonian import Hamiltonian
from pyscf_trap.many_body.pair_matrices import DensePairTerm
from tests.common import close

SHELLS = np.array([0.0, 1, 1, 2, 2, 2])
UNEVEN = np.array([0.1, 0.83, 1.21, 1.57, 2.09, 2.71])
BAND = np.array([0.0, 0, 0, 1, 1, 1])
LABELS = np.array([0, 1, 2, 0, 3, 0])
CASES = [
    ([pt.Bosons(1)], SHELLS, 1),
    ([pt.Bosons(2)], SHELLS, 3),
    ([pt.Bosons(5)], UNEVEN, 5.2),
    ([pt.Bosons(2, 2)], BAND, 1),
    ([pt.Fermions(1, 1)], UNEVEN, 2.5),
    ([pt.Fermions(4)], SHELLS, 2),
    ([pt.Fermions(3, 3)], SHELLS, 0),
    ([pt.Fermions(3, 3)], SHELLS, 3),
    ([pt.Fermions(3, 2)], UNEVEN, 4.4),
    ([pt.Fermions(2, 3)], BAND, 2),
    ([pt.Fermions(2, 1), pt.Bosons(2)], UNEVEN, 3.1),
]


def listed(space):
    return [*map(tuple, np.vstack(space.occupied(np.arange(space.dimension))).T.tolist())]


def places_in(whole, space):
    numbers = {each: number for number, each in enumerate(listed(whole))}
    return np.array([numbers[each] for each in listed(space)])


def spaces(species, costs, excess):
    labels = [LABELS] * len(species)
    cut = Cut.above_lowest(species, [costs * (1 + k / 2) for k in range(len(species))], excess)
    whole, space = ConfigurationSpace(species, labels), CutSpace(species, labels, cut)
    return whole, space, places_in(whole, space)


def random_terms(count, seed=0):
    random, mixed = np.random.default_rng(seed), LABELS[:, None] ^ LABELS
    cores = [(h + h.T) * (mixed == 0) for h in random.normal(size=(count, 6, 6))]
    pairs = {}
    for a, b in zip(*np.triu_indices(count), strict=True):
        tensor = random.normal(size=(6,) * 4)
        tensor += tensor.transpose(1, 0, 3, 2).copy()
        tensor += tensor.transpose(2, 3, 0, 1).copy()
        pairs[a, b] = DensePairTerm(tensor, LABELS, LABELS)
    return cores, pairs


def dense(space, cores, pairs):
    return Hamiltonian(space, cores, pairs).prepare().linear_operator() @ np.eye(space.dimension)


@pytest.mark.parametrize("case", CASES)
def test_it_has_the_configurations_under_the_limit(case):
    whole, space, places = spaces(*case)
    costs = np.array([whole.energy_of(k, space.cut.costs) for k in range(whole.dimension)])
    assert sorted(places) == np.flatnonzero(costs <= costs[0] + case[2] + 1e-9).tolist()
    assert places[0] == 0
    assert np.array_equal(space.labels, whole.labels[places])
    assert space.dimension <= space.cut.count(case[0]) <= 1.03 * space.dimension


@pytest.mark.parametrize("case", CASES)
def test_h_is_a_submatrix_of_the_whole(case):
    whole, space, places = spaces(*case)
    terms = random_terms(len(case[0]))
    operator = Hamiltonian(whole, *terms).prepare().linear_operator()
    expected = (operator @ np.eye(whole.dimension)[:, places])[places]
    close(dense(space, *terms), expected, 1e-11)
    product = Hamiltonian(space, *terms).prepare()
    for sector in map(product.sector, np.unique(space.labels)):
        own = expected[np.ix_(sector.members, sector.members)]
        close(sector.diagonal(), own.diagonal(), 1e-11)
        chosen = np.arange(len(own))[::-2]
        close(sector.submatrix(chosen), own[np.ix_(chosen, chosen)], 1e-11)
        close(sector.apply((1 + 2j) * np.ones((1, len(own))))[0], (1 + 2j) * own.sum(axis=0), 1e-10)


class GrowingWithRoom:
    def __init__(self, term):
        self.term = term

    def in_room(self, sign, label, p, r, room):
        tensor = self.term.tensor * (1 + room)
        return tensor[p[:, None], p, r[:, None], r] + sign * tensor[p[:, None], r, r[:, None], p]


@pytest.mark.parametrize("case", [CASES[k] for k in (1, 2, 3, 7, 8)])
def test_each_rest_takes_the_matrix_of_its_room(case):
    whole, space, places = spaces(*case)
    (core,), pairs = random_terms(1)
    expected, costs = np.zeros((space.dimension,) * 2), space.cut.costs[0]
    for pair in component_pairs_between(whole, (0, 0)):
        taken = np.array([whole.remove(row, pair) for row in np.eye(whole.dimension)[places]])
        rests = ConfigurationSpace(case[0], [LABELS], [(0, k) for k in pair])
        spent = [
            rests.energy_of(k, [costs]) if rests.components else 0 for k in range(taken.shape[-1])
        ]
        mixed = (LABELS[:, None] ^ LABELS)[:, :, None, None] == LABELS[:, None] ^ LABELS
        scattered = np.einsum("pqrs,nqsk->nprk", pairs[0, 0].tensor * mixed, taken, optimize=True)
        scattered *= (1 + space.cut.limit - np.array(spent)) / 2
        expected += np.tensordot(taken, scattered, ([1, 2, 3],) * 2)
    terms = [0 * core], {(0, 0): GrowingWithRoom(pairs[0, 0])}
    close(dense(space, *terms), expected, 1e-9)
    sector = Hamiltonian(space, *terms).prepare([0]).sector(0)
    own = expected[np.ix_(sector.members, sector.members)]
    close(sector.submatrix(np.arange(len(own))), own, 1e-9)


def test_a_weighted_sum_of_sectors():
    space = spaces(*CASES[8])[1]
    terms = [random_terms(1, 0), random_terms(1, 1), (random_terms(1, 2)[0], {})]
    sectors = [Hamiltonian(space, *each).prepare([0]).sector(0) for each in terms]
    weights, unit = np.array([0.3, -1.2, 2.0]), np.eye(len(sectors[0].members))
    merged = weighted_sum(sectors, weights)
    assert len(merged) == 2
    expected = np.tensordot(weights, [each.apply(unit) for each in sectors], 1)
    close(sum(each.apply(unit) for each in merged), expected, 1e-11)


def test_batches_that_are_read_in_pieces_by_two_threads(monkeypatch):
    space, terms = spaces(*CASES[-1])[1], random_terms(2)
    expected = dense(space, *terms)
    for name in ("CACHED", "_AT_ONCE", "_FEWEST_RESTS", "_MOST_COSTS"):
        monkeypatch.setattr(cut_removal, name, 2)
    monkeypatch.setattr(cut_product, "thread_count", lambda: 2)
    close(dense(space, *terms), expected, 1e-11)


@pytest.mark.parametrize(("case", "labels"), [*zip(CASES, cycle([range(4), [0], [0, 3]]))])
def test_density_matrices_are_those_of_the_whole(case, labels):
    whole, space, places = spaces(*case)
    bra, ket = np.random.default_rng(1).normal(size=(2, space.dimension, 2)) @ [1, 1j]
    bra, ket = np.isin(space.labels ^ space.labels[0], labels) * [bra, ket]
    wide = np.zeros((2, whole.dimension), complex)
    wide[:, places] = bra, ket
    for k in range(len(space.components)):
        close(one_body_density(space, bra, ket, [k]), one_body_density(whole, *wide, [k]), 1e-10)
    for pair in {(0, 0), (0, len(case[0]) - 1), (len(case[0]) - 1, 0)}:
        close(two_body_density(space, bra, ket, pair), two_body_density(whole, *wide, pair), 1e-10)
        for components in component_pairs_between(space, pair):
            expected = whole.remove(wide[1], components)
            few = np.concatenate([*removed_amplitudes(space, ket, components)], axis=-1)
            for own in (few, space.remove(ket, components)):
                close(*(np.tensordot(a, a.conj(), (2, 2)) for a in (own, expected)), 1e-10)


@pytest.mark.parametrize(
    ("kind", "axes", "quanta", "count"),
    [
        (pt.Fermions(6, 6), 2, 4, 7024),
        (pt.Fermions(6, 6), 2, 6, 95_188),
        (pt.Fermions(10, 10), 2, 4, 33_562),
        (pt.Fermions(4, 4), 3, 4, 23_146),
    ],
)
def test_spaces_whose_whole_cannot_be_numbered(kind, axes, quanta, count):
    """The counts are coefficients of Π (1 + z tᶜ) over the orbitals, for each internal state."""
    costs = np.sort(np.indices([12] * axes).sum(axis=0).ravel())[:200]
    series = np.zeros((kind.counts[0] + 1, 60), dtype=np.int64)
    series[0, 0] = 1
    for cost in costs:
        series[1:, cost:] += series[:-1, : 60 - cost].copy()
    lowest = np.trim_zeros(series[-1], "f")[: quanta + 1]
    assert np.convolve(lowest, lowest)[: quanta + 1].sum() == count
    cut = Cut.above_lowest([kind], [costs], quanta)
    assert cut.count([kind]) == CutSpace([kind], [0 * costs], cut).dimension == count


def test_bad_cuts_are_refused():
    with pytest.raises(ValueError, match="Sort the orbitals"):
        Cut([SHELLS[::-1]], 3)
    with pytest.raises(ValueError, match="finite"):
        Cut([SHELLS], np.inf)
    with pytest.raises(ValueError, match="No configuration"):
        CutSpace([pt.Fermions(3)], [LABELS], Cut([SHELLS], 1))
