"""The quasi-exact states of two atoms in an isotropic harmonic trap."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import eval_genlaguerre, factorial, gammaln, sph_harm_y

from pyscf_trap.exact.radial_elements import RadialStates
from pyscf_trap.exact.relative_motion import molecular_levels, radial_states
from pyscf_trap.model.system import System
from pyscf_trap.model.validation import points_in_space


@dataclass(frozen=True)
class _Atoms:
    """Two atoms that share an isotropic harmonic trap; `floor` is their energy at its centre."""

    masses: tuple[float, float]
    omega: float
    center: np.ndarray
    floor: float

    @classmethod
    def of(cls, system: System) -> "_Atoms":
        if system.atom_count != 2:
            raise ValueError(f"exact_levels is for two atoms, not {system.atom_count}. Use pt.FCI.")
        masses = system.species[0].mass, system.species[-1].mass
        first, second = (
            system.traps[0].as_harmonic(masses[0]),
            system.traps[-1].as_harmonic(masses[1]),
        )
        if first is not None and second is not None:
            omegas = np.concatenate([first[0], second[0]])
            apart = np.abs(first[1] - second[1]).max() * math.sqrt(min(masses) * omegas.max())
            if np.ptp(omegas) <= 1e-12 * omegas.max() and apart < 1e-12:
                return cls(masses, float(omegas[0]), first[1], first[2] + second[2])
        raise ValueError(
            "exact_levels needs an isotropic harmonic trap with one frequency and one centre for "
            "both atoms: only then does their centre of mass separate. Use pt.converge."
        )

    @property
    def reduced_mass(self) -> float:
        return math.prod(self.masses) / sum(self.masses)


def _clebsch_gordan(j1: int, m1: int, j2: int, m2: int, j: int) -> float:
    """⟨j1 m1, j2 m2 | j, m1 + m2⟩, by Racah's formula."""
    lower, upper = (
        np.array([j1 + j2 - j, j1 - m1, j2 + m2]),
        np.array([0, j - j2 + m1, j - j1 - m2]),
    )
    k = np.arange(-upper.min(), lower.min() + 1)[:, None]
    series = np.sum((-1.0) ** k[:, 0] / (factorial(lower - k) * factorial(upper + k)).prod(axis=1))
    triangle = factorial([j + j1 - j2, j - j1 + j2, j1 + j2 - j]).prod() / factorial(
        j1 + j2 + j + 1
    )
    projections = factorial([j + m1 + m2, j - m1 - m2, j1 + m1, j1 - m1, j2 + m2, j2 - m2]).prod()
    return float(math.sqrt((2 * j + 1) * triangle * projections) * series)


def _harmonic(degree: int, order: int, vectors: np.ndarray) -> np.ndarray:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return sph_harm_y(degree, order, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))


@dataclass(frozen=True)
class ExactLevels:
    """The states in ascending order, each once.

    Attributes:
        e_tot: The energy; an array for several roots. The rest are arrays over the roots.
        n, l: The nodes and the angular momentum of the relative motion.
        n_cm, l_cm: The same for the centre of mass.
        L, M: The total angular momentum, and the real combination: cos Mφ, or sin |M|φ if M < 0.
    """

    e_tot: float | np.ndarray
    n: np.ndarray
    l: np.ndarray  # noqa: E741
    n_cm: np.ndarray
    l_cm: np.ndarray
    L: np.ndarray
    M: np.ndarray
    system: System = field(repr=False)
    _atoms: _Atoms = field(repr=False)
    _radial: dict[int, RadialStates] = field(repr=False)

    def radial_function(self, r: ArrayLike, root: int = 0) -> np.ndarray:
        """Return u(r) = r ψ(r) of the relative motion; u² is the distribution of distances."""
        states = self._radial[self.l[root]]
        return np.nan_to_num(states.elements.function(states.coefficients[:, self.n[root]])(r))

    def wave_function(self, r1: ArrayLike, r2: ArrayLike, root: int = 0) -> np.ndarray:
        """Return the real, normalised Ψ(r1, r2) at points of shape (..., 3)."""
        atoms, first, second = self._atoms, points_in_space(r1), points_in_space(r2)
        relative = first - second
        middle = (atoms.masses[0] * first + atoms.masses[1] * second) / sum(
            atoms.masses
        ) - atoms.center
        angular, n_cm, l_cm, total, order = (
            int(numbers[root]) for numbers in (self.l, self.n_cm, self.l_cm, self.L, self.M)
        )
        stiffness = sum(atoms.masses) * atoms.omega
        distance = np.maximum(np.linalg.norm(relative, axis=-1), 1e-12 / math.sqrt(stiffness))
        square = stiffness * np.sum(middle**2, axis=-1)
        norm = math.sqrt(
            2 * stiffness**1.5 * math.exp(gammaln(n_cm + 1) - gammaln(n_cm + l_cm + 1.5))
        )
        radial = norm * square ** (l_cm / 2) * eval_genlaguerre(n_cm, l_cm + 0.5, square)
        radial *= np.exp(-square / 2) * self.radial_function(distance, root) / distance

        coupled = 1j ** (angular + l_cm - total) * sum(
            _clebsch_gordan(angular, m, l_cm, abs(order) - m, total)
            * _harmonic(angular, m, relative)
            * _harmonic(l_cm, abs(order) - m, middle)
            for m in range(max(-angular, abs(order) - l_cm), angular + 1)
            if abs(abs(order) - m) <= l_cm
        )
        return (
            radial * (math.sqrt(2) if order else 1) * (np.imag if order < 0 else np.real)(coupled)
        )

    def energy_parts(self, root: int = 0) -> dict[str, float]:
        """Return the kinetic, trap and interaction energies."""
        atoms, elements = self._atoms, self._radial[self.l[root]].elements
        if elements.contact_length:
            raise ValueError(
                "With a Contact, an s wave's kinetic and interaction energies diverge."
            )
        probability = elements.weights * self.radial_function(elements.r, root) ** 2
        of_center = atoms.omega * (2 * self.n_cm[root] + self.l_cm[root] + 1.5) / 2
        trap = 0.5 * atoms.reduced_mass * atoms.omega**2 * (probability @ elements.r**2)
        trap, interaction = (
            trap + of_center + atoms.floor,
            probability @ elements.ranged(elements.r),
        )
        kinetic = np.atleast_1d(self.e_tot)[root] - trap - interaction
        return {"kinetic": float(kinetic), "trap": float(trap), "interaction": float(interaction)}


def round_trap_levels(system: System, nroots: int, molecular: bool) -> ExactLevels:
    """Return the lowest states; without `molecular`, all but a Contact's dimer."""
    atoms = _Atoms.of(system)
    (interaction,) = system.interactions.values()
    identical = 2 in system.species[0].counts
    degrees = itertools.count(identical and system.species[0].exchange_sign < 0, 1 + identical)
    skipped = 0 if molecular else molecular_levels(interaction)
    # The centre of mass alone has enough states within this many quanta.
    quanta = next(k for k in itertools.count() if math.comb(k + 3, 3) >= nroots)

    radial: dict[int, RadialStates] = {}
    states: list[tuple[float, int, int, int, int, int, int]] = []
    for angular in map(int, degrees):
        first = skipped if angular == 0 else 0
        count = first + quanta // 2 + 2
        while True:
            found = radial_states(
                interaction, atoms.reduced_mass, atoms.omega, angular, count, first
            )
            if found.energies[-1] > found.energies[first] + quanta * atoms.omega:
                break
            count *= 2
        radial[angular] = found
        energies = found.energies + 1.5 * atoms.omega + atoms.floor
        if states and energies[first] > states[-1][0]:
            break
        states += [
            (energies[n] + (2 * n_cm + l_cm) * atoms.omega, total, angular, n, n_cm, l_cm, order)
            for n in range(first, count)
            for n_cm in range(quanta // 2 + 1)
            for l_cm in range(quanta - 2 * n_cm + 1)
            for total in range(abs(angular - l_cm), angular + l_cm + 1)
            for order in sorted(range(-total, total + 1), key=abs)
        ]
        states = sorted(states, key=lambda state: state[:2])[:nroots]

    e_tot, total, relative, n, n_cm, l_cm, order = map(np.array, zip(*states, strict=True))
    numbers = n, relative, n_cm, l_cm, total, order
    return ExactLevels(e_tot if nroots > 1 else float(e_tot[0]), *numbers, system, atoms, radial)
