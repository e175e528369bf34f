"""The sum of the terms that act between two atoms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.model.interactions.base import Interaction
from pyscf_trap.model.interactions.contact import Contact


@dataclass(frozen=True)
class InteractionSum:
    """The whole potential between two atoms. Without terms, they do not interact."""

    terms: tuple[Interaction, ...] = ()

    @classmethod
    def of(cls, interaction: Any) -> "InteractionSum":
        """Accept one interaction, a list of them, or None."""
        if isinstance(interaction, cls):
            return interaction
        if interaction is None:
            return cls()
        if isinstance(interaction, Interaction):
            return cls((interaction,))
        if isinstance(interaction, list | tuple):
            return cls(tuple(term for part in interaction for term in cls.of(part).terms))
        raise TypeError(
            "interaction must be an interaction, such as Morse(...), a list of them or None, "
            f"not {interaction!r}."
        )

    def __call__(self, r: ArrayLike) -> np.ndarray:
        return sum((term(r) for term in self.terms), np.zeros(np.shape(r)))

    def __str__(self) -> str:
        return " + ".join(map(repr, self.terms)) or "none"

    def mesh(self) -> np.ndarray:
        """Return the radii of every term's mesh, in order."""
        return np.unique(np.concatenate([[0.0], *(term.mesh() for term in self.terms)]))

    @property
    def reach(self) -> float:
        return max((term.reach for term in self.terms), default=0.0)

    @property
    def contact(self) -> Contact | None:
        """The zero-range part, if there is one."""
        return Contact(self.contact_length) if self.contact_length else None

    @property
    def contact_length(self) -> float:
        """The scattering length of the zero-range part."""
        return sum(term.scattering_length for term in self.terms if isinstance(term, Contact))

    def scaled(self, factor: float) -> "InteractionSum":
        return InteractionSum(
            tuple(term.with_amplitude(factor * term.amplitude) for term in self.terms)
        )

    def without_contact(self) -> "InteractionSum":
        """Return the terms that have a range."""
        return InteractionSum(tuple(term for term in self.terms if not isinstance(term, Contact)))
