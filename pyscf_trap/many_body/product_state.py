"""The product state with the lowest energy, in given orbitals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from pyscf_trap.basis.cloud import Group
from pyscf_trap.integrals.orbital_pairs import PairIntegrals
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.many_body.pair_matrices import PairOperator
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.spectra import blockwise_eigh, level_spacing

# How much noise each start gets. The first keeps the trap's symmetry; the others can leave it, as
# attracting atoms do when they gather in one of several wells.
_NOISE = (0.0, 0.05, 0.5)
# Energies that differ by less than this fraction differ by rounding.
_ROUNDING = 1e-13
# Descent goes on to this gradient, or until rounding stops it, and remembers this many steps.
_FLAT, _MEMORY = 1e-9, 30
# A solution keeps a mirror if it mixes the two parities by less than this.
_PURE = 1e-6
# Lowering the occupied orbitals by this many times the Fock matrix's norm sorts them first.
_APART = 1e3


@dataclass(frozen=True)
class ProductState:
    """A local minimum, with each group's projector on its occupied orbitals and Fock matrix."""

    energy: float
    projectors: list[np.ndarray]
    focks: list[np.ndarray]
    converged: bool


class _Functional:
    """The energy as a function of each group's occupied orbitals, in the trap's eigenstates."""

    def __init__(
        self,
        groups: list[Group],
        levels: list[np.ndarray],
        integrals: Mapping[Pair, PairIntegrals],
    ) -> None:
        self.groups, self.levels, self.integrals = groups, levels, integrals
        self.exchange = {a: PairOperator(each, 1) for (a, b), each in integrals.items() if a == b}
        self.spacing = min(map(level_spacing, levels))

    def fock_matrices(self, projectors: Sequence[np.ndarray]) -> tuple[float, list[np.ndarray]]:
        """Return the energy and each group's Fock matrix."""
        focks = [np.diag(self.levels[group.species]) for group in self.groups]
        for source, projector, own in zip(self.groups, projectors, focks, strict=True):
            # Among fermions, exchange cancels an atom's pull on itself; a boson's is left out.
            exchanging = not source.bosonic and source.species in self.exchange
            for group, fock in zip(self.groups, focks, strict=True):
                first, second = sorted((group.species, source.species))
                atoms = source.weight - (group is source and not exchanging)
                if atoms:
                    field = self.integrals[first, second].direct_field(
                        projector, group.species == first
                    )
                    fock += atoms * field
            if exchanging:
                own -= self.exchange[source.species](projector)
        energy = sum(
            group.weight / 2
            * (np.vdot(fock, projector) + self.levels[group.species] @ projector.diagonal())
            for group, fock, projector in zip(self.groups, focks, projectors, strict=True)
        )  # fmt: skip
        return float(energy), focks

    def stiffness(self, projectors: Sequence[np.ndarray]) -> float:
        """Return roughly how much the interaction raises the energy's curvature."""
        fields = (
            fock - np.diag(self.levels[group.species])
            for group, fock in zip(self.groups, self.fock_matrices(projectors)[1], strict=True)
        )
        return 1 + max(np.abs(field).max() for field in fields) / self.spacing

    def minimize(
        self, starts: Sequence[np.ndarray], noise: float, max_cycle: int
    ) -> tuple[float, list[np.ndarray], float]:
        """Return the energy, the projectors and the gradient's norm at a local minimum.

        Unlike iterating the Fock matrix, descent cannot oscillate when the atoms attract.
        """
        shapes = [(len(self.levels[group.species]), group.occupied) for group in self.groups]
        weights = [group.weight for group in self.groups]
        # Scaling each coefficient by its excitation energy makes the minimum nearly round.
        scales = (
            np.concatenate(
                [
                    (
                        weight * (1 + np.maximum(levels - levels[count - 1], 0) / self.spacing)
                    ).repeat(count)
                    for group, weight, (_, count) in zip(self.groups, weights, shapes, strict=True)
                    for levels in [self.levels[group.species]]
                ]
            )
            ** -0.5
        )
        ends = np.cumsum([math.prod(shape) for shape in shapes])[:-1]

        def evaluate(variables: np.ndarray) -> tuple[float, np.ndarray, list[np.ndarray]]:
            parts = np.split(variables * scales, ends)
            occupied = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
            duals = [np.linalg.solve(each.T @ each, each.T).T for each in occupied]
            projectors = [dual @ each.T for dual, each in zip(duals, occupied, strict=True)]
            energy, focks = self.fock_matrices(projectors)
            gradients = [
                2 * weight * (fock @ dual - projector @ (fock @ dual)).ravel()
                for weight, fock, dual, projector in zip(
                    weights, focks, duals, projectors, strict=True
                )
            ]
            return (
                energy / self.spacing,
                np.concatenate(gradients) * scales / self.spacing,
                projectors,
            )

        start = np.concatenate([each.ravel() for each in starts]) / scales
        start += (
            noise * np.random.default_rng(0).normal(size=len(start)) * scales / scales.max() ** 2
        )
        options = {"maxiter": max_cycle, "ftol": 0, "gtol": _FLAT, "maxcor": _MEMORY}
        best = minimize(
            lambda x: evaluate(x)[:2], start, jac=True, method="L-BFGS-B", options=options
        )
        energy, gradient, projectors = evaluate(best.x)
        return energy * self.spacing, projectors, float(np.linalg.norm(gradient))


def lowest_product_state(
    groups: list[Group],
    levels: list[np.ndarray],
    integrals: Mapping[Pair, PairIntegrals],
    conv_tol: float,
    max_cycle: int,
    starts: Sequence[np.ndarray] = (),
) -> ProductState:
    """Return the lowest of the minima from a few starts, given each species' one-atom levels.

    `starts` holds each group's first guess [orbital, occupied]; by default the lowest orbitals.
    """
    starts = starts or [np.eye(len(levels[group.species]), group.occupied) for group in groups]
    functional = _Functional(groups, levels, integrals)
    tolerance = conv_tol * min(functional.spacing, 1.0)
    energy, projectors, gradient = functional.minimize(starts, _NOISE[0], max_cycle)
    for noise in _NOISE[1:]:
        other = functional.minimize(starts, noise, max_cycle)
        if other[0] < energy - max(tolerance, _ROUNDING * abs(energy)):
            energy, projectors, gradient = other
    # Descent ends where rounding hides the energy's changes, however small conv_tol is. The
    # stronger the field, the steeper the minimum, and the larger the gradient left there.
    rounding = _ROUNDING * abs(energy) * functional.stiffness(projectors)
    converged = bool(gradient**2 * functional.spacing < max(tolerance, rounding))
    return ProductState(energy, projectors, functional.fock_matrices(projectors)[1], converged)


def canonical(
    fock: np.ndarray, projector: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the Fock matrix's energies and vectors, the occupied first.

    They get a definite parity under each mirror that the solution keeps.
    """
    changes = labels[:, None] ^ labels
    impurity = np.abs(projector) + np.abs(fock) / (np.abs(fock).max() or 1)
    kept = sum(axis for axis in AXES if impurity[changes & axis > 0].max(initial=0) < _PURE)
    shifted = fock - (1 + _APART * np.abs(fock).sum(axis=0).max()) * projector
    vectors = blockwise_eigh(shifted, labels & kept)[1]
    return np.sum(vectors * (fock @ vectors), axis=0), vectors
