"""`TrapMole`, a PySCF molecule whose electrons are trapped atoms."""

import os
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NoReturn

import h5py
import numpy as np

from pyscf import gto, lib
from pyscf_trap.basis.layout import Layout
from pyscf_trap.integrals.one_body import trap_matrix
from pyscf_trap.integrals.shells import basis_size
from pyscf_trap.model.system import System
from pyscf_trap.model.units import Units
from pyscf_trap.model.validation import positive, reject_misspelling, suggestion
from pyscf_trap.plugin import intor as integrals
from pyscf_trap.plugin import storage
from pyscf_trap.plugin.arrays import shells_of
from pyscf_trap.plugin.basis_input import resolve_layout
from pyscf_trap.plugin.c_drivers import ServedName, serve
from pyscf_trap.plugin.point_group import build_symmetry

_OWN_SOLVERS = "Use pt.FCI(mol) or pt.MeanField(mol)."


def _refusal(what: str, remedy: str = _OWN_SOLVERS) -> Callable[..., NoReturn]:
    def refuse(*arguments: Any, **options: Any) -> NoReturn:
        raise NotImplementedError(f"{what} is not available for trapped atoms. {remedy}")

    return refuse


def _follows_particles(name: str, derive: Callable[[Any], Any]) -> property:
    """An attribute that PySCF lets users set, but that here can only confirm `particles`."""

    def confirm(mol: "TrapMole", value: Any) -> None:
        if value is not None and not np.array_equal(value, derive(mol)):
            raise ValueError(
                f"{name}={value!r} contradicts particles={mol.particles!r}. Set particles "
                "instead: Fermions(2, 1), say, is two atoms with spin up and one with spin down."
            )

    return property(derive, confirm)


_refuse_direct = _refusal(
    "PySCF's direct or range-separated Coulomb code",
    "Use the methods of an SCF object, such as mf.get_jk(), or mol.intor('int2e').",
)


class TrapMole(gto.Mole):
    """A `Mole` whose one-body integrals hold a trap and whose two-body integrals an interaction.

    Attributes:
        trap: A trap or a list of them; for a mixture, also a dict by name.
        interaction: An interaction, a list of them or None; also a dict by pair of names.
        particles: `Bosons`, `Fermions` or a list of them.
        basis: "auto", "gto", "gto-2", or any form that PySCF takes.
        atom: The centres of the basis, as in PySCF. By default they are the wells.

    Every PySCF method either gives the trap's answer or raises.
    """

    _keys: ClassVar[set[str]] = {*storage.MODEL, *storage.TRIPWIRES}
    unit = "Bohr"
    cart = True
    units: Units | None = None
    _built: bool
    _basis: dict

    def __init__(self, **attributes: Any) -> None:
        super().__init__()
        self.__dict__.update(storage.TRIPWIRES)
        self.trap: Any = None
        self.interaction: Any = None
        self.particles: Any = None
        self.basis: Any = "auto"
        self._layout = Layout([], {})
        self._assign(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        reject_misspelling(self, name, storage.MODEL)
        super().__setattr__(name, value)
        if name in storage.MODEL:
            self._built = False  # The centres and the point group depend on it.

    def _assign(self, attributes: dict[str, Any]) -> None:
        known = sorted({*gto.MoleBase._keys, *storage.MODEL})
        # The model goes first, because `spin` and its kin are checked against it.
        for name in sorted(attributes, key=lambda name: name not in storage.MODEL):
            if name not in known and not hasattr(type(self), name):
                raise TypeError(f"TrapMole has no option {name!r}. {suggestion(name, known)}")
            setattr(self, name, attributes[name])

    @property
    def system(self) -> System:
        """The checked form of `trap`, `interaction` and `particles`."""
        return System.of(self.trap, self.interaction, self.particles, self.units)

    @property
    def layout(self) -> Layout:
        """The centres and shells that `atom` and `basis` came to at the last `build`."""
        return self._layout

    # Building

    def build(
        self, dump_input: bool = True, parse_arg: bool = False, **attributes: Any
    ) -> "TrapMole":
        """Check the attributes, after setting those given, and lay out the basis."""
        # As in PySCF, None leaves an attribute as it is; but it is also "no interaction".
        self._assign({k: v for k, v in attributes.items() if v is not None or k == "interaction"})
        if not (gto.mole.is_au(self.unit) if isinstance(self.unit, str) else self.unit == 1):
            raise ValueError(
                f"unit={self.unit!r} would rescale the centres, but not the trap. Leave it out and "
                "give all lengths in one unit of your choice; pt.Units converts from the lab's."
            )
        if self.charge or self.ecp or self.pseudo:
            raise ValueError("Trapped atoms have no charge, ecp or pseudo. Leave these out.")
        positive("max_memory", self.max_memory)
        if not self.basis and self._basis:  # PySCF's tools edit `_basis` and rebuild like this.
            layout = Layout(self._atom, self._basis)
        else:
            layout = resolve_layout(self.system, self.atom, self.basis, self.cart)
        return self._install(layout, dump_input, parse_arg)

    kernel = build

    def _install(
        self, layout: Layout, dump_input: bool = False, parse_arg: bool = False
    ) -> "TrapMole":
        # A plain Mole does the bookkeeping, as PySCF's build would ask how many electrons we have.
        plain = gto.Mole(verbose=self.verbose, output=self.output, max_memory=self.max_memory)
        plain.stdout, plain._env, plain.cart = self.stdout, self._env, self.cart
        # Restarting from a chkfile compares moments of inertia, so the centres need a mass.
        plain.nucprop = {label: {"mass": 1.0} for label in layout.shells}
        plain.build(
            False, parse_arg, atom=layout.centers, basis=layout.shells, unit="Bohr", spin=None
        )
        for kind in self.system.species:
            if kind.min_orbitals > basis_size(shells_of(plain)):
                raise ValueError(
                    f"{kind} need at least {kind.min_orbitals} orbitals, but the basis has "
                    f"{plain.nao} functions. Use a larger basis."
                )
        for name in ("atom", "basis", "unit", "spin", "_built"):
            del plain.__dict__[name]
        self.__dict__.update(plain.__dict__, _layout=layout)
        if self.symmetry:
            self._build_symmetry()
        if dump_input and not self._built and self.verbose > lib.logger.NOTE:
            self.dump_input()
        if self.verbose >= lib.logger.WARN:
            self.check_sanity()
        self._built = True
        return self

    def _build_symmetry(self) -> "TrapMole":
        system, shells = self.system, shells_of(self)
        pairs = zip(system.traps, system.species, strict=True)
        build_symmetry(self, [trap_matrix(shells, trap, kind.mass) for trap, kind in pairs])
        return self

    def check_sanity(self) -> "TrapMole":
        """Warn of attributes that look misspelt."""
        return lib.StreamObject.check_sanity(self)

    def dump_input(self) -> "TrapMole":
        for name in storage.MODEL:
            lib.logger.note(self, "[INPUT] %s = %s", name, getattr(self, name))
        lib.logger.note(self, "[INPUT] %d basis functions on %d centres", self.nao, self.natm)
        return self

    def set_geom_(
        self, atoms_or_coords: Any, unit: Any = None, symmetry: Any = None, inplace: bool = True
    ) -> "TrapMole":
        """Move the centres of the basis. The trap stays where it is."""
        mol = self if inplace else self.copy()
        if isinstance(atoms_or_coords, np.ndarray):
            labels = [label for label, _ in self._atom]
            atoms_or_coords = list(zip(labels, atoms_or_coords.tolist(), strict=True))
            mol.basis = self._layout.shells
        return mol.build(False, atom=atoms_or_coords, unit=unit, symmetry=symmetry)

    # The atoms, as PySCF's solvers see them

    def _spin_counts(self) -> tuple[int, int]:
        species = self.system.species
        # The fuller state is spin up, because parts of PySCF go wrong with a negative spin.
        counts = sorted((count for count in species[0].counts if count), reverse=True)
        if len(species) == 1 and len(counts) <= 2:
            if species[0].exchange_sign < 0 or max(counts) == 1:
                return counts[0], sum(counts[1:])
            if counts == [2]:
                return 1, 1  # The singlet has the symmetric spatial function of two bosons.
        raise NotImplementedError(
            f"Electrons cannot stand for {self.particles!r}: PySCF's solvers take two bosons, or "
            f"one species of fermions in one or two internal states. {_OWN_SOLVERS}"
        )

    nelec = _follows_particles("nelec", _spin_counts)
    nelectron = _follows_particles("nelectron", lambda mol: sum(mol.nelec))
    spin = _follows_particles("spin", lambda mol: mol.nelec[0] - mol.nelec[1])

    def tot_electrons(self) -> int:
        return self.nelectron

    def energy_nuc(self, charges: Any = None, coords: Any = None) -> float:
        return 0.0

    def atom_charges(self) -> np.ndarray:
        """Share the atoms evenly among the centres: PySCF divides by the total charge."""
        return np.full(self.natm, self.system.atom_count / self.natm)

    # Integrals

    def _single_species(self) -> System:
        if len(self.system.species) > 1:
            raise NotImplementedError(
                f"In a mixture, each species has integrals of its own. {_OWN_SOLVERS}"
            )
        return self.system

    def _two_body(self, cart: bool, *layout: Any) -> np.ndarray:
        system = self._single_species()
        return integrals.two_body(
            self, system.interaction((0, 0)), system.species[0].mass, cart, *layout
        )

    def intor(
        self,
        intor: str,
        comp: int | None = None,
        hermi: int = 0,
        aosym: str | int = "s1",
        out: np.ndarray | None = None,
        shls_slice: Sequence[int] | None = None,
        grids: np.ndarray | None = None,
    ) -> np.ndarray:
        """As `Mole.intor`: "int1e_nuc" is the trap, "int1e_kin" is T/m, "int2e" the interaction."""
        if not self._built:
            self.build()
        name, cart = integrals.split_name(intor, self.cart)
        if name not in integrals.REPLACED:
            return super().intor(intor, comp, hermi, aosym, out, shls_slice, grids)
        if comp not in (None, 1):
            raise ValueError(f"{intor} has one component, not {comp}.")
        if name == "int2e":
            return self._two_body(cart, aosym, shls_slice, out)
        return integrals.one_body(self, self._single_species(), name, cart, shls_slice, out)

    def intor_by_shell(
        self, intor: str, shells: Sequence[int], comp: int | None = None, grids: Any = None
    ) -> np.ndarray:
        bounds = tuple(bound for shell in shells for bound in (shell, shell + 1))
        return self.intor(intor, comp, shls_slice=bounds, grids=grids)

    def _driver_name(self, intor: str, cart: bool | None = None) -> str:
        """Every C driver asks here for an integral's name: serve ours, and refuse Coulomb's."""
        if isinstance(intor, ServedName):
            return intor
        name, cart = integrals.split_name(intor, self.cart if cart is None else cart)
        if name == "int2e":
            return serve(self._two_body(cart, "s8"), self.ao_loc_nr(cart), cart)
        if name in integrals.GEOMETRIC:
            return name + ("_cart" if cart else "_sph")
        raise NotImplementedError(
            f"The integral {intor!r} is not available for trapped atoms: PySCF would compute it "
            "for electrons and nuclei. Do without density fitting, gradients, x2c and solvents."
        )

    # Properties, unlike methods, take precedence over the tripwires in `__dict__`.
    _add_suffix = property(lambda self: self._driver_name)
    with_range_coulomb = property(lambda self: _refuse_direct)

    set_range_coulomb = set_range_coulomb_ = _refuse_direct
    omega = property(lambda self: 0.0, _refusal("mol.omega, a Coulomb range,", "Set mol.trap."))
    # Short of memory, the solvers would otherwise recompute the integrals, as Coulomb's.
    incore_anyway = property(lambda self: True, lambda self, value: None)
    get_overlap_cond = _refusal("DFT, whose functionals describe electrons,")
    __add__ = __radd__ = _refusal("Adding molecules", "Give pt.M a list of traps.")
    to_cell = _refusal("A periodic cell")
    to_gpu = _refusal("gpu4pyscf")

    # Storing and loading

    def dumps(self) -> str:
        """Return JSON text that `TrapMole.loads` turns back into this object."""
        return storage.to_json(self if self._built else self.build(), self._layout)

    @classmethod
    def loads(cls, molstr: str | bytes) -> "TrapMole":
        return cls().loads_(molstr)

    def loads_(self, molstr: str | bytes) -> "TrapMole":
        inputs, layout = storage.from_json(molstr)
        self._assign(inputs)
        return self._install(layout)

    @classmethod
    def from_chk(cls, chkfile: str | os.PathLike) -> "TrapMole":
        """Return the TrapMole that a solver stored in its chkfile."""
        return cls().update_from_chk(chkfile)

    def update_from_chk(self, chkfile: str | os.PathLike) -> "TrapMole":
        with h5py.File(chkfile, "r") as file:
            return self.loads_(file["mol"][()])

    def pack(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in storage.INPUTS} | storage.TRIPWIRES

    @classmethod
    def unpack(cls, moldic: dict[str, Any]) -> "TrapMole":
        return cls().unpack_(moldic)

    def __getstate__(self) -> dict[str, Any]:
        unpicklable = {"stdout", "output"}
        return {k: v for k, v in vars(self).items() if k not in unpicklable} | {"_ctx_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)

    # Own solvers

    #: `mol.FCI()` is `pt.FCI(mol)`. The solvers, a floor above, attach it.
    FCI: ClassVar[Callable[..., Any]]


def M(
    trap: Any,
    interaction: Any,
    particles: Any,
    basis: Any = "auto",
    atom: Any = None,
    cart: bool = True,
    **mole_options: Any,
) -> TrapMole:
    """Return a built `TrapMole`; the options are `Mole`'s, such as `verbose` and `max_memory`."""
    mol = TrapMole(trap=trap, interaction=interaction, particles=particles, basis=basis, cart=cart)
    return mol.build(atom=atom, **mole_options)
