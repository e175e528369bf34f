"""One point of a scan, its stored form, and whether a stored scan is the one that is asked for."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.files.records import Record, Records
from pyscf_trap.files.stored_files import set_aside
from pyscf_trap.model.messages import muted, warn
from pyscf_trap.model.serialization import alike, decode, encode, same_system
from pyscf_trap.plugin.basis_input import given_centers, postponed
from pyscf_trap.plugin.mole import TrapMole, stored_outline
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.states.overlap import Snapshot
from pyscf_trap.stores.full_ci import outdated

# Version 2 appends its points, and each says which version computed it.
FORMAT, VERSION = "pyscf-trap scan", 2
_ARRAYS = ("energies", "parities", "bound")


@dataclass(frozen=True)
class Point:
    """The roots at one value, in ascending order."""

    energies: np.ndarray
    parities: np.ndarray
    bound: np.ndarray
    converged: bool
    warnings: list[str]
    states: Snapshot

    def to_record(self) -> Record:
        return {
            **{name: getattr(self, name) for name in _ARRAYS},
            **{f"orbitals/{k}": each for k, each in enumerate(self.states.orbitals)},
            "converged": self.converged,
            "warnings": json.dumps(self.warnings),
            "mol": self.states.mol.dumps(),
            "vectors": self.states.vectors,
            "version": VERSION,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Point":
        mol = stored_outline(record["mol"])
        orbitals = [record[f"orbitals/{k}"] for k in range(len(mol.system.species))]
        return cls(
            **{name: record[name] for name in _ARRAYS},
            converged=bool(record["converged"]),
            warnings=json.loads(record["warnings"]),
            states=Snapshot(mol, orbitals, record["vectors"]),
        )


@dataclass(frozen=True)
class Plan:
    """What a scan is asked to do, apart from the TrapMoles themselves."""

    values: Sequence[Any]
    nroots: int
    options: Mapping[str, Any]

    def to_json(self) -> str:
        return json.dumps(encode([list(self.values), self.nroots, self.options]))

    @classmethod
    def from_json(cls, text: str) -> "Plan":
        return cls(*decode(json.loads(text), with_own_terms=False))

    def difference(self, stored: str) -> str | None:
        """Name what is not the same in a stored plan."""
        values, nroots, options = json.loads(stored)
        if not alike(values, encode(list(self.values))):
            return "other values"
        if nroots != self.nroots:
            return f"nroots = {nroots}"
        options, default = decode(options), FCI(TrapMole())
        for name in sorted({*options, *self.options}):
            old, new = (each.get(name, getattr(default, name)) for each in (options, self.options))
            if not alike(encode(old), encode(new)):
                return f"{name} = {old}"
        return None


def _same_problem(first: TrapMole, second: TrapMole) -> bool:
    if not same_system(first.system, second.system) or first.cart != second.cart:
        return False
    # An automatic basis may differ from one machine or version to another.
    if is_automatic(first.basis) and is_automatic(second.basis):
        sides = [[mol.basis.lower(), given_centers(mol.atom)] for mol in (first, second)]
    else:
        sides = [[mol.layout.centers, mol.layout.shells] for mol in (first, second)]
    return alike(*map(encode, sides))


def resume(records: Records, plan: Plan, build: Callable[[Any], TrapMole]) -> dict[int, list[str]]:
    """Return the warnings of each stored point that can stay, if the file is of this scan."""
    text = plan.to_json()
    if records.plan is not None and (difference := plan.difference(records.plan)):
        raise _different(records, difference)
    done, reasons = {}, {}
    for index, record in records.items():
        point = Point.from_record(record)
        with postponed(), muted():
            if not _same_problem(point.states.mol, build(plan.values[index])):
                where = f"at the value {plan.values[index]}"
                raise _different(records, f"another system or basis {where}")
        renormalize = plan.options.get("renormalize")
        if "version" not in record and (reason := outdated(point.states.mol.system, renormalize)):
            reasons[index] = reason
        elif point.converged:
            done[index] = point.warnings
    if reasons and records.path:
        spare = set_aside(records.path)
        warn(
            None,
            f"{len(reasons)} points in {records.path} were computed with {reasons[min(reasons)]}, "
            f"and are computed again. pt.load_scan finds the old ones in {spare}.",
        )
        records.start(text, keep=records.keys() - reasons.keys())
    elif len(done) < len(plan.values):
        records.start(text)
    return done


def _different(records: Records, difference: str) -> ValueError:
    return ValueError(
        f"{records.path} holds a different scan, with {difference}. It is left as it is: choose "
        "another path, or read it with pt.load_scan."
    )
