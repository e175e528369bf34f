"""From what a user gives as `atom` and `basis` to checked centres and shells."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
from pyscf.lib.exceptions import BasisNotFoundError
from scipy.linalg import eigh

from pyscf import gto
from pyscf_trap.basis.automatic import QUALITIES, automatic_basis, is_automatic
from pyscf_trap.basis.layout import Centers, Layout, numbered
from pyscf_trap.basis.plausibility import check_units
from pyscf_trap.basis.shell_lists import NAMED, ShellList, checked_degree
from pyscf_trap.basis.wells import find_wells, unbound_error
from pyscf_trap.files.table_text import decode
from pyscf_trap.integrals.one_body import trap_matrix
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.model.messages import report
from pyscf_trap.model.system import System
from pyscf_trap.model.validation import finite, positive, suggestion, vector
from pyscf_trap.plugin.arrays import kinetic_matrix, shells_of

# Beyond the first number of wells the automatic basis waits, as `hubbard` does without it. Up to
# the second, the wells are found in a moment, so that mistaken units are still named at once.
_FEW_WELLS, _CHECKED_WELLS = 2, 6
#: The most centres of a basis that is not automatic. Each takes PySCF a millisecond to set up.
MOST_CENTERS = 2000

_DECIMAL_COMMAS = re.compile(r"(?=.*\d,\d)\s*[\d,eEdD+-]+(\s+[\d,.eEdD+-]+)+\s*")

_is_postponed = ContextVar("is_postponed", default=False)


@contextmanager
def postponed() -> Iterator[None]:
    """Let every basis wait for its first use: for calling a user's `build` only for its system."""
    token = _is_postponed.set(True)
    try:
        yield
    finally:
        _is_postponed.reset(token)


def can_wait(system: System, atom: Any, basis: Any, cart: bool) -> bool:
    """Check what is quick to check, and return whether the basis can wait for its first use."""
    given_centers(atom)
    if _is_free(system) or _is_postponed.get():
        return True
    waits = is_automatic(basis) and cart and len(system.centers) > _FEW_WELLS
    if waits and len(system.centers) <= _CHECKED_WELLS:
        report(None, check_units(system))
    return waits


def given_centers(atom: Any) -> Centers:
    """Return the labelled centres that `atom` lists, if any."""
    try:
        atoms = gto.format_atom(atom, unit="Bohr") if atom is not None and len(atom) else []
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(
            f"atom must list labelled centres, such as [('X1', (0, 0, -1)), ('X2', (0, 0, 1))], "
            f"not {atom!r}."
        ) from error
    for label, center in atoms:
        vector(f"The position of {label}", center)
    return atoms


def _is_free(system: System) -> bool:
    return not all(trap.terms for trap in system.traps)


def require_trap(system: System) -> None:
    """Refuse free atoms, for whatever needs a basis."""
    if _is_free(system):
        raise ValueError(
            "With trap=None the atoms are free, and no basis of orbitals can hold them. "
            "Use pt.CorrelatedGaussians(mol) for their bound clusters, or give them a trap."
        )


def resolve_layout(system: System, atom: Any, basis: Any, cart: bool) -> Layout:
    """Return the centres, on the wells unless `atom` is given, and the shells of each label."""
    require_trap(system)
    given = given_centers(atom)
    if is_automatic(basis):
        if not cart:
            raise ValueError(f"basis={basis!r} is Cartesian. Leave cart=True, or name a basis.")
        layout = automatic_basis(system, QUALITIES[basis.lower()], given or None)
        report(None, check_units(system))
        _require_binding(system, layout)
        return layout

    atoms = given or numbered(system.centers)
    if len(atoms) > MOST_CENTERS:
        raise ValueError(
            f"The basis would stand on {len(atoms)} centres, and the limit is {MOST_CENTERS}. "
            "Use fewer wells, or leave basis='auto' and call pt.hubbard(mol)."
        )
    labels = list(dict.fromkeys(label for label, _ in atoms))
    if isinstance(basis, Mapping):
        by_label = {
            key if key == "default" else gto.mole._atom_symbol(key): basis[key] for key in basis
        }
        for key in by_label.keys() - {*labels}:
            if re.fullmatch(r"X\d+", key) and by_label.keys() & {"default", "X"}:
                raise ValueError(
                    f"basis names the unknown centre {key!r}. {suggestion(key, labels)}"
                )
        return Layout(atoms, {label: _shells(label, _entry(label, by_label)) for label in labels})
    # Only the symbol matters, so a thousand centres X1, X2, … need one reading of the basis.
    first = {gto.mole._rm_digit(label): label for label in reversed(labels)}
    shells = {symbol: _shells(label, basis) for symbol, label in first.items()}
    return Layout(atoms, {label: shells[gto.mole._rm_digit(label)] for label in labels})


def _require_binding(system: System, layout: Layout) -> None:
    """Raise if a species has no state below its escape threshold."""
    for species, (trap, kind) in enumerate(zip(system.traps, system.species, strict=True)):
        threshold = escape_energy(trap, kind.mass)
        if any(well.energy < threshold for well in find_wells(trap, kind.mass)):
            continue
        # No single Gaussian is bound, but a state with a long tail still may be.
        mol = gto.M(atom=layout.centers, basis=layout.shells, unit="Bohr", cart=True, verbose=0)
        core = kinetic_matrix(mol, kind.mass) + trap_matrix(shells_of(mol), trap, kind.mass)
        if eigh(core, mol.intor("int1e_ovlp"), eigvals_only=True)[0] >= threshold:
            raise unbound_error(system, species)


def _entry(label: str, by_label: Mapping[str, Any]) -> Any:
    for key in (
        label,
        gto.mole._rm_digit(label),
        gto.mole._std_symbol_without_ghost(label),
        "default",
    ):
        if key in by_label:
            return by_label[key]
    raise ValueError(
        f"basis has no entry for the centre {label!r}, only for {list(by_label)}. Add one."
    )


def _checked_text(text: str, name: str) -> str:
    """Refuse decimal commas: PySCF would read the row `1,7 0,6` as four whole numbers."""
    for number, line in enumerate(text.splitlines(), 1):
        if _DECIMAL_COMMAS.fullmatch(line.partition("#")[0]):
            raise ValueError(f"{name}, line {number}: write {line.strip()!r} with decimal points.")
    return text


def _shells(label: str, basis: Any) -> ShellList:
    def expand(entry: Any) -> Any:
        if isinstance(entry, os.PathLike):
            entry = os.fspath(entry)
        if not isinstance(entry, str):
            return entry
        if "\n" in entry:
            return _checked_text(entry, "The basis")
        if os.path.isfile(entry):
            data = Path(entry).read_bytes()
            text = _checked_text(decode(data).removeprefix("\ufeff"), entry)
            # PySCF reads a file in the locale's encoding, and fails on a byte-order mark.
            return entry if text.isascii() and text.encode() == data else text
        # PySCF's own names are for chemical elements, so they can only serve a centre named so.
        if entry.lower() not in NAMED and gto.mole._std_symbol_without_ghost(label) in (
            "X",
            "GHOST",
        ):
            choices = suggestion(entry, [*NAMED, *QUALITIES])
            raise ValueError(
                f"Unknown basis {entry!r} for {label}: no such name or file. {choices}"
            )
        return NAMED.get(entry.lower(), entry)

    basis = [expand(part) for part in basis] if isinstance(basis, list | tuple) else expand(basis)
    form = "[[l, [exponent, coefficient], ...], ...]"
    try:
        (shells,) = gto.format_basis({label: basis}).values()
    except BasisNotFoundError as error:
        raise ValueError(
            f"The basis has no shells for the centre {label!r} ({error}). In text and files, "
            "head each shell with the centre's symbol, as in 'X S'."
        ) from error
    except (TypeError, IndexError, SyntaxError, NameError) as error:
        raise ValueError(f"basis must be a name, text, a file or {form}, not {basis!r}.") from error

    for degree, *rows in shells:
        checked_degree("The angular momentum l of a shell", degree)
        # PySCF reads a whole number after l as the relativistic quantum number κ.
        rows = rows[1:] if rows and isinstance(rows[0], int) else rows
        if len({np.shape(row) for row in rows}) != 1 or np.size(rows[0]) < 2:
            raise ValueError(f"The shell {[degree, *rows]} does not fit the form {form}.")
        for exponent, *coefficients in rows:
            positive("A basis exponent", exponent)
            for coefficient in coefficients:
                finite("A contraction coefficient", coefficient)
        if not np.array(rows)[:, 1:].any(axis=0).all():
            raise ValueError(f"The shell {[degree, *rows]} has only zero coefficients. Remove it.")
    return shells
