"""The s levels of a `Contact` in a round trap: Busch et al., Found. Phys. 28, 549 (1998)."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import poch

from pyscf_trap.exact.zero_range.equation import Scattering
from pyscf_trap.model.interactions import Contact


def inverse_length(contact: Contact, reduced_mass: float, energy: float) -> float:
    """Return −k cot δ at a collision energy."""
    inverse = Scattering.of(contact).inverse_coupling(reduced_mass, np.array([energy]))[0]
    return float(2 * np.pi / reduced_mass * inverse[0])


def s_level(contact: Contact, reduced_mass: float, omega: float, nodes: int) -> float:
    """Return the relative energy (3/2 + 2ν) ω at which 2 √(μω) Γ(−ν)/Γ(−ν − ½) = −k cot δ."""
    scale = 2 * math.sqrt(reduced_mass * omega)

    def inverse(nu: float) -> float:
        return inverse_length(contact, reduced_mass, (1.5 + 2 * nu) * omega) / scale

    def phase(step: float) -> float:
        # By reflection, the ratio is cot(πν) Γ(ν + 3/2)/Γ(ν + 1), which has no poles as an angle.
        return step - math.atan2(poch(nodes + step, 0.5), inverse(nodes - 1 + step)) / math.pi

    def binding(nu: float) -> float:
        return poch(-nu - 0.5, 0.5) - inverse(nu)

    options = {"xtol": 1e-16, "rtol": 1e-15}
    if nodes or inverse(-0.5) < 0:
        nu = nodes - 1 + brentq(phase, 0 if nodes else 0.5, 1, **options)
    else:
        lowest = -1.0
        while binding(lowest) < 0:
            lowest *= 4
        nu = brentq(binding, lowest, -0.5, **options)
    return (1.5 + 2 * nu) * omega
