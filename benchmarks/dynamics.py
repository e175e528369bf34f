"""`evolve` with its default settings: its accuracy, its error bar, its speed and its memory.

Name the parts to run, as in `python -m benchmarks.dynamics known speed`. The default is all but
`drawn` and `tweezers`, which take several minutes each; `drawn 15` takes the first fifteen.
"""

import math
import sys
import time
import warnings
from collections import defaultdict
from functools import partial

import numpy as np

import pyscf_trap as pt
from benchmarks.measure import heading, in_fresh_process, row
from reference.cases import drawn_protocols, protocols
from reference.cases.protocols import CASES, system
from reference.cases.systems import LITHIUM, lithium_tweezer

CONTACT = pt.Contact(1770 * LITHIUM.a0)
# The cheapest plain runs that were found to be right to 1e-4: steps in time, points, their spacing.
PLAIN = {
    "lithium transport": (protocols.plain_lithium_transport, 100, (24, 12, 12), (0.22, 0.24, 0.55)),
    "tunnelling pulse": (protocols.plain_tunnelling_pulse, 2000, (32, 14, 14), (0.19, 0.22, 0.5)),
    "caesium transport": (
        protocols.plain_caesium_transport,
        600,
        (16, 10, 10),
        (0.028, 0.032, 0.08),
    ),
}


def measured(run):
    """Return a protocol's result and probability, and the CPU seconds that `evolve` took."""
    seconds = []

    def evolve(*arguments, **options):
        start = time.process_time()
        result = pt.evolve(*arguments, progress=False, **options)
        seconds.append(time.process_time() - start)
        return result

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pt.AccuracyWarning)
        result, probability = run(evolve)
        return result, probability(), sum(seconds)


def codes(result):
    return ", ".join(dict.fromkeys(doubt.code for doubt in result.warnings))


def known():
    columns = "protocol", "`evolve`", "known", "difference", "`error`", "warnings", "CPU seconds"
    heading("Probabilities that are known", *columns)
    for name, case in CASES.items():
        result, found, seconds = measured(case.run)
        figures = f"{found:.5f}", case.known, f"{abs(found - case.known):.0e}"
        row(name, *figures, f"{result.error[-1]:.1g}", codes(result), f"{seconds:.1f}")


def speed():
    """A plain run is tuned with the answer known. Without it, a finer run has to confirm it."""
    columns = "`evolve`: off by", "CPU seconds", "plain: off by", "CPU seconds", "with a finer run"
    heading("Beside plain split-operator steps, ground states included", "protocol", *columns)
    for name, (plain, *settings) in PLAIN.items():
        (_, ours, seconds), start = measured(CASES[name].run), time.process_time()
        theirs, taken = plain(*settings, 1e-5), time.process_time() - start
        count, points, steps = settings
        plain(2 * count, [2 * round(0.75 * n) for n in points], np.divide(steps, 1.2), 1e-5)
        checked = time.process_time() - start
        first, second = (f"{abs(each - CASES[name].known):.0e}" for each in (ours, theirs))
        row(name, first, f"{seconds:.2f}", second, f"{taken:.2f}", f"{checked:.2f}")

    heading("Caesium at the same acceleration", "µm", "µs", "stays", "`error`", "CPU seconds")
    for factor in (1, 10):
        options = {"distance": 4.6 * factor, "microseconds": 200 * factor**0.5}
        result, found, seconds = measured(partial(protocols.caesium_transport, **options))
        figures = f"{found:.5f}", f"{result.error[-1]:.1g}", f"{seconds:.2f}"
        row(*(f"{each:.3g}" for each in options.values()), *figures)


def drawn(count=None):
    by_kind, truth = defaultdict(list), drawn_protocols.known()
    for seed in drawn_protocols.SEEDS[: count and int(count)]:
        case = drawn_protocols.draw(seed)
        result, found, seconds = measured(case.run)
        by_kind[case.kind].append((abs(found - truth[seed]), result.error[-1], seconds))
        print(seed, case.kind, *np.round(by_kind[case.kind][-1], 7), codes(result), flush=True)
    columns = "covered", "largest true error", "median `error`", "`error` / true: least", "median"
    heading("Drawn protocols", "kind", *columns, "median CPU seconds")
    for kind, rows in [*by_kind.items(), ("all", np.vstack([*by_kind.values()]))]:
        true, bars, seconds = np.transpose(rows)
        figures = true.max(), np.median(bars), min(bars / true), np.median(bars / true)
        covered = f"{np.sum(bars >= true)} of {len(true)}"
        row(kind, covered, *(f"{each:.2g}" for each in figures), f"{np.median(seconds):.1f}")


def shaken(duration, times, max_memory=4000, side=1):
    """Return the error and the CPU seconds of lithium in tweezers that shake, or why not."""

    def build(t):
        x = 0.01 * math.sin(3 * LITHIUM.kHz * t) if side == 1 else 0
        trap = [lithium_tweezer(x + 1.6 * i, 1.6 * j) for i, j in np.ndindex(side, side)]
        return pt.M(trap, None, pt.Bosons(1), verbose=0, max_memory=max_memory)

    def run(evolve):
        own = build if side == 1 else build(0)
        return evolve(own, np.linspace(0, duration * LITHIUM.ms, times)), float

    start = time.process_time()
    try:
        outcome = f"{measured(run)[0].error[-1]:.1g}"
    except MemoryError:
        outcome = "refused"
    return outcome, f"{time.process_time() - start:.1f}"


def repeated(repeats):
    def blink(t):
        return system(lithium_tweezer(depth_khz=52.26 * (1 + 0.02 * math.sin(100 * t))))

    stages = pt.Stages((math.pi / 50, blink)) * repeats
    result, _, seconds = measured(lambda evolve: (evolve(stages, [0, stages.duration]), float))
    return f"{result.error[-1]:.1g}", f"{seconds:.1f}"


def scaling():
    columns = "ms", "times", "`max_memory`", "tweezers", "`error`", "CPU seconds", "MB added"
    heading("One lithium atom", *columns)
    idle = in_fresh_process(shaken, 0, 1)[2]
    for job in [
        *(
            (duration, times, 4000, 1)
            for duration, times in ((0.3, 2), (3, 2), (0.3, 200), (0.3, 2000))
        ),
        *((0.3, times, 50, 1) for times in (1000, 20_000)),
        (0.3, 2, 500, 8),
    ]:
        figures, _, peak = in_fresh_process(shaken, *job)
        row(*job[:3], job[3] ** 2, *figures, f"{peak - idle:.0f}")
    heading("A stage in which a tweezer's depth swings", "repeats", "`error`", "CPU seconds")
    for repeats in (1, 600, 60_000):
        row(repeats, *repeated(repeats))


def summary(result, seconds):
    orbitals = len(result.states[-1].problem.orbitals[0])
    return orbitals, f"{result.error[-1]:.2g}", codes(result), f"{seconds:.0f}"


def plaquette():
    sites = [(-0.775, -0.8, 0), (0.775, 0.8, 0), (-0.775, 0.8, 0), (0.775, -0.8, 0)]
    mol = system([lithium_tweezer(x, y) for x, y, _ in sites], CONTACT, pt.Fermions(2, 2))
    # A tunnelling time is what one atom takes to cross to the next site: a quarter of h / t.
    times = np.linspace(0, 10 * math.pi / (2 * pt.hubbard(mol).t.max()), 101)
    start = pt.State.on_sites(mol, sites)
    return summary(*measured(lambda evolve: (evolve(mol, times, start), float))[::2])


def tweezers():
    columns = "orbitals", "`error`", "warnings", "CPU seconds", "peak / MB"
    heading("⁶Li with a = 1770 a₀", "protocol", *columns)
    for name, job in {
        "four atoms in a plaquette": (plaquette,),
    }.items():
        figures, _, peak = in_fresh_process(*job)
        row(name, *figures, f"{peak:.0f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (known, speed, scaling, drawn, tweezers)}
    words = sys.argv[1:] or [*parts][:3]
    for word, after in zip(words, [*words[1:], ""], strict=True):
        if not word.isdigit():
            parts[word](*[after] * after.isdigit())
