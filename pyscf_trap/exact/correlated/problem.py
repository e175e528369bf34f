"""A system as correlated Gaussians see it: coordinates, symmetries, and the Hamiltonian's terms."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import null_space
from scipy.spatial.transform import Rotation

from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.exact.correlated.functions import Sector
from pyscf_trap.exact.correlated.operators import Operator, Product, Term
from pyscf_trap.exact.correlated.pair_fit import PairFit, fit_pair
from pyscf_trap.exact.correlated.trap_products import NotServedError, trap_products
from pyscf_trap.exact.zero_range.efimov import Atom
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.system import Pair, System
from pyscf_trap.numerics.tolerances import EQUAL

#: The functions needed grow with the ways to place the atoms in the wells.
MOST_WELLS = 16
# In a trap that an atom can leave downhill, functions stay within so many of a well's widths.
_WIDTHS_IF_LEAKY = 3.0


class FewAtoms:
    """Some `atoms` of a system, in its traps or `free`.

    An atom's position along an axis is `positions[atom] @ q`, from `origin`. The coordinates q are
    weighted by mass, so that the kinetic energy is −½ ∇². If the centre of mass `separates`, they
    leave it out. `stand_ins` replace the interactions of atoms that can meet in an s wave.
    """

    def __init__(
        self,
        system: System,
        atoms: Sequence[Atom],
        free: bool,
        stand_ins: Mapping[Pair, InteractionSum] | None = None,
    ) -> None:
        self.system, self.atoms, self.free = system, tuple(atoms), free
        self.stand_ins = stand_ins or {}
        self.kinds = [species for species, _ in atoms]
        self.masses = np.array([system.species[kind].mass for kind in self.kinds])
        self._traps = [(system.traps[k], system.species[k].mass) for k in sorted(set(self.kinds))]

        #: The centre of mass's frequencies if it separates, and the energy at the trap's centre.
        self.omegas, self.origin, self.offset = np.zeros(3), np.zeros(3), 0.0
        self.separates = free or (len(atoms) > 1 and self._share_a_harmonic_trap())
        roots = np.sqrt(self.masses)
        self._frame = null_space(roots[None]) if self.separates else np.eye(len(atoms))
        self.positions = self._frame / roots[:, None]
        if not self.separates:
            self.origin = self._middle()
        self.trap_terms = self._trap_terms()

    def _share_a_harmonic_trap(self) -> bool:
        found = [self.system.traps[k].as_harmonic(self.system.species[k].mass) for k in self.kinds]
        harmonic = [each for each in found if each is not None]
        if len(harmonic) < len(found):
            return False
        omegas, centers, floors = map(np.array, zip(*harmonic, strict=True))
        apart = np.ptp(centers, axis=0) * np.sqrt(self.masses.max() * omegas[0])
        if max(*apart, *np.ptp(omegas, axis=0) / omegas[0]) > EQUAL:
            return False
        self.omegas, self.origin, self.offset = omegas[0], centers[0], floors.sum()
        return True

    def _middle(self) -> np.ndarray:
        centers: list[Sequence[float]] = []
        for trap, mass in self._traps:
            harmonic = trap.as_harmonic(mass)
            centers += trap.centers if harmonic is None else [harmonic[1].tolist()]
        if len(centers) > MOST_WELLS * len(self._traps):
            raise NotServedError(_too_many_wells(len(centers) // len(self._traps)))
        return (np.min(centers, axis=0) + np.max(centers, axis=0)) / 2

    def _trap_terms(self) -> list[Term]:
        if self.free:
            return []
        if self.separates:
            spring = Product.monomials(2 * np.eye(3, dtype=int), self.omegas**2 / 2, np.zeros(3))
            return [Term(np.eye(self.size), [spring])]
        return [
            Term(self.positions[np.equal(self.kinds, kind)], trap_products(*trap, self.origin))
            for kind, trap in zip(sorted(set(self.kinds)), self._traps, strict=True)
        ]

    @property
    def size(self) -> int:
        """The number of coordinates along each axis."""
        return self.positions.shape[1]

    # The trap

    @cached_property
    def wells(self) -> list[np.ndarray]:
        """For each atom, [well, centre or stiffness m ω, axis]."""
        found = []
        for kind in () if self.free else self.kinds:
            wells = wells_or_error(self.system, kind)
            if len(wells) > MOST_WELLS:
                raise NotServedError(_too_many_wells(len(wells)))
            found.append(np.array([[w.center - self.origin, 2 * w.exponents] for w in wells]))
        return found

    @cached_property
    def frequencies(self) -> np.ndarray:
        """[well of any atom, axis]."""
        return np.vstack([w[:, 1] / mass for w, mass in zip(self.wells, self.masses, strict=True)])

    @cached_property
    def at_rest(self) -> float:
        """About the energy of the atoms if they had neither interactions nor statistics."""
        return sum(min(w.energy for w in wells_or_error(self.system, kind)) for kind in self.kinds)

    @cached_property
    def escape(self) -> float:
        """The least energy that one atom needs to leave: infinite, zero, or less if tilted."""
        if self.separates:
            return 0.0 if self.free else math.inf
        return min(escape_energy(trap, mass) for trap, mass in self._traps)

    @cached_property
    def leaks(self) -> bool:
        """Whether the potential may fall below the levels outside the wells, as with a tilt."""
        return not self.free and any(
            not all(term.fades for term in trap.terms) and escape_energy(trap, mass) < math.inf
            for trap, mass in self._traps
        )

    @cached_property
    def cloud(self) -> float:
        """A distance that two atoms rarely exceed."""
        if self.free:
            return math.inf
        centers, stiffnesses = np.vstack(self.wells).swapaxes(0, 1)
        widths = 4.0 if self.escape == math.inf else 10.0
        return float(np.linalg.norm(np.ptp(centers, axis=0)) + widths / stiffnesses.min() ** 0.5)

    def _is_symmetric(self, matrix: np.ndarray) -> bool:
        if self.separates:
            squares = np.diag(self.omegas**2)
            return bool(
                np.abs(matrix @ squares @ matrix.T - squares).max() <= EQUAL * squares.max()
            )
        return all(trap.is_symmetric(matrix, self.origin, mass) for trap, mass in self._traps)

    @cached_property
    def mirrors(self) -> tuple[bool, ...]:
        return tuple(self._is_symmetric(np.diag(signs)) for signs in 1 - 2 * np.eye(3))

    @cached_property
    def shifted(self) -> tuple[bool, ...]:
        """Along which axes the functions have to move away from the origin."""
        if self.separates:
            return (False,) * 3
        centers, stiffnesses = np.vstack(self.wells).swapaxes(0, 1)
        away = (np.abs(centers) * np.sqrt(stiffnesses)).max(axis=0) > 0.1
        return tuple(bool(away[axis] or not self.mirrors[axis]) for axis in range(3))

    @cached_property
    def round_axes(self) -> tuple[int, ...]:
        """The axes among which any rotation is a symmetry: none, two or all."""
        found: set[int] = set()
        for normal, turn in enumerate(Rotation.from_rotvec(np.eye(3)).as_matrix()):
            plane = {0, 1, 2} - {normal}
            if not any(self.shifted[axis] for axis in plane) and self._is_symmetric(turn):
                found |= plane
        return tuple(sorted(found))

    # The atoms

    def distances(self, pair: Pair) -> np.ndarray:
        """Return the forms of the vectors between all atoms of two species."""
        return np.array(
            [
                self.positions[i] - self.positions[j]
                for i, j in itertools.combinations(range(len(self.atoms)), 2)
                if sorted((self.kinds[i], self.kinds[j])) == sorted(pair)
            ]
        )

    @cached_property
    def fits(self) -> list[tuple[PairFit, np.ndarray]]:
        """Each interaction, with the forms of the distances on which it acts."""
        forms = defaultdict(list)
        for i, j in itertools.combinations(range(len(self.atoms)), 2):
            pair = self.kinds[i], self.kinds[j]
            potential = self.system.interactions[pair].without_contact()
            if self.atoms[i] != self.atoms[j] or self.system.species[pair[0]].exchange_sign > 0:
                potential = self.stand_ins.get(pair, potential)
            if any(term.amplitude for term in potential.terms):
                key = potential, self.system.reduced_mass(pair)
                forms[key].append(self.positions[i] - self.positions[j])
        return [(fit_pair(*key, self.cloud), np.array(rows)) for key, rows in forms.items()]

    @property
    def may_bind(self) -> bool:
        """Whether any potential with a range is attractive somewhere."""
        return any(fit.attracts for fit, _ in self.fits)

    @property
    def has_hard_core(self) -> bool:
        return any(fit.has_hard_core for fit, _ in self.fits)

    @cached_property
    def pair_terms(self) -> list[Term]:
        return [Term(forms, [fit.product]) for fit, forms in self.fits]

    @cached_property
    def hamiltonian(self) -> Operator:
        """H, short of `offset` and of the centre of mass's energy if that separates."""
        return Operator([*self.trap_terms, *self.pair_terms], kinetic=True)

    @property
    def is_nodeless(self) -> bool:
        """Whether the ground state is positive, and so has every symmetry of the trap."""
        return all(
            self.system.species[atom[0]].exchange_sign > 0 or self.atoms.count(atom) == 1
            for atom in self.atoms
        )

    @cached_property
    def _permutations(self) -> tuple[np.ndarray, np.ndarray]:
        turns, signs = [], []
        for order in map(list, itertools.permutations(range(len(self.atoms)))):
            if tuple(self.atoms[k] for k in order) == self.atoms:
                turns.append(self._frame.T @ self._frame[order])
                swaps = (i for i, j in itertools.combinations(order, 2) if i > j)
                signs.append(
                    math.prod(self.system.species[self.kinds[i]].exchange_sign for i in swaps)
                )
        return np.array(turns), np.array(signs, dtype=float)

    def has_states(self, parities: Sequence[int]) -> bool:
        """Tell whether a sector holds any state. For a pair, exchange is the same as inversion."""
        signs = self._permutations[1]
        return not (self.size == 1 and len(signs) == 2 and math.prod(parities) != signs[1])

    def sector(self, parities: Sequence[int], tied: bool, widest: float) -> Sector:
        """Return a sector whose functions are up to `widest`, and if `tied` round like the trap."""
        together = self.round_axes if tied else ()
        groups = [(axis,) for axis in range(3) if axis not in together] + [together] * bool(
            together
        )
        floors = np.full((3, len(self.atoms)), widest**-2)
        limits = np.full((2, 3, self.size), np.inf) * [[[-1]], [[1]]]
        for atom, wells in enumerate(self.wells if self.leaks else ()):
            centers, reach = wells[:, 0], _WIDTHS_IF_LEAKY * wells[:, 1].min(axis=0) ** -0.5
            floors[:, atom] = reach**-2
            ends = centers.min(axis=0) - reach, centers.max(axis=0) + reach
            limits[:, :, atom] = np.sqrt(self.masses[atom]) * np.array(ends)
        matrices = [self.positions.T * floors[group[0]] @ self.positions for group in groups]
        return Sector(
            tuple(parities),
            self.shifted,
            tuple(groups),
            *self._permutations,
            np.array(matrices),
            limits,
        )


def _too_many_wells(count: int) -> str:
    return (
        f"Correlated Gaussians take up to {MOST_WELLS} wells, not {count}. "
        "Use pt.FCI or pt.converge."
    )
