"""Model objects as JSON data, and back. Loading never runs code from the data.

A user's own trap or interaction is stored as its class's name, its fields, and its values at fixed
points. It is rebuilt from a class that the running program has defined, if that gives those values.
"""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from enum import Enum
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np

from pyscf_trap.model.channels import Channels
from pyscf_trap.model.coupled_system import CoupledSystem
from pyscf_trap.model.interactions import Interaction, InteractionSum
from pyscf_trap.model.internal_terms import Drive, InState
from pyscf_trap.model.own_terms import is_built_in
from pyscf_trap.model.particles import Species
from pyscf_trap.model.system import System
from pyscf_trap.model.traps import Trap, TrapSum
from pyscf_trap.model.units import Units
from pyscf_trap.numerics.tolerances import EQUAL

# Own terms are sampled at these distances, which span any sensible unit of length. Around a trap's
# landmarks, the directions turn by irrational angles, so that no mirror plane holds two.
_DISTANCES = np.geomspace(1e-4, 1e4, 200)
_OFFSETS = _DISTANCES[:, None] * np.cos(np.outer(range(len(_DISTANCES)), np.sqrt([2, 3, 5])) + 1)


def encode(value: Any, lenient: bool = False) -> Any:
    """Return `value` as lists, dicts with string keys, numbers and strings.

    What cannot be stored is an error, or if `lenient`, leaves only its type's name.
    """
    if isinstance(value, _Absent):
        return value.record
    if isinstance(value, TrapSum | InteractionSum):
        return encode(list(value.terms), lenient)
    if isinstance(value, Trap | Interaction) and not is_built_in(type(value)):
        state = {name: encode(item, True) for name, item in _arguments(value).items()}
        role = "trap" if isinstance(value, Trap) else "interaction"
        return {"type": type(value).__name__, "state": state, "own": role, "values": _sample(value)}
    if is_dataclass(value) and not isinstance(value, type):
        state = {name: encode(item, lenient) for name, item in _arguments(value).items()}
        foreign = not is_built_in(type(value)) and not isinstance(value, Species)
        return {"type": "namespace" if foreign else type(value).__name__, "state": state}
    if isinstance(value, Mapping):
        return {"type": "dict", "state": [encode(list(item), lenient) for item in value.items()]}
    if isinstance(value, tuple | range):
        return {"type": "tuple", "state": encode(list(value), lenient)}
    if isinstance(value, np.ndarray) and value.ndim:
        return {"type": "array", "state": encode(value.tolist(), lenient)}
    if isinstance(value, list):
        return [encode(item, lenient) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return encode(value.item(), lenient)
    if isinstance(value, complex):
        return {"type": "complex", "state": [value.real, value.imag]}
    if isinstance(value, Enum):
        return encode(value.value, lenient)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if lenient:
        return {"type": "unstorable", "state": type(value).__name__}
    raise TypeError(f"{value!r} cannot be stored. Use numbers, strings, lists and dicts.")


def _arguments(instance: Any) -> dict[str, Any]:
    if not is_dataclass(instance):
        return {name: item for name, item in vars(instance).items() if not name.startswith("_")}
    return {each.name: getattr(instance, each.name) for each in fields(instance) if each.init}


def _sample(term: Trap | Interaction) -> list[float]:
    try:
        if isinstance(term, Interaction):
            return term(_DISTANCES).tolist()
        return term(np.resize(term.landmarks, _OFFSETS.shape) + _OFFSETS).tolist()
    except TypeError:  # It refuses far points, as an interpolation may. Its fields must then do.
        return []


def decode(data: Any, with_own_terms: bool = True) -> Any:
    """Rebuild what `encode` returned, validating it as new input.

    Without `with_own_terms`, a user's terms become stand-ins that can only be compared.
    """
    if isinstance(data, list):
        return [decode(item, with_own_terms) for item in data]
    if not isinstance(data, dict):
        return data
    name, state = data["type"], data["state"]
    if "own" in data:
        absent = _AbsentTrap if data["own"] == "trap" else _AbsentInteraction
        return _own_term(data) if with_own_terms else absent(data)
    if name == "unstorable":
        raise ValueError(f"one of its fields is a {state}, which a file cannot hold")
    if name in _CONTAINERS:
        return _CONTAINERS[name](decode(state, with_own_terms))
    arguments = {field: decode(value, with_own_terms) for field, value in state.items()}
    if name == "namespace":
        return SimpleNamespace(**arguments)
    known = (*_heirs(Trap, Interaction, Species), Units, Drive, InState, Channels)
    kinds = [kind for kind in known if kind.__name__ == name]
    if not kinds:
        raise ValueError(f"The stored model uses {name!r}. Import the module that defines it.")
    kind = max(kinds, key=is_built_in)
    counts = arguments.pop("counts") if issubclass(kind, Species) else ()
    return kind(*counts, **arguments)


_CONTAINERS: dict[str, Any] = {
    "dict": dict,
    "tuple": tuple,
    "array": np.array,
    "complex": lambda parts: complex(*parts),
}


def _heirs(*bases: Any) -> Iterator[type]:
    for base in bases:
        for heir in base.__subclasses__():
            yield heir
            yield from _heirs(heir)


def _own_term(data: dict[str, Any]) -> Trap | Interaction:
    name, base = data["type"], Trap if data["own"] == "trap" else Interaction
    reason = "no class of that name is defined. Define or import it before loading"
    # In a notebook, the class may have been defined several times.
    for kind in reversed([k for k in _heirs(base) if k.__name__ == name and not is_built_in(k)]):
        try:
            term = kind(**{field: decode(value) for field, value in data["state"].items()})
            if alike(_sample(term), data["values"]):
                return term
            reason = "the class of that name now gives other values. Restore its formula"
        except (TypeError, ValueError) as error:
            reason = f"it cannot be made again: {error}"
    raise ValueError(
        f"The stored system has a user's own {data['own']}, {name}, whose code a file cannot hold, "
        f"and {reason}. Otherwise set the system up anew with pt.M: solvers resume from the file."
    )


@dataclass(frozen=True, eq=False)
class _Absent:
    """Stands in for a user's term, of which only the stored form is at hand."""

    record: dict[str, Any]

    def __call__(self, *arguments: object, **options: object) -> NoReturn:
        raise ValueError(f"The code of {self.record['type']} is not in the file.")

    def __repr__(self) -> str:
        return f"{self.record['type']}(...)"


class _AbsentTrap(_Absent, Trap):
    pass


class _AbsentInteraction(_Absent, Interaction):
    pass


def alike(first: Any, second: Any) -> bool:
    """Tell whether two results of `encode` mean the same, however they were spelt.

    So 1 is 1.0, a list is a tuple or an array, and the order of a dict does not count.
    """
    first, second = _plain(first), _plain(second)
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(alike(first[k], second[k]) for k in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(alike, first, second))
    if isinstance(first, int | float) and isinstance(second, int | float):
        both_nan = math.isnan(first) and math.isnan(second)
        return both_nan or math.isclose(first, second, rel_tol=EQUAL)
    return bool(first == second)


def _plain(data: Any) -> Any:
    kind = data.get("type") if isinstance(data, dict) and data.keys() == {"type", "state"} else None
    if kind == "dict":
        return {"items": sorted(data["state"], key=lambda item: repr(item[0]))}
    return data["state"] if kind in ("tuple", "array") else data


def physics(system: System) -> list[Any]:
    """Return what two systems must share to be the same. Either may have come from a file."""
    if isinstance(system, CoupledSystem):
        return [*physics(system.common), *encode([system.terms, system.given_channels])]
    return encode([system.species, system.traps, system.interactions])
