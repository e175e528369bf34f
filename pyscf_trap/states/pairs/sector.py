"""H for two atoms with a `Contact`, among the states with one parity label.

The basis has all *open* pairs of orbitals, and *closed* pairs: a profile times a source, less their
part in the orbitals. It is orthonormal, and H is its exact matrix, so energies are variational.
H is linear in each potential and in 1/a.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from pyscf_trap.numerics.memory import CACHED, pieces
from pyscf_trap.numerics.tolerances import EQUAL, NOTICEABLE
from pyscf_trap.states.grid_functions import GridFunctions
from pyscf_trap.states.pairs.atom_space import AtomSpace, applied
from pyscf_trap.states.pairs.function import PairFunction, both, filtered, sharpening, times
from pyscf_trap.states.pairs.profiles import Profiles

# A closed pair needs this share outside the orbitals, or the quadrature's errors would rule it.
_LEAST_OUTSIDE = NOTICEABLE / 10

Map = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class _Side:
    """The open pairs with the index of the `atom` first, in blocks by that atom's label.

    `order` has their places in a vector. `beyond` is ⟨closed pair|function beyond, other orbital⟩.
    """

    atom: AtomSpace
    other: AtomSpace
    labels: list[tuple[int, int]]
    order: np.ndarray
    beyond: np.ndarray

    def blocks(self, vectors: np.ndarray, is_beyond: bool = False) -> Iterator[np.ndarray]:
        """Yield views [..., this atom, other atom]."""
        rows, start = self.atom.beyond if is_beyond else self.atom.orbitals.rows, 0
        for ours, theirs in self.labels:
            shape = len(rows[ours]), len(self.other.orbitals.rows[theirs])
            stop = start + shape[0] * shape[1]
            yield vectors[..., start:stop].reshape(*vectors.shape[:-1], *shape)
            start = stop

    def matrices(self, weights: np.ndarray) -> list[np.ndarray]:
        return [np.tensordot(weights, self.atom.terms[ours], 1) for ours, _ in self.labels]


def _flat(blocks: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([b.reshape(*b.shape[:-2], b.shape[-2] * b.shape[-1]) for b in blocks], -1)


class PairSector:
    """A vector has the open pairs, and then the closed ones.

    For atoms that are alike it is symmetric, or without any source antisymmetric.

    Attributes:
        shape: Its cusp is a sum of these profiles and sources.
        places: The two orbitals of each open pair.
        rises: A(R) in the limit Ψ = A/r, as [source, closed pair].
        closed_terms: The matrices [term, closed pair, closed pair].
        metric: That of the closed pairs, which only an effective range changes from 1.
    """

    def __init__(
        self,
        atoms: tuple[AtomSpace, AtomSpace],
        label: int,
        sources: np.ndarray,
        profiles: Profiles,
        responses: np.ndarray,
        counts: Sequence[int],
    ) -> None:
        """Each of the `responses` [response, profile] goes with that many of the first sources."""
        first, second = (each.orbitals for each in atoms)
        self.atoms, self.label, self.grid = atoms, label, first.grid
        self.shape = replace(
            PairFunction.smooth(
                (atoms[0].mass, atoms[1].mass), np.zeros(3), (first, second), sources
            ),
            profiles=profiles,
            sources=GridFunctions(first.grid, {label: sources}),
            strengths=np.zeros((len(sources), len(profiles))),
        )
        self.mass = self.shape.shares.prod() * sum(self.shape.masses)
        is_pair = (first.labels[:, None] ^ second.labels) == label
        self.places = np.nonzero(is_pair)
        self.open_count = len(self.places[0])
        numbers = np.cumsum(is_pair).reshape(is_pair.shape) - 1
        labels = [(k, k ^ label) for k in first.rows if k ^ label in second.rows]
        #: [closed pair, profile], and the source of each, before they are made orthonormal.
        self._mixing = np.repeat(responses[: len(counts)], counts, axis=0)
        self._owners = np.concatenate([np.arange(count) for count in counts])
        self._sides = [
            _Side(*atoms, labels, np.arange(self.open_count), sources),
            _Side(*atoms[::-1], sorted(k[::-1] for k in labels), numbers.T[is_pair.T], sources),
        ]
        self.contacts = self._met(self._sides[0], np.zeros(3), sources, False)
        self._inside = self._projections(0, False)
        overlaps, terms = self._cusp_matrices(sources)
        weights, vectors = np.linalg.eigh(overlaps - self._inside @ self._inside.T)
        kept = weights > _LEAST_OUTSIDE
        self._transform = vectors[:, kept] / np.sqrt(weights[kept])
        self._inside = self._transform.T @ self._inside
        for k in range(1 if self.is_alike else 2):
            beyond = self._transform.T @ self._projections(k, True)
            self._sides[k:] = [replace(side, beyond=beyond) for side in self._sides[k:]]
        rises = (self._owners == np.arange(len(sources))[:, None]) * (self._mixing @ profiles.rises)
        self.rises = rises @ self._transform
        self._squares = self.rises.T @ self.rises
        self.metric = np.eye(kept.sum()) - 2 * np.pi * profiles.effective_range * self._squares
        self.closed_terms = self._transform.T @ terms @ self._transform
        for matrix, weights in zip(self.closed_terms, np.eye(len(terms)), strict=True):
            inner = (
                self._inside @ (self._open(weights, self._inside) + 2 * self.coupling(weights)).T
            )
            matrix -= (inner + inner.T) / 2

    @property
    def is_alike(self) -> bool:
        return self.atoms[0] is self.atoms[1]

    @property
    def size(self) -> int:
        return self.open_count + len(self.metric)

    def _met(
        self, side: _Side, variances: np.ndarray, sources: np.ndarray, is_beyond: bool
    ) -> np.ndarray:
        """Return the integrals [source, pair] of two functions that have diffused, and a source."""
        grid, total, blocks = self.grid, side.atom.mass + side.other.mass, []
        sizes = np.sum(sources**2, axis=0)
        inside = sizes > EQUAL * sizes.max(initial=0)
        sources = sources[:, inside] / self.shape.cell**0.5
        for ours, theirs in side.labels:
            rows = (side.atom.beyond if is_beyond else side.atom.orbitals.rows)[ours]
            others = side.other.orbitals.rows[theirs]
            block = np.empty((len(sources), len(rows), len(others)))
            blocks.append(block)
            if block.size:
                left = filtered(grid, ours, rows, variances * side.other.mass / total)[:, inside]
                right = filtered(grid, theirs, others, variances * side.atom.mass / total)
                right = right[:, inside].T
                for part in pieces(len(sources), left.size, 20 * CACHED):
                    products = (sources[part, None] * left).reshape(-1, len(right))
                    block[part] = (products @ right).reshape(-1, *block.shape[1:])
        return _flat(blocks)

    def _projections(self, side: int, is_beyond: bool) -> np.ndarray:
        """Return [closed pair, pair of functions], before the first are made orthonormal."""
        sources, result = self.shape.sources.rows[self.label], np.zeros((len(self._owners), 1))
        for variances, factors in zip(self.shape.profiles.variances, self._mixing.T, strict=True):
            spread = self.shape.shares.prod() * variances
            sharp = (
                filtered(self.grid, self.label, sources, spread, sharpening)
                if len(sources)
                else sources
            )
            met = self._met(self._sides[side], variances, sharp, is_beyond)
            result = result + factors[:, None] * met[self._owners]
        return result

    def _cusp_matrices(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the overlaps and the terms of H between the profiles times the sources."""
        grid, profiles, shares, count = (
            self.grid,
            self.shape.profiles,
            self.shape.shares,
            len(self._owners),
        )
        overlaps = np.zeros((count, count))
        terms = np.zeros((1 + len(self.atoms[0].potentials), count, count))
        if not count:
            return overlaps, terms
        plain, whole = profiles.plain_overlaps(profiles), profiles.overlaps(profiles)
        centres = [
            filtered(grid, self.label, sources, shares.prod() * v, both) for v in profiles.variances
        ]
        flat, total = 0 * self.atoms[0].potentials[0], sum(self.shape.masses)
        moving = [applied(grid, self.label, each, total, flat) for each in centres]
        sizes = np.sum(np.square(centres), axis=(0, 1))
        inside = sizes > EQUAL * sizes.max()
        for k, j in combinations_with_replacement(range(len(profiles)), 2):
            each_atom = [
                filtered(grid, 0, atom.potentials, share**2 * profiles.spreads[k, j])
                for atom, share in zip(self.atoms, shares, strict=True)
            ]
            felt = np.add(*each_atom).reshape(len(terms) - 1, -1)
            left, right, plane = (
                centres[k][:, inside],
                centres[j][:, inside],
                centres[k] @ centres[j].T,
            )
            own = [centres[k] @ moving[j].T, *((left * v) @ right.T for v in felt[:, inside])]
            own = whole[k, j] * np.array(own)
            own[0] += profiles.stiffness[k, j] / (2 * self.mass) * plane
            factors = np.outer(self._mixing[:, k], self._mixing[:, j]) / (1 + (k == j))
            overlaps += plain[k, j] * factors * plane[np.ix_(self._owners, self._owners)]
            terms += factors * own[:, self._owners[:, None], self._owners]
        return overlaps + overlaps.T, terms + terms.swapaxes(1, 2)

    def _open(self, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return H within the open pairs, applied to vectors[..., open pair]."""
        result = np.zeros_like(vectors)
        for side in self._sides:
            pairs = zip(side.matrices(weights), side.blocks(vectors[..., side.order]), strict=True)
            result[..., side.order] += _flat([h[: h.shape[1]] @ block for h, block in pairs])
        return result

    def coupling(self, weights: np.ndarray) -> np.ndarray:
        """Return ⟨closed pair|H|open pair⟩."""
        result = -2 * np.pi / self.mass * weights[0] * self.rises.T @ self.contacts
        for side in self._sides:
            pairs = zip(side.matrices(weights), side.blocks(side.beyond, True), strict=True)
            result[:, side.order] += _flat([h[h.shape[1] :].T @ block for h, block in pairs])
        return result

    def closed(self, weights: np.ndarray, inverse_length: np.ndarray | float) -> np.ndarray:
        """Return H between the closed pairs."""
        contact = np.multiply.outer(2 * np.pi / self.mass * inverse_length, self._squares)
        return np.tensordot(weights, self.closed_terms, 1) - contact

    @cached_property
    def _rounded(self) -> list[np.ndarray]:
        """The large matrices in single precision, which halves the time to read them."""
        return [each.astype(np.float32) for each in self._large]

    @property
    def _large(self) -> list[np.ndarray]:
        return [self.contacts, *(side.beyond for side in self._sides[: 2 - self.is_alike])]

    def product(
        self, weights: np.ndarray, inverse_lengths: np.ndarray, is_rough: bool = False
    ) -> Map:
        """Return the map that applies an H of its own to each of complex vectors[H, vector, :].

        If it `is_rough`, the open pairs have single precision.
        """
        closed, count = self.closed(weights, inverse_lengths), self.open_count
        contacts, *beyonds = self._rounded if is_rough else self._large
        kind, rises = contacts.dtype, -2 * np.pi / self.mass * self.rises
        sides = [
            (side, beyond, [h[:, None].astype(kind) for h in side.matrices(weights)])
            for side, beyond in zip(self._sides, beyonds, strict=False)
        ]
        # Of atoms that are alike, the second's terms follow from the first's by exchange.
        copies = 1 + self.is_alike

        def apply(given: np.ndarray) -> np.ndarray:
            vectors = np.concatenate([given.real, given.imag], axis=1)
            opened, tight = vectors[..., :count].astype(kind), vectors[..., count:]
            result = times((tight @ rises.T / copies).astype(kind), contacts)
            inner = tight @ closed + times(opened, contacts.T) @ rises
            for side, beyond, matrices in sides:
                order = slice(None) if side is self._sides[0] else side.order
                outside = side.blocks(times(tight.astype(kind), beyond), True)
                staying, leaving = [], []
                for h, x, y in zip(matrices, side.blocks(opened[..., order]), outside, strict=True):
                    within, across = np.split(h, [h.shape[-1]], axis=-2)
                    staying.append(within @ x + across.swapaxes(-1, -2) @ y)
                    leaving.append(across @ x)
                result[..., order] += _flat(staying)
                inner += copies * times(_flat(leaving), beyond.T)
            if self.is_alike:
                result += self.exchanged(result)
            image = np.empty_like(given)
            image.real[..., :count], image.imag[..., :count] = np.split(result, 2, axis=1)
            image.real[..., count:], image.imag[..., count:] = np.split(inner, 2, axis=1)
            return image

        return apply

    def exchanged(self, opened: np.ndarray) -> np.ndarray:
        """Let two atoms that are alike change places, with the sector's sign."""
        moved = opened.take(self._sides[1].order, axis=-1)
        return moved if len(self.metric) else -moved

    def weighted(self, vectors: np.ndarray) -> np.ndarray:
        """Apply the metric."""
        if not self.shape.profiles.effective_range:
            return vectors
        tight = vectors[..., self.open_count :] @ self.metric
        return np.concatenate([vectors[..., : self.open_count], tight], axis=-1)

    def levels(
        self, weights: np.ndarray
    ) -> tuple[np.ndarray, Callable[[np.ndarray, bool], np.ndarray]]:
        """Return the energies of the open pairs of levels, and the map to those or back."""
        side = self._sides[0]
        own = {
            (id(atom), k): np.linalg.eigh(np.tensordot(weights, terms[:, : terms.shape[-1]], 1))
            for atom in self.atoms[: 2 - self.is_alike]
            for k, terms in atom.terms.items()
        }
        spectra = [(own[id(side.atom), a], own[id(side.other), b]) for a, b in side.labels]

        def turned(vectors: np.ndarray, back: bool) -> np.ndarray:
            if np.iscomplexobj(vectors):
                real, imaginary = turned(np.stack([vectors.real, vectors.imag]), back)
                return real + 1j * imaginary
            turns = ([u.astype(vectors.dtype) for _, u in own] for own in spectra)
            pairs = zip(side.blocks(vectors), turns, strict=True)
            return _flat([u @ x @ v.T if back else u.T @ x @ v for x, (u, v) in pairs])

        return _flat([a[:, None] + b for (a, _), (b, _) in spectra]), turned

    def resolvent(
        self, weights: np.ndarray, inverse_length: float, z: np.ndarray, is_rough: bool = False
    ) -> Map:
        """Return nearly (z − H)⁻¹ for vectors[z, vector, :]: without what leads beyond."""
        energies, turned = self.levels(weights)
        contacts = turned(self._rounded[0] if is_rough else self.contacts, False)
        rises, count = -2 * np.pi / self.mass * self.rises, self.open_count
        kind = np.result_type(contacts, np.complex64)
        closed, inverses = (
            self.closed(weights, inverse_length),
            (1 / (z[:, None] - energies)).astype(kind),
        )
        # Of two pairs that are each other's exchange, one stands for both.
        shares = 1 + self.is_alike * np.sign(self.places[0] - self.places[1])
        single = (contacts[:, shares > 0] * np.sqrt(shares[shares > 0])).astype(np.float32)
        folded = [
            (single * inverse.real) @ single.T + 1j * ((single * inverse.imag) @ single.T)
            for inverse in inverses[:, shares > 0].astype(np.complex64)
        ]
        inner = np.linalg.inv(
            z[:, None, None] * self.metric - closed - rises.T @ np.array(folded) @ rises
        )

        def solve(vectors: np.ndarray) -> np.ndarray:
            opened = turned(vectors[..., :count].astype(kind), False) * inverses[:, None]
            tight = (vectors[..., count:] + times(opened, contacts.T) @ rises) @ inner
            opened += times((tight @ rises.T).astype(kind), contacts) * inverses[:, None]
            opened = turned(opened, True)
            # Rounding must not seed the other symmetry, for which `product` does not hold.
            opened = (opened + self.exchanged(opened)) / 2 if self.is_alike else opened
            return np.concatenate([opened, tight], axis=-1)

        return solve

    def coordinates(
        self, function: PairFunction, frame: PairFunction, inside: np.ndarray
    ) -> np.ndarray:
        """Return the vector nearest to a function that has the part `inside` the orbitals.

        `frame` is `shape`, where the grid is at that time.
        """
        opened, met = inside[self.places], function.against(frame)
        opened = (opened + self.exchanged(opened)) / 2 if self.is_alike else opened
        tight = np.sum(self._mixing * met[self._owners], axis=1) @ self._transform
        return np.append(
            opened, np.linalg.solve(self.metric, tight - times(opened, self._inside.T))
        )

    def strengths(self, vector: np.ndarray) -> np.ndarray:
        """Return those [source, profile] of a vector's cusp."""
        result = np.zeros(self.shape.strengths.shape, vector.dtype)
        np.add.at(
            result,
            self._owners,
            self._mixing * (self._transform @ vector[self.open_count :])[:, None],
        )
        return result

    def smooth_part(self, vector: np.ndarray) -> np.ndarray:
        """Return the amplitudes of the open pairs that are added to the whole cusp."""
        return vector[: self.open_count] - times(vector[self.open_count :], self._inside)
