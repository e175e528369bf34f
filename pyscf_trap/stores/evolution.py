"""The file that keeps an `evolve` run as it goes, and the bar that shows its progress.

Format 1 is a file of `Records`. Its plan is JSON: the times, options and atoms; some probe points;
and what the potentials and the start come to at those. Each record has the text `key`, which names
the stage and the stop that it belongs to, and that stop's arrays.
"""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
from tqdm.auto import tqdm

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.journal import Journal, Record
from pyscf_trap.dynamics.probes import Probes
from pyscf_trap.files.records import Records
from pyscf_trap.model.messages import warn

KIND, VERSION = "evolution", 1

# A run shows its progress once it has taken this many seconds.
_PATIENCE = 5
# The start is recognised by its wave function at this many arrangements of the atoms.
_ARRANGEMENTS = 64
# Numbers that agree to this share of their largest are the same, also on another machine.
_SAME = 1e-6


class _Watched(Journal):
    def __init__(self, times: np.ndarray, bar: tqdm, records: Records | None) -> None:
        self._times, self._bar, self._records = times, bar, records
        self._numbers = {record["key"]: number for number, record in (records or {}).items()}

    def remember(self, key: str, compute: Callable[[], Record]) -> Record:
        if self._records is None:
            return compute()
        if key in self._numbers:
            return self._records[self._numbers[key]]
        # Records that a full disk has lost leave gaps among the numbers.
        record, self._numbers[key] = compute(), max(self._numbers.values(), default=-1) + 1
        self._records.add(self._numbers[key], {"key": key, **record})
        return record

    def show(self, task: str, time: float) -> None:
        start, stop = self._times[[0, -1]]
        self._bar.set_postfix_str(task, refresh=False)
        self._bar.update((time - start) / (stop - start or 1) - self._bar.n)


def _settings(job: Job) -> dict[str, object]:
    mol = job.protocol.first
    return {
        "times": job.protocol.times.tolist(),
        "options": [job.aim, job.insists, job.norb, job.treatment.molecular],
        "atoms": repr(mol.system.species),
        "basis": mol.basis.lower() if is_automatic(mol.basis) else int(mol.nao),
    }


def _measures(job: Job, probes: Probes) -> dict[str, list[float]]:
    """Return numbers that tell one protocol and start from another, whatever objects made them."""
    rows = [probes(job.protocol.system(time)) for time in job.protocol.scouts]
    measures = {
        name: [float(row[k] @ np.cos(np.arange(len(row[k])))) for row in rows]
        for k, name in enumerate(("traps", "interactions", "scattering lengths"))
    }
    measures["start"] = []
    if job.start is not None:
        atoms = job.start.problem.space.atom_count
        picks = np.arange(atoms * _ARRANGEMENTS) * 97 % len(probes.points)
        values = job.start.wave_function(*probes.points[picks].reshape(atoms, -1, 3))
        measures["start"] = [*values.real.tolist(), *values.imag.tolist()]
    return measures


def _plan(job: Job, records: Records) -> str:
    """Return the plan of a new file, or of one that holds this very run."""
    if records.plan is None:
        probes = job.survey
        own = [probes.points.tolist(), probes.length, probes.quantum]
        return json.dumps(_settings(job) | {"probes": own, "measures": _measures(job, probes)})
    stored = json.loads(records.plan)
    different = [name for name, value in _settings(job).items() if stored[name] != value]
    if not different:
        points, length, quantum = stored["probes"]
        probes = Probes(np.array(points), length, quantum, job.treatment.molecular)
        for name, ours in _measures(job, probes).items():
            theirs = stored["measures"][name]
            slack = _SAME * max(map(abs, theirs), default=0)
            if len(ours) != len(theirs) or not np.allclose(ours, theirs, rtol=0, atol=slack):
                different.append(name)
    if different:
        records.refuse(f"a plan that differs in its {' and '.join(different)}")
    return records.plan


@contextmanager
def watched(job: Job, path: str | os.PathLike | None, progress: bool) -> Iterator[Job]:
    """Yield the job with a journal that shows its progress and, with a `path`, keeps its work."""
    style = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    options = {"delay": _PATIENCE, "disable": not progress, "leave": False, "miniters": 0}
    with tqdm(desc="Evolving", total=1, bar_format=style, **options) as bar:
        if path is None:
            yield replace(job, journal=_Watched(job.protocol.times, bar, None))
            return
        with Records(path, KIND, VERSION, partial(warn, None)) as records:
            records.start(_plan(job, records))
            yield replace(job, journal=_Watched(job.protocol.times, bar, records))
            records.finish()
