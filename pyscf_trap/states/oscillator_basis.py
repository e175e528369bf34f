"""A basis on a grid that holds the states of harmonic traps exactly, however high or flat."""

from collections.abc import Sequence

import numpy as np

from pyscf_trap.exact.zero_range.motion import expand
from pyscf_trap.exact.zero_range.oscillator import (
    excitation_of,
    oscillator_functions,
    oscillator_states,
)
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.reflections import AXES, labels_within
from pyscf_trap.model.system import System
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.spectra import stated_order
from pyscf_trap.numerics.tolerances import NEGLIGIBLE
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.states.grid_basis import GridBasis, symmetric_walls
from pyscf_trap.states.grid_functions import EvenGrid, Span

# States reach so many oscillator lengths beyond their turning points, and as far in momentum. That
# makes their energies good to 1e-12.
_TAIL = 4.5


def is_harmonic(system: System) -> bool:
    """Tell whether every species has a harmonic trap along the axes."""
    return all(t.as_harmonic(k.mass) for t, k in zip(system.traps, system.species, strict=True))


def oscillators(system: System) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies and the centres [species, axis] of harmonic traps."""
    wells = [t.as_harmonic(k.mass) for t, k in zip(system.traps, system.species, strict=True)]
    omegas, centers, _ = zip(*filter(None, wells), strict=True)
    return np.array(omegas), np.array(centers)


def shared_mirrors(system: System) -> int:
    """Return the axes along which all the harmonic traps have one centre."""
    return int(np.array(AXES) @ (np.ptp(oscillators(system)[1], axis=0) == 0))


def oscillator_orbitals(
    mol: TrapMole, counts: Sequence[int], mirrors: int, max_memory: float
) -> tuple[GridBasis, list[Orbitals]]:
    """Return a basis, and in it so many of each species' lowest states."""
    system = mol.system
    omegas, centers = oscillators(system)
    states = [
        oscillator_states(own, excitation_of(own, count), mirrors)
        for own, count in zip(omegas, counts, strict=True)
    ]
    scales = np.sqrt(omegas * [[kind.mass] for kind in system.species])
    reach = np.sqrt([2 * quanta.max(axis=1) + 1 for quanta, _, _ in states]) + _TAIL
    walls = np.array([np.min(centers - reach / scales, 0), np.max(centers + reach / scales, 0)])
    steps = np.pi / np.max(reach * scales, axis=0)
    grid = EvenGrid.of(symmetric_walls(walls.T, centers[0], mirrors), steps, mirrors)
    job = f"A basis of {sum(counts)} oscillator states"
    require_memory(job, 24.0 * sum(counts) * grid.size, max_memory, "lower the cutoff")

    lines, values, labels = grid.sector().lines, [], []
    for species, (quanta, energies, own) in enumerate(states):
        order = stated_order(energies, own)[: counts[species]]
        center, scale = centers[species], scales[species]
        factors = [
            oscillator_functions(n + 1, s * (line.points - middle))
            for n, s, line, middle in zip(quanta.max(axis=1), scale, lines, center, strict=True)
        ]
        factors = [each / np.linalg.norm(each, axis=1, keepdims=True) for each in factors]
        values.append(expand(factors, quanta[:, order], np.eye(len(order))).reshape(len(order), -1))
        labels.append(own[order])

    span = Span(grid, NEGLIGIBLE)
    span.rows = {k: values[0][labels[0] == k] for k in labels_within(mirrors)}
    for own, functions in zip(labels[1:], values[1:], strict=True):
        for label in np.unique(own).tolist():
            span.add(label, functions[own == label])
    basis, orbitals = span.functions(), []
    for own, functions in zip(labels, values, strict=True):
        overlaps = np.vstack([each @ functions.T for each in basis.rows.values()])
        orbitals.append(Orbitals(overlaps * (basis.labels[:, None] == own), own))
    return GridBasis(basis, mol, mol), orbitals
