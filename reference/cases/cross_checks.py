"""Random interacting systems in awkward traps, solved by every solver that applies.

No answer is known here. Any two solvers must agree within their error bars, or one must warn.
"""

import itertools
import math
import time
import traceback
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

import pyscf_trap as pt
from pyscf_trap.numerics.tolerances import TOLERATED
from reference.cases.random_traps import FLAT, Hidden
from reference.cases.steady_clock import steady_clock

ROOTS = 8
#: The error that is asked for. The traps' quanta are of order 1.
TOL = 0.02
#: The seconds that each refinement may take, on the steady clock.
MAX_TIME = 3.0
#: Levels that differ by less than this are the same.
ROUNDING = 1e-6
#: These codes say that a run missed `TOL` or `MAX_TIME`. Its bar should hold all the same.
STOPPED = {"budget", "not-converged", "option"}
#: From the worst to the best. Where two solvers differ, that is "silent" if neither says anything,
#: "stopped short" if they only say that, and else "warned". Infinite bars are "not compared".
VERDICTS = ("crashed", "silent", "stopped short", "warned", "not compared", "agreed")


@dataclass(frozen=True)
class Draw:
    """A system, and the options of its solvers. `method` is that of `converge`."""

    family: str
    trap: list
    interaction: pt.Interaction
    particles: list
    molecular: bool
    method: str | None

    def mol(self):
        return pt.M(self.trap, self.interaction, self.particles, verbose=0, max_memory=1500)


def _between(random, low, high, size=None):
    """Return round numbers, which keep a finding short."""
    return np.round(random.uniform(low, high, size), 2).tolist()


def _pick(random, *choices):
    return choices[random.integers(len(choices))]


def _ring(random):
    waist, offset = _between(random, 1.2, 2.2), _between(random, -0.15, 0.15, 2)
    plug = pt.GaussianWell(-_between(random, 4, 14), (waist, waist, FLAT), (*offset, 0))
    return [pt.Harmonic((1, _pick(random, 1, 1.05), _between(random, 1.5, 3))), plug]


def _dimple(random):
    depth, waist = _between(random, 3, 10), _between(random, 0.8, 1.8)
    dimple = pt.GaussianWell(depth, waist, _between(random, -0.8, 0.8, 3))
    return [pt.Harmonic(_between(random, 0.7, 1.5, 3)), dimple]


def _barrier(random):
    waists = _between(random, 0.6, 1.5), *_pick(random, (FLAT, FLAT), (3, FLAT), (3, 4))
    barrier = pt.GaussianWell(-_between(random, 2, 10), waists, _between(random, -0.4, 0.4, 3))
    return [pt.Harmonic((1, *_between(random, 1.1, 2.5, 2))), barrier]


def _turned(random):
    """A harmonic trap with oblique axes: a polynomial, perhaps with a quartic term, or own."""
    omegas, turn = _between(random, 0.7, 2, 3), _between(random, -1, 1, 3)
    if random.random() < 0.3:
        return [Hidden((pt.Harmonic(omegas),), tuple(turn))]
    axes, unit = Rotation.from_rotvec(turn).as_matrix(), np.eye(3, dtype=int)
    form = axes * np.square(omegas) @ axes.T
    terms = {
        tuple((unit[i] + unit[j]).tolist()): round(float(form[i, j]) / (1 + (i == j)), 3)
        for i, j in itertools.combinations_with_replacement(range(3), 2)
    }
    if random.random() < 0.5:
        terms[4, 0, 0] = _between(random, 0.02, 0.2)
    return [pt.Polynomial(terms, _between(random, -2, 2, 3))]


def _wells(random):
    """Two unlike wells or tweezers along an oblique line."""
    depth, waist, direction = (
        _between(random, 10, 18),
        _between(random, 2, 2.6),
        random.normal(size=3),
    )
    tweezers = random.random() < 0.4
    direction[2] *= 0.1 if tweezers else 1
    apart = np.round(waist * random.uniform(1, 1.6) * direction / np.linalg.norm(direction), 2)
    places = [(depth, (0, 0, 0)), (round(depth * random.uniform(0.9, 1), 2), apart.tolist())]
    if tweezers:
        return [pt.Tweezer(own, waist, round(2 * waist, 2), place) for own, place in places]
    return [pt.GaussianWell(own, _between(random, 2, 2.6, 3), place) for own, place in places]


def _harmonic(random):
    """Symmetry is the hazard here: a solver may skip a sector."""
    other, third = _between(random, 0.4, 3.5, 2)
    return [pt.Harmonic(_pick(random, (1, 1, 1), (1, 1, other), (1, 1, other), (1, other, third)))]


FAMILIES = (_ring, _dimple, _barrier, _turned, _wells, _harmonic)


def _atoms(random):
    if random.random() < 0.15:
        return _pick(random, [pt.Bosons(3)], [pt.Fermions(2, 1)], [pt.Fermions(3)])
    unlike = [pt.Bosons(1), pt.Fermions(1, mass=_between(random, 0.6, 2.5))]
    return _pick(random, *[[pt.Bosons(2)]] * 3, [pt.Fermions(1, 1)], [pt.Fermions(2)], unlike)


def _interaction(random, particles):
    width = _between(random, 0.5, 1.1)
    ranged = _pick(
        random,
        pt.Gaussian(round(random.uniform(0.5, 8) / width**2, 2), width),
        pt.Gaussian(round(random.uniform(-4, -0.5) / width**2, 2), width),
        pt.Morse(_between(random, 1, 6), 0.3, 3.16),
    )
    if random.random() < 0.5 or particles in ([pt.Fermions(2)], [pt.Fermions(3)]):
        return ranged
    weak = _pick(random, -1, 1) * _between(random, 0.01, 0.12)
    strong = (
        -_between(random, 0.2, 3),
        _between(random, 0.15, 0.5),
        _between(random, 1, 5),
        math.inf,
    )
    return pt.Contact(weak if particles == [pt.Bosons(3)] else _pick(random, weak, weak, *strong))


def draw(seed, index):
    random, family = np.random.default_rng([19, seed, index]), FAMILIES[index % len(FAMILIES)]
    trap, particles = family(random), _atoms(random)
    interaction = _interaction(random, particles)
    molecular = isinstance(interaction, pt.Contact) and interaction.scattering_length >= 1
    method = _pick(random, None, None, "full CI")
    return Draw(family.__name__[1:], trap, interaction, particles, molecular, method)


def _full_ci(case, **options):
    """Full CI is exact only within its basis, so its bar includes what that basis promises.

    That is 0.2% of a quantum for each atom, plus 1% of the excitation.
    """
    solver = pt.FCI(case.mol()).run(**options)
    error = TOLERATED * abs(solver.shift[0]) if solver.error is None else solver.error
    basis = 0.004 * sum(kind.total for kind in case.particles) + 0.01 * (
        solver.e_tot - solver.e_tot[0]
    )
    return solver.e_tot, error + basis


def _exact(case, **options):
    levels = pt.exact_levels(case.mol(), **options)
    return levels.e_tot, 0 if levels.error is None else levels.error


def _gaussians(case, **options):
    solver = pt.CorrelatedGaussians(case.mol()).run(conv_tol=TOL, max_time=MAX_TIME, **options)
    return solver.e_tot, solver.error


def _converge(case, **options):
    result = pt.converge(case.mol(), TOL, MAX_TIME, method=case.method, **options)
    return result.e_tot, result.error


SOLVERS = {
    "FCI": _full_ci,
    "exact_levels": _exact,
    "CorrelatedGaussians": _gaussians,
    "converge": _converge,
}


def _is_refusal(error):
    """Whether the package raised it on purpose."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    ours = "pyscf_trap" in last.filename and last.line.startswith("raise")
    return ours and isinstance(error, ValueError | MemoryError | NotImplementedError)


def solve(case, solver):
    """Return the levels, bars and warnings as plain data; or else the refusal or the crash."""
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught, steady_clock():
        warnings.simplefilter("always")
        try:
            levels, errors = SOLVERS[solver](case, nroots=ROOTS, molecular=case.molecular)
            result = {"levels": levels.tolist(), "errors": (errors + np.zeros(ROOTS)).tolist()}
            ranged = not isinstance(case.interaction, pt.Contact)
            result["upper bounds"] = ranged and solver in ("FCI", "CorrelatedGaussians")
        except Exception as error:
            result = {"refused" if _is_refusal(error) else "crashed": repr(error)}
    said = [(getattr(w.message, "code", w.category.__name__), str(w.message)) for w in caught]
    return result | {"warnings": dict(said), "seconds": round(time.process_time() - start, 1)}


def solve_by_all(case):
    """Correlated Gaussians need minutes for a Contact in an anharmonic trap, and are left out."""
    slow = isinstance(case.interaction, pt.Contact) and case.family not in ("turned", "harmonic")
    names = [name for name in SOLVERS if not (slow and name == "CorrelatedGaussians")]
    return {name: solve(case, name) for name in names}


def _excess(first, second):
    """Return the largest difference of two solvers' levels, as a share of their two bars."""

    def above(high, low):
        bars = np.add(high["errors"], 0 if low["upper bounds"] else low["errors"]) + ROUNDING
        return np.subtract(high["levels"], low["levels"]) / bars

    return float(np.max([above(first, second), above(second, first)]))


def judge(results):
    """Return the verdict on one draw, its findings in words, and the solvers that warned in vain.

    A warning is needless if all levels lie within `TOL` of those of a solver that has no doubts.
    """
    solved = {name: each for name, each in results.items() if "levels" in each}
    doubts = {name: each["warnings"].keys() - STOPPED for name, each in solved.items()}
    findings = {f"{name} crashed": "crashed" for name in results if "crashed" in results[name]}
    for a, b in itertools.combinations(solved, 2):
        if not (excess := _excess(solved[a], solved[b])) <= 1:
            stopped = solved[a]["warnings"] or solved[b]["warnings"]
            kind = "warned" if doubts[a] or doubts[b] else "stopped short" if stopped else "silent"
            findings[f"{a} and {b} differ by {excess:.2g} bars"] = kind
    needless = [
        name
        for name, each in solved.items()
        if doubts[name]
        and any(
            np.all(np.abs(np.subtract(each["levels"], sure["levels"])) + sure["errors"] < TOL)
            for other, sure in solved.items()
            if not doubts[other]
        )
    ]
    worst = (kind for kind in VERDICTS if kind in findings.values())
    with_bars = sum(np.isfinite(each["errors"]).all() for each in solved.values())
    return next(worst, "agreed" if with_bars > 1 else "not compared"), findings, needless
