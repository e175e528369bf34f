"""One atom with two internal states, far from the comfortable range, and its excited share.

`python -m reference.cases.driven` computes the shares again, on plane-wave grids.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import pyscf_trap as pt
from reference.driven_atoms import populations, two_levels
from reference.split_operator import Grid


@dataclass(frozen=True)
class Case:
    """The atom starts in the state 0, at rest in the first of its `terms`, a function of the time.

    The `grid` has the axes along which it moves. The steps of the reference are `step` long.
    """

    terms: Callable[[float], list]
    duration: float
    grid: tuple
    step: float
    excited: float

    def evolved(self, **options):
        def build(time, count=None):
            return pt.M(self.terms(time)[:count], None, pt.Bosons(1, 0), verbose=0)

        stages = pt.Stages((0, build(0, 1)), (self.duration, build))
        return pt.evolve(stages, [0, self.duration], progress=False, **options)

    def potential(self, time, *axes):
        points = np.stack(np.broadcast_arrays(*axes, *[0.0] * (3 - len(axes))), -1)
        own, coupling = [0.0, 0.0], 0.0
        for term in self.terms(time):
            if isinstance(term, pt.Drive):
                own[1] = own[1] - term.detuning
                coupling = coupling + term.rabi / 2 * np.exp(1j * (points @ term.k + term.phase))
            elif isinstance(term, pt.InState):
                own[term.state] = own[term.state] + term.trap(points)
            else:
                own = [each + sum(part(points) for part in np.ravel([term])) for each in own]
        return two_levels(*own, coupling)

    def on_a_grid(self):
        grid = Grid(*self.grid)
        first = self.potential(0, *grid.axes)
        start = grid.ground_state(first[..., 0, 0].real, 1e-9)
        stays = self.terms(0) == self.terms(0.37 * self.duration)
        stages = [(self.duration, first if stays else self.potential)]
        return populations(grid, start[None], np.ones(1), stages, self.step)[1]


def _x(size):
    return size, 0, 0


ROUND, LINE = pt.Harmonic(), ([192], 0.15)
LOPSIDED = [
    pt.Harmonic((1, 1.3, 0.8)),
    pt.GaussianWell(1.5, (1.2, 1.6, 2.0), (0.5, -0.3, 0.4)),
    pt.Polynomial({(1, 1, 0): 0.2, (0, 1, 1): -0.15}),
]


def _carried(time):
    return pt.Harmonic(center=_x(20 * np.sin(np.pi * time / 40) ** 2))


ONE_ATOM = {
    "A recoil of eight quanta": Case(
        lambda t: [ROUND, pt.Drive(1, 8, _x(4))], 10, LINE, 0.01, 0.9212301
    ),
    "A drive of 30 ω": Case(lambda t: [ROUND, pt.Drive(30, 2, _x(1))], 5, LINE, 0.005, 0.0382481),
    "ωₓ is three times as high in the state 1": Case(
        lambda t: [ROUND, pt.Drive(1, 1, _x(0.5)), pt.InState(1, pt.Harmonic(_x(8**0.5)))],
        10,
        LINE,
        0.02,
        0.8940499,
    ),
    "A gradient moves its trap by three lengths": Case(
        lambda t: [ROUND, pt.Drive(1, 1), pt.InState(1, pt.Polynomial({(1, 0, 0): 3}))],
        10,
        LINE,
        0.02,
        0.2873572,
    ),
    "It is not trapped along x": Case(
        lambda t: [ROUND, pt.Drive(1, 0, _x(0.5)), pt.InState(1, pt.Polynomial({(2, 0, 0): -0.5}))],
        2,
        LINE,
        0.02,
        0.6591071,
    ),
    "Both sidebands at once make a cat": Case(
        lambda t: [ROUND, pt.Drive(0.5, 0, _x(0.3), t), pt.Drive(0.5, 0, _x(0.3), 0.3 - t)],
        40,
        LINE,
        0.05,
        0.5490453,
    ),
    "A shaped chirp across the blue sideband": Case(
        lambda t: [ROUND, pt.Drive(0.4 * np.sin(np.pi * t / 60) ** 2, 0.7 + t / 100, _x(0.4))],
        60,
        LINE,
        0.05,
        0.7342588,
    ),
    "A drive while the trap moves 20 lengths": Case(
        lambda t: [_carried(t), pt.Drive(0.3, 0, _x(0.4))], 20, ([256], 0.15, 10), 0.03, 0.3435799
    ),
    "No symmetry, and not magic": Case(
        lambda t: [
            LOPSIDED,
            pt.Drive(0.6, 1.1, (0.4, -0.3, 0.2), 0.7),
            pt.InState(1, pt.GaussianWell(0.5, 1.5, (-0.3, 0.2, 0))),
        ],
        6,
        ([24] * 3, 0.48),
        0.04,
        0.3704506,
    ),
}

if __name__ == "__main__":
    for name, case in ONE_ATOM.items():
        print(f"{name}: {case.on_a_grid():.7f}, stored as {case.excited}")
