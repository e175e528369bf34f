"""Counting atoms on sites: their mean numbers, correlations and whole patterns."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np

from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.cut_overlap import projected
from pyscf_trap.many_body.cut_space import CutSpace
from pyscf_trap.many_body.density_matrices import one_body_density, removed_amplitudes
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.memory import CACHED, require_memory
from pyscf_trap.states.overlap import change_orbitals
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.sites import Pattern, site_matrices

# The counts of more patterns than this would take minutes.
_MOST_PATTERNS = 200_000
# So would more than so many passes over an amplitude, under a cut.
_MOST_WORK = 4e9


def _pair_counts(
    problem: Problem,
    vector: np.ndarray,
    component_pair: tuple[int, int],
    sites: np.ndarray,
    swap: bool,
) -> np.ndarray:
    """Return [i, j]: the pairs with an atom of one component on site i, and of another on j.

    With `swap`, it is instead the amplitude that the two have changed places.
    """
    space = problem.space
    result = np.zeros((len(sites),) * 2)
    if (
        component_pair[0] == component_pair[1]
        and space.components[component_pair[0]].space.atoms < 2
    ):
        return result
    left, right = (
        site_matrices(problem, space.components[k].species, sites) for k in component_pair
    )
    for amplitudes in removed_amplitudes(space, vector, component_pair):
        bra = (amplitudes.swapaxes(0, 1) if swap else amplitudes).conj()
        firsts = np.tensordot(left, bra, 1).reshape(len(sites), -1)
        for site, matrix in enumerate(right):
            result[:, site] += (firsts @ (matrix @ amplitudes).ravel()).real
    return result


def _selected(
    space: ConfigurationSpace,
    vector: np.ndarray,
    components: Sequence[int],
    matrices: dict[int, np.ndarray],
) -> Iterator[tuple[tuple[Pattern, ...], np.ndarray]]:
    """Yield each pattern of the components, and the part of the vector in which it is found."""
    if not components:
        yield (), vector
        return
    index, component = components[0], space.components[components[0]]
    own, atoms = matrices[component.species], component.space.atoms
    amplitudes = np.moveaxis(vector.reshape(space.shape), index, 0)
    for places in combinations_with_replacement(range(len(own)), atoms):
        flat = change_orbitals(
            amplitudes.reshape(len(amplitudes), -1), component.space, [own[site] for site in places]
        )
        pattern = tuple(np.bincount(places, minlength=len(own)).tolist())
        orderings = math.factorial(atoms) / math.prod(map(math.factorial, pattern))
        part = orderings * np.moveaxis(flat.reshape(amplitudes.shape), 0, index).ravel()
        for others, result in _selected(space, part, components[1:], matrices):
            yield (pattern, *others), result


def _patterns_under_cut(
    space: CutSpace, vector: np.ndarray, matrices: dict[int, np.ndarray]
) -> dict[tuple[Pattern, ...], float]:
    """Find them as the Fourier series of ⟨exp(i Σ phase · count)⟩, which is an overlap."""
    sites = len(matrices[0])
    sizes = [each.space.atoms + 1 for each in space.components]
    shape = [size for size in sizes for _ in range(sites - 1)]
    # A quarter of a step aside, no two sites have opposite phases, whose matrix may be singular.
    steps = np.indices(shape).reshape(len(shape), math.prod(shape)).T
    means = np.empty(len(steps), complex)
    for index, phases in enumerate(np.exp(2j * np.pi * (steps + 1 / 4) / shape)):
        mixing = [
            np.tensordot(np.append(own, 1), matrices[each.species], 1)
            for each, own in zip(space.components, np.split(phases, len(sizes)), strict=True)
        ]
        image = projected(vector[:, None], space, space, mixing, range(len(sizes)))
        means[index] = np.vdot(vector, image)
    series = np.fft.fftn(means.reshape(shape)).ravel() / len(means)
    series *= np.exp(-2j * np.pi / 4 * np.sum(steps / shape, axis=1))
    result = {}
    for counts, probability in zip(steps, series.real.tolist(), strict=True):
        own = zip(np.split(counts, len(sizes)), sizes, strict=True)
        pattern = tuple((*each.tolist(), size - 1 - int(each.sum())) for each, size in own)
        if min(map(min, pattern)) >= 0:
            result[pattern] = max(probability, 0.0)
    return dict(sorted(result.items(), reverse=True))


def patterns(
    problem: Problem, vector: np.ndarray, sites: np.ndarray
) -> dict[tuple[Pattern, ...], float]:
    """Return the probability of each pattern, with the components told apart."""
    space = problem.space
    counts = [math.comb(len(sites) + c.space.atoms - 1, c.space.atoms) for c in space.components]
    if math.prod(counts) > _MOST_PATTERNS:
        raise ValueError(
            f"There are {math.prod(counts):,} patterns on {len(sites)} sites. Give fewer sites, or "
            "use site_occupations and density_correlations."
        )
    matrices = {k: site_matrices(problem, k, sites) for k in range(len(problem.orbitals))}
    # Half of the components act on the bra, so that the work is a sum rather than a product.
    everyone, half = range(len(counts)), len(counts) // 2
    whole = math.prod(each.space.dimension for each in space.components)
    size = 32.0 * math.prod(counts[:half]) * whole
    if isinstance(space, CutSpace):
        overlaps = math.prod(
            (each.space.atoms + 1) ** (len(sites) - 1) for each in space.components
        )
        by_overlaps = overlaps * (space.dimension + CACHED)
        by_whole = math.prod(counts) * whole if size <= problem.max_memory * 1e6 else math.inf
        if min(by_overlaps, by_whole) * sum(map(len, problem.orbitals)) > _MOST_WORK:
            raise ValueError(
                f"Under a cutoff, the patterns on {len(sites)} sites would take too long. Count "
                "them in single shots from sample, or use density_correlations, or fewer sites."
            )
        if by_overlaps < by_whole:
            return _patterns_under_cut(space, vector, matrices)
        wide = np.zeros(whole, vector.dtype)
        wide[space.whole_numbers()] = vector
        space, vector = replace(problem, cut=None).space, wide
    require_memory("Finding the patterns", size, problem.max_memory, "give fewer sites")
    lefts, parts = zip(*_selected(space, vector, everyone[:half], matrices), strict=True)
    bras = np.conj(parts)
    return {
        (*left, *right): max(probability, 0.0)
        for right, ket in _selected(space, vector, everyone[half:], matrices)
        for left, probability in zip(lefts, (bras @ ket).real.tolist(), strict=True)
    }


def merged(probabilities: dict[tuple[Pattern, ...], float]) -> dict[Pattern, float]:
    """Return the probabilities of the patterns that all components make together."""
    result: dict[Pattern, float] = defaultdict(float)
    for parts, probability in probabilities.items():
        result[tuple(map(sum, zip(*parts, strict=True)))] += probability
    return dict(sorted(result.items(), reverse=True))


def occupations(
    problem: Problem, vector: np.ndarray, components: Sequence[int], sites: np.ndarray
) -> np.ndarray:
    """Return the mean number of the components' atoms on each site."""
    density = one_body_density(problem.space, vector, vector, components).real
    species = problem.space.components[components[0]].species
    return np.tensordot(site_matrices(problem, species, sites), density, 2)


def _correlations(
    problem: Problem,
    vector: np.ndarray,
    left: dict[int, float],
    right: dict[int, float],
    sites: np.ndarray,
) -> np.ndarray:
    """Return ⟨Aᵢ Bⱼ⟩, where A and B count the atoms of each component with a factor."""
    result = np.zeros((len(sites),) * 2)
    for first, second in product(left, right):
        counts = _pair_counts(problem, vector, (first, second), sites, swap=False)
        if first == second:
            counts += np.diag(occupations(problem, vector, [first], sites))
        result += left[first] * right[second] * counts
    return result


def density_correlations(
    problem: Problem, vector: np.ndarray, pair: Pair, sites: np.ndarray
) -> np.ndarray:
    left, right = (dict.fromkeys(problem.space.of_species(species), 1.0) for species in pair)
    return _correlations(problem, vector, left, right, sites)


def spin_correlations(
    problem: Problem, vector: np.ndarray, species: int, sites: np.ndarray, axis: str
) -> np.ndarray:
    """Return ⟨Sᵢ Sⱼ⟩ along an axis, where the internal states 0 and 1 are spin up and down."""
    kind, components = problem.system.species[species], problem.space.of_species(species)
    if len(kind.counts) != 2:
        raise ValueError(f"A spin needs two internal states, as in Fermions(2, 1), not {kind}.")
    if axis not in ("x", "y", "z"):
        raise ValueError(f"axis must be 'x', 'y' or 'z', not {axis!r}.")
    if axis == "z":
        spins = {k: 0.5 - problem.space.components[k].state for k in components}
        return _correlations(problem, vector, spins, spins, sites)
    result = np.diag(occupations(problem, vector, components, sites))
    if len(components) == 2:
        swapped = _pair_counts(problem, vector, (components[0], components[1]), sites, swap=True)
        result += kind.exchange_sign * (swapped + swapped.T)
    return result / 4
