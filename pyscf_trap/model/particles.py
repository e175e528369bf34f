"""The atoms in the trap, by species."""

from dataclasses import dataclass
from typing import ClassVar

from pyscf_trap.model.validation import positive, whole


@dataclass(frozen=True, init=False, repr=False)
class Species:
    """Atoms of one kind; `counts` holds their number in each internal state."""

    counts: tuple[int, ...]
    mass: float
    name: str | None
    #: The sign that the wave function takes when two identical atoms change places.
    exchange_sign: ClassVar[int]

    def __init__(self, *counts: int, mass: float = 1.0, name: str | None = None) -> None:
        kind = type(self).__name__
        counts = tuple(whole(f"The number of {kind}", count) for count in counts)
        if sum(counts) == 0:
            raise ValueError(f"{kind} needs at least one atom, as in {kind}(2) or {kind}(2, 1).")
        if name is not None and not isinstance(name, str):
            raise TypeError(f"{kind} name must be a string, not {name!r}.")
        object.__setattr__(self, "counts", counts)
        object.__setattr__(self, "mass", positive(f"{kind} mass", mass))
        object.__setattr__(self, "name", name)

    def __repr__(self) -> str:
        arguments = [*map(str, self.counts)]
        if self.mass != 1:
            arguments.append(f"mass={self.mass!r}")
        if self.name is not None:
            arguments.append(f"name={self.name!r}")
        return f"{type(self).__name__}({', '.join(arguments)})"

    @property
    def total(self) -> int:
        """The number of atoms in all internal states together."""
        return sum(self.counts)

    @property
    def min_orbitals(self) -> int:
        """The fewest orbitals that can hold the atoms."""
        return 1 if self.exchange_sign > 0 else max(self.counts)


class Bosons(Species):
    """A species of bosons, such as ⁸⁷Rb.

    Args:
        *counts: The number of atoms in each internal state: `Bosons(3)` is three identical bosons,
            and `Bosons(2, 2)` two in each of two states.
        mass: One atom's mass; default 1. `Units.mass` gives that of a second isotope.
        name: What a mixture's dicts of traps, interactions and results call it; default None.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), None, pt.Bosons(3), verbose=0)
        >>> round(pt.FCI(mol, norb=4).run().e_tot, 6)
        4.5
    """

    exchange_sign = 1


class Fermions(Species):
    """A species of fermions, such as ⁶Li.

    Args:
        *counts: The number of atoms in each internal state: `Fermions(3)` is three identical
            fermions, and `Fermions(2, 1)` two with spin up and one with spin down.
        mass: One atom's mass; default 1. `Units.mass` gives that of a second isotope.
        name: What a mixture's dicts of traps, interactions and results call it; default None.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), None, pt.Fermions(2, 1), verbose=0)
        >>> round(pt.FCI(mol, norb=4).run().e_tot, 6)
        5.5
    """

    exchange_sign = -1
