"""Two atoms with a `Contact` in motion, with the probabilities at the end.

`python -m reference.cases.pairs` computes those of the sweep and the jump again. The others are
from grids in the pair's centre and distance that have the exact cusp, by programs that are not kept
here. They are good to 1e-4, and the full merge to 5e-4.
"""

import math

import pyscf_trap as pt
from reference.cases.protocols import Case, system
from reference.cases.systems import LITHIUM, lithium_tweezer
from reference.tight_pairs import radial_populations

SITES = [(-1.3, 0, 0), (1.3, 0, 0)]


def bosons(inverse_length):
    length = 1 / inverse_length if inverse_length else math.inf
    return system(pt.Harmonic(), pt.Contact(length), pt.Bosons(2))


def _dimer_and_atoms(result, mol):
    states = [pt.FCI(mol, 20).run(molecular=flag).states[0] for flag in (True, False)]
    return result.states[-1].populations(states)


def sweep(evolve):
    result = evolve(lambda t: bosons(-3 + 10 * t), [0, 0.5])
    return result, lambda: _dimer_and_atoms(result, bosons(2))


def jump(evolve):
    (start,) = pt.FCI(bosons(-4), 1).run().states
    result = evolve(bosons(-1), [0, 1, 2], start)
    return result, lambda: [state.populations([start])[0] for state in result.states[1:]]


def mergoassociation(evolve):
    def build(t):
        half = 3 * math.cos(math.pi * t / 40) ** 2
        traps = {"a": pt.Harmonic(center=(-half, 0, 0)), "b": pt.Harmonic(center=(half, 0, 0))}
        return system(traps, pt.Contact(0.9), [pt.Bosons(1, name=name) for name in traps])

    result = evolve(build, [0, 20])
    return result, lambda: _dimer_and_atoms(result, build(20))


def merge(closest, are_tweezers=False):
    """Lithium atoms in two wells, which approach to a distance in µm and part again, in 1 ms."""

    def build(t):
        half = (2.6 - (2.6 - closest) * math.sin(math.pi * t / LITHIUM.ms) ** 2) / 2
        depth, across = 52.26 * LITHIUM.kHz, pt.Harmonic((0, 17 * LITHIUM.kHz, 2.6 * LITHIUM.kHz))
        trap = [
            across,
            *(pt.GaussianWell(depth, (1, 1e15, 1e15), (x, 0, 0)) for x in (-half, half)),
        ]
        trap = [lithium_tweezer(x) for x in (-half, half)] if are_tweezers else trap
        return system(trap, pt.Contact(1770 * LITHIUM.a0), pt.Fermions(1, 1))

    def run(evolve):
        start, exchanged = (pt.State.on_sites(build(0), SITES[::step]) for step in (1, -1))
        result = evolve(build, [0, LITHIUM.ms], start)
        last = result.states[-1]
        return result, lambda: [
            last.populations([exchanged])[0],
            1 - last.site_patterns(SITES)[1, 1],
        ]

    return run


def _radial_sweep():
    return radial_populations(-3, lambda t: -3 + 10 * t, 0.5, [(2, 0), (2, 1)])


def _radial_jump():
    return [radial_populations(-4, lambda t: -1, time, [(-4, 0)])[0] for time in (1, 2)]


# In the merges the second figure is the chance of both atoms on one side. Only the singlet, which
# is half of the start, has that; by itself it has 0.6730 and 0.5725.
CASES = {
    "sweep": Case(sweep, (0.37452, 0.60477), _radial_sweep),
    "jump": Case(jump, (0.86329, 0.82963), _radial_jump),
    "mergoassociation": Case(mergoassociation, (0.05585, 0.75197), None),
    "merge to 1.4 µm": Case(merge(1.4), (0.2136, 0.6730 / 2), None),
    "full merge": Case(merge(0), (0.5896, 0.5725 / 2), None),
}

if __name__ == "__main__":
    for name, case in CASES.items():
        if case.compute:
            print(f"{name}: {case.compute()}, and listed as {case.known}", flush=True)
