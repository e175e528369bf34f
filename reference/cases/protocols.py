"""Protocols in time whose outcomes are known, each with the independent program that gives it.

`python -m reference.cases.protocols` computes the known values again, in a few minutes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

import pyscf_trap as pt
from reference import radial_motion
from reference.cases.systems import LITHIUM, lithium_tweezer, morse
from reference.split_operator import Grid, decay_rates, extrapolated, oscillator_stays

CAESIUM, RUBIDIUM = pt.Units("133Cs", length_nm=1000), pt.Units("87Rb", length_nm=100)
SIDES = [(-1, 0, 0), (1, 0, 0)]


class Case(NamedTuple):
    """`run` takes `evolve` and returns its result, and a function that gives the probability."""

    run: Callable
    known: float
    compute: Callable | None


def system(trap, interaction=None, particles=None):
    return pt.M(trap, interaction, particles or pt.Bosons(1), verbose=0)


def stays(result, state=None):
    """Return a function for the probability to end in a state, by default the first."""
    return lambda: (
        result.survival[-1] * result.states[-1].populations([state or result.states[0]])[0]
    )


def ground_state(mol):
    """Return one atom's on a grid, far better than any probability that is asked of it."""
    return pt.evolve(mol, [0], tol=1e-5).states[0]


def in_last_ground_state(result):
    return lambda: stays(result, ground_state(result.states[-1].mol))()


def _beam(depth, waist, wavelength, x, y, z):
    spread = 1 + (z * wavelength / (np.pi * waist**2)) ** 2
    return -depth / spread * np.exp(-2 * (x**2 + y**2) / (waist**2 * spread))


_lithium_beam = partial(_beam, 52.26 * LITHIUM.kHz, 1.0, 0.78)


# A lithium atom is carried 1.5 µm in 0.12 ms.


def _lithium_place(t):
    return 1.5 * math.sin(math.pi * t / (0.24 * LITHIUM.ms)) ** 2


def lithium_transport(evolve):
    result = evolve(lambda t: system(lithium_tweezer(_lithium_place(t))), [0, 0.12 * LITHIUM.ms])
    return result, in_last_ground_state(result)


def plain_lithium_transport(count, counts=(64, 28, 30), steps=(0.13, 0.15, 0.36), tolerance=1e-7):
    def potential(t, x, y, z):
        return _lithium_beam(x - _lithium_place(t), y, z)

    grid, duration = Grid(counts, steps, (0.75, 0, 0)), 0.12 * LITHIUM.ms
    first = grid.ground_state(potential(0, *grid.axes), tolerance)
    return abs(np.vdot(first[::-1], grid.evolve(first, potential, 0, duration, count))) ** 2


# Two tweezers come from 2.6 µm to 1.4 µm apart and go back, in 1 ms.


def _half_distance(t, closest=1.4):
    return (2.6 - (2.6 - closest) * math.sin(math.pi * t / LITHIUM.ms) ** 2) / 2


def approaching(t, *atoms, closest=1.4):
    return system([lithium_tweezer(side * _half_distance(t, closest)) for side in (-1, 1)], *atoms)


def tunnelling_pulse(evolve):
    start = evolve(system(lithium_tweezer(-1.3)), [0]).states[0]
    result = evolve(approaching, [0, LITHIUM.ms], start)
    return result, lambda: result.survival[-1] * result.states[-1].site_occupations(SIDES)[1]


def plain_tunnelling_pulse(count, counts=(54, 24, 28), steps=(0.13, 0.15, 0.36), tolerance=1e-7):
    def potential(t, x, y, z):
        return sum(_lithium_beam(x + side * _half_distance(t), y, z) for side in (-1, 1))

    grid = Grid(counts, steps)
    x, y, z = grid.axes
    first = grid.ground_state(_lithium_beam(x + 1.3, y, z), tolerance)
    return np.sum(np.abs(grid.evolve(first, potential, 0, LITHIUM.ms, count)) ** 2 * (x > 0))


# A caesium atom is carried 4.6 µm, on the path of least jerk.


def caesium_transport(evolve, microseconds=200, distance=4.6):
    duration = microseconds * CAESIUM.us

    def build(t):
        s = t / duration
        x = distance * (10 * s**3 - 15 * s**4 + 6 * s**5)
        return system(pt.Tweezer(287 * CAESIUM.uK, 1.1, 0.933, (x, 0, 0)))

    result = evolve(build, [0, duration])
    return result, in_last_ground_state(result)


def plain_caesium_transport(
    count,
    counts=(36, 20, 20),
    steps=(0.018, 0.022, 0.055),
    tolerance=1e-7,
    microseconds=200,
    distance=4.6,
):
    """In the tweezer's own frame, which a plain run has to be told of."""
    grid, duration = Grid(counts, steps), microseconds * CAESIUM.us
    beam = _beam(287 * CAESIUM.uK, 1.1, 0.933, *grid.axes)

    def potential(t, x, y, z):
        s = t / duration
        return beam + x * distance * (60 * s - 180 * s**2 + 120 * s**3) / duration**2

    first = grid.ground_state(beam, tolerance)
    return abs(np.vdot(first, grid.evolve(first, potential, 0, duration, count))) ** 2


# A well is tilted for a while, and the atom tunnels out.


def _tilt(t):
    return 4 * math.sin(math.pi * min(t, 60 - t, 10) / 20) ** 2


def spilling(evolve):
    well = [pt.GaussianWell(10, (1.5, 1e3, 1e3)), pt.Harmonic((0, 4, 4))]
    result = evolve(lambda t: system([*well, pt.Polynomial({(1, 0, 0): -_tilt(t)})]), [0, 60])
    return result, stays(result)


def _plain_spilling(count):
    grid = Grid([640], 0.1)
    well = -10 * np.exp(-2 * grid.axes[0] ** 2 / 1.5**2)
    first, absorber = grid.ground_state(well), grid.absorber([12], 0.2)
    last = grid.evolve(first, lambda t, x: well - _tilt(t) * x, 0, 60, count, absorber)
    return abs(np.vdot(first, last)) ** 2


@dataclass(frozen=True)
class Lorentzian(pt.Trap):
    """A beam along its axis z."""

    depth: float
    rayleigh_range: float

    def __call__(self, points):
        return -self.depth / (1 + (points[:, 2] / self.rayleigh_range) ** 2)


_TILTED = Lorentzian(0.63496 * 3.326 * LITHIUM.uK, 9.975), -2.648043 * LITHIUM.kHz


def tilted_beam(evolve):
    """Lithium decays for 40 ms. The first 20 ms wash out how the start was cut off."""
    across = pt.Harmonic((8 * LITHIUM.kHz, 8 * LITHIUM.kHz, 0))
    mol = system([_TILTED[0], across, pt.Polynomial({(0, 0, 1): _TILTED[1]})])
    result = evolve(mol, np.array([0, 20, 40]) * LITHIUM.ms)
    return result, lambda: result.survival[2] / result.survival[1]


def _plain_tilted_beam():
    def potential(z):
        return _TILTED[0](np.outer(z, [0, 0, 1])) + _TILTED[1] * z

    return math.exp(-20 * LITHIUM.ms * decay_rates(potential, -10, 50, 500)[1][0])


# A harmonic trap is switched off: once for a moment, or again and again.

_PULSE = np.array([100, 100, 20]), [(25_000, 1), (0.8, 0), (25_000, 1)], 1
_CHOPPED = np.array([60, 60, 12]), [(1 / 6, 1), (1 / 6, 0)], 600


def switched(kilohertz, stages, repeats, evolve):
    systems = system(None), system(pt.Harmonic(tuple(kilohertz * RUBIDIUM.kHz)))
    protocol = pt.Stages(*((time * RUBIDIUM.us, systems[on]) for time, on in stages)) * repeats
    result = evolve(protocol, [0, protocol.duration])
    return result, stays(result)


def _exactly_switched(kilohertz, stages, repeats):
    return oscillator_stays(2 * np.pi * kilohertz / 1000, stages, repeats)


def release(evolve):
    result = evolve(lambda t: system(pt.Harmonic(1 if t <= 0 else 0)), [0, 1])
    return result, stays(result)


# Pairs in a round trap.


def morse_ramp(evolve):
    def build(t):
        return system(pt.Harmonic(1 + t), morse(), pt.Bosons(2))

    result = evolve(build, [0, 1])
    return result, lambda: stays(result, pt.FCI(build(1)).run().states[0])()


def radial_morse_ramp():
    """Return the probability, the energy and an atom's ⟨r²⟩."""
    ramp = partial(radial_motion.from_the_ground_state, lambda t: 1 + t, lambda t, r: morse()(r), 1)
    return extrapolated(partial(ramp, length=9.0, points=1023), 4000)


def fast_drive(evolve):
    def build(t):
        return system(pt.Harmonic(), pt.Gaussian(2 * math.sin(20 * t), 0.5), pt.Bosons(2))

    result = evolve(build, [0, 8 * math.pi])
    return result, stays(result)


def _radial_fast_drive(count):
    def interaction(t, r):
        return 2 * math.sin(20 * t) * pt.Gaussian(1, 0.5)(r)

    return radial_motion.from_the_ground_state(
        lambda t: 1, interaction, 8 * math.pi, count, length=20.0
    )[0]


def _beating(evolve, solver, root, duration, **options):
    start = (solver.states[0] + solver.states[root]).normalized()
    result = evolve(solver.mol, [0, duration], start, **options)
    return result, stays(result, start)


def breathing_pair(evolve):
    solver = pt.FCI(system(pt.Harmonic(), pt.Gaussian(2, 0.4), pt.Bosons(2)))
    # The relative breathing state is the highest of the seven even ones up to two quanta.
    return _beating(evolve, solver.run(nroots=7, parity=(1, 1, 1)), 6, 1000)


def beating_fermions(evolve):
    solver = pt.FCI(system(pt.Harmonic(), pt.Contact(-0.5), pt.Fermions(2, 1)), norb=35)
    return _beating(evolve, solver.run(nroots=2, parity=(1, 1, 1)), 1, 55, norb=35)


CASES = {
    "lithium transport": Case(
        lithium_transport, 0.96369, partial(extrapolated, plain_lithium_transport, 300)
    ),
    "tunnelling pulse": Case(
        tunnelling_pulse, 0.69626, partial(extrapolated, plain_tunnelling_pulse, 2000)
    ),
    "caesium transport": Case(
        caesium_transport, 0.99732, partial(extrapolated, plain_caesium_transport, 1000)
    ),
    "faster caesium transport": Case(
        partial(caesium_transport, microseconds=150),
        0.99266,
        partial(extrapolated, partial(plain_caesium_transport, microseconds=150), 1000),
    ),
    "spilling": Case(spilling, 0.44070, partial(extrapolated, _plain_spilling, 15_000)),
    "tilted beam": Case(tilted_beam, 0.46372, _plain_tilted_beam),
    "short pulse": Case(partial(switched, *_PULSE), 0.93940, partial(_exactly_switched, *_PULSE)),
    "chopped trap": Case(
        partial(switched, *_CHOPPED), 0.94752, partial(_exactly_switched, *_CHOPPED)
    ),
    "release": Case(release, 0.71554, partial(oscillator_stays, [1, 1, 1], [(1, 0)])),
    "Morse ramp": Case(morse_ramp, 0.88043, lambda: radial_morse_ramp()[0]),
    "fast drive": Case(fast_drive, 0.73173, partial(extrapolated, _radial_fast_drive, 10_000)),
    "breathing pair": Case(
        breathing_pair, 0.75541, partial(radial_motion.breathing_stays, pt.Gaussian(2, 0.4), 1000)
    ),
    # From the two levels by the three-body equation, which is pyscf-trap's own `exact_levels`.
    "beating fermions": Case(beating_fermions, 0.497, None),
}

if __name__ == "__main__":
    for name, case in CASES.items():
        if case.compute:
            print(f"{name}: {case.compute():.6f}, and listed as {case.known}", flush=True)
    print("The Morse ramp's energy and ⟨r²⟩:", radial_morse_ramp()[1:])
