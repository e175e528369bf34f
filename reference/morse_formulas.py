"""The paper's Morse integrals, written plainly in mpmath: the yardstick for the fast code.

The formulas are those of ur Rehman, Winter, Revuelta and Saenz, with the two misprints mended
that docs/method.md lists. They cancel badly, so they need the working precision `DIGITS`.
"""

from collections.abc import Sequence
from functools import cache
from itertools import count, product
from typing import Protocol

import mpmath as mp

DIGITS = 60


class Morse(Protocol):
    """U = depth · (exp(−2 alpha (r − r_min)) − 2 exp(−alpha (r − r_min)))."""

    depth: float
    r_min: float
    alpha: float


#: A Cartesian Gaussian: its centre, its three powers and its exponent.
Function = tuple[Sequence[float], Sequence[int], float]


def s_integral(alpha: int, beta: mp.mpf, gamma: mp.mpf) -> mp.mpf:
    """S = ∫₀^∞ x^α exp(βx − γx²) dx."""
    half, argument = mp.mpf(alpha + 1) / 2, mp.mpf(beta) ** 2 / (4 * gamma)
    if beta < 0:
        tricomi = mp.hyperu(half, 0.5, argument)
        return mp.gamma(alpha + 1) / (2 * mp.sqrt(gamma)) ** (alpha + 1) * tricomi
    if beta == 0:
        return mp.gamma(half) / (2 * mp.power(gamma, half))
    odd = beta * mp.gamma(half + 0.5) * mp.hyp1f1(half + 0.5, 1.5, argument)
    even = mp.sqrt(gamma) * mp.gamma(half) * mp.hyp1f1(half, 0.5, argument)
    return (odd + even) / (2 * mp.power(gamma, half + 0.5))


def master_integral(morse: Morse, power: int, xi: mp.mpf, slope: mp.mpf = 0) -> mp.mpf:
    """Π_λ(ξ) = ∫₀^∞ r^λ U(r) exp(−ξr²) dr, with an extra factor exp(slope · r)."""
    alpha = mp.mpf(morse.alpha)
    growth = mp.exp(alpha * morse.r_min)
    repulsion = growth * s_integral(power, slope - 2 * alpha, xi)
    return morse.depth * growth * (repulsion - 2 * s_integral(power, slope - alpha, xi))


def derivatives_by_series(morse: Morse, xi: mp.mpf, q: mp.mpf, order: int) -> list[mp.mpf]:
    """D_Q^ν b from the Taylor series of the basic integral, for small Q."""
    totals = [mp.mpf(0)] * (order + 1)
    for n in count():
        factor = (2 * xi) ** (2 * n) / mp.factorial(2 * n + 1)
        factor *= 4 * mp.pi * master_integral(morse, 2 * n + 2, xi) * mp.exp(-xi * q**2)
        for nu in range(order + 1):
            totals[nu] += factor * mp.fsum(
                mp.binomial(nu, s) * (-2 * xi) ** (nu - s) * q ** (2 * n - 2 * s)
                * mp.fac2(2 * n) / mp.fac2(2 * n - 2 * s)
                for s in range(min(nu, n) + 1)
            )  # fmt: skip
        if n > order and (xi * q**2) ** (n - order) / mp.factorial(n - order) < 1e-40:
            break
    return totals


def derivatives_by_recursion(morse: Morse, xi: mp.mpf, q: mp.mpf, order: int) -> list[mp.mpf]:
    """D_Q^ν b from the closed form of the basic integral, for moderate and large Q."""

    @cache
    def moment(power: int, sign: int) -> mp.mpf:
        return master_integral(morse, power, xi, 2 * sign * xi * q) * mp.exp(-xi * q**2)

    @cache
    def derivative(nu: int, power: int, inverse: int, sign: int) -> mp.mpf:
        """D_Q^ν of Q^(−inverse) ∫ r^power U exp(−ξ (r − sign · Q)²) dr."""
        if nu == 0:
            return moment(power, sign) / q**inverse
        return (
            2 * xi * sign * derivative(nu - 1, power + 1, inverse + 1, sign)
            - 2 * xi * derivative(nu - 1, power, inverse, sign)
            - inverse * derivative(nu - 1, power, inverse + 2, sign)
        )

    return [
        mp.pi / xi * (derivative(nu, 1, 1, 1) - derivative(nu, 1, 1, -1)) for nu in range(order + 1)
    ]


def smeared_derivatives(morse: Morse, xi: mp.mpf, q: mp.mpf, order: int) -> list[mp.mpf]:
    """D_Q^ν b for ν = 0…order, where B = (π/(p + q))^(3/2) b."""
    method = derivatives_by_series if xi * q**2 < 1 else derivatives_by_recursion
    return method(morse, mp.mpf(xi), mp.mpf(q), order)


def r_tensor(orders: Sequence[int], separation: Sequence[mp.mpf], derivatives: list) -> mp.mpf:
    """R^tuv by Hobson's theorem: f(∇) B = Σₖ (D_Q^(l−k) B) ∇^(2k) f(Q)/(2ᵏ k!), f = xᵗ yᵘ zᵛ.

    The paper resolves f into solid harmonics first; here the Laplacian acts on it directly.
    """
    total = mp.mpf(0)
    for steps in product(*(range(order // 2 + 1) for order in orders)):
        term = derivatives[sum(orders) - sum(steps)]
        for order, k, x in zip(orders, steps, separation, strict=True):
            term *= mp.ff(order, 2 * k) / (2**k * mp.factorial(k)) * x ** (order - 2 * k)
        total += term
    return total


def r_tensor_at_zero(morse: Morse, orders: Sequence[int], xi: mp.mpf) -> mp.mpf:
    """R^tuv at Q = 0, without the factor (π/(p + q))^(3/2): a finite sum of master integrals."""
    if any(order % 2 for order in orders):
        return mp.mpf(0)
    half = sum(orders) // 2
    radial = mp.fsum(
        (-1) ** (half - n) * mp.binomial(half, n) * (2 * xi) ** (n + half) / mp.fac2(2 * n + 1)
        * master_integral(morse, 2 * n + 2, xi)
        for n in range(half + 1)
    )  # fmt: skip
    return 4 * mp.pi * mp.fprod(mp.fac2(order - 1) for order in orders) * radial


def _product(first: Function, second: Function) -> tuple[mp.mpf, list, list[list]]:
    """Return the exponent, the centre and, for each axis, the Hermite coefficients E_t."""
    a, b = mp.mpf(first[2]), mp.mpf(second[2])
    center, coefficients = [], []
    for left, right, i, j in zip(first[0], second[0], first[1], second[1], strict=True):
        middle = (a * left + b * right) / (a + b)
        row = [mp.exp(-a * b / (a + b) * (mp.mpf(left) - right) ** 2)]
        for offset in [middle - left] * i + [middle - right] * j:
            padded = [0, *row, 0, 0]
            row = [
                padded[t] / (2 * (a + b)) + offset * padded[t + 1] + (t + 1) * padded[t + 2]
                for t in range(len(row) + 1)
            ]
        center.append(middle)
        coefficients.append(row)
    return a + b, center, coefficients


def _norm(function: Function) -> mp.mpf:
    exponent, _, coefficients = _product(function, function)
    return mp.sqrt((mp.pi / exponent) ** 1.5 * mp.fprod(row[0] for row in coefficients))


def morse_integral(morse: Morse, functions: Sequence[Function]) -> float:
    """Return (ab|cd) over four unit-normalised Cartesian Gaussians."""
    with mp.workdps(DIGITS):
        p, bra_center, bra = _product(*functions[:2])
        q, ket_center, ket = _product(*functions[2:])
        xi = p * q / (p + q)
        separation = [left - right for left, right in zip(bra_center, ket_center, strict=True)]
        # Only t + t′ matters, so the two expansions are merged along each axis.
        merged = [[mp.mpf(0)] * (len(bra[axis]) + len(ket[axis]) - 1) for axis in range(3)]
        for axis in range(3):
            for (t, left), (u, right) in product(enumerate(bra[axis]), enumerate(ket[axis])):
                merged[axis][t + u] += (-1) ** u * left * right

        distance = mp.norm(separation)
        order = sum(len(row) - 1 for row in merged)
        derivatives = smeared_derivatives(morse, xi, distance, order) if distance else []
        total = mp.fsum(
            mp.fprod(row[t] for row, t in zip(merged, orders, strict=True))
            * (
                r_tensor(orders, separation, derivatives)
                if distance
                else r_tensor_at_zero(morse, orders, xi)
            )
            for orders in product(*(range(len(row)) for row in merged))
        )
        return float((mp.pi / (p + q)) ** 1.5 * total / mp.fprod(map(_norm, functions)))
