"""Independent ground-state energies, by the stochastic variational method.

Each basis function is exp(−½ (x − s)ᵀ A (x − s)) over all atoms' coordinates at once, projected
on the statistics. Nothing but the model's parameters is shared with pyscf_trap.
"""

import itertools
import math

import numpy as np
from scipy.linalg import eigh
from scipy.special import erfcx

import pyscf_trap as pt


def _gaussian_mean(variance, offset, width):
    """Return ⟨exp(−r²/width²)⟩ for a normal r with the given variance along each axis."""
    return (1 + 2 * variance / width**2) ** -1.5 * np.exp(-(offset**2) / (width**2 + 2 * variance))


def _pair_mean(term, variance, offset):
    if isinstance(term, pt.Gaussian):
        return term.strength * _gaussian_mean(variance, offset, term.width)
    assert isinstance(term, pt.Morse) and not offset.any()

    def decay(a):
        x = a * np.sqrt(variance / 2)
        return math.exp(a * term.r_min) * ((1 + 2 * x**2) * erfcx(x) - 2 * x / math.sqrt(math.pi))

    return term.depth * (decay(2 * term.alpha) - 2 * decay(term.alpha))


class CorrelatedGaussians:
    """For an isotropic harmonic trap or round Gaussian wells on the z axis.

    `shift` is how far along z the functions may be displaced; states with L > 0 need that.
    """

    def __init__(self, traps, interactions, particles, shift=0.0, seed=0):
        self.traps, self.interactions, self.shift = traps, interactions, shift
        self.random = np.random.default_rng(seed)
        groups = [(kind, count) for kind in particles for count in kind.counts]
        self.masses = np.concatenate([[kind.mass] * count for kind, count in groups])
        unit = np.eye(len(self.masses))
        self.pairs = np.array([a - b for a, b in itertools.combinations(unit, 2)])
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
        """Return A and s from rows of (log pair widths, log own widths, shifts)."""
        pair, own, shifts = np.split(parameters, [len(self.pairs), -len(self.masses)], axis=1)
        matrices = np.einsum("np,pi,pj->nij", np.exp(-2 * pair), self.pairs, self.pairs)
        shifts = self.shift * shifts
        if isinstance(self.traps[0], pt.Harmonic):  # The centre of mass is known exactly.
            matrices += self.traps[0].omega * np.outer(self.masses, self.masses) / self.masses.sum()
            return matrices, shifts - (shifts @ self.masses / self.masses.sum())[:, None]
        return matrices + np.exp(-2 * own)[:, None] * np.eye(len(self.masses)), shifts

    def _elements(self, a, s, b, t):
        """Return S and H between normalised functions, broadcasting over the leading axes."""
        overlap = energy = 0.0
        norms = (np.linalg.det(2 * a) * np.linalg.det(2 * b)) ** 0.75
        for order, sign in zip(self.orders, self.signs, strict=True):
            swapped, moved = b[..., order, :][..., order], t[..., order]
            covariance = np.linalg.inv(a + swapped)
            pull = (covariance @ (swapped @ (moved - s)[..., None]))[..., 0]
            mean, slope = s + pull, (a @ pull[..., None])[..., 0]
            weight = sign * norms * np.linalg.det(covariance) ** 1.5
            weight *= np.exp(-0.5 * np.sum((moved - s) * slope, axis=-1))
            local = (3 * np.sum((a @ covariance) * swapped, axis=-1) - slope**2) @ (
                0.5 / self.masses
            )
            variances = np.einsum("...ii->...i", covariance)
            for trap in self.traps:
                if isinstance(trap, pt.Harmonic):
                    local += 0.5 * trap.omega**2 * (3 * variances + mean**2) @ self.masses
                else:
                    inside = _gaussian_mean(variances, mean - trap.center[2], trap.waist / 2**0.5)
                    local -= trap.depth * inside.sum(axis=-1)
            spreads = np.sum((self.pairs @ covariance) * self.pairs, axis=-1)
            for term in self.interactions:
                local += _pair_mean(term, spreads, mean @ self.pairs.T).sum(axis=-1)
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
        count = len(self.masses)
        low = np.concatenate(
            [np.full(len(self.pairs), -2.5), np.full(count, -1.0), -np.ones(count)]
        )
        high = np.concatenate([np.full(len(self.pairs), 2.0), np.full(count, 1.2), np.ones(count)])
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
