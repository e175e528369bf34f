import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.model.messages import muted
from reference.grid_solver import grid_states
from tests.common import DOUBLE_WELL, LITHIUM, close, lithium_tweezer, make, morse

RUBIDIUM = pt.Units("87Rb")


def levels(trap, count, basis="auto", mass=1.0):
    return pt.FCI(make(pt.Bosons(1, mass=mass), basis, trap=trap)).run(nroots=count).e_tot


def test_one_lithium_tweezer_at_each_quality():
    expected = np.array([-33.9233, -31.3712, -28.9681, -26.7094])  # kHz, by a sinc grid
    errors = [
        np.abs(levels(lithium_tweezer(), 4, name) / LITHIUM.kHz - expected).max()
        for name in ("auto-coarse", "auto", "auto-fine")
    ]
    assert 0.01 > errors[0] > errors[1] > errors[2]


@pytest.mark.parametrize(
    ("traps", "half_widths", "steps", "tolerance"),
    [
        (
            [pt.Tweezer(700 * RUBIDIUM.uK, 0.9, 0.81)],
            (0.18, 0.18, 0.55),
            (0.015, 0.015, 0.035),
            0.01 * RUBIDIUM.kHz,
        ),
        (
            [lithium_tweezer(x, depth_khz=60) for x in (-0.45, 0.45)],
            (2.2, 1.8, 5),
            (0.13, 0.13, 0.28),
            0.01 * LITHIUM.kHz,
        ),
        ([pt.Polynomial({(4, 0, 0): 1, (0, 4, 0): 1, (0, 0, 4): 1})], (3, 3, 3), (0.2,) * 3, 1e-3),
        ([pt.Harmonic(), pt.Polynomial({(1, 1, 0): 0.9})], (8, 8, 5), (0.4, 0.4, 0.5), 1e-3),
        (DOUBLE_WELL, (6, 6, 7), (0.4, 0.4, 0.4), 0.01),
        (
            [pt.Polynomial({(4, 0, 0): 1, (2, 0, 0): -4, (0, 2, 0): 2, (0, 0, 4): 1})],
            (3.6, 3.6, 3.2),
            (0.2, 0.3, 0.25),
            0.01,
        ),
        (
            [pt.Harmonic((1, 2, 3)), pt.Polynomial({(1, 0, 0): 1})],
            (7, 4, 3.3),
            (0.4, 0.3, 0.25),
            0.01,
        ),
    ],
)
def test_levels_against_a_grid(traps, half_widths, steps, tolerance):
    close(levels(traps, 4), grid_states(traps, half_widths, steps, 4)[0], tolerance)


def test_merging_is_smooth_and_well_conditioned():
    distances = np.linspace(0, 1.6, 17)
    mols = [
        make(pt.Bosons(1), "auto", trap=[lithium_tweezer(x) for x in (-d / 2, d / 2)])
        for d in distances
    ]
    energies = np.array([pt.FCI(mol).run().e_tot for mol in mols]) / LITHIUM.kHz
    close(energies[0], levels(lithium_tweezer(depth_khz=2 * 52.26), 1) / LITHIUM.kHz, 1e-5)
    close(np.polynomial.Chebyshev.fit(distances, energies, 12)(distances), energies, 0.005)
    for mol in mols:
        overlap = mol.intor("int1e_ovlp")
        assert np.linalg.eigvalsh(overlap / np.sqrt(np.outer(*[overlap.diagonal()] * 2)))[0] > 1e-8


def test_a_tilted_trap_has_no_states_beyond_its_barrier():
    traps = [lithium_tweezer(depth_khz=20), pt.Polynomial({(1, 0, 0): 4 * LITHIUM.kHz})]
    # The grid ends at the barrier, and so holds the trapped states only.
    expected = grid_states(traps, (2.2, 2.2, 6), (0.17, 0.17, 0.4), 1)[0]
    solver = pt.FCI(make(pt.Bosons(1), "auto", trap=traps)).run(nroots=4)
    close(solver.e_tot[:1], expected, 0.01 * LITHIUM.kHz)
    assert max(map(solver.rms_radius, range(4))) < 3
    with pytest.warns(UserWarning, match="over the barrier"):
        pt.FCI(make(pt.Bosons(1), pt.even_tempered_basis(1, 8, 0.001, 3.0), trap=traps)).run()


def test_what_the_default_orbitals_miss_is_reported():
    with pytest.warns(UserWarning, match="used by default do not resolve"):
        pt.FCI(
            make(basis="auto-coarse", trap=lithium_tweezer(), interaction=pt.Gaussian(-40, 0.1))
        ).run()


def test_each_species_is_served():
    mol = make(
        [pt.Bosons(1), pt.Bosons(1, mass=14.4)], "auto", trap=lithium_tweezer(), interaction=None
    )
    close(
        pt.FCI(mol).run().e_tot,
        sum(levels(lithium_tweezer(), 1, mass=mass) for mass in (1, 14.4)),
        0.01 * LITHIUM.kHz,
    )


def test_the_default_basis_allows_for_attraction():
    mol = pt.M(pt.Harmonic(), morse(), pt.Bosons(2), verbose=0)
    assert 0 < pt.FCI(mol).run().e_tot - 2.48296330 < 5e-3
    # That raises one atom's levels on purpose, which is no cause for a warning.
    assert not pt.FCI(make(pt.Bosons(3), "auto")).run(nroots=2).warnings


def test_a_faint_state_is_found_and_the_others_are_marked():
    # A Gaussian well binds from depth · waist² = 2.684, and its p states from 12.1.
    solver = pt.FCI(make(pt.Bosons(1), "auto", trap=pt.GaussianWell(3.5, 1))).run(nroots=3)
    close(solver.e_tot[0], pt.bound_states(pt.Gaussian(-3.5, 0.5**0.5), 1.0)[0], 1e-3)
    assert solver.bound.tolist() == [True, False, False]
    assert "not bound" in solver.analyze()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trap": pt.GaussianWell(2.5, 1)}, "binds nothing"),
        ({"trap": pt.GaussianWell(-5, 1)}, "binds nothing"),
        ({"trap": pt.Polynomial({(0, 0, 1): 1})}, "binds nothing"),
        ({"trap": [pt.GaussianWell(10, 1), pt.Polynomial({(0, 0, 1): 50})]}, "binds nothing"),
        ({"trap": pt.Tweezer(52.26e3, 1e-6, 780e-9)}, "units"),
        ({"trap": pt.Tweezer(52.26, 1000, 780)}, "units"),
        ({"trap": pt.Tweezer(31, 1000, 0.78)}, "units"),
        ({"trap": [lithium_tweezer(), lithium_tweezer(800)]}, "units"),
    ],
)
def test_implausible_set_ups(changes, message):
    with pytest.raises(ValueError, match=message):
        make(basis="auto", **changes)


def test_lengths_in_metres_and_bohr_radii_are_noticed():
    with pytest.warns(UserWarning, match="next to nothing"):
        make(basis="auto", trap=lithium_tweezer(), interaction=pt.Contact(5e-9))
    with pytest.warns(UserWarning, match="merged into one site"):
        pt.hubbard(
            make(
                basis="auto-coarse",
                trap=[lithium_tweezer(x) for x in (-8e-7, 8e-7)],
                interaction=None,
            )
        )
    with pytest.warns(UserWarning, match="check the length.s units"):
        pt.MeanField(make(interaction=pt.Contact(100))).run()


@pytest.mark.parametrize("length", [1770, -2140.5, 1000])
def test_a_scattering_length_left_in_bohr_radii_is_noticed(length):
    with pytest.warns(pt.UnitsWarning, match="times the atom's width"):
        make(basis="auto-coarse", trap=lithium_tweezer(), interaction=pt.Contact(length))


@pytest.mark.parametrize("length", [-3e6 * LITHIUM.a0, 1 / 0.02, 1 / 0.003, 1e9])
def test_a_resonance_is_no_mistake_of_units(length):
    for trap in (lithium_tweezer(), pt.Harmonic()):
        with muted() as said:
            make(basis="auto-coarse", trap=trap, interaction=pt.Contact(length))
        assert not said


def test_arrays_that_are_too_large_are_refused():
    def array(side, **options):
        sites = [lithium_tweezer(1.6 * i, 1.6 * j) for i in range(side) for j in range(side)]
        return pt.M(sites, pt.Contact(0.01), pt.Bosons(2), verbose=0, **options)

    with pytest.raises(MemoryError, match="Use fewer wells"):
        array(7).nao  # noqa: B018
    with pytest.raises(MemoryError, match=r"one atom in \d+ functions needs"):
        pt.FCI(array(2, max_memory=30)).run()


@pytest.mark.parametrize(
    ("waists", "half_widths", "steps"),
    [
        ((7, 7, 1), (4.5, 4.5, 1.6), (0.5, 0.5, 0.16)),
        ((1, 1, 100), (1.6, 1.6, 22), (0.16, 0.16, 1.6)),
    ],
)
def test_flat_and_long_wells(waists, half_widths, steps):
    trap = [pt.GaussianWell(30, waists)]
    close(levels(trap, 3), grid_states(trap, half_widths, steps, 3)[0], 2e-3)


def test_a_remembered_basis_is_not_shared():
    first, second = (make(basis="auto", interaction=pt.Contact(length)) for length in (0.1, 0.2))
    assert first.layout == second.layout
    assert first.layout.shells["X1"][0] is not second.layout.shells["X1"][0]


def test_exponents_that_would_overflow_are_refused():
    with pytest.raises(ValueError, match="powers of ten"):
        pt.even_tempered_basis(2, 10**7, 0.5, 2)
