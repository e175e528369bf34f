"""`evolve` with drives, traps of single internal states and channels."""

import pickle
from functools import cache

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.dynamics.internal.reach import reach_of
from reference import driven_atoms
from reference.cases.driven import ONE_ATOM
from reference.split_operator import Grid

ROUND, RECOIL = pt.Harmonic(), (0.4, 0, 0)
LENGTHS = 0.1, 0.25, -0.15
CHANNELS = pt.Channels(dict(zip([(0, 0), (0, 1), (1, 1)], map(pt.Contact, LENGTHS), strict=True)))


def atoms(*terms, counts=(1, 0), interaction=None, kind=pt.Bosons, trap=ROUND):
    return pt.M([trap, *terms], interaction, kind(*counts), verbose=0)


def pair(*terms, interaction=CHANNELS):
    return atoms(*terms, counts=(2, 0), interaction=interaction)


def ground(mol):
    return pt.FCI(mol).run().states[0]


@cache
def at_rest():
    return pt.Ensemble.thermal(atoms(), 0).states[0]


@cache
def warm():
    """0.3 quanta along x. The other axes take no part, and are made cold."""
    return pt.Ensemble.thermal(atoms(trap=STIFF), 1 / np.log(1.3 / 0.3))


STIFF = pt.Harmonic((1, 9, 9))


def excited(result):
    return np.array([state.internal_populations()[1] for state in result.states])


def by_count(state):
    """Return the probabilities that none, one, … of the atoms are excited."""
    return state.problem.space.weights(state.vector)


def on_a_line(*stages, step=0.05):
    grid = Grid([48], 0.35)
    start = driven_atoms.levels_on_a_line(grid, grid.axes[0] ** 2 / 2)[1][:1]
    own = [(time, driven_atoms.two_levels(*terms(grid.axes[0]))) for time, terms in stages]
    return driven_atoms.populations(grid, start, np.ones(1), own, step)[1]


# One atom


def test_rabis_formula_without_recoil():
    times = np.linspace(0, 40, 9)
    result = pt.evolve(atoms(pt.Drive(0.4, 0.3, phase=1)), times, at_rest())
    assert excited(result) == pytest.approx(0.64 * np.sin(0.25 * times) ** 2, abs=1e-9)
    assert result.e_tot == pytest.approx(1.5, abs=1e-6)
    assert result.converged and not result.warnings


@pytest.mark.parametrize(
    ("start", "terms", "time", "known"),
    [
        (at_rest, [pt.Drive(0.1, 1, RECOIL)], 60, 0.530168),
        (warm, [pt.Drive(0.1, 1, RECOIL)], 60, 0.598725),
        (
            warm,
            [pt.Drive(0.3, 0, RECOIL), pt.InState(1, pt.Harmonic((0.21**0.5, 0, 0)))],
            10,
            0.891822,
        ),
    ],
)
def test_sidebands_and_a_trap_that_is_not_magic(start, terms, time, known):
    """The known values are those of `driven_atoms.populations`."""
    result = pt.evolve(atoms(*terms, trap=STIFF if start is warm else ROUND), [0, time], start())
    assert abs(excited(result)[-1] - known) < min(1e-4, result.error[-1] + 1e-6)
    assert result.error[-1] < 1.1e-3


@pytest.mark.parametrize(
    "name", [name for name in ONE_ATOM if "symmetry" in name or "while" in name]
)
def test_hard_cases_agree_with_a_grid(name):
    result = ONE_ATOM[name].evolved()
    assert abs(excited(result)[-1] - ONE_ATOM[name].excited) < min(1e-5, result.error[-1])


def test_a_ramsey_sequence_with_a_phase_jump_and_a_dark_time():
    def pulse(phase):
        return atoms(pt.Drive(2, 0, RECOIL, phase))

    def terms(phase, rabi=2):
        return lambda x: (x**2 / 2, x**2 / 2, rabi / 2 * np.exp(1j * (0.4 * x + phase)))

    stages = pt.Stages((0.8, pulse(0)), (2, atoms()), (0.8, pulse(1)))
    known = on_a_line((0.8, terms(0)), (2, terms(0, 0)), (0.8, terms(1)))
    whole = pt.evolve(stages, [0, 0.8, 2.8, 3.6], ground(atoms(counts=(1,))))
    assert excited(whole)[-1] == pytest.approx(known, abs=1e-5)
    # In parts, a superposition starts in a system that knows of no internal states.
    dark = pt.evolve(atoms(), [0, 2], whole.states[1]).states[-1]
    assert abs(dark.overlap(whole.states[2]) - 1) < 1e-5
    assert excited(pt.evolve(pulse(1), [0, 0.8], dark))[-1] == pytest.approx(known, abs=1e-5)


def test_the_trap_may_be_off_between_two_pulses():
    def terms(trap, rabi):
        return lambda x: (trap * x**2 / 2, trap * x**2 / 2, rabi / 2 * np.exp(0.4j * x))

    pulse, free = atoms(pt.Drive(8, 0, RECOIL)), pt.M(None, None, pt.Bosons(1, 0), verbose=0)
    stages = pt.Stages((0.2, pulse), (0.4, free), (0.2, pulse))
    known = on_a_line((0.2, terms(1, 8)), (0.4, terms(0, 0)), (0.2, terms(1, 8)), step=0.01)
    result = pt.evolve(stages, [0, 0.8], at_rest())
    assert abs(excited(result)[-1] - known) < 1e-5 and result.error[-1] < 1e-3


def test_tol_is_reached():
    result = pt.evolve(
        atoms(pt.Drive(0.1, 1, RECOIL)), [0, 60], pt.State.in_orbitals(atoms(), [0]), tol=1e-5
    )
    assert result.error[-1] < 1e-5 and excited(result)[-1] == pytest.approx(0.530168, abs=1e-5)


def test_a_chirp_follows_landau_and_zener_and_can_be_undone():
    def build(t):
        return atoms(pt.Drive(0.5 * np.exp(-((t / 40) ** 8)), 0.3 * t))

    forth = pt.evolve(build, [-60, 0, 60], at_rest())
    assert excited(forth)[-1] == pytest.approx(1 - np.exp(-np.pi * 0.25 / 0.6), abs=2e-4)
    back = pt.evolve(build, [0, -60], forth.states[1])
    assert abs(back.states[-1].overlap(at_rest()) - 1) < 1e-4


def test_repeated_pulses_add_up():
    kick, wait = atoms(pt.Drive(0.1, 0, RECOIL)), atoms()
    train = pt.Stages((0.3, kick), (2 * np.pi - 0.3, wait)) * 40
    short = pt.Stages(*[(0.3, kick), (2 * np.pi - 0.3, wait)] * 40)
    found = [excited(pt.evolve(each, [0, each.duration], at_rest()))[-1] for each in (train, short)]
    assert found[0] == pytest.approx(found[1], abs=1e-5)
    assert found[0] == pytest.approx(np.sin(0.6) ** 2, abs=1e-3)


def test_three_levels_and_a_start_in_another_one():
    drives = pt.Drive(0.3, 0.1), pt.Drive(0.5, -0.2, states=(1, 2), phase=0.4)
    levels, modes = np.linalg.eigh([[0, 0.15, 0], [0.15, -0.1, 0.25], [0, 0.25, 0.2]])
    known = np.abs(modes @ (np.exp(-7j * levels) * modes[2])) ** 2
    start = ground(atoms(counts=(0, 0, 1)))
    result = pt.evolve(atoms(*drives, counts=(1, 0, 0)), [0, 7], start)
    assert result.states[-1].internal_populations() == pytest.approx(known, abs=1e-8)


def test_the_default_start_is_the_ground_state_but_for_drives_that_are_off():
    mol = atoms(pt.Drive(0.4, 0.3, RECOIL))
    dressed, result = ground(mol), pt.evolve(mol, [0, 5])
    assert excited(result) == pytest.approx(dressed.internal_populations()[1], abs=1e-3)
    assert result.e_tot == pytest.approx(dressed.e_tot, abs=1e-3)
    rising = pt.Stages((0, atoms(pt.Drive(0, 0.3))), (1, mol))
    assert excited(pt.evolve(rising, [0, 1]))[0] == 0


def test_the_recoil_is_one_photons():
    state = pt.evolve(atoms(pt.Drive(200, 0, RECOIL)), [0, np.pi / 200], at_rest()).states[-1]
    later = pt.evolve(atoms(), [0, np.pi / 2], state).states[-1]
    assert later.mean_position() == pytest.approx(RECOIL, abs=1e-3)
    assert later.energy_parts()["trap"] == pytest.approx(0.75 + 0.08, abs=1e-3)


def test_a_spectrum_finds_its_orbitals_once():
    def point(detuning):
        return excited(pt.evolve(atoms(pt.Drive(0.1, detuning, RECOIL)), [0, 60], at_rest()))[-1]

    reach_of.cache_clear()
    first, misses = point(1), reach_of.cache_info().misses
    assert point(-1) < 0.01 and point(1) == first
    assert reach_of.cache_info().misses == misses


def test_a_member_without_weight_to_speak_of_is_still_a_state():
    high = pt.State.in_orbitals(atoms(), [19])
    start = pt.Ensemble([1, 1e-14], [pt.State.in_orbitals(atoms(), [0]), high])
    result = pt.evolve(atoms(pt.Drive(1)), [0, 1], start)
    assert excited(result)[-1] == pytest.approx(np.sin(0.5) ** 2)


def test_thermal_atoms_feel_their_own_states_trap_and_drive():
    stiffer = pt.InState(1, pt.Harmonic(3**0.5)), pt.InState(1, 0.7)
    atom = pt.Ensemble.thermal(atoms(*stiffer, counts=(0, 1)), 0.4)
    assert atom.e_tot == pytest.approx(0.7 + 3 / np.tanh(2.5), abs=1e-3)
    assert atom.internal_populations() == pytest.approx([0, 1])
    flipped = pt.evolve(atoms(*stiffer, pt.Drive(300)), [0, np.pi / 300], atom)
    assert excited(flipped)[-1] < 1e-3
    dressed = pt.Ensemble.thermal(atoms(pt.Drive(0.08, 0.06)), 0.08)
    assert dressed.internal_populations()[1] == pytest.approx(0.5 + 0.3 * np.tanh(0.625), abs=1e-3)


def test_an_atom_that_would_tunnel_out_is_warned_of():
    def tilted(depth):
        well = pt.GaussianWell(depth, (2, 1e15, 1e15))
        return atoms(
            pt.Harmonic((0, 6, 6)), pt.Polynomial({(1, 0, 0): -9}), pt.Drive(0.01), trap=well
        )

    with pytest.warns(pt.AccuracyWarning) as caught:
        pt.evolve(tilted(30), [0, 500])
    assert "escape" in {each.message.code for each in caught}
    assert not pt.evolve(tilted(60), [0, 300]).warnings


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="same atoms"):
        pt.evolve(atoms(pt.Drive(1)), [0, 1], ground(atoms(counts=(0, 0, 1))))
    with pytest.raises(ValueError, match="same atoms"):
        pt.evolve(atoms(pt.Drive(1), counts=(2, 0)), [0, 1], at_rest())
    with pytest.raises(ValueError, match="Keep each k constant"):
        pt.evolve(lambda t: atoms(pt.Drive(1, 0, (t, 0, 0))), np.linspace(0, 1, 20), at_rest())
    with pytest.raises(ValueError, match="with a rabi of 0 between pulses"):
        pt.evolve(lambda t: atoms(*[pt.Drive(1e5)] * (0.5 < t < 0.50001)), [0, 0.5, 0.50001, 1])
    result = pt.evolve(lambda t: atoms(pt.Drive(1e5 * (0.5 < t < 0.50001))), [0, 0.5, 0.50001, 1])
    assert excited(result)[-1] == pytest.approx(np.sin(0.5) ** 2, abs=1e-5)


# Several atoms


def test_a_driven_pair_with_three_scattering_lengths():
    exact = driven_atoms.RoundPair(LENGTHS)
    known = exact.amplitudes(exact.at_rest(0), driven_atoms.driven_pair(0.2, 0.05), [0, 10, 20])
    start = ground(atoms(counts=(2,), interaction=pt.Contact(0.1)))
    result = pt.evolve(pair(pt.Drive(0.2, 0.05)), [0, 10, 20], start)
    misses = np.abs([*map(by_count, result.states)] - np.sum(np.abs(known) ** 2, axis=2)).max(1)
    assert np.all(misses < np.minimum(result.error, 2e-3)) and result.error[-1] < 0.03


def test_a_pair_under_a_shaped_chirp():
    def drive(t):
        return 0.4 * np.sin(np.pi * t / 16) ** 2, 0.03 * (t - 8)

    exact = driven_atoms.RoundPair(LENGTHS, 10)
    known = exact.amplitudes(
        exact.at_rest(0), lambda t: driven_atoms.driven_pair(*drive(t)), [0, 16]
    )
    result = pt.evolve(lambda t: pair(pt.Drive(*drive(t))), [0, 16], norb=10)
    miss = np.abs(by_count(result.states[-1]) - np.sum(np.abs(known[-1]) ** 2, axis=1)).max()
    assert miss < min(result.error[-1], 5e-3)


def test_a_drive_that_makes_dimers_needs_them_kept():
    lengths = -0.1, 0.8, -0.1
    channels = pt.Channels(
        dict(zip([(0, 0), (0, 1), (1, 1)], map(pt.Contact, lengths), strict=True))
    )
    before, pulse = pair(interaction=channels), pair(pt.Drive(0.1, -2.9), interaction=channels)
    stages = pt.Stages((0, before), (20, pulse))
    with pytest.warns(pt.AccuracyWarning, match="molecular=True"):
        pt.evolve(stages, [0, 20], norb=10)
    exact = driven_atoms.RoundPair(lengths, has_dimers=True)
    known = exact.amplitudes(exact.at_rest(0), driven_atoms.driven_pair(0.1, -2.9), [20])[0]
    result = pt.evolve(stages, [0, 20], molecular=True, norb=20)
    found = by_count(result.states[-1])
    assert found[1] > 0.3
    assert found == pytest.approx(
        np.sum(np.abs(known) ** 2, axis=1), abs=min(result.error[-1], 0.02)
    )


def test_atoms_that_meet_in_a_far_trap_are_warned_of():
    def shifted(counts):
        far = pt.InState(1, pt.Polynomial({(1, 0, 0): -5}))
        return atoms(far, counts=counts, interaction=pt.Contact(0.1))

    fci = pt.FCI(shifted((0, 2)), norb=10).run()
    with pytest.warns(pt.AccuracyWarning) as caught:
        pt.evolve(shifted((2, 0)), [0, 20], fci.states[0], norb=14)
    assert any("the fullest" in each.message.args[0] for each in caught)
    result = pt.evolve(shifted((0, 2)), [0, 20], fci.states[0], norb=10)
    assert result.e_tot == pytest.approx(3.0813126 - 25, abs=1e-4)


def test_spin_oscillations():
    def spinor(q):
        channels = pt.Channels.by_spin({0: pt.Contact(0.25), 2: pt.Contact(0.1)})
        return atoms(pt.InState(0, q), pt.InState(2, q), counts=(0, 2, 0), interaction=channels)

    exact = driven_atoms.RoundPair([0.25, 0.1])
    start = exact.ground_state(driven_atoms.quadratic_zeeman(0.5))
    amplitudes = exact.amplitudes(start, driven_atoms.quadratic_zeeman(0.03), [0, 10, 20])
    both = (amplitudes * driven_atoms.SPIN_ONE[:, :1]).reshape(3, -1)
    known = 2 * np.sum(both.conj() @ exact.overlap * both, axis=1).real
    result = pt.evolve(spinor(0.03), [0, 10, 20], ground(spinor(0.5)))
    assert np.all(np.abs(excited(result) - known) < np.minimum(2 * result.error, 5e-3))


def test_atoms_that_do_not_interact_are_driven_one_by_one():
    terms = pt.Drive(0.3, 0.8, RECOIL), pt.InState(1, pt.Harmonic((0.5, 0, 0)))
    one = on_a_line((12, lambda x: (x**2 / 2, 1.25 * x**2 / 2 - 0.8, 0.15 * np.exp(0.4j * x))))
    free = pair(interaction=None)
    result = pt.evolve(pt.Stages((0, free), (12, pair(*terms, interaction=None))), [0, 12])
    known = [(1 - one) ** 2, 2 * one * (1 - one), one**2]
    assert by_count(result.states[-1]) == pytest.approx(
        known, abs=min(result.error[-1] + 1e-5, 1e-3)
    )


def test_identical_fermions_have_no_shift_under_a_uniform_drive():
    def fermions(*terms):
        trap = pt.Harmonic((1, 2.3, 2.9))
        return atoms(
            *terms, counts=(2, 0), interaction=pt.Contact(-0.3), kind=pt.Fermions, trap=trap
        )

    result = pt.evolve(pt.Stages((0, fermions()), (9, fermions(pt.Drive(0.4, 0.3)))), [0, 9])
    assert excited(result)[-1] == pytest.approx(2 * 0.64 * np.sin(2.25) ** 2, abs=1e-6)


# Files


@pytest.mark.parametrize("is_pair", [False, True])
def test_a_run_is_stored_and_another_drive_is_another_run(tmp_path, is_pair):
    def run(drive, start=None):
        mol = pair if is_pair else atoms
        stages = pt.Stages((0, mol()), (2, mol(drive)), (1, mol()))
        return pt.evolve(stages, [0, 2, 3], start, path=tmp_path / "run.h5", norb=10)

    start = None if is_pair else pt.Ensemble.thermal(atoms(), 0.12)
    first = run(pt.Drive(0.5, 0.1, RECOIL), start)
    again = run(pt.Drive(0.5, 0.1, RECOIL), start)
    own = first.states[0] if is_pair else at_rest()
    stays = first.states[1].populations([own])
    for other in (again, pt.load_evolution(tmp_path / "run.h5"), pickle.loads(pickle.dumps(first))):
        assert excited(other) == pytest.approx(excited(first), abs=1e-12)
        assert other.states[1].populations([own]) == pytest.approx(stays)
        assert other.states[1].mol.system == first.states[1].mol.system
    for drive in (
        pt.Drive(0.51, 0.1, RECOIL),
        pt.Drive(0.5, 0.11, RECOIL),
        pt.Drive(0.5, 0.1, (0, 0.4, 0)),
        pt.Drive(0.5, 0.1, RECOIL, 0.1),
    ):
        with pytest.raises(ValueError, match=r"other (drives|detunings)"):
            run(drive, start)
