"""Protocols drawn at random, and their outcomes on plain grids.

One atom moves in wells that have no symmetry within the xy plane, and is held harmonically along
z, so that a grid in two dimensions is enough. Pairs are in a round trap. The outcome is the
probability to end in the last system's ground state.

`python -m reference.cases.drawn_protocols` fills `drawn_protocols.json` for the seeds in `SEEDS`.
No constant of the package was chosen on those.
"""

import json
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pyscf_trap as pt
from reference import radial_motion
from reference.cases.protocols import in_last_ground_state, stays, system
from reference.split_operator import Grid, extrapolated

SEEDS = range(7000, 7050)
KNOWN = Path(__file__).with_suffix(".json")


class Well(NamedTuple):
    depth: float
    waists: tuple
    center: tuple = (0.0, 0.0)


class Drawn(NamedTuple):
    """A kind's name; a function of `evolve`, as for a `Case`; and one that gives the true value."""

    kind: str
    run: Callable
    compute: Callable


def _in_a_plane(kind, stages, mass):
    """Each stage is a duration, and a function from its time to some wells and a force along x."""

    def build(wells_at, t):
        wells, force = wells_at(t)
        terms = [pt.GaussianWell(w.depth, (*w.waists, 1e6), (*w.center, 0)) for w in wells]
        terms += [pt.Harmonic((0, 0, 2)), pt.Polynomial({(1, 0, 0): -force})]
        return system(terms, None, pt.Bosons(1, mass=mass))

    def potential(wells_at, t, x, y):
        wells, force = wells_at(t)
        return -force * x - sum(
            depth * np.exp(-2 * (x - a) ** 2 / wx**2) * np.exp(-2 * (y - b) ** 2 / wy**2)
            for depth, (wx, wy), (a, b) in wells
        )

    def run(evolve):
        protocol = pt.Stages(*((time, partial(build, wells_at)) for time, wells_at in stages))
        result = evolve(protocol, [0, protocol.duration])
        return result, in_last_ground_state(result)

    def compute():
        grid = Grid([160, 108], [0.2, 0.24], mass=mass)
        ends = partial(potential, stages[0][1], 0), partial(potential, stages[-1][1], stages[-1][0])
        first, last = (grid.ground_state(end(*grid.axes)) for end in ends)

        def outcome(rate):
            state, absorber = first, grid.absorber([9, 6], 0.5)
            for time, wells_at in stages:
                count = rate * math.ceil(time)
                state = grid.evolve(state, partial(potential, wells_at), 0, time, count, absorber)
            return abs(np.vdot(last, state)) ** 2

        return extrapolated(outcome, 50)

    return Drawn(kind, run, compute)


def _pair(random):
    duration, strength, width = random.uniform([2, -3, 0.4], [25, 4, 1.2])
    swing, change, rate = random.uniform([-0.3, -1, 0.5], [0.3, 1, 3])

    def omega(t):
        return 1 + swing * math.sin(math.pi * t / duration) ** 2 * math.cos(rate * t)

    def force(t):
        return pt.Gaussian(strength * (1 + change * math.sin(rate * t) ** 2), width)

    def build(t):
        return system(pt.Harmonic(omega(t)), force(t), pt.Bosons(2))

    def run(evolve):
        result = evolve(build, [0, duration])
        return result, lambda: stays(result, pt.FCI(build(duration)).run().states[0])()

    def outcome(count):
        own = omega, lambda t, r: force(t)(r), duration, count
        return radial_motion.from_the_ground_state(*own, length=20.0)[0]

    return Drawn("pair", run, partial(extrapolated, outcome, 2000))


def draw(seed):
    """The five kinds take turns."""
    random = np.random.default_rng(seed)
    if seed % 5 == 4:
        return _pair(random)
    mass, depth, wx, wy, duration = random.uniform([0.7, 7, 1.4, 1.4, 3], [1.5, 14, 2.2, 2.2, 10])
    well, (x, y, share) = Well(depth, (wx, wy)), random.uniform([1, -1.5, 0.6], [3, 1.5, 0.9])
    # A weaker well nearby takes away any mirror.
    flaw = Well(depth * random.uniform(0.03, 0.15), (1.5, 1.5), tuple(random.uniform(-1.5, 1.5, 2)))

    def pulse(t):
        return math.sin(math.pi * t / duration) ** 2

    def transport(t):
        return [well._replace(center=(x * pulse(t / 2), y * pulse(t / 2))), flaw], 0

    def approach(t):
        far = 4.5 - (4.5 - share * wx * 1.5) * pulse(t)
        return [well, Well(depth * (0.8 + 0.3 * pulse(t)), (wy, wx), (far, y / 2))], 0

    def tilt(t):
        return [well, flaw], share * depth / wx * pulse(t) ** 0.5 if 0 < t < duration else 0

    def held(t):
        return [well, flaw], 0

    stages = [
        ("transport", [(duration, transport)]),
        ("approach", [(duration, approach)]),
        ("spilling", [(duration, tilt)]),
        ("recapture", [(0.5, held), (share / x, lambda t: ([], 0)), (duration / 3, held)]),
    ]
    return _in_a_plane(*stages[seed % 5], mass)


def known():
    return {int(seed): value for seed, value in json.loads(KNOWN.read_text()).items()}


if __name__ == "__main__":
    KNOWN.write_text(json.dumps({seed: round(draw(seed).compute(), 7) for seed in SEEDS}, indent=0))
