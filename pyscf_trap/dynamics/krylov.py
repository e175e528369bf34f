"""Exponentials and high powers of an operator that need not keep the norm, by Arnoldi's method."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

from pyscf_trap.numerics.tolerances import ROUNDING

Map = Callable[[np.ndarray], np.ndarray]

#: The most vectors for an exponential, and for a power.
VECTORS, POWER_VECTORS = 36, 120


class _Recursion:
    """The orthonormal `basis` that a map makes from one vector, and the map's `matrix` in it."""

    def __init__(self, apply: Map, vector: np.ndarray, most: int) -> None:
        self._apply, self._shape, self.norm = apply, vector.shape, float(np.linalg.norm(vector))
        self.basis = np.empty((most + 1, vector.size), complex)
        self.basis[0] = vector.ravel() / (self.norm or 1)
        self.matrix, self.count = np.zeros((most + 1, most), complex), 0

    def extend(self) -> float:
        """Add a vector, and return how much of the last one's image was new."""
        known, column = self.basis[: self.count + 1], self.matrix[:, self.count]
        image = np.array(self._apply(known[-1].reshape(self._shape))).ravel()
        for _ in range(2):
            overlaps = (known @ image.conj()).conj()
            image -= overlaps @ known
            column[: len(known)] += overlaps
        column[len(known)] = new = float(np.linalg.norm(image))
        if not math.isfinite(new):
            raise FloatingPointError("A step has failed, since H is not finite.")
        self.count += 1
        self.basis[self.count] = image / (new or 1)
        return new

    @property
    def square(self) -> np.ndarray:
        return self.matrix[: self.count, : self.count]

    def vector(self, amplitudes: np.ndarray) -> np.ndarray:
        return (self.norm * amplitudes @ self.basis[: len(amplitudes)]).reshape(self._shape)


def exponential(apply: Map, vector: np.ndarray, time: float, tolerance: float) -> np.ndarray:
    """Return exp(−i time H) vector, if that does not grow. Each recursion errs by `tolerance`."""
    while time and vector.any():
        recursion, logarithm, reach = _Recursion(apply, vector, VECTORS), math.log(tolerance), 0.0
        while reach < abs(time) and recursion.count < VECTORS:
            # The first term of Taylor's series that is left out bounds the error.
            logarithm -= math.log(max(recursion.extend(), 1e-300) / recursion.count)
            reach = math.exp(min(logarithm / recursion.count, 700))
        step = math.copysign(min(reach, abs(time)), time)
        vector, time = recursion.vector(expm(-1j * step * recursion.square)[:, 0]), time - step
    return vector


def spectrum(apply: Map, vector: np.ndarray, most: int = VECTORS) -> tuple[np.ndarray, np.ndarray]:
    """Split a vector by the levels of a Hermitian map; return those, and the parts as rows."""
    recursion = _Recursion(apply, vector, most)
    for _ in range(most):
        if recursion.extend() <= ROUNDING**0.5 * np.abs(recursion.matrix).max():
            break
    levels, modes = np.linalg.eigh(recursion.square)
    return levels, recursion.norm * (modes * modes[0].conj()).T @ recursion.basis[: len(levels)]


class Powers:
    """A map applied to one vector ever more often, such as one round of a repeated protocol.

    Once the recursion has found the few eigenvectors that the vector is made of, any power is free.
    Until then it costs one application for each, as the plain way does.
    """

    def __init__(self, apply: Map, vector: np.ndarray, tolerance: float, most: int) -> None:
        self._apply, self._tolerance, self._most = apply, tolerance, max(most, 2)
        self._restart(vector, 0)

    def _restart(self, vector: np.ndarray, power: int) -> None:
        self._recursion, self._base = _Recursion(self._apply, vector, self._most), power
        self._reach, self._judged = 0.0, 0

    def __call__(self, power: int) -> np.ndarray:
        while power - self._base > max(self._recursion.count, self._reach):
            if self._recursion.count == self._most:
                done = int(max(self._most, self._reach))
                self._restart(self._result(done), self._base + done)
                continue
            new, count = self._recursion.extend(), self._recursion.count
            self._reach = self._tolerance / new if new else math.inf
            if count > 1.2 * self._judged or count == self._most:
                self._reach, self._judged = max(self._reach, self._judge(new)), count
        return self._result(power - self._base)

    def _judge(self, new: float) -> float:
        """Return the power up to which the error is within the tolerance.

        Each approximate eigenvector errs by its residual at each application, or at most by all.
        """
        values, modes = np.linalg.eig(self._recursion.square)
        if np.linalg.cond(modes) > ROUNDING**-0.5:
            return 0.0
        amplitudes, residuals = np.abs(np.linalg.inv(modes)[:, 0]), new * np.abs(modes[-1])
        powers, lives = np.geomspace(1, 1e15, 200), 1 / np.maximum(1 - np.abs(values), 1e-300)
        errors = np.minimum(np.minimum.outer(powers, lives) * residuals, 2) * amplitudes
        return float(powers[np.linalg.norm(errors, axis=1) <= self._tolerance].max(initial=0))

    def _result(self, power: int) -> np.ndarray:
        recursion = self._recursion
        if not power:
            return recursion.vector(np.ones(1))
        amplitudes = np.linalg.matrix_power(recursion.square, power - 1)[:, 0]
        return recursion.vector(
            recursion.matrix[: recursion.count + 1, : recursion.count] @ amplitudes
        )
