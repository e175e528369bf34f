"""`TrapMole`, a PySCF molecule whose electrons are trapped atoms."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NoReturn

import numpy as np

from pyscf_trap.basis.layout import Layout
from pyscf_trap.files.hdf5 import open_hdf5, read_tree, reading
from pyscf_trap.files.writing import fixed_path
from pyscf_trap.model.coupled_system import require_plain
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.messages import report
from pyscf_trap.model.ownership import owned
from pyscf_trap.model.system import System
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.model.units import Units
from pyscf_trap.plugin import intor as integrals
from pyscf_trap.plugin import storage
from pyscf_trap.plugin.basis_input import can_wait, require_trap
from pyscf_trap.plugin.c_drivers import ServedName, serve
from pyscf_trap.plugin.callers import called_from, note_holder, supply_integrals
from pyscf_trap.plugin.mole_base import (
    AtomInput,
    BasisInput,
    InteractionInput,
    ParticlesInput,
    TrapInput,
    TrapMoleBase,
)

_OWN_SOLVERS = "Use pt.FCI(mol) or pt.MeanField(mol)."
# The most terms that a repr lists one by one.
_SPELT_OUT = 2


def _refusal(what: str, remedy: str = _OWN_SOLVERS) -> Callable[..., NoReturn]:
    def refuse(*arguments: object, **options: object) -> NoReturn:
        raise NotImplementedError(f"{what} is not available for trapped atoms. {remedy}")

    return refuse


def _follows_particles(name: str, derive: Callable[[Any], Any]) -> property:
    """An attribute that PySCF lets users set, but that here can only confirm `particles`."""

    def confirm(mol: "TrapMole", value: Any) -> None:
        if called_from("scf.atom_hf."):  # It sets the spin of a free atom, for a guess of zero.
            return
        if value is not None and not np.array_equal(value, derive(mol)):
            raise ValueError(
                f"{name}={value!r} contradicts particles={mol.particles!r}. Set particles "
                "instead: Fermions(2, 1), say, is two atoms with spin up and one with spin down."
            )

    return property(derive, confirm)


def _in_short(given: object) -> str:
    """Describe an input as it was given, and a long list by the number of each kind of term."""
    if isinstance(given, Mapping):
        return "{" + ", ".join(f"{key!r}: {_in_short(each)}" for key, each in given.items()) + "}"
    terms = given.terms if isinstance(given, TrapSum | InteractionSum) else given
    if not isinstance(terms, list | tuple):
        return repr(terms)
    if len(terms) <= _SPELT_OUT:
        return " + ".join(map(_in_short, terms)) or "None"
    kinds = Counter(type(term).__name__ for term in terms)
    return " + ".join(f"{count} × {name}" for name, count in kinds.items())


_refuse_direct = _refusal(
    "PySCF's direct or range-separated Coulomb code",
    "Use the methods of an SCF object, such as mf.get_jk(), or mol.intor('int2e'). In place of "
    "lo.ER, use lo.Boys.",
)


class TrapMole(TrapMoleBase):
    """Atoms in a trap, with a basis: what every solver takes. `M` makes one.

    It is a PySCF `Mole` whose one-body integrals hold the trap and whose two-body integrals hold
    the interaction. It keeps its own copies of its inputs. Editing one, in place or not, takes
    full effect at the next use.

    Args:
        **attributes: The arguments of `M`, by name. They are checked at the first use.

    Attributes:
        trap: A trap or a list of them; for a mixture, also a dict by name.
        interaction: An interaction, a list of them or None; also a dict by pair of names.
        particles: `Bosons`, `Fermions` or a list of them.
        basis: "auto", "gto", "gto-2", or any form that PySCF takes.
        atom: The centres of the basis, as in PySCF. By default they are the wells.
        units: The `Units` in which messages, tables and plots speak, or None.

    Examples:
        >>> mol = pt.M([pt.Harmonic()], None, pt.Bosons(2), verbose=0)
        >>> pressed = mol.copy()
        >>> pressed.trap.append(pt.Harmonic(3**0.5))
        >>> print(f"{mol.FCI().run().e_tot:.4f}, {pressed.FCI().run().e_tot:.4f}")
        3.0000, 6.0000
    """

    def __repr__(self) -> str:
        parts = [_in_short(getattr(self, name)) for name in ("particles", "trap", "interaction")]
        return "<TrapMole: {} in {}, with the interaction {}>".format(*parts)

    # The atoms, as PySCF's solvers see them

    def _spin_counts(self) -> tuple[int, int]:
        require_plain(self.system)
        species = self.system.species
        # The fuller state is spin up, because parts of PySCF go wrong with a negative spin.
        counts = sorted((count for count in species[0].counts if count), reverse=True)
        if len(species) == 1 and len(counts) <= 2:
            if species[0].exchange_sign < 0 or max(counts) == 1:
                return counts[0], sum(counts[1:])
            if counts == [2]:
                return 1, 1  # The singlet has the symmetric spatial function of two bosons.
        require_trap(self.system)
        raise NotImplementedError(
            f"Electrons cannot stand for {self.particles!r}: PySCF's solvers take two bosons, or "
            f"one species of fermions in one or two internal states. {_OWN_SOLVERS}"
        )

    nelec = _follows_particles("nelec", _spin_counts)
    nelectron = _follows_particles("nelectron", lambda mol: sum(mol.nelec))
    spin = _follows_particles("spin", lambda mol: mol.nelec[0] - mol.nelec[1])

    def tot_electrons(self) -> int:
        return self.nelectron

    def energy_nuc(self, charges: object = None, coords: object = None) -> float:
        return 0.0

    def atom_charges(self) -> np.ndarray:
        """Share the atoms evenly among the centres: PySCF divides by the total charge."""
        if called_from("scf.dispersion."):
            _refusal("A dispersion correction", "Add its potential to mol.interaction.")()
        if called_from(
            "gto.mole.classical_coulomb_energy", "grad.rhf.grad_nuc", "hessian.rhf.hess_nuc"
        ):
            return np.zeros(self.natm)  # The centres do not repel each other.
        return np.full(self.natm, self.system.atom_count / self.natm)

    def aoslice_by_atom(self, ao_loc: np.ndarray | None = None) -> np.ndarray:
        """Return the first and last shell and function of each centre."""
        if called_from("scf.hf._init_guess_huckel"):
            _refusal("init_guess='huckel', which needs chemical elements,", "Use '1e'.")()
        return super().aoslice_by_atom(ao_loc)

    def atom_pure_symbol(self, atm_id: int) -> str:
        """Return a centre's label without its number."""
        symbol = super().atom_pure_symbol(atm_id)
        if symbol == "X" and called_from("lo.ibo.ibo_loc"):
            _refusal("ibo, which needs chemical elements,", "Use lo.Boys or lo.PM.")()
        return symbol

    def eval_gto(
        self, eval_name: str, coords: np.ndarray, *arguments: object, **options: object
    ) -> np.ndarray:
        """Return the basis functions, or their derivatives, at the points `coords`."""
        if called_from("mcpdft."):
            _refusal("MC-PDFT, whose functionals describe electrons,")()
        return super().eval_gto(eval_name, coords, *arguments, **options)

    eval_ao = eval_gto

    # Integrals

    def _single_species(self) -> System:
        require_plain(self.system)
        if len(self.system.species) > 1:
            raise NotImplementedError(
                f"In a mixture, each species has integrals of its own. {_OWN_SOLVERS}"
            )
        return self.system

    def _two_body(self, cart: bool, *layout: Any) -> np.ndarray:
        system = self._single_species()
        interaction, mass = system.interaction((0, 0)), system.species[0].mass
        result = integrals.two_body(self, interaction, mass, cart, *layout)
        report(self, integrals.two_body_doubts(self, interaction, mass))
        return result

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
        name, cart = integrals.split_name(intor, self.cart)
        if name not in integrals.REPLACED:
            return super().intor(intor, comp, hermi, aosym, out, shls_slice, grids)
        if comp not in (None, 1):
            raise ValueError(f"{intor} has one component, not {comp}.")
        if name == "int2e":
            note_holder(result := self._two_body(cart, aosym, shls_slice, out))
            return result
        system = self._single_species()
        result, doubts = integrals.one_body(self, system, name, cart, shls_slice, out)
        report(self, doubts)
        return result

    def intor_by_shell(
        self,
        intor: str,
        shells: Sequence[int],
        comp: int | None = None,
        grids: np.ndarray | None = None,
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

    def _stay_in_core(self) -> bool:
        """Short of memory, the solvers would otherwise recompute the integrals, as Coulomb's."""
        self._catch_up()
        supply_integrals(self)
        return True

    # Properties, unlike methods, take precedence over the refusals in `__dict__`.
    _add_suffix = property(lambda self: self._driver_name)
    with_range_coulomb = property(lambda self: _refuse_direct)

    set_range_coulomb = set_range_coulomb_ = _refuse_direct
    omega = property(lambda self: 0.0, _refusal("mol.omega, a Coulomb range,", "Set mol.trap."))
    incore_anyway = property(_stay_in_core, lambda self, value: None)
    get_overlap_cond = _refusal("DFT, whose functionals describe electrons,")
    __add__ = __radd__ = _refusal("Adding molecules", "Give pt.M a list of traps.")
    to_cell = _refusal("A periodic cell")
    to_gpu = _refusal("gpu4pyscf")

    # Storing and loading

    def dumps(self) -> str:
        """Return JSON text that `TrapMole.loads` turns back into this object."""
        parts, inputs = self._stored_parts(), {name: getattr(self, name) for name in storage.INPUTS}
        return storage.to_json(self.__dict__, inputs, *parts)

    def _stored_parts(self) -> tuple[Layout | None, dict[str, Any] | None]:
        waiting = not self._is_laid_out() and can_wait(
            self.system.separated, self.atom, self.basis, self.cart
        )
        return None if waiting else self.layout, None

    @classmethod
    def loads(cls, molstr: str | bytes) -> "TrapMole":
        """Return the TrapMole that `dumps` stored. No code from the text is run."""
        return cls().loads_(molstr)

    def loads_(self, molstr: str | bytes) -> "TrapMole":
        """Become the TrapMole that `dumps` stored."""
        inputs, layout, compact = storage.from_json(molstr)
        if compact is not None:
            return self._as_compact().restore(TrapMole()._restore(inputs, layout), compact)
        if self.whole is not self:
            self.__class__, self._laid_out_for = TrapMole, None
        return self._restore(inputs, layout)

    def _as_compact(self) -> Any:
        from pyscf_trap.plugin.compact import CompactMole  # It derives from this class.

        self.__class__ = CompactMole
        return self

    def _restore(self, inputs: dict[str, Any], layout: Layout | None) -> "TrapMole":
        with self._undone_on_error():
            self._assign({"units": None} | inputs)
            if layout is not None:
                self._install(layout)
        return self

    @classmethod
    def from_chk(cls, chkfile: str | os.PathLike) -> "TrapMole":
        """Return the TrapMole that a solver stored in its `chkfile`.

        A trap or interaction of your own is rebuilt from its class, which must be defined.
        """
        return cls().update_from_chk(chkfile)

    def update_from_chk(self, chkfile: str | os.PathLike) -> "TrapMole":
        """Become the TrapMole that a solver stored in its `chkfile`."""
        path = fixed_path(chkfile)
        with open_hdf5(path, "a chkfile") as (file, _), reading(path):
            text = read_tree(file["mol"]) if "mol" in file else None
        if text is None:
            raise ValueError(f"{chkfile} holds no system. Read a scan with pt.load_scan.")
        return self.loads_(text)

    def pack(self) -> dict[str, object]:
        """Return copies of the inputs, by name."""
        self._refuse_electronic_options()
        return {name: owned(getattr(self, name)) for name in storage.INPUTS} | storage.REFUSALS

    @classmethod
    def unpack(cls, moldic: dict[str, object]) -> "TrapMole":
        """Return the TrapMole of the inputs that `pack` gave."""
        return cls().unpack_(moldic)

    def unpack_(self, moldic: dict[str, object]) -> "TrapMole":
        """Take over the inputs that `pack` gave, and return this TrapMole."""
        self.__dict__.update(owned(moldic))
        return self._as_compact() if "norb" in moldic else self

    # Own solvers

    #: `mol.FCI()` is `pt.FCI(mol)`. The solvers, a floor above, attach it.
    FCI: ClassVar[Callable[..., Any]]
    compact: ClassVar[Callable[..., "TrapMole"]]

    @property
    def whole(self) -> "TrapMole":
        """This TrapMole; or for one from `compact`, the one with the whole basis."""
        return self


def stored_outline(text: str | bytes) -> TrapMole:
    """Load a TrapMole for its basis and to compare it, which needs no class of the user's."""
    inputs, layout, _ = storage.from_json(text, with_own_terms=False)
    return TrapMole()._restore(inputs | {"symmetry": False}, layout)


def M(
    trap: TrapInput,
    interaction: InteractionInput,
    particles: ParticlesInput,
    basis: BasisInput = "auto",
    atom: AtomInput = None,
    cart: bool = True,
    units: Units | None = None,
    **mole_options: object,
) -> TrapMole:
    """Describe atoms in a trap, for any solver.

    ħ = 1, and all numbers are in one system of units of your choice; `Units` converts the lab's.

    Args:
        trap: A trap, or a list of traps that add up, in which `Drive` and `InState` may stand too.
            For a mixture, also a dict by the species' names. None means free atoms, which only
            `CorrelatedGaussians` solves.
        interaction: The potential between two atoms, a list of potentials that add up, `Channels`,
            or None. For a mixture, also a dict by pairs of names.
        particles: `Bosons(...)`, `Fermions(...)`, or a list of them for a mixture.
        basis: The Gaussians in which each atom's wave function is expanded. The default, "auto",
            chooses them from the trap, as do "auto-coarse" and "auto-fine". Otherwise "gto",
            "gto-2", `oscillator_basis(...)`, `even_tempered_basis(...)`, or any form of PySCF's.
        atom: Where the Gaussians stand, as in `[("X1", (0, 0, -1)), ("X2", (0, 0, 1))]`.
            Default None: on the wells.
        cart: Whether the Gaussians are Cartesian and not spherical. Default True.
        units: If given, messages, tables and plots speak in kHz, nm, a₀ and ms. Numbers in and
            out stay as they are. Default None.
        **mole_options: PySCF's `verbose` (0 to 9, default 3), `output` (a log file), `max_memory`
            (in MB, default 4000) and `symmetry` (for PySCF's own solvers, default False).

    Returns:
        A `TrapMole` that holds its own copies of the arguments.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), pt.Gaussian(1.5, 0.8), pt.Bosons(2), verbose=0)
        >>> print(f"{pt.exact_levels(mol).e_tot:.3f}")
        3.158
    """
    mol = TrapMole(trap=trap, interaction=interaction, particles=particles, basis=basis, cart=cart)
    return mol.build(True, False, atom=atom, units=units, **mole_options)
