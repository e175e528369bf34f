"""The Hubbard model of a trap's lowest bands."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.arrays.export import electron_spins, summary, write_model
from pyscf_trap.arrays.on_site import on_site_energies
from pyscf_trap.arrays.orbitals import (
    BasisOrbitals,
    ModelOrbitals,
    find_orbitals,
    first_order,
    first_order_energies,
    model_doubts,
    partners,
    species_pairs,
)
from pyscf_trap.model.messages import Doubt, muted, report
from pyscf_trap.model.system import Name, Pair, System
from pyscf_trap.model.validation import non_negative, points_in_space, positive, suggestion, whole
from pyscf_trap.orbitals.wannier.sites import Quanta
from pyscf_trap.orbitals.wannier.solution import require_few
from pyscf_trap.plugin.basis_input import require_trap
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.exact_levels import exact_levels
from pyscf_trap.solvers.fci import FCI

#: An array; for a mixture, a dict of them by name, or by pair of names.
BySpecies = Any

# No well is harmonic enough for an oscillator state beyond this to tell which band is meant.
_MOST_QUANTA, _MOST_BANDS = 12, 40


@dataclass(frozen=True, repr=False)
class HubbardModel:
    """H = Σ onsiteᵢ nᵢ − Σ tᵢⱼ a†ᵢ aⱼ + ½ Σ tensorᵢⱼₖₗ a†ᵢ a†ₖ aₗ aⱼ.

    The orbitals are those of the lowest band, one for each site, then those of the next. For a
    mixture, each attribute is a dict: by name, or for the interaction by pair of names.

    An orbital has the sign of the oscillator state that it grows out of: it is positive in its
    outermost lobe towards +x, +y and +z.

    Attributes:
        centers: [orbital, axis], the mean position of each localised orbital.
        onsite: The orbitals' energies.
        t: The tunnelling, positive between neighbours in the lowest band, with a zero diagonal.
        u: The energy of two atoms in one orbital, to first order in the interaction.
        gap: The distance from the bottom of the lowest band to that of the first one left out.
        mol: A copy of the TrapMole.
        bands: The number of bands.
        warnings: The doubts about the model, and about `u_full` and `mo_coeff` once they are used.
    """

    centers: BySpecies
    onsite: BySpecies
    t: BySpecies
    u: BySpecies
    gap: BySpecies
    mol: TrapMole
    bands: int = 1
    _found: ModelOrbitals | None = field(default=None, compare=False)
    warnings: list[Doubt] = field(default_factory=list, compare=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"warnings": []} | state)

    def _report(self, doubts: Iterable[Doubt]) -> None:
        new = [doubt for doubt in dict.fromkeys(doubts) if doubt not in self.warnings]
        self.warnings.extend(new)
        report(self.mol, new)

    @property
    def converged(self) -> bool:
        """Whether the orbitals have come to rest, on a grid that holds them."""
        codes = {doubt.code for doubt in self.warnings}
        return self._orbitals.settled and not codes & {"not-converged", "box"}

    @property
    def error(self) -> float | None:
        """An estimate of the largest error in `onsite` and `t`; None in a basis of your own."""
        return self._orbitals.error

    @cached_property
    def _orbitals(self) -> ModelOrbitals:
        # A model that an older version pickled has none.
        return self._found or BasisOrbitals(self.mol)

    def _each(self, compute: Callable[[int], object]) -> BySpecies:
        """Compute for each species from the number of its orbitals."""
        system = self.mol.system
        return system.by_species([compute(len(self._own("onsite", name))) for name in system.names])

    def _own(self, attribute: str, species: Name | None) -> np.ndarray:
        """Return one species' share of an attribute."""
        system, values = self.mol.system, getattr(self, attribute)
        name = system.names[self._index(species)]
        return values[name] if isinstance(values, dict) else values

    def _index(self, species: Name | None) -> int:
        system = self.mol.system
        if species is None and len(system.species) > 1:
            raise ValueError(f"Name the species, as in species={system.names[0]!r}.")
        return system.index(species or 0)

    @property
    def site(self) -> BySpecies:
        """The site of each orbital."""
        return self._each(lambda count: np.arange(count) % (count // self.bands))

    @property
    def band(self) -> BySpecies:
        """The band of each orbital, counted from 0."""
        return self._each(lambda count: np.arange(count) // (count // self.bands))

    @cached_property
    def u_full(self) -> BySpecies:
        """The energy of two atoms in each site's lowest orbital, with all higher bands.

        With it in place of `u`, the model has the true two-atom levels. A `Contact` may be of any
        strength; a dimer that a > 0 binds is left out. It is computed on first use.
        """

        def compute(pair: Pair) -> np.ndarray:
            with muted() as of_solvers:
                energies, doubts = on_site_energies(self._orbitals.on_grid, pair, _ground_shift)
            self._report([*of_solvers, *doubts])
            return energies

        return _by_pair(self.mol.system, compute)

    @cached_property
    def tensor(self) -> BySpecies:
        """All two-body integrals (ij|kl), in chemists' order: uᵢ = (ii|ii). Made on first use."""
        counts = [len(centers) for centers in self._orbitals.centers]
        return _by_pair(
            self.mol.system,
            lambda pair: first_order(self._orbitals, pair, *(range(counts[k]) for k in pair)),
        )

    @cached_property
    def mo_coeff(self) -> BySpecies:
        """The orbitals [basis function, orbital], for `FCI(mol, mo_coeff=...)` and PySCF.

        Its first use builds the basis of the whole array.
        """
        coefficients, doubts = self._orbitals.coefficients()
        self._report(doubts)
        return self.mol.system.by_species(coefficients)

    def site_tensor(self, site: int) -> BySpecies:
        """Return the integrals (ab|cd) between the bands of one site.

        Args:
            site: The site, counted from 0; in a mixture, that of each pair's first species.
        """

        def compute(pair: Pair) -> np.ndarray:
            others = partners(self._orbitals, pair, self.bands).reshape(self.bands, -1)
            own = np.arange(others.size).reshape(others.shape)
            column = _position("site", site, own.shape[1])
            left, right = own[:, column].tolist(), others[:, column].tolist()
            return first_order(self._orbitals, pair, left, right)

        return _by_pair(self.mol.system, compute)

    def orbital(self, index: int, points: ArrayLike, species: Name | None = None) -> np.ndarray:
        """Return the values of a localised orbital.

        Args:
            index: The orbital, counted from 0.
            points: Positions, of shape (..., 3).
            species: The name of the species; needed only in a mixture.
        """
        index = _position("orbital", index, len(self._own("onsite", species)))
        return self._orbitals.values(self._index(species), index, points_in_space(points))

    def bonds(
        self, threshold: float = 0.01, species: Name | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the tunnelling as a list of bonds, as lattice codes take it.

        Args:
            threshold: Bonds below this share of the largest `|t|` are left out. Default: 0.01.
            species: The name of the species; needed only in a mixture.

        Returns:
            The orbitals [bond, 2], the lower first, and each bond's t.
        """
        t = self._own("t", species)
        strong = np.abs(t) > non_negative("threshold", threshold) * np.abs(t).max()
        pairs = np.argwhere(np.triu(strong, 1))
        return pairs, t[tuple(pairs.T)]

    def to_fcidump(
        self,
        path: str | os.PathLike,
        interaction: Literal["u", "u_full", "tensor"] = "u",
        unit: float = 1.0,
    ) -> None:
        """Write the model as an FCIDUMP, which PySCF and most DMRG and Monte Carlo codes read.

        The format describes electrons, so the atoms must be fermions in one or two internal
        states, or two bosons.

        Args:
            path: The file to write.
            interaction: "u" (the default) for all integrals within each site, "u_full" for the
                on-site energy with all bands, or "tensor" for every integral.
            unit: Energies are divided by this, such as `units.kHz`. Default: 1.
        """
        if interaction not in (known := ("u", "u_full", "tensor")):
            raise ValueError(
                f"Unknown interaction {interaction!r}. {suggestion(interaction, known)}"
            )
        if interaction == "u_full" and self.bands > 1:
            raise ValueError("u_full already holds the higher bands. Use it with bands=1.")
        spins, unit, count = electron_spins(self.mol), positive("unit", unit), len(self.onsite)
        if interaction == "tensor":
            blocks = [(np.arange(count), self.tensor)]
        elif self.bands == 1:
            energies = getattr(self, interaction).reshape(-1, 1, 1, 1, 1)
            blocks = list(zip(np.arange(count)[:, None], energies, strict=True))
        else:
            orbitals = np.arange(count).reshape(self.bands, -1).T
            blocks = [(own, self.site_tensor(site)) for site, own in enumerate(orbitals)]
        write_model(path, np.diag(self.onsite) - self.t, blocks, spins, unit)

    def __repr__(self) -> str:
        names, parts = self.mol.system.names, []
        for name in names:
            t, gap = self._own("t", name), float(self._own("gap", name))
            u = self.u[name, name] if names[1:] else self.u
            words = summary(t, u, gap, self.bands, self.mol.system.show.energy)
            parts.append(f"{name}: {words}" if names[1:] else words)
        return f"HubbardModel({'; '.join(parts)})"


def _ground_shift(mol: TrapMole) -> float:
    """Return by how much the interaction shifts the ground state of two atoms."""
    if any(each.has_range for each in mol.system.interactions.values()):
        return np.asarray(FCI(mol).run(renormalize=True).shift).item()
    free = mol.copy()
    free.interaction = None
    return float(exact_levels(mol).e_tot - exact_levels(free).e_tot)


def _position(name: str, index: int, count: int) -> int:
    if not -count <= whole(name, index, -(2**62)) < count:
        raise IndexError(f"There is no {name} {index}: the model has {count}, counted from 0.")
    return index % count


def _by_pair(system: System, compute: Callable[[Pair], np.ndarray]) -> BySpecies:
    values = {(system.names[a], system.names[b]): compute((a, b)) for a, b in species_pairs(system)}
    return values if len(values) > 1 else values.popitem()[1]


def _checked_bands(bands: Any) -> int | list[Quanta]:
    if isinstance(bands, Integral) or not isinstance(bands, Sequence | np.ndarray):
        count = whole("bands", bands, 1)
        if count > _MOST_BANDS:
            raise ValueError(f"A model may have {_MOST_BANDS} bands, not {count}.")
        return count
    example = "such as [(0, 0, 0), (1, 0, 0)]"
    if isinstance(bands, str) or any(np.shape(each) != (3,) for each in bands) or not len(bands):
        raise ValueError(f"bands must be a number, or a list of quanta {example}, not {bands!r}.")
    quanta = [(whole("bands", x), whole("bands", y), whole("bands", z)) for x, y, z in bands]
    if quanta[0] != (0, 0, 0) or len(set(quanta)) < len(quanta) or np.max(quanta) > _MOST_QUANTA:
        raise ValueError(
            f"bands must begin with (0, 0, 0), name each band once, and have at most "
            f"{_MOST_QUANTA} quanta along an axis, {example}."
        )
    return quanta


def hubbard(mol: TrapMole, bands: int | Sequence[tuple[int, int, int]] = 1) -> HubbardModel:
    """Return the maximally localised orbitals of an array, and their Hubbard parameters.

    The sites are the minima of the trap, in the order of its terms. The orbitals are found on a
    grid, at a cost that grows with the number of sites. A basis of your own is used as it is, for
    the lowest band.

    Args:
        mol: The atoms in their array, as `M` returns them.
        bands: How many of the lowest bands to include; default 1. Or a list of each band's quanta
            along x, y and z, such as ``[(0, 0, 0), (1, 0, 0)]``.

    Returns:
        The model, with `t`, `u`, `onsite`, `centers` and `gap`; `u_full`, `tensor` and `mo_coeff`
        on first use; and `bonds()` and `to_fcidump(path)` for other codes.

    Examples:
        >>> u = pt.Units("6Li")
        >>> pair = [pt.Tweezer(52.26 * u.kHz, 1, 0.78, (x, 0, 0)) for x in (-0.775, 0.775)]
        >>> pt.hubbard(pt.M(pair, pt.Contact(1770 * u.a0), pt.Bosons(2), units=u, verbose=0))
        HubbardModel(2 sites, largest t 0.27... kHz, U 1.3... kHz, gap 2.3... kHz)
    """
    if not isinstance(mol, TrapMole):
        raise TypeError(
            f"pt.hubbard takes a TrapMole, as pt.M returns it, not {type(mol).__name__}."
        )
    wanted, system = _checked_bands(bands), mol.system
    count = wanted if isinstance(wanted, int) else len(wanted)
    require_trap(system)
    require_few(max(len(trap.centers) for trap in system.traps), count)
    own = mol.copy()
    orbitals = find_orbitals(own, wanted)
    u = {pair: first_order_energies(orbitals, pair, count) for pair in species_pairs(system)}
    doubts = list(dict.fromkeys(model_doubts(orbitals, u, count)))
    report(mol, doubts)
    return HubbardModel(
        centers=system.by_species(orbitals.centers),
        onsite=system.by_species([each.diagonal().copy() for each in orbitals.hamiltonians]),
        t=system.by_species([np.diag(each.diagonal()) - each for each in orbitals.hamiltonians]),
        u=_by_pair(system, u.__getitem__),
        gap=system.by_species(orbitals.gaps),
        mol=own,
        bands=count,
        _found=orbitals,
        warnings=doubts,
    )
