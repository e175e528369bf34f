"""Seeded systems with known levels, on which the error bars under a cut are tested."""

import math
from typing import NamedTuple

import numpy as np

import pyscf_trap as pt


class Drawn(NamedTuple):
    name: str
    mol: pt.TrapMole
    levels: np.ndarray
    cutoff: float


def springs(omegas, constant, kind):
    """Return atoms with U = K r², and their exact ground state: free atoms at another frequency."""
    r, omegas = np.linspace(0, 30, 301), np.array(omegas, dtype=float)
    inner = np.sqrt(omegas**2 + 2 * kind.total * constant)
    levels = np.sort(inner @ (np.indices((12, 12, 12)).reshape(3, -1) + 0.5))
    are_bosons = isinstance(kind, pt.Bosons)
    free = sum(n * levels[0] if are_bosons else levels[:n].sum() for n in kind.counts)
    mol = pt.M(pt.Harmonic(tuple(omegas)), pt.Tabulated(r, constant * r**2), kind, verbose=0)
    return mol, free + np.sum(omegas - inner) / 2


def _omegas(random):
    """Round, flat, long, or with three unlike frequencies."""
    ratio = random.uniform(2, 8)
    shapes = [(1, 1, 1), (1, 1, ratio), (1, ratio, ratio), (1, *random.uniform(1.1, 2.5, 2))]
    return tuple(np.round(shapes[random.integers(4)], 2).tolist())


def three_at_zero_range(random):
    """The levels are those of `exact_levels`, which uses no orbitals."""
    omegas, are_bosons = _omegas(random), random.random() < 0.35
    size = math.exp(random.uniform(-3, -1.5 if are_bosons else 1.5))
    a = round(random.choice([-1, 1]) * size / math.prod(omegas) ** (1 / 6), 3)
    kind = pt.Bosons(3) if are_bosons else pt.Fermions(2, 1)
    mol = pt.M(pt.Harmonic(omegas), pt.Contact(a), kind, verbose=0)
    levels = np.atleast_1d(pt.exact_levels(mol, int(random.choice([1, 1, 4]))).e_tot)
    return Drawn(f"{kind}, a = {a}, {omegas}", mol, levels, float(random.choice([4, 5, 6])))


def unlike_masses(random):
    """Two identical fermions and a third atom, below the mass ratio of the Efimov effect."""
    omegas, mass = _omegas(random), round(math.exp(random.uniform(-2, 2)), 2)
    size = random.choice([-1, -1, 1]) * math.exp(random.uniform(-3, -0.5))
    a = round(size / math.prod(omegas) ** (1 / 6), 3)
    kinds = [pt.Fermions(2, mass=mass, name="pair"), pt.Bosons(1, name="third")]
    mol = pt.M(pt.Harmonic(omegas), pt.Contact(a), kinds, verbose=0)
    levels = np.array([pt.exact_levels(mol).e_tot])
    return Drawn(f"2 of mass {mass} + 1, a = {a}, {omegas}", mol, levels, 4.0)


def many_on_springs(random):
    kinds = pt.Fermions(3, 3), pt.Fermions(4, 2), pt.Fermions(5), pt.Bosons(12), pt.Bosons(4, 3)
    kind, omegas = kinds[random.integers(len(kinds))], _omegas(random)
    constant = round(random.uniform(-0.25, 1.5) / kind.total, 3)
    mol, level = springs(omegas, constant, kind)
    cutoff = float(random.choice([4, 5, 6]))
    return Drawn(f"{kind}, K = {constant}, {omegas}", mol, np.array([level]), cutoff)


def draw(seed):
    """Return one case."""
    kinds = three_at_zero_range, three_at_zero_range, many_on_springs, unlike_masses
    return kinds[seed % len(kinds)](np.random.default_rng(seed))
