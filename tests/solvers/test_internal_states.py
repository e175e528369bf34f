"""Full CI, scans and `converge` with coupled internal states."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy.linalg import eigh

import pyscf_trap as pt
from reference import coupled_channels as reference
from tests.common import close, cube, scattered

LENGTHS = 0.1, 0.25, -0.15
SITES = [(-1, 0, 0), (1, 0.2, 0)]


def contacts(*lengths):
    return pt.Channels(dict(zip([(0, 0), (0, 1), (1, 1)], map(pt.Contact, lengths), strict=True)))


def trapped(terms, interaction, particles, basis="auto", **options):
    return pt.M([pt.Harmonic(), *terms], interaction, particles, basis, verbose=0, **options)


def driven_pair(*drive, **options):
    return trapped([pt.Drive(*drive)], contacts(*LENGTHS), pt.Bosons(2, 0), **options)


def inside_its_bar(solver, true, tolerance):
    close(solver.e_tot, true, tolerance)
    assert np.all(np.abs(solver.e_tot - true) < solver.error) and not solver.warnings


# Against independent solvers


def test_a_driven_pair_has_the_levels_of_the_coupled_channels():
    drive = np.array([[0, 0.1], [0.1, -0.05]])
    true = reference.busch_levels(reference.two_state_channels(*LENGTHS), drive, 2, 3.5)
    close(true, [2.735214, 2.999164, 3.285999], 1e-6)
    solver = pt.FCI(driven_pair(0.2, 0.05), 20).run(nroots=3)
    inside_its_bar(solver, true, 3e-4)

    # The ground state without the drive, spread over these levels, gives the populations in time.
    still = pt.FCI(trapped([], pt.Contact(0.1), pt.Bosons(2, 0)), 20).run().states[0]
    later = sum(each.overlap(still) * np.exp(-10j * each.e_tot) * each for each in solver.states)
    close(still.populations(solver.states).sum(), 1, 2e-2)
    close(later.internal_populations()[1], 0.6297 + 2 * 0.2316, 1e-2)


def test_two_atoms_of_spin_one_keep_their_magnetisation():
    zeeman, lengths = [pt.InState(0, 0.03), pt.InState(2, 0.03)], {0: 0.25, 2: 0.1}
    channels = pt.Channels.by_spin({spin: pt.Contact(a) for spin, a in lengths.items()})
    solver = pt.FCI(trapped(zeeman, channels, pt.Bosons(0, 2, 0)), 20).run(nroots=2)
    exact = reference.spin_one_channels(*lengths.values())
    true, raised = (
        reference.busch_levels(exact, np.diag([q, 0, q]), 2, 3.5) for q in (0.03, 0.030001)
    )
    close(true, [3.095998, 3.249639], 1e-6)
    inside_its_bar(solver, true, 3e-5)
    assert len(solver.ci[0]) == 20**2 + 20 * 21 // 2
    for state, slope in zip(solver.states, (raised - true) / 1e-6, strict=True):
        close(state.internal_populations(), [slope / 2, 2 - slope, slope / 2], 3e-3)


@pytest.mark.parametrize("kind", [pt.Bosons, pt.Fermions])
def test_a_pair_with_a_recoil_and_a_trap_that_is_not_magic(kind):
    def internal(x):
        coupling = 0.15 * np.exp(0.5j * x)
        return np.moveaxis(
            [[0 * x, coupling.conj()], [coupling, 0.1 * x**2 + 0.1 * x - 0.2]], -1, 0
        )

    channels = reference.two_state_channels(*LENGTHS, kind.exchange_sign)
    true = reference.pair_levels(channels, internal, 2, (6, 4, 10))[0]
    terms = [
        pt.Drive(0.3, 0.2, (0.5, 0, 0)),
        pt.InState(1, pt.Polynomial({(2, 0, 0): 0.1, (1, 0, 0): 0.1})),
    ]
    interaction = contacts(*LENGTHS) if kind is pt.Bosons else pt.Contact(LENGTHS[1])
    solver = pt.FCI(trapped(terms, interaction, kind(2, 0)), 35).run(nroots=2, parity=(0, 1, 1))
    inside_its_bar(solver, true, 1e-3)
    assert solver.parities.tolist() == [[0, 1, 1]] * 2


def test_two_clock_states_are_exchanged():
    """The nuclear spin tells the atoms apart. Without a field, the even and odd levels are pure."""
    even, odd = pt.Contact(0.3), pt.Contact(0.05)
    channels = pt.Channels({(0, 0): None, (1, 1): None, (0, 1, +1): even, (0, 1, -1): odd})
    atoms = [pt.Fermions(1, 0, name="up"), pt.Fermions(0, 1, name="down")]
    low, high = (pt.exact_levels(trapped([], each, pt.Bosons(2))).e_tot for each in (odd, even))
    solver = pt.FCI(trapped([], channels, atoms), 10).run(nroots=2)
    close(solver.e_tot, [low, high], 1e-7)
    close(solver.states[0].internal_populations("down"), [0.5, 0.5], 1e-8)


def test_a_state_dependent_trap_is_that_of_a_mixture():
    """The second trap is so far away that it needs Gaussians and orbitals of its own."""
    force, traps = pt.Polynomial({(1, 0, 0): -1.0}), {"a": pt.Harmonic()}
    atoms = [pt.Fermions(1, name="a"), pt.Fermions(1, name="b")]
    mixture = pt.M(traps | {"b": [pt.Harmonic(), force]}, pt.Contact(0.1), atoms, verbose=0)
    mol = trapped([pt.InState(1, force)], pt.Contact(0.1), pt.Fermions(1, 1), "auto-coarse")
    inside_its_bar(pt.FCI(mol).run(parity=(0, 1, 1)), pt.exact_levels(mixture).e_tot, 1e-3)


@pytest.mark.parametrize("k", [0.4, 2.0])
def test_the_basis_follows_the_recoil_of_one_atom(k):
    lower = np.diag(np.sqrt(np.arange(1, 60) / 2), 1)
    x, turn = np.linalg.eigh(lower + lower.T)
    kick, levels = 0.25 * turn * np.exp(1j * k * x) @ turn.T, np.diag(np.arange(60) + 1.5)
    true = np.linalg.eigvalsh(
        np.block([[levels, kick.conj().T], [kick, levels - 0.3 * np.eye(60)]])
    )
    mol = trapped([pt.Drive(0.5, 0.3, np.array([2, -1, 2]) * k / 3)], None, pt.Bosons(1, 0))
    inside_its_bar(pt.FCI(mol).run(nroots=2), true[:2], 1e-5)


@cache
def three_atoms(kind):
    """Return full CI without any symmetry, and the same in first quantisation."""
    basis, bump = [[0, [0.6, 1.0]]], pt.GaussianWell(1.5, 1.0, (0.2, 0.5, -0.3))
    plain = scattered(kind(3), basis=basis, interaction=None)
    forces = {0: pt.Gaussian(1.5, 0.8), 1: pt.Gaussian(-0.7, 1.1), 2: pt.Gaussian(0.4, 0.6)}
    drives = [
        pt.Drive(0.6, 0.2, (0.5, -0.3, 0.8), 0.7),
        pt.Drive(0.4, -0.1, phase=2, states=(2, 1)),
    ]
    terms = [*plain.trap, *drives, pt.InState(2, bump), pt.InState(0, 0.3)]
    mol = scattered(kind(1, 2, 0), basis=basis, interaction=pt.Channels.by_spin(forces), trap=terms)

    energies, orbitals = eigh(
        plain.intor("int1e_kin") + plain.intor("int1e_nuc"), plain.intor("int1e_ovlp")
    )
    points, cell = cube(6, 41)
    values = plain.eval_gto("GTOval", points := points.reshape(-1, 3)) @ orbitals
    unit, one_atom = np.eye(3), np.zeros((9, 9), complex)
    for drive in drives:
        wave = cell * values.T * np.exp(1j * (points @ drive.k + drive.phase)) @ values
        one_atom += drive.rabi / 2 * np.kron(np.outer(*unit[list(drive.states[::-1])]), wave)
    one_atom += one_atom.conj().T + np.kron(np.diag([0.3, -0.1, 0]), unit)
    one_atom += np.kron(unit, np.diag(energies))
    one_atom += np.kron(np.diag(unit[2]), cell * values.T * bump(points) @ values)
    up, along = np.sqrt(2) * np.eye(3, k=-1), np.diag([-1, 0, 1])
    products, states = np.linalg.eigh(
        np.kron(along, along) + (np.kron(up, up.T) + np.kron(up.T, up)) / 2
    )
    two_atoms = 0
    for spin, force in forces.items():
        own = states[:, np.isclose(products, spin * (spin + 1) / 2 - 2)]
        integrals = scattered(kind(3), basis=basis, interaction=force).intor("int2e")
        integrals = np.einsum("abcd,ap,bq,cr,ds->prqs", integrals, *[orbitals] * 4)
        two_atoms += np.einsum("abcd,prqs->apbrcqds", (own @ own.T).reshape(3, 3, 3, 3), integrals)
    levels, functions = reference.first_quantised(one_atom, two_atoms, 3, kind.exchange_sign)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pt.AccuracyWarning)
        solver = pt.FCI(mol).run(nroots=2)
    return (
        solver,
        levels,
        functions[0].reshape([3] * 6),
        lambda at: plain.eval_gto("GTOval", at) @ orbitals,
    )


@pytest.mark.parametrize("kind", [pt.Bosons, pt.Fermions])
def test_three_atoms_without_symmetry_have_the_levels_of_first_quantisation(kind):
    solver, levels, *_ = three_atoms(kind)
    close(solver.e_tot, levels[:2], 1e-8)
    operator = solver.hamiltonian()
    close(np.linalg.eigvalsh(operator @ np.eye(operator.shape[0])), levels, 1e-8)
    sector = solver.states[0].problem.hamiltonian().sector(0)
    close(sector.diagonal(), sector.submatrix(sector.members).diagonal(), 1e-12)


@pytest.mark.parametrize("kind", [pt.Bosons, pt.Fermions])
def test_observables_are_those_of_first_quantisation(kind):
    solver, _, function, orbitals_at = three_atoms(kind)
    state, points = solver.states[0], np.random.default_rng(1).normal(size=(3, 3))
    values = orbitals_at(points)
    true = np.einsum("apbqcr,p,q,r->abc", function, *values)
    ours = np.reshape(
        [state.wave_function(*points, states=s) for s in np.ndindex(3, 3, 3)], true.shape
    )
    close(ours, true * np.vdot(true, ours) / abs(np.vdot(true, ours)), 1e-8)

    weights = 3 * np.sum(np.abs(function) ** 2, axis=(1, 2, 3, 4, 5))
    close(state.internal_populations(), weights, 1e-7)
    densities = 3 * np.sum(
        np.abs(np.einsum("apbqcr,np->anbqcr", function, values)) ** 2, (2, 3, 4, 5)
    )
    close(state.density(points), densities.sum(axis=0), 1e-8)
    pairs = 6 * np.sum(np.abs(np.einsum("apbqcr,p,q->abcr", function, *values[:2])) ** 2, (2, 3))
    close(state.pair_density(*points[:2]), pairs.sum(), 1e-8)
    close(state.pair_density(*points[:2], state=(2, 0)), pairs[2, 0], 1e-8)
    close(state.density(points, state=1), densities[1], 1e-8)
    centres = [state.mean_position(state=s) for s in range(3)]
    close(weights @ centres / 3, state.mean_position(), 1e-7)
    close(state.site_occupations(SITES, state=2).sum(), weights[2], 1e-7)
    patterns = state.site_patterns(SITES, resolved=True)
    close(
        sum(p * np.array(key) for key, p in patterns.items())[1],
        state.site_occupations(SITES, state=1),
        1e-8,
    )
    close(state.overlap(solver.states[1]), 0, 1e-9)


def test_each_channel_has_its_cusp():
    """With the even channel's Contact the pair is that of two bosons, in each of two blocks."""
    even, odd, r = pt.Contact(0.5), pt.Contact(-0.4), np.array([0.02, 0.5, 2.0])
    channels = pt.Channels({(0, 0): None, (1, 1): None, (0, 1, +1): even, (0, 1, -1): odd})
    atoms = [pt.Fermions(1, 0), pt.Fermions(0, 1)]
    states = pt.FCI(trapped([], channels, atoms), 10).run(nroots=2).states
    plain = [pt.FCI(trapped([], each, atoms), 10).run().states[0] for each in (odd, even)]
    for ours, true in zip(states, plain, strict=True):
        close(ours.pair_distribution(r, (0, 1)), true.pair_distribution(r, (0, 1)), 1e-3)
    points = np.zeros(3), np.array([0.05, 0, 0])
    amplitude = states[0].wave_function(*points, states=(1, 0))
    close(amplitude**2 / plain[0].wave_function(*points) ** 2, 1 / 2, 1e-3)
    close(plain[0].populations(states), plain[0].populations(plain) / 2, 1e-3)
    close(states[0].tan_contact((0, 1)), plain[0].tan_contact((0, 1)), 1e-8)


def test_the_cusp_of_a_dressed_pair_is_that_of_a_bare_one():
    bare = pt.FCI(trapped([], pt.Contact(-0.5), pt.Bosons(2)), 10).run().states[0]
    mol = trapped([pt.Drive(0.4, 0.3, phase=1)], pt.Contact(-0.5), pt.Bosons(2, 0))
    dressed, momenta = pt.FCI(mol, 10).run().states[0], [(0.5, 0, 0), (0, 8, 0)]
    true = 0.8 * bare.momentum_distribution(momenta)
    close(dressed.momentum_distribution(momenta, state=1) / true, 1, 1e-3)
    parts = dressed.energy_parts()
    close(parts.pop("drive"), -0.8, 1e-9)
    assert parts == pytest.approx(bare.energy_parts(), abs=1e-4)
    close(dressed.spin_square(), (2, 3), 1e-9)


# Identities


@pytest.mark.parametrize("count", [2, 3])
def test_identical_fermions_feel_no_shift_under_a_uniform_drive(count):
    free, felt = (
        pt.FCI(trapped([pt.Drive(3.0, 0.4)], each, pt.Fermions(count, 0)), 10).run()
        for each in (None, pt.Contact(0.3))
    )
    close(free.e_tot, 1.5 + 2.5 * (count - 1) - count * (0.2 + np.hypot(1.5, 0.2)), 1e-9)
    close([felt.e_tot, felt.shift], [free.e_tot, 0], 1e-8)


def test_the_spectrum_does_not_depend_on_the_phase_or_the_direction():
    real, turned = (
        pt.FCI(driven_pair(0.3, 0.1, k, phase), 10).run(nroots=4)
        for k, phase in [((0.3, 0, 0), 0), ((0.1, -0.2, 0.2), 1.1)]
    )
    close(real.e_tot, turned.e_tot, 1e-6)
    assert not turned.parities.any() and real.parities[0].tolist() == [0, 1, 1]
    with pytest.raises(ValueError, match=r"no mirror normal to x.* the recoil"):
        real.run(parity=(1, 0, 0))


def test_the_energy_parts_are_the_slopes_of_the_energy():
    def solved(drive=1.0, shift=1.0):
        terms = [pt.Drive(0.3 * drive, 0.1 * drive, (0.3, 0, 0)), pt.InState(1, 0.2 * shift)]
        return pt.FCI(trapped(terms, None, pt.Fermions(2, 0)), 20).run()

    state = solved().states[0]
    close(state.energy_parts()["drive"], (solved(1.001).e_tot - solved(0.999).e_tot) / 0.002, 1e-6)
    slope = (solved(shift=1.001).e_tot - solved(shift=0.999).e_tot) / 0.002
    close(0.2 * state.internal_populations()[1], slope, 1e-6)
    close((1j * state + 0 * state).e_tot, state.e_tot, 1e-9)


@pytest.mark.parametrize(("phase", "axis", "other"), [(0, "x", "y"), (np.pi / 2, "y", "x")])
def test_a_drive_aligns_the_spins(phase, axis, other):
    mol = trapped([pt.Drive(3.0, phase=phase)], None, pt.Fermions(2, 0))
    state = pt.FCI(mol, 4).run().states[0]
    close(state.spin_correlations(SITES, axis), state.density_correlations(SITES) / 4, 1e-9)
    close(state.spin_correlations(SITES, other), np.diag(state.site_occupations(SITES)) / 4, 1e-9)


def test_a_prepared_state_has_all_blocks():
    mol = trapped([pt.Drive(0.4, 0.3)], None, pt.Bosons(1, 1))
    state = pt.State.in_orbitals(mol, [0, 0])
    close([state.e_tot, *state.internal_populations()], [2.7, 1, 1], 1e-10)
    close(state.populations(pt.FCI(mol, 1).run(nroots=3).states), [0.32, 0.36, 0.32], 1e-10)
    mol.trap.append(pt.InState(1, pt.Harmonic(0.3)))
    with pytest.raises(ValueError, match="different traps"):
        pt.State.in_orbitals(mol, [0, 0])


def test_a_drive_of_no_strength_leaves_the_vector_of_each_block():
    plain = pt.FCI(trapped([], pt.Contact(0.1), pt.Fermions(2, 1)), 10).run(parity=(-1, 1, 1))
    mol = trapped([pt.Drive(0, -0.01)], pt.Contact(0.1), pt.Fermions(2, 1))
    solver = pt.FCI(mol, 10).run(parity=(-1, 1, 1), nroots=2)
    close(plain.states[0].populations(solver.states), [1, 0], 1e-8)
    close(solver.e_tot[0], plain.e_tot + 0.01, 1e-8)
    close(solver.error[0], plain.error, 0.05 * plain.error)


def test_the_threshold_is_that_of_a_dressed_atom():
    def solved(terms, particles):
        mol = pt.M([pt.GaussianWell(20, 2), *terms], None, particles, "auto-coarse", verbose=0)
        return pt.FCI(mol, 4).run()

    driven, plain = solved([pt.Drive(0.6, 0.8)], pt.Bosons(2, 0)), solved([], pt.Bosons(2))
    close([driven.e_tot, driven.threshold], np.array([plain.e_tot, plain.threshold]) - 1.8, 1e-8)


# Warnings


def test_orbitals_that_miss_the_recoil_say_so_and_more_mend_it():
    mol = trapped([pt.Drive(1.0, 0, (1.5, 0, 0))], None, pt.Bosons(1, 0))
    with pytest.warns(pt.AccuracyWarning, match="do not follow the recoil"):
        few = pt.FCI(mol, 4).run()
    many = pt.FCI(mol).run()
    assert few.warnings[0].code == "orbitals" and not many.warnings
    assert 1e-3 < few.e_tot - many.e_tot < few.error and many.error < 1e-4


def test_a_strong_drive_between_very_unlike_channels_warns():
    lengths, drive = (1.0, 0.4, -1.5), np.array([[0, 0.5], [0.5, 0]])
    with pytest.warns(pt.AccuracyWarning, match="exact only without a drive"):
        solver = pt.FCI(trapped([pt.Drive(1.0)], contacts(*lengths), pt.Bosons(2, 0)), 10).run()
    true = reference.busch_levels(reference.two_state_channels(*lengths), drive, 0, 3)
    assert np.abs(true - solver.e_tot).min() < solver.error


def test_atoms_that_meet_in_a_far_tweezer_warn_and_other_counts_mend_it():
    here, there = (pt.GaussianWell(20, 2, (x, 0, 0)) for x in (0, 5))
    terms = [pt.InState(0, here), pt.InState(1, there), pt.Drive(0, 5)]

    def solved(*given):
        mol = pt.M(given[0], pt.Contact(0.1), pt.Bosons(*given[1:]), "auto-coarse", verbose=0)
        return pt.FCI(mol).run(parity=(0, 1, 1))

    true = solved(there, 2).e_tot - 10
    with pytest.warns(pt.AccuracyWarning, match="meet far from the trap"):
        far = solved(terms, 2, 0)
    assert abs(far.e_tot - true) < far.error
    inside_its_bar(solved(terms, 0, 2), true, 5e-3)


def test_potentials_with_a_range_have_a_bar():
    soft = pt.Gaussian(1.5, 0.8)
    mol = trapped(
        [pt.InState(0, 1.0)],
        pt.Channels({(0, 0): None, (0, 1): soft, (1, 1): None}),
        pt.Bosons(1, 1),
    )
    true = 1 + pt.exact_levels(trapped([], soft, pt.Bosons(2))).e_tot
    inside_its_bar(pt.FCI(mol, 20).run(), true, 1e-3)


def test_too_large_a_job_is_refused_beforehand():
    with pytest.raises(MemoryError, match="set norb="):
        pt.FCI(trapped([pt.Drive(0.1)], pt.Contact(0.1), pt.Bosons(4, 0)), 84).run()


# Studies and files


def test_converge_reaches_the_coupled_channels():
    mol = trapped([pt.Drive(0.2, 0.05)], contacts(*LENGTHS), pt.Bosons(2, 0))
    result = pt.converge(mol, 2e-3, nroots=3, parity=(1, 1, 1))
    inside_its_bar(result, [2.735214, 2.999164, 3.285999], 3e-4)
    assert result.converged and result.method == "full CI"


@pytest.mark.usefixtures("elsewhere")
def test_a_scan_follows_complex_states_and_resumes():
    built = []

    def build(detuning):
        built.append(detuning)
        return trapped(
            [pt.Drive(0.1, detuning, phase=1 + detuning)],
            None,
            pt.Bosons(1, 0),
            pt.oscillator_basis(1, 0.5),
        )

    values = np.linspace(0.6, 1.4, 5)
    result = pt.scan(build, values, 5, path="scan.h5", progress=False)
    # The upper dressed state crosses the excited levels of the lower one.
    close(result.e_tot[:, 1], 1.5 - values / 2 + np.hypot(values, 0.1) / 2, 1e-9)
    assert result.overlap.min() > 0.99 and result.error.max() < 1e-6
    close(pt.load_scan("scan.h5").e_tot, result.e_tot, 0)
    close(pt.scan(build, values, 5, path="scan.h5", progress=False).overlap, result.overlap, 0)
    with pytest.raises(ValueError, match="another system"):
        pt.scan(lambda value: build(value + 1), values, 5, path="scan.h5", progress=False)


@pytest.mark.usefixtures("elsewhere")
def test_an_interrupted_run_resumes():
    mol, options = (
        driven_pair(0.2, 0.05, (0.2, 0, 0), 0.4),
        {"chkfile": "run.h5", "parity": (0, 1, 1)},
    )
    whole = pt.FCI(mol, 35).run(parity=(0, 1, 1))
    with pytest.warns(pt.AccuracyWarning, match="NOT converged"):
        pt.FCI(mol, 35).run(max_cycle=3, **options)
    pt.FCI(pt.TrapMole.from_chk("run.h5"), 35).run(**options)
    again = pt.FCI(mol, 35).run(max_cycle=2, **options)
    assert again.converged
    close(again.e_tot, whole.e_tot, 1e-9)
    with pytest.raises(ValueError, match="another system"):
        pt.FCI(driven_pair(0.2, 0.05, (0.2, 0, 0), 0.5), 35).run(**options)
