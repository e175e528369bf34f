"""The product of two correlated Gaussians along one axis, and the derivatives of its integrals.

Arrays have the pairs of functions as their last index, so that NumPy's loops are long. The bra has
the matrix A and the ket B, and C = (A + B)⁻¹ is the covariance of their product. A name that ends
in `_bar` is the derivative of the final result by the quantity so named.
"""

from collections.abc import Callable

import numpy as np

from pyscf_trap.exact.correlated.operators import Factor

#: Takes the cofactor [function, sample] of a mean, and records the derivatives of their product.
Recorder = Callable[[np.ndarray], None]


def _times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ike,kje->ije", left, right)


def _apply(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.einsum("ike,ke->ie", matrix, vector)


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ke,ke->e", left, right)


def _invert(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Overwrite positive matrices with their inverses, and return those and their determinants."""
    determinant = np.ones(matrix.shape[-1])
    for k in range(len(matrix)):
        pivot, column = 1 / matrix[k, k], matrix[:, k].copy()
        determinant *= pivot
        column[k], matrix[:, k], matrix[k, k] = 0, 0, 1
        matrix[k] *= pivot
        matrix -= column[:, None] * matrix[k]
    return matrix, determinant


class Envelope:
    """What the `count` axes that share their matrices have in common."""

    def __init__(self, bra: np.ndarray, ket: np.ndarray, count: int, forms: np.ndarray) -> None:
        self.bra, self.ket, self.count, self.forms = bra, ket, count, forms
        self.covariance, determinant = _invert(bra + ket)
        self.volume = np.sqrt(determinant) ** count
        self.pull = _times(self.covariance, ket)
        self.kinetic = 0.5 * count * np.einsum("ike,kie->e", bra, self.pull)
        self._squares = (forms[:, :, None] * forms[:, None]).reshape(len(forms), -1)
        self.variances = self._squares @ self.covariance.reshape(len(bra) ** 2, -1)
        #: The derivatives of the potential energy by `variances`.
        self.by_variance = np.zeros_like(self.variances)

    def backward(
        self, total: np.ndarray, potential_bar: np.ndarray, kinetic_bar: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the derivatives by A and B, not yet symmetric, of a result `total`."""
        covariance, pull = self.covariance, self.pull
        covariance_bar = (self._squares.T @ (self.by_variance * potential_bar)).reshape(pull.shape)
        shared = _times(covariance, _times(covariance_bar, covariance))
        shared += 0.5 * self.count * total * covariance
        weight = 0.5 * self.count * kinetic_bar
        bra_bar = weight * np.einsum("ike,jke->ije", pull, pull) - shared
        return bra_bar, bra_bar + weight * (np.eye(len(pull))[..., None] - 2 * pull)


class EvenAxis:
    """Both functions are exp(−½ qᵀAq)."""

    def __init__(self, envelope: Envelope) -> None:
        self.envelope = envelope

    def mean(self, factor: Factor, rows: slice, slopes: bool) -> tuple[np.ndarray, Recorder]:
        """Return the integrals [function, form and pair] of a factor, short of the volume."""
        variances = self.envelope.variances[rows]
        means = factor.means(variances.ravel(), None, 2 * slopes)

        def record(rest: np.ndarray) -> None:
            self.envelope.by_variance[rows] += 0.5 * _dot(rest, means[2]).reshape(variances.shape)

        return means[0], record


class OddAxis:
    """Both functions are (u · q) exp(−½ qᵀAq)."""

    def __init__(self, envelope: Envelope, bra: np.ndarray, ket: np.ndarray) -> None:
        self.envelope, self.bra = envelope, bra
        self.left, self.right = (_apply(envelope.covariance, each) for each in (bra, ket))
        self.crossed = _apply(envelope.ket, self.left), _apply(envelope.bra, self.right)
        self.along = envelope.forms @ self.left, envelope.forms @ self.right
        self.overlap, self.kinetic = _dot(bra, self.right), _dot(*self.crossed)
        self.by_overlap, self.by_along = np.zeros_like(self.overlap), np.zeros_like(self.along[0])

    def mean(self, factor: Factor, rows: slice, slopes: bool) -> tuple[np.ndarray, Recorder]:
        """Return the integrals [function, form and pair] of a factor, short of the volume."""
        along = self.along[0][rows] * self.along[1][rows]
        means = factor.means(self.envelope.variances[rows].ravel(), None, 2 + 2 * slopes)

        def record(rest: np.ndarray) -> None:
            value, second, fourth = (_dot(rest, means[k]).reshape(along.shape) for k in (0, 2, 4))
            self.by_overlap += value.sum(axis=0)
            self.by_along[rows] += second
            self.envelope.by_variance[rows] += 0.5 * (self.overlap * second + along * fourth)

        return np.tile(self.overlap, len(along)) * means[0] + along.ravel() * means[2], record

    def backward(
        self, potential_bar: np.ndarray, overlap_bar: np.ndarray, kinetic_bar: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return the derivatives by A, B and the two vectors."""
        envelope, along_bar = self.envelope, self.by_along * potential_bar
        overlap_bar = overlap_bar + potential_bar * self.by_overlap
        from_ket, from_bra = (kinetic_bar * each for each in self.crossed)
        left_bar = envelope.forms.T @ (along_bar * self.along[1]) + _apply(envelope.ket, from_bra)
        right_bar = envelope.forms.T @ (along_bar * self.along[0]) + _apply(envelope.bra, from_ket)
        bra_bar = _apply(envelope.covariance, left_bar)
        ket_bar = _apply(envelope.covariance, right_bar + overlap_bar * self.bra)
        shared = bra_bar[:, None] * self.left + ket_bar[:, None] * self.right
        return (
            from_ket[:, None] * self.right - shared,
            from_bra[:, None] * self.left - shared,
            bra_bar + overlap_bar * self.right,
            ket_bar,
        )


class _Image:
    """The bra at s and the ket at t, or at −t if `side` is −1."""

    def __init__(
        self, envelope: Envelope, bra: np.ndarray, ket: np.ndarray, side: int, share: float
    ) -> None:
        self.side, self.apart = side, side * ket - bra
        self.moved = _apply(envelope.pull, self.apart)
        self.slope = _apply(envelope.bra, self.moved)
        self.weight = share * np.exp(np.maximum(-0.5 * _dot(self.apart, self.slope), -150.0))
        self.kinetic = -0.5 * _dot(self.slope, self.slope)
        self.centers = envelope.forms @ (bra + self.moved)
        self.by_weight, self.by_center = np.zeros_like(self.weight), np.zeros_like(self.centers)


class ShiftedAxis:
    """Both functions are exp(−½ (q − s)ᵀA(q − s)), projected on a parity unless that is 0."""

    def __init__(self, envelope: Envelope, bra: np.ndarray, ket: np.ndarray, parity: int) -> None:
        self.envelope = envelope
        shares = {1: 0.5, -1: 0.5 * parity} if parity else {1: 1.0}
        self.images = [_Image(envelope, bra, ket, *each) for each in shares.items()]
        self.overlap = np.sum([image.weight for image in self.images], axis=0)
        self.kinetic = np.sum([image.weight * image.kinetic for image in self.images], axis=0)

    def mean(self, factor: Factor, rows: slice, slopes: bool) -> tuple[np.ndarray, Recorder]:
        """Return the integrals [function, form and pair] of a factor, short of the volume."""
        variances = self.envelope.variances[rows]
        found = [
            (image, factor.means(variances.ravel(), image.centers[rows].ravel(), 2 * slopes))
            for image in self.images
        ]

        def record(rest: np.ndarray) -> None:
            for image, means in found:
                value, first, second = (
                    _dot(rest, means[k]).reshape(variances.shape) for k in range(3)
                )
                image.by_weight += value.sum(axis=0)
                image.by_center[rows] += image.weight * first
                self.envelope.by_variance[rows] += 0.5 * image.weight * second

        parts = [np.tile(image.weight, len(variances)) * means[0] for image, means in found]
        return sum(parts[1:], parts[0]), record

    def backward(
        self, potential_bar: np.ndarray, overlap_bar: np.ndarray, kinetic_bar: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return the derivatives by A, B and the two shifts."""
        envelope, parts = self.envelope, []
        for image in self.images:
            weight_bar = overlap_bar + potential_bar * image.by_weight + kinetic_bar * image.kinetic
            exponent_bar = -0.5 * image.weight * weight_bar
            slope_bar = exponent_bar * image.apart - kinetic_bar * image.weight * image.slope
            center_bar = envelope.forms.T @ (image.by_center * potential_bar)
            pulled = _apply(envelope.covariance, _apply(envelope.bra, slope_bar) + center_bar)
            apart_bar = exponent_bar * image.slope + _apply(envelope.ket, pulled)
            parts.append(
                (
                    (slope_bar - pulled)[:, None] * image.moved,
                    pulled[:, None] * (image.apart - image.moved),
                    center_bar - apart_bar,
                    image.side * apart_bar,
                )
            )
        return tuple(sum(each[1:], each[0]) for each in zip(*parts, strict=True))
