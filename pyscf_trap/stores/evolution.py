"""The file that keeps an `evolve` run as it goes, and then its result.

It is a file of `Records`. Its plan is JSON: the times, options and atoms; some points; and what
the potentials and the start come to at those. Each record has the text `key`. In format 2, that of
a checkpoint begins with "checkpoint", and these give way to the record "result" at the end. If
internal states matter, that has their counts and mirrors, and the plan has the drives.

Format 1 holds the checkpoints of a method that is gone, and no result. They stay in the file, and
its run is done again.
"""

import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from tqdm.auto import tqdm

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.dynamics.checkpoints import Checkpoints
from pyscf_trap.dynamics.fingerprints import CoupledFingerprints, Fingerprints
from pyscf_trap.dynamics.internal.setting import Setting
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.protocol import scattered
from pyscf_trap.effective.interactions import Treatment
from pyscf_trap.files import hdf5
from pyscf_trap.files.records import Record, Records
from pyscf_trap.files.store import Listener
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.many_body.cut_space import Cut
from pyscf_trap.model.messages import Doubt, muted
from pyscf_trap.model.serialization import alike, encode
from pyscf_trap.numerics.tolerances import NEGLIGIBLE
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.basis_input import given_centers, postponed
from pyscf_trap.plugin.mole import TrapMole, stored_outline
from pyscf_trap.states.coupled_problem import CoupledProblem
from pyscf_trap.states.grid_basis import GridBasis, in_system
from pyscf_trap.states.grid_functions import EvenGrid, GridFunctions
from pyscf_trap.states.pairs.cusps import Cusp
from pyscf_trap.states.pairs.profiles import Profiles
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.spatial import wave_function
from pyscf_trap.states.state import State

KIND, VERSION = "evolution", 2


class Finished(NamedTuple):
    """A result, with `states` and `weights` as [time, member]. The rest is as in `Evolution`."""

    times: np.ndarray
    states: list[list[State]]
    weights: np.ndarray
    survival: np.ndarray
    error: np.ndarray
    lost: float
    warnings: list[Doubt]
    converged: bool
    is_ensemble: bool


_PLAIN = "times", "weights", "survival", "error", "lost", "converged", "is_ensemble"
_PROFILES = "variances", "is_singular", "effective_range"


def _record(job: Job, run: Finished) -> Record:
    states, bases = (
        [s for own in run.states for s in own],
        [own[0].problem.one_body for own in run.states],
    )
    distinct = {id(each.coefficients): each for s in states for each in s.problem.orbitals}
    numbers = {key: number for number, key in enumerate(distinct)}
    mols = [job.home, *(sample.mol for sample in job.schedule.samples[: len(bases)])]
    with postponed():
        texts = {id(mol): mol.dumps() for mol in {id(mol): mol for mol in mols}.values()}
    record = {name: getattr(run, name) for name in _PLAIN} | {
        "warnings": json.dumps([vars(doubt) for doubt in run.warnings]),
        "mols": json.dumps([texts[id(mol)] for mol in mols]),
        "molecular": job.treatment.molecular,
        "outside": np.array([state.outside for state in states]),
        "coefficients": np.hstack([each.coefficients for each in distinct.values()]),
        "labels": np.concatenate([each.labels for each in distinct.values()]),
        "counts": np.array([*map(len, distinct.values())]),
        "orbitals": np.array(
            [[numbers[id(each.coefficients)] for each in s.problem.orbitals] for s in states]
        ),
        "vectors": np.concatenate([state.vector for state in states]),
        "energies": np.array([state.e_tot for state in states]),
    }
    if isinstance(problem := states[0].problem, CoupledProblem):
        record["internal states"] = json.dumps([problem.counts, problem.mirrors])
    if cut := (first := states[0].problem).cut:
        options = [first.treatment.renormalize, first.treatment.needed]
        record |= cut.entries() | {"treatment": json.dumps(options, default=int)}
    if cusps := [state.cusp for state in states if state.cusp]:
        record |= {f"profiles/{name}": getattr(cusps[0].profiles, name) for name in _PROFILES}
        record |= {f"sources/{label}": rows for label, rows in cusps[0].sources.rows.items()}
        record["strengths"] = np.array([each.strengths for each in cusps])
    if grids := [basis.primitives for basis in bases if isinstance(basis, GridBasis)]:
        record |= {name: np.array(value) for name, value in vars(grids[0].grid).items()}
        record |= {f"rows/{label}": rows for label, rows in grids[0].rows.items()}
        record["shifts"] = np.array([each.shift for each in grids])
        record["velocities"] = np.array([basis.velocity for basis in bases])
    return record


def _functions(record: Record, prefix: str) -> GridFunctions:
    rows = {int(name[-1]): own for name, own in record.items() if name.startswith(prefix)}
    return GridFunctions(EvenGrid.of(record["walls"], record["steps"], record["mirrors"]), rows)


def _cusps(record: Record) -> Sequence[Cusp | None]:
    if "strengths" not in record:
        return [None] * len(record["energies"])
    variances, is_singular, size = (record[f"profiles/{name}"] for name in _PROFILES)
    profiles, sources = (
        Profiles(variances, is_singular, float(size)),
        _functions(record, "sources/"),
    )
    return [Cusp(profiles, sources, each) for each in record["strengths"]]


def _bases(record: Record, home: TrapMole, mols: list[TrapMole]) -> list[OneBody]:
    if "shifts" not in record:
        basis = OneBody(home, symmetry=bool(record["labels"].any()))
        return [in_system(basis, mol) for mol in mols]
    functions = _functions(record, "rows/")
    frames = zip(record["shifts"], mols, record["velocities"], strict=True)
    return [
        GridBasis(functions.moved(shift), mol, home, velocity) for shift, mol, velocity in frames
    ]


def _coupled(record: Record, problem: Problem) -> CoupledProblem:
    assert isinstance(problem.one_body, GridBasis)
    rows, mirrors = json.loads(record["internal states"])
    counts = [tuple(map(tuple, each)) for each in rows]
    return replace(
        CoupledProblem.of(problem, problem.one_body.given.system, counts), given_mirrors=mirrors
    )


def _finished(record: Record, home: TrapMole, mols: list[TrapMole]) -> Finished:
    ends = pairwise(np.cumsum([0, *record["counts"]]))
    distinct = [Orbitals(record["coefficients"][:, a:b], record["labels"][a:b]) for a, b in ends]
    renormalize, needed = json.loads(record.get("treatment", "[null, null]"))
    treatment = Treatment(renormalize, bool(record["molecular"]), needed and tuple(needed))
    members, cut = record["weights"].shape[1], Cut.from_entries(record)
    states: list[State] = []
    done, shared = 0, dict[tuple, list[Orbitals]]()
    bases = [basis for basis in _bases(record, home, mols) for _ in range(members)]
    outside = np.broadcast_to(record["outside"], len(bases)).tolist()
    facts = zip(record["energies"].tolist(), outside, _cusps(record), strict=True)
    for basis, numbers, known in zip(bases, record["orbitals"], facts, strict=True):
        # Orbitals are the same object only where they are in the same place.
        key = id(basis.primitives), *basis.velocity, *numbers
        orbitals = shared.setdefault(key, [replace(distinct[number]) for number in numbers])
        problem = Problem(basis, orbitals, home.max_memory, treatment, cut=cut)
        if "internal states" in record:
            problem = states[-1].problem if len(states) % members else _coupled(record, problem)
        if cut and states:
            problem = states[0].problem.with_one_body(basis)
        vector = record["vectors"][done : (done := done + problem.space.dimension)]
        states.append(State(problem, vector, *known))
    plain: dict[str, Any] = {
        k: record[k] if np.ndim(record[k]) else np.asarray(record[k]).item() for k in _PLAIN
    }
    warnings = [Doubt(**each) for each in json.loads(record["warnings"])]
    by_time = [states[first : first + members] for first in range(0, len(states), members)]
    return Finished(states=by_time, warnings=warnings, **plain)


def _loaded(text: str) -> TrapMole:
    """Most observables do without the class of a user's own term."""
    try:
        return TrapMole.loads(text)
    except ValueError:
        return stored_outline(text)


def _basis(mol: TrapMole) -> object:
    if is_automatic(mol.basis):
        return [mol.basis.lower(), encode(given_centers(mol.atom))]
    return encode(
        [mol.layout.centers, mol.layout.shells]
        if all(trap.terms for trap in mol.system.separated.traps)
        else None
    )


def _settings(job: Job) -> dict[str, object]:
    ends = (job.schedule.samples[k].mol for k in (0, len(job.protocol.times) - 1))
    return {
        "times": job.protocol.times.tolist(),
        "options": [job.aim, job.tol is not None, job.norb, job.treatment.molecular],
        "atoms": repr(job.protocol.first.system.species),
        "basis": [*map(_basis, ends)],
    }


def _measures(
    job: Job, prints: Fingerprints, systems: Iterator[tuple[TrapMole, np.ndarray]]
) -> dict[str, list[float]]:
    """Return numbers that tell one protocol and start from another, whatever objects made them."""
    measures: dict[str, list[float]] = defaultdict(list)
    for mol, shift in systems:
        rows = {
            "traps": prints.traps(mol.system, shift),
            "interactions": prints.forces(mol.system),
            "scattering lengths": prints.contacts(mol.system),
        }
        if isinstance(prints, CoupledFingerprints):
            rows["detunings"] = prints.energies(mol.system)
            rows["drives"] = prints.drives(mol.system, shift)
        for name, row in rows.items():
            measures[name].append(float(row @ np.cos(np.arange(len(row)))))
    # The start is known by its wave function at 64 arrangements of the atoms.
    atoms = job.before.atom_count
    places = prints.points[np.arange(atoms * 64) * 97 % len(prints.points)].reshape(atoms, -1, 3)
    values = np.array(
        [
            np.concatenate(
                [
                    wave_function(own, s.vector[part] / s.norm, [*places])
                    for own, part in s.problem.blocks
                ]
            )
            for s in job.states or []
        ]
    )
    values = values.ravel() if len(values) < 2 else job.weights @ np.abs(values) ** 2
    measures["start"] = [*values.real.tolist(), *values.imag.tolist()]
    if job.is_coupled:
        measures["start"] += np.hstack(sum(Setting(job).first_counts, ())).tolist()
    return {**measures}


def _present_measures(job: Job, prints: Fingerprints) -> dict[str, list[float]]:
    """These are taken at all the samples that make up H(t), so that no pulse escapes them."""
    schedule = job.schedule
    numbers = [*range(len(job.protocol.times)), *(k for p in schedule.panels for k in p.samples)]
    measures = _measures(job, prints, (schedule.samples[k][1:3] for k in numbers))
    measures["pulses"] = [panel.stop - panel.start for panel in schedule.panels]
    measures["repeats"] = [each.repeats for each in schedule.rounds]
    measures["path"] = [float(x) for each in schedule.samples for x in each.shift]
    return measures


def _differences(job: Job, stored: dict[str, Any], version: int | None) -> list[str]:
    settings, (points, length, quantum) = _settings(job), stored["probes"]
    prints = type(job.schedule.fingerprints)(
        np.array(points), np.ones(len(points)), length, quantum, job.treatment.molecular
    )
    if job.is_coupled != ("drives" in stored["measures"]):
        return ["drives"]
    if version == 1:
        # Nothing of it is used, so this need only tell that it is no other run's file.
        different = [name for name in ("times", "atoms") if stored[name] != settings[name]]
        times = np.union1d(
            scattered(job.protocol.times[0], job.protocol.times[-1], 600), job.protocol.times
        )
        systems = (
            (job.protocol.mol(time), np.zeros(3)) for time in times[:: job.protocol.direction]
        )
        measures = {} if different else _measures(job, prints, systems)
        measures = {name: measures[name] for name in measures.keys() & {"traps", "interactions"}}
    else:
        different = [name for name, value in settings.items() if not alike(stored[name], value)]
        measures = {} if different else _present_measures(job, prints)
    for name, ours in measures.items():
        theirs = stored["measures"][name]
        slack = NEGLIGIBLE * (
            np.abs(theirs) + 1e-6 * job.schedule.duration
            if name == "pulses"
            else max(map(abs, theirs), default=0)
        )
        if len(ours) != len(theirs) or np.any(np.abs(np.subtract(ours, theirs)) > slack):
            different.append(name)
    return different


class _Watched(Checkpoints):
    def __init__(self, file: "EvolutionFile", times: np.ndarray, bar: tqdm) -> None:
        self._file, self._times, self._bar = file, times, bar

    def remember(self, key: str, compute: Callable[[], Record]) -> Record:
        return self._file.remember(f"checkpoint/{key}", compute) if self._file.path else compute()

    def show(self, task: str, time: float) -> None:
        start, stop = self._times[[0, -1]]
        self._bar.set_postfix_str(task, refresh=False)
        self._bar.update((time - start) / (stop - start or 1) - self._bar.n)


class EvolutionFile(Records):
    """The file of one run. Without a path it keeps nothing."""

    def __init__(self, path: str | os.PathLike | None, listener: Listener | None) -> None:
        super().__init__(path, KIND, VERSION, listener)
        self._numbers: dict[str, int] = {}

    def checkpoints(self, times: np.ndarray, bar: tqdm) -> Checkpoints:
        return _Watched(self, times, bar)

    def remember(self, key: str, compute: Callable[[], Record]) -> Record:
        if key in self._numbers:
            return {
                name: value for name, value in self[self._numbers[key]].items() if name != "key"
            }
        # Records that a full disk has lost leave gaps among the numbers.
        record, self._numbers[key] = compute(), max(self, default=-1) + 1
        self.add(self._numbers[key], {"key": key, **record})
        return record

    def _result(self) -> Record | None:
        with hdf5.reading(self.path):
            self._numbers = {record["key"]: number for number, record in self.items()}
        return self[self._numbers["result"]] if "result" in self._numbers else None

    def resume(self, job: Job) -> Finished | None:
        """Get ready to keep this very run. Return its result if the file has it."""
        if self.path is None:
            return None
        if self.plan is not None:
            if different := _differences(job, json.loads(self.plan), self.stored_version):
                self.refuse(
                    " and ".join(
                        f"other {name}".replace("other start", "another start")
                        .replace("other basis", "another basis")
                        .replace("other path", "another path")
                        for name in different
                    )
                )
            if (record := self._result()) is not None:
                mols = [sample.mol for sample in job.schedule.samples[: len(job.protocol.times)]]
                return _finished(record, job.home, mols)
        if self.stored_version != VERSION or self.plan is None:
            prints = replace(
                job.schedule.fingerprints, weights=np.ones(len(job.schedule.fingerprints.points))
            )
            own = {"probes": [prints.points.tolist(), prints.length, prints.quantum]}
            self.start(
                json.dumps(_settings(job) | own | {"measures": _present_measures(job, prints)})
            )
        else:
            self.start(self.plan)
        return None

    def keep(self, job: Job, run: Finished) -> Finished:
        """Store the result in place of the checkpoints."""
        if self.path and self.plan:
            self.remember("result", lambda: _record(job, run))
            kept = [k for key, k in self._numbers.items() if not key.startswith("checkpoint/")]
            with self.attempt():
                self.start(self.plan, kept)
        return run

    def load(self) -> Finished:
        if (record := self._result()) is None:
            raise ValueError(
                f"{self.path} holds no finished run of this version of evolve. Call evolve again "
                "with this path, which completes it."
            )
        with hdf5.reading(self.path):
            texts = json.loads(record["mols"])
        with postponed(), muted():
            mols = {text: _loaded(text) for text in set(texts)}
        return _finished(record, mols[texts[0]], [mols[text] for text in texts[1:]])
