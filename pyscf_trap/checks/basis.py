"""Whether the basis and the orbitals can be trusted. Each check yields what the user must hear."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pyscf_trap.basis.automatic import QUALITIES, is_automatic
from pyscf_trap.basis.harmonic import is_made_for_attraction
from pyscf_trap.basis.placement import highest_trusted_level
from pyscf_trap.basis.resolution import mismatches
from pyscf_trap.basis.targets import tolerances
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.landscape.escape import easiest_exit
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import System
from pyscf_trap.model.traps import Lattice, Trap
from pyscf_trap.model.units import Scale
from pyscf_trap.numerics.spectra import closed_shells
from pyscf_trap.numerics.tolerances import (
    DEGENERATE,
)
from pyscf_trap.orbitals.one_body import LINEAR_DEPENDENCE, OneBody
from pyscf_trap.orbitals.verification import (
    Comparison,
    compare_levels,
    levels_outside,
    missed_well,
)

# A level gets a warning at this many times the error at which the default basis grows.
_NOTICED = 3.0
# An occupied level gets a warning if an atom in it gets out with this chance at each attempt.
_LEAKY = 0.05

#: The energy from which levels are in doubt, and why.
_Limit = tuple[float, str]


def require_room(system: System, orbitals: Sequence[Orbitals]) -> None:
    """Refuse too few orbitals for the atoms."""
    for kind, available in zip(system.species, orbitals, strict=True):
        if len(available) < kind.min_orbitals:
            raise ValueError(
                f"{kind} need at least {kind.min_orbitals} orbitals, but there are "
                f"{len(available)}. Raise norb, or use a larger basis."
            )


def interactions(one_body: OneBody) -> Iterator[Doubt]:
    """Check that the basis suits each interaction."""
    system = one_body.system
    for pair, interaction in system.interactions.items():
        yield from mismatches(
            one_body.shells,
            interaction,
            system.reduced_mass(pair),
            system.show,
            system.can_meet(pair),
        )


def conditioning(one_body: OneBody) -> Iterator[Doubt]:
    """Check that `lindep` keeps rounding in bounds."""
    # An overlap eigenvalue s magnifies rounding by up to 1/s².
    if one_body.overlap_eigenvalues[len(one_body.dropped) :].min(initial=1) < LINEAR_DEPENDENCE / 5:
        cause = f"With lindep = {one_body.lindep:g}, rounding may spoil the energies."
        yield Doubt("rounding", cause, "Raise it.")


def cut(energies: np.ndarray, count: int) -> Iterator[Doubt]:
    """Check that the lowest `count` orbitals end with a whole level."""
    closed = closed_shells(energies)
    if count < len(energies) and count not in closed:
        nearest = closed[: np.searchsorted(closed, count) + 1][-2:].tolist()
        cause = f"norb = {count} splits a degenerate level, which breaks the trap's symmetry."
        yield Doubt("split-level", cause, f"Whole levels end at {nearest}.")


def one_atom_levels(one_body: OneBody, species: int) -> Iterator[Doubt]:
    """Check, before solving, that the trap binds the atoms."""
    trap, kind = one_body.system.traps[species], one_body.system.species[species]
    energies = one_body.eigenstates(species)[0]
    way_out = easiest_exit(trap, kind.mass)
    if energies[0] >= way_out.energy:
        yield Doubt("escape", f"The trap binds nothing: in this basis, {kind} has no bound level.")
    if not way_out.frequency:
        return
    highest = energies[min(kind.min_orbitals, len(energies)) - 1]
    if highest < way_out.energy and (chance := way_out.transmission(highest)) > _LEAKY:
        show = one_body.system.show.energy
        yield Doubt(
            "escape",
            f"An atom in the level at {show(highest)} tunnels out within about {1 / chance:.0f} "
            f"oscillations, so it is uncertain by about {show(chance * way_out.frequency, '.1g')}.",
        )


def leak_note(system: System) -> Iterator[str]:
    """Say how far below a barrier's top the levels can be trusted. It is no warning."""
    show = system.show.energy
    for name, trap, kind in zip(system.names, system.traps, system.species, strict=True):
        if (way_out := easiest_exit(trap, kind.mass)).frequency:
            whom = f" of {name}" if len(system.species) > 1 else ""
            yield (
                f"One atom{whom} leaves over a barrier at {show(way_out.energy)}. A level ΔE below "
                f"that tunnels out, and is uncertain by about ω exp(−2π ΔE/ω), with ω = "
                f"{show(way_out.frequency, '.2g')}."
            )


def _is_familiar(term: Trap, mass: float) -> bool:
    """Tell the terms of large arrays, for which the rules of the automatic basis were made."""
    return not term.is_own and (
        (term.fades and term.is_well)
        or isinstance(term, Lattice)
        or term.parabola(mass) is not None
    )


def _missed(one_body: OneBody, species: int, energy: float) -> _Limit | None:
    if (well := missed_well(one_body, species, energy)) is None:
        return None
    show, center = one_body.system.show, (well.center / well.widths).round(3) * well.widths + 0.0
    place, level = ", ".join(show.length(x, ".3g") for x in center), show.energy(well.energy)
    return well.energy, f"it does not reach the well at ({place}), with a level below {level}"


def _mismatch(compared: Comparison, slack: float, show: Scale) -> _Limit | None:
    """Return the first level that is too high."""
    allowed = tolerances(compared.levels, compared.quantum)
    for level, error, usual, blur in zip(
        compared.levels, compared.errors, allowed, compared.blur, strict=True
    ):
        if error > max(_NOTICED, slack) * usual + blur:
            return level, f"its level at {show(level + error)} is too high by {show(error, '.2g')}"
    return None


def _beyond(trusted: float) -> _Limit:
    return trusted + 3 * DEGENERATE * abs(trusted), "it is not laid out for levels so high"


def _first_limit(one_body: OneBody, species: int, count: int, measure: bool) -> _Limit:
    """Return the energy from which the lowest `count` levels are in doubt, or inf, and why."""
    system, basis = one_body.system, one_body.mol.basis
    trap, mass = system.traps[species], system.species[species].mass
    energies = one_body.eigenstates(species)[0][:count]
    if not trap.as_harmonic(mass) and (doubt := _missed(one_body, species, energies[-1])):
        return doubt
    if len(outside := levels_outside(one_body, species)) and outside[0] < len(energies):
        reason = "its diffuse functions reach over the barrier, and make a state outside"
        return energies[outside[0]], reason
    if not measure:
        return math.inf, ""

    quality = QUALITIES[basis.lower() if is_automatic(basis) else "auto"]
    if is_automatic(basis) and is_made_for_attraction(system, species):
        return _beyond(highest_trusted_level(system, species, quality))
    compared = compare_levels(one_body, species, count)
    checked = 0 if compared is None else len(compared.levels)
    if compared and checked and (doubt := _mismatch(compared, quality.slack, system.show.energy)):
        return doubt
    if checked == len(energies):
        return math.inf, ""
    if compared is None and not all(_is_familiar(term, mass) for term in trap.terms):
        return -math.inf, "it is unchecked, as the trap is too large for the grid that checks it"
    return _beyond(max([highest_trusted_level(system, species, quality), *energies[:checked]]))


def _remedy(one_body: OneBody, otherwise: str) -> str:
    is_array = is_automatic(one_body.mol.basis) and len(one_body.system.centers) > 2
    return "pt.hubbard solves an array or a lattice without a basis." if is_array else otherwise


def _unsuited(one_body: OneBody, reason: str) -> Doubt:
    basis, others = one_body.mol.basis, "basis='auto'"
    if is_automatic(basis):
        others = "'auto-fine', or " * (basis.lower() != "auto-fine") + "centres of your own"
    cause = f"The basis suits this trap poorly: {reason}."
    return Doubt("basis", cause, _remedy(one_body, f"Try {others}."))


def lowest_levels(
    one_body: OneBody, counts: Sequence[int] | None = None, measure: bool | None = None
) -> Iterator[Doubt]:
    """Check that the basis holds each species' lowest one-atom levels.

    Args:
        one_body: The basis in the trap.
        counts: How many levels of each species matter. Default: those that the free atoms fill.
        measure: Whether to hold the levels to a grid's. Otherwise only a well that is missed, or a
            state outside the trap, is reported. Default: if the basis is an automatic one.
    """
    measure = is_automatic(one_body.mol.basis) if measure is None else measure
    for species, kind in enumerate(one_body.system.species):
        count = kind.min_orbitals if counts is None else counts[species]
        limit, reason = _first_limit(one_body, species, count, measure)
        if one_body.eigenstates(species)[0][:count][-1] >= limit:
            yield _unsuited(one_body, reason)


def solved_states(
    one_body: OneBody,
    orbitals: Sequence[Orbitals],
    space: ConfigurationSpace,
    energies: np.ndarray,
    vectors: np.ndarray,
) -> Iterator[Doubt]:
    """Check, after solving in the trap's own states, that the basis holds the roots."""
    levels = [one_body.eigenstates(k)[0][: len(each)] for k, each in enumerate(orbitals)]
    leading = [space.energy_of(int(np.abs(vector).argmax()), levels) for vector in vectors]
    excitations = np.array(leading) - space.energy_of(0, levels)
    if one_body.system.has_contact:
        # A tightly bound pair leads with a high configuration, though its level is low and exact.
        excitations = np.clip(energies - space.energy_of(0, levels), 0, excitations)
    measure = is_automatic(one_body.mol.basis)
    for species, kind in enumerate(one_body.system.species):
        own = one_body.eigenstates(species)[0]
        # No root takes an atom higher than if that one had all of its excitation.
        reached = own[kind.min_orbitals - 1] + excitations
        reached += DEGENERATE * (np.abs(reached) + excitations)
        count = int(np.searchsorted(own, reached.max(), "right"))
        limit, reason = _first_limit(one_body, species, max(count, kind.min_orbitals), measure)
        if own[kind.min_orbitals - 1] >= limit:
            yield _unsuited(one_body, reason)
        elif reached.max() > limit + DEGENERATE * abs(limit):
            yield Doubt(
                "basis",
                f"From root {np.argmax(reached > limit)} on, levels may be off, or missing. Atoms "
                f"are excited beyond what the basis holds: {reason}.",
                _remedy(one_body, "Try a larger basis."),
            )
