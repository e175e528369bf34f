"""Model objects as JSON data, and back. Loading never runs code from the data."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from pyscf_trap.model.interactions import Interaction, InteractionSum
from pyscf_trap.model.particles import Species
from pyscf_trap.model.traps import Trap, TrapSum
from pyscf_trap.model.units import Units


def encode(value: Any) -> Any:
    """Return `value` as lists, dicts with string keys, numbers and strings."""
    if isinstance(value, TrapSum | InteractionSum):
        return encode(list(value.terms))
    if is_dataclass(value):
        state = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
        return {"type": type(value).__name__, "state": state}
    if isinstance(value, Mapping):
        return {"type": "dict", "state": [encode(list(item)) for item in value.items()]}
    if isinstance(value, tuple):
        return {"type": "tuple", "state": encode(list(value))}
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"{value!r} cannot be stored. Use numbers, strings, lists and dicts.")


def decode(data: Any) -> Any:
    """Rebuild what `encode` returned, validating it as new input."""
    if isinstance(data, list):
        return [decode(item) for item in data]
    if not isinstance(data, dict):
        return data
    name, state = data["type"], data["state"]
    if name == "dict":
        return dict(decode(state))
    if name == "tuple":
        return tuple(decode(state))
    known = {kind.__name__: kind for base in (Trap, Interaction, Species) for kind in _heirs(base)}
    known["Units"] = Units
    if name not in known:
        raise ValueError(f"The stored model uses {name!r}. Import the module that defines it.")
    arguments = {field: decode(value) for field, value in state.items()}
    counts = arguments.pop("counts") if issubclass(known[name], Species) else ()
    return known[name](*counts, **arguments)


def _heirs(base: Any) -> Iterator[type]:
    for heir in base.__subclasses__():
        yield heir
        yield from _heirs(heir)
