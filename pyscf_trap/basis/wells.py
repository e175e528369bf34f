"""Where a trap holds an atom, and how tightly: the best Gaussian in each well."""

import math
from collections.abc import Sequence

import numpy as np

from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.landscape.relaxation import Well
from pyscf_trap.landscape.search import find_wells, held_wells
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.system import System
from pyscf_trap.model.units import UNITS_HINT
from pyscf_trap.numerics.quadrature import gauss_rule, subdivide

__all__ = ["Well", "cloud_exponent", "find_wells", "symmetrised", "unbound_error", "wells_or_error"]


def _snapped(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Make values equal in size where they nearly are, and zero where they nearly vanish."""
    sizes = np.append(0, np.abs(values))
    order = sizes.argsort(kind="stable")
    cluster = np.empty(len(sizes), dtype=int)
    cluster[order] = np.cumsum(np.diff(sizes[order], prepend=0) > tolerance)
    means = np.bincount(cluster, sizes) / np.bincount(cluster)
    means[0] = 0
    return np.sign(values) * means[cluster[1:]]


def symmetrised(wells: Sequence[Well], origin: np.ndarray) -> list[Well]:
    """Remove the minimiser's noise, which would hide the mirror symmetries of the basis."""
    exponents = np.array([well.exponents for well in wells])
    offsets = np.array([well.center for well in wells]) - origin
    offsets = np.column_stack(
        [_snapped(column, 2e-3 / math.sqrt(exponents.max())) for column in offsets.T]
    )
    smallest = exponents.min()
    exponents = smallest * np.exp(_snapped(np.log(exponents / smallest).ravel(), 1e-3)).reshape(
        -1, 3
    )
    energies = _snapped(
        np.array([well.energy for well in wells]), 1e-6 * np.abs([w.energy for w in wells]).max()
    )
    return [
        Well(origin + offset, *rest)
        for offset, *rest in zip(offsets, exponents, energies, strict=True)
    ]


def unbound_error(system: System, species: int) -> ValueError:
    if escape_energy(system.traps[species], system.species[species].mass) == math.inf:
        return ValueError(
            "No well was found in the trap. Give it a `center`, or give `basis` and `atom`."
        )
    whom = f" of {system.names[species]!r}" if len(system.species) > 1 else ""
    return ValueError(
        f"The trap{whom} binds nothing: no state lies below the escape threshold. Make it deeper "
        f"or wider. {UNITS_HINT}"
    )


def wells_or_error(system: System, species: int) -> tuple[Well, ...]:
    """Return a species' wells, with the trap's mirror symmetries exact."""
    trap, mass = system.traps[species], system.species[species].mass
    if trap.as_harmonic(mass) is not None:
        return find_wells(trap, mass)
    if not (wells := held_wells(trap, mass)):
        raise unbound_error(system, species)
    if not find_wells(trap, mass):
        # They are those of a heavier atom, which is narrower and more deeply bound.
        threshold = escape_energy(trap, mass)
        wells = tuple(Well(well.center, well.exponents / 2, threshold) for well in wells)
    return tuple(symmetrised(wells, system.middle))


def cloud_exponent(system: System, species: int, well: Well) -> float:
    """Return the exponent for a round harmonic well, tightened if the atoms attract each other."""
    kind, exponent = system.species[species], float(np.prod(well.exponents) ** (1 / 3))
    interaction = system.interactions.get((species, species), InteractionSum()).without_contact()
    partners = kind.total - (1 if kind.exchange_sign > 0 else max(kind.counts))
    if not (interaction.terms and partners):
        return exponent
    r, weights = gauss_rule(
        subdivide(interaction.mesh(), 6 / exponent**0.5, 0.2 / exponent**0.5), 3
    )
    trials = exponent * np.geomspace(1, 2.2, 60)
    pair = (trials / np.pi) ** 1.5 * (
        np.exp(-np.outer(trials, r**2)) @ (4 * np.pi * weights * r**2 * interaction(r))
    )
    hartree = trials[
        np.argmin(1.5 * (trials + exponent**2 / trials) / kind.mass + partners * pair / 2)
    ]
    # Correlation favours tighter functions still.
    return float(min(hartree**2 / exponent, 3.2 * exponent))
