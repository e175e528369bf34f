"""Six fermions with U = K r² separate into a centre of mass and relative oscillators."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pyscf_trap as pt
from pyscf_trap.model.messages import muted
from tests.common import close, springs

TIMES, STIFF, K = np.linspace(0, 2, 3), 30, 0.005
springs = cache(springs)


def system(constant=K, omega=1.0, stiff=STIFF, basis=pt.oscillator_basis(1, 0.5)):  # noqa: B008
    trap = pt.Harmonic((omega, omega, stiff))
    return pt.M(trap, springs(constant), pt.Fermions(3, 3), basis, verbose=0)


@cache
def ground(cutoff=4):
    with muted():
        return pt.FCI(system(basis="auto")).run(cutoff=cutoff, parity=(1, 1, 1)).states[0]


def exact(constant, omega):
    """Return the probability of the start and Σ ⟨x² + y²⟩, from each oscillator's scale factor."""
    probability, size = 1.0, 0.0
    # The centre of mass has one quantum of energy in the plane, and the relative motion nine.
    for quanta, share in (1, 0), (9, 12):
        first = (1 + share * K) ** 0.5

        def slope(t, y, share=share, first=first):
            return y[1], first**2 / y[0] ** 3 - (omega(t) ** 2 + share * constant(t)) * y[0]

        b, rate = solve_ivp(slope, (0, 2), [1, 0], t_eval=TIMES, rtol=1e-9, atol=1e-11).y
        probability *= (((b + 1 / b) ** 2 + (rate / first) ** 2) / 4) ** -quanta
        size += quanta * b**2 / first
    return probability, size


PROTOCOLS = {
    "jump of the interaction": (lambda t: 3 * K, lambda t: 1.0),
    "jump of the trap": (lambda t: K, lambda t: 1.06),
    "drive of the trap": (lambda t: 2 * K, lambda t: 1 + 0.04 * np.sin(2 * t)),
}


@pytest.mark.parametrize("name", PROTOCOLS)
def test_breathing(name):
    constant, omega = PROTOCOLS[name]
    build = (
        system(constant(0), omega(0)) if "jump" in name else lambda t: system(constant(t), omega(t))
    )
    with muted():
        result = pt.evolve(build, TIMES, ground())
    probability, size = exact(constant, omega)
    found = [abs(ground().overlap(each)) ** 2 for each in result.states]
    assert result.states[-1].problem.cut
    assert np.all(np.abs(found - probability) <= result.error + 1e-9)
    close(found, probability, (1 - probability.min()) / 10)
    sizes = [6 * each.rms_radius() ** 2 - 3 / STIFF for each in result.states]
    close(sizes, size, np.ptp(size) / 10)
    assert result.states[-1].problem.system == system(constant(2), omega(2)).system


def test_an_eigenstate_with_a_contact_only_turns():
    mol = pt.M(pt.Harmonic((1, 1, 5)), pt.Contact(-0.1), pt.Fermions(3, 3), verbose=0)
    start = pt.FCI(mol).run(cutoff=4, parity=(1, 1, 1)).states[0]
    result = pt.evolve(mol, [0, -1.5], start)
    close(start.overlap(result.states[-1]), np.exp(1.5j * start.e_tot), 1e-5)
    close(result.e_tot, start.e_tot, 1e-8)
    assert result.error[-1] < 1e-4


def test_a_jump_of_a_contact_agrees_with_a_higher_cutoff():
    before, after = (
        pt.M(pt.Harmonic((1, 1, 5)), pt.Contact(a), pt.Fermions(3, 3), verbose=0)
        for a in (-0.1, -0.13)
    )
    starts = [pt.FCI(before).run(cutoff=c, parity=(1, 1, 1)).states[0] for c in (4, 6)]
    rough, fine = (pt.evolve(after, [0, 1], start) for start in starts)
    # The lower cut's Contact stands for the pairs beyond it, which the starts have too.
    common = fine.states[-1].projected(rough.states[-1].problem).normalized().vector
    assert 1 - abs(np.vdot(common, rough.states[-1].vector)) ** 2 < rough.error[-1] ** 2 < 0.01
    assert abs(np.vdot(starts[1].vector, fine.states[-1].vector)) ** 2 < 0.995
    with pytest.raises(MemoryError, match="fewer times"):
        pt.evolve(after.set(max_memory=200), np.linspace(0, 1, 1000), starts[1])


def test_the_file_keeps_the_cut(tmp_path):
    with muted():
        result = pt.evolve(system(3 * K), TIMES, ground(2), path=tmp_path / "run.h5")
    state = pt.load_evolution(tmp_path / "run.h5").states[-1]
    close(state.overlap(result.states[-1]), 1, 1e-10)
    close((state + state).e_tot, result.e_tot[-1], 1e-8)


def test_a_drive_of_an_axis_that_the_cut_freezes_counts_as_an_error():
    """Each atom leaves its ground state along z with the probability (Δω/ω)²/2 at most."""
    with muted():
        result = pt.evolve(system(stiff=1.003 * STIFF), [0, np.pi / 2 / STIFF], ground())
    assert result.error[-1] > (6 * 0.003**2 / 2) ** 0.5


def test_a_higher_cutoff_lowers_the_error():
    with pytest.warns(pt.AccuracyWarning, match="Raise the cutoff"):
        rough = pt.evolve(system(omega=1.06), TIMES, ground(2))
    assert pt.evolve(system(omega=1.06), TIMES, ground()).error[-1] < rough.error[-1] / 3


def test_a_trap_that_is_switched_off_is_refused_where_the_whole_space_does_not_fit():
    mol = pt.M(
        pt.Harmonic((1, 1, 9)), pt.Contact(-0.1), pt.Fermions(6, 6), verbose=0, max_memory=500
    )
    with muted():
        start = pt.FCI(mol).run(cutoff=2, parity=(1, 1, 1)).states[0]
    with pytest.raises(MemoryError, match="momentum_distribution"):
        pt.evolve(pt.M(None, None, mol.particles, mol.basis, verbose=0), [0, 1], start)


def test_few_atoms_are_carried_into_the_orbitals_of_the_run():
    """Their centre of mass swings as one atom does."""
    mol = pt.M(pt.Harmonic((1, 4, 4)), pt.Gaussian(-0.5, 1.0), pt.Fermions(1, 1), verbose=0)
    moved = pt.M(pt.Harmonic((1, 4, 4), center=(0.2, 0, 0)), mol.interaction, mol.particles)
    with muted():
        start = pt.FCI(mol).run(cutoff=4).states[0]
        result = pt.evolve(moved.set(verbose=0), [0, np.pi], start, norb=8)
    assert start.problem.cut
    close(result.states[-1].mean_position(), [0.4, 0, 0], 2e-3)
