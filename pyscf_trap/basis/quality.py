"""The three sizes of the automatic basis."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quality:
    """The highest degree of the main shells in each kind of well, and how far chains extend."""

    harmonic_degree: int
    round_degree: int
    chain_degree: int
    extent: float
    orbitals_per_well: int
    #: Whether the shells are a pool for correlation, which attraction tightens in any well.
    tighten: bool = False
    #: The errors at which the basis grows, relative to the default's.
    slack: float = 1.0
