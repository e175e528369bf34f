"""Results of each kind, and what a user would read from them after unpickling.

At a release, `python -m tests.pickled_results tests/data/results-<version>.pickle.xz` records both.
"""

import lzma
import pickle
import sys
from pathlib import Path

import pyscf_trap as pt

SITES = [(0, 0, -1.2), (0, 0, 1.2)]
POINTS = [(0.1, 0.2, -0.9), (0.3, 0, 1.1)]


def _wells(interaction, particles, distance=1.2):
    wells = [pt.GaussianWell(9, 1.6, (0, 0, z)) for z in (-distance, distance)]
    return pt.M(wells, interaction, particles, pt.oscillator_basis(1, 1.3), verbose=0)


def _soft(strength=-0.5):
    return _wells(pt.Gaussian(strength, 0.8), pt.Bosons(2))


def _contact():
    basis, units = pt.oscillator_basis(2, 0.5), pt.Units("6Li")
    return pt.M(pt.Harmonic(), pt.Contact(-0.2), pt.Fermions(2, 1), basis, units=units, verbose=0)


def _lattice():
    lattice = pt.Lattice((60, 90, 90), 1, (2, 1, 1))
    return pt.M(lattice, pt.Contact(0.01, 0.002), pt.Bosons(2), "auto-coarse", verbose=0)


def _moving(t):
    return _wells(None, pt.Bosons(1), 1.2 - 0.01 * t)


def _of_state(state):
    return [state.e_tot, *state.density(POINTS), *state.site_occupations(SITES)]


def _of_full_ci(solver):
    stored = [*solver.e_tot, *solver.shift, *solver.parities[0], *_of_state(solver.states[0])]
    return [*stored, *solver.energy_parts().values(), *solver.run().e_tot]


def _of_model(model):
    lazy = [*model.tensor[0, 0, 0], *model.orbital(0, POINTS), *model.u_full]
    return [*model.t[0], *model.u, *model.onsite, model.gap, *lazy]


#: For each name, a function that makes the object, and one that reads numbers from it.
RESULTS = {
    "lattice": (_lattice, lambda mol: pt.hubbard(mol).t[0]),
    "free atoms": (
        lambda: pt.M(None, pt.Gaussian(-6, 1), pt.Bosons(2), verbose=0),
        lambda mol: pt.CorrelatedGaussians(mol).run().e_tot,
    ),
    "units": (_contact, lambda mol: [mol.units.kHz, *mol.intor("int1e_nuc").diagonal()]),
    "FCI": (lambda: pt.FCI(_soft()).run(nroots=2), _of_full_ci),
    "FCI with a Contact": (
        lambda: pt.FCI(_contact()).run(nroots=3, parity=(1, 1, -1)),
        _of_full_ci,
    ),
    "State": (lambda: pt.State.on_sites(_soft(), SITES), _of_state),
    "MeanField": (
        lambda: pt.MeanField(_soft(0.5)).run(),
        lambda field: [field.e_tot, *field.density(POINTS), field.run().e_tot],
    ),
    "hubbard": (lambda: pt.hubbard(_lattice()), _of_model),
    "hubbard in Gaussians": (lambda: pt.hubbard(_soft()), _of_model),
    "scan": (
        lambda: pt.scan(_soft, [-0.5, -0.4], 2, progress=False),
        lambda scan: [*scan.e_tot.ravel(), *scan.overlap.ravel(), *scan.converged],
    ),
    "evolve": (
        lambda: pt.evolve(_moving, [0, 1]),
        lambda run: [*run.times, *run.error, *run.lost, *_of_state(run.states[-1])],
    ),
}


def record(path):
    made = {name: pickle.dumps(make()) for name, (make, _) in RESULTS.items()}
    read = {name: RESULTS[name][1](pickle.loads(data)) for name, data in made.items()}
    path.write_bytes(lzma.compress(pickle.dumps((made, read))))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
