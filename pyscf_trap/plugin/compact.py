"""A TrapMole whose functions are a few orbitals, each spread over the whole basis of another.

PySCF contracts Gaussians on one centre only. So its arrays hold one placeholder shell for each
function, and every integral and value is taken from the orbitals instead.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import FrameType
from typing import Any, ClassVar, NoReturn

import numpy as np

from pyscf import ao2mo, gto
from pyscf_trap.basis.layout import Layout, numbered
from pyscf_trap.integrals.orbital_integrals import OrbitalIntegrals
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.reflections import AXES, Reflections
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.serialization import decode, encode
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.plugin import intor as integrals
from pyscf_trap.plugin import storage
from pyscf_trap.plugin.arrays import shells_of
from pyscf_trap.plugin.callers import called_from, recall_integrals, refuse_reader
from pyscf_trap.plugin.mole import TrapMole


@dataclass(frozen=True, eq=False)
class Reduction:
    """Orbitals over the basis of `whole`, and the local interaction that serves in them."""

    whole: TrapMole
    #: As the user gave it.
    norb: int | None
    orbitals: Orbitals
    #: From the orbitals, which have the `mirrors`, to functions that each belong to one well.
    turn: np.ndarray
    #: The wells [well, 3], and the number of functions on each.
    wells: np.ndarray
    counts: Sequence[int]
    interaction: InteractionSum
    mirrors: int
    threshold: float
    #: If natural orbitals follow, the number of the trap's states before them; otherwise 0.
    needed: int

    @cached_property
    def functions(self) -> np.ndarray:
        return self.orbitals.coefficients @ self.turn

    def layout(self) -> Layout:
        """Return placeholders, which are far enough from dependent for PySCF's initial guesses."""
        centers, shells = numbered(self.wells), {}
        for (label, _), count in zip(centers, self.counts, strict=True):
            shells[label] = [[0, [2.0**k, 1.0]] for k in range(count)]
        return Layout(centers, shells)

    def packed_integrals(self, max_memory: float) -> np.ndarray:
        """Return the two-body integrals in the layout "s8"."""
        count, shells = len(self.turn), shells_of(self.whole)
        job = f"Making the two-body integrals of {count} orbitals"
        require_memory(job, 7.0 * count**4, max_memory, "give compact a smaller norb")
        symmetry = Reflections.find(shells, [], [axis for axis in AXES if axis & self.mirrors])
        maker = OrbitalIntegrals(
            shells, self.orbitals, self.orbitals, symmetry, max_memory, self.threshold
        )
        found = maker(self.interaction, self.whole.system.reduced_mass((0, 0)))
        square = np.zeros((count * (count + 1) // 2,) * 2)
        for block, (p, q) in zip(found.blocks, self.orbitals.pairs, strict=True):
            square[np.ix_(*[p * (p + 1) // 2 + q] * 2)] = block
        return ao2mo.restore(8, ao2mo.incore.full(square, self.turn), count)

    def to_record(self) -> dict[str, Any]:
        arrays = [self.orbitals.coefficients, self.orbitals.labels, self.turn, self.wells]
        return {
            "arrays": [each.tolist() for each in arrays],
            "numbers": [self.norb, list(self.counts), self.mirrors, self.threshold, self.needed],
            "interaction": encode(list(self.interaction.terms)),
        }

    @classmethod
    def from_record(cls, whole: TrapMole, record: dict[str, Any]) -> "Reduction":
        coefficients, labels, turn, wells = map(np.array, record["arrays"])
        norb, counts, *numbers = record["numbers"]
        orbitals = Orbitals(coefficients, labels)
        interaction = InteractionSum.of(decode(record["interaction"]))
        return cls(whole, norb, orbitals, turn, wells, counts, interaction, *numbers)


def _refuse_shells() -> NoReturn:
    raise NotImplementedError(
        "After compact(), the functions are no shells of Gaussians, which this tool needs. Use "
        "mol.eval_gto, a cube file, or the states of pt.FCI."
    )


class CompactMole(TrapMole):
    """What `TrapMole.compact` returns. After an edit, it chooses its orbitals anew."""

    _keys: ClassVar[set[str]] = {"norb"}
    norb: int | None = None
    _reduction: Reduction
    #: Chooses the orbitals. The solvers, some floors above, attach it.
    reduce: ClassVar[Callable[[TrapMole, int | None], Reduction]]

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, in compact orbitals>"

    @property
    def reduction(self) -> Reduction:
        self._catch_up()
        return self._reduction

    @property
    def whole(self) -> TrapMole:
        whole = self.reduction.whole.copy(deep=False)
        for name in ("verbose", "stdout", "max_memory", "units", "symmetry", "symmetry_subgroup"):
            setattr(whole, name, getattr(self, name))
        return whole

    def over_whole_basis(self, coefficients: Any) -> np.ndarray:
        """Return orbitals that are given over these functions."""
        if np.shape(coefficients)[-2:-1] != (self.nao,):
            raise ValueError(
                f"mo_coeff must be an array of shape ({self.nao}, orbitals), not "
                f"{np.shape(coefficients)}."
            )
        return self.reduction.functions @ np.asarray(coefficients)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        # Other orbitals are no guess, and may not even have the shape of the old ones.
        if (
            name in (*storage.INPUTS, "norb")
            and "_reduction" in vars(self)
            and not self._is_laid_out()
        ):
            recall_integrals(self, with_orbitals=True)

    def _is_laid_out(self) -> bool:
        return super()._is_laid_out() and self.norb == self._reduction.norb

    def _resolve_layout(self) -> Layout:
        if not self.basis:  # PySCF's tools rebuild from the shells like this.
            _refuse_shells()
        if not self._is_laid_out():
            whole = TrapMole(**{name: getattr(self, name) for name in storage.INPUTS})
            whole.stdout = self.stdout
            self._reduction = type(self).reduce(whole, self.norb)
            recall_integrals(self, with_orbitals=True)
        return self._reduction.layout()

    def _add_symmetry(self, plain: gto.Mole) -> None:
        """The orbitals span whole irreducible representations of the group of the whole basis."""
        whole = self._reduction.whole.copy()
        whole.symmetry, whole.symmetry_subgroup = plain.symmetry, plain.symmetry_subgroup
        overlap = whole.intor("int1e_ovlp")
        duals, numbering = overlap @ self._reduction.functions, 0.0
        for number, adapted in enumerate(whole.symm_orb):
            part = adapted @ adapted.T @ self._reduction.functions
            numbering = numbering + number * duals.T @ part
        values, vectors = np.linalg.eigh(numbering)
        present = np.unique(values.round()).astype(int)
        for name in ("topgroup", "groupname", "_symm_orig", "_symm_axes"):
            setattr(plain, name, getattr(whole, name))
        plain.symm_orb = [vectors[:, values.round() == number] for number in present]
        plain.irrep_id = [whole.irrep_id[number] for number in present]
        plain.irrep_name = [whole.irrep_name[number] for number in present]

    # Integrals and values

    @property
    def _is_cut(self) -> bool:
        """PySCF's atomic guesses cut a copy down to one centre, where the placeholders serve."""
        return self.nao != len(self.reduction.turn)

    def _two_body(self, cart: bool, *layout: Any) -> np.ndarray:
        if self._is_cut:
            return integrals.two_body(self, InteractionSum(), 1.0, cart, *layout)
        return integrals.from_table(self, self.reduction.packed_integrals(self.max_memory), *layout)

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
        """As `TrapMole.intor`. Each function is a shell of its own."""
        name = integrals.split_name(intor, self.cart)[0]
        if name == "int2e" or self._is_cut:
            return super().intor(intor, comp, hermi, aosym, out, shls_slice, grids)
        if not name.startswith("int1e") or name.endswith("origj"):
            raise NotImplementedError(f"The integral {intor!r} is not available after compact().")
        whole, functions = self.whole, self.reduction.functions
        with whole.with_common_origin(self._env[gto.PTR_COMMON_ORIG : gto.PTR_COMMON_ORIG + 3]):
            result = functions.T @ whole.intor(name, comp) @ functions
        rows, columns = integrals.function_slices(self, shls_slice, 2)
        return integrals.into(
            result[..., rows, columns].copy(), out, "C" if result.ndim > 2 else "F"
        )

    def _refuse_reader(self, frame: FrameType) -> None:
        """Integrals over the placeholders can only serve as a guess."""
        refuse_reader(frame)
        if frame.f_globals.get("__name__") in ("pyscf.gto.ft_ao", "pyscf.gto.eval_gto"):
            _refuse_shells()
        guesses = ("scf.hf.init_guess", "scf.uhf.init_guess", "lo.orth.")
        if frame.f_code is gto.intor_cross.__code__ and not called_from(*guesses, depth=12):
            raise NotImplementedError(
                "After compact(), there are no integrals with the functions of another molecule. "
                "Use the TrapMole that compact() was called on."
            )

    def eval_gto(
        self, eval_name: str, coords: np.ndarray, *arguments: Any, **options: Any
    ) -> np.ndarray:
        """Return the functions, or their derivatives, at the points `coords`."""
        name = re.sub("_sph|_cart", "_cart" if self.cart else "_sph", eval_name)
        given = dict(zip(("comp", "shls_slice"), arguments, strict=False)) | options
        (chosen,) = integrals.function_slices(self, given.get("shls_slice"), 1)
        return (
            self.whole.eval_gto(name, coords, given.get("comp"))
            @ self.reduction.functions[:, chosen]
        )

    eval_ao = eval_gto

    def bas_angular(self, bas_id: int) -> int:
        if called_from("gto.mole.ao_rotation_matrix"):
            _refuse_shells()
        return super().bas_angular(bas_id)

    def search_ao_label(self, label: object) -> NoReturn:
        _refuse_shells()

    def bas_exp(self, bas_id: int) -> np.ndarray:
        if called_from("tools."):
            _refuse_shells()
        return super().bas_exp(bas_id)

    def set_geom_(self, atoms_or_coords: Any, *arguments: Any, **options: Any) -> Any:
        raise NotImplementedError(
            "After compact(), the functions follow the trap, and have no centres to move. Edit "
            "the trap, or give a scanner another TrapMole's compact()."
        )

    def snapshot(self) -> Any:
        """Our own solvers work over the whole basis."""
        return self.whole.snapshot()

    def with_system(self, system: Any) -> Any:
        return self.whole.with_system(system)

    # Storing and loading

    def _stored_parts(self) -> tuple[Layout | None, dict[str, Any] | None]:
        return self.reduction.whole.layout, self.reduction.to_record()

    def restore(self, whole: TrapMole, record: dict[str, Any]) -> "CompactMole":
        return self.adopt(Reduction.from_record(whole, record))

    def pack(self) -> dict[str, object]:
        return super().pack() | {"norb": self.norb}

    def adopt(self, reduction: Reduction) -> "CompactMole":
        """Take over the orbitals, and the inputs for which they were chosen."""
        self._assign({name: getattr(reduction.whole, name) for name in storage.INPUTS})
        self.stdout, self.norb, self._reduction = reduction.whole.stdout, reduction.norb, reduction
        self._install(reduction.layout())
        return self
