"""Atoms that do not interact keep the start's CI vectors, over orbitals that have moved."""

import numpy as np

from pyscf_trap.dynamics.box_ladder import mixtures
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.krylov import VECTORS, spectrum
from pyscf_trap.dynamics.single_atoms import Run
from pyscf_trap.dynamics.start import Member, Start
from pyscf_trap.grids.eigensolver import GridHamiltonian
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.spectra import leading_signs
from pyscf_trap.numerics.tolerances import NOTICEABLE
from pyscf_trap.states.grid_basis import GridBasis
from pyscf_trap.states.moments import one_body_mean
from pyscf_trap.states.overlap import in_other_orbitals
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.state import State


def _real_span(
    orbitals: np.ndarray, labels: np.ndarray, shares: np.ndarray, floor: float
) -> Orbitals:
    """Return the fewest real orbitals with a parity that hold complex ones, down to the `floor`."""
    weighted = orbitals * np.sqrt(shares) / np.maximum(np.linalg.norm(orbitals, axis=0), 1e-150)
    columns, sizes, own = [], [], []
    for label in np.unique(labels[orbitals.any(axis=1)]).tolist():
        part = weighted[labels == label]
        vectors, values, _ = np.linalg.svd(np.hstack([part.real, part.imag]), full_matrices=False)
        columns.append(np.zeros((len(labels), len(values))))
        columns[-1][labels == label] = vectors * leading_signs(vectors)
        sizes += [*values]
        own += [label] * len(values)
    order = np.argsort(sizes, kind="stable")[::-1][
        : max(np.sum(np.greater(sizes, floor)), len(shares))
    ]
    return Orbitals(np.hstack(columns)[:, order], np.array(own)[order])


def _state(
    job: Job, run: Run, index: int, basis: GridBasis, member: Member, own: list[np.ndarray]
) -> State:
    """Return a member at one of the run's times, with its norm and its energy in the frame."""
    moved = [run.orbitals(index, each) for each in own]
    shares = [each.occupations / member.weight for each in member.orbitals]
    labels = run.functions.labels
    orbitals = [_real_span(a, labels, b, job.aim / 50) for a, b in zip(moved, shares, strict=True)]
    problem = Problem(basis, orbitals, job.budget.max_memory, job.treatment)
    size = 16.0 * problem.space.dimension * (len(job.protocol.times) * len(job.weights) + 20)
    require_memory("Keeping the states", size, problem.max_memory, "ask for fewer times")
    mixing = [real.coefficients.T @ each for real, each in zip(orbitals, moved, strict=True)]
    vector, energy = in_other_orbitals(basis.system, member.vector, mixing), 0.0
    unit = vector / max(np.linalg.norm(vector), 1e-150)
    for species, (packets, overlap) in enumerate(zip(own, mixing, strict=True)):
        dual = packets @ np.linalg.pinv(overlap)
        energy += one_body_mean(problem, unit, species, dual.conj().T @ run.energies[index] @ dual)
    return State(problem, vector, energy)


def free_states(job: Job, start: Start, run: Run) -> list[list[State]]:
    """Return the states [time, member]. They keep their norms, and are as the frame sees them."""
    frame, members, states = job.schedule.frame, [*mixtures(start, run)], []
    indices = np.cumsum(np.append(0, np.diff(job.protocol.times) != 0)).tolist()
    for index, sample in zip(indices, job.schedule.samples, strict=False):
        functions = run.functions.moved(sample.shift)
        basis = GridBasis(functions, sample.mol, job.home, frame.shift(sample.time, 1))
        states.append([_state(job, run, index, basis, *each) for each in members])
    return states


def unbound_atoms(job: Job, run: Run) -> float:
    """Return the mean number of atoms that are above the escape threshold at the end."""
    if np.isinf(run.box.exits.rims).all():
        return 0.0
    sample, total = job.schedule.samples[len(job.protocol.times) - 1], 0.0
    for species, label, members in run.packets.groups:
        trap, mass = sample.mol.system.traps[species], sample.mol.system.species[species].mass
        grid, threshold = run.box.grid.sector(label), escape_energy(trap, mass)
        hamiltonian = GridHamiltonian(
            grid, mass, trap.locally(grid.points + sample.shift, mass), 1.0
        )
        weighted = (run.last[members].T * np.sqrt(run.packets.occupations[members])).T
        for most in (VECTORS // 6, VECTORS):
            levels, parts = spectrum(hamiltonian, weighted, most)
            weights, bound = np.linalg.norm(parts, axis=1) ** 2, int(np.sum(levels < threshold))
            # With the last level below the threshold, even a few levels give an upper bound.
            if bound and weights[bound - 1 :].sum() < 5 * NOTICEABLE:
                break
        total += weights[bound:].sum()
    return float(total)
