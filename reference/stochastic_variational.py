"""Independent ground-state energies, by the stochastic variational method.

Each basis function is exp(−½ (x − s)ᵀ A (x − s)) over all atoms' coordinates at once, projected
on the statistics. Nothing but the model's parameters is shared with pyscf_trap.
"""

import itertools
import math

import numpy as np
from scipy.linalg import eigh
from scipy.special import erfcx, voigt_profile

import pyscf_trap as pt


def _gaussian_mean(across, along, offset, width):
    """Return ⟨exp(−r²/width²)⟩ for a normal r with the given variances across and along z."""
    spread = width**2 + 2 * along
    return width**3 / (width**2 + 2 * across) / np.sqrt(spread) * np.exp(-(offset**2) / spread)


def _trap_mean(trap, across, along, mean, masses):
    if isinstance(trap, pt.Harmonic):
        return 0.5 * masses * trap.omega**2 * (2 * across + along + mean**2)
    offset = mean - trap.center[2]
    if isinstance(trap, pt.GaussianWell):
        return -trap.depth * _gaussian_mean(across, along, offset, trap.waist / 2**0.5)
    # Averaged across its axis, a tweezer is a Lorentzian in z.
    rayleigh = np.pi * trap.waist**2 / trap.wavelength
    width = rayleigh * np.sqrt(1 + 4 * across / trap.waist**2)
    return -trap.depth * np.pi * rayleigh**2 / width * voigt_profile(offset, np.sqrt(along), width)


def _pair_mean(term, across, variance, offset):
    if isinstance(term, pt.Gaussian):
        return term.strength * _gaussian_mean(across, variance, offset, term.width)
    assert isinstance(term, pt.Morse) and not offset.any() and np.allclose(across, variance)

    def decay(a):
        x = a * np.sqrt(variance / 2)
        return math.exp(a * term.r_min) * ((1 + 2 * x**2) * erfcx(x) - 2 * x / math.sqrt(math.pi))

    return term.depth * (decay(2 * term.alpha) - 2 * decay(term.alpha))


class CorrelatedGaussians:
    """For an isotropic harmonic trap or for round Gaussian wells or tweezers on the z axis.

    `shift` is how far along z the functions may be displaced; states with L > 0 need that.
    `like` tells whether identical atoms interact.
    """

    def __init__(self, traps, interactions, particles, shift=0.0, seed=0, like=True):
        self.traps, self.interactions, self.shift = traps, interactions, shift
        # In a tweezer, the widths along z are drawn apart from those across it.
        self.shapes = 2 if isinstance(traps[0], pt.Tweezer) else 1
        self.random = np.random.default_rng(seed)
        groups = [(kind, count) for kind in particles for count in kind.counts]
        self.masses = np.concatenate([[kind.mass] * count for kind, count in groups])
        unit = np.eye(len(self.masses))
        self.pairs = np.array([a - b for a, b in itertools.combinations(unit, 2)])
        group = np.repeat(range(len(groups)), [count for _, count in groups])
        self.interacting = like | (self.pairs @ group != 0)
        starts = np.cumsum([0, *(count for _, count in groups)])
        self.orders, self.signs = [], []
        for parts in itertools.product(*(itertools.permutations(range(n)) for _, n in groups)):
            self.orders.append(
                np.concatenate([s + np.array(p) for s, p in zip(starts, parts, strict=False)])
            )
            odd = [np.linalg.det(np.eye(len(part))[list(part)]) < 0 for part in parts]
            self.signs.append(
                math.prod(kind.exchange_sign**o for (kind, _), o in zip(groups, odd, strict=True))
            )

    def _functions(self, parameters):
        """Return A[across or along z] and s from rows of (log pair and own widths, shifts)."""
        widths, shifts = np.split(parameters, [-len(self.masses)], axis=1)
        widths = widths.reshape(len(widths), self.shapes, widths.shape[1] // self.shapes)
        pair, own = np.split(widths, [len(self.pairs)], axis=2)
        matrices = np.einsum("nkp,pi,pj->nkij", np.exp(-2 * pair), self.pairs, self.pairs)
        shifts = self.shift * shifts
        if isinstance(self.traps[0], pt.Harmonic):  # The centre of mass is known exactly.
            matrices += self.traps[0].omega * np.outer(self.masses, self.masses) / self.masses.sum()
            return matrices, shifts - (shifts @ self.masses / self.masses.sum())[:, None]
        return matrices + np.exp(-2 * own)[..., None] * np.eye(len(self.masses)), shifts

    def _elements(self, a, s, b, t):
        """Return S and H between normalised functions, broadcasting over the leading axes."""
        overlap = energy = 0.0
        axes = np.array([2, 1] if self.shapes == 2 else [3])  # How many share each matrix.
        norms = np.prod((np.linalg.det(2 * a) * np.linalg.det(2 * b)) ** (axes / 4), axis=-1)
        for order, sign in zip(self.orders, self.signs, strict=True):
            swapped, moved = b[..., order, :][..., order], t[..., order]
            covariance = np.linalg.inv(a + swapped)
            pull = np.einsum("...ij,...j", (covariance @ swapped)[..., -1, :, :], moved - s)
            mean, slope = s + pull, np.einsum("...ij,...j", a[..., -1, :, :], pull)
            weight = sign * norms * np.prod(np.linalg.det(covariance) ** (axes / 2), axis=-1)
            weight *= np.exp(-0.5 * np.sum((moved - s) * slope, axis=-1))
            curvature = axes @ np.sum((a @ covariance) * swapped, axis=-1)
            local = (curvature - slope**2) @ (0.5 / self.masses)
            variances = np.einsum("...kii->k...i", covariance)[[0, -1]]
            for trap in self.traps:
                local += _trap_mean(trap, *variances, mean, self.masses).sum(axis=-1)
            spreads = np.einsum("...kpi,pi->k...p", self.pairs @ covariance, self.pairs)[[0, -1]]
            for term in self.interactions:
                local += _pair_mean(term, *spreads, mean @ self.pairs.T) @ self.interacting
            overlap, energy = overlap + weight, energy + weight * local
        return overlap, energy

    def _try(self, parameters, basis, levels, vectors):
        """Return the ground-state energy with each candidate added, and its rows of S and H."""
        a, s = self._functions(parameters)
        own_overlap, own_energy = self._elements(a, s, a, s)
        overlap, energy = self._elements(a[:, None], s[:, None], *basis)
        rows = np.column_stack([overlap, own_overlap]), np.column_stack([energy, own_energy])
        along, coupling = overlap @ vectors, energy @ vectors
        novelty = own_overlap - np.sum(along**2, axis=1)
        usable = novelty > 1e-5 * np.maximum(own_overlap, 1e-2)
        novelty[~usable] = 1
        diagonal = (own_energy - np.sum(2 * along * coupling - along**2 * levels, axis=1)) / novelty
        squares = (coupling - along * levels) ** 2 / novelty[:, None]
        high = np.minimum(diagonal, levels.min(initial=np.inf))
        low = high - np.sqrt(squares.sum(axis=1)) - 1e-12
        for _ in range(45):
            middle = (low + high) / 2
            above = diagonal - middle > np.sum(squares / (levels - middle[:, None] + 1e-30), axis=1)
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return np.where(usable, high, np.inf), rows

    def energies(self, size, batch=24, rounds=5):
        """Try `size` times to add a function, and return the energy after each success."""
        count, pairs = len(self.masses), len(self.pairs)
        bounds = [(-2.5, 2.0)] * pairs + [(-1.0, 1.2)] * count
        if self.shapes == 2:
            bounds += [(-2.5, 3.5)] * pairs + [(-0.3, 2.5)] * count
        low, high = np.transpose(bounds + [(-1.0, 1.0)] * count)
        chosen, matrices = np.zeros((0, len(low))), np.zeros((2, size, size))
        levels, vectors, history = np.zeros(0), np.zeros((0, 0)), []
        for _ in range(size):
            n = len(chosen)
            basis, best = self._functions(chosen), (np.inf, None, None)
            trials = self.random.uniform(low, high, (batch, len(low)))
            for step in range(rounds):
                trial_energies, rows = self._try(trials, basis, levels, vectors)
                k = trial_energies.argmin()
                if trial_energies[k] < best[0]:
                    best = trial_energies[k], trials[k], [row[k] for row in rows]
                if best[1] is not None:
                    trials = best[1] + (high - low) * 0.15 * 0.7**step * self.random.normal(
                        size=trials.shape
                    )
            if best[1] is not None:
                chosen = np.vstack([chosen, best[1]])
                matrices[:, n, : n + 1] = best[2]
                levels, vectors = eigh(matrices[1, : n + 1, : n + 1], matrices[0, : n + 1, : n + 1])
                history.append(levels[0])
        return np.array(history)
