"""From a pair's vector in the orbitals to the true wave function for which it stands.

A folded `Contact` knows each level's amplitudes in the orbitals, and its source f. The rest of the
level is G(E) f, without the pairs that the orbitals hold.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import block_diag

from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.effective.folding import Folding
from pyscf_trap.effective.okubo import orthonormalised
from pyscf_trap.exact.zero_range.oscillator import excitation_of
from pyscf_trap.grids.leaks import closed_trap
from pyscf_trap.grids.region import capped
from pyscf_trap.model.system import Pair, System
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.spectra import closed_shells
from pyscf_trap.numerics.tolerances import DEGENERATE, NEGLIGIBLE, NOTICEABLE
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.states.grid_basis import extent, symmetric_walls
from pyscf_trap.states.grid_functions import EvenGrid, GridFunctions
from pyscf_trap.states.pairs import layout
from pyscf_trap.states.pairs.atom_space import (
    AtomSpace,
    Surroundings,
    applied,
    most_important,
    scattered,
)
from pyscf_trap.states.pairs.function import PairFunction, amplitudes_in, parts_on, spanned
from pyscf_trap.states.pairs.sector import PairSector

# The orbitals of a true wave function: at least so many, and so many for each that was folded into.
_FEWEST, _PER_HELD = 160, 2


def on_grid(
    basis: OneBody,
    pair: Pair,
    columns: Sequence[np.ndarray],
    amplitudes: np.ndarray,
    max_memory: float,
) -> PairFunction:
    """Return Σ amplitudes[p, q] φ(p) χ(q), given each atom's real orbitals over a basis."""
    left, sizes, right = np.linalg.svd(amplitudes, full_matrices=False)
    kept = sizes >= NEGLIGIBLE * sizes[0]
    roots = np.sqrt(sizes[kept] / (np.linalg.norm(sizes) or 1))
    factors = columns[0] @ left[:, kept], columns[1] @ right[kept].T
    source, symmetry = basis.primitives, basis.symmetry
    groups = [(basis, k, own * roots**2) for k, own in zip(pair, factors, strict=True)]
    if isinstance(source, GridFunctions):
        empty = GridFunctions(source.grid, {}).moved(source.shift)
    else:
        walls, steps = extent(groups, NEGLIGIBLE / 100, basis.velocity)
        walls = symmetric_walls(walls, symmetry.origin, symmetry.mirrors)
        empty = GridFunctions(EvenGrid.of(walls, steps / 2**0.5, symmetry.mirrors), {})
    size = 100.0 * empty.grid.size * len(roots) * 2 ** empty.grid.mirrors.bit_count()
    require_memory("A pair's wave function", size, max_memory, "use fewer wells")
    parts = [parts_on(empty, source, own * roots, np.zeros(3)) for own in factors]
    functions = spanned(empty.grid, parts).moved(empty.shift)
    first, second = (amplitudes_in(functions, own, len(roots)) for own in parts)
    masses = basis.system.species[pair[0]].mass, basis.system.species[pair[1]].mass
    matrix = np.linalg.norm(sizes) * first @ second.T
    return PairFunction.smooth(masses, basis.velocity, (functions, functions), matrix)


@dataclass(frozen=True, eq=False)
class _TrueStates:
    """Each atom's states in the trap, and `standing[state, held]`: those that a frame holds."""

    atoms: tuple[AtomSpace, AtomSpace]
    energies: list[np.ndarray]
    standing: list[np.ndarray]
    momentum: float
    omegas: np.ndarray


# They last as long as their folding, which serves every scattering length.
_known: WeakKeyDictionary[Folding, _TrueStates] = WeakKeyDictionary()


def _true_states(folding: Folding, system: System, pair: Pair, max_memory: float) -> _TrueStates:
    atoms, frames = folding.atoms, folding.frames
    own = [wells_or_error(system, species) for species in dict.fromkeys(pair)]
    held: list[layout.Held] = [(a, b, 0.0) for a, b in zip(own, atoms.masses, strict=False)]
    count = max(_FEWEST, _PER_HELD * max(frame.held for frame in frames), 30 * len(own[0]))
    origin, omegas = np.array(atoms.origin), layout.frequencies(held)
    nowhere = origin[:, None] + np.zeros(2), np.full(3, np.inf)
    grid = layout.pair_grid(held, count, *nowhere, origin, atoms.mirrors)
    if not atoms.is_harmonic:
        walls = origin[:, None] + 1.2 * (np.array(grid.walls) - origin[:, None])
        grid = layout.pair_grid(held, count, walls, nowhere[1], origin, atoms.mirrors)
    require_memory(
        "A pair's wave function", 100.0 * count * grid.size, max_memory, "use fewer wells"
    )

    empty, points, quantum = GridFunctions(grid, {}), grid.sector().points, float(omegas.max())
    parts = [
        parts_on(empty, f.primitives, f.coefficients @ f.rotation[:, : f.held], np.zeros(3))
        for f in frames
    ]
    clouds = [sum(np.exp(-2 * w.separations(points) ** 2) for w in each) for each in own]
    spaces, energies, standing = list[AtomSpace](), [], []
    for trap, mass, frame, known, cloud in zip(
        atoms.traps, atoms.masses, frames, parts, clouds, strict=False
    ):
        potential = capped(closed_trap(trap, mass)(points), grid.sector(), mass)
        plateau = excitation_of(omegas[len(spaces) * len(own[0])], count // (2 * len(own[0])))
        plateau = max(plateau, float(np.ptp(frame.true_energies[: max(frame.held, 1)])))
        meeting = np.sqrt(cloud * np.sum(clouds, axis=0))
        groups = [
            scattered(grid, mass, [Surroundings(potential, meeting, plateau)], quantum, count)
        ]
        if not atoms.is_harmonic:
            groups.append({label: rows for label, (_, rows) in known.items()})
        orbitals, shares = most_important(grid, groups, count)
        rows, levels = {}, []
        for label, block in orbitals.rows.items():
            values, vectors = np.linalg.eigh(block @ applied(grid, label, block, mass, potential).T)
            rows[label], members = vectors.T @ block, orbitals.labels == label
            shares[members] = shares[members] @ vectors**2
            levels += [*values]
        orbitals = GridFunctions(grid, rows)
        spaces.append(AtomSpace.of(mass, potential[None], orbitals, shares, [potential], quantum))
        energies.append(np.array(levels))
        overlap, lowest = (
            amplitudes_in(orbitals, known, frame.held),
            np.argsort(levels)[: frame.held],
        )
        standing.append(np.zeros_like(overlap))
        standing[-1][lowest] = orthonormalised(overlap[lowest]) if frame.held else 0
    momentum = layout.cutoff([each.orbitals for each in spaces], np.sum(clouds, axis=0))
    return _TrueStates((spaces[0], spaces[-1]), energies, standing, momentum, omegas)


def _few_energies(energies: np.ndarray, horizon: float) -> tuple[np.ndarray, np.ndarray]:
    """Return energies, and weights [level, energy] that interpolate G from those to the levels."""
    heights = np.log(horizon - energies)
    ordered = np.sort(heights)
    nodes = ordered[closed_shells(ordered - ordered[0] + 1, DEGENERATE) - 1]
    if len(nodes) > (count := 4 + int(1.5 * np.ptp(heights))):
        nodes = nodes[0] + np.ptp(nodes) * (1 + np.polynomial.chebyshev.chebpts1(count)) / 2
    weights = np.ones((len(heights), 1))
    if len(nodes) > 1:
        weights = BarycentricInterpolator(nodes, np.eye(len(nodes)), wi=_barycentric(nodes))(
            heights
        )
    return horizon - np.exp(nodes), weights


def _barycentric(nodes: np.ndarray) -> np.ndarray:
    """SciPy would take these in a random order."""
    return 1 / np.prod(nodes[:, None] - nodes + np.eye(len(nodes)), axis=1)


def _tail(
    true: _TrueStates, term: FoldedContact, label: int, sources: np.ndarray, energies: np.ndarray
) -> PairFunction:
    """Return Σ G(energy) source, without the pairs of states that are held."""
    (first, second), grid = true.atoms, true.atoms[0].orbitals.grid
    total, mass = first.mass + second.mass, 1 / (1 / first.mass + 1 / second.mass)
    # Wide profiles have sources of slightly other shapes.
    unit = sources / np.linalg.norm(sources)
    potential = first.potentials[0] + second.potentials[0]
    moved = [
        applied(grid, label, unit, total, v) for v in (potential - potential.min(), 0 * potential)
    ]
    groups = [{label: unit}, *({label: NOTICEABLE * 10 * x / np.linalg.norm(x)} for x in moved)]
    rows = most_important(grid, groups, 8 * len(sources), NEGLIGIBLE / 10)[0].rows[label]
    levels = true.energies[0][:, None] + true.energies[-1]
    dimer = (2 * mass * max(levels.min() - energies.min(), 0)) ** 0.5
    profiles, responses = layout.profiles_for(
        true.momentum, dimer, mass, true.omegas, term.contact.effective_range
    )
    sector = PairSector(true.atoms, label, rows, profiles, responses, [len(rows)] * len(responses))
    left, right = true.standing[0] ** 2, true.standing[-1] ** 2
    held = term.folding.are_held(np.indices((len(left.T), len(right.T))).reshape(2, -1))
    is_held = (left @ held.reshape(len(left.T), len(right.T)) @ right.T)[sector.places] > 1 / 2
    coupling, closed, rises = (
        sector.coupling(np.ones(2)),
        sector.closed(np.ones(2), 0),
        sector.rises,
    )
    vector = np.zeros(sector.size, sources.dtype)
    for energy, source in zip(energies, sources, strict=True):
        slaved = coupling / np.where(is_held, np.inf, energy - levels[sector.places])
        matrix = closed - energy * sector.metric + slaved @ coupling.T
        bordered = np.block([[matrix, rises.T], [rises, np.zeros((len(rows),) * 2)]])
        given = np.append(np.zeros(len(matrix)), -mass / (2 * np.pi) * rows @ source)
        tight = np.linalg.solve(bordered, given)[: len(matrix)]
        vector += np.append(tight @ slaved, tight)
    amplitudes = np.zeros(levels.shape, vector.dtype)
    amplitudes[sector.places] = sector.smooth_part(vector)
    return replace(sector.shape, amplitudes=amplitudes, strengths=sector.strengths(vector))


def unfolded(
    basis: OneBody,
    pair: Pair,
    term: FoldedContact,
    amplitudes: np.ndarray,
    max_memory: float,
    least: float = NEGLIGIBLE / 10,
) -> PairFunction:
    """Return the function for amplitudes [orbital, orbital], but for the share `least`."""
    folding = term.folding
    if folding not in _known:
        _known[folding] = _true_states(folding, basis.system, pair, max_memory)
    true, frames = _known[folding], (folding.frames[0], folding.frames[-1])
    grid = true.atoms[0].orbitals.grid
    framed = folding.framed(amplitudes)
    floor, tails = least * np.linalg.norm(framed) ** 2, []
    for label, sector in folding.sectors.items():
        given = folding.gathered(framed, label)
        if np.linalg.norm(given) ** 2 <= floor:
            continue
        change, energies, sources = term.unfolded(label, given, floor)
        if len(energies):
            nodes, weights = _few_energies(np.minimum(energies, folding.top), folding.horizon)
            sources = sources @ weights
            # G has the pairs that the orbitals do not hold, so their stand-ins are taken out.
            others = ~folding.are_held(sector.pairs)
            poles = sector.poles[others]
            change[others] -= np.sum(
                poles.couplings.T @ sources / (nodes - poles.energies[:, None]), 1
            )
            values = sector.values(np.hstack([sources.real, sources.imag]), grid.sector().axes)
            real, imaginary = np.split(values.reshape(len(values), -1), 2)
            rows = (
                real + 1j * imaginary if imaginary.any() else real
            ) * grid.sector().volumes.flat[0] ** 0.5
            tails.append(_tail(true, term, label, rows, nodes))
        folding.scatter(framed, label, change)
    held = np.s_[: frames[0].held, : frames[1].held]
    matrix = true.standing[0] @ framed[held] @ true.standing[-1].T
    whole = _together(true, matrix, tails, basis.velocity)
    framed[held] = 0
    if np.linalg.norm(framed) ** 2 > floor:
        whole += on_grid(
            basis, pair, [f.coefficients @ f.rotation for f in frames], framed, max_memory
        )
    return whole


def _together(
    true: _TrueStates, matrix: np.ndarray, tails: Sequence[PairFunction], velocity: np.ndarray
) -> PairFunction:
    """Add up tails that share their orbitals, and each have a label of their own."""
    (first, second), matrix = true.atoms, sum((each.amplitudes for each in tails), matrix)
    whole = PairFunction.smooth(
        (first.mass, second.mass), velocity, (first.orbitals, second.orbitals), matrix
    )
    if not tails:
        return whole
    rows = {label: own for each in tails for label, own in each.sources.rows.items()}
    profiles, strengths = tails[0].profiles, np.vstack([each.strengths[:, :0] for each in tails])
    if all(np.array_equal(each.profiles.variances, profiles.variances) for each in tails):
        strengths = np.vstack([each.strengths for each in tails])
    else:
        profiles = sum((each.profiles for each in tails[1:]), profiles)
        strengths = block_diag(*(each.strengths for each in tails))
    return replace(
        whole, profiles=profiles, sources=GridFunctions(whole.grid, rows), strengths=strengths
    )
