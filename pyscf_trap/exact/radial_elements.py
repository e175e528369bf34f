"""The radial equation of two atoms on spectral elements. It shares nothing with the Gaussians.

The function u(r) = r ψ(r) is a polynomial on each element, continuous across their edges. These
are B-splines whose inner knots are all multiple, which lets them follow a kink of the potential.
"""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import eigh

from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.messages import Doubt
from pyscf_trap.numerics.threads import one_blas_thread
from pyscf_trap.numerics.tolerances import EQUAL, NEGLIGIBLE, NOTICEABLE, ROUNDING

_DEGREE = 10
# The phase that a wave may gain across one element, and the logarithm of their growth with r.
_PHASE, _GROWTH = 4.5, 0.5
# The innermost element spans so many of the potential's steps, or so small a share of the box.
_FIRST_STEPS, _FIRST_SHARE = 4, 0.1
# The dense matrices of so many elements take 800 MB each.
_MOST_ELEMENTS = 1000
# The densities of elements that are tried in turn.
_DENSITIES = (1.0, 1.4, 2.0, 3.0, 4.5)

Result = TypeVar("Result")


def attractive_phase(interaction: InteractionSum, reduced_mass: float) -> tuple[np.ndarray, ...]:
    """Return radii on all scales, and the phase that the attraction gives a wave up to each."""
    r = np.geomspace(ROUNDING, 1 / ROUNDING, 4 * _MOST_ELEMENTS)
    momenta = np.sqrt(np.maximum(-2 * reduced_mass * interaction.without_contact()(r), 0))
    return r, np.cumsum(momenta * np.gradient(r))


def _edges(
    interaction: InteractionSum,
    reduced_mass: float,
    end: float,
    wavenumber: float,
    density: float,
    floor: float,
) -> np.ndarray:
    """Place elements by the local wavelength; `wavenumber` is its share from energy and trap."""
    mesh = interaction.mesh()
    finest = min(_FIRST_STEPS * mesh[1] if len(mesh) > 1 else end, _FIRST_SHARE * end)
    if math.isinf(interaction.reach):  # Like Coulomb's, it may have no length but a Bohr radius.
        radii, phase = attractive_phase(interaction, reduced_mass)
        finest = min(finest, float(np.interp(_PHASE, phase, radii)))
    if interaction.contact_length > 0:
        finest = float(np.clip(interaction.contact_length, NOTICEABLE * finest, finest))
    r = np.union1d(
        mesh[mesh < end], np.geomspace(_FIRST_SHARE**2 * finest, end, 2 * _MOST_ELEMENTS)
    )
    middle, widths = (r[1:] + r[:-1]) / 2, np.diff(r)
    local = 2 * reduced_mass * (interaction.without_contact()(middle) - floor)
    phases = np.sqrt(np.abs(local) + wavenumber**2) * widths
    # Within a repulsive core, nothing needs to be resolved once the wave function has died out.
    core = np.argmax(local <= wavenumber**2)
    phases[:core] *= np.cumsum(phases[:core][::-1])[::-1] < -math.log(EQUAL)
    count = (
        np.append(0, np.cumsum(phases / _PHASE + widths / (_GROWTH * (middle + finest)))) * density
    )

    if not count[-1] < _MOST_ELEMENTS:
        raise ValueError(
            f"With {interaction}, the wave function oscillates too often: the limit is about "
            f"{_MOST_ELEMENTS} times. Ask for fewer levels, or check the units of the depth and "
            "of the mass (ħ = 1)."
        )

    kinks = [kink for term in interaction.terms for kink in term.kinks if 0 < kink < end]
    fixed = np.unique([0.0, *kinks, end])
    edges = [np.zeros(1)]
    for start, stop, edge in zip(
        *[np.interp(x, r, count) for x in (fixed[:-1], fixed[1:])], fixed[1:], strict=True
    ):
        inner = np.linspace(start, stop, math.ceil(stop - start) + 1)[1:-1]
        edges.append(np.append(np.interp(inner, count, r), edge))
    return np.concatenate(edges)


class RadialElements:
    """Basis functions on [0, end], with the quadrature that their matrices need.

    The first function is left out, so that u(0) = 0, unless an s wave has a zero-range
    interaction. That is then Bethe and Peierls' condition u′(0) = −u(0)/a.
    """

    def __init__(
        self,
        interaction: InteractionSum,
        reduced_mass: float,
        end: float,
        wavenumber: float = 0.0,
        density: float = 1.0,
        s_wave: bool = True,
        floor: float = 0.0,
    ) -> None:
        """The states have energies near `floor`, and wavenumbers up to `wavenumber` there."""
        self.contact_length = interaction.contact_length if s_wave else 0.0
        if self.contact_length and math.isinf(interaction.reach):
            raise ValueError(
                "Contact and Coulomb together define no exact problem. Use a soft core."
            )
        contact = interaction.contact
        if s_wave and contact and contact.effective_range and interaction.has_range:
            raise ValueError(
                f"In {interaction}, the Contact's effective range cannot be combined with the "
                "radial equation of the other terms. Leave it out, or use the Contact alone."
            )
        self.ranged = interaction.without_contact()
        self.edges = _edges(interaction, reduced_mass, end, wavenumber, density, floor)
        self.knots = np.concatenate([[0.0], self.edges.repeat(_DEGREE), [end]])
        self.first = 0 if self.contact_length else 1

        mesh = self.ranged.mesh()
        pieces = np.union1d(self.edges, mesh[mesh < end])
        nodes, weights = legendre.leggauss(_DEGREE + 4)
        half = np.diff(pieces)[:, None] / 2
        self.r, self.weights = (
            (pieces[:-1, None] + half * (1 + nodes)).ravel(),
            (half * weights).ravel(),
        )
        self.values = sparse.csr_array(BSpline.design_matrix(self.r, self.knots, _DEGREE))[
            :, self.first :
        ]
        self.size = self.values.shape[1]

    def without_contact(self) -> "RadialElements":
        """Return the same elements and points for a higher partial wave."""
        other = copy.copy(self)
        other.contact_length, other.first = 0.0, 1
        other.values, other.size = self.values[:, 1 - self.first :], self.size - 1 + self.first
        return other

    def sparse_matrix(self, function: np.ndarray | float = 1.0) -> sparse.csc_array:
        """Return ∫ Bᵢ f Bⱼ dr, for f given at the points `r`."""
        weighted = self.values.multiply((self.weights * function)[:, None])
        return sparse.csc_array(self.values.T @ weighted)

    def matrix(self, function: np.ndarray | float = 1.0) -> np.ndarray:
        return self.sparse_matrix(function).toarray()

    def sparse_stiffness(self) -> sparse.csc_array:
        """Return ∫ Bᵢ′ Bⱼ′ dr, with the boundary term of a zero-range interaction."""
        lower = BSpline.design_matrix(self.r, self.knots[1:-1], _DEGREE - 1)
        rates = _DEGREE / (self.knots[_DEGREE + 1 : -1] - self.knots[1 : -_DEGREE - 1])
        differences = sparse.diags_array(
            [-rates, rates], offsets=[0, 1], shape=(len(rates), len(rates) + 1)
        )
        slopes = sparse.csr_array(lower @ differences)[:, self.first :]
        result = sparse.csc_array(slopes.T @ slopes.multiply(self.weights[:, None]))
        if self.contact_length:
            result[0, 0] -= 1 / self.contact_length
        return result

    def stiffness(self) -> np.ndarray:
        return self.sparse_stiffness().toarray()

    def function(self, coefficients: np.ndarray) -> BSpline:
        """Return u(r); coefficients that are missing at the far end are zero."""
        padding = (self.first, self.size - len(coefficients))
        return BSpline(self.knots, np.pad(coefficients, padding), _DEGREE, extrapolate=False)


@dataclass(frozen=True)
class RadialStates:
    """The lowest solutions for one l; `coefficients` has a column for each, normalised.

    Each is positive where it first grows to a noticeable size, coming from r = 0.
    """

    elements: RadialElements
    energies: np.ndarray
    coefficients: np.ndarray
    #: The relative change of the energies in the last refinement.
    error: float = 0.0

    def on_nodes(self) -> np.ndarray:
        """Return u[point, state] at the quadrature points."""
        return self.elements.values[:, :-1] @ self.coefficients

    def fit_inside(self, start: float = 0.0) -> np.ndarray:
        """Tell for each state whether it has died out near the far end, as seen from `start`."""
        end = self.elements.edges[-1]
        outer = self.elements.r > end - 0.08 * (end - start)
        return self.elements.weights[outer] @ self.on_nodes()[outer] ** 2 < 10 * ROUNDING


def lowest_states(
    elements: RadialElements, reduced_mass: float, potential: np.ndarray, count: int, scale: float
) -> RadialStates:
    """Solve −u″/2μ + potential · u = E u, with u = 0 at the far end; `scale` is a typical E."""
    overlap = elements.matrix()[:-1, :-1]
    hamiltonian = (elements.stiffness() / (2 * reduced_mass) + elements.matrix(potential))[:-1, :-1]
    count = min(count, len(overlap))
    # Small elements give H huge eigenvalues, whose rounding would swamp the low ones. So the
    # inverse problem is solved, from a shift below the spectrum, and its vectors are put into H.
    shift = scale
    while True:
        try:
            np.linalg.cholesky(hamiltonian + shift * overlap)
            break
        except np.linalg.LinAlgError:
            shift *= 8
    last = len(overlap) - 1
    vectors = eigh(
        overlap, hamiltonian + 2 * shift * overlap, subset_by_index=(last + 1 - count, last)
    )[1]
    vectors = vectors[:, ::-1] / np.sqrt(np.sum(vectors * (overlap @ vectors), axis=0))[::-1]
    first = np.argmax(np.abs(vectors) > NOTICEABLE * np.abs(vectors).max(axis=0), axis=0)
    vectors *= np.sign(vectors[first, range(count)])
    return RadialStates(elements, np.sum(vectors * (hamiltonian @ vectors), axis=0), vectors)


@one_blas_thread()
def refine(
    solve: Callable[[float], Result], difference: Callable[[Result, Result], float]
) -> tuple[Result, float]:
    """Call `solve` with ever denser elements. Return its last result and relative `difference`."""
    current = solve(_DENSITIES[0])
    for density in _DENSITIES[1:]:
        previous, current = current, solve(density)
        if (change := difference(previous, current)) < EQUAL:
            break
    return current, change


def radial_doubts(change: float) -> Iterator[Doubt]:
    """Yield a doubt if `refine` has left fewer than seven digits."""
    if not change <= NEGLIGIBLE / 10:
        cause = f"The radial equation is converged only to about {change:.0e}."
        yield Doubt("not-converged", cause, "Is the potential noisy?")
