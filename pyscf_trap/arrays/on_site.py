"""The on-site energy with all bands, for each site of a Hubbard model."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pyscf_trap.arrays.orbitals import GridOrbitals, first_order, partners
from pyscf_trap.arrays.site_pair import FINE, ROUGH, Occupant, OnSite
from pyscf_trap.model.interactions import Contact, InteractionSum
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.particles import Bosons
from pyscf_trap.model.system import Pair
from pyscf_trap.model.traps import Harmonic, TrapSum
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, TOLERATED
from pyscf_trap.plugin.mole import M, TrapMole

# Sites whose orbitals have the same shape to this share take the same correction.
_ALIKE = 2e-3

#: Returns by how much the interaction shifts the ground state of a TrapMole of two atoms.
PairSolver = Callable[[TrapMole], float]


def on_site_energies(
    orbitals: GridOrbitals, pair: Pair, solve: PairSolver
) -> tuple[np.ndarray, list[Doubt]]:
    """Return the energy that two atoms on each site have, beyond that of their orbitals."""
    system, bands = orbitals.system, [orbitals.bands[species] for species in pair]
    others = partners(orbitals, pair, len(bands[0].quanta))[: len(bands[0].sites)]
    # With this length, the coupling is 1.
    probe = InteractionSum.of(Contact(system.reduced_mass(pair) / (2 * np.pi)))
    known: list[tuple[np.ndarray, float]] = []
    energies, doubts = [], []
    for site, other in enumerate(others.tolist()):
        occupants = [Occupant(bands[0], site), Occupant(bands[1], other)]
        density = orbitals.integrals(pair, probe, [site], [other]).item()
        apart = (occupants[0].center - occupants[1].center) / occupants[0].lengths
        # Sorted, since a mirror image or a rotated copy of a site has the same energy.
        shape = np.array(
            [np.log(density), np.linalg.norm(apart), *np.log(sorted(occupants[0].lengths))]
        )
        like = next((each for each in known if np.abs(each[0] - shape).max() < _ALIKE), None)
        if like is None:
            energy, own = _energy(orbitals, pair, occupants, density, solve)
            known.append(like := (shape, energy))
            doubts += own
        energies.append(like[1] * density / math.exp(like[0][0]))
    return np.array(energies), doubts


def _energy(
    orbitals: GridOrbitals,
    pair: Pair,
    occupants: Sequence[Occupant],
    density: float,
    solve: PairSolver,
) -> tuple[float, list[Doubt]]:
    system, mol = orbitals.system, orbitals.mol
    interaction, masses = system.interaction(pair), [system.species[k].mass for k in pair]
    first = first_order(orbitals, pair, *([each.site] for each in occupants)).item()
    softest = min(1 / (m * o.lengths.max() ** 2) for m, o in zip(masses, occupants, strict=True))
    contact = interaction.contact
    # For so weak a Contact, the first order is as good as any calculation.
    if not interaction.has_range and (contact is None or abs(first) < 10 * NEGLIGIBLE * softest):
        return first, []
    if all(len(each.bands.sites) == 1 for each in occupants):
        return solve(_two_atoms(mol, pair, [system.traps[species] for species in pair])), []
    if interaction.has_range or contact is None:
        stand_in = _two_atoms(mol, pair, _harmonic_traps(occupants, masses, density))
        shift = solve(stand_in)
        own = first_order(GridOrbitals(stand_in, 1), (0, int(pair[0] != pair[1])), [0], [0]).item()
        # What the stand-in gets wrong in first order is screened as the whole is.
        screening = min(1.0, abs(shift / own)) ** 2 if own else 1.0
        return shift + (first - own) * screening, []

    fine, rough = (
        OnSite(system, pair, occupants, time, mol.max_memory).energy(contact, density)
        for time in (FINE, ROUGH)
    )
    error = abs(fine.energy - rough.energy) + fine.error
    if not fine.converged or error > TOLERATED * abs(fine.energy):
        site, size = occupants[0].site, system.show.energy(error, ".1g")
        cause = f"u_full of site {site} is uncertain by {size}."
        return fine.energy, [Doubt("not-converged", cause, "Use exact_levels.", error)]
    return fine.energy, []


def _two_atoms(mol: TrapMole, pair: Pair, traps: Sequence[TrapSum]) -> TrapMole:
    """Return two atoms of the pair's species that can share an orbital, in the given traps."""
    system = mol.system
    first, second = (system.species[species].mass for species in pair)
    terms = list(system.interaction(pair).terms)
    options = {"verbose": 0, "max_memory": mol.max_memory, "units": mol.units}
    if pair[0] == pair[1]:
        return M(list(traps[0].terms), terms, Bosons(2, mass=first), **options)
    particles = [Bosons(1, mass=first, name="first"), Bosons(1, mass=second, name="second")]
    by_name = {"first": list(traps[0].terms), "second": list(traps[1].terms)}
    return M(by_name, terms, particles, **options)


def _harmonic_traps(
    occupants: Sequence[Occupant], masses: Sequence[float], density: float
) -> list[TrapSum]:
    """Return oscillators shaped like the wells, in which two atoms meet as often as on the site."""
    variances = sum(each.lengths**2 for each in occupants) / 2
    apart = occupants[0].center - occupants[1].center
    own = np.prod(np.exp(-(apart**2) / (2 * variances)) / np.sqrt(2 * np.pi * variances))
    # The distance between the wells is scaled along, so that the density goes as a power.
    scale = (own / density) ** (1 / 3)
    return [
        TrapSum.of(Harmonic(tuple(1 / (mass * (scale * each.lengths) ** 2)), tuple(scale * at)))
        for each, mass, at in zip(occupants, masses, (apart, 0 * apart), strict=True)
    ]
