"""Systems whose ground-state energies are known without pyscf_trap.

`python -m reference.cases.known_energies [names]` recomputes those that come from correlated
Gaussians. All of them take some minutes.
"""

import json
import math
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.special import rgamma

import pyscf_trap as pt
from reference.stochastic_variational import CorrelatedGaussians
from reference.three_at_zero_range import scattering_length

STORE = Path(__file__).with_suffix(".json")
HARMONIC = [pt.Harmonic()]
WELL = [pt.GaussianWell(8, 2.0)]
DOUBLE_WELL = [pt.GaussianWell(6, 1.6, (0, 0, z)) for z in (-1, 1)]
# Like a real lithium tweezer: three radial quanta deep, and nearly six times longer than wide.
TWEEZER = [pt.Tweezer(3.0, 3.5, 2.7)]


@dataclass(frozen=True)
class Case:
    """`energy` is exact, or None if it comes from `size` correlated Gaussians."""

    name: str
    trap: list
    interaction: list
    particles: list
    tol: float
    energy: float | None = None
    size: int = 120
    shift: float = 0.0


def morse(depth):
    return [pt.Morse(depth, 0.3, 10**0.5)]


def springs(name, constant, kind, tol, quanta=0, omega=(1.0, 1.0, 1.0)):
    """U = K r², solved by normal modes; fermions need `quanta` excitations in all."""
    r = np.linspace(0, 40, 81)
    inner = np.sqrt(np.square(omega) + 2 * kind.total * constant)
    energy = (sum(omega) + (kind.total - 1) * inner.sum()) / 2 + quanta * inner.min()
    return Case(name, [pt.Harmonic(omega)], [pt.Tabulated(r, constant * r**2)], [kind], tol, energy)


def contact(a, atoms, tol):
    """Bosons at zero range, to order a³: Johnson et al., New J. Phys. 14, 053037 (2012)."""
    # The two-body shift is exact, from the formula of Busch et al.
    two = brentq(
        lambda x: 2**0.5 * a * rgamma(-0.5 - x / 2) - rgamma(-x / 2), -0.9, 0.9, xtol=1e-14
    )
    shifts = {2: two, 3: -0.85576 * a**2 + 2.7921 * a**3, 4: 2.43317 * a**3}
    energy = 1.5 * atoms + sum(math.comb(atoms, k) * shift for k, shift in shifts.items())
    return Case(
        f"{atoms} bosons, Contact({a})", HARMONIC, [pt.Contact(a)], [pt.Bosons(atoms)], tol, energy
    )


def three_atoms(energy, kind, tol):
    """Three atoms at zero range, with the scattering length that gives them this exact energy."""
    bosons = isinstance(kind, pt.Bosons)
    a = scattering_length(energy, bosons)
    name = f"{'3 bosons' if bosons else '2 + 1 fermions'}, Contact({a:.3f})"
    return Case(name, HARMONIC, [pt.Contact(a)], [kind], tol, energy)


B, F, G = pt.Bosons, pt.Fermions, pt.Gaussian
CASES = [
    Case("3 bosons, Morse 3", HARMONIC, morse(3), [B(3)], 1.7e-3),
    Case("3 bosons, Morse 10", HARMONIC, morse(10), [B(3)], 0.11),
    Case("4 bosons, Morse 1.5", HARMONIC, morse(1.5), [B(4)], 1.5e-3, size=160),
    Case("3 bosons, Morse 1", HARMONIC, morse(1), [B(3)], 2e-4),
    Case("3 bosons, Morse 5", HARMONIC, morse(5), [B(3)], 2e-2),
    Case("3 bosons, Morse with a core", HARMONIC, [pt.Morse(1.5, 0.7, 2.0)], [B(3)], 2e-2),
    Case("3 bosons, Gaussian well", HARMONIC, [G(-2, 1.0)], [B(3)], 1e-3),
    Case("3 bosons, Gaussian barrier", HARMONIC, [G(5, 0.7)], [B(3)], 5e-3),
    Case("3 bosons, narrow barrier", HARMONIC, [G(20, 0.25)], [B(3)], 1e-2),
    Case("3 bosons, well and core", HARMONIC, [G(-3, 1.0), G(8, 0.4)], [B(3)], 1e-2),
    Case("4 bosons, Gaussian barrier", HARMONIC, [G(2, 0.8)], [B(4)], 1e-2, size=160),
    Case("2 + 1 bosons, masses 1 and 2", HARMONIC, morse(2), [B(2), B(1, mass=2)], 1e-2),
    Case(
        "3 atoms, masses 1, 1.5, 3",
        HARMONIC,
        [G(-1.5, 0.8)],
        [B(1), B(1, mass=1.5), B(1, mass=3)],
        1e-2,
    ),
    Case(
        "2 + 1 fermions, Gaussian well",
        HARMONIC,
        [G(-3, 0.8)],
        [F(2, 1)],
        5e-3,
        size=300,
        shift=0.5,
    ),
    Case(
        "2 + 1 fermions, Gaussian barrier",
        HARMONIC,
        [G(4, 0.6)],
        [F(2, 1)],
        5e-3,
        size=300,
        shift=0.5,
    ),
    Case("2 bosons in a well, Morse 3", WELL, morse(3), [B(2)], 2e-3, size=120),
    Case("3 bosons in a well, Morse 2", WELL, morse(2), [B(3)], 1e-2, size=300),
    Case("3 bosons in a well, barrier", WELL, [G(3, 0.6)], [B(3)], 1e-2, size=300),
    Case(
        "2 bosons, double well, attractive",
        DOUBLE_WELL,
        [G(-3, 0.7)],
        [B(2)],
        5e-3,
        size=300,
        shift=1.3,
    ),
    Case(
        "2 bosons, double well, repulsive",
        DOUBLE_WELL,
        [G(5, 0.5)],
        [B(2)],
        5e-3,
        size=300,
        shift=1.3,
    ),
    Case("3 bosons, double well", DOUBLE_WELL, [G(-2, 0.8)], [B(3)], 1e-2, size=500, shift=1.3),
    springs("3 bosons, springs", 0.3, B(3), 1e-4),
    springs("4 bosons, repelling springs", -0.05, B(4), 1e-3),
    springs("5 bosons, springs", 0.1, B(5), 5e-3),
    springs("3 fermions, springs", 0.2, F(3), 1e-3, quanta=2),
    springs("2 + 2 fermions, springs", 0.1, F(2, 2), 1e-2, quanta=2),
    springs("3 bosons, springs, cigar", 0.1, B(3), 1e-3, omega=(1.0, 1.0, 0.4)),
    contact(0.03, 3, 5e-4),
    contact(-0.03, 3, 5e-4),
    contact(0.02, 4, 1e-3),
    three_atoms(4.9, B(3), 2e-2),
    three_atoms(5.35, F(2, 1), 1e-2),
    three_atoms(5.7, F(2, 1), 1e-2),
    three_atoms(5.85, F(2, 1), 3e-2),
    Case("3 bosons, Morse 7", HARMONIC, morse(7), [B(3)], 3e-2),
    Case("3 bosons, wide Morse, ω = 2", [pt.Harmonic(2.0)], [pt.Morse(2, 0.5, 1.5)], [B(3)], 5e-3),
    Case("3 bosons, narrow well", HARMONIC, [G(-12, 0.35)], [B(3)], 5e-2),
    Case("3 bosons, strong barrier", HARMONIC, [G(25, 0.5)], [B(3)], 2e-2),
    Case("4 bosons, Morse 3", HARMONIC, morse(3), [B(4)], 2e-2, size=100),
    Case("2 + 2 bosons, Gaussian well", HARMONIC, [G(-1, 0.7)], [B(2, 2)], 2e-2),
    Case("2 + 1 bosons, masses 1 and 6", HARMONIC, [G(-1, 0.8)], [B(2), B(1, mass=6)], 2e-2),
    Case(
        "3 bosons in a shallow well",
        [pt.GaussianWell(3, 1.7)],
        [G(-1.5, 0.9)],
        [B(3)],
        1e-2,
        size=200,
    ),
    Case(
        "3 bosons in a deep well, core",
        [pt.GaussianWell(20, 3.0)],
        [G(10, 0.3)],
        [B(3)],
        1e-2,
        size=200,
    ),
    Case("2 bosons in a tweezer, well", TWEEZER, [G(-1, 0.8)], [B(2)], 2e-3, size=200),
    Case("2 bosons in a tweezer, barrier", TWEEZER, [G(4, 0.6)], [B(2)], 2e-3, size=200),
    Case("3 bosons in a tweezer, well", TWEEZER, [G(-0.6, 0.9)], [B(3)], 1e-2, size=300),
    Case("3 bosons in a tweezer, barrier", TWEEZER, [G(2, 0.6)], [B(3)], 1e-2, size=700),
]


def known_energy(case):
    """Return the energy and its own uncertainty."""
    if case.energy is not None:
        return case.energy, 0.0
    return tuple(json.loads(STORE.read_text())[case.name])


def main(names):
    stored = json.loads(STORE.read_text()) if STORE.exists() else {}
    for case in CASES:
        if case.energy is None and (not names or case.name in names):
            solver = CorrelatedGaussians(case.trap, case.interaction, case.particles, case.shift)
            history = solver.energies(case.size)
            # The uncertainty is what the last half of the functions gained.
            stored[case.name] = [history[-1], history[len(history) // 2] - history[-1]]
            print(case.name, stored[case.name], flush=True)
            STORE.write_text(json.dumps(stored, indent=1) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
