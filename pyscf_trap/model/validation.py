"""Checks of user input, made where it enters."""

import difflib
import math
import sys
from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any

import numpy as np

Vector = tuple[float, float, float]


def finite(name: str, value: Any) -> float:
    """Return `value` as a float, or say why it is not a finite real number."""
    array = np.asarray(value)
    if array.ndim != 0 or array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be one real number, not {value!r}.")
    if not math.isfinite(array):
        raise ValueError(f"{name} must be finite, not {value!r}.")
    return float(array)


def positive(name: str, value: Any) -> float:
    """Return `value` as a float above zero."""
    if finite(name, value) <= 0:
        raise ValueError(f"{name} must be positive, not {value!r}.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    """Return `value` as a float that is zero or above."""
    if finite(name, value) < 0:
        raise ValueError(f"{name} must not be negative, but is {value!r}.")
    return float(value)


def whole(name: str, value: Any, minimum: int = 0) -> int:
    """Return `value` as an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}.")
    return int(value)


def require_root(root: int | np.ndarray, count: int) -> None:
    """Refuse a number that is no index into `count` roots."""
    if not -count <= whole("root", root, -sys.maxsize) < count:
        raise IndexError(f"There is no root {root} among {count}. Raise nroots.")


def is_flag(value: Any) -> bool:
    """Tell True and False from the numbers 1 and 0."""
    return isinstance(value, bool | np.bool_)


def flag(name: str, value: Any) -> bool:
    """Return `value` as True or False; the string "False" would otherwise count as true."""
    if not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def parity_signs(value: Any) -> tuple[int, int, int]:
    """Return ±1 for each axis whose mirror parity is asked for, and else 0."""
    if value is None:
        return 0, 0, 0
    if np.shape(value) != (3,) or not all(
        sign in (1, -1, 0, None) and not is_flag(sign) for sign in value
    ):
        raise ValueError(
            "parity must be three of +1, -1 or 0 (either), for the mirrors normal to x, y "
            f"and z, not {value!r}."
        )
    x, y, z = (int(sign or 0) for sign in value)
    return x, y, z


def vector(name: str, value: Any, check: Callable[[str, Any], float] = finite) -> Vector:
    """Return three numbers that each pass `check`."""
    if np.shape(value) != (3,):
        raise ValueError(f"{name} must be three numbers (x, y, z), not {value!r}.")
    x, y, z = (check(name, component) for component in value)
    return x, y, z


def per_axis(name: str, value: Any, check: Callable[[str, Any], float]) -> float | Vector:
    """Return one number for all axes, or one for each."""
    return check(name, value) if np.ndim(value) == 0 else vector(name, value, check)


def real_array(name: str, values: Any, must_be_finite: bool = True) -> np.ndarray:
    """Return `values` as an array of floats."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must be an array of real numbers, but {error}.") from error
    if must_be_finite and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite numbers, without NaN, None or infinity.")
    return array


def points_in_space(points: Any, must_be_finite: bool = True) -> np.ndarray:
    """Return `points` as an array of shape (..., 3)."""
    points = real_array("Points", points, must_be_finite)
    if points.shape[-1:] != (3,):
        raise ValueError(f"Points must have the shape (..., 3), not {points.shape}.")
    return points


def distances(r: Any) -> np.ndarray:
    """Return `r` as an array of at least one distance."""
    radii = real_array("r", r, must_be_finite=False)
    if not (radii.size and np.all((radii >= 0) & np.isfinite(radii))):
        raise ValueError("r must hold distances: finite, and not negative.")
    return radii


def require_kind(caller: str, value: Any, kinds: Any, description: str) -> None:
    """Refuse an argument of the wrong class, such as a system in place of its solution."""
    if not isinstance(value, kinds):
        raise TypeError(f"{caller} takes {description}, not {type(value).__name__}.")


def check_fields(instance: Any, **checks: Callable[[str, Any], Any]) -> None:
    """Replace the named fields of a frozen dataclass by their checked values."""
    for field, check in checks.items():
        value = check(f"{type(instance).__name__} {field}", getattr(instance, field))
        object.__setattr__(instance, field, value)


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the known words, the nearest first."""
    known = list(known)
    nearest = difflib.get_close_matches(str(word), known, n=1)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}The choices are {', '.join(map(repr, known))}."


def reject_misspelling(owner: object, name: str, known: Iterable[str]) -> None:
    """Refuse to set a new attribute whose name is nearly a known one, as it would do nothing."""
    if not name.startswith("_") and name not in known:
        for nearest in difflib.get_close_matches(name, list(known), n=1, cutoff=0.82):
            raise AttributeError(
                f"{type(owner).__name__} has no {name!r}. Did you mean {nearest!r}?"
            )
