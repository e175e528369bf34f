"""The orbitals behind a Hubbard model, on grids or in a basis, and the integrals over them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.basis.resolution import mismatches
from pyscf_trap.checks.stand_in import stand_in_doubts
from pyscf_trap.integrals.patches import Patch, patch_integrals, projections
from pyscf_trap.integrals.primitives import Primitives
from pyscf_trap.integrals.shells import Shell
from pyscf_trap.model.interactions import Contact, InteractionSum
from pyscf_trap.model.messages import Doubt, muted
from pyscf_trap.model.system import Pair, System
from pyscf_trap.model.traps import Harmonic, TrapSum
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import NOTICEABLE
from pyscf_trap.orbitals.band import lowest_band, strongest_couplings
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.orbitals.wannier.bands import Bands
from pyscf_trap.orbitals.wannier.sites import Quanta
from pyscf_trap.orbitals.wannier.solution import solve_bands
from pyscf_trap.plugin.mole import TrapMole

# Below these shares of its peak, an orbital adds nothing to a Contact on its site, or to the rest.
_CORE, _TAIL = 5e-3, 1e-5
# A basis describes the orbitals if each has this weight in its states.
_DESCRIBED = 0.98
# A first-order energy counts on smoothness up to the momentum of a Gaussian this much tighter.
_RESOLVED = 20.0
# Up to this many wells an automatic basis is quick, and FCI in it is often set beside the model.
_COMPARABLE_WELLS = 2
# Its band is then taken if t, U and the levels agree, the last as a share of the gap. Levels may be
# off by this share of t, and centres by this share of an oscillator length.
_ROUGHLY = 1e-2


class GridOrbitals:
    """Orbitals that were found without a basis. All lists are by species."""

    def __init__(self, mol: TrapMole, wanted: int | Sequence[Quanta]) -> None:
        self.mol, self.system = mol, mol.system
        kinds = list(
            zip(self.system.traps, (kind.mass for kind in self.system.species), strict=True)
        )
        solved = {
            kind: solve_bands(self.system, kinds.index(kind), wanted, mol.max_memory)
            for kind in dict.fromkeys(kinds)
        }
        self.bands: list[Bands] = [solved[kind].bands for kind in kinds]
        self.hamiltonians = [each.hamiltonian for each in self.bands]
        self.centers = [each.centers for each in self.bands]
        self.gaps = [solved[kind].gap for kind in kinds]
        self.doubts = [doubt for each in solved.values() for doubt in each.doubts]

    @property
    def on_grid(self) -> "GridOrbitals":
        return self

    @property
    def error(self) -> float:
        return max(float(each.errors.max()) for each in self.bands)

    @property
    def settled(self) -> bool:
        return all(each.unsettled <= NOTICEABLE for each in self.bands)

    @property
    def one_site(self) -> System:
        """The atoms in an oscillator like a typical site, which needs no search for wells."""
        pairs = zip(self.bands, self.system.species, strict=True)
        traps = (Harmonic(tuple(bands.sites.frequencies(kind.mass))) for bands, kind in pairs)
        return replace(self.system, traps=tuple(map(TrapSum.of, traps)))

    def shells(self, pair: Pair) -> list[Shell]:
        """Return Gaussians that span the scales on which an interaction is taken to be smooth."""
        lengths = np.vstack([self.bands[species].sites.lengths for species in pair])
        exponents = 0.5 * np.array([_RESOLVED / lengths.min() ** 2, 1 / lengths.max() ** 2])
        return [Shell(np.zeros(3), 0, exponents, np.eye(2), np.eye(1))]

    def values(self, species: int, orbital: int, points: np.ndarray) -> np.ndarray:
        return self.bands[species].patch(orbital)(points)

    def integrals(
        self, pair: Pair, interaction: InteractionSum, left: Sequence[int], right: Sequence[int]
    ) -> np.ndarray:
        """Return (ij|kl) over some orbitals of each species."""
        alone = len(left) == 1 and not interaction.has_range

        def patches(species: int, orbitals: Sequence[int]) -> list[Patch]:
            return [
                self.bands[species].patch(k).cropped(_CORE if alone else _TAIL) for k in orbitals
            ]

        first = patches(pair[0], left)
        second = first if pair[0] == pair[1] and left == right else patches(pair[1], right)
        reduced_mass = self.system.reduced_mass(pair)
        return patch_integrals(first, second, interaction, reduced_mass, self.mol.max_memory)

    def coefficients(self) -> tuple[list[np.ndarray], list[Doubt]]:
        """Return the orbitals as well as the eigenstates in the TrapMole's basis can give them."""
        one_body, result = OneBody(self.mol), []
        primitives, doubts = Primitives.of(one_body.shells), list(one_body.doubts)
        for species, bands in enumerate(self.bands):
            states = one_body.eigenstates(species)[1].coefficients
            shares = states.T @ projections(primitives, map(bands.patch, range(len(bands))))
            chosen = np.sum(shares**2, axis=1).argsort()[-len(bands) :]
            left, sizes, right = np.linalg.svd(shares[chosen], full_matrices=False)
            if len(chosen) < len(bands):
                raise ValueError("The basis does not describe every well. Use basis='auto'.")
            if sizes.min() ** 2 < _DESCRIBED:
                cause = "The basis does not hold the model's orbitals well."
                doubts.append(Doubt("basis", cause, "Use 'auto-fine'."))
            result.append(states[:, chosen] @ left @ right)
        return result, doubts


class BasisOrbitals:
    """The lowest band within the TrapMole's basis."""

    #: Known only if the band has been compared with the grid's.
    error: float | None = None
    settled = True

    def __init__(self, mol: TrapMole) -> None:
        self.mol, self.system, self._one_body = mol, mol.system, OneBody(mol)
        self._bands = [lowest_band(self._one_body, k) for k in range(len(self.system.species))]
        self.hamiltonians = [band.hamiltonian for band in self._bands]
        self.centers = [band.centers for band in self._bands]
        self.gaps = [band.gap for band in self._bands]
        self.doubts = sum((band.doubts for band in self._bands), list(self._one_body.doubts))
        self._tensors: dict[tuple[Pair, InteractionSum], np.ndarray] = {}

    @property
    def one_site(self) -> System:
        return self.system

    @cached_property
    def on_grid(self) -> GridOrbitals:
        """The same band without the basis."""
        return GridOrbitals(self.mol, 1)

    def shells(self, pair: Pair) -> list[Shell]:
        return list(self._one_body.shells)

    def values(self, species: int, orbital: int, points: np.ndarray) -> np.ndarray:
        column = self.coefficients()[0][species][:, [orbital]]
        values = Primitives.of(self._one_body.shells).at_points(column, points.reshape(-1, 3))
        return values.reshape(points.shape[:-1])

    def integrals(
        self, pair: Pair, interaction: InteractionSum, left: Sequence[int], right: Sequence[int]
    ) -> np.ndarray:
        """Return (ij|kl) over some orbitals of each species."""
        if (pair, interaction) not in self._tensors:
            self._tensors[pair, interaction] = self._tensor(pair, interaction)
        return self._tensors[pair, interaction][np.ix_(left, left, right, right)]

    def _tensor(self, pair: Pair, interaction: InteractionSum) -> np.ndarray:
        left, right = (self._bands[species] for species in pair)
        one_body, limit = self._one_body, self.mol.max_memory
        size = 32.0 * (len(left.centers) * len(right.centers)) ** 2
        require_memory("The two-body integrals of the band", size, limit, "use basis='auto'")
        maker = one_body.pair_integrals([band.orbitals for band in self._bands], pair, limit)
        integrals = maker(interaction, self.system.reduced_mass(pair))
        first, second = (b.orbitals.labels[:, None] ^ b.orbitals.labels for b in (left, right))
        allowed = np.equal.outer(first, second)
        tensor = (
            allowed * integrals.values[allowed * np.add.outer(integrals.rows, integrals.columns)]
        )
        for rotation in (left.rotation, left.rotation, right.rotation, right.rotation):
            tensor = np.tensordot(tensor, rotation, (0, 0))
        return tensor

    def coefficients(self) -> tuple[list[np.ndarray], list[Doubt]]:
        return [band.orbitals.coefficients @ band.rotation for band in self._bands], []


ModelOrbitals = GridOrbitals | BasisOrbitals


def find_orbitals(mol: TrapMole, wanted: int | Sequence[Quanta]) -> ModelOrbitals:
    """Return the orbitals on a grid, or in the basis where that is chosen or just as good.

    A model in the basis shares the basis's small error with `FCI`, so differences are free of it.
    """
    lowest_only = (wanted if isinstance(wanted, int) else len(wanted)) == 1
    if lowest_only and not is_automatic(mol.basis):
        return BasisOrbitals(mol)
    on_grid = GridOrbitals(mol, wanted)
    wells = max(len(mol.system.centers), *map(len, on_grid.bands))
    if not lowest_only or wells > _COMPARABLE_WELLS or on_grid.doubts:
        return on_grid
    try:
        with muted():
            in_basis = BasisOrbitals(mol)
            agrees = not in_basis.doubts and _agree(in_basis, on_grid)
    except (ValueError, MemoryError):
        return on_grid
    if not agrees:
        return on_grid
    pairs = zip(in_basis.hamiltonians, on_grid.hamiltonians, strict=True)
    in_basis.on_grid = on_grid
    in_basis.error = on_grid.error + max(float(np.abs(ours - true).max()) for ours, true in pairs)
    return in_basis


def _agree(ours: ModelOrbitals, exact: GridOrbitals) -> bool:
    for species, true in enumerate(exact.hamiltonians):
        if ours.hamiltonians[species].shape != true.shape:
            return False
        errors, gap = np.abs(ours.hamiltonians[species] - true), exact.gaps[species]
        moved = np.abs(ours.centers[species] - exact.centers[species])
        tunnelling = strongest_couplings(true)
        if (
            np.any(strongest_couplings(errors) > NOTICEABLE * tunnelling)
            or (len(true) > 1 and errors.max() > _ROUGHLY * tunnelling.min())
            or max(errors.max(), abs(ours.gaps[species] - gap)) > NOTICEABLE * gap
            or np.any(moved > _ROUGHLY * exact.bands[species].sites.lengths)
        ):
            return False
    return all(
        np.allclose(
            first_order_energies(ours, pair, 1), first_order_energies(exact, pair, 1), NOTICEABLE, 0
        )
        for pair in species_pairs(exact.system)
    )


def species_pairs(system: System) -> list[Pair]:
    """Return every pair of species, also of one that has a single atom with itself."""
    return list(itertools.combinations_with_replacement(range(len(system.species)), 2))


def first_order_energies(orbitals: ModelOrbitals, pair: Pair, bands: int) -> np.ndarray:
    """Return (ii|jj) for each orbital i of the first species and its partner j."""
    others = partners(orbitals, pair, bands).tolist()
    return np.array([first_order(orbitals, pair, [i], [j]).item() for i, j in enumerate(others)])


def first_order(
    orbitals: ModelOrbitals, pair: Pair, left: Sequence[int], right: Sequence[int]
) -> np.ndarray:
    """Return (ij|kl) of a pair's own interaction. At unitarity they are infinite."""
    interaction = orbitals.system.interaction(pair)
    if math.isfinite(interaction.contact_length):
        return orbitals.integrals(pair, interaction, left, right)
    finite = orbitals.integrals(pair, InteractionSum.of(Contact(1.0)), left, right)
    return np.copysign(np.inf, finite * math.copysign(1, interaction.contact_length))


def model_doubts(orbitals: ModelOrbitals, u: dict[Pair, np.ndarray], bands: int) -> Iterator[Doubt]:
    """Yield each reason to distrust the model, given its first-order energies."""
    yield from orbitals.doubts
    if min(orbitals.gaps) < 0:
        return  # That has been said, and nothing can be compared with such a gap.
    system, show = orbitals.system, orbitals.system.show.energy
    for hamiltonian, gap in zip(orbitals.hamiltonians, orbitals.gaps, strict=True):
        lowest = hamiltonian[: len(hamiltonian) // bands, : len(hamiltonian) // bands]
        if (width := 2 * strongest_couplings(lowest).max()) > gap:
            yield Doubt(
                "bands",
                f"The bands overlap: 2t = {show(width)} exceeds the gap of {show(gap)}, so the "
                "lowest states are not all in the model.",
                "Ask for more bands, or use pt.FCI.",
            )
    yield from stand_in_doubts(orbitals.one_site, [-math.inf], molecular=False)
    for pair, energies in u.items():
        ranged = system.interaction(pair).without_contact()
        yield from mismatches(
            orbitals.shells(pair),
            ranged,
            system.reduced_mass(pair),
            system.show,
            system.can_meet(pair),
        )
        if np.abs(energies).max() > min(orbitals.gaps[species] for species in pair):
            cause = "U exceeds the gap to the next band, so u, which is of first order, fails."
            yield Doubt("first-order", cause, "Use u_full, or pt.FCI.")


def partners(orbitals: ModelOrbitals, pair: Pair, bands: int) -> np.ndarray:
    """Return for each orbital of the first species the second's nearest one in that band."""
    left, right = (orbitals.centers[k][: len(orbitals.centers[k]) // bands] for k in pair)
    nearest = KDTree(right).query(left)[1]
    return (nearest + len(right) * np.arange(bands)[:, None]).ravel()
