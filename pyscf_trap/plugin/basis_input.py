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
from pyscf_trap.basis.internal_states import recoil_doubts
from pyscf_trap.basis.layout import Centers, Layout, numbered
from pyscf_trap.basis.plausibility import check_units
from pyscf_trap.basis.shell_lists import NAMED, ShellList, checked_degree
from pyscf_trap.basis.wells import find_wells, unbound_error
from pyscf_trap.files.basis_text import read_shells
from pyscf_trap.files.table_text import decode
from pyscf_trap.integrals.one_body import trap_matrix
from pyscf_trap.landscape.escape import easiest_exit
from pyscf_trap.model.messages import report
from pyscf_trap.model.system import System
from pyscf_trap.model.validation import finite, positive, suggestion, vector
from pyscf_trap.plugin.arrays import kinetic_matrix, shells_of

# Beyond the first number of wells the automatic basis waits, as `hubbard` does without it. Up to
# the second, the wells are found in a moment, so that mistaken units are still named at once.
_FEW_WELLS, _CHECKED_WELLS = 2, 6
#: The most centres of a basis that is not automatic. Each takes PySCF a millisecond to set up.
MOST_CENTERS = 2000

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
    if _is_free(system) and any(trap.terms for trap in system.traps):
        name = next(n for n, trap in zip(system.names, system.traps, strict=True) if not trap.terms)
        raise ValueError(f"There is no trap for {name}, and no basis can hold free atoms. Add one.")
    if _is_free(system):
        raise ValueError(
            "With trap=None the atoms are free, and no basis of orbitals can hold them. "
            "Use pt.CorrelatedGaussians(mol) for their bound clusters, or give them a trap."
        )


def resolve_layout(system: System, atom: Any, basis: Any, cart: bool) -> Layout:
    """Return the centres, on the wells unless `atom` is given, and the shells of each label."""
    whole, system = system, system.separated
    require_trap(system)
    given = given_centers(atom)
    if is_automatic(basis):
        if not cart:
            raise ValueError(f"basis={basis!r} is Cartesian. Leave cart=True, or name a basis.")
        layout = automatic_basis(whole, QUALITIES[basis.lower()], given or None)
        report(None, [*check_units(system), *recoil_doubts(whole)])
        _require_binding(system, layout)
        return layout

    atoms = given or numbered(system.centers)
    if len(atoms) > MOST_CENTERS:
        raise ValueError(
            f"The basis would stand on {len(atoms)} centres, and the limit is {MOST_CENTERS}. "
            "Use fewer wells, or leave basis='auto' and call pt.hubbard(mol)."
        )
    labels = list(dict.fromkeys(label for label, _ in atoms))
    return Layout(atoms, _shells_by_label(basis, labels))


def _shells_by_label(basis: Any, labels: list[str]) -> dict[str, ShellList]:
    """Resolve dicts, names, text and files. Centres that come to the same share one reading."""
    if isinstance(basis, Mapping):
        entries, keys = _by_label(basis, labels)
        shells: dict[str, ShellList] = {}
        for key in dict.fromkeys(keys.values()):
            shells |= _shells_by_label(entries[key], [k for k in labels if keys[k] == key])
        return {label: shells[label] for label in labels}
    is_list = isinstance(basis, list | tuple)
    parts = [_expanded(part, labels) for part in (basis if is_list else [basis])]
    known: dict[tuple, ShellList] = {}
    shells = {}
    for label in labels:
        own = [part.get(label, part) if isinstance(part, Mapping) else part for part in parts]
        kind = gto.mole._rm_digit(label), *map(id, own)
        if kind not in known:
            known[kind] = _shells(label, own if is_list else own[0])
        shells[label] = known[kind]
    return shells


def _by_label(basis: Mapping, labels: list[str]) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the entries under PySCF's spelling of their keys, and the key of each centre."""
    entries = {}
    for key, entry in basis.items():
        try:
            entries[key if key == "default" else gto.mole._atom_symbol(key)] = entry
        except (RuntimeError, KeyError) as error:
            raise ValueError(
                f"basis names the unknown centre {key!r}. {suggestion(key, labels)}"
            ) from error
    for key in entries.keys() - {*labels}:
        if re.fullmatch(r"X\d+", key) and entries.keys() & {"default", "X"}:
            raise ValueError(f"basis names the unknown centre {key!r}. {suggestion(key, labels)}")
    return entries, {label: _key(label, entries) for label in labels}


def _require_binding(system: System, layout: Layout) -> None:
    """Raise if a species has no state below its escape threshold."""
    for species, (trap, kind) in enumerate(zip(system.traps, system.species, strict=True)):
        way_out = easiest_exit(trap, kind.mass)
        threshold = way_out.energy
        # Behind a barrier, the last level spills as the trap is lowered. The solvers then warn.
        if way_out.frequency or any(
            well.energy < threshold for well in find_wells(trap, kind.mass)
        ):
            continue
        # No single Gaussian is bound, but a state with a long tail still may be.
        mol = gto.M(atom=layout.centers, basis=layout.shells, unit="Bohr", cart=True, verbose=0)
        core = kinetic_matrix(mol, kind.mass) + trap_matrix(shells_of(mol), trap, kind.mass)
        if eigh(core, mol.intor("int1e_ovlp"), eigvals_only=True)[0] >= threshold:
            raise unbound_error(system, species)


def _key(label: str, by_label: Mapping[str, Any]) -> str:
    for key in (
        label,
        gto.mole._rm_digit(label),
        gto.mole._std_symbol_without_ghost(label),
        "default",
    ):
        if key in by_label:
            return key
    raise ValueError(
        f"basis has no entry for the centre {label!r}, only for {list(by_label)}. Add one."
    )


def _expanded(entry: Any, labels: list[str]) -> Any:
    """Return the shells that a name stands for; for text or a file, those of each centre."""
    if not isinstance(entry, str | os.PathLike):
        return entry
    text = name = os.fspath(entry)
    if "\n" in text or "\r" in text:
        name = "The basis"
    elif os.path.isfile(file := os.path.expanduser(name)):
        text = decode(Path(file).read_bytes())
    else:
        return _named(name, labels)
    found = read_shells(text, name)
    if not found and re.search(r"^\s*\d+\s*\n\s*\d+([ \t]+\d+){4,}", text, re.MULTILINE):
        return text  # CP2K's format, which PySCF reads.
    if not found:
        raise ValueError(
            f"{name} holds no shells. Write it in NWChem's format, with headings such as 'X S', "
            "or in Gaussian's."
        )
    # Text for one element, or for one centre, serves wherever it is given.
    if len(found) == 1 and (len(labels) == 1 or not re.search(r"\d", next(iter(found)))):
        return next(iter(found.values()))
    entries, keys = _by_label(found, labels)
    return {label: entries[key] for label, key in keys.items()}


def _named(name: str, labels: list[str]) -> Any:
    """PySCF's own names are for chemical elements, so they can only serve a centre named so."""
    plain = [k for k in labels if gto.mole._std_symbol_without_ghost(k) in ("X", "GHOST")]
    if name.lower() in NAMED or not plain:
        return NAMED.get(name.lower(), name)
    if name.lower() == "minao":
        raise ValueError(
            "PySCF's reference basis 'minao', which avas, iao and ibo use, exists only for "
            f"chemical elements, and the centre {plain[0]} is none. Give avas and iao shells of "
            "your own, as in minao=pt.oscillator_basis(0, exponent). In place of ibo, use lo.Boys."
        )
    choices = suggestion(name, [*NAMED, *QUALITIES])
    raise ValueError(f"Unknown basis {name!r} for {plain[0]}: no such name or file. {choices}")


def _shells(label: str, basis: Any) -> ShellList:
    form = "[[l, [exponent, coefficient], ...], ...]"
    try:
        (shells,) = gto.format_basis({label: basis}).values()
    except BasisNotFoundError as error:
        raise ValueError(f"The basis has no shells for the centre {label!r}: {error}") from error
    except (TypeError, IndexError, KeyError, SyntaxError, NameError) as error:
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
