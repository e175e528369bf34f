"""How a TrapMole's inputs become PySCF's arrays, and how the two are kept in step.

Whatever PySCF derives from the inputs is read through a property here, which first catches up
with any edit. So no result is stale, and a large basis waits until something reads it.
"""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from typing import Any, ClassVar, TypeVar

import numpy as np

from pyscf import gto, lib
from pyscf_trap.basis.layout import Layout
from pyscf_trap.integrals.one_body import trap_matrix
from pyscf_trap.model.channels import Channels, Interactions
from pyscf_trap.model.coupled_system import system_of
from pyscf_trap.model.interactions.tabulated import require_room_for_tables
from pyscf_trap.model.internal_terms import Term
from pyscf_trap.model.ownership import imprint, matches, owned
from pyscf_trap.model.particles import Species
from pyscf_trap.model.system import System
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.model.units import Units
from pyscf_trap.model.validation import flag, positive, reject_misspelling, suggestion, whole
from pyscf_trap.plugin import storage
from pyscf_trap.plugin.arrays import shells_of
from pyscf_trap.plugin.basis_input import can_wait, given_centers, resolve_layout
from pyscf_trap.plugin.callers import recall_integrals, refuse_reader
from pyscf_trap.plugin.point_group import build_symmetry

Traps = Term | TrapSum | Sequence[Term]
TrapInput = Traps | Mapping[str, Traps] | None
InteractionInput = Interactions | Channels | Mapping[tuple[str, str], Interactions | Channels]
ParticlesInput = Species | Sequence[Species]
BasisInput = str | os.PathLike | Sequence | Mapping
AtomInput = str | Sequence | None

Self = TypeVar("Self", bound="TrapMoleBase")
Other = TypeVar("Other")

# The attributes from which each derived thing follows.
_FOR_ELECTRONS = ("unit", "charge", "ecp", "pseudo")
_SYSTEM = (*storage.MODEL, "units", *_FOR_ELECTRONS)
_LAYOUT = (*storage.MODEL, "atom", "basis", "cart", *_FOR_ELECTRONS)
_POINT_GROUP = ("symmetry", "symmetry_subgroup")
_EDITABLE = (*storage.MODEL, "atom", "basis")


def _derived(name: str, overrules: bool = False) -> property:
    """An attribute that follows from the inputs.

    PySCF's tools edit a copy's inputs and then write its arrays themselves. Writing one that
    `overrules` therefore counts as a build.
    """

    def read(mol: "TrapMoleBase") -> Any:
        # With `basis` emptied, PySCF's tools fill `_basis` piece by piece: it is then an input.
        if name != "_basis" or mol.basis:
            mol._catch_up()
        value = mol.__dict__[name]
        if name in ("_atm", "_atom"):
            mol._refuse_reader(sys._getframe(1))
        if name == "_atm" and sys._getframe(1).f_code is gto.same_mol.__code__:
            value = value.copy()  # It weighs the centres by their charges, which must not be zero.
            value[:, gto.CHARGE_OF] = 1
        return value

    def write(mol: "TrapMoleBase", value: Any) -> None:
        mol.__dict__[name] = value
        if overrules and mol._laid_out_for is not None:
            mol._mark_built()

    return property(read, write)


class TrapMoleBase(gto.Mole):
    """The part of `TrapMole` that owns the inputs and builds from them."""

    _keys: ClassVar[set[str]] = {*storage.MODEL, "units", *storage.REFUSALS}
    unit = "Bohr"
    cart = True
    units: Units | None = None

    # Imprints of the inputs from which the derived attributes were made.
    _system_for: Any = None
    _laid_out_for: Any = None
    _point_group_for: Any = None
    _system: System
    _layout: Layout

    def __init__(self, **attributes: object) -> None:
        super().__init__()
        self.__dict__.update(storage.REFUSALS, _layout=Layout([], {}))
        self.trap: Any = None
        self.interaction: Any = None
        self.particles: Any = None
        self.basis: Any = "auto"
        self._assign(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        self._set(name, value)
        # An SCF object may use its integrals without a look at this TrapMole.
        if name in _EDITABLE and self._laid_out_for is not None and not self._is_laid_out():
            recall_integrals(self)

    def _set(self, name: str, value: Any) -> None:
        if name not in self._keys and name not in gto.MoleBase._keys:
            reject_misspelling(self, name, (*storage.MODEL, "units", "basis", "symmetry"))
        super().__setattr__(name, owned(value) if name in _EDITABLE else value)

    def _assign(self, attributes: Mapping[str, Any]) -> None:
        known = sorted({*gto.MoleBase._keys, *storage.MODEL, "units"})
        # The model goes first, because `spin` and its kin are checked against it.
        for name in sorted(attributes, key=lambda name: name not in storage.MODEL):
            if name not in known and not hasattr(type(self), name):
                raise TypeError(f"TrapMole has no option {name!r}. {suggestion(name, known)}")
            self._set(name, attributes[name])

    _refuse_reader = staticmethod(refuse_reader)

    def _values(self, names: Sequence[str]) -> list[Any]:
        return [getattr(self, name) for name in names]

    # What follows from the inputs

    @property
    def system(self) -> System:
        """The checked, frozen form of `trap`, `interaction` and `particles`. It needs no basis."""
        if not matches(self._system_for, inputs := self._values(_SYSTEM)):
            self._refuse_electronic_options()
            system = system_of(*owned((self.trap, self.interaction, self.particles)), self.units)
            if self._system_for is not None and (
                system.is_coupled or system.interactions != self._system.reference.interactions
            ):
                recall_integrals(self)
            self._system = system
            self._system_for = imprint(inputs)
        return self._system

    def _refuse_electronic_options(self) -> None:
        if not (gto.mole.is_au(self.unit) if isinstance(self.unit, str) else self.unit == 1):
            raise ValueError(
                f"unit={self.unit!r} would rescale the centres, but not the trap. Leave it out and "
                "give all lengths in one unit of your choice; pt.Units converts from the lab's."
            )
        if self.charge or self.ecp or self.pseudo:
            raise ValueError("Trapped atoms have no charge, ecp or pseudo. Leave these out.")

    @property
    def layout(self) -> Layout:
        """The centres and shells that `atom` and `basis` come to."""
        self._catch_up()
        return self._layout

    _atm, _bas, _env = (_derived(name, overrules=True) for name in ("_atm", "_bas", "_env"))
    _atom, _basis = map(_derived, ("_atom", "_basis"))
    topgroup, groupname, symm_orb = map(_derived, ("topgroup", "groupname", "symm_orb"))
    irrep_id, irrep_name = map(_derived, ("irrep_id", "irrep_name"))
    _symm_orig, _symm_axes = map(_derived, ("_symm_orig", "_symm_axes"))

    @property
    def _built(self) -> bool:
        """Always true, as PySCF's solvers would otherwise scold the user and build again."""
        self._catch_up()
        return True

    @_built.setter
    def _built(self, built: bool) -> None:
        if not built:
            self._laid_out_for = None

    # Building

    def build(
        self: Self, dump_input: bool = True, parse_arg: bool = False, **attributes: object
    ) -> Self:
        """Set the given attributes, check all inputs, and lay out the basis.

        Edits take effect without this call; it only brings any error forward, and reads a basis
        file again. The automatic basis of more than two wells waits until it is first used.
        If the call fails, the TrapMole stays as it was.

        Args:
            dump_input: Whether to log the inputs, if `verbose` is 4 or more. Default True.
            parse_arg: Whether to read PySCF's command-line options. Default False.
            **attributes: Any argument of `M`. As in PySCF, None leaves an attribute as it is,
                except for `interaction`.

        Returns:
            This TrapMole.
        """
        with self._undone_on_error():
            self._assign(
                {k: v for k, v in attributes.items() if v is not None or k == "interaction"}
            )
            is_news = not self._is_laid_out()
            positive("max_memory", self.max_memory)
            whole("verbose", self.verbose, -1)
            require_room_for_tables([u for _, u in self.system.all_interactions()], self.max_memory)
            self._open_log(parse_arg)
            if can_wait(self.system.separated, self.atom, self.basis, self.cart):
                self._laid_out_for = None
            else:
                self._install(self._resolve_layout())
        if dump_input and is_news and self.verbose > lib.logger.NOTE:
            self.dump_input()
        if self.verbose >= lib.logger.WARN:
            self.check_sanity()
        return self

    kernel = build

    @contextmanager
    def _undone_on_error(self) -> Iterator[None]:
        before = dict(self.__dict__)
        try:
            yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def _open_log(self, parse_arg: bool) -> None:
        if self.output is not None or parse_arg:
            plain = gto.Mole(verbose=self.verbose, output=self.output, max_memory=self.max_memory)
            plain.stdout = self.stdout
            plain.build(False, parse_arg)
            for name in ("stdout", "output", "verbose", "max_memory"):
                setattr(self, name, getattr(plain, name))

    def _is_laid_out(self) -> bool:
        return matches(self._laid_out_for, self._values(_LAYOUT))

    def _catch_up(self) -> None:
        if not self._is_laid_out():
            self._install(self._resolve_layout())
        elif not matches(self._point_group_for, self._values(_POINT_GROUP)):
            self._install(self._layout)

    def _mark_built(self) -> None:
        self._point_group_for = imprint(self._values(_POINT_GROUP))
        self._laid_out_for = imprint(self._values(_LAYOUT))

    def _resolve_layout(self) -> Layout:
        system, last = self.system, self.__dict__
        if not self.basis and last["_basis"]:  # PySCF's tools edit `_basis` and rebuild like this.
            return Layout(last["_atom"], last["_basis"])
        return resolve_layout(system, self.atom, self.basis, flag("cart", self.cart))

    def _install(self, layout: Layout) -> None:
        # A plain Mole does the bookkeeping, as PySCF's build would ask how many electrons we have.
        plain, system = gto.Mole(verbose=0, cart=self.cart, _env=self.__dict__["_env"]), self.system
        # Restarting from a chkfile compares moments of inertia, so the centres need a mass.
        plain.nucprop = {label: {"mass": 1.0} for label in layout.shells}
        plain.build(False, False, atom=layout.centers, basis=layout.shells, unit="Bohr", spin=None)
        for kind in system.species:
            if kind.min_orbitals > plain.nao:
                raise ValueError(
                    f"{kind} need at least {kind.min_orbitals} orbitals, but the basis has "
                    f"{plain.nao} functions. Use a larger basis."
                )
        if self.symmetry:
            plain.symmetry, plain.symmetry_subgroup = self._values(_POINT_GROUP)
            self._add_symmetry(plain)
        inputs = {*_LAYOUT, *_POINT_GROUP, "spin", "verbose", "_ctx_lock"}
        results = {name: value for name, value in vars(plain).items() if name not in inputs}
        if not (self._is_laid_out() and matches(self._layout, layout)):
            recall_integrals(self)
        self.__dict__.update(results, _layout=layout)
        self._mark_built()

    def _add_symmetry(self, plain: gto.Mole) -> None:
        system = self.system.separated
        shells, pairs = shells_of(plain), zip(system.traps, system.species, strict=True)
        build_symmetry(plain, [trap_matrix(shells, trap, kind.mass) for trap, kind in pairs])

    def _build_symmetry(self: Self) -> Self:
        self._install(self.layout)
        return self

    def check_sanity(self: Self) -> Self:
        """Warn of attributes that look misspelt, and return this TrapMole."""
        return lib.StreamObject.check_sanity(self)

    def dump_input(self: Self) -> Self:
        """Write the inputs to the log, and return this TrapMole."""
        for name in storage.MODEL:
            lib.logger.note(self, "[INPUT] %s = %s", name, getattr(self, name))
        if self._is_laid_out():
            lib.logger.note(self, "[INPUT] %d basis functions on %d centres", self.nao, self.natm)
        return self

    def set_geom_(
        self: Self,
        atoms_or_coords: str | Sequence | np.ndarray,
        unit: str | None = None,
        symmetry: bool | str | None = None,
        inplace: bool = True,
    ) -> Self:
        """Move the centres of the basis. The trap stays where it is.

        Args:
            atoms_or_coords: What `atom` takes, or an array of shape (natm, 3), whose rows then
                carry the present shells along.
            unit: Only None, the default, or "Bohr", which both mean the trap's unit.
            symmetry: A new value of `symmetry`. Default None, which keeps it.
            inplace: Whether to edit this TrapMole and not a copy. Default True.

        Returns:
            The edited TrapMole.
        """
        mol, layout = self if flag("inplace", inplace) else self.copy(), self.layout
        changes: dict[str, Any] = {"atom": atoms_or_coords}
        if isinstance(atoms_or_coords, np.ndarray):
            if atoms_or_coords.shape != (self.natm, 3):
                raise ValueError(
                    f"The array needs a row (x, y, z) for each of the {self.natm} centres, but its "
                    f"shape is {atoms_or_coords.shape}."
                )
            labels = [label for label, _ in self._atom]
            centers = list(zip(labels, atoms_or_coords.tolist(), strict=True))
            changes = {"atom": centers, "basis": layout.shells}
        if given_centers(changes["atom"]) == given_centers(self._atom):
            changes = {}  # An automatic basis stays automatic.
        return mol.build(False, unit=unit, symmetry=symmetry, **changes)

    # Copying

    def view(self, cls: type[Other]) -> Other:
        """Return an object of the class `cls` with these attributes, and inputs of its own."""
        if not issubclass(cls, TrapMoleBase):
            self._catch_up()
        twin = super().view(cls)
        twin.__dict__.update({name: owned(getattr(self, name)) for name in _EDITABLE})
        return twin

    def copy(self: Self, deep: bool = True) -> Self:
        """Return a TrapMole that can be edited without touching this one.

        Args:
            deep: Whether to copy PySCF's arrays too, and not only the inputs. Default True.
        """
        twin = self.view(type(self))
        if deep:
            arrays = ("_atm", "_bas", "_env", "_ecpbas", "_atom", "_basis", "ecp", "magmom")
            twin.__dict__.update({name: deepcopy(self.__dict__[name]) for name in arrays})
        return twin

    def snapshot(self: Self) -> Self:
        """Return a copy with its basis laid out, which no later edit of this one reaches."""
        self._catch_up()
        return self.copy()

    def with_system(self: Self, system: System) -> Self:
        """Return a copy in this very basis, with the traps and interactions of `system`."""
        layout, twin, names = self.layout, self.copy(deep=False), system.names
        traps, pairs = system.inputs()
        twin.trap = {name: own or TrapSum(()) for name, own in zip(names, traps, strict=True)}
        twin.interaction = {(names[a], names[b]): each for (a, b), each in pairs.items()}
        if len(names) == 1:
            twin.trap, twin.interaction = traps[0], pairs.get((0, 0), [])
        twin.particles = list(system.species) if len(names) > 1 else system.species[0]
        # Written out, the basis stays what it is through any later edit.
        twin.__dict__.update(atom=owned(layout.centers), basis=owned(layout.shells))
        twin._mark_built()
        if twin.symmetry:
            twin._point_group_for = None
        return twin

    def __getstate__(self) -> dict[str, Any]:
        left_out = {"stdout", "output", *storage.CACHES}
        built = self._is_laid_out() and matches(self._point_group_for, self._values(_POINT_GROUP))
        kept = {name: value for name, value in self.__dict__.items() if name not in left_out}
        return kept | {"_ctx_lock": None, "_built": built}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, **{name: owned(state[name]) for name in _EDITABLE})
        if state["_built"]:
            self._mark_built()
