"""A sequence of ever larger orbital spaces for any trap."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from pyscf_trap.basis.automatic import QUALITIES, automatic_basis
from pyscf_trap.basis.layout import numbered
from pyscf_trap.basis.quality import Quality
from pyscf_trap.basis.shell_lists import MAX_DEGREE, oscillator_basis
from pyscf_trap.basis.wells import Well, cloud_exponent, wells_or_error
from pyscf_trap.exact.zero_range.oscillator import excitation_of, oscillator_states
from pyscf_trap.grids.levels import grid_levels
from pyscf_trap.integrals.one_body import trap_matrix
from pyscf_trap.integrals.orbital_integrals import R_COST
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.shells import count_up_to, hermite_count
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.model.system import System
from pyscf_trap.model.traps import GaussianWell, TrapSum
from pyscf_trap.numerics.budget import SECOND
from pyscf_trap.numerics.spectra import blockwise_eigh, closed_shells
from pyscf_trap.orbitals.choice import (
    bound_count,
    integral_threshold,
    natural_orbitals,
    needed_count,
)
from pyscf_trap.orbitals.grid_check import level_errors
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.orbitals.verification import compare_levels
from pyscf_trap.plugin.arrays import shells_of
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.fci import FCI

# The exponent is optimised in the largest oscillator basis with up to this many configurations.
_CHEAP = 150_000
# The quanta of that basis.
_TRIAL_QUANTA = 4
# The range and the accuracy of the logarithm of an optimised exponent, relative to the well's own.
_SCALING, _SCALING_TOLERANCE = (-1.2, 1.6), 0.03
# One round oscillator basis serves harmonic traps whose exponents differ by up to this factor.
_NEARLY_ROUND = 3.1
# An orbital is inside a well as far as this many times the waist of the well's own Gaussian.
_INSIDE = 1.4
# The pool's quality for each number of quanta, from none to the most.
_POOLS = 3 * ["auto-coarse"] + 2 * ["auto"] + 5 * ["auto-fine"]
# The grid finds most of an error, and atoms that interact reach beyond their orbitals.
_POOL_MARGIN = 2.0
# The grid of the whole trap is right to this share of a quantum.
_GRID_ACCURACY = 1e-4
# From so many atoms times wells on, the first space has one quantum, or three would cost too much.
_MANY = 5
# Pauli's principle aside, no more one-atom levels than this are checked on a grid.
_MOST_CHECKED = 4
# What any step costs in a harmonic well, and in any other: for its basis, its fit or its folding.
_SETUP = (0.15 * SECOND, 0.6 * SECOND)
# The operations of a whole search for one root, over those of one product with the Hamiltonian.
_PRODUCTS = 40


@dataclass(frozen=True)
class Rung:
    """Orbitals that resolve each well about as finely as the oscillator states up to `quanta`."""

    quanta: int
    mol: TrapMole
    orbitals: dict[str, Orbitals] | None = None
    #: The one-body error of the pool of functions, which the sequence may not show.
    pool_error: float = 0.0
    one_body: OneBody | None = None

    def solver(self) -> FCI:
        if self.orbitals is None or self.one_body is None:
            return FCI(self.mol)
        solver = FCI(self.mol, mo_coeff={k: each.coefficients for k, each in self.orbitals.items()})
        solver.given_threshold = self.one_body.threshold
        return solver

    @property
    def orbital_count(self) -> int:
        return int(self.mol.nao) if self.orbitals is None else max(map(len, self.orbitals.values()))

    def missing(self, excitations: np.ndarray) -> np.ndarray:
        """Return how much too high levels may be, for want of the orbitals that they would excite.

        A one-atom level that the orbitals put too high, or lack, gives a state that is as much too
        high, and which all levels above its true place then stand in for.
        """
        system, errors = self.mol.system, np.zeros(len(excitations))
        one_body = self.one_body or OneBody(self.mol)
        for species, (name, kind) in enumerate(zip(system.names, system.species, strict=True)):
            true = held = one_body.eigenstates(species)[0]
            if self.orbitals is not None:
                columns = self.orbitals[name].coefficients
                held = np.linalg.eigvalsh(one_body.hamiltonian(species, columns))
                # The pool may lack a level too.
                count = kind.min_orbitals + len(excitations) - 1
                if excitations.any() and (
                    grid := grid_levels(system.traps[species], kind.mass, count)
                ):
                    true = np.append(grid.energies, true[len(grid.energies) :])
            elif harmonic := system.traps[species].as_harmonic(kind.mass):
                reach = excitation_of(harmonic[0], len(held) + 1)
                true = held[0] + oscillator_states(harmonic[0], reach, 0)[1]
            too_high = np.append(held, np.full(len(true), np.inf))[: len(true)] - true
            steps = (true - true[kind.min_orbitals - 1])[kind.min_orbitals :]
            below = np.minimum(excitations[:, None] - steps, too_high[kind.min_orbitals :])
            errors = np.maximum(errors, below.max(axis=1, initial=0))
        return errors

    def work(self, nroots: int) -> float:
        """Return about the operations of this step."""
        count, system = self.orbital_count, self.mol.system
        product = count**2 * (_configurations(system, count) + 30 * count**2)
        return setup_work(system) + _PRODUCTS * product * nroots**0.5 + self.integral_work

    @property
    def pool_work(self) -> float:
        """About what the integrals would cost without a grid, which measures the pool."""
        if not any(each.has_range for each in self.mol.system.interactions.values()):
            return 0.0
        return float(hermite_count(shells_of(self.mol))) ** 2 * (R_COST + self.orbital_count**2)

    @cached_property
    def integral_work(self) -> float:
        """About what the integrals cost. In a pool with many centres that is most of a step."""
        if self.orbitals is None or self.one_body is None:
            return self.pool_work
        orbitals, room = list(self.orbitals.values()), self.mol.max_memory
        return sum(
            self.one_body.pair_integrals(orbitals, pair, room).operations(interaction)
            for pair, interaction in self.mol.system.interactions.items()
            if interaction.has_range
        )


def setup_work(system: System) -> float:
    """Return about the least operations of any step."""
    return _SETUP[system.shared_harmonic_trap is None] * len(system.centers) ** 2


def best_scaling(energy: Callable[[float], float]) -> float:
    """Return the factor on an exponent that gives the least energy. Any gives a valid basis."""
    options = {"xatol": _SCALING_TOLERANCE}
    found = minimize_scalar(lambda x: energy(math.exp(x)), bounds=_SCALING, options=options)
    return math.exp(found.x)


def require_mole(given: object, function: str) -> None:
    """Refuse anything but a TrapMole. A solver's options and orbitals would be lost silently."""
    if not isinstance(given, TrapMole):
        remedy = " Pass its .mol." if isinstance(getattr(given, "mol", None), TrapMole) else ""
        raise TypeError(
            f"pt.{function} chooses its own bases, so it takes a TrapMole, as pt.M returns it, "
            f"not {type(given).__name__}.{remedy}"
        )


def _configurations(system: System, orbitals: int) -> int:
    return ConfigurationSpace(system.species, [np.zeros(orbitals)] * len(system.species)).dimension


def _lowest_quanta(system: System, wells: int) -> int:
    """Return the fewest quanta that leave a shell of empty orbitals."""
    needed = max(kind.min_orbitals for kind in system.species)
    filled = next((n for n in range(MAX_DEGREE) if wells * count_up_to(n) >= needed), MAX_DEGREE)
    return max(filled + 1, 1 if system.atom_count * wells >= _MANY else 2)


def _oscillator_rungs(mol: TrapMole, wells: list[Well]) -> Iterator[Rung]:
    system = mol.system

    def rung(quanta: int, exponent: float) -> Rung:
        basis = oscillator_basis(quanta, exponent)
        return Rung(
            quanta,
            mol.copy().build(
                False, atom=numbered([wells[0].center.tolist()]), basis=basis, cart=True
            ),
        )

    first = _lowest_quanta(system, 1)
    exponent = math.prod(cloud_exponent(system, k, well) for k, well in enumerate(wells)) ** (
        1 / len(wells)
    )
    if any(each.has_range for each in system.interactions.values()) and not system.has_contact:
        is_cheap = _configurations(system, count_up_to(_TRIAL_QUANTA)) <= _CHEAP
        quanta = max(first, _TRIAL_QUANTA) if is_cheap else max(first, 2)
        parity = rung(quanta, exponent).solver().run().parities[0].tolist()

        def energy(factor: float) -> float:
            return rung(quanta, exponent * factor).solver().run(parity=parity, conv_tol=1e-8).e_tot

        exponent *= best_scaling(energy)
    for quanta in range(first, MAX_DEGREE + 1):
        yield rung(quanta, exponent)


def _compact_orbitals(
    one_body: OneBody, species: int, wells: tuple[Well, ...], count: int, nroots: int
) -> Orbitals:
    """Return the occupied states of the trap, and then virtual orbitals for a `Contact`.

    The trap's own high states spread far out. These are Sturmians instead: they have the most
    weight inside the wells for their energy.
    """
    energies, states = one_body.eigenstates(species)
    occupied = needed_count(one_body, species, nroots, (0, 0, 0), count)
    inside = TrapSum.of(
        [
            GaussianWell(-1, tuple(_INSIDE * well.exponents**-0.5), tuple(well.center))
            for well in wells
        ]
    )
    scales = (
        energies[occupied:]
        - energies[0]
        + np.mean(wells[0].exponents) / one_body.system.species[species].mass
    ) ** -0.5
    virtual = states.coefficients[:, occupied:]
    weight = (
        scales[:, None] * (virtual.T @ trap_matrix(one_body.shells, inside, 1.0) @ virtual) * scales
    )
    values, vectors, labels = blockwise_eigh(-weight, states.labels[occupied:])
    whole_levels = closed_shells(values)
    kept = whole_levels[np.abs(whole_levels - (count - occupied)).argmin()]
    columns = [states.coefficients[:, :occupied]]
    for label in np.unique(labels[:kept]):
        members = states.labels[occupied:] == label
        chosen = (scales[:, None] * vectors[:, :kept])[np.ix_(members, labels[:kept] == label)]
        span = virtual[:, members] @ np.linalg.qr(chosen)[0]
        columns.append(span @ np.linalg.eigh(one_body.hamiltonian(species, span))[1])
    return Orbitals(np.hstack(columns), np.append(states.labels[:occupied], np.sort(labels[:kept])))


def level_error(one_body: OneBody, species: int, nroots: int, max_memory: float) -> float:
    """Return the error of a species' energy that is due to its lowest orbitals."""
    kind, states = one_body.system.species[species], one_body.eigenstates(species)[1]
    bound = bound_count(one_body, species)
    count = max(kind.min_orbitals, min(kind.min_orbitals + nroots - 1, _MOST_CHECKED, bound))
    errors = level_errors(one_body, species, states.coefficients[:, :count], max_memory)
    # That refines the levels which the pool has. A grid of the whole trap shows those it lacks.
    if (whole := compare_levels(one_body, species, count)) is not None:
        doubt, known = whole.blur + _GRID_ACCURACY * whole.quantum, errors[: len(whole.errors)]
        at_least, at_most = np.maximum(known, whole.errors - doubt), np.abs(whole.errors) + doubt
        known[:] = np.where(np.isfinite(known), at_least, at_most)
    return _POOL_MARGIN * float(
        kind.total * errors[: kind.min_orbitals].max() + errors[kind.min_orbitals :].max(initial=0)
    )


def _general_rungs(
    mol: TrapMole, wells: list[tuple[Well, ...]], nroots: int, parity: Sequence[int]
) -> Iterator[Rung]:
    system, most = mol.system, max(map(len, wells))
    first = _lowest_quanta(system, most)
    for quanta in range(first, len(_POOLS)):
        base = QUALITIES[_POOLS[quanta]]
        degree = max(quanta, 2) + 1
        quality = Quality(degree, degree, base.chain_degree, base.extent, 0, tighten=True)
        layout = automatic_basis(system, quality)
        pool = mol.copy().build(False, atom=layout.centers, basis=layout.shells, cart=True)
        one_body = OneBody(pool)
        counts = [len(own) * count_up_to(quanta) for own in wells]
        if system.has_contact or not any(each.has_range for each in system.interactions.values()):
            chosen = [
                _compact_orbitals(one_body, k, own, counts[k], nroots)
                for k, own in enumerate(wells)
            ]
        else:
            chosen = natural_orbitals(one_body, counts, nroots, parity, mol.max_memory)[0]
            one_body.threshold = integral_threshold(one_body) / quanta
        orbitals = dict(zip(system.names, chosen, strict=True))
        # The first space gives no error bar anyway, and its coarse pool needs the largest grid.
        errors = (level_error(one_body, k, nroots, mol.max_memory) for k in range(len(wells)))
        pool_error = math.inf if quanta == first else sum(errors)
        yield Rung(quanta, pool, orbitals, pool_error, one_body)


def rungs(mol: TrapMole, nroots: int = 1, parity: Sequence[int] = (0, 0, 0)) -> Iterator[Rung]:
    """Yield the spaces in order. The basis of `mol` is not used."""
    system = mol.system
    wells = [wells_or_error(system, species) for species in range(len(system.species))]
    exponents = np.array([own[0].exponents for own in wells])
    if (
        all(
            trap.as_harmonic(kind.mass)
            for trap, kind in zip(system.traps, system.species, strict=True)
        )
        and all(np.array_equal(own[0].center, wells[0][0].center) for own in wells)
        and exponents.max() <= _NEARLY_ROUND * exponents.min()
    ):
        yield from _oscillator_rungs(mol, [own[0] for own in wells])
    else:
        yield from _general_rungs(mol, wells, nroots, parity)
