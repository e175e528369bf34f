"""Turn rough orbitals into maximally localised ones that the Hamiltonian leads nowhere else.

Each step removes what H adds outside the orbitals' span, and turns them among themselves towards
orthogonality and the least spread. This seeks a fixed point and not a minimum, so it also finds a
band that is not the lowest everywhere, as in a tilted array. Anderson's mixing speeds it up.
"""

from dataclasses import dataclass

import numpy as np

from pyscf_trap.grids.boxes import Boxes
from pyscf_trap.grids.eigensolver import inverse_root
from pyscf_trap.integrals.patches import transformed
from pyscf_trap.numerics.tolerances import NEGLIGIBLE

#: The arrays of the size of all boxes that a relaxation holds, in units of double precision.
ARRAYS = 15

# Earlier steps that Anderson's mixing remembers: at least, and in so many spare numbers. Each level
# of another band that lies near one of ours takes a few.
_LEAST_HISTORY, _SPARE = 6, 1e7
# No orbital changes by more than this in one step, as the rotations are only first order.
_LONGEST_STEP = 0.25
# A typical array needs this many steps. The search is given up if they bring no gain by a third.
_PATIENCE, _GAIN = 20, 2 / 3
# Two levels count as resonant within this multiple of their coupling.
_RESONANT = 4.0
# Levels of one site count as degenerate within this share of the softest quantum.
_DEGENERATE = 0.2


@dataclass(frozen=True)
class OrbitalSet:
    """Orbitals of one parity: V in their boxes, and each one's site, band and position."""

    boxes: Boxes
    potential: np.ndarray
    mass: float
    frequencies: np.ndarray
    site: np.ndarray
    band: np.ndarray
    positions: np.ndarray

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return H applied to each orbital."""
        result = self.boxes.grid.kinetic(values, self.mass)
        result += self.potential * values
        return result


class Preconditioner:
    """(H − ε)⁻¹ for the separable potential that has the same cuts through each orbital's site."""

    def __init__(self, orbitals: OrbitalSet, values: np.ndarray) -> None:
        boxes, potential, every = orbitals.boxes, orbitals.potential, np.arange(len(values))
        x, y, z = (
            np.abs(own - at[:, None]).argmin(axis=1)
            for own, at in zip(boxes.coordinates, orbitals.positions.T, strict=True)
        )
        cuts = potential[every, :, y, z], potential[every, x, :, z], potential[every, x, y, :]
        spectra = [
            np.linalg.eigh(line.stiffness / (2 * orbitals.mass) + cut[:, None] * np.eye(len(line)))
            for line, cut in zip(boxes.grid.lines, cuts, strict=True)
        ]
        self._modes = [vectors.astype(np.float32) for _, vectors in spectra]
        levels = _outer_sum([energies for energies, _ in spectra])
        # In a well that lies askew, an orbital's mean level in these modes is far too high.
        leading = np.abs(self._to_modes(values)).reshape(len(values), -1).argmax(axis=1)
        levels -= levels.reshape(len(values), -1)[every, leading][:, None, None, None]
        # A folded line has no odd states, so its first step up is two quanta.
        quantum = np.min(orbitals.frequencies * [1 + abs(line.parity) for line in boxes.lines])
        self._inverse = (1 / np.where(np.abs(levels) > quantum, levels, quantum)).astype(np.float32)
        # The cuts also make wells where the trap has none.
        missing = potential - _outer_sum(cuts) + 2 * potential[every, x, y, z][:, None, None, None]
        stiffest = orbitals.frequencies.max()
        self._damping = ((1 + np.maximum(missing, 0) / stiffest) ** -0.5).astype(np.float32)

    def _to_modes(self, values: np.ndarray) -> np.ndarray:
        for axis, modes in enumerate(self._modes):
            values = transformed(values, modes.swapaxes(1, 2), axis)
        return values

    def __call__(self, residuals: np.ndarray) -> np.ndarray:
        result = self._inverse * self._to_modes(self._damping * residuals.astype(np.float32))
        for axis, modes in enumerate(self._modes):
            result = transformed(result, modes, axis)
        return self._damping * result


def _outer_sum(parts: list[np.ndarray] | tuple[np.ndarray, ...]) -> np.ndarray:
    x, y, z = parts
    return x[:, :, None, None] + y[:, None, :, None] + z[:, None, None, :]


def _norms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("nxyz,nxyz->n", values, values))[:, None, None, None]


def _orthogonalised(matrix: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Return a matrix between the orthonormalised orbitals, to first order in S − 1."""
    diagonal = matrix.diagonal() / (1 + excess.diagonal())
    return (matrix + matrix.T - excess * np.add.outer(diagonal, diagonal)) / 2


def _separable_pairs(orbitals: OrbitalSet, hamiltonian: np.ndarray) -> np.ndarray:
    """Mark the pairs from different bands that are far enough from resonance to be decoupled."""
    apart = np.abs(np.subtract.outer(hamiltonian.diagonal(), hamiltonian.diagonal()))
    # Tunnelling spreads each level into a band, and those must not overlap either.
    between_sites = np.abs(hamiltonian) * (orbitals.site[:, None] != orbitals.site)
    widths = between_sites.sum(axis=1) * np.any(orbitals.band != orbitals.band[0])
    clear = np.maximum(np.add.outer(widths, widths), _DEGENERATE * orbitals.frequencies.min())
    clear = np.maximum(clear, _RESONANT * np.abs(hamiltonian))
    return (orbitals.band[:, None] != orbitals.band) & (apart > clear)


def _angles(
    orbitals: OrbitalSet, hamiltonian: np.ndarray, dipoles: np.ndarray, decoupled: np.ndarray
) -> np.ndarray:
    """Return Jacobi's angles [j, i]: for the least spread, or to decouple two bands."""
    centers = np.einsum("kii->ki", dipoles)
    apart = centers[:, None, :] - centers[:, :, None]
    mixed = np.sum(apart * dipoles, axis=0)
    angles = np.arctan2(4 * mixed, np.sum(apart**2, axis=0)) / 4
    angles[orbitals.site[:, None] == orbitals.site] = 0
    j, i = np.nonzero(decoupled)
    angles[j, i] = np.arctan(2 * hamiltonian[j, i] / (hamiltonian[i, i] - hamiltonian[j, j])) / 2
    return angles


class _Anderson:
    """Extrapolates from the latest steps. Their differences need only single precision."""

    def __init__(self, size: int) -> None:
        history = min(_LEAST_HISTORY + int(_SPARE / size), 2 * _PATIENCE)
        self._step_changes, self._end_changes = np.zeros((2, history, size), dtype=np.float32)
        self._products = np.zeros((history, history))
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._count = 0

    def __call__(self, step: np.ndarray) -> np.ndarray:
        """Return the move to make instead of `step`."""
        move = step = step.astype(np.float32).ravel()
        if self._last is not None:
            slot, (last_step, last_move) = self._count % len(self._products), self._last
            self._count += 1
            self._step_changes[slot] = step - last_step
            self._end_changes[slot] = self._step_changes[slot] + last_move
            self._products[slot] = self._products[:, slot] = (
                self._step_changes @ self._step_changes[slot]
            )
            scales = np.sqrt(self._products.diagonal()) + np.finfo(np.float32).tiny
            weights = np.linalg.lstsq(
                self._products / np.outer(scales, scales),
                self._step_changes @ step / scales,
                rcond=100 * float(np.finfo(np.float32).eps),
            )[0]
            move = step - (weights / scales).astype(np.float32) @ self._end_changes
        self._last = step, move
        return move


def relax(orbitals: OrbitalSet, values: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the relaxed orbitals, and the most that any of them still wanted to change."""
    boxes = orbitals.boxes
    values = values / _norms(values)
    (values,) = boxes.combined(values, inverse_root(boxes.matrices(values, values)[0]))
    precondition, extrapolate = Preconditioner(orbitals, values), _Anderson(values.size)
    decoupled, best, changes = None, values, [np.inf]
    while True:
        residuals = orbitals.apply(values)
        overlap, energies, *dipoles = boxes.matrices(values, residuals)
        excess = overlap - np.eye(len(overlap))
        hamiltonian = _orthogonalised(energies, excess)
        if decoupled is None:
            decoupled = _separable_pairs(orbitals, hamiltonian)
        positions = np.array([_orthogonalised(each, excess) for each in dipoles])
        inside, step = boxes.combined(
            values,
            energies - excess * hamiltonian.diagonal(),
            _angles(orbitals, hamiltonian, positions, decoupled) - excess / 2,
        )
        residuals -= inside
        step -= precondition(residuals)
        del inside, residuals

        # The two parts of a step can cancel, which leaves the orbitals with the wrong norms.
        change = float(max(_norms(step).max(), np.abs(excess.diagonal()).max() / 2))
        if change < min(changes):
            best = values
        changes.append(change)
        stalled = min(changes[-_PATIENCE:]) > _GAIN * min(changes[:-_PATIENCE], default=np.inf)
        # It enters U in first order, and t in second.
        if stalled or not changes[-1] > 2 * NEGLIGIBLE:
            return best, min(changes)
        move = extrapolate(step).reshape(values.shape)
        # In place, so that the mixing remembers the move that was made.
        move *= min(1.0, _LONGEST_STEP / _norms(move).max())
        values = values + move
