"""How far full CI's energies lie above the true ones, for potentials with a range.

It is measured in the states that were found, to second order and on a grid, so it sees beyond the
basis too. Pairs lack a part of their correlation, and single atoms a part of their orbitals.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pyscf_trap.effective.geminals import Geminals, with_geminals
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.many_body.density_matrices import one_body_density, removed_amplitudes
from pyscf_trap.many_body.hamiltonian import needed_blocks, pair_kind
from pyscf_trap.many_body.pair_matrices import LocalPairTerm, PairTerm
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import Pair, System
from pyscf_trap.numerics.quadrature import gauss_rule, subdivide
from pyscf_trap.numerics.spectra import blockwise_eigh
from pyscf_trap.numerics.tolerances import DEGENERATE, NOTICEABLE, TOLERATED
from pyscf_trap.orbitals.choice import whole_levels
from pyscf_trap.orbitals.product_grid import SampledOrbitals
from pyscf_trap.states.problem import Problem

# A natural orbital counts as occupied from this many atoms on. The cost grows as the square of
# their number, which is therefore limited.
_OCCUPIED, _MOST_OCCUPIED = 0.05, 20
# The second order finds from half to all of what is missing, and typically three quarters.
_SAFETY = 3.0


@dataclass(frozen=True)
class MissingEnergy:
    """For each root, what the bare interaction would gain beyond the orbitals."""

    pairs: np.ndarray
    atoms: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.pairs + self.atoms

    @property
    def likely(self) -> np.ndarray:
        """The best guess of all that is missing."""
        return self.total * 4 / 3

    def errors(self, energies: np.ndarray, lowered: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the error bars of `energies`, which a corrected interaction has `lowered`."""
        below, above = _SAFETY * self.total - lowered, lowered - self.pairs / 2
        # A level that comes down far takes the place of those that it passes.
        passed = energies - np.minimum.accumulate((energies - below)[::-1])[::-1]
        return np.maximum(passed, above)


def ranged_pairs(system: System) -> list[Pair]:
    """Return the pairs whose potential has a range; none if a `Contact` stands beside one."""
    ranged = {pair: each for pair, each in system.interactions.items() if each.has_range}
    return [] if any(each.contact for each in ranged.values()) else list(ranged)


def missing_energy(
    problem: Problem, vectors: np.ndarray, bare: Mapping[Pair, PairTerm] | None = None
) -> MissingEnergy:
    """Measure the rows of `vectors`. The `bare` terms that are at hand save their integrals."""
    system, space, terms = problem.system, problem.space, dict(bare or {})
    for pair in set(ranged_pairs(system)) - set(terms):
        maker = problem.one_body.pair_integrals(problem.orbitals, pair, problem.max_memory)
        terms[pair] = LocalPairTerm(maker(system.interactions[pair], system.reduced_mass(pair)))
    densities = [
        np.array([one_body_density(space, v, v, space.of_species(k)) for v in vectors])
        for k in range(len(system.species))
    ]
    occupied = list(map(_occupied, densities, problem.orbitals))
    geminals = with_geminals(
        problem.one_body, problem.orbitals, occupied, terms, problem.max_memory
    )
    sides = {a: term.left for (a, _), term in geminals.items()}
    sides |= {b: term.right for (_, b), term in geminals.items()}

    # [root, i, point]: the derivative of each root's energy by the occupied orbitals.
    gradients = {k: occupied[k].coefficients.T @ densities[k] @ sides[k].images for k in sides}
    pairs, atoms = np.zeros((2, len(vectors)))
    for pair, term in geminals.items():
        gains, meetings = _of_pairs(problem, pair, term, vectors)
        pairs += gains
        kernel = _transform(system, pair, term.left)
        for (own, other), each in {pair: meetings, pair[::-1]: _exchanged(meetings)}.items():
            gradients[own] += _fields(sides[own], sides[other], kernel, each)
    omega = min(term.short.omega for term in geminals.values())
    for k, side in sides.items():
        atoms += _of_atoms(side, system.species[k].mass, omega, densities[k], gradients[k])
    # With very many roots, the highest lie partly outside the orbitals that count as occupied.
    seen = [
        np.einsum("pi,npq,qi->n", own.coefficients, density, own.coefficients) / kind.total
        for own, density, kind in zip(occupied, densities, system.species, strict=True)
    ]
    share = np.maximum(np.min(seen, axis=0), NOTICEABLE)
    return MissingEnergy(pairs / share**2, atoms / share)


def _occupied(densities: np.ndarray, orbitals: Orbitals) -> Orbitals:
    """Return the natural orbitals of all roots together, as combinations of the `orbitals`."""
    weights, vectors, labels = blockwise_eigh(-densities.sum(axis=0), orbitals.labels)
    count = np.clip(np.count_nonzero(-weights > _OCCUPIED), 1, _MOST_OCCUPIED)
    return Orbitals(vectors, labels).first(whole_levels(weights, int(count)))


def _exchanged(meetings: np.ndarray) -> np.ndarray:
    return meetings.transpose(0, 2, 1, 4, 3)


def _of_pairs(
    problem: Problem, pair: Pair, term: Geminals, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return −⟨ΔV⟩ in each root, and ⟨a†(i) b†(j) b(s) a(q)⟩ as [root, i, j, q, s]."""
    space, left, right = problem.space, term.left.occupied, term.right.occupied
    labels = np.unique(space.labels[np.any(vectors, axis=0)]).tolist()
    roots: dict[int, list[tuple[np.ndarray, ...]]] = {}
    for _, sign, label in (each for each in needed_blocks(space, labels) if each[0] == pair):
        block, root = term.factored(sign, label)
        roots.setdefault(sign, []).append((block.p, block.r, root.T * block.weights(sign)))
    gains = np.zeros(len(vectors))
    meetings = np.zeros(
        (len(vectors), len(left), len(right), len(term.left.core), len(term.right.core))
    )
    for component_pair in space.component_pairs:
        species, sign = pair_kind(space, component_pair)
        for index, vector in enumerate(vectors if species == pair else []):
            for amplitudes in removed_amplitudes(space, vector, component_pair):
                gains[index] += sum(np.sum((R @ amplitudes[p, r]) ** 2) for p, r, R in roots[sign])
                low = right.coefficients.T @ np.tensordot(left.coefficients.T, amplitudes, 1)
                # Atoms of one species in two internal states count in both orders, below.
                meetings[index] += np.tensordot(low, amplitudes, (-1, -1)) / (2 if sign else 1)
    return gains, meetings + _exchanged(meetings) if pair[0] == pair[1] else meetings


def _transform(system: System, pair: Pair, side: SampledOrbitals) -> np.ndarray:
    """Return the potential's Fourier transform, cut off where no two atoms on the grid get."""
    interaction, grid = system.interactions[pair], side.grid
    edges = subdivide(interaction.mesh(), grid.reach, 1 / grid.wavenumbers.max())
    r, weights = gauss_rule(edges, 4)
    return grid.transforms(r, weights * interaction(r))


def _fields(
    own: SampledOrbitals, other: SampledOrbitals, kernel: np.ndarray, meetings: np.ndarray
) -> np.ndarray:
    """Return the interaction's part of the gradient: Σ meetings × φ_q × (U ∗ φ_j φ_s)."""
    result = np.zeros((*meetings.shape[:2], own.grid.size))
    for label in range(8):
        j, s = other.products(label)
        fields = own.grid.from_spectra(kernel * other.product_spectra(other.values, label), label)
        for place in np.ndindex(meetings.shape[:2] if len(j) else 0):
            result[place] += np.sum(meetings[place][j, :, s].T @ fields * own.values, axis=0)
    return result


def _of_atoms(
    side: SampledOrbitals, mass: float, omega: float, densities: np.ndarray, gradients: np.ndarray
) -> np.ndarray:
    """Return what each root gains if its occupied orbitals relax beyond the given ones.

    Each takes one step, along its gradient over the kinetic energy, of the best length.
    """
    gains, grid = np.zeros(len(densities)), side.grid
    kinetic = grid.wavenumbers**2 / (2 * mass)
    for label in np.unique(side.occupied.labels):
        members, values = side.occupied.labels == label, side.values[side.labels == label]
        duals = np.linalg.pinv(values @ values.T, DEGENERATE, hermitian=True) @ values
        columns = side.occupied.coefficients[:, members]
        for index, (density, gradient) in enumerate(zip(densities, gradients, strict=True)):
            weights, natural = np.linalg.eigh(columns.T @ density @ columns)
            weights, natural = weights[weights > _OCCUPIED], natural[:, weights > _OCCUPIED]
            residuals = (natural / np.sqrt(weights)).T @ gradient[members]
            residuals -= residuals @ duals.T @ values
            steps = grid.from_spectra(grid.spectra(residuals, label) / (kinetic + 2 * omega), label)
            steps -= steps @ duals.T @ values
            levels = np.diag(natural.T @ columns.T @ side.core @ columns @ natural)
            slopes, norms, heights = grid.cell * np.sum(
                steps * [residuals, steps, steps * (side.potential - levels[:, None])], axis=-1
            )
            # Beyond a barrier, or for a high root, the step may cost next to nothing.
            costs = np.maximum(
                grid.spectra(steps, label) ** 2 @ kinetic + heights, omega / 2 * norms
            )
            gains[index] += np.sum(slopes**2 / np.maximum(costs, np.finfo(float).tiny))
    return gains


def too_few_orbitals(problem: Problem, shifts: np.ndarray, errors: np.ndarray) -> Iterator[Doubt]:
    """Check the error bars against the interaction's effect."""
    system, scale = problem.system, np.maximum(np.abs(shifts), abs(shifts[0]))
    # A bar is about three times the true error. Beside the distance between levels, less will do.
    allowed = np.clip(problem.spacing, TOLERATED * scale, (_SAFETY + 1) * TOLERATED * scale)
    # The shift does not feel the error of one atom's levels.
    rough = errors > allowed + NOTICEABLE * system.atom_count * problem.spacing
    if rough.any():
        root = int(rough.argmax())
        names = (system.interactions[pair].in_words(system.show) for pair in ranged_pairs(system))
        yield Doubt(
            "orbitals",
            f"The {max(map(len, problem.orbitals))} orbitals used by default do not resolve "
            f"{' and '.join(dict.fromkeys(names))}: the energy of root {root} may be off by "
            f"{system.show.energy(errors[root], '.2g')}, which is {errors[root] / scale[root]:.0%} "
            "of its shift.",
            "Use pt.converge, which goes on to larger bases and to correlated Gaussians.",
            errors[root],
        )
