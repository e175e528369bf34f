"""Levels as a function of any parameter."""

import json
import os
import threading
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pyscf.lib import logger
from tqdm.auto import tqdm

from pyscf_trap.files.records import Record, Records
from pyscf_trap.model.messages import UnitsWarning, muted, warn
from pyscf_trap.model.units import UNITS_HINT, Display
from pyscf_trap.model.validation import flag, suggestion, whole
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.states.overlap import Snapshot
from pyscf_trap.studies.scan_branches import Branches
from pyscf_trap.studies.scan_file import FORMAT, VERSION, Plan, Point, resume

Value = TypeVar("Value")
Build = Callable[[Any], TrapMole]

# The options of FCI that make sense for every point alike, and those that change no result.
_OPTIONS = sorted(FCI.option_names - {"nroots", "mo_coeff", "chkfile", "stdout"})
_HARMLESS = ("max_memory", "max_cycle", "verbose")
# `build` may change and return one and the same object, so threads take turns with it.
_building = threading.RLock()
_LOST_BRANCH = (
    "Next to the value {}, the scan crosses a resonance. Where a > 0 the lowest state is a dimer, "
    "which is left out, so a column jumps to another branch there. Pass molecular=True to follow "
    "every branch, or molecular=False if this is meant."
)


@dataclass(frozen=True, repr=False)
class Scan:
    """The result of `scan`. Arrays are [point, root], and each column follows one state.

    Attributes:
        values: The parameter at each point: an array of numbers, or a list of anything else.
        e_tot: Ascending at the first point, and NaN where a point failed. `np.sort(e_tot)` gives
            the levels in order instead.
        parities: [point, root, axis], as in `FCI`.
        bound: Whether the state lies below the escape threshold.
        overlap: The squared overlap with the column's previous state. Where it is small, that
            state has left the lowest `nroots` and another has taken its place.
        converged: For each point.
        failures: The error at each failed point, by its index.
        show: How plots word the numbers, from the system's `units`.

    Examples:
        >>> def build(omega):
        ...     trap = pt.Harmonic((omega, 1, 2))
        ...     return pt.M(trap, None, pt.Bosons(1), pt.oscillator_basis(8, 0.7), verbose=0)
        >>> pt.scan(build, [0.8, 1.2], nroots=3, progress=False).e_tot.round(2)
        array([[1.9, 2.7, 2.9],
               [2.1, 3.3, 3.1]])
    """

    values: np.ndarray | list
    e_tot: np.ndarray
    parities: np.ndarray
    bound: np.ndarray
    overlap: np.ndarray
    converged: np.ndarray
    failures: dict[int, str]
    show: Display = field(default_factory=Display)

    def __repr__(self) -> str:
        (points, roots), failed = self.e_tot.shape, len(self.failures)
        parts = [f"Scan of {points} point{'s' * (points > 1)}", f"{roots} root{'s' * (roots > 1)}"]
        if failed < points:
            low, high = np.nanmin(self.e_tot), np.nanmax(self.e_tot)
            parts.append(f"e_tot from {self.show.energy(low)} to {self.show.energy(high)}")
        counts = {"failed": failed, "NOT converged": points - failed - self.converged.sum()}
        parts += [f"{count} {label}" for label, count in counts.items() if count]
        return f"<{', '.join(parts)}>"


def _built(build: Build, value: Any) -> TrapMole:
    with _building:
        mol = build(value)
        if not isinstance(mol, TrapMole):
            raise TypeError(f"build must return a TrapMole, as pt.M does, not {type(mol)}.")
        return mol.copy()


def _solve(build: Build, value: Any, nroots: int, options: Mapping[str, Any]) -> Record:
    # The warnings travel with the point, since this may be another process.
    with muted() as doubts:
        mol = _built(build, value)
        solver = FCI(mol).set(verbose=min(mol.verbose, logger.WARN)).run(nroots=nroots, **options)
        energies, bound = np.atleast_1d(solver.e_tot, solver.bound)
    # The vectors only serve to recognise the states, for which single precision is ample.
    vectors = np.array(solver.ci, dtype=np.float32, ndmin=2)
    states = Snapshot(mol, solver.states[0].snapshot().orbitals, vectors)
    warnings = list(map(str, doubts))
    return Point(energies, solver.parities, bound, solver.converged, warnings, states).to_record()


def _checked_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # A Dask client.
        executor = executor.get_executor()
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(
            "executor must be a Dask client or a concurrent.futures.Executor, such as "
            f"ProcessPoolExecutor(4), not {executor!r}."
        )
    return executor


def _outcomes(
    solve: Callable[[Any], Record], pending: Mapping[int, Any], executor: Executor | None
) -> Generator[tuple[int, Callable[[], Record]], None, None]:
    """Yield each point's index as it ends, with a call that returns the point or raises."""
    if executor is None:
        for index, value in pending.items():
            yield index, partial(solve, value)
        return
    futures = {executor.submit(solve, value): index for index, value in pending.items()}
    try:
        for future in as_completed(futures):
            yield futures.pop(future), future.result  # A kept future would keep its vectors.
    finally:
        for future in futures:
            future.cancel()


def _follow(plan: Plan, records: Mapping[int, Record], failures: dict[int, str]) -> Scan:
    """Order each point's roots so that they continue the previous point's."""
    shape = (len(plan.values), plan.nroots)
    e_tot, overlap = np.full((2, *shape), np.nan)
    parities, bound = np.zeros((*shape, 3), dtype=int), np.zeros(shape, dtype=bool)
    converged = np.zeros(shape[0], dtype=bool)
    branches, show = None, Display()
    for index in sorted(records.keys() - failures.keys()):
        point = Point.from_record(records[index])
        branches = Branches.begin(point) if branches is None else branches.go_on(point)
        if branches.lost_dimer and "molecular" not in plan.options:
            warn(None, _LOST_BRANCH.format(plan.values[index]))
        order, show = branches.order, point.states.mol.system.show
        e_tot[index], parities[index] = point.energies[order], point.parities[order]
        bound[index], converged[index] = point.bound[order], point.converged
        overlap[index] = branches.overlap
    numeric = all(isinstance(value, int | float | np.number) for value in plan.values)
    values = np.array(plan.values) if numeric else list(plan.values)
    return Scan(values, e_tot, parities, bound, overlap, converged, failures, show)


def scan(
    build: Callable[[Value], TrapMole],
    values: Iterable[Value],
    nroots: int = 1,
    executor: Executor | None = None,
    path: str | os.PathLike | None = None,
    progress: bool = True,
    **options: object,
) -> Scan:
    """Find the lowest levels by full CI at each value of a parameter, and follow each state.

    Args:
        build: A function that takes one value and returns the system, as `M` does.
        values: The parameter's values: numbers, or anything that `build` takes.
        nroots: How many levels. Default 1.
        executor: A `concurrent.futures.Executor` or a Dask client, which then solves the points.
            Default None: one after the other, here.
        path: A file in which each point is stored as it ends. The same call then computes only
            what is missing. Default None.
        progress: Whether to show a progress bar. Default True.
        **options: Options of `FCI`, such as `norb`, `parity` or `molecular`.

    Returns:
        A `Scan`. A point that fails is NaN there, and gives a warning.

    Examples:
        >>> def build(strength):
        ...     bump = pt.Gaussian(strength, 0.8)
        ...     return pt.M(pt.Harmonic(), bump, pt.Bosons(2), verbose=0)
        >>> pt.scan(build, [0, 1.5], progress=False).e_tot.round(3)
        array([[3.   ],
               [3.158]])
    """
    is_function = callable(build) and not isinstance(build, TrapMole)
    if not is_function or not isinstance(values, Iterable) or not (values := list(values)):
        raise ValueError("scan needs a function build(value) -> TrapMole, and at least one value.")
    for name in options.keys() - set(_OPTIONS):
        raise TypeError(f"scan has no option {name!r}. {suggestion(name, _OPTIONS)}")
    nroots, executor = whole("nroots", nroots, 1), _checked_executor(executor)
    progress = flag("progress", progress)
    plan = Plan(values, nroots, {name: options[name] for name in options.keys() - set(_HARMLESS)})
    solve = partial(_solve, build, nroots=nroots, options=options)
    failures: dict[int, str] = {}

    with Records(path, FORMAT, VERSION) as records:
        doubts = {} if path is None else resume(records, plan, partial(_built, build))
        said: set[str] = set()
        _say((text for texts in doubts.values() for text in texts), said)
        pending = {index: value for index, value in enumerate(values) if index not in doubts}
        with (
            tqdm(desc="Scan", total=len(values), initial=len(doubts), disable=not progress) as bar,
            closing(_outcomes(solve, pending, executor)) as outcomes,
        ):
            for index, outcome in outcomes:
                try:
                    record = outcome()
                except Exception as error:
                    failures[index] = f"{type(error).__name__}: {error}"
                else:
                    records.add(index, record)
                    _say(json.loads(record["warnings"]), said)
                bar.update()
        records.finish()
        result = _follow(plan, records, failures)
    if failures:
        lines = [f"  at {values[index]}: {message}" for index, message in sorted(failures.items())]
        heading = f"{len(failures)} of {len(values)} points failed and are NaN:"
        warn(None, "\n".join([heading, *lines]))
    return result


def _say(messages: Iterable[str], said: set[str]) -> None:
    """Issue the warnings that are new."""
    for message in messages:
        if message not in said:
            said.add(message)
            warn(None, UnitsWarning(message) if UNITS_HINT in message else message)


def load_scan(path: str | os.PathLike) -> Scan:
    """Return what a scan has stored so far, even while it runs.

    Args:
        path: The file that was given to `scan`.

    Returns:
        A `Scan`, in which the missing points count as failures.

    Examples:
        >>> def build(omega):
        ...     return pt.M(pt.Harmonic(omega), None, pt.Bosons(1), verbose=0)
        >>> _ = pt.scan(build, [1, 2], path="omegas.h5", progress=False)
        >>> pt.load_scan("omegas.h5")
        <Scan of 2 points, 1 root, e_tot from 1.5 to 3>
    """
    if not Path(path).exists():
        raise FileNotFoundError(f"There is no file {path}.")
    with Records(path, FORMAT, VERSION) as records:
        if records.plan is None:
            raise ValueError(f"{path} is empty, so it is not a {FORMAT} file.")
        plan = Plan.from_json(records.plan)
        missing = {k: "not in the file" for k in range(len(plan.values)) if k not in records}
        return _follow(plan, records, missing)
