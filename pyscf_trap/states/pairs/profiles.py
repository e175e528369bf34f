"""The functions of the distance vector r that make up a pair's short-range part.

They are a ladder of Gaussians. The narrowest step is the mean of all Gaussians below it, and rises
as 1/r. Each has the integral 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import erfc, exprel

from pyscf_trap.numerics.quadrature import gauss_rule
from pyscf_trap.numerics.random_draws import draw_among


def _gaussian_overlaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.prod(2 * np.pi * (first[:, None] + second), axis=-1) ** -0.5


@dataclass(frozen=True)
class Profiles:
    """`variances` are [profile, axis]. A singular profile has those from 0 to twice as much.

    With an `effective_range`, a pair that rises as A/r has the further weight −2π r_e A² at r = 0.
    """

    variances: np.ndarray
    is_singular: np.ndarray
    effective_range: float = 0.0

    @classmethod
    def ladder(
        cls, ends: tuple[float, float], ratio: float, limits: np.ndarray, effective_range: float
    ) -> "Profiles":
        """Return variances between the `ends`, each `ratio` times the one before.

        Along each axis they approach the `limits`, as in the trap's propagator.
        """
        count = math.ceil(math.log(min(ends[1], limits.max()) / ends[0], ratio))
        steps = ends[0] * ratio ** np.arange(max(count, 1) + 1.0)[:, None]
        # The singular profile ends about where the first Gaussian's share of the ladder begins.
        core = np.full(3, ends[0] / (2 * ratio**0.43))
        variances = np.vstack([core, limits * np.tanh(steps / limits)])
        return cls(variances, np.arange(len(variances)) == 0, effective_range)

    @classmethod
    def none(cls) -> "Profiles":
        return cls(np.zeros((0, 3)), np.zeros(0, bool))

    def __len__(self) -> int:
        return len(self.variances)

    def __add__(self, other: "Profiles") -> "Profiles":
        return Profiles(
            np.vstack([self.variances, other.variances]),
            np.append(self.is_singular, other.is_singular),
            self.effective_range or other.effective_range,
        )

    @property
    def rises(self) -> np.ndarray:
        """The limit of r times each profile, at r = 0."""
        return self.is_singular / (4 * np.pi * self.variances[:, 0])

    @cached_property
    def _gaussians(self) -> tuple[np.ndarray, np.ndarray]:
        """The variances [Gaussian, axis] and the weights [profile, Gaussian] of all of them."""
        logarithms, weights = gauss_rule(np.array([-30.0, -15, -6, -2, 0]), 8)
        shares = np.exp(logarithms)
        own = [
            (2 * shares[:, None] * each, weights * shares) if singular else (each[None], [1.0])
            for each, singular in zip(self.variances, self.is_singular, strict=True)
        ]
        owners = np.repeat(np.arange(len(own)), [len(each) for each, _ in own])
        flat = np.concatenate([[], *(each for _, each in own)])
        variances = np.vstack([self.variances[:0], *(each for each, _ in own)])
        return variances, flat * (owners == np.arange(len(own))[:, None])

    def plain_overlaps(self, other: "Profiles") -> np.ndarray:
        (first, left), (second, right) = self._gaussians, other._gaussians
        return left @ _gaussian_overlaps(first, second) @ right.T

    def overlaps(self, other: "Profiles") -> np.ndarray:
        """Return the integrals of all products, with the weight at r = 0."""
        point = -np.pi * (self.effective_range + other.effective_range)
        return self.plain_overlaps(other) + point * np.outer(self.rises, other.rises)

    @cached_property
    def spreads(self) -> np.ndarray:
        """The variances [profile, profile, axis] of all products."""
        own, weights = self._gaussians
        each = own[:, None] * own / (own[:, None] + own) * _gaussian_overlaps(own, own)[..., None]
        moments = np.einsum("ki,ija,lj->kla", weights, each, weights, optimize=True)
        return moments / np.maximum(self.overlaps(self), self.plain_overlaps(self))[..., None]

    @cached_property
    def stiffness(self) -> np.ndarray:
        """The matrix of −∇², less the δ function that 1/r makes. The coupling 1/g stands for that.

        What is left of −∇² on a singular profile is minus its widest Gaussian, over its variance.
        """
        own, singular = self.variances, self.is_singular
        widest = own * (1 + singular[:, None])
        overlaps, sums = _gaussian_overlaps(widest, widest), widest[:, None] + widest
        factors = np.where(singular, -1 / own[:, 0], 1)
        kinds = singular[:, None].astype(int) + singular
        rest = np.choose(kinds, [np.sum(1 / sums, axis=-1), 1, sums[..., 0]])
        return overlaps * np.outer(factors, factors) * rest

    def responses(self, decay: float) -> np.ndarray:
        """Return orthonormal combinations [response, profile], the most important first.

        The first is nearest to exp(−decay r)/r, and alone is singular. The others span its
        derivatives by the energy.
        """
        overlaps = self.plain_overlaps(self)
        norms = overlaps.diagonal() ** -0.5
        overlaps, energies = (
            each * np.outer(norms, norms)
            for each in (overlaps, self.stiffness + decay**2 * overlaps)
        )
        found = [np.append(1, -np.linalg.solve(energies[1:, 1:], energies[1:, 0]))]
        for _ in range(1, len(self)):
            new = np.append(0, np.linalg.solve(energies[1:, 1:], (overlaps @ found[-1])[1:]))
            for old in found[1:] * 2:
                new -= old * (old @ overlaps @ new)
            found.append(new / math.sqrt(new @ overlaps @ new))
        found[0] /= math.sqrt(found[0] @ overlaps @ found[0])
        return np.array(found) * norms

    def __call__(self, r: np.ndarray) -> np.ndarray:
        """Return the values [profile, point] at r[point, axis]. A singular one is infinite at 0."""
        own, distances = self.variances, np.linalg.norm(r, axis=1)
        values = np.exp(-0.5 / own @ r.T**2) / np.sqrt(np.prod(2 * np.pi * own, axis=1))[:, None]
        for k in np.flatnonzero(self.is_singular):
            # Instead of infinity, a huge number keeps the sign and does not spoil sums.
            rise = self.rises[k] / np.maximum(distances, 1e-100)
            values[k] = rise * erfc(distances / (2 * own[k, 0] ** 0.5))
        return values

    def draw(
        self, profile: int, count: int, in_momentum: bool, random: np.random.Generator
    ) -> np.ndarray:
        """Return points[draw, axis] from the square of one profile, or of its transform."""
        own, weights = self._gaussians
        products = np.outer(weights[profile], weights[profile]) * _gaussian_overlaps(own, own)
        first, second = own[
            np.array(np.divmod(draw_among(products.ravel(), count, random), len(own)))
        ]
        variances = (1 if in_momentum else first * second) / (first + second)
        return random.normal(size=(count, 3)) * np.sqrt(variances)

    def transformed(self, k: np.ndarray) -> np.ndarray:
        """Return the integrals [profile, point] with exp(−i k·r)."""
        exponents = -0.5 * self.variances @ k.T**2
        exponents[self.is_singular] = np.log(exprel(2 * exponents[self.is_singular]))
        return np.exp(exponents)
