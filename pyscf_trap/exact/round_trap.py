"""The quasi-exact states of two atoms in an isotropic harmonic trap."""

import itertools
import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import eval_genlaguerre, factorial, gammaln, sph_harm_y

from pyscf_trap.exact.levels import ExactLevels, one_or_all
from pyscf_trap.exact.radial_elements import RadialStates, radial_doubts
from pyscf_trap.exact.relative_motion import molecular_levels, radial_states
from pyscf_trap.exact.zero_range.busch import inverse_length, s_level
from pyscf_trap.exact.zero_range.oscillator import windows
from pyscf_trap.exact.zero_range.spectrum import Wanted
from pyscf_trap.model.interactions import Contact, InteractionSum
from pyscf_trap.model.interactions.tabulated import table_doubts
from pyscf_trap.model.system import System
from pyscf_trap.model.validation import points_in_space
from pyscf_trap.numerics.tolerances import EQUAL

# `near` may lie so many quanta above the bottom of the trap. Each needs one more partial wave.
_MOST_QUANTA = 100


class _Atoms:
    """Two atoms that share a round harmonic trap; `floor` is their energy at its centre."""

    def __init__(self, system: System) -> None:
        assert system.shared_harmonic_trap is not None
        omegas, self.center, self.floor = system.shared_harmonic_trap
        self.omega, self.masses = (
            float(omegas[0]),
            (system.species[0].mass, system.species[-1].mass),
        )
        ((pair, self.interaction),) = system.interactions.items()
        self.reduced_mass = system.reduced_mass(pair)
        self.solved: dict[tuple[InteractionSum, int, int], RadialStates] = {}

    def _states(
        self, interaction: InteractionSum, angular: int, count: int, first: int
    ) -> RadialStates:
        key = interaction, angular, first
        if key not in self.solved or len(self.solved[key].energies) < count:
            arguments = self.reduced_mass, self.omega, angular, count, first
            self.solved[key] = radial_states(interaction, *arguments)
        return self.solved[key]

    def _is_faint(self, length: float) -> bool:
        """Tell whether a scattering length acts to first order, as far as the levels can show."""
        return length**2 * self.reduced_mass * self.omega < EQUAL

    def energies(self, angular: int, count: int, first: int) -> np.ndarray:
        """Return the relative motion's lowest levels; the `first` ones need not be accurate."""
        contact = None if angular else self.interaction.contact
        ranged = self.interaction.without_contact()
        if not self.interaction.has_range:
            if contact is None:
                return self.omega * (2 * np.arange(count) + angular + 1.5)
            return np.array(
                [s_level(contact, self.reduced_mass, self.omega, n) for n in range(count)]
            )
        if contact is None or not (contact.binds and self._is_faint(contact.scattering_length)):
            return self._states(
                ranged if angular else self.interaction, angular, count, first
            ).energies[:count]
        # So small a dimer would swamp the levels with rounding. The opposite sign binds none.
        opposite = InteractionSum.of([ranged, Contact(-contact.scattering_length)])
        without, below = (
            self._states(each, 0, count, 0).energies[: count - 1] for each in (ranged, opposite)
        )
        return np.append(
            -(contact.dimer_momentum**2) / (2 * self.reduced_mass), 2 * without - below
        )

    def radial(self, angular: int, nodes: int) -> tuple[RadialStates, int]:
        """Return solutions of the radial equation, and the place of this one among them."""
        contact, ranged = self.interaction.contact, self.interaction.without_contact()
        if angular or contact is None:
            return self._states(ranged, angular, nodes + 1, 0), nodes
        if contact.effective_range:
            energy = s_level(contact, self.reduced_mass, self.omega, nodes)
            inverse = inverse_length(contact, self.reduced_mass, energy)
            contact = Contact(1 / inverse if inverse else math.inf)
        if self._is_faint(contact.scattering_length) and nodes >= contact.binds:
            return self._states(ranged, 0, nodes + 1, 0), nodes - contact.binds
        first = min(nodes, int(contact.binds))
        return self._states(InteractionSum.of([ranged, contact]), 0, nodes + 1, first), nodes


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


@dataclass(frozen=True, repr=False)
class RoundTrapLevels(ExactLevels):
    """The states of two atoms in a round trap. The quantum numbers are arrays over the roots.

    Attributes:
        n, l: The nodes and the angular momentum of the relative motion.
        n_cm, l_cm: The same for the centre of mass.
        L, M: The total angular momentum, and the real combination: cos Mφ, or sin `|M|` φ if M < 0.
    """

    n: np.ndarray
    l: np.ndarray  # noqa: E741
    n_cm: np.ndarray
    l_cm: np.ndarray
    L: np.ndarray
    M: np.ndarray
    _atoms: _Atoms

    @property
    def largest_distance(self) -> float:
        """How far apart the atoms get, in the states that had to be solved numerically."""
        reaches = [0.0]
        for key, states in self._atoms.solved.items():
            nodes = self.n[self.l == key[1]]
            if len(nodes):
                density = np.sum(states.on_nodes()[:, : nodes.max() + 1] ** 2, axis=1)
                reaches.append(states.elements.r[density > 10 * EQUAL * density.max()].max())
        return float(max(reaches))

    def radial_function(self, r: ArrayLike, root: int = 0) -> np.ndarray:
        """Return u(r) = r ψ(r) of the relative motion; u² is the distribution of distances.

        It is normalised, and positive where it first grows to a noticeable size, coming from r = 0.

        Args:
            r: The distances.
            root: Which state; default the lowest.
        """
        states, place = self._atoms.radial(int(self.l[root]), int(self.n[root]))
        return np.nan_to_num(states.elements.function(states.coefficients[:, place])(r))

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
        atoms = self._atoms
        elements = atoms.radial(int(self.l[root]), int(self.n[root]))[0].elements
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


def _at_rest(atoms: _Atoms, degrees: range, skipped: int, top: float) -> Iterator[tuple]:
    """Yield (energy, l, n) with the centre of mass at rest: up to `top`, and the next of each l."""
    rest, size = 1.5 * atoms.omega + atoms.floor, 2
    for angular in degrees:
        first = skipped if angular == 0 else 0
        size = max(size, first + 2)
        while (energies := atoms.energies(angular, size, first) + rest)[-1] <= top:
            size *= 2
        size = max(int(np.sum(energies <= top)), first) + 1
        yield from ((energies[n], angular, n) for n in range(first, size))
        # The levels rise with l, except that the s wave alone feels a Contact.
        if angular and energies[0] > top:
            return


def _states(shells: Sequence[tuple], signs: Sequence[int]) -> Iterator[tuple]:
    """Yield (energy, n, l, n_cm, l_cm, L, M, parities) of some shells (energy, l, n, quanta).

    The states of a high shell are legion, so they are made one by one, in the order of L.
    """
    shells = [each for each in shells if math.prod(signs) != -((-1) ** (each[1] + each[3]))]
    for total in range(max((each[1] + each[3] + 1 for each in shells), default=0)):
        for energy, angular, n, quanta in shells:
            highest = min(quanta, total + angular - (total + angular + quanta) % 2)
            for l_cm, order in itertools.product(
                range(highest, abs(total - angular) - 1, -2),
                sorted(range(-total, total + 1), key=abs),
            ):
                sine, inverted = (order < 0) + total, angular + l_cm
                odd = sine + inverted + order, sine + inverted, inverted + order
                parities = [1 - 2 * (each % 2) for each in odd]
                if all(own * sign >= 0 for own, sign in zip(parities, signs, strict=True)):
                    yield energy, n, angular, (quanta - l_cm) // 2, l_cm, total, order, parities


def round_trap_levels(
    system: System, wanted: Wanted, signs: Sequence[int]
) -> tuple[RoundTrapLevels, float]:
    """Return the wanted states with the parities `signs`.

    The energy is that of the nearest level in the lowest partial wave, with the centre at rest.
    """
    atoms, kind = _Atoms(system), system.species[0]
    omega, identical = atoms.omega, 2 in kind.counts
    if wanted.near > atoms.floor + _MOST_QUANTA * omega:
        raise ValueError(
            f"near = {wanted.near:g} lies more than {_MOST_QUANTA} quanta above the bottom of the "
            "trap, which is the limit. Is it in the same units as the trap?"
        )
    skipped = 0 if wanted.molecular else molecular_levels(atoms.interaction)
    degrees = range(int(identical and kind.exchange_sign < 0), sys.maxsize, 1 + identical)
    center = max(wanted.near, min(_at_rest(atoms, degrees, skipped, -math.inf))[0])
    for width in windows(omega):
        at_rest = list(_at_rest(atoms, degrees, skipped, center + width))
        shells = [
            (energy + quanta * omega, angular, n, quanta)
            for energy, angular, n in at_rest
            for quanta in range(
                max(math.ceil((center - width - energy) / omega), 0),
                math.floor((center + width - energy) / omega) + 1,
            )
        ]
        shells.sort(key=lambda shell: (abs(shell[0] - center), shell))
        equal = (list(group) for _, group in itertools.groupby(shells, lambda shell: shell[0]))
        nearest = itertools.chain.from_iterable(_states(group, signs) for group in equal)
        if len(states := list(itertools.islice(nearest, wanted.count))) == wanted.count:
            break
    states.sort(key=lambda state: state[0])
    e_tot, n, relative, n_cm, l_cm, total, order, parities = map(
        np.array, zip(*states, strict=True)
    )
    change = max((each.error for each in atoms.solved.values()), default=0.0)
    internal = e_tot - atoms.floor - omega * (2 * n_cm + l_cm)
    errors = max(change, 10 * EQUAL) * (omega + np.maximum(abs(internal), abs(e_tot - atoms.floor)))
    energy, error = one_or_all(e_tot), one_or_all(errors)
    numbers = n, relative, n_cm, l_cm, total, order
    levels = RoundTrapLevels(energy, error, parities, math.inf, system, *numbers, atoms)
    tables = table_doubts(atoms.interaction, levels.largest_distance)
    levels.warnings.extend([*radial_doubts(change), *tables])
    lowest_wave = [energy for energy, angular, _ in at_rest if angular == degrees[0]]
    return levels, float(min(lowest_wave, key=lambda energy: abs(energy - center)))
