"""Private copies of what a user passes in, and a quick test of whether they were edited since."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from pyscf_trap.model.interactions import Interaction
from pyscf_trap.model.own_terms import is_built_in
from pyscf_trap.model.traps import Trap

T = TypeVar("T")


def owned(value: T) -> T:
    """Return a copy that shares nothing editable with `value`. What is frozen is shared."""
    return _owned(value)


def _owned(value: Any) -> Any:
    if _is_frozen(value):
        return value
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, Mapping):
        return {key: _owned(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        rebuild = getattr(value, "_make", list if isinstance(value, list) else tuple)
        return rebuild(map(_owned, value))
    twin = copy.copy(value)
    for name in list(vars(twin)) if hasattr(twin, "__dict__") else ():
        if _is_cache(twin, name):
            del vars(twin)[name]  # It may stem from before an edit.
    for name, item in _fields(value).items():
        object.__setattr__(twin, name, _owned(item))
    return twin


def imprint(value: Any) -> Any:
    """Return something that equals `value` for as long as no part of that is edited.

    Frozen parts stand for themselves, so that Python compares them by identity, in nanoseconds.
    """
    if _is_frozen(value):
        return value
    if isinstance(value, np.ndarray):
        return _ArrayImprint(value.copy())
    if isinstance(value, Mapping):
        return {key: imprint(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(imprint, value))
    return _FieldsImprint(type(value), imprint(_fields(value)))


def matches(mark: Any, value: Any) -> bool:
    """Return whether `value` is still what `imprint` saw."""
    try:
        return bool(mark == value)
    except ValueError:  # An array has taken a number's place.
        return False


def _fields(instance: Any) -> dict[str, Any]:
    if is_dataclass(instance):
        return {field.name: getattr(instance, field.name) for field in fields(instance)}
    return {name: item for name, item in vars(instance).items() if not _is_cache(instance, name)}


def _is_cache(instance: Any, name: str) -> bool:
    return isinstance(getattr(type(instance), name, None), cached_property)


def _is_frozen(value: Any) -> bool:
    if value is None or isinstance(value, float | int | str):
        return True
    if isinstance(value, tuple):
        return all(map(_is_frozen, value))
    if isinstance(value, np.ndarray):
        return value.flags.owndata and not value.flags.writeable
    if isinstance(value, type) or not (
        is_dataclass(value) or isinstance(value, Trap | Interaction)
    ):
        return not isinstance(value, list | Mapping)
    frozen = is_dataclass(value) and value.__dataclass_params__.frozen  # type: ignore[union-attr]
    locks_dicts = is_built_in(type(value))  # As a Polynomial does.
    return frozen and all(
        _is_frozen(part) or (locks_dicts and isinstance(part, Mapping))
        for part in _fields(value).values()
    )


@dataclass(frozen=True, eq=False)
class _ArrayImprint:
    array: np.ndarray

    def __eq__(self, other: object) -> bool:
        return isinstance(other, np.ndarray) and np.array_equal(self.array, other)


@dataclass(frozen=True, eq=False)
class _FieldsImprint:
    kind: type
    fields: dict[str, Any]

    def __eq__(self, other: object) -> bool:
        return type(other) is self.kind and self.fields == _fields(other)
