"""The two moves that lower the levels: adding functions, and tuning all of them together."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from pyscf_trap.exact.correlated.elements import Matrices, between, diagonal
from pyscf_trap.exact.correlated.functions import Functions, Neighbourhood
from pyscf_trap.exact.correlated.operators import Operator
from pyscf_trap.exact.correlated.spectrum import RitzPairs, margins
from pyscf_trap.numerics.tolerances import DEGENERATE

# So many candidates for each place are compared again after every choice.
_SHORTLIST = 3
# No step of one tuning changes a width by more than the exponential of this.
_TRUST = 1.5
# The energy's curvature in a function's own coordinates is about this many times its importance.
_CURVATURE = 30.0
# No function counts as less important than this share of the median, lest it take wild steps.
_LEAST_IMPORTANCE = 0.1


@dataclass(frozen=True, eq=False)
class Basis:
    """Functions with their matrices `values` = (S, H). The pole lies `gap` below `guess`."""

    functions: Functions
    hamiltonian: Operator
    values: np.ndarray
    guess: float
    gap: float

    @cached_property
    def raised(self) -> np.ndarray:
        return margins(self.functions, self.hamiltonian.magnitude, self.values[1].diagonal())

    @cached_property
    def spectrum(self) -> RitzPairs:
        return RitzPairs.solve(self.values, self.raised, self.guess, self.gap)

    def replaced(self, functions: Functions, values: np.ndarray) -> "Basis":
        lowest = float(self.spectrum.energies[0])
        return Basis(functions, self.hamiltonian, values, lowest, self.gap)

    def joined(self, more: Functions, rows: np.ndarray | None = None) -> "Basis":
        """Return the basis with more functions, whose elements with it may be known."""
        rows = between(more, self.functions, self.hamiltonian) if rows is None else rows
        own = Matrices(more, self.hamiltonian).values
        values = np.block([[self.values, rows.swapaxes(1, 2)], [rows, own]])
        return self.replaced(self.functions + more, values)

    def part(self, chosen: list[int]) -> "Basis":
        return self.replaced(self.functions[np.array(chosen)], self.values[:, chosen][:, :, chosen])

    def pruned(self, size: int, count: int) -> "Basis":
        """Leave out, one by one, the functions that the lowest `count` levels need least."""
        basis = self
        while (length := len(basis.functions)) > size:
            worst = basis.spectrum.importance(np.ones(count)).argmin()
            basis = basis.part([k for k in range(length) if k != worst])
        return basis


def started(pool: Functions, hamiltonian: Operator) -> Basis:
    """Return the basis of the pool's one best function."""
    overlaps, energies = own = diagonal(pool, hamiltonian)
    raised = energies + margins(pool, hamiltonian.magnitude, energies)
    # The projection on a symmetry may leave next to nothing of a function.
    levels = np.where(overlaps > DEGENERATE, raised / np.maximum(overlaps, DEGENERATE), np.inf)
    best = levels.argmin(axis=0, keepdims=True)
    guess, gap = float(levels[best][0]), float(pool.kinetic[best][0])
    return Basis(pool[best], hamiltonian, own[:, best, None], guess, gap)


def grown(basis: Basis, pool: Functions, count: int, weights: np.ndarray) -> Basis:
    """Add those `count` functions of the pool that, one by one, lower Σ weights · E the most."""
    operator, size = basis.hamiltonian, len(basis.functions)
    rows, own = between(pool, basis.functions, operator), diagonal(pool, operator)
    raised = margins(pool, operator.magnitude, own[1])
    best = np.argsort(basis.spectrum.scores(rows, own, raised, weights), kind="stable")[
        : _SHORTLIST * count
    ]

    longer = basis.joined(pool[best], rows[:, best])
    functions, values = longer.functions, longer.values
    raised, own = np.append(basis.raised, raised[best]), values.diagonal(axis1=1, axis2=2)
    chosen, rest, spectrum = [*range(size)], [*range(size, len(functions))], basis.spectrum
    for _ in range(count):
        rows = values[:, rest][:, :, chosen]
        scores = spectrum.scores(rows, own[:, rest], raised[rest], weights)
        chosen.append(rest.pop(int(scores.argmin())))
        part = values[:, chosen][:, :, chosen]
        spectrum = RitzPairs.solve(part, raised[chosen], spectrum.energies[0], basis.gap)
    return basis.replaced(functions[np.array(chosen)], part)


def tuned(
    basis: Basis, weights: np.ndarray, steps: int, room: float, go_on: Callable[[], bool]
) -> tuple[Basis, int]:
    """Lower Σ weights · E by quasi-Newton steps, while `go_on()`. Return their number too."""
    around, count = Neighbourhood(basis.functions), len(weights)
    importance = basis.spectrum.importance(weights)
    units = (
        1 / np.sqrt(_CURVATURE * (importance + _LEAST_IMPORTANCE * np.median(importance)))[:, None]
    )
    start = basis.spectrum.energies[:count]
    best, made = (0.0, basis.functions, basis.values), 0

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, made
        if made == steps or not go_on():
            raise StopIteration
        made += 1
        step = units * scaled.reshape(around.shape)
        matrices = Matrices(around.at(step), basis.hamiltonian, room)
        # The margins stay as they were, so that the gradient is that of the objective.
        spectrum = RitzPairs.solve(matrices.values, basis.raised, start[0], basis.gap, count)
        change = float(weights @ (spectrum.energies - start))
        if change < best[0]:
            best = change, matrices.functions, matrices.values
        states = spectrum.coefficients(count)
        factors = [(states * each) @ states.T for each in (-weights * spectrum.energies, weights)]
        return change, (units * around.slopes(step, *matrices.gradient(np.array(factors)))).ravel()

    limits = np.broadcast_to(_TRUST / units, around.shape).ravel()
    with contextlib.suppress(StopIteration):
        minimize(
            objective,
            np.zeros(len(limits)),
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([-limits, limits]),
            options={"ftol": 0, "gtol": 0, "maxcor": steps},
        )
    return basis.replaced(*best[1:]), made
