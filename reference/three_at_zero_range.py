"""Three atoms of equal mass with a zero-range interaction in a round trap, exactly.

The internal wave function is a sum over n of an exact two-atom state times the third atom's
oscillator state (n, l), projected on the statistics. The zero-range boundary condition then makes
1/a an eigenvalue at each energy. Nothing is shared with pyscf_trap.
"""

import numpy as np
from scipy.special import eval_genlaguerre, gamma, gammaln, hyperu, rgamma


def _oscillator(n, angular, r):
    norm = np.sqrt(2 * np.exp(gammaln(n + 1) - gammaln(n + angular + 1.5)))
    return norm * r**angular * np.exp(-(r**2) / 2) * eval_genlaguerre(n, angular + 0.5, r**2)


def _pair(nu, r):
    """Return Γ(−ν) U(−ν, 3/2, r²) exp(−r²/2), by its integral where `hyperu` loses digits."""
    if nu > -1:
        return gamma(-nu) * hyperu(-nu, 1.5, r**2) * np.exp(-(r**2) / 2)
    step = 0.05
    s = np.exp(np.arange(-40, 25, step))
    exponent = -np.outer(r**2, s + 0.5) - nu * np.log(s) + (nu + 0.5) * np.log1p(s)
    return step * np.exp(exponent).sum(axis=1)


def scattering_length(energy, bosons, terms=40):
    """Return the a at which the lowest gas-like level has `energy`, for ω = m = 1.

    That is an s level for three bosons, and a p level for 2 + 1 fermions. For bosons `terms` acts
    as the three-body parameter, which matters unless a is small.
    """
    angular, exchange = (0, 2) if bosons else (1, 1)
    nodes, weights = np.polynomial.legendre.leggauss(400)
    r, weights = 9 * (nodes + 1), 9 * weights
    orders = (energy - 4.5 - angular) / 2 - np.arange(terms)
    direct = np.array([_oscillator(n, angular, r) for n in range(terms)]) * r**2 * weights
    exchanged = [
        _oscillator(n, angular, r / 2) * _pair(nu, 0.75**0.5 * r) for n, nu in enumerate(orders)
    ]
    matrix = np.diag(2 * gamma(-orders) * rgamma(-orders - 0.5))
    values, vectors = np.linalg.eig(
        matrix - exchange * direct @ np.transpose(exchanged) / np.pi**0.5
    )
    return float(2**0.5 / values[np.abs(vectors[0]).argmax()].real)
