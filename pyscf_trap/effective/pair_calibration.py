"""Two atoms in a harmonic well, once exactly and once in the orbitals in use."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_trap.basis.wells import Well, find_wells
from pyscf_trap.exact.relative_motion import ground_shift, radial_states
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.many_body.pair_matrices import PairOperator
from pyscf_trap.model.interactions import Contact, InteractionSum
from pyscf_trap.model.system import Pair, System
from pyscf_trap.model.traps import Harmonic, TrapSum
from pyscf_trap.numerics.davidson import Criteria, Preconditioner, davidson
from pyscf_trap.numerics.spectra import blockwise_eigh, level_spacing
from pyscf_trap.numerics.tolerances import (
    EQUAL,
    NOTICEABLE,
)
from pyscf_trap.orbitals.one_body import OneBody

# The orbitals describe a well if they give its zero-point energy to this fraction.
_DESCRIBED = 0.15
# The fit takes a handful of Newton's steps, if any do.
_MOST_STEPS = 40
# The medium's spring need only be rough, and settles in this many rounds.
_ROUNDS = 4


class RenormalizationError(ValueError):
    """The interaction cannot be renormalised in these orbitals."""


@dataclass(frozen=True)
class Calibration:
    """A harmonic well with the frequencies `omegas[atom, axis]`.

    `levels` and `states` are each atom's eigenstates of it within the orbitals in use. `harmonic`
    tells whether the real trap is harmonic too, or is only approximated by the well.
    """

    masses: np.ndarray
    omegas: np.ndarray
    levels: tuple[np.ndarray, np.ndarray]
    states: tuple[np.ndarray, np.ndarray]
    harmonic: bool

    @property
    def reduced_mass(self) -> float:
        return float(1 / np.sum(1 / self.masses))

    @property
    def relative_omegas(self) -> np.ndarray:
        return _relative_omegas(self.masses, self.omegas)

    def free_energy(self, odd: bool) -> float:
        """Return the lowest even or odd level without interaction, in the orbitals."""
        return float(self.levels[0][0] + self.levels[1][int(odd)])

    def exact_free_energy(self, odd: bool) -> float:
        return float(self.omegas.sum() / 2 + odd * self.omegas.min())

    def exact_shift(self, interaction: InteractionSum, odd: bool, contact: PairOperator) -> float:
        """Return the exact shift of the lowest level; `contact` applies Contact(1)."""
        omegas = self.omegas
        if not self.harmonic:
            # Match the pair's density at contact to the orbitals', so that a weak interaction is
            # left as it is even where the orbitals describe the harmonic well poorly.
            amplitude = np.outer(self.states[0][:, 0], self.states[1][:, 0])
            density = np.vdot(amplitude, contact(amplitude)) / Contact(1).coupling(
                self.reduced_mass
            )
            harmonic = math.sqrt(np.prod(self.reduced_mass * self.relative_omegas / np.pi))
            omegas = omegas * (density / harmonic) ** (2 / 3)
        x, y, z = omegas[0].tolist()
        return ground_shift(interaction, self.reduced_mass, (x, y, z), odd)

    def fit(
        self, fixed: PairOperator, varied: PairOperator, target: float, limit: float
    ) -> tuple[float, float] | None:
        """Return x, and dE/dx, such that `fixed + x · varied` gives the lowest level `target`.

        The level is concave in x, so Newton's method approaches the root from below and runs past
        `limit` if there is none.
        """
        (left, right), sign = self.states, fixed.sign
        diagonal = np.add.outer(*self.levels)
        spacing = level_spacing(self.levels[0])
        criteria = Criteria(1e-7 * spacing, spacing, 500)
        # The search runs over the independent amplitudes only.
        p, r = np.nonzero(np.tri(len(diagonal), k=min(sign, 0)) if sign else np.ones_like(diagonal))
        norms = np.where((p != r) & (sign != 0), math.sqrt(2), 1.0)

        def interact(vector: np.ndarray, terms: list[tuple[float, PairOperator]]) -> np.ndarray:
            amplitude = np.zeros_like(diagonal)
            if sign:
                amplitude[r, p] = sign * vector / norms
            amplitude[p, r] = vector / norms
            amplitude = left @ amplitude @ right.T
            result = sum(factor * operator(amplitude) for factor, operator in terms)
            return (left.T @ result @ right)[p, r] * norms

        def apply(rows: np.ndarray) -> np.ndarray:
            terms = [(1.0, fixed), (x, varied)]
            return np.array([diagonal[p, r] * row + interact(row, terms) for row in rows])

        x, vectors = 0.0, np.eye(1, len(p), int(diagonal[p, r].argmin()))
        for _ in range(_MOST_STEPS):
            roots = davidson(apply, Preconditioner(diagonal[p, r]), vectors, 1, criteria)
            vectors = roots.vectors
            slope = float(vectors[0] @ interact(vectors[0], [(1.0, varied)]))
            miss = target - roots.energies[0]
            if not (roots.converged and slope > 0 and math.isfinite(target)):
                return None
            x += miss / slope
            if x > limit:
                return None
            if abs(miss) < EQUAL * (spacing + abs(target)):
                return x, slope
        return None


def _relative_omegas(masses: np.ndarray, omegas: np.ndarray) -> np.ndarray:
    """Return the frequencies that give the relative motion the width that it has."""
    return np.sum(1 / masses) / np.sum(1 / (masses[:, None] * omegas), axis=0)


def _eigenstates(matrix: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Diagonalise within the mirrors that the matrix keeps, so that exact zeros stay so."""
    coupled = np.abs(matrix) > 1e-9 * np.abs(matrix).max()
    kept = labels & ~np.bitwise_or.reduce((labels[:, None] ^ labels)[coupled])
    return blockwise_eigh(matrix, kept)[:2]


def _in_medium(system: System, pair: Pair, omegas: np.ndarray) -> np.ndarray:
    """Return the frequencies at which two atoms are as confined as a pair within the whole cloud.

    A basis that suits a compact cloud is too tight for two atoms alone, and fitting there would
    mistake the missing tail for missing correlation. So each further atom is replaced by the
    spring that explains the size of the exact pair, self-consistently.
    """
    interaction, reduced_mass = system.interactions[pair], system.reduced_mass(pair)
    first, second = (system.species[species] for species in pair)
    # Identical fermions keep apart, and do not count.
    partners = (first.total + second.total) / 2
    if pair[0] == pair[1]:
        partners -= 1 if first.exchange_sign > 0 else max(first.counts)
    if partners <= 1 or interaction.contact_length:
        return omegas
    bare, added = np.prod(omegas[0]) ** (1 / 3), 0.0
    for _ in range(_ROUNDS):
        omega = math.sqrt(bare**2 + added)
        state = radial_states(interaction, reduced_mass, omega, 0, 1)
        mean_square = state.elements.weights @ (state.elements.r * state.on_nodes()[:, 0]) ** 2
        added = max(
            0.0, (partners - 1) * ((1.5 / (reduced_mass * mean_square)) ** 2 - omega**2) / 2
        )
    return np.sqrt(omegas**2 + added)


def calibrations(one_body: OneBody, orbitals: Sequence[Orbitals], pair: Pair) -> list[Calibration]:
    """Return a harmonic well for each distinct well of the trap; none if the species are apart."""
    system = one_body.system
    masses = np.array([system.species[species].mass for species in pair])
    traps = [system.traps[species] for species in pair]

    def solve(omegas: np.ndarray, centers: np.ndarray, harmonic: bool) -> Calibration:
        omegas, solutions = _in_medium(system, pair, omegas), []
        for species, omega, center, mass in zip(pair, omegas, centers, masses, strict=True):
            well = TrapSum.of(Harmonic(tuple(omega), tuple(center)))
            matrix = one_body.kinetic[species] + one_body.potential(well, mass)
            coefficients = orbitals[species].coefficients
            solutions.append(
                _eigenstates(coefficients.T @ matrix @ coefficients, orbitals[species].labels)
            )
        levels, states = zip(*solutions, strict=True)
        return Calibration(masses, omegas, levels, states, harmonic)

    first, second = (trap.as_harmonic(mass) for trap, mass in zip(traps, masses, strict=True))
    if first and second and np.allclose(first[:2], second[:2], rtol=1e-12, atol=0):
        return [solve(np.array([first[0], second[0]]), np.array([first[1]] * 2), harmonic=True)]

    own, others = (find_wells(trap, mass) for trap, mass in zip(traps, masses, strict=True))
    found, separate = [], False
    for well in _distinct(own) if others else []:
        partner = min(others, key=lambda other: well.separation(other.center))
        exponents = np.array([well.exponents, partner.exponents])
        centers, omegas = np.array([well.center, partner.center]), 2 * exponents / masses[:, None]
        variances = np.sum(0.25 / exponents, axis=0)
        if math.exp(-np.sum((centers[0] - centers[1]) ** 2 / variances) / 2) < NOTICEABLE:
            separate = True
            continue
        # Only with one well for both atoms can the exact level be found.
        omegas = np.tile(_relative_omegas(masses, omegas), (2, 1))
        centers[:] = np.sum(exponents * centers, axis=0) / exponents.sum(axis=0)
        calibration = solve(omegas, centers, harmonic=False)
        # A well that the orbitals do not reach holds no atoms either.
        if calibration.free_energy(False) < (1 + _DESCRIBED) * calibration.exact_free_energy(False):
            found.append(calibration)
    if not (found or separate):
        raise RenormalizationError(
            "The interaction cannot be renormalised: the trap has no well whose harmonic "
            "approximation these orbitals describe. Use more orbitals, or renormalize=False."
        )
    return found


def _distinct(wells: tuple[Well, ...]) -> list[Well]:
    """Leave out the wells that are images of earlier ones."""
    kept: list[Well] = []
    for well in wells:
        if not any(
            np.allclose(well.exponents, other.exponents, rtol=1e-5, atol=0)
            and math.isclose(well.energy, other.energy, rel_tol=1e-8)
            for other in kept
        ):
            kept.append(well)
    return kept
