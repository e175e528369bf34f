"""The potential, the traps and the defaults that most cases share."""

import pyscf_trap as pt

DOUBLE_WELL = [pt.GaussianWell(6, 1.6, (0, 0, z)) for z in (-1, 1)]
DOUBLE_WELL_BASIS = [[degree, [exponent, 1.0]] for degree in range(3) for exponent in (0.7, 1.8)]
LITHIUM = pt.Units("6Li", length_nm=1000)


def morse(depth=3.0):
    """The paper's potential."""
    return pt.Morse(depth, 0.3, 10**0.5)


def make(particles=None, basis=None, **changes):
    """A quiet TrapMole; by default, two bosons with the paper's potential in ten functions."""
    defaults = {"trap": pt.Harmonic(), "interaction": morse(), "verbose": 0}
    basis = pt.oscillator_basis(2, 0.8) if basis is None else basis
    return pt.M(particles=particles or pt.Bosons(2), basis=basis, **defaults | changes)


def lithium_tweezer(x=0.0, y=0.0, depth_khz=52.26):
    return pt.Tweezer(depth_khz * LITHIUM.kHz, 1000 * LITHIUM.nm, 780 * LITHIUM.nm, (x, y, 0))
