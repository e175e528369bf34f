"""Products of two Gaussians as sums of Hermite Gaussians, and the R tensor between those."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from scipy.special import factorial

from pyscf_trap.integrals.shells import Families, count_up_to, position_of, powers_up_to

#: (ξ, Q², order) -> (Q⁻¹ ∂/∂Q)^ν of the smeared potential, for ν up to order. See `radial`.
RadialDerivatives = Callable[[np.ndarray, np.ndarray, int], np.ndarray]
#: One element of R takes about as long as this many operations of a matrix product.
R_COST = 600


@dataclass(frozen=True)
class Products:
    """The Gaussians exp(−p (r − P)²) that pairs of families make, one per pair of primitives.

    What each adds to the product of two functions stays below peaks · exp(−p (r − P)²/2). The peaks
    are infinite until `bounded` has found them.
    """

    degree: int
    exponents: np.ndarray  # (pair, product)
    centers: np.ndarray  # (pair, product, 3)
    peaks: np.ndarray  # (pair, product)

    @classmethod
    def of(cls, left: Families, right: Families) -> "Products":
        """Multiply each family of `left` by the one in the same place in `right`."""
        a, b = left.exponents[:, :, None], right.exponents[:, None, :]
        # Written so that P is exactly the centre where both share one.
        shift = (b / (a + b))[..., None] * (right.centers - left.centers)[:, None, None]
        return cls(
            left.degree + right.degree,
            (a + b).reshape(len(left), -1),
            (left.centers[:, None, None] + shift).reshape(len(left), -1, 3),
            np.full((len(left), (a + b)[0].size), np.inf),
        )

    @classmethod
    def joined(cls, parts: Sequence["Products"]) -> "Products":
        """Chain products of one `shape`."""
        arrays = zip(*((each.exponents, each.centers, each.peaks) for each in parts), strict=True)
        return cls(parts[0].degree, *map(np.concatenate, arrays))

    def bounded(self, coefficients: np.ndarray) -> "Products":
        """Return the same with the `peaks` of an expansion [pair, any, Hermite Gaussian].

        They follow from Cramér's inequality |∂ᵗ exp(−p x²)| ≤ √(t! (2p)ᵗ) exp(−p x²/2).
        """
        orders = powers_up_to(self.degree)
        weights = (2 * self.exponents[:, None]) ** orders.sum(axis=1)[:, None]
        weights = np.sqrt(weights * factorial(orders).prod(axis=1)[:, None])
        sizes = np.abs(coefficients).reshape(len(self), -1, *weights.shape[1:])
        return replace(self, peaks=np.einsum("pfhk,phk->pfk", sizes, weights).max(axis=1))

    def __len__(self) -> int:
        return len(self.exponents)

    def __getitem__(self, which: np.ndarray | slice) -> "Products":
        return Products(self.degree, self.exponents[which], self.centers[which], self.peaks[which])

    @property
    def shape(self) -> tuple[int, int]:
        """The degree, and the number of products for each pair of families."""
        return self.degree, self.exponents.shape[1]

    @property
    def width(self) -> int:
        """The number of Hermite Gaussians for each pair of families."""
        return self.exponents.shape[1] * count_up_to(self.degree)

    def parities(self, mirrors: np.ndarray) -> np.ndarray:
        """Return each Hermite Gaussian's parities along the marked axes, as three bits."""
        bits = (powers_up_to(self.degree) % 2 * mirrors) @ (1, 2, 4)
        return bits.repeat(self.exponents.shape[1])


def axis_coefficients(left: Families, right: Families) -> np.ndarray:
    """Return the McMurchie–Davidson E[pair, primitive, primitive, axis, i, j, t]."""
    a, b = left.exponents[:, :, None, None], right.exponents[:, None, :, None]
    separation = (right.centers - left.centers)[:, None, None, :]
    half_inverse = (0.5 / (a + b))[..., None]
    from_left, from_right = b / (a + b) * separation, -a / (a + b) * separation
    orders = np.arange(1, left.degree + right.degree + 1)

    def times_coordinate(row: np.ndarray, offset: np.ndarray) -> np.ndarray:
        raised = offset[..., None] * row
        raised[..., 1:] += half_inverse * row[..., :-1]
        raised[..., :-1] += orders * row[..., 1:]
        return raised

    table = np.zeros((left.degree + 1, right.degree + 1, *from_left.shape, len(orders) + 1))
    table[0, 0, ..., 0] = np.exp(-a * b / (a + b) * separation**2)
    for i in range(left.degree):
        table[i + 1, 0] = times_coordinate(table[i, 0], from_left)
    for j in range(right.degree):
        table[:, j + 1] = times_coordinate(table[:, j], from_right)
    return np.moveaxis(table, (0, 1), (4, 5))


def expansion(left: Families, right: Families, hermites: np.ndarray | None = None) -> np.ndarray:
    """Return E[pair, function, function, (Hermite order, product)] for pairs of families.

    `hermites` picks some orders (t, u, v) instead of all.
    """
    if hermites is None:
        hermites = powers_up_to(left.degree + right.degree)
    table = axis_coefficients(left, right)
    x, y, z = (
        table[:, :, :, axis]
        .take(hermites[:, axis], axis=-1)
        .take(right.powers[:, axis], axis=-2)
        .take(left.powers[:, axis], axis=-3)
        for axis in range(3)
    )
    x *= y
    x *= z
    # The axes are (pair, primitive, primitive, monomial or function, the same, Hermite order).
    half = left.coefficients.swapaxes(-1, -2)[:, :, None] @ x.reshape(*x.shape[:4], -1)
    half = half.reshape(*half.shape[:4], *x.shape[4:])
    functions = right.coefficients.swapaxes(-1, -2)[:, None, :, None] @ half
    return np.moveaxis(functions, (1, 2), (-2, -1)).reshape(len(left), *functions.shape[3:5], -1)


@cache
def _recursion(degree: int) -> tuple[np.ndarray, ...]:
    """For each order but the first: an axis, the orders one and two lower on it, and a weight."""
    orders = powers_up_to(degree)[1:]
    axis = orders.argmax(axis=1)
    step = np.eye(3, dtype=int)[axis]
    twice_lower = position_of(np.maximum(orders - 2 * step, 0))
    return axis, position_of(orders - step), twice_lower, orders.max(axis=1)[:, None] - 1.0


def r_tensor(derivatives: np.ndarray, separation: np.ndarray) -> np.ndarray:
    """Return R[(t, u, v), n] = ∂ₓᵗ ∂ᵧᵘ ∂_zᵛ B from D_Q^ν B, at the separations[3, n].

    This recursion sums Hobson's expansion without ever dividing by Q.
    """
    degree = len(derivatives) - 1
    axis, lower, twice_lower, weight = _recursion(degree)
    tensor = derivatives[degree:]
    for level in range(1, degree + 1):
        rest = slice(count_up_to(level) - 1)
        raised = np.empty((count_up_to(level), separation.shape[1]))
        raised[0] = derivatives[degree - level]
        np.multiply(separation[axis[rest]], tensor[lower[rest]], out=raised[1:])
        raised[1:] += weight[rest] * tensor[twice_lower[rest]]
        tensor = raised
    return tensor


def r_vectors(bra: Products, ket: Products, radial: RadialDerivatives) -> np.ndarray:
    """Return R[pair, (order, ket product, bra product)] between pairs in the same place.

    The derivatives are taken with respect to the ket's centre, so a bra's expansion must be
    multiplied by `bra_signs`.
    """
    p, q = bra.exponents[:, None, :], ket.exponents[:, :, None]
    separation = (ket.centers[:, :, None] - bra.centers[:, None, :]).reshape(-1, 3).T.copy()
    derivatives = radial(
        (p * q / (p + q)).ravel(), np.sum(separation**2, axis=0), bra.degree + ket.degree
    )
    derivatives *= ((np.pi / (p + q)) ** 1.5).ravel()
    tensor = r_tensor(derivatives, separation)
    if not np.isfinite(tensor).all():
        raise OverflowError(
            "The two-body integrals overflow. Choose units in which the exponents are near 1."
        )
    return tensor.reshape(len(tensor), len(bra), -1).swapaxes(0, 1).reshape(len(bra), -1)


@cache
def _order_sums(ket_degree: int, bra_degree: int) -> np.ndarray:
    return position_of(powers_up_to(ket_degree)[:, None] + powers_up_to(bra_degree))


def r_layout(bra: Products, ket: Products) -> np.ndarray:
    """Return the positions that unfold a row of `r_vectors` into a (ket, bra) matrix."""
    sums = _order_sums(ket.degree, bra.degree)
    ket_count, bra_count = ket.exponents.shape[1], bra.exponents.shape[1]
    if ket_count * bra_count == 1:
        return sums
    within = np.arange(ket_count * bra_count).reshape(ket_count, 1, bra_count)
    return (sums[:, None, :, None] * within.size + within).reshape(ket.width, bra.width)


def _places(batches: Sequence[Products]) -> Iterator[tuple[Products, slice, slice]]:
    """Yield each batch, with its place among all the pairs and among their Hermite Gaussians."""
    pair = hermite = 0
    for batch in batches:
        pairs, hermites = pair + len(batch), hermite + len(batch) * batch.width
        yield batch, slice(pair, pairs), slice(hermite, hermites)
        pair, hermite = pairs, hermites


def r_matrix(
    bras: Sequence[Products],
    kets: Sequence[Products],
    radial: RadialDerivatives,
    wanted: np.ndarray | None = None,
) -> np.ndarray:
    """Return R[ket Hermite Gaussian, bra Hermite Gaussian], where wanted[ket pair, bra pair]."""
    matrix = np.zeros([sum(len(each) * each.width for each in side) for side in (kets, bras)])
    for (ket, ket_pairs, rows), (bra, bra_pairs, columns) in product(_places(kets), _places(bras)):
        shape = len(ket), len(bra)
        i, j = np.nonzero(np.ones(shape) if wanted is None else wanted[ket_pairs, bra_pairs])
        if len(i):
            values = r_vectors(bra[j], ket[i], radial).take(r_layout(bra, ket), axis=1)
            values *= bra_signs(bra)
            matrix[rows, columns].reshape(len(ket), ket.width, len(bra), -1)[i, :, j] = values
    return matrix


def bra_signs(bra: Products) -> np.ndarray:
    """Return (−1)^(t + u + v) for each Hermite Gaussian of a pair."""
    return np.repeat((-1.0) ** powers_up_to(bra.degree).sum(axis=1), bra.exponents.shape[1])
