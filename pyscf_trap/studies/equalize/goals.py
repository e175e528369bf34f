"""What is to be equal, or to have given values, and how far a model is from that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.model.validation import positive, suggestion
from pyscf_trap.numerics.tolerances import EQUAL
from pyscf_trap.studies.equalize.geometry import directions

#: True for equal, False for free, or the values themselves.
Target = bool | ArrayLike | Mapping[str, float]


@dataclass(frozen=True)
class Goal:
    """One group of parameters. Each is `kind`[`members`], and should be `values` or all alike."""

    name: str
    kind: str
    members: np.ndarray
    values: np.ndarray | None

    def deviations(self, found: np.ndarray, unit: float) -> np.ndarray:
        """Return the misfits: of energies in units of `unit`, and otherwise relative."""
        own = found[self.members] / unit if self.kind == "onsite" else np.log(found[self.members])
        if self.values is None:
            return own - own.mean()
        return own - (self.values / unit if self.kind == "onsite" else np.log(self.values))

    def derivatives(self, found: np.ndarray, slopes: np.ndarray, unit: float) -> np.ndarray:
        """Return the derivatives of `deviations`, given those of the parameters."""
        own = slopes[self.members] / (unit if self.kind == "onsite" else found[self.members, None])
        return own - own.mean(axis=0) if self.values is None else own

    def spread(self, found: np.ndarray, unit: float) -> float:
        """Return the largest difference between two members, or from a given value."""
        misfits = self.deviations(found, unit)
        return float(np.ptp(misfits) if self.values is None else np.abs(misfits).max())


def site_goals(name: str, kind: str, target: Target, count: int) -> list[Goal]:
    """Return the goal for a parameter of which each site has one."""
    if isinstance(target, bool | np.bool_):
        return [Goal(name, kind, np.arange(count), None)] if target else []
    values = np.asarray(target)
    if values.shape not in ((), (count,)) or values.dtype.kind not in "iuf":
        raise ValueError(
            f"{kind} must be True, False, one energy or one for each of the {count} sites, not "
            f"{target!r}."
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{kind} must be finite, not {target!r}.")
    if kind == "u":
        if not values.all():
            raise ValueError("No tweezer makes U zero. Change the interaction instead.")
        values = np.abs(values)
    return [Goal(name, kind, np.arange(count), np.full(count, values, dtype=float))]


def bond_goals(target: Target, points: np.ndarray, bonds: np.ndarray) -> list[Goal]:
    """Return the goals for the tunnelling, one for each direction."""
    if isinstance(target, bool | np.bool_) and not target:
        return []
    numbers, names = directions(points, bonds)
    if not isinstance(target, Mapping) and np.shape(target) in ((2,), (3,)):
        target = dict(zip("xyz", np.asarray(target).tolist(), strict=False))
    if isinstance(target, Mapping):
        for name in target.keys() - set(names):
            raise ValueError(f"The array has no bonds along {name!r}. {suggestion(name, names)}")
    elif np.shape(target) not in ((), (len(points),) * 2):
        raise ValueError(
            "t must be True, False, one energy, one for each of x and y, or a matrix with one for "
            f"each pair of the {len(points)} sites, not {target!r}."
        )
    goals = []
    for number, name in enumerate(names):
        members = np.flatnonzero(numbers == number)
        own = target.get(name, True) if isinstance(target, Mapping) else target
        values = None
        if not isinstance(own, bool | np.bool_):
            given = np.broadcast_to(np.asarray(own), (len(points),) * 2)[tuple(bonds[members].T)]
            values = np.array([positive("t between neighbours", each) for each in given.tolist()])
        if values is not None or own:
            goals.append(Goal(f"t along {name}", "t", members, values))
    return goals


def keeps(goals: Sequence[Goal], bonds: np.ndarray, images: np.ndarray) -> bool:
    """Tell whether the given values are the same after the sites have been permuted."""
    for kind in {goal.kind for goal in goals}:
        wanted = np.zeros((len(images), len(images)))
        for goal in goals:
            if goal.kind == kind and goal.values is not None:
                i, j = bonds[goal.members].T if kind == "t" else (goal.members, goal.members)
                wanted[i, j] = wanted[j, i] = goal.values
        if not np.allclose(wanted[np.ix_(images, images)], wanted, rtol=EQUAL, atol=0):
            return False
    return True
