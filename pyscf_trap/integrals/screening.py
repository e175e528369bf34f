"""A bound on the integrals between two products of Gaussians, from their sizes and distance.

Schwarz's inequality needs a positive definite kernel, which a Morse potential is not. Instead, each
product lies below a plain Gaussian of half its exponent, and those interact through |U|.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from pyscf_trap.integrals.hermite import Products
from pyscf_trap.integrals.shells import Shell, largest_distance
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.numerics.quadrature import E_FOLDS, gauss_rule
from pyscf_trap.numerics.tolerances import EQUAL


def absolute_weights(
    interaction: InteractionSum, reduced_mass: float, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return r and w with ∫ d³r |U| f ≈ Σ w f(r), if f is smooth between the edges."""
    ranged, contact = interaction.without_contact(), interaction.contact
    mesh = ranged.mesh()
    r, weights = gauss_rule(np.union1d(mesh[mesh < edges[-1]], edges), 2)
    weights *= 4 * np.pi * r**2 * np.abs(ranged(r))
    coupling = abs(contact.coupling(reduced_mass)) if contact else 0
    return np.append(0, r), np.append(coupling, weights)


def _envelopes(batches: Sequence[Products]) -> tuple[np.ndarray, ...]:
    """Return the plain Gaussians' exponents, centres and peaks, and where each pair's begin."""
    counts = np.repeat([each.shape[1] for each in batches], [len(each) for each in batches])
    return (
        np.concatenate([each.exponents.ravel() / 2 for each in batches]),
        np.concatenate([each.centers.reshape(-1, 3) for each in batches]),
        np.concatenate([each.peaks.ravel() for each in batches]),
        np.cumsum(counts) - counts,
    )


class Screening:
    """Tells which pairs of products can add more than `tolerance` to an integral.

    Attributes:
        tolerance: `threshold` times the mean |U| between two atoms in one Gaussian of the basis,
            the one in which that is least. The largest integral is about as large, or larger.
    """

    def __init__(
        self,
        shells: Sequence[Shell],
        interaction: InteractionSum,
        reduced_mass: float,
        threshold: float,
    ) -> None:
        exponents = np.concatenate([shell.exponents for shell in shells])
        extremes = np.array([exponents.min(), exponents.max()])
        end = largest_distance(shells, 2 * E_FOLDS)
        self._radii = np.append(0, np.geomspace(0.3 * extremes[1] ** -0.5, end, 100))
        r, weights = absolute_weights(interaction, reduced_mass, self._radii)
        means = (extremes / np.pi) ** 1.5 * (np.exp(-np.outer(extremes, r**2)) @ weights)
        self.tolerance = threshold * means.min()

        # A table of ∫ d³r |U| exp(−ξ (r − Q)²) from above, which falls with both ξ and Q.
        self._xi = np.append(0, np.geomspace(extremes[0] / 2, extremes[1] / 2, 20))
        spheres = np.bincount(np.searchsorted(self._radii, r), weights, len(self._radii))
        gaps = np.maximum(self._radii[:, None] - self._radii, 0) ** 2
        exponent = np.minimum(self._xi[:, None, None] * gaps, 4 * E_FOLDS)
        self._table = np.exp(-exponent) @ spheres

    def matter(self, bras: Sequence[Products], kets: Sequence[Products]) -> np.ndarray:
        """Return whether the integrals [ket pair, bra pair] can exceed the tolerance."""
        p, at_p, peaks_p, pairs_p = _envelopes(bras)
        q, at_q, peaks_q, pairs_q = _envelopes(kets)
        total = q[:, None] + p
        bounds = self._table[
            np.searchsorted(self._xi, (1 + EQUAL) * np.outer(q, p) / total, "right") - 1,
            np.searchsorted(self._radii, cdist(at_q, at_p), "right") - 1,
        ]
        bounds *= (np.pi / total) ** 1.5 * np.outer(peaks_q, peaks_p)
        return np.add.reduceat(np.add.reduceat(bounds, pairs_q), pairs_p, 1) > self.tolerance

    def sizes(self, batches: Sequence[Products]) -> np.ndarray:
        """Return a size for each pair; the product of two bounds their integrals anywhere."""
        exponents, _, peaks, pairs = _envelopes(batches)
        bounds = peaks * np.sqrt(self._table[0, 0] * (np.pi / (2 * exponents)) ** 1.5)
        return np.add.reduceat(bounds, pairs)
