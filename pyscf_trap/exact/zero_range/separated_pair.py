"""Two atoms with the same harmonic frequencies: a relative motion, and a free centre of mass."""

import numpy as np

from pyscf_trap.exact.zero_range.equation import Scattering
from pyscf_trap.exact.zero_range.green import Green
from pyscf_trap.exact.zero_range.harmonic_pair import ORDER, HarmonicPair
from pyscf_trap.exact.zero_range.oscillator import (
    TimeRule,
    combinations,
    mehler_logarithm,
    oscillator_functions,
    oscillator_states,
    windows,
)
from pyscf_trap.exact.zero_range.spectrum import LevelWindow, Spectrum, Wanted
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.model.interactions import Contact
from pyscf_trap.numerics.tolerances import EQUAL


def _green(motion: HarmonicPair, window: float) -> Green:
    """Return G with the centre of mass at rest, which is then the only source."""
    omegas, mass, ground = motion.omegas[0], motion.atoms.reduced_mass, motion.ground
    apart = np.sqrt(mass * omegas) * (motion.centers[0] - motion.centers[1])
    highest = max(motion.lowest_source - ground, 0) + 2 * omegas.sum()
    rule = TimeRule(window, motion.softest, highest, ORDER)
    phases, density = np.outer(rule.times, omegas), np.sqrt(mass * omegas).prod()
    logarithms = mehler_logarithm(phases) - apart**2 * np.tanh(phases / 2)
    ladders, values = [], []
    for axis, omega, x in zip(AXES, omegas, apart, strict=True):
        count, step = int(rule.reach / omega) + 1, 2 if axis & motion.atoms.mirrors else 1
        ladders.append(omega * np.arange(0, count, step))
        values.append(oscillator_functions(count, np.array([x]))[::step, 0])
    indices, energies, _ = combinations(ladders, rule.reach)
    couplings = np.prod([each[index] for each, index in zip(values, indices, strict=True)], axis=0)
    propagators = density * np.exp(logarithms.sum(axis=1))[:, None, None]
    sources = np.array([motion.lowest_source])
    return rule.green(
        mass, ground, sources, propagators, ground + energies, density**0.5 * couplings[None]
    )


def separated_levels(motion: HarmonicPair, contact: Contact | None, wanted: Wanted) -> Spectrum:
    """Return the wanted levels, from those in which the centre of mass is at rest."""
    omegas, mirrors = motion.omegas[0], motion.atoms.mirrors
    start = max(wanted.near - motion.ground, 0)
    wanted.require_within_limit(np.prod(start / omegas + 1) / 6)
    for width in windows(motion.softest):
        top = motion.ground + start + width
        quanta, energies, labels = oscillator_states(omegas, start + width, mirrors)
        # Exchanging the atoms inverts their distance.
        free = np.isin(1 - 2 * (quanta.sum(axis=0) % 2), wanted.signs) | (not motion.atoms.alike)
        found = Spectrum.exact(motion.ground + energies, labels)
        if contact is not None and 1 in wanted.signs:
            tolerance = EQUAL * motion.softest
            sought = LevelWindow(len(found) + 2, top, wanted.molecular, motion.stiffest, tolerance)
            green = _green(motion, start + width)
            found = sought.add(found[free & (labels > 0)], green, Scattering.of(contact), 0)
        else:
            found = found[free]
        found = wanted.with_center(found, omegas, mirrors)
        if found.ceiling(wanted.count, wanted.near) <= top:
            break
    return found
