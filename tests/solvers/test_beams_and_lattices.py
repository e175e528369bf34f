"""Real beams and lattices in every solver, which share nothing with `hubbard`'s grid."""

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf import scf
from tests.common import close, make

RECOIL = np.pi**2 / 2
TRAPS = {
    "crossed": [
        pt.Tweezer(30, 1.1, 0.78, axis="x"),
        pt.Tweezer(25, (1.0, 1.3), 0.78, rayleigh_range=(3, 4)),
    ],
    "superlattice": [
        pt.Lattice(np.array([6, 15, 15]) * RECOIL, 1, (2, 1, 1)),
        pt.Lattice((2 * RECOIL, 0, 0), 2, 1),
    ],
}


@pytest.mark.parametrize("trap", TRAPS.values(), ids=TRAPS)
@pytest.mark.filterwarnings("ignore:int2e holds the bare Contact")
def test_every_solver_has_the_first_order_shift_of_a_weak_contact(trap):
    def solved(length):
        options = {"trap": trap, "interaction": pt.Contact(length)}
        bosons = pt.TrapMole.loads(make(pt.Bosons(2), "auto-coarse", **options).dumps())
        fermions = make(pt.Fermions(1, 1), "auto-coarse", **options)
        runs = pt.FCI(bosons).run(), pt.MeanField(bosons).run(), scf.RHF(fermions).run()
        return np.array([run.e_tot for run in (*runs, pt.exact_levels(bosons))])

    model = pt.hubbard(make(basis="auto", trap=trap, interaction=pt.Contact(1e-4)))
    levels, orbitals = np.linalg.eigh(np.diag(model.onsite) - model.t)
    shift = np.einsum("ijkl,i,j,k,l", model.tensor, *[orbitals[:, 0]] * 4)
    repelled, attracted = solved(1e-4), solved(-1e-4)
    np.testing.assert_allclose((repelled - attracted) / 2, shift, rtol=0.02)
    close((repelled + attracted) / 2, 2 * levels[0], 0.01 * model.gap)
