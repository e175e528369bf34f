"""Systems with a strong `Contact`, and their levels by other methods than the package's.

`python -m reference.recompute harmonic_pairs tweezers gaussian_well grids` computes them again.
"""

import math

import numpy as np

import pyscf_trap as pt
from reference.cases.systems import LITHIUM, lithium_tweezer, make

RUBIDIUM = pt.Units("87Rb", length_nm=100)
CIGAR = np.array([11.88, 11.88, 1.234]) * LITHIUM.kHz

# By a quadrature of the relative motion's Green's function: the lowest levels that feel the force,
# with the centre of mass at rest, in kHz above the free ground state. The keys are a/a₀.
LITHIUM_CIGAR = {
    -8000: [-3.44797, 1.77882, 4.36011],
    -20000: [-5.44299, 1.64395, 4.21122],
    math.inf: [-7.78967, 1.53980, 4.08285],
    12000: [-15.03361, 1.35112, 3.82342],
}
# The same for rubidium and caesium, by the distance between their traps in nm.
MERGING = {0: [-167.823, 34.110], 120: [-36.289, 1.872, 65.552], 150: [-0.171, 37.236, 63.454]}
# On a sinc grid, in kHz and good to 0.002: (tweezers, a/a₀, parity in x and z) -> total energies.
TWEEZERS = {
    (1, 1770, 1, 1): [-66.6341],
    (1, -2000, 1, 1): [-69.5520],
    (1, -2000, 1, -1): [-66.9288],
    (1, -10000, 1, 1): [-73.920, -68.525],
    (1, -10000, 1, -1): [-71.184],
    (1, math.inf, 1, 1): [-78.634, -73.112],
    (1, math.inf, 1, -1): [-75.835, -70.464],
    (2, 1770, 1, 1): [-70.1639, -68.5918],
    (2, 1770, -1, 1): [-68.8261],
    (2, -2000, 1, 1): [-71.6369, -69.8145],
    (2, -2000, -1, 1): [-71.4977],
    (2, math.inf, 1, 1): [-80.211, -74.919],
    (2, math.inf, -1, 1): [-80.196, -74.896],
}
PLACES = {1: [0.0], 2: [-0.775, 0.775]}
FREE_IN_TWEEZERS = {1: -67.8466, 2: -70.4749}
# In `GaussianWell(3, √12)`, with the dimer. The keys are a.
GAUSSIAN_WELL = {-0.5: -3.56905, math.inf: -4.14875, 1.0: -5.4993}


def zero_range(a, particles=None, trap=None, basis="auto", effective_range=0.0):
    contact = pt.Contact(a, effective_range)
    return make(particles, basis, trap=trap or pt.Harmonic(), interaction=contact)


def in_the_cigar(a):
    return zero_range(a * LITHIUM.a0, pt.Fermions(1, 1), pt.Harmonic(CIGAR))


def merging(distance):
    omega, center = 60 * RUBIDIUM.kHz, (0, 0, distance * RUBIDIUM.nm)
    traps = {"Rb": pt.Harmonic(omega), "Cs": pt.Harmonic(omega, center)}
    atoms = [pt.Bosons(1, name="Rb"), pt.Bosons(1, mass=RUBIDIUM.mass("133Cs"), name="Cs")]
    return zero_range(645 * RUBIDIUM.a0, atoms, traps)


def in_tweezers(count, a):
    return zero_range(a * LITHIUM.a0, trap=[lithium_tweezer(x) for x in PLACES[count]])


def nearest(levels, wanted):
    """Return the one of the levels that lies nearest to each wanted value."""
    return levels[np.abs(np.subtract.outer(wanted, levels)).argmin(axis=1)]
