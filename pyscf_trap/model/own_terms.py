"""What turns a user's class, with nothing but `__call__`, into a trap or an interaction."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import fields, is_dataclass

import numpy as np
from numpy.typing import ArrayLike


def is_built_in(kind: type) -> bool:
    """Tell whether the package itself defines the class."""
    return kind.__module__.startswith("pyscf_trap.")


def adopt(kind: type, base: type, answers: Iterable[str], wrap: Callable) -> None:
    """Prepare a user's subclass of `base`, before `dataclass` sees it.

    It compares and hashes by its fields' contents, which may be lists or arrays, so that caches
    can know it again. If it has a formula of its own, `wrap` gives that the common signature, and
    it forgets the `answers` that a built-in parent gave for another formula.
    """
    for name in set(answers) & set(inspect.get_annotations(kind)):
        raise TypeError(
            f"{kind.__name__} cannot have a field {name!r}: every {base.__name__} answers to that "
            "name itself. Rename the field."
        )
    if "__eq__" not in vars(kind):
        kind.__eq__ = _equal  # type: ignore[method-assign, assignment]
    if vars(kind).get("__hash__") is None:
        kind.__hash__ = _hash  # type: ignore[method-assign, assignment]
    if not is_built_in(_definer(kind, "__call__")):
        formula = inspect.unwrap(kind.__call__, stop=lambda f: not hasattr(f, "is_wrapped"))
        wrapped = wrap(formula)
        wrapped.is_wrapped = True
        kind.__call__ = wrapped  # type: ignore[method-assign]
        kind.is_own = True  # type: ignore[attr-defined]
        for name in answers:
            if is_built_in(_definer(kind, name)):
                setattr(kind, name, vars(base)[name])


def _definer(kind: type, name: str) -> type:
    return next(parent for parent in kind.__mro__ if name in vars(parent))


def _equal(first: object, second: object) -> bool:
    return type(first) is type(second) and contents(first) == contents(second)


def _hash(term: object) -> int:
    return hash(contents(term))


def contents(term: object) -> Hashable:
    """Return a snapshot of a term's fields that is equal for equal terms."""
    state = {f.name: getattr(term, f.name) for f in fields(term)} if is_dataclass(term) else {}
    kind: type = type(term)
    return kind, _frozen(state or vars(term))


def _frozen(value: object) -> Hashable:
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, value.dtype.str, value.tobytes()
    if isinstance(value, Mapping):
        return frozenset((key, _frozen(item)) for key, item in value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return tuple(map(_frozen, value))
    if isinstance(value, set):
        return frozenset(value)
    try:
        hash(value)
    except TypeError:
        return contents(value) if hasattr(value, "__dict__") else repr(value)
    return value


def evaluate(
    term: object,
    formula: Callable[[np.ndarray], object],
    places: np.ndarray,
    typical: Callable[[], Iterable[ArrayLike]],
) -> np.ndarray:
    """Return the real values of a user's formula at distances or points, or say what is wrong.

    If it fails there but works at one of the `typical` places, its range is the cause.
    """
    name, count = type(term).__name__, len(places)
    given, argument = (
        ("points of shape (n, 3)", "points") if places.ndim > 1 else ("n distances", "r")
    )
    advice = f"{name}.__call__ gets {given}, and must return n real numbers"
    # Terms are probed very far out and very close in, where overflow does no harm.
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(formula(places.copy()))  # The formula may shift them in place.
        except (TypeError, ValueError, IndexError) as error:
            if any(_works(formula, place) for place in typical()):
                raise TypeError(
                    f"{name} is defined only in a part of space, as an interpolation of data is, "
                    "but it is probed at all distances. Continue it beyond the data, as by passing "
                    f"np.clip({argument}, low, high) to the interpolator. It raised: {error}"
                ) from error
            raise TypeError(
                f"{advice}. Use NumPy's functions, such as np.exp and np.where. It raised: {error}"
            ) from error
    if values.dtype.kind not in "biuf" or values.shape != (count,):
        raise TypeError(f"{advice}, but for n = {count} it gave {values.dtype} of {values.shape}.")
    return values.astype(float)


def _works(formula: Callable[[np.ndarray], object], place: ArrayLike) -> bool:
    """Four copies of a place tell an array of them from one number, and from x, y and z."""
    try:
        return np.shape(np.asarray(formula(np.array([place] * 4, dtype=float)))) == (4,)
    except (TypeError, ValueError, IndexError):
        return False
