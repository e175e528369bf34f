"""`evolve` with internal states: a spectrum, a driven pair, QuTiP, and hard cases.

Run `python -m benchmarks.driven_atoms [spectrum] [pair] [qutip] [hard]`. Times are CPU seconds.
"""

import sys
import time

import numpy as np

import pyscf_trap as pt
from benchmarks.measure import heading, row
from pyscf_trap.dynamics.internal.one_atom import AtomHamiltonian, follow_one, propagator
from pyscf_trap.dynamics.internal.setting import Setting
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.protocol import Protocol
from pyscf_trap.effective.interactions import Treatment
from reference.cases.driven import ONE_ATOM

u = pt.Units("87Rb", length_nm=100)
TWEEZER = pt.Tweezer(1000 * u.uK, 900 * u.nm, 850 * u.nm)
RAMAN = (11.4 / u.um, 0, 0)


def timed(job, repeats=1):
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = job()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def rubidium(*terms, interaction=None, atoms=1):
    return pt.M([TWEEZER, *terms], interaction, pt.Bosons(atoms, 0), units=u, verbose=0)


def spectrum():
    heading(
        "A sideband spectrum, 200 detunings", "µK", "levels", "`error`", "thermal / s", "runs / s"
    )
    for temperature in (1, 2):
        atom, preparing = timed(lambda t=temperature: pt.Ensemble.thermal(rubidium(), t * u.uK))

        def point(detuning, atom=atom):
            pulse = rubidium(pt.Drive(20 * u.kHz, detuning * u.kHz, RAMAN))
            result = pt.evolve(pulse, [0, 100 * u.us], atom)
            return result.states[-1].internal_populations()[1], result.error[-1]

        points, seconds = timed(lambda: np.array([*map(point, np.linspace(-150, 150, 200))]))
        error = f"{points[:, 1].max():.1g}"
        row(temperature, len(atom.states), error, f"{preparing:.1f}", f"{seconds:.1f}")


def pair():
    heading("Two atoms, ten Rabi periods, 101 times", "Ω / kHz", "orbitals", "`error`", "seconds")
    lengths = {(0, 0): 100.4, (0, 1): 98.0, (1, 1): 95.0}
    channels = pt.Channels({key: pt.Contact(a * u.a0) for key, a in lengths.items()})
    for rabi in (5, 100):

        def run(rabi=rabi * u.kHz):
            start = pt.FCI(rubidium(interaction=channels, atoms=2)).run().states[0]
            pulse = rubidium(pt.Drive(rabi, 0, RAMAN), interaction=channels, atoms=2)
            result = pt.evolve(pulse, np.linspace(0, 20 * np.pi / rabi, 101), start, progress=False)
            return result, [state.internal_populations() for state in result.states]

        (result, _), seconds = timed(run)
        orbitals = len(result.states[-1].problem.orbitals[0])
        row(rabi, orbitals, f"{result.error[-1]:.1g}", f"{seconds:.1f}")


def _beside_qutip(drive, duration, is_steady):
    import qutip

    def build(t):
        return rubidium(drive(t), pt.InState(1, pt.Tweezer(u.uK, 900 * u.nm, 850 * u.nm)))

    times, start = np.linspace(0, duration, 101), pt.Ensemble.thermal(rubidium(), 0)
    system = build(0) if is_steady else build
    job = Job(Protocol(system, times), start.states, start.weights, Treatment(), None, None)
    setting = Setting(job)
    run = follow_one(setting)[0]
    operator, weights = AtomHamiltonian(setting, run.reach), setting.terms[0].weights

    def matrix(own):
        operator.load(own)
        return operator.matrices()[0]

    # The drive's real amplitude is the last term but one.
    off, on = weights[0].copy(), weights[0].copy()
    off[-2], on[-2] = 0, 1
    vector = (run.parts[0][0, :, :, 0] * operator.phases[0].conj()).reshape(-1, 1)
    # QuTiP is spared the phase that the trap's depth gives.
    bare = matrix(off) - np.linalg.eigvalsh(matrix(off))[0] * np.eye(len(vector))
    bare, coupling = qutip.Qobj(bare), qutip.Qobj(matrix(on) - matrix(off))
    fine = np.linspace(0, duration, 2001)
    shape = qutip.coefficient(np.array([drive(t).rabi / 2 for t in fine]), tlist=fine)
    hamiltonian = bare + drive(0).rabi / 2 * coupling if is_steady else [bare, [coupling, shape]]

    def theirs(**options):
        found = qutip.sesolve(
            hamiltonian, qutip.Qobj(vector), times, options={"nsteps": 1e7} | options
        )
        return np.array([each.full() for each in found.states])

    def ours():
        return np.array([*propagator(setting, AtomHamiltonian(setting, run.reach))(vector, times)])

    def excited(path):
        return np.sum(np.abs(path[:, len(vector) // 2 :, 0]) ** 2, axis=1)

    exact = excited(theirs(atol=1e-12, rtol=1e-11))
    found = [timed(each, 5) for each in (ours, theirs)]
    whole = timed(lambda: pt.evolve(system, times, start, progress=False))[1]
    cells = [(f"{np.abs(excited(path) - exact).max():.0e}", f"{s:.3f}") for path, s in found]
    return len(vector), *cells[0], *cells[1], f"{whole:.3f}"


def qutip():
    columns = (
        "size",
        "our error",
        "our seconds",
        "QuTiP's error",
        "QuTiP's seconds",
        "all of `evolve`",
    )
    heading("One atom on the blue sideband, 101 times", "pulse", *columns)
    length = 200 * u.us
    pulses = {
        "square": lambda t: pt.Drive(12 * u.kHz, 90 * u.kHz, RAMAN),
        "sin²": lambda t: pt.Drive(24 * u.kHz * np.sin(np.pi * t / length) ** 2, 90 * u.kHz, RAMAN),
    }
    for name, drive in pulses.items():
        row(name, *_beside_qutip(drive, length, name == "square"))


def hard():
    heading(
        "The excited share, beside a plain grid", "case", "`evolve`", "grid", "`error`", "seconds"
    )
    for name, case in ONE_ATOM.items():
        result, seconds = timed(case.evolved)
        excited = result.states[-1].internal_populations()[1]
        row(
            name,
            f"{excited:.6f}",
            f"{case.excited:.6f}",
            f"{result.error[-1]:.0e}",
            f"{seconds:.1f}",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (spectrum, pair, qutip, hard)}
    for word in sys.argv[1:] or parts:
        parts[word]()
