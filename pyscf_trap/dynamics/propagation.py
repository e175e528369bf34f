"""Steps of i dψ/dt = H(t) ψ, where H(t) is a weighted sum of constant, real terms."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dstev

from pyscf_trap.dynamics.course import Course

# The longest Lanczos recursion, and how often its error is looked at.
KRYLOV, _CHECK_EVERY = 36, 3
# A constant H is diagonalised if no block is larger, and it holds for this share of the run.
DENSE, _LONG = 1500, 0.1
# The commutator-free Magnus step of fourth order (Blanes and Moan): H is sampled at the two Gauss
# points, and each row mixes them into an H that acts for half the step.
_GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5
_MIXING = 0.5 + np.array([[1, -1], [-1, 1]]) / 3**0.5
# Two half steps err by 1/15 of their distance from a whole one, once they are short. Not all are.
_HALVING_GAIN = 8
# A Lanczos step may err by this share of what the whole step may.
_KRYLOV_SHARE = 0.01


class Operator(Protocol):
    """H, block diagonal along the first axis of a vector."""

    #: The rows that each block acts on.
    blocks: list[slice]

    def load(self, weights: np.ndarray) -> None:
        """Become the sum of the terms with these weights."""

    def apply(self, vector: np.ndarray) -> np.ndarray:
        """Return H times a complex vector."""

    def matrices(self) -> Sequence[np.ndarray]:
        """Return the dense blocks."""


def consecutive(sizes: Sequence[int]) -> list[slice]:
    ends = np.cumsum([0, *sizes]).tolist()
    return list(map(slice, ends, ends[1:]))


def real_times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Return a real matrix times complex columns, without making the matrix complex."""
    parts = np.ascontiguousarray(vector).reshape(len(vector), -1).view(float)
    return (matrix @ parts).view(complex).reshape(len(matrix), *vector.shape[1:])


def _lanczos(
    apply: Callable[[np.ndarray], np.ndarray], vector: np.ndarray, time: float, tolerance: float
) -> tuple[np.ndarray, float, float]:
    """Advance by as much of `time` as one recursion can; return the vector, that time and error."""
    norm = np.linalg.norm(vector)
    basis = np.empty((KRYLOV, vector.size), complex)
    basis[0] = vector.ravel() / norm
    diagonal, beside = np.zeros((2, KRYLOV))

    def error(time: float) -> float:
        # The amplitude that flows out of the last vector, which is largest near the end.
        phases = np.exp(-1j * np.outer([0.6 * time, 0.8 * time, time], levels))
        return abs(time) * beside[k] * np.abs(phases @ (modes[0] * modes[-1])).max()

    for k in range(KRYLOV):
        image = apply(basis[k].reshape(vector.shape)).ravel()
        if k:
            image -= beside[k - 1] * basis[k - 1]
        diagonal[k] = np.vdot(basis[k], image).real
        image -= diagonal[k] * basis[k]
        beside[k] = np.sqrt(np.vdot(image, image).real)
        if (k + 1) % _CHECK_EVERY == 0 or abs(time) * beside[k] <= tolerance:
            # SciPy's friendlier wrapper takes longer than a product with a small H.
            levels, modes, failed = dstev(diagonal[: k + 1], beside[: max(k, 1)])
            if failed:
                raise np.linalg.LinAlgError("A step has failed, since H is not finite.")
            if k + 1 == KRYLOV or error(time) <= tolerance:
                break
        basis[k + 1] = image / beside[k]
    while error(time) > tolerance:
        time *= 0.9
    result = modes @ (np.exp(-1j * time * levels) * modes[0]) @ basis[: k + 1]
    return result.reshape(vector.shape) * (norm / np.linalg.norm(result)), time, error(time)


class Stepper:
    """Carries a vector along a course, with steps that each err by at most `tolerance`.

    Attributes:
        error: The sum of the steps' errors so far.
        exponentials: How many have been taken, as a measure of how hard the course is.
    """

    def __init__(
        self, operator: Operator, course: Course, weights: np.ndarray, tolerance: float
    ) -> None:
        self.operator, self.course, self.weights = operator, course, weights
        self.tolerance, self.error, self.exponentials = tolerance, 0.0, 0
        self._step = np.inf
        self._spectra: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}

    def advance(self, vector: np.ndarray, start: float, stop: float) -> np.ndarray:
        """Return the vector at `stop`, given that at `start`."""
        for panel, left, right in self._pieces(start, stop):
            if self.course.steady[panel]:
                vector = self._coast(vector, panel, left, right)
            else:
                vector = self._drive(vector, panel, left, right)
        return vector

    def _pieces(self, start: float, stop: float) -> Iterator[tuple[int, float, float]]:
        edges = self.course.edges.clip(min(start, stop), max(start, stop))
        for panel in np.flatnonzero(np.diff(edges)).tolist():
            yield panel, edges[panel], edges[panel + 1]

    def _exponential(self, vector: np.ndarray, time: float) -> np.ndarray:
        self.exponentials += 1
        while time:
            tolerance = _KRYLOV_SHARE * self.tolerance
            vector, done, error = _lanczos(self.operator.apply, vector, time, tolerance)
            time, self.error = time - done, self.error + error
        return vector

    def _coast(self, vector: np.ndarray, panel: int, start: float, stop: float) -> np.ndarray:
        operator, course = self.operator, self.course
        if panel not in self._spectra:
            operator.load(course.interpolate(self.weights, panel, np.array([start]))[0])
            is_long = abs(course.edges[panel + 1] - course.edges[panel]) >= _LONG * course.duration
            if not is_long or max(block.stop - block.start for block in operator.blocks) > DENSE:
                return self._exponential(vector, stop - start)
            self._spectra = {panel: [np.linalg.eigh(matrix) for matrix in operator.matrices()]}
        result = np.empty_like(vector)
        for block, (levels, modes) in zip(operator.blocks, self._spectra[panel], strict=True):
            turned = real_times(modes.T, vector[block]).T * np.exp(-1j * (stop - start) * levels)
            result[block] = real_times(modes, turned.T)
        return result

    def _magnus(self, vector: np.ndarray, panel: int, start: float, step: float) -> np.ndarray:
        for row in _MIXING @ self.course.interpolate(self.weights, panel, start + step * _GAUSS):
            self.operator.load(row)
            vector = self._exponential(vector, step / 2)
        return vector

    def _drive(self, vector: np.ndarray, panel: int, start: float, stop: float) -> np.ndarray:
        norm = np.linalg.norm(vector)
        while start != stop:
            count = max(1, np.ceil(abs(stop - start) / self._step))
            step, before = (stop - start) / count, self.error
            whole = self._magnus(vector, panel, start, step)
            self.error = before
            halves = self._magnus(vector, panel, start, step / 2)
            halves = self._magnus(halves, panel, start + step / 2, step / 2)
            error = float(np.linalg.norm(halves - whole) / norm / _HALVING_GAIN)
            # The error goes as the fifth power of the step; the bounds keep a fluke from ruling.
            factor = np.clip(0.85 * (self.tolerance / max(error, 1e-300)) ** 0.2, 0.2, 3)
            if error > self.tolerance and start + step / 2 != start:
                self._step, self.error = abs(step) * factor, before
                continue
            # A step that a stop cut short says little against a longer one.
            cut_short = count == 1 and factor > 1 and self._step < np.inf
            self._step = max(abs(step) * factor, self._step if cut_short else 0)
            vector, self.error = halves, self.error + error
            start = stop if count == 1 else start + step
        return vector
