"""A sequence of ever larger orbital spaces for any trap."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from pyscf_trap.basis.automatic import QUALITIES, automatic_basis
from pyscf_trap.basis.layout import numbered
from pyscf_trap.basis.placement import Quality
from pyscf_trap.basis.shell_lists import MAX_DEGREE, oscillator_basis
from pyscf_trap.basis.wells import Well, cloud_exponent, wells_or_error
from pyscf_trap.integrals.one_body import trap_matrix
from pyscf_trap.integrals.shells import count_up_to
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.model.system import System
from pyscf_trap.model.traps import GaussianWell, TrapSum
from pyscf_trap.numerics.spectra import blockwise_eigh, closed_shells
from pyscf_trap.orbitals.grid_check import level_errors
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.fci import FCI

# The exponent is optimised in the largest oscillator basis with up to this many configurations.
_CHEAP = 150_000


@dataclass(frozen=True)
class Rung:
    """Orbitals that resolve each well about as finely as the oscillator states up to `quanta`."""

    quanta: int
    mol: TrapMole
    orbitals: dict[str, np.ndarray] | None = None
    #: The one-body error of the pool of functions, which the sequence may not show.
    pool_error: float = 0.0

    def solver(self) -> FCI:
        return FCI(self.mol, mo_coeff=self.orbitals)

    @property
    def orbital_count(self) -> int:
        if self.orbitals is None:
            return int(self.mol.nao)
        return max(each.shape[1] for each in self.orbitals.values())

    @property
    def work(self) -> float:
        """A number that grows as the time of a full CI does."""
        count = self.orbital_count
        return float(count**2 * (_configurations(self.mol.system, count) + 30 * count**2))


def _configurations(system: System, orbitals: int) -> int:
    return ConfigurationSpace(system.species, [np.zeros(orbitals)] * len(system.species)).dimension


def _lowest_quanta(system: System, wells: int) -> int:
    """Return the fewest quanta that leave a shell of empty orbitals."""
    needed = max(kind.min_orbitals for kind in system.species)
    return max(2, next(n for n in range(MAX_DEGREE) if wells * count_up_to(n) >= needed) + 1)


def _oscillator_rungs(mol: TrapMole, wells: list[Well]) -> Iterator[Rung]:
    system = mol.system

    def rung(quanta: int, exponent: float) -> Rung:
        basis = oscillator_basis(quanta, exponent)
        return Rung(
            quanta,
            mol.copy().build(
                False, atom=numbered([wells[0].center.tolist()]), basis=basis, cart=True
            ),
        )

    first = _lowest_quanta(system, 1)
    exponent = math.prod(cloud_exponent(system, k, well) for k, well in enumerate(wells)) ** (
        1 / len(wells)
    )
    interactions = system.interactions.values()
    if any(each.reach for each in interactions) and not any(
        each.contact_length for each in interactions
    ):
        quanta = 4 if first <= 4 and _configurations(system, count_up_to(4)) <= _CHEAP else first
        parity = rung(quanta, exponent).solver().run().parities[0].tolist()

        def energy(logarithm: float) -> float:
            return (
                rung(quanta, exponent * math.exp(logarithm))
                .solver()
                .run(parity=parity, conv_tol=1e-8)
                .e_tot
            )

        exponent *= math.exp(minimize_scalar(energy, bounds=(-1.2, 1.5), options={"xatol": 0.03}).x)
    for quanta in range(first, MAX_DEGREE + 1):
        yield rung(quanta, exponent)


def _compact_orbitals(
    one_body: OneBody, species: int, wells: tuple[Well, ...], count: int
) -> np.ndarray:
    """Return the occupied states of the trap, and then the virtual orbitals that correlate best.

    The trap's own high states spread far out. These are Sturmians instead: they have the most
    weight inside the wells for their energy.
    """
    energies, states = one_body.eigenstates(species)
    closed = closed_shells(energies)
    occupied = closed[closed >= max(len(wells), one_body.system.species[species].min_orbitals)][0]
    inside = TrapSum.of(
        [GaussianWell(-1, tuple(1.4 * well.exponents**-0.5), tuple(well.center)) for well in wells]
    )
    scales = (
        energies[occupied:]
        - energies[0]
        + np.mean(wells[0].exponents) / one_body.system.species[species].mass
    ) ** -0.5
    virtual = states.coefficients[:, occupied:]
    weight = (
        scales[:, None] * (virtual.T @ trap_matrix(one_body.shells, inside, 1.0) @ virtual) * scales
    )
    values, vectors, labels = blockwise_eigh(-weight, states.labels[occupied:])
    whole_levels = closed_shells(values)
    kept = whole_levels[np.abs(whole_levels - (count - occupied)).argmin()]
    columns = [states.coefficients[:, :occupied]]
    for label in np.unique(labels[:kept]):
        members = states.labels[occupied:] == label
        chosen = (scales[:, None] * vectors[:, :kept])[np.ix_(members, labels[:kept] == label)]
        span = virtual[:, members] @ np.linalg.qr(chosen)[0]
        columns.append(span @ np.linalg.eigh(one_body.hamiltonian(species, span))[1])
    return np.hstack(columns)


def _general_rungs(mol: TrapMole, wells: list[tuple[Well, ...]]) -> Iterator[Rung]:
    system, most = mol.system, max(map(len, wells))
    for quanta in range(_lowest_quanta(system, most), 10):
        base = QUALITIES["auto-coarse" if quanta < 3 else "auto" if quanta < 5 else "auto-fine"]
        quality = Quality(quanta + 1, quanta + 1, base.chain_degree, base.extent, 0, tighten=True)
        layout = automatic_basis(system, quality)
        pool = mol.copy().build(False, atom=layout.centers, basis=layout.shells, cart=True)
        one_body = OneBody(pool)
        orbitals = {
            system.names[species]: _compact_orbitals(
                one_body, species, own, len(own) * count_up_to(quanta)
            )
            for species, own in enumerate(wells)
        }
        # The grid finds most of an error, and atoms that interact reach beyond their orbitals.
        pool_error = 2 * sum(
            kind.total
            * level_errors(one_body, species, orbitals[name][:, : kind.min_orbitals]).max()
            for species, (name, kind) in enumerate(zip(system.names, system.species, strict=True))
        )
        yield Rung(quanta, pool, orbitals, pool_error)


def rungs(mol: TrapMole) -> Iterator[Rung]:
    """Yield the spaces in order. The basis of `mol` is not used."""
    system = mol.system
    wells = [wells_or_error(system, species) for species in range(len(system.species))]
    exponents = np.array([own[0].exponents for own in wells])
    if (
        all(
            trap.as_harmonic(kind.mass)
            for trap, kind in zip(system.traps, system.species, strict=True)
        )
        and all(np.array_equal(own[0].center, wells[0][0].center) for own in wells)
        and exponents.max() <= 3.1 * exponents.min()
    ):
        return _oscillator_rungs(mol, [own[0] for own in wells])
    return _general_rungs(mol, wells)
