"""Choose shells and exponents by the variational principle."""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from pyscf.lib import logger
from scipy.optimize import minimize

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.basis.layout import numbered
from pyscf_trap.basis.shell_lists import MAX_DEGREE
from pyscf_trap.basis.wells import Well, cloud_exponent, wells_or_error
from pyscf_trap.integrals.shells import count_of_degree, count_up_to
from pyscf_trap.model.messages import Doubt, muted, report
from pyscf_trap.model.validation import whole
from pyscf_trap.numerics.tolerances import (
    ROUNDING,
    TOLERATED,
)
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.studies.ladder import best_scaling, require_mole

# The smallest overlap eigenvalue that an optimised basis may have.
_CONDITIONED = 1e-5
# Extra shells are tried with these multiples of the main exponent.
_MULTIPLES = (0.35, 2.6)
# At most so many shells are added to the first design, and only the best few designs get them.
_MOST_ADDED, _FINALISTS = 6, 2
# A well counts as long if its exponents differ by this factor; it gets chains of so many centres.
_LONG, _CHAINS = 2.0, (1, 3, 5, 7, 9)
# The first steps in the logarithms of the main exponent, to which the energy is most sensitive,
# and of the others; and the full CIs that are spent on each.
_MAIN_STEP, _OTHER_STEP, _TRIALS_EACH = 0.06, 0.25, 7


@dataclass(frozen=True)
class _Design:
    """On each site, the shells `degrees[k]` with `exponents[k]`, repeated along a chain.

    The chain has `links` centres, `spacing`/√exponents[0] apart, along the softest axis.
    """

    degrees: tuple[tuple[int, ...], ...]
    exponents: tuple[float, ...]
    links: int = 1
    spacing: float = 1.4

    @property
    def size(self) -> int:
        return self.links * sum(count_of_degree(d) for each in self.degrees for d in each)

    def with_shell(self, group: int, degree: int, exponent: float) -> "_Design":
        """Add a shell to a group of one exponent, or as a new group after the last."""
        if group == len(self.degrees):
            return replace(
                self, degrees=(*self.degrees, (degree,)), exponents=(*self.exponents, exponent)
            )
        degrees = [(*each, degree) if k == group else each for k, each in enumerate(self.degrees)]
        return replace(self, degrees=tuple(degrees))


class _BasisOptimizer:
    def __init__(self, mol: TrapMole, max_functions: int, nroots: int) -> None:
        self.mol, self.nroots = mol, nroots
        self.wells: list[Well] = list(wells_or_error(mol.system, 0))
        self.sites = [well.center for well in self.wells]
        if not is_automatic(mol.basis) or (mol.atom is not None and len(mol.atom)):
            self.sites = list(mol.atom_coords())
        self.room = max_functions // len(self.sites)
        self.energies: dict[_Design, float] = {}
        self.parity: tuple[int, ...] | None = None

    def build(self, design: _Design) -> TrapMole:
        step = (
            np.eye(3)[self.wells[0].exponents.argmin()]
            * design.spacing
            / math.sqrt(design.exponents[0])
        )
        offsets = np.arange(design.links) - (design.links - 1) / 2
        centers = numbered(site + offset * step for site in self.sites for offset in offsets)
        shells = [
            [degree, [exponent, 1.0]]
            for degrees, exponent in zip(design.degrees, design.exponents, strict=True)
            for degree in degrees
        ]
        return self.mol.copy().build(False, atom=centers, basis=shells, cart=True)

    def energy_of(self, mol: TrapMole) -> float:
        """Return the mean of the lowest levels, or infinity for a basis that will not do."""
        if OneBody(mol).overlap_eigenvalues[0] < _CONDITIONED:
            return math.inf
        # The energy of a bare Contact has no minimum to look for, so the basis ignores it.
        system = mol.system
        ranged = {
            (system.names[a], system.names[b]): each.without_contact()
            for (a, b), each in system.interactions.items()
        }
        trial = mol.copy()
        trial.interaction = ranged
        with muted():
            solver = FCI(trial, mol.nao).set(verbose=0, conv_tol=1e-8, nroots=self.nroots)
            solver.run(parity=self.parity)
        if self.nroots == 1 and self.parity is None and mol.natm == len(self.sites):
            self.parity = tuple(solver.parities[0].tolist())  # Searching one sector is quicker.
        return float(np.mean(solver.e_tot))

    def energy(self, design: _Design) -> float:
        if design not in self.energies:
            self.energies[design] = self.energy_of(self.build(design))
            logger.info(self.mol, "%s: %.10f", design, self.energies[design])
        return self.energies[design]

    def finite_energy(self, design: _Design) -> float:
        """Return the energy, with a huge value for infinity, which the minimisers cannot take."""
        return min(self.energy(design), math.sqrt(sys.float_info.max) * ROUNDING)

    def starts(self) -> Iterator[_Design]:
        """Yield the largest oscillator bases that fit, as chains too if the wells are long."""
        well, system = self.wells[0], self.mol.system
        long = well.exponents.max() > _LONG * well.exponents.min() and self.mol.natm >= len(
            self.sites
        )
        for links in _CHAINS if long else (1,):
            top = max(
                (n for n in range(MAX_DEGREE + 1) if links * count_up_to(n) <= self.room),
                default=-1,
            )
            exponent = well.exponents.max() if links > 1 else cloud_exponent(system, 0, well)
            for degree in range(top, max(top - (1 if long else 2), -1), -1):
                design = _Design((tuple(range(degree + 1)),), (float(exponent),), links)
                if design.size * len(self.sites) >= max(
                    self.nroots, *(k.min_orbitals for k in system.species)
                ):
                    yield design

    def scaled(self, design: _Design) -> _Design:
        """Optimise the main exponent."""

        def at(factor: float) -> _Design:
            return replace(design, exponents=(design.exponents[0] * factor,))

        return at(best_scaling(lambda factor: self.finite_energy(at(factor))))

    def filled(self, design: _Design) -> _Design:
        """Add the shell that gains most for its size, for as long as one fits."""
        for _ in range(_MOST_ADDED):
            options = [
                design.with_shell(k, max(each) + 1, 0) for k, each in enumerate(design.degrees)
            ]
            lower, upper = (
                min(design.exponents) * _MULTIPLES[0],
                max(design.exponents) * _MULTIPLES[1],
            )
            options += [design.with_shell(len(design.degrees), 0, each) for each in (lower, upper)]
            options = [
                each
                for each in options
                if each.size <= self.room and max(map(max, each.degrees)) <= MAX_DEGREE
            ]
            gains = [
                (self.energy(design) - self.energy(each)) / (each.size - design.size)
                for each in options
            ]
            if not max(gains, default=0) > 0:
                break
            design = options[int(np.argmax(gains))]
        return design

    def polished(self, design: _Design) -> tuple[_Design, float]:
        """Optimise all exponents, and a chain's spacing. Return the last trials' spread too."""
        count = len(design.exponents)

        def at(x: np.ndarray) -> _Design:
            exponents = tuple((design.exponents * np.exp(x[:count])).tolist())
            return replace(
                design, exponents=exponents, spacing=design.spacing * math.exp(x[count:].sum())
            )

        size = count + (design.links > 1)
        steps = np.diag([_MAIN_STEP] + [_OTHER_STEP] * (size - 1))
        options = {
            "initial_simplex": np.vstack([np.zeros(size), steps]),
            "maxfev": _TRIALS_EACH * size,
        }
        found = minimize(
            lambda x: self.finite_energy(at(x)),
            np.zeros(size),
            method="Nelder-Mead",
            options=options,
        )
        trials = found.final_simplex[1]
        return at(found.x), float(np.median(trials) - trials.min())


class OptimizedMole(TrapMole):
    """A `TrapMole` that also says how the search for its basis ended."""

    error = None
    _doubts: tuple[Doubt, ...] = ()

    @property
    def warnings(self) -> list[Doubt]:
        """The doubts about the search."""
        return list(self._doubts)

    @property
    def converged(self) -> bool:
        """Whether the last trials of the exponents no longer changed the energy noticeably."""
        return not self._doubts


def optimize_basis(mol: TrapMole, max_functions: int, nroots: int = 1) -> TrapMole:
    """Return a copy of `mol` in the best Cartesian basis of at most `max_functions`.

    The overlap stays well conditioned, and a `Contact` is ignored. The search takes some 60 full
    CIs; it is local, and so may miss the very best basis.

    Args:
        mol: The system, from `M`. Its own basis is kept if no better one is found.
        max_functions: The most basis functions on all centres together.
        nroots: The mean of so many of the lowest levels is minimised; default 1.

    Returns:
        A new `TrapMole`, for any solver. It has ``converged`` and ``warnings``, and an
        ``error`` of None.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), pt.Morse(3, 0.3, 10**0.5), pt.Bosons(2), verbose=0)
        >>> small = pt.optimize_basis(mol, max_functions=10)
        >>> print(small.nao, f"{pt.FCI(small).run().e_tot:.2f}")
        10 2.50
    """
    require_mole(mol, "optimize_basis")
    optimizer = _BasisOptimizer(
        mol, whole("max_functions", max_functions, 1), whole("nroots", nroots, 1)
    )
    designs = sorted(map(optimizer.scaled, optimizer.starts()), key=optimizer.energy)
    designs = [
        optimizer.filled(design)
        for design in designs[:_FINALISTS]
        if optimizer.energy(design) < math.inf
    ]
    if not designs:
        raise ValueError(
            f"{max_functions} functions on {len(optimizer.sites)} centres make no usable basis for "
            "these atoms and roots. Raise max_functions, or give fewer centres in `atom`."
        )
    best, spread = optimizer.polished(min(designs, key=optimizer.energy))
    result, energy = optimizer.build(best), optimizer.energy(best)
    optimizer.parity = None
    if mol.nao <= max_functions and mol.nao >= nroots and optimizer.energy_of(mol) < energy:
        logger.note(mol, "No better basis was found than the one given")
        return mol.copy().view(OptimizedMole)
    logger.note(mol, "Optimised basis: %d functions, energy %.10g", result.nao, energy)
    result, quantum = (
        result.view(OptimizedMole),
        optimizer.wells[0].frequencies(mol.system.species[0].mass).max(),
    )
    if spread > TOLERATED * quantum:
        cause = (
            "The exponents have not settled: their last trials changed the energy by "
            f"{mol.system.show.energy(spread, '.2g')}. The basis is valid, but not the best."
        )
        result._doubts = (Doubt("not-converged", cause, size=spread),)
    report(mol, result.warnings)
    return result
