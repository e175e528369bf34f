"""The orbitals of several atoms with internal states."""

import numpy as np

from pyscf_trap.dynamics.internal.reach import reach_of
from pyscf_trap.dynamics.internal.setting import Setting
from pyscf_trap.dynamics.orbitals import (
    SCATTERED,
    Candidates,
    RunOrbitals,
    by_importance,
    most_orbitals,
    one_body_terms,
    scattered_states,
)
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.states.grid_basis import GridBasis

# A run begins with this many orbitals, or with twice as many for a potential with a range.
_FEW = 30
# What single atoms reach is taken from this rung.
_RUNG = 2


def orbitals_within_reach(setting: Setting) -> RunOrbitals:
    """Join what single atoms reach with the start, and with what the interaction reaches."""
    job, at_rest, reached = setting.job, np.zeros(3), list[Candidates]()
    reaches = [reach_of(motion, _RUNG) for motion in setting.motions]
    box, others = reaches[0].box, scattered_states(job)[0] if job.interacts else []
    for species, reach in enumerate(reaches):
        size, remedy = reach.cost[1], "use a colder start"
        require_memory("Finding the orbitals", size, job.budget.max_memory, remedy)
        (functions, own), box = reach.on_grid, box.covering(reach.box.interior, reach.box.steps)
        amplitudes = np.concatenate([each.amplitudes for each in reach.sectors.values()])
        likeliest = np.argsort(-amplitudes, kind="stable")[: most_orbitals(job)]
        columns = (own.coefficients * amplitudes * SCATTERED**0.5)[:, likeliest]
        basis = GridBasis(functions, job.protocol.first, job.home)
        reached.append(((basis, species, columns), at_rest, at_rest))
        shift, velocity = map(np.array, reach.motion.frame)
        others += [(each, shift, velocity) for each in setting.occupied(species).weighted]

    box, basis, orbitals, importance = by_importance(job, box, reached, others)
    points, terms, waves = box.grid.sector().points, [], []
    for species, (motion, own) in enumerate(zip(setting.motions, orbitals, strict=True)):
        values = (each(points, motion.mass) for each in motion.potentials)
        terms.append(one_body_terms(basis, species, own, values))
        columns = own.coefficients
        waves.append([columns.T @ basis.plane_wave(k) @ columns for k in motion.recoils])
    wanted, weights = _FEW * (1 + bool(job.schedule.forces.any())), np.ones((1, 2))
    return RunOrbitals(basis, orbitals, importance, wanted, terms, weights, box, setting, waves)
