"""One point of a scan, its stored form, and whether a stored scan is the one that is asked for."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.files.records import Record, Records
from pyscf_trap.many_body.cut_space import Cut
from pyscf_trap.model.messages import Doubt, muted
from pyscf_trap.model.serialization import decode, encode, physics
from pyscf_trap.plugin.basis_input import given_centers, postponed
from pyscf_trap.plugin.mole import TrapMole, stored_outline
from pyscf_trap.states.overlap import Snapshot
from pyscf_trap.stores.full_ci import outdated

KIND, VERSION = "scan", 3


@dataclass(frozen=True)
class Point:
    """The roots at one value, in ascending order."""

    energies: np.ndarray
    parities: np.ndarray
    bound: np.ndarray
    converged: bool
    warnings: list[Doubt]
    states: Snapshot
    #: NaN where there is no estimate.
    errors: np.ndarray

    def to_record(self) -> Record:
        return {
            **{name: getattr(self, name) for name in ("energies", "parities", "bound", "errors")},
            **{f"orbitals/{k}": each for k, each in enumerate(self.states.orbitals)},
            **(self.states.cut.entries() if self.states.cut else {}),
            "converged": self.converged,
            "warnings": json.dumps([vars(doubt) for doubt in self.warnings]),
            "mol": self.states.mol.dumps(),
            "vectors": self.states.vectors,
            "version": VERSION,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Point":
        mol = stored_outline(record["mol"])
        orbitals = [record[f"orbitals/{k}"] for k in range(len(mol.system.species))]
        states = Snapshot(mol, orbitals, record["vectors"], Cut.from_entries(record))
        energies, parities, bound = record["energies"], record["parities"], record["bound"]
        errors, converged = record.get("errors", energies * np.nan), bool(record["converged"])
        return cls(energies, parities, bound, converged, doubts_in(record), states, errors)


def doubts_in(record: Record) -> list[Doubt]:
    """Formats 1 and 2 hold only the text of each warning."""
    return [
        Doubt("uncoded", each) if isinstance(each, str) else Doubt(**each)
        for each in json.loads(record["warnings"])
    ]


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

    def compared_with(self, stored: str, defaults: object) -> dict[str, tuple[Any, Any]]:
        """Pair a stored plan's parts with these. An option that one omits is that of `defaults`."""
        values, nroots, options = json.loads(stored)
        pairs = {"other values": (values, encode(list(self.values)))}
        both = {"nroots": nroots, **decode(options)}, {"nroots": self.nroots, **self.options}
        for name in sorted(set().union(*both)):
            old, new = (each.get(name, getattr(defaults, name)) for each in both)
            pairs[f"{name} = {old}"] = encode(old), encode(new)
        return pairs


def _problems(*moles: TrapMole) -> tuple[Any, ...]:
    """An automatic basis may differ from one machine or version to another, so its name counts."""
    if all(is_automatic(mol.basis) for mol in moles):
        bases = [[mol.basis.lower(), given_centers(mol.atom)] for mol in moles]
    else:
        bases = [[mol.layout.centers, mol.layout.shells] for mol in moles]
    return tuple([physics(m.system), m.cart, encode(b)] for m, b in zip(moles, bases, strict=True))


def resume(
    records: Records, plan: Plan, build: Callable[[Any], TrapMole], defaults: object
) -> dict[int, list[Doubt]]:
    """Return the warnings of each stored point that can stay, if the file is of this scan."""
    text = plan.to_json()
    if records.plan is not None:
        records.require_same(plan.compared_with(records.plan, defaults))
    done, reasons = {}, {}
    for index, record in records.items():
        point, value = Point.from_record(record), plan.values[index]
        with postponed(), muted():
            problems = _problems(point.states.mol, build(value))
        records.require_same({f"another system or basis at the value {value}": problems})
        renormalize = plan.options.get("renormalize")
        if "version" not in record and (reason := outdated(point.states.mol.system, renormalize)):
            reasons[index] = reason
        elif point.converged:
            done[index] = point.warnings
    if reasons:
        records.set_aside(f"{len(reasons)} points", reasons[min(reasons)])
        records.start(text, keep=records.keys() - reasons.keys())
    elif len(done) < len(plan.values):
        records.start(records.plan or text)
    return done
