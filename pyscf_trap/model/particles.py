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
    """`Bosons(3)`: three identical bosons. `Bosons(2, 2)`: two in each of two internal states."""

    exchange_sign = 1


class Fermions(Species):
    """`Fermions(3)`: three identical fermions. `Fermions(2, 1)`: two spin up and one down."""

    exchange_sign = -1
