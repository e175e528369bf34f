"""What the automatic basis needs for internal states with traps of their own, and for a recoil."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import pdtrik

from pyscf_trap.basis.quality import Quality
from pyscf_trap.basis.wells import Well, wells_or_error
from pyscf_trap.model.coupled_system import CoupledSystem
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import System
from pyscf_trap.numerics.tolerances import NOTICEABLE

# A well's shells serve another that is this near, in widths, and whose exponents are within this
# factor. Shells of its own would be nearly the same, and pruning would spoil both sets.
_NEAR, _ALIKE = 0.4, 1.3
# Every quality holds a kick of this many quanta.
_HELD_QUANTA = 3
# In other than harmonic wells the degrees rise by at most this, as their cost grows fast.
_MOST_ADDED = 2
# No tweezer has a larger Lamb–Dicke parameter.
_MOST_RECOIL = 20.0


def _is_like(well: Well, other: Well) -> bool:
    stiffness = [each.axes * each.exponents @ each.axes.T for each in (well, other)]
    ratios = np.linalg.eigvals(np.linalg.solve(*stiffness)).real
    return well.separation(other.center) < _NEAR and np.abs(np.log(ratios)).max() < math.log(_ALIKE)


def basis_demands(system: CoupledSystem, quality: Quality) -> tuple[System, Quality]:
    """Return a plain system and a quality whose basis serves the coupled system."""
    separated, kept = system.separated, list(range(len(system.species)))
    wells = [wells_or_error(separated, k) for k in range(len(separated.species))]
    for k in range(len(kept), len(wells)):
        mass = separated.species[k].mass
        known = [well for j in kept if separated.species[j].mass == mass for well in wells[j]]
        if not all(any(_is_like(each, well) for each in known) for well in wells[k]):
            kept.append(k)
    species = tuple(separated.species[k] for k in kept)
    interactions = {**System.of(None, None, species).interactions, **system.reference.interactions}
    plain = System(species, tuple(separated.traps[k] for k in kept), interactions, {}, system.show)

    if not (quanta := _recoil_quanta(system)):
        return plain, quality
    # A kick leaves an atom at rest with a Poisson distribution of quanta.
    extra = max(math.ceil(pdtrik(1 - NOTICEABLE, quanta)) - _HELD_QUANTA, 0)
    added = min(extra, _MOST_ADDED)
    return plain, replace(
        quality,
        harmonic_degree=quality.harmonic_degree + extra,
        round_degree=quality.round_degree + added,
        chain_degree=quality.chain_degree + added // 2,
    )


def _recoil_quanta(system: CoupledSystem) -> float:
    """Return the largest square of a Lamb–Dicke parameter."""
    return max(
        (
            float((drive.k @ well.axes) ** 2 @ (0.25 / well.exponents))
            for species, drives in enumerate(system.drives)
            for drive in drives
            for well in wells_or_error(system.separated, species)
        ),
        default=0.0,
    )


def recoil_doubts(system: System) -> Iterator[Doubt]:
    """Doubt a wave vector that looks as if it were in other units."""
    if isinstance(system, CoupledSystem) and (eta := _recoil_quanta(system) ** 0.5) > _MOST_RECOIL:
        cause = f"The k of a Drive has the Lamb–Dicke parameter {eta:.2g}."
        yield Doubt("units", cause, "Give it as in 2 * math.pi / (780 * units.nm).")
