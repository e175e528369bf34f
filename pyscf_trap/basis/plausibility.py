"""Parameters that no experiment has, and that most likely are in the wrong units."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import System
from pyscf_trap.model.traps import TrapSum, Tweezer
from pyscf_trap.model.units import UNITS_HINT
from pyscf_trap.numerics.tolerances import ROUNDING

# Caesium in a tweezer 10 mK deep and 2 µm wide has depth · mass · waist² = 1e7.
_DEEPEST = 2e7
# The largest distance from a tweezer to the next, in waists.
_FARTHEST = 200.0
# A tweezer's ground state is about √(4 waist/wavelength) times longer than wide.
_LONGEST_TWEEZER = 15.0
# Scattering lengths in metres, as a fraction of the atom's width. Smaller ones are a rounded zero.
_IN_METRES = (1e-11, 5e-7)
# A scattering length left in Bohr radii is at least this many times the atom's width,
_IN_BOHR_RADII = 50.0
# or this many, if it is the inverse of a round number and so may be a point of a scan over 1/a.
_IN_BOHR_RADII_IF_ROUND = 1000.0
# A number as large as this stands for infinity.
_INFINITE = 1e5


def check_units(system: System) -> list[Doubt]:
    """Refuse traps that are far from anything physical, and doubt such scattering lengths."""
    doubts: list[Doubt] = []
    for species, (trap, kind) in enumerate(zip(system.traps, system.species, strict=True)):
        check_tweezers(trap, kind.mass)
        exponents = np.array([well.exponents for well in wells_or_error(system, species)])
        aspect = math.sqrt((exponents.max(axis=1) / exponents.min(axis=1)).max())
        if len(_tweezers(trap)) == len(trap.terms) and aspect > _LONGEST_TWEEZER:
            raise ValueError(
                f"A tweezer's ground state is {aspect:.3g} times longer than wide. {UNITS_HINT}"
            )
        doubts += scattering_length_doubts(system, species, float(exponents.max() ** -0.5))
    return doubts


def scattering_length_doubts(system: System, species: int, width: float) -> Iterator[Doubt]:
    """Doubt those in metres or Bohr radii. `width` is 1/√exponent of the tightest well."""
    trap, mass = system.traps[species], system.species[species].mass
    in_lab_units = bool(_tweezers(trap) or system.show.length.symbol)
    for pair, interaction in {**system.spare_interactions, **system.interactions}.items():
        if species not in pair or interaction.contact is None:
            continue
        length = interaction.contact.scattering_length
        if in_lab_units and _left_in_bohr_radii(abs(length), width):
            cause = (
                f"Contact({length:g}) is {abs(length) / width:.0f} times the atom's width, "
                "and so at unitarity."
            )
            yield Doubt("units", cause, f"If that is meant, write math.inf. {UNITS_HINT}")
        elif not trap.as_harmonic(mass) and _IN_METRES[0] < abs(length) / width < _IN_METRES[1]:
            yield Doubt("units", "The scattering length is next to nothing.", UNITS_HINT)


def _tweezers(trap: TrapSum) -> list[Tweezer]:
    return [term for term in trap.terms if isinstance(term, Tweezer)]


def check_tweezers(trap: TrapSum, mass: float) -> None:
    """Refuse tweezers that are absurdly deep or far apart. It needs no search for wells."""
    neighbours = KDTree(trap.centers)
    for term in _tweezers(trap):
        waist = float(np.mean(term.waist))
        if term.depth * mass * waist**2 > _DEEPEST:
            raise ValueError(f"{term} is many thousands of quanta deep. {UNITS_HINT}")
        gaps = [gap for gap in neighbours.query(term.center, k=[1, 2])[0] if 0 < gap < math.inf]
        if gaps and gaps[0] > _FARTHEST * waist:
            raise ValueError(f"{term} is {gaps[0] / waist:.0f} waists from the next. {UNITS_HINT}")


def _left_in_bohr_radii(length: float, width: float) -> bool:
    """Tell a forgotten `a0` from a resonance: a product with `a0` is never a short decimal."""
    least = _IN_BOHR_RADII_IF_ROUND if length and _is_short(1 / length) else _IN_BOHR_RADII
    return _is_short(length) and least * width < length < _INFINITE


def _is_short(number: float) -> bool:
    return math.isclose(number, float(f"{number:.6g}"), rel_tol=ROUNDING)
