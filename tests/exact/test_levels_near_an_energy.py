import numpy as np
import pytest

import pyscf_trap as pt
from reference.radial_differences import radial_levels
from tests.common import close, make, morse

UNLIKE = [pt.Bosons(1, name="A"), pt.Fermions(1, mass=2.5, name="B")]
CIGAR = pt.Harmonic((1, 1.3, 0.7))


def contact(a, trap, particles=None):
    return make(particles, trap=trap, interaction=pt.Contact(a))


@pytest.mark.parametrize("depth", [20, 40, 70])
def test_the_atoms_level_above_several_bound_ones(depth):
    levels = 1.5 + radial_levels(lambda r: morse(depth)(r) + r**2 / 4, 0.5, 12, 5)
    expected = levels[np.abs(levels - 3).argmin()]
    mol = make(interaction=morse(depth))
    found = pt.exact_levels(mol, near=round(expected, 3))
    close(found.e_tot, expected, 1e-6)
    assert (found.l, found.n_cm, found.l_cm) == (0, 0, 0)
    assert found.radial_function(np.linspace(0, 12, 2401)) ** 2 @ np.full(2401, 0.005) > 0.999


def test_the_log_names_the_level_at_rest(tmp_path):
    mol = make(interaction=morse(70), verbose=3, output=str(tmp_path / "log"))
    assert pt.exact_levels(mol, near=3).l_cm + pt.exact_levels(mol, near=3).n_cm > 0
    mol.stdout.close()
    named = float((tmp_path / "log").read_text().split()[-1])
    assert pt.exact_levels(make(interaction=morse(70)), near=named).n_cm == 0


@pytest.mark.parametrize(
    ("mol", "count", "options"),
    [
        (make(UNLIKE, interaction=morse(20)), 400, {"parity": (1, -1, 0)}),
        (contact(0.4, pt.Harmonic(), pt.Fermions(1, 1)), 200, {"molecular": True}),
        (contact(0.3, CIGAR), 200, {"molecular": True}),
        (contact(-0.5, {"A": CIGAR, "B": pt.Harmonic()}, UNLIKE), 16, {}),
        (contact(-1e-3, pt.Harmonic(), pt.Fermions(2, 1)), 12, {}),
        (make(trap=pt.GaussianWell(40, (2, 2.2, 2.6)), interaction=None), 8, {}),
    ],
)
def test_they_are_those_of_the_whole_list(mol, count, options):
    whole = pt.exact_levels(mol, count, **options)
    near = whole.e_tot[count // 2] - 0.013
    found = pt.exact_levels(mol, 3, near=near, **options)
    expected = np.sort(whole.e_tot[np.abs(whole.e_tot - near).argsort()[:3]])
    close(found.e_tot, expected, whole.error.max() + found.error.max())
    close(pt.exact_levels(mol, near=-1e3, **options).e_tot, whole.e_tot[0], 2 * whole.error.max())


@pytest.mark.parametrize(
    "mol", [make(), contact(0.1, CIGAR), contact(-0.1, CIGAR, pt.Fermions(2, 1))]
)
def test_an_energy_out_of_reach_is_refused_at_once(mol):
    with pytest.raises(ValueError, match="limit"):
        pt.exact_levels(mol, near=1e6)
    with pytest.raises(ValueError, match="near"):
        pt.exact_levels(mol, near=np.nan)
