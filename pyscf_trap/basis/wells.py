"""Where a trap holds an atom, and how tightly: the best Gaussian in each well."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from itertools import product

import numpy as np
from numpy.polynomial import hermite_e
from scipy.optimize import minimize

from pyscf_trap.basis.escape import escape_energy
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.system import System
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.model.units import UNITS_HINT
from pyscf_trap.numerics.quadrature import gauss_rule, subdivide

_DIRECTIONS = np.vstack([np.eye(3), -np.eye(3)])


@dataclass(frozen=True)
class Well:
    """The orbital exp(−Σ exponentsₖ (xₖ − centerₖ)²) with the lowest energy near a minimum.

    It defines the well's harmonic approximation, ωₖ = 2 exponentsₖ/m. Unlike the curvature at
    the minimum, this allows for a well that is shallow, quartic, or merging with another.
    """

    center: np.ndarray
    exponents: np.ndarray
    energy: float
    #: The directions, as columns, to which the exponents refer.
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))

    def frequencies(self, mass: float) -> np.ndarray:
        """Return the harmonic approximation's ω along each of the well's axes."""
        return 2 * self.exponents / mass

    def separation(self, point: np.ndarray) -> float:
        """Return the distance to a point in units of 1/√exponent."""
        return math.sqrt(self.exponents @ ((point - self.center) @ self.axes) ** 2)


@cache
def _normal_rule() -> tuple[np.ndarray, np.ndarray]:
    """Return points and weights for averages over a standard normal distribution in space."""
    nodes, weights = hermite_e.hermegauss(12)
    return np.array(list(product(nodes, repeat=3))), np.prod(
        list(product(weights / weights.sum(), repeat=3)), axis=1
    )


def _energy(
    trap: TrapSum, mass: float, center: np.ndarray, widths: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return a Gaussian's energy, and its derivatives by center/width and by ln(width)."""
    points, weights = _normal_rule()
    potential = weights * trap(center + widths * points, mass)
    kinetic = 1 / (8 * mass * widths**2)
    return (
        potential.sum() + kinetic.sum(),
        potential @ points,
        potential @ (points**2 - 1) - 2 * kinetic,
    )


def _first_width(trap: TrapSum, mass: float, start: np.ndarray) -> float | None:
    """Return roughly the best width of a round Gaussian at `start`, if there is one."""
    trials = np.geomspace(1e-12, 1e12, 241)
    # The narrowest local minimum belongs to this well; wider ones may span several.
    with np.errstate(over="ignore", invalid="ignore"):
        around = trap(start + math.sqrt(3) * trials[:, None, None] * _DIRECTIONS, mass)
        energies = around.mean(axis=1) - trap(start, mass) + 3 / (8 * mass * trials**2)
        rising = np.flatnonzero(np.diff(energies) > 0)
    return float(trials[rising[0]]) if len(rising) else None


def _relax(trap: TrapSum, mass: float, start: np.ndarray) -> Well | None:
    """Return the well that a Gaussian at `start` settles in, or None if it leaves."""
    width = _first_width(trap, mass, start)
    if width is None:
        return None
    unit = 1 / (mass * width**2)

    def objective(variables: np.ndarray) -> tuple[float, np.ndarray]:
        widths = width * np.exp(variables[3:])
        energy, by_center, by_width = _energy(trap, mass, start + width * variables[:3], widths)
        return energy / unit, np.concatenate([by_center * width / widths, by_width]) / unit

    bounds = [(-1e4, 1e4)] * 3 + [(-6.0, 6.0)] * 3
    best = minimize(
        objective,
        np.zeros(6),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"ftol": 1e-15, "gtol": 1e-9},
    )
    widths = width * np.exp(best.x[3:])
    # Far from any minimum, the kinetic energy is no longer balanced.
    if (
        np.abs(objective(best.x)[1][3:] * unit * mass * widths**2).max() > 0.02
        or np.abs(best.x[:3]).max() > 9e3
    ):
        return None
    return Well(start + width * best.x[:3], 1 / (4 * widths**2), best.fun * unit)


@lru_cache(maxsize=16)
def find_wells(trap: TrapSum, mass: float) -> tuple[Well, ...]:
    """Return the distinct wells, starting from the centres of the trap's terms."""
    harmonic = trap.as_harmonic(mass)
    if harmonic is not None:
        omegas, center, floor = harmonic
        return (Well(center, mass * omegas / 2, floor + omegas.sum() / 2),)

    wells: list[Well] = []
    for start in map(np.array, trap.centers):
        well, width = _relax(trap, mass, start), _first_width(trap, mass, start)
        if width is None or (well and any(other.separation(well.center) < 0.3 for other in wells)):
            continue
        # A Gaussian on a barrier, as in a quartic double well, is balanced there by symmetry.
        middle, steps = (well.center, 0.5 / np.sqrt(well.exponents)) if well else (start, width)
        lower = [
            other
            for point in middle + steps * _DIRECTIONS
            if trap(point, mass) < trap(middle, mass)
            and (other := _relax(trap, mass, point))
            and (not well or (other.energy < well.energy and well.separation(other.center) > 0.3))
        ]
        for found in lower or ([well] if well else []):
            if all(other.separation(found.center) >= 0.3 for other in wells):
                wells.append(found)
    return tuple(wells)


def is_steep(well: Well, trap: TrapSum, mass: float) -> bool:
    """Tell whether V rises clearly faster than harmonically in every direction."""
    steps = _DIRECTIONS / np.sqrt(well.exponents)
    near, far = (trap(well.center + k * steps, mass) - trap(well.center, mass) for k in (0.75, 1.5))
    return bool(np.all(far > 5 * np.abs(near)))


def principal_axes(well: Well, trap: TrapSum, mass: float) -> Well:
    """Return the well along its own axes, if it lies clearly askew to x, y and z."""
    points, weights = _normal_rule()
    widths = 0.5 / np.sqrt(well.exponents)
    potential = weights * trap(well.center + widths * points, mass)
    curvature = ((points.T * potential) @ points - potential.sum() * np.eye(3)) / np.outer(
        widths, widths
    )
    values, axes = np.linalg.eigh(curvature)
    scales = np.sqrt(np.abs(curvature.diagonal()))
    if values[0] <= 0 or np.abs(np.triu(curvature / np.outer(scales, scales), 1)).max() < 0.2:
        return well
    # Rounded, so that mirror images get the very same exponents.
    exponents = np.array([float(f"{value:.6g}") for value in np.sqrt(mass * values) / 2])
    return Well(well.center, exponents, well.energy, axes)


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
        return ValueError("No well was found near the trap's centres. Give `basis` and `atom`.")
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
    # A well too shallow for any Gaussian may yet hold a faint state. A heavier atom finds it.
    for factor in (1.0, 2.0, 4.0):
        if wells := find_wells(trap, factor * mass):
            if factor > 1:
                wells = tuple(replace(well, energy=escape_energy(trap, mass)) for well in wells)
            return tuple(symmetrised(wells, system.middle))
    raise unbound_error(system, species)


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
