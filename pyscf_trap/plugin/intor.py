"""The integrals that a trap changes, under PySCF's names and in its layouts."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from pyscf import ao2mo, gto, lib
from pyscf_trap.basis.first_order import first_order_doubts
from pyscf_trap.basis.resolution import mismatches
from pyscf_trap.integrals.one_body import trap_integrals
from pyscf_trap.integrals.pairs import packed_index, triangle
from pyscf_trap.integrals.shells import basis_size
from pyscf_trap.integrals.two_body import block_integrals, packed_integrals, working_bytes
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import System
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.plugin.arrays import kinetic_matrix, shells_of

REPLACED = frozenset({"int1e_kin", "int1e_nuc", "int2e"})

#: Integrals of the basis functions alone, which mean the same for atoms as for electrons.
GEOMETRIC = frozenset(
    {"int3c1e", "int4c1e"}
    | {f"int1e_{name}" for name in ("ovlp", "ipovlp", "ovlpip", "ipipovlp", "ipovlpip", "p4")}
    | {f"int1e_{name}" for name in ("r", "rr", "rrr", "rrrr", "r2", "r4", "z", "zz")}
    | {f"int1e_{name}_origj" for name in ("r", "rr", "r2", "r4", "z", "zz")}
    | {f"int1e_{name}" for name in ("cg_irxp", "giao_irjxp", "irp", "irrp", "irpr")}
)


def split_name(intor: str, cart: bool) -> tuple[str, bool]:
    """Return the bare name of an integral, and whether it is over Cartesian functions."""
    if intor.endswith(("_cart", "_sph")):
        name, _, suffix = intor.rpartition("_")
        return name.replace("cint", "int", 1), suffix == "cart"
    return intor, cart


def into(result: np.ndarray, out: np.ndarray | None, order: Literal["C", "F"]) -> np.ndarray:
    if out is None:
        return result
    target: np.ndarray = np.ndarray(result.shape, buffer=out, order=order)
    target[...] = result
    return target


def _ranges(shell_count: int, shls_slice: Sequence[int] | None, count: int) -> list[range]:
    bounds = [] if shls_slice is None else list(shls_slice)
    bounds += [0, shell_count] * (count - len(bounds) // 2)
    ranges = [range(bounds[2 * index], bounds[2 * index + 1]) for index in range(count)]
    if not all(0 <= part.start <= part.stop <= shell_count for part in ranges):
        raise ValueError(f"shls_slice {shls_slice} lies outside the {shell_count} shells.")
    return ranges


def function_slices(mol: gto.Mole, shls_slice: Sequence[int] | None, count: int) -> list[slice]:
    """Return the functions that `shls_slice` selects for each of `count` indices."""
    starts = mol.ao_loc_nr()
    return [slice(starts[r.start], starts[r.stop]) for r in _ranges(mol.nbas, shls_slice, count)]


def one_body(
    mol: gto.Mole,
    system: System,
    name: str,
    cart: bool,
    shls_slice: Sequence[int] | None,
    out: np.ndarray | None,
) -> tuple[np.ndarray, list[Doubt]]:
    """Return "int1e_kin", which is T/m, or "int1e_nuc", which is the trap; and any doubts."""
    shells, mass = shells_of(mol, cart), system.species[0].mass
    if name == "int1e_kin":
        matrix, doubts = kinetic_matrix(mol, mass, cart), list[Doubt]()
    else:
        matrix, doubts = trap_integrals(shells, system.traps[0], mass)
    starts = mol.ao_loc_nr(cart)
    rows, columns = (
        slice(starts[r.start], starts[r.stop]) for r in _ranges(len(shells), shls_slice, 2)
    )
    return into(np.asfortranarray(matrix[rows, columns]), out, "F"), doubts


def two_body_doubts(mol: gto.Mole, interaction: InteractionSum, mass: float) -> Iterator[Doubt]:
    yield from mismatches(
        shells_of(mol), interaction, mass / 2, mol.system.show, mol.system.can_meet((0, 0))
    )
    if interaction.contact_length:
        cause = "int2e holds the bare Contact coupling."
        if strong := next(first_order_doubts(mol.system), None):
            yield Doubt("first-order", f"{cause} {strong.cause}", strong.remedy, strong.size)
        else:
            cause += (
                " That is right for mean fields, but PySCF's correlated methods do not converge "
                "with the basis on it."
            )
            yield Doubt("bare-contact", cause, "pt.FCI renormalises it.")


def _packing(
    shell_count: int, aosym: str | int, shls_slice: Sequence[int] | None
) -> tuple[str, list[range], list[bool], bool]:
    """Return the layout, the ranges of shells, whether each side is packed, and if all is asked."""
    layout = str(aosym).removeprefix("s")
    if layout not in ("1", "2ij", "2kl", "4", "8"):
        raise ValueError(f"aosym must be 's1', 's2ij', 's2kl', 's4' or 's8', not {aosym!r}.")
    ranges = _ranges(shell_count, shls_slice, 4)
    packed = [layout in ("2ij", "4", "8"), layout in ("2kl", "4", "8")]
    whole = all(len(part) == shell_count for part in ranges)
    if (layout == "8" and not whole) or any(
        packed[side] and ranges[2 * side] != ranges[2 * side + 1] for side in range(2)
    ):
        raise ValueError(f"aosym={aosym!r} needs equal ranges of shells, not {shls_slice}.")
    return layout, ranges, packed, whole


def _packed(block: np.ndarray, packed: Sequence[bool]) -> np.ndarray:
    if packed[1]:
        rows, columns = np.tril_indices(block.shape[2])
        block = block[:, :, rows, columns]
    return np.ascontiguousarray(block[np.tril_indices(len(block))] if packed[0] else block)


def from_table(
    mol: gto.Mole,
    table: np.ndarray,
    aosym: str | int = "s1",
    shls_slice: Sequence[int] | None = None,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Return "int2e" from the `table` of all integrals in the layout "s8"."""
    layout, _, packed, whole = _packing(mol.nbas, aosym, shls_slice)
    if whole:
        return into(ao2mo.restore(layout, table, mol.nao), out, "C")
    p, q, r, s = np.ix_(*(np.arange(mol.nao)[k] for k in function_slices(mol, shls_slice, 4)))
    block = table[packed_index(packed_index(p, q), packed_index(r, s))]
    return into(_packed(block, packed), out, "C")


def two_body(
    mol: gto.Mole,
    interaction: InteractionSum,
    mass: float,
    cart: bool,
    aosym: str | int = "s1",
    shls_slice: Sequence[int] | None = None,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Return "int2e", which is the interaction, in a fresh array unless `out` is given."""
    shells = shells_of(mol, cart)
    layout, ranges, packed, whole = _packing(len(shells), aosym, shls_slice)
    parts = [shells[part.start : part.stop] for part in ranges]
    sizes = [basis_size(part) for part in parts]
    job = f"Storing the two-body integrals of {basis_size(shells)} functions"
    remedy = "give the solver mol.compact(), or use pt.FCI(mol), which does without them"
    counts = [
        float(triangle(sizes[2 * side]) if packed[side] else sizes[2 * side] * sizes[2 * side + 1])
        for side in range(2)
    ]
    if whole:
        length = int(triangle(sizes[0])) * (int(triangle(sizes[0])) + 1) // 2
        elements = length + (0 if layout == "8" else counts[0] * counts[1])
    else:
        elements = float(np.prod(sizes, dtype=float)) * (2 if any(packed) else 1)
    require_memory(job, 8 * elements + working_bytes(shells), mol.max_memory, remedy)

    if whole:
        table = packed_integrals(shells, interaction, mass / 2, lib.num_threads())
        return into(table if layout == "8" else ao2mo.restore(layout, table, sizes[0]), out, "C")

    result = block_integrals(parts, interaction, mass / 2, lib.num_threads())
    return into(_packed(result, packed), out, "C")
