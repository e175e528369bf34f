"""Errors for parameters that no experiment has, and that most likely are in the wrong units."""

import math

import numpy as np

from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.model.messages import UnitsWarning, warn
from pyscf_trap.model.system import System
from pyscf_trap.model.traps import Tweezer
from pyscf_trap.model.units import UNITS_HINT

# Caesium in a tweezer 10 mK deep and 2 µm wide has depth · mass · waist² = 1e7.
_DEEPEST = 2e7
# The largest ratio of a well's length to its width, and of a distance to a well's width.
_LONGEST, _FARTHEST = 15.0, 200.0


def check_units(system: System, species: int) -> None:
    """Raise if a species' trap or scattering lengths are far from anything physical."""
    trap, mass = system.traps[species], system.species[species].mass
    exponents = np.array([well.exponents for well in wells_or_error(system, species)])
    width = float(exponents.max() ** -0.5)
    aspect = math.sqrt((exponents.max(axis=1) / exponents.min(axis=1)).max())
    if aspect > _LONGEST:
        raise ValueError(
            f"A well's ground state is {aspect:.3g} times longer than wide, too much for a chain "
            f"of round Gaussians. {UNITS_HINT}"
        )
    if trap.as_harmonic(mass) is not None:
        return
    for term in trap.terms:
        if isinstance(term, Tweezer):
            if term.depth * mass * term.waist**2 > _DEEPEST:
                raise ValueError(f"{term} is many thousands of quanta deep. {UNITS_HINT}")
            gaps = [gap for center in trap.centers if (gap := math.dist(center, term.center))]
            if gaps and min(gaps) > _FARTHEST * term.waist:
                raise ValueError(
                    f"{term} is {min(gaps) / term.waist:.0f} waists from the next. {UNITS_HINT}"
                )
    for pair, interaction in {**system.spare_interactions, **system.interactions}.items():
        if species in pair and abs(interaction.contact_length) > 50 * aspect * width:
            raise ValueError(
                f"The scattering length {interaction.contact_length:g} dwarfs the atom's wave "
                f"function, which is {width:.3g} wide. {UNITS_HINT}"
            )
        if species in pair and 1e-11 < abs(interaction.contact_length) / width < 5e-7:
            warn(None, UnitsWarning(f"The scattering length is next to nothing. {UNITS_HINT}"))
