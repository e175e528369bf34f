"""The levels of a well that leaks, by complex scaling, and how far ours are from them."""

import numpy as np

import pyscf_trap as pt

_STATES, _ANGLE, _ACROSS = 140, 0.3, 6


def resonances(cubic):
    """Return the narrow E − iΓ/2 of z²/2 − cubic z³, from the oscillator's states."""
    lowering = np.diag(np.sqrt(np.arange(1, _STATES + 3) / 2), 1)
    turn = np.exp(1j * _ANGLE)
    z, slope = turn * (lowering + lowering.T), (lowering - lowering.T) / turn
    matrix = (z @ z - slope @ slope) / 2 - cubic * z @ z @ z
    values = np.linalg.eigvals(matrix[:_STATES, :_STATES])
    return np.sort_complex(values[(abs(values.imag) < 0.3) & (values.real > 0)])


def cubic_well_errors(barrier):
    """Return how far each level lies below the barrier's top, and FCI's error. Both have ω = 1."""
    cubic = (54 * barrier) ** -0.5
    trap = [pt.Harmonic((_ACROSS, _ACROSS, 1)), pt.Polynomial({(0, 0, 3): -cubic})]
    exact = resonances(cubic).real
    exact = exact[exact < barrier]
    found = pt.FCI(pt.M(trap, None, pt.Bosons(1), verbose=0)).run(nroots=len(exact)).e_tot
    return barrier - exact, found - _ACROSS - exact
