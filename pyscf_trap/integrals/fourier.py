"""Radial derivatives of any potential that ends, through its Fourier transform.

b(Q) = (π/ξ)^(3/2)/(2π²) ∫ dk k² Ũ(k) exp(−k²/4ξ) j₀(kQ), and D_Q^ν j₀(kQ) is
(−k²)^ν j_ν(kQ)/(kQ)^ν, which is bounded at every Q.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from pyscf_trap.model.interactions import Interaction
from pyscf_trap.numerics.memory import pieces
from pyscf_trap.numerics.quadrature import gauss_rule, subdivide

# On a panel across which kr changes by _PANEL_PHASE, _PANEL_NODES interpolate sin(kr) to rounding.
_PANEL_PHASE, _PANEL_NODES = 3.0, 16


@lru_cache(maxsize=32)
def _condensed_rule(term: Interaction, end: float, panel: float) -> tuple[np.ndarray, np.ndarray]:
    """Return r and w with ∫₀^end U f dr = Σ w f(r) for any f that is smooth on a panel.

    However finely U is tabulated, the rule has only a few nodes on each panel.
    """
    edges = subdivide(term.mesh(), end, panel / 4)
    finely_tabulated = len(edges) > 1000 and np.diff(edges).max() < panel / 30
    r, weights = gauss_rule(edges, 4 if finely_tabulated else 8)
    starts = np.arange(0, end, panel)
    owner = np.searchsorted(starts, r, side="right") - 1
    local = 2 * (r - starts[owner]) / panel - 1
    basis = chebyshev.chebvander(local, _PANEL_NODES - 1).T * (weights * term(r))
    moments = np.array([np.bincount(owner, row, len(starts)) for row in basis])
    nodes = chebyshev.chebpts1(_PANEL_NODES)
    condensed = np.linalg.solve(chebyshev.chebvander(nodes, _PANEL_NODES - 1).T, moments)
    return (starts + panel * (1 + nodes[:, None]) / 2).ravel(), condensed.ravel()


@lru_cache(maxsize=128)
def fourier_transform(term: Interaction, step: float, count: int, end: float) -> np.ndarray:
    """Return Ũ(k) = ∫ d³r U(r) exp(i k·r) over the ball of radius `end`, at k = 0…count · step."""
    # Powers of two let nearby calls share a rule.
    panel = 2.0 ** math.floor(math.log2(_PANEL_PHASE / (count * step)))
    r, weights = _condensed_rule(term, end, panel)
    moments = 4 * np.pi * weights * r
    # With k = coarse + fine, the addition theorem needs only about √count sines for each r.
    side = math.isqrt(count) + 1
    sums = np.zeros((side, side))
    for part in pieces(len(r), 2 * side):
        fine = np.outer(step * np.arange(side), r[part])
        coarse = side * fine
        sums += (moments[part] * np.sin(coarse)) @ np.cos(fine).T
        sums += (moments[part] * np.cos(coarse)) @ np.sin(fine).T
    result = np.append(moments @ r, sums.ravel()[1 : count + 1] / (step * np.arange(1, count + 1)))
    result.flags.writeable = False
    return result


def reduced_bessel(order: int, z: np.ndarray) -> np.ndarray:
    """Return j_ν(z)/z^ν for ν = 0…order; SciPy's functions are too slow to call for each ν."""
    result = np.empty((order + 1, len(z)))
    large = z > max(order, 1)

    # Upward recursion is stable for ν < z.
    far = z[large]
    inverse_square = far**-2
    previous, current = np.cos(far), np.sin(far) / far
    for nu in range(order + 1):
        result[nu, large] = current
        previous, current = current, ((2 * nu + 1) * current - previous) * inverse_square

    # Otherwise recur downward from far above, and normalise by j₀ and j₁ (Miller's method).
    small = ~large
    near = z[small]
    square = near**2
    values = np.empty((order + 2, len(near)))
    above, current = np.zeros_like(near), np.full_like(near, 1e-100)
    for nu in range(order + 14 + order // 2, 0, -1):
        above, current = current, (2 * nu + 1) * current - square * above
        if nu <= order + 2:
            values[nu - 1] = current
    sine, cosine = np.sinc(near / np.pi), np.cos(near)
    zeroth, first = values[0], values[1]
    norm = (sine * zeroth + (sine - cosine) * first) / (zeroth**2 + square * first**2)
    result[:, small] = values[:-1] * norm
    return result


def sphere_transform(radius: float, wavenumbers: np.ndarray, end: float) -> np.ndarray:
    """Return Ũ(k) for U = δ(r − radius), whose mean is the distribution of pair distances."""
    return (radius <= end) * 4 * np.pi * radius**2 * np.sinc(wavenumbers * radius / np.pi)


def wave_derivatives(k: float, xi: np.ndarray, q_squared: np.ndarray, order: int) -> np.ndarray:
    """Return D_Q^ν b for U = j₀(kr)."""
    smeared = (np.pi / xi) ** 1.5 * np.exp(-(k**2) / (4 * xi))
    return (
        smeared
        * (-(k**2)) ** np.arange(order + 1)[:, None]
        * reduced_bessel(order, k * np.sqrt(q_squared))
    )


def fourier_derivatives(
    term: Interaction, xi: np.ndarray, q_squared: np.ndarray, order: int
) -> np.ndarray:
    """Return D_Q^ν b for ν = 0…order."""
    reach = term.reach
    result = np.zeros((order + 1, len(xi)))
    q = np.sqrt(q_squared)
    # Beyond spread/√ξ a Hermite Gaussian of this order has vanished.
    spread = 6.2 + 0.55 * math.sqrt(order)
    width = spread / np.sqrt(xi)
    # Points with like ξ and a like outer radius share their wavenumbers, also between calls.
    xi_class = np.ceil(np.log2(xi) / 2)
    end_class = np.ceil(np.log2(q + width))
    touching = q < reach + width
    for xi_power, end_power in set(zip(xi_class[touching], end_class[touching], strict=True)):
        points = np.flatnonzero(touching & (xi_class == xi_power) & (end_class == end_power))
        end = min(reach, 2.0**end_power)
        # The trapezoidal rule repeats the potential with the period 2π/step, out of reach.
        step = 2 * np.pi / (end + 2.0**end_power)
        largest = 2 * math.sqrt(xi[points].max()) * (math.sqrt(order + 1) + 5.6)
        k = step * np.arange(1, math.ceil(largest / step) + 1)
        transform = fourier_transform(term, step, 2 ** len(k).bit_length(), end)
        weights = step * k**2 * transform[1 : len(k) + 1] / (2 * np.pi**2)
        weights = weights * (-(k**2)) ** np.arange(order + 1)[:, None]
        for part in (points[run] for run in pieces(len(points), 2 * len(k))):
            bessel = reduced_bessel(order, np.outer(q[part], k).ravel())
            bessel = bessel.reshape(order + 1, len(part), len(k))
            bessel *= np.exp(np.outer(-0.25 / xi[part], k**2))
            result[:, part] = (bessel @ weights[:, :, None])[..., 0]
    return result * (np.pi / xi) ** 1.5
