"""The built-in traps as sums of products over x, y and z."""

from functools import lru_cache

import numpy as np

from pyscf_trap.exact.correlated.operators import Bells, Product
from pyscf_trap.model.traps import GaussianWell, Harmonic, Polynomial, Trap, TrapSum, Tweezer
from pyscf_trap.numerics.tolerances import DEGENERATE

# A beam is a sum of so many of its own cross-sections, each times a sum of Gaussians along it.
_SECTIONS, _ALONG = 10, 20


class NotServedError(ValueError):
    """Correlated Gaussians cannot treat this system, though another solver may."""


@lru_cache(maxsize=32)
def _beam(ratio: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Fit exp(−x²/s₁ − y²/s₂)/√(s₁ s₂), where s₁ = 1 + z² and s₂ = 1 + (ratio z)², ratio ≤ 1.

    Return the s of the sections, the widths along z, the coefficients, and the fit's error.
    """

    def stretches(z: np.ndarray) -> np.ndarray:
        return 1 + np.outer([1, ratio], z) ** 2

    def sections(z: np.ndarray) -> np.ndarray:
        return np.exp(-squares @ (1 / stretches(z)))

    line = np.sinh(np.linspace(0, 4, 24)) / 2
    squares = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2) ** 2
    z = np.sinh(np.linspace(0, 5, 300)) / 2
    # Errors count most near the focus, where bound atoms are.
    across = np.exp(-2 * np.sqrt(squares.sum(axis=1)))[:, None] + 1e-5
    along = np.exp(-2 * z)[:, None] + 1e-5
    places = np.sinh(np.linspace(0, 1, _SECTIONS) ** 1.3 * 2.3)
    widths = 0.3 * np.exp(np.linspace(0, 1, _ALONG) ** 1.6 * 4.3)
    first, second = across * sections(places), along * np.exp(-((z[:, None] / widths) ** 2))
    target = across * sections(z) / np.sqrt(stretches(z).prod(axis=0)) * along.T
    # Nearly dependent combinations are left out, as they would cancel to rounding.
    partial = np.linalg.lstsq(first, target, rcond=DEGENERATE)[0]
    mixing = np.linalg.lstsq(second, partial.T, rcond=DEGENERATE)[0].T
    return stretches(places), widths, mixing, np.abs(first @ mixing @ second.T - target).max()


def _tweezer(beam: Tweezer, center: np.ndarray) -> Product:
    ranges = beam.rayleigh_ranges
    stretches, widths, mixing, error = _beam(float(ranges.min() / ranges.max()))
    spreads = stretches[ranges.argsort().argsort()] * beam.waists[:, None] ** 2 / 4
    along = (widths * ranges.min()) ** 2 / 2
    axes = beam.frame.argmax(axis=1)
    first, second = (Bells(spreads[k], center[axes[k]]) for k in range(2))
    if np.array_equal(*spreads) and first.center == second.center:
        second = first
    factors = first, second, Bells(along, center[axes[2]], mixing * np.sqrt(along))
    return Product(
        -beam.depth * np.sqrt(spreads.prod(axis=0)),
        [factors[k] for k in axes.argsort()],
        abs(beam.depth) * np.abs(mixing).sum(),
        abs(beam.depth) * error,
    )


def _product(term: Trap, mass: float, origin: np.ndarray) -> Product:
    known = None if term.is_own else term  # A user's subclass may have another formula.
    if isinstance(known, Harmonic):
        curvatures = 0.5 * mass * np.full(3, known.omega) ** 2
        return Product.monomials(2 * np.eye(3, dtype=int), curvatures, known.center - origin)
    if isinstance(known, Polynomial):
        powers, weights = zip(*known.coefficients.items(), strict=True)
        return Product.monomials(np.array(powers), np.array(weights), known.center - origin)
    if isinstance(known, GaussianWell):
        spreads = np.full(3, known.waist) ** 2 / 4
        keys = list(zip(spreads, known.center - origin, strict=True))
        bells = {key: Bells(np.array(key[:1]), key[1]) for key in keys}
        weights = -known.depth * np.sqrt(spreads.prod(keepdims=True))
        return Product(weights, [bells[key] for key in keys], abs(known.depth))
    if isinstance(known, Tweezer) and isinstance(known.axis, str):
        return _tweezer(known, known.center - origin)
    raise NotServedError(
        "Correlated Gaussians need a trap made of Harmonic, GaussianWell, Polynomial, and Tweezer "
        f"along x, y or z, not {term!r}. Use pt.FCI or pt.converge."
    )


def trap_products(trap: TrapSum, mass: float, origin: np.ndarray) -> list[Product]:
    """Return the terms of a trap, for positions that are measured from `origin`."""
    return [_product(term, mass, origin) for term in trap.terms]
