"""Random arrays of unlike wells without symmetry, and their ground states.

The energies in drawn_arrays.json are from pyscf_trap's own correlated Gaussians, which share no
integrals with its full CI. They are upper bounds, with that solver's error bars. The energies
without interaction are from a grid. `python -m reference.cases.drawn_arrays [names]` makes them.
"""

import json
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import pyscf_trap as pt
from reference.cases.systems import morse
from reference.grid_solver import grid_states

STORE = Path(__file__).with_suffix(".json")
DRAWS = 20
#: The error bar to aim at, as a share of the interaction energy. Some stored runs stopped short.
ACCURACY = 2e-3


@dataclass(frozen=True)
class Array:
    """Atoms in wells, of which the lowest `nroots` levels are wanted."""

    name: str
    wells: list
    interaction: pt.Interaction
    particles: list
    nroots: int = 1

    def mol(self, **options):
        return pt.M(self.wells, self.interaction, self.particles, verbose=0, **options)


def ring(count, particles, nroots=1):
    """Like wells on a ring, turned and staggered so that no mirror is left."""
    radius, angles = 1.3 / np.sin(np.pi / count), 2 * np.pi * np.arange(count) / count + 0.1
    wells = [
        pt.GaussianWell(8, 1.6, (radius * np.cos(angle), radius * np.sin(angle), 0.1 * k))
        for k, angle in enumerate(angles)
    ]
    return Array(f"ring of {count}", wells, morse(3), [particles], nroots)


def _places(random, count, spacing, height):
    """Return a cluster in which each point is about `spacing` from its nearest neighbour."""
    places = np.zeros((1, 3))
    while len(places) < count:
        step = random.normal(size=3) * (1, 1, height)
        step *= spacing * random.uniform(1, 1.2) / np.linalg.norm(step)
        new = random.choice(places) + step
        if np.linalg.norm(places - new, axis=1).min() >= spacing:
            places = np.vstack([places, new])
    return places - places.mean(axis=0)


def _wells(random, count, tweezers):
    depth, waist, aspect = random.uniform((7, 1.5, 1.8), (12, 2.0, 3.0))
    spacing = waist * random.uniform(1.4, 1.8)
    for place in _places(random, count, spacing, 0.1 if tweezers else 0.5):
        own_depth, own_waist = random.uniform(0.94, 1.06, 2) * (depth, waist)
        if tweezers:  # The ratio of the trap's frequencies is √2 π waist / wavelength.
            yield pt.Tweezer(own_depth, own_waist, 2**0.5 * np.pi * waist / aspect, place)
        else:
            yield pt.GaussianWell(own_depth, own_waist * random.uniform(0.9, 1.15, 3), place)


def _interaction(random):
    if random.random() < 0.2:
        width = random.uniform(0.4, 0.8)
        return pt.Gaussian(random.choice([-1, 1]) * random.uniform(0.6, 1.5) / width**2, width)
    r_min, steepness, strength = random.uniform((0.25, 0.8, 0.1), (0.5, 1.1, 0.45))
    return pt.Morse(strength / r_min**2, r_min, steepness / r_min)


def draw(seed):
    """Return an array. Ten seeds in a row hold each kind of atoms in the list below."""
    random = np.random.default_rng([18, seed])
    mass = round(random.uniform(1.3, 2.2), 2)
    atoms, particles = [
        ("2 bosons", [pt.Bosons(2)]),
        ("3 bosons", [pt.Bosons(3)]),
        ("1 + 1 fermions", [pt.Fermions(1, 1)]),
        ("2 + 1 fermions", [pt.Fermions(2, 1)]),
        (f"masses 1 and {mass}", [pt.Bosons(1), pt.Fermions(1, mass=mass)]),
        ("3 bosons", [pt.Bosons(3)]),
        ("2 bosons", [pt.Bosons(2)]),
        (f"2 bosons and a mass of {mass}", [pt.Bosons(2), pt.Fermions(1, mass=mass)]),
        ("2 + 1 fermions", [pt.Fermions(2, 1)]),
        (("4 bosons", [pt.Bosons(4)]), ("2 + 2 fermions", [pt.Fermions(2, 2)]))[seed // 10 % 2],
    ][seed % 10]
    four = sum(kind.total for kind in particles) == 4
    count, tweezers = int(random.integers(2, 4 if four else 6)), random.random() < 0.4
    wells, interaction = list(_wells(random, count, tweezers)), _interaction(random)
    traps = f"{count} {'tweezers' if tweezers else 'wells'}"
    return Array(
        f"{seed}: {atoms}, {traps}, {type(interaction).__name__}", wells, interaction, particles
    )


def known(case):
    """Return the energy without interaction, the levels, and their error bars."""
    stored = json.loads(STORE.read_text("utf-8"))["cases"][case.name]
    return stored["free"], np.array(stored["levels"]), np.array(stored["errors"])


def free_energy(case):
    """Return the ground state's energy without interaction."""
    centers = np.array([well.center for well in case.wells])
    long = isinstance(case.wells[0], pt.Tweezer)
    half_widths = np.abs(centers).max(axis=0) + np.array([3, 3, 4.5 if long else 3])
    total = 0.0
    for kind in case.particles:
        fermions, steps = kind.exchange_sign < 0, np.full(3, 0.28 / kind.mass**0.25)
        count = max(kind.counts) if fermions else 1
        levels = grid_states(case.wells, half_widths, steps, count, kind.mass)[0]
        total += sum(levels[:n].sum() if fermions else n * levels[0] for n in kind.counts)
    return total


def solve(case, max_time=600):
    free = free_energy(case)
    solver = pt.CorrelatedGaussians(case.mol(basis=pt.oscillator_basis(1, 1.0)))
    solver.run(nroots=case.nroots, conv_tol=0.05, max_time=max_time)
    solver.run(conv_tol=ACCURACY * abs(np.min(solver.e_tot) - free))
    levels, errors = np.round(np.atleast_1d(solver.e_tot, solver.error), 6).tolist()
    return {"free": round(free, 6), "levels": levels, "errors": errors}


RINGS = [ring(3, pt.Bosons(3), nroots=6), ring(4, pt.Fermions(2, 2))]


def main(names):
    """Solve the cases whose names begin with one of `names`, such as "7:"; by default all."""
    stored = json.loads(STORE.read_text("utf-8"))
    for case in [*RINGS, *map(draw, range(DRAWS))]:
        if not names or case.name.startswith(tuple(names)):
            stored["cases"][case.name] = solve(case)
            STORE.write_text(json.dumps(stored).replace('}, "', '},\n"') + "\n", "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
