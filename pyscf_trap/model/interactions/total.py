"""The sum of the terms that act between two atoms."""

import math
from dataclasses import dataclass, fields
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.model.interactions.base import Interaction
from pyscf_trap.model.interactions.contact import Contact
from pyscf_trap.model.interactions.potentials import Gaussian, LennardJones, Morse
from pyscf_trap.model.units import Display, Scale


def _in_words(term: Interaction, show: Display) -> str:
    energy, length, a0 = show.energy, show.length, show.scattering_length
    scales = {
        Contact: (a0, a0),
        Gaussian: (energy, length),
        LennardJones: (energy, length, length),
        Morse: (energy, length, Scale(1 / length.factor, f"per {length.symbol}")),
    }.get(type(term))
    if scales is None or show == Display():
        return repr(term)
    words = [
        f"{field.name}={scale(getattr(term, field.name))}"
        for field, scale in zip(fields(cast(Any, term)), scales, strict=True)
    ]
    return f"{type(term).__name__}({', '.join(words)})"


@dataclass(frozen=True)
class InteractionSum:
    """The whole potential between two atoms. Without terms, they do not interact."""

    terms: tuple[Interaction, ...] = ()

    @classmethod
    def of(cls, interaction: object) -> "InteractionSum":
        """Accept one interaction, a list of them, or None."""
        if isinstance(interaction, cls):
            return interaction
        if interaction is None:
            return cls()
        if isinstance(interaction, Interaction):
            return cls((interaction,))
        if isinstance(interaction, list | tuple):
            return cls(tuple(term for part in interaction for term in cls.of(part).terms))
        own = " A formula of your own goes in a subclass of pt.Interaction." * callable(interaction)
        raise TypeError(
            "interaction must be an interaction, such as Morse(...), a list of them or None, "
            f"not {interaction!r}.{own}"
        )

    def __call__(self, r: ArrayLike) -> np.ndarray:
        return sum((term(r) for term in self.terms), np.zeros(np.shape(r)))

    def __str__(self) -> str:
        return " + ".join(map(repr, self.terms)) or "none"

    def in_words(self, show: Display) -> str:
        """Return the terms for a message, in the lab's units if the system has them."""
        return " + ".join(_in_words(term, show) for term in self.terms) or "none"

    def mesh(self) -> np.ndarray:
        """Return the radii of every term's mesh, in order."""
        return np.unique(np.concatenate([[0.0], *(term.mesh() for term in self.terms)]))

    @property
    def reach(self) -> float:
        return max((term.reach for term in self.terms), default=0.0)

    @property
    def contact(self) -> Contact | None:
        """The zero-range part, unless there is none or its scattering length is zero."""
        parts = [t for t in self.terms if isinstance(t, Contact) and t.scattering_length]
        if len(parts) < 2:
            return parts[0] if parts else None
        if any(part.effective_range or math.isinf(part.scattering_length) for part in parts):
            raise ValueError(f"{self} has no one meaning. Give a single Contact.")
        length = sum(part.scattering_length for part in parts)
        return Contact(length) if length else None

    @property
    def contact_length(self) -> float:
        """The scattering length of the zero-range part."""
        return self.contact.scattering_length if self.contact else 0.0

    @property
    def has_range(self) -> bool:
        """Whether any term acts at a distance."""
        return any(term.amplitude for term in self.without_contact().terms)

    def scaled(self, factor: float) -> "InteractionSum":
        return InteractionSum(
            tuple(term.with_amplitude(factor * term.amplitude) for term in self.terms)
        )

    def without_contact(self) -> "InteractionSum":
        """Return the terms that have a range."""
        return InteractionSum(tuple(term for term in self.terms if not isinstance(term, Contact)))
