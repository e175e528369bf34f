"""One atom in a basis of functions on a grid, which may move: the twin of `OneBody`."""

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import groupby, product

import numpy as np
from scipy import sparse
from scipy.linalg import polar

from pyscf import gto
from pyscf_trap.integrals.grid_integrals import GridRoute
from pyscf_trap.integrals.orbital_grid import fit_axes
from pyscf_trap.integrals.orbital_integrals import OrbitalIntegrals
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals
from pyscf_trap.integrals.primitives import Primitives, ProductBasis
from pyscf_trap.integrals.reflections import AXES, Reflections, character, labels_within
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.messages import Doubt, muted
from pyscf_trap.model.system import Pair, System
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.model.validation import Vector
from pyscf_trap.numerics.spectra import blockwise_eigh
from pyscf_trap.numerics.tolerances import EQUAL, NEGLIGIBLE, NOTICEABLE
from pyscf_trap.orbitals.one_body import LINEAR_DEPENDENCE, OneBody
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.states.grid_functions import EvenGrid, GridFunctions, Sines, Span, quadrature

#: A basis, a species, and orbitals [basis function, orbital] that may be complex.
Columns = tuple[OneBody, int, np.ndarray]


class _GridIntegrals(OrbitalIntegrals):
    """Makes (pq|rs) by quadrature alone."""

    def __init__(self, route: GridRoute) -> None:
        self.route, self.left, self.right = route, route.left, route.right

    def __call__(self, interaction: InteractionSum, reduced_mass: float) -> PairIntegrals:
        if not interaction.terms:
            return PairIntegrals(self.left, self.right)
        return self.route.integrals(interaction, reduced_mass)

    def distance_distribution(self, weights: PairIntegrals, radii: np.ndarray) -> np.ndarray:
        return self.route.distance_distribution(weights, radii)


class GridBasis(OneBody):
    """The system `given` in orthonormal functions on a grid.

    With coupled internal states, its `system` is their plain reference.

    `home` is a system that has Gaussians. They serve `mol` if the trap is off, and has none.
    """

    lindep = LINEAR_DEPENDENCE
    primitives: GridFunctions

    def __init__(
        self,
        functions: GridFunctions,
        given: TrapMole,
        home: TrapMole,
        velocity: np.ndarray = OneBody.velocity,
    ) -> None:
        self.primitives, self.given, self.home, self.velocity = functions, given, home, velocity
        self.system, self._eigenstates = given.system.reference, {}

    def for_trap(self, mol: TrapMole) -> "GridBasis":
        return GridBasis(self.primitives, mol, self.home, self.velocity)

    @cached_property
    def mol(self) -> TrapMole:  # type: ignore[override]
        """The system with Gaussians, for whatever has to be handed on in those."""
        with muted():
            try:
                return self.given.snapshot()
            except ValueError:
                return self.home.with_system(self.given.system)

    @cached_property
    def symmetry(self) -> Reflections:  # type: ignore[override]
        functions = self.primitives
        operators = {
            axes: sparse.diags_array(
                np.take([character(k, axes) + 0.0 for k in range(8)], functions.labels)
            )
            for axes in labels_within(functions.grid.mirrors)
        }
        return Reflections(np.mean(functions.grid.walls, axis=1) + functions.shift, operators)

    @property
    def fingerprint(self) -> bytes:
        return self.primitives.fingerprint

    @property
    def overlap(self) -> np.ndarray:  # type: ignore[override]
        return np.eye(len(self.primitives))

    @property
    def kinetic(self) -> list[np.ndarray]:  # type: ignore[override]
        """That of the real functions, without the `velocity`."""
        stiffness = self.primitives.matrix("dd").sum(axis=0)
        return [stiffness / (2 * kind.mass) for kind in self.system.species]

    @cached_property
    def trap(self) -> list[np.ndarray]:
        pairs = zip(self.system.traps, self.system.species, strict=True)
        return [self.potential(trap, kind.mass) for trap, kind in pairs]

    def potential(self, trap: TrapSum, mass: float) -> np.ndarray:
        points = self.primitives.grid.sector().points + self.primitives.shift
        return self.primitives.local(trap.locally(points, mass), self.overlap)

    def plane_wave(self, k: Vector) -> np.ndarray:
        functions = self.primitives
        tables = axis_overlaps(functions.factors, functions, np.array(k))
        return functions.against(functions, self.overlap, tables)

    def with_atoms(self, system: System) -> "GridBasis":
        twin = copy.copy(self)
        twin.system = system
        return twin

    def eigenstates(self, species: int) -> tuple[np.ndarray, Orbitals]:
        if species not in self._eigenstates:
            core = self.kinetic[species] + self.trap[species]
            energies, vectors, labels = blockwise_eigh(core, self.primitives.labels)
            self._eigenstates[species] = energies, Orbitals(vectors, labels)
        return self._eigenstates[species]

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        return self.primitives.matrix("x"), self.primitives.matrix("xx").sum(axis=0)

    def rotations(
        self, species: int, orbitals: np.ndarray, center: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        functions, grams = self.primitives, []
        momentum = self.system.species[species].mass * self.velocity
        for sines, middle, k in zip(functions.factors, center, momentum, strict=True):
            x, weights = quadrature(sines, sines)
            values = sines(x)
            # The integrals between the sines as they are, times x, and after d/dx.
            images = np.array([values, values * (x - middle), sines.slopes(x) + 1j * k * values])
            grams.append((images.conj() * weights)[:, None] @ images.swapaxes(1, 2))

        def between(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            tables = [gram[a, b] for gram, a, b in zip(grams, left, right, strict=True)]
            return orbitals.T @ functions.against(functions, orbitals, tables)

        curl, square = [], np.zeros((orbitals.shape[1],) * 2, complex)
        for axis in range(3):
            terms = [(1, np.roll([0, 1, 2], axis)), (-1, np.roll([0, 2, 1], axis))]
            curl.append(sum(sign * between(0 * term, term) for sign, term in terms))
            square += sum(a * b * between(p, q) for (a, p), (b, q) in product(terms, terms))
        return np.array(curl), square

    def pair_integrals(
        self, orbitals: Sequence[Orbitals], pair: Pair, max_memory: float
    ) -> OrbitalIntegrals:
        left, right = (orbitals[species] for species in pair)
        # The orbitals themselves are no better than this.
        route = GridRoute(self.primitives, left, right, self.symmetry, 10 * NEGLIGIBLE, max_memory)
        return _GridIntegrals(route)


def in_system(basis: OneBody, mol: TrapMole) -> OneBody:
    """Return the same functions in a system with the same atoms and mirrors, whatever its basis."""
    if mol.system == basis.system:
        return basis
    return basis.for_trap(
        mol if isinstance(basis, GridBasis) else basis.mol.with_system(mol.system)
    )


def _momentum(basis: OneBody, species: int) -> np.ndarray:
    return basis.system.species[species].mass * basis.velocity


def axis_overlaps(
    sines: Sequence[Sines], source: ProductBasis, momentum: np.ndarray
) -> list[np.ndarray]:
    """Return for each axis the integrals [sine, factor of the source] with exp(i momentum x)."""
    tables = []
    for own, factors, k in zip(sines, source.factors, momentum.tolist(), strict=True):
        x, weights = quadrature(own, factors, k)
        tables.append((own(x) * weights) @ factors(x).T)
    return tables


def orbital_overlaps(first: Columns, second: Columns) -> np.ndarray:
    """Return ⟨first|second⟩ of real orbitals in any two bases."""
    (bra, _, left), (ket, _, right) = first, second
    momentum = _momentum(*second[:2]) - _momentum(*first[:2])
    if bra.primitives is ket.primitives and not momentum.any():
        return left.T @ right if isinstance(bra, GridBasis) else left.T @ bra.overlap @ right
    if not isinstance(bra, GridBasis):
        if isinstance(ket, GridBasis):
            return orbital_overlaps(second, first).conj().T
        return left.T @ gto.intor_cross("int1e_ovlp", bra.mol, ket.mol) @ right
    functions, source = bra.primitives, ket.primitives
    tables = axis_overlaps(functions.factors, source, momentum)
    if not isinstance(source, Primitives):
        return left.T @ functions.against(source, right, tables)
    # Gaussians have many orbitals but few factors, so the grid's orbitals go over to those.
    rows = [functions.combined(each[:, None], tables)[(0, *source.factor_of)] for each in left.T]
    return np.array(rows) @ (source.contraction @ right)


def in_gaussians(
    basis: GridBasis, orbitals: Sequence[Orbitals], densities: Sequence[np.ndarray]
) -> tuple[list[np.ndarray], list[Doubt]]:
    """Return each species' orthonormal orbitals over `basis.mol` that are nearest to the given.

    An orbital has as much say as the density matrix has atoms in it.
    """
    gaussians, coefficients, missed = (
        OneBody(basis.mol, symmetry=False, system=basis.system),
        [],
        0.0,
    )
    for species, (own, density) in enumerate(zip(orbitals, densities, strict=True)):
        states = gaussians.eigenstates(species)[1].coefficients
        overlap = orbital_overlaps((gaussians, species, states), (basis, species, own.coefficients))
        held = np.vdot(overlap, overlap @ density).real / np.trace(density).real
        weighted = overlap @ (density.real + NEGLIGIBLE * np.eye(len(own)))
        coefficients.append(states @ polar(weighted)[0])
        missed = max(missed, 1 - held)
    cause = f"This state lives on a grid, and the Gaussians of its mol lack {missed:.2%} of it."
    remedy = "Its observables and overlaps do not use them. For its values, call wave_function."
    return coefficients, [Doubt("basis", cause, remedy, missed)] * int(missed > NOTICEABLE)


def onto_grid(
    grid: EvenGrid, shift: np.ndarray, velocity: np.ndarray, columns: Columns
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each label, and the orbitals' parts [orbital, point] on a grid that is in motion."""
    basis, species, orbitals = columns
    momentum = _momentum(basis, species) - basis.system.species[species].mass * velocity
    tables = axis_overlaps(grid.sines(shift), basis.primitives, momentum)
    return grid.project(basis.primitives, orbitals, tables)


def merged(groups: Iterable[Columns]) -> list[Columns]:
    """Join the orbitals of neighbours that have the same basis and species."""
    runs = groupby(groups, lambda group: group[:2])
    return [(basis, k, np.hstack([group[2] for group in own])) for (basis, k), own in runs]


def extent(
    groups: Iterable[Columns], tail: float, velocity: np.ndarray = OneBody.velocity
) -> tuple[np.ndarray, np.ndarray]:
    """Return walls[axis, side], and the steps of a grid that moves with the `velocity`.

    All but the `tail` of the orbitals' summed probability lies within it.
    """
    ends, momenta = [], []
    for basis, species, orbitals in groups:
        real = np.hstack([orbitals.real, orbitals.imag]) if np.iscomplexobj(orbitals) else orbitals
        axes = fit_axes(basis.primitives, real, basis.symmetry.keeping(0), tail)
        ends.append([(axis.origin, axis.origin + axis.length) for axis in axes])
        drift = basis.system.species[species].mass * np.abs(basis.velocity - velocity)
        # Those steps are for products of two orbitals.
        momenta.append([np.pi / (math.sqrt(2) * axis.step) for axis in axes] + drift)
    walls = np.column_stack([np.min(ends, axis=(0, 2)), np.max(ends, axis=(0, 2))])
    return walls, np.pi / np.max(momenta, axis=0)


def symmetric_walls(walls: np.ndarray, origin: np.ndarray, mirrors: int) -> np.ndarray:
    """Widen walls[axis, side] so that they have the mirrors through the `origin`."""
    half = np.abs(walls - origin[:, None]).max(axis=1, keepdims=True)
    return np.where(np.array(AXES)[:, None] & mirrors, origin[:, None] + half * [-1, 1], walls)


def spanning(bases: Sequence[OneBody], orbitals: Sequence[Sequence[Orbitals]]) -> GridBasis:
    """Return the first basis's system on a grid, in functions that hold the orbitals of all."""
    first, origin = bases[0], bases[0].symmetry.origin
    groups = [
        (basis, species, each.coefficients)
        for basis, own in zip(bases, orbitals, strict=True)
        for species, each in enumerate(own)
    ]
    walls, steps = extent(groups, EQUAL, first.velocity)
    grid = EvenGrid.of(
        symmetric_walls(walls, origin, first.symmetry.mirrors), steps, first.symmetry.mirrors
    )
    span = Span(grid, NEGLIGIBLE**0.5 / 10)
    for group in groups:
        for label, values in onto_grid(grid, np.zeros(3), first.velocity, group):
            span.add(label, values)
    given, home = (first.given, first.home) if isinstance(first, GridBasis) else (first.mol,) * 2
    return GridBasis(span.functions(), given, home, first.velocity)
