"""The on-site energy with all bands, for each site of a Hubbard model."""

import math
from collections.abc import Sequence

import numpy as np

from pyscf_trap.effective.on_site import FINE, ROUGH, Occupant, OnSite
from pyscf_trap.model.interactions import Contact, InteractionSum
from pyscf_trap.model.messages import warn
from pyscf_trap.model.particles import Bosons
from pyscf_trap.model.system import Pair
from pyscf_trap.model.traps import Harmonic, TrapSum
from pyscf_trap.plugin.mole import M, TrapMole
from pyscf_trap.solvers.exact_levels import exact_levels
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.solvers.hubbard_orbitals import GridOrbitals, first_order, partners

# Sites whose orbitals have the same shape to this share take the same correction.
_ALIKE = 2e-3
# Below this many of the softest quanta, the first order is as good as any calculation.
_WEAK = 1e-5
# The user is warned if the rough and the fine calculation differ by this share.
_DOUBTFUL = 0.03


def on_site_energies(orbitals: GridOrbitals, pair: Pair) -> np.ndarray:
    """Return the energy that two atoms on each site have, beyond that of their orbitals."""
    system, bands = orbitals.system, [orbitals.bands[species] for species in pair]
    others = partners(orbitals, pair, len(bands[0].quanta))[: len(bands[0].sites)]
    # With this length, the coupling is 1.
    probe = InteractionSum.of(Contact(system.reduced_mass(pair) / (2 * np.pi)))
    known: list[tuple[np.ndarray, float]] = []
    energies = []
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
            like = shape, _energy(orbitals, pair, occupants, density)
            known.append(like)
        energies.append(like[1] * density / math.exp(like[0][0]))
    return np.array(energies)


def _energy(
    orbitals: GridOrbitals, pair: Pair, occupants: Sequence[Occupant], density: float
) -> float:
    system, mol = orbitals.system, orbitals.mol
    interaction, masses = system.interaction(pair), [system.species[k].mass for k in pair]
    first = first_order(orbitals, pair, *([each.site] for each in occupants)).item()
    alone = all(len(each.bands.sites) == 1 for each in occupants)
    traps = [system.traps[species] for species in pair]
    if interaction.has_range:
        if alone:
            return _shift_in_full_ci(_two_atoms(mol, pair, traps))
        stand_in = _two_atoms(mol, pair, _harmonic_traps(occupants, masses, density))
        shift = _shift_in_full_ci(stand_in)
        own_first = first_order(GridOrbitals(stand_in, 1), (0, int(pair[0] != pair[1])), [0], [0])
        # What the stand-in gets wrong in first order is screened as the whole is.
        screening = min(1.0, abs(shift / own_first.item())) ** 2 if own_first.item() else 1.0
        return shift + (first - own_first.item()) * screening

    softest = min(1 / (m * o.lengths.max() ** 2) for m, o in zip(masses, occupants, strict=True))
    if interaction.contact is None or abs(first) < _WEAK * softest:
        return first
    if alone:
        free = exact_levels(_two_atoms(mol, pair, traps, interacting=False)).e_tot
        return float(exact_levels(_two_atoms(mol, pair, traps)).e_tot - free)
    fine, rough = (
        OnSite(system, pair, occupants, time, mol.max_memory).energy(interaction.contact, density)
        for time in (FINE, ROUGH)
    )
    if abs(fine - rough) > _DOUBTFUL * abs(fine):
        error = system.show.energy(abs(fine - rough), ".1g")
        warn(mol, f"u_full of site {occupants[0].site} is uncertain by {error}. Use exact_levels.")
    return fine


def _two_atoms(
    mol: TrapMole, pair: Pair, traps: Sequence[TrapSum], interacting: bool = True
) -> TrapMole:
    """Return two atoms of the pair's species that can share an orbital, in the given traps."""
    system = mol.system
    first, second = (system.species[species].mass for species in pair)
    terms = list(system.interaction(pair).terms) if interacting else None
    options = {"verbose": 0, "max_memory": mol.max_memory, "units": mol.units}
    if pair[0] == pair[1]:
        return M(list(traps[0].terms), terms, Bosons(2, mass=first), **options)
    particles = [Bosons(1, mass=first, name="first"), Bosons(1, mass=second, name="second")]
    by_name = {"first": list(traps[0].terms), "second": list(traps[1].terms)}
    return M(by_name, terms, particles, **options)


def _shift_in_full_ci(mol: TrapMole) -> float:
    return np.asarray(FCI(mol).run(renormalize=True).shift).item()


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
