"""Levels as a function of any parameter."""

import os
import threading
import uuid
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from pyscf.lib import logger
from tqdm.auto import tqdm

from pyscf_trap.files.records import Record, Records
from pyscf_trap.files.writing import chosen_path
from pyscf_trap.model.messages import Doubt, muted, report, warn
from pyscf_trap.model.units import Display
from pyscf_trap.model.validation import flag, suggestion, whole
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.stores.scan import KIND, VERSION, Plan, Point, doubts_in, resume
from pyscf_trap.studies.scan_branches import Branches

Value = TypeVar("Value")
Build = Callable[[Any], TrapMole]

# `build` may change and return one and the same object, so threads take turns with it.
_building = threading.RLock()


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
        error: The `error` of `FCI`, and NaN where that has none; None if no point has one.
        warnings: The doubts about any point, and about the scan as a whole, each once.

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
    error: np.ndarray | None = None
    warnings: list[Doubt] = field(default_factory=list)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Scans that earlier releases pickled lack some attributes."""
        vars(self).update({"show": Display(), "warnings": []} | state)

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
    vectors = np.array(solver.ci, ndmin=2)
    vectors = vectors.astype(np.complex64 if np.iscomplexobj(vectors) else np.float32)
    states = replace(solver.states[0].snapshot(), mol=mol, vectors=vectors)
    # An error that would only be measured on request is left out: it may cost more than the point.
    errors = np.full(nroots, np.nan if (error := vars(solver)["error"]) is None else error)
    point = Point(energies, solver.parities, bound, solver.converged, doubts, states, errors)
    return point.to_record()


def _call(task: Callable[[], Record], unique: str) -> Record:
    """Dask computes equal calls only once, but `build` may draw random numbers."""
    return task()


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
    futures = {
        executor.submit(_call, partial(solve, value), uuid.uuid4().hex): index
        for index, value in pending.items()
    }
    try:
        for future in as_completed(futures):
            yield futures.pop(future), future.result  # A kept future would keep its vectors.
    finally:
        for future in futures:
            future.cancel()


def _follow(
    plan: Plan, records: Mapping[int, Record], failures: dict[int, str], doubts: list[Doubt]
) -> Scan:
    """Order each point's roots so that they continue the previous point's. Adds to `doubts`."""
    shape = (len(plan.values), plan.nroots)
    e_tot, overlap, error = np.full((3, *shape), np.nan)
    parities, bound = np.zeros((*shape, 3), dtype=int), np.zeros(shape, dtype=bool)
    converged = np.zeros(shape[0], dtype=bool)
    branches, show = None, Display()
    for index in sorted(records.keys() - failures.keys()):
        point = Point.from_record(records[index])
        branches = Branches.begin(point) if branches is None else branches.go_on(point)
        if branches.lost_dimer and "molecular" not in plan.options:
            doubts.append(_lost_branch(plan.values[index]))
            warn(None, doubts[-1])
        doubts += point.warnings
        order, show = branches.order, point.states.mol.system.show
        e_tot[index], parities[index] = point.energies[order], point.parities[order]
        bound[index], converged[index] = point.bound[order], point.converged
        overlap[index], error[index] = branches.overlap, point.errors[order]
    numeric = all(isinstance(value, int | float | np.number) for value in plan.values)
    values = np.array(plan.values) if numeric else list(plan.values)
    bars, distinct = None if np.isnan(error).all() else error, list(dict.fromkeys(doubts))
    return Scan(values, e_tot, parities, bound, overlap, converged, failures, show, bars, distinct)


def _lost_branch(value: Any) -> Doubt:
    return Doubt(
        "lost-branch",
        f"Next to the value {value}, the scan crosses a resonance. Where a > 0 the lowest state is "
        "a dimer, which is left out, so a column jumps to another branch there.",
        "Pass molecular=True to follow every branch, or molecular=False if this is meant.",
    )


def scan(
    build: Callable[[Value], TrapMole],
    values: Iterable[Value],
    nroots: int = 1,
    executor: Executor | None = None,
    path: str | os.PathLike | None = None,
    progress: bool = True,
    *,
    chkfile: str | os.PathLike | None = None,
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
        chkfile: Another name for `path`. Default None.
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
    path = chosen_path(path, chkfile)
    is_function = callable(build) and not isinstance(build, TrapMole)
    if not (is_function and np.iterable(values) and (values := list(values))):
        raise ValueError("scan needs a function build(value) -> TrapMole, and at least one value.")
    known = FCI.option_names - {"nroots", "mo_coeff", "stdout"}
    for name in options.keys() - known:
        raise TypeError(f"scan has no option {name!r}. {suggestion(name, sorted(known))}")
    nroots, executor = whole("nroots", nroots, 1), _checked_executor(executor)
    progress = flag("progress", progress)
    decisive = options.keys() - {"max_memory", "max_cycle", "verbose"}
    plan = Plan(values, nroots, {name: options[name] for name in decisive})
    solve = partial(_solve, build, nroots=nroots, options=options)
    failures: dict[int, str] = {}
    said: list[Doubt] = []

    def say(*doubts: Doubt) -> None:
        new = [doubt for doubt in dict.fromkeys(doubts) if doubt not in said]
        said.extend(new)
        report(None, new)

    with Records(path, KIND, VERSION, say) as records:
        done = resume(records, plan, partial(_built, build), FCI(TrapMole())) if path else {}
        say(*(doubt for doubts in done.values() for doubt in doubts))
        pending = {index: value for index, value in enumerate(values) if index not in done}
        with (
            tqdm(desc="Scan", total=len(values), initial=len(done), disable=not progress) as bar,
            closing(_outcomes(solve, pending, executor)) as outcomes,
        ):
            for index, outcome in outcomes:
                try:
                    record = outcome()
                except Exception as error:
                    failures[index] = f"{type(error).__name__}: {error}"
                else:
                    records.add(index, record)
                    say(*doubts_in(record))
                bar.update()
        if failures:
            lines = [f"  at {values[index]}: {error}" for index, error in sorted(failures.items())]
            heading = f"{len(failures)} of {len(values)} points failed and are NaN:"
            say(Doubt("failed", "\n".join([heading, *lines])))
        result = _follow(plan, records, failures, said)  # Appended points are the quickest to read.
        records.finish()
    return result


def load_scan(
    path: str | os.PathLike | None = None, *, chkfile: str | os.PathLike | None = None
) -> Scan:
    """Return what a scan has stored so far, even while it runs.

    Args:
        path: The file that was given to `scan`. The default, None, leaves it to `chkfile`.
        chkfile: Another name for `path`. Default None.

    Returns:
        A `Scan`, in which the missing points count as failures. The stored points' doubts are in
        its `warnings`, and are not issued again.

    Examples:
        >>> def build(omega):
        ...     return pt.M(pt.Harmonic(omega), None, pt.Bosons(1), verbose=0)
        >>> _ = pt.scan(build, [1, 2], path="omegas.h5", progress=False)
        >>> pt.load_scan("omegas.h5")
        <Scan of 2 points, 1 root, e_tot from 1.5 to 3>
    """
    if (path := chosen_path(path, chkfile)) is None:
        raise TypeError("load_scan needs the path of the file that was given to scan.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    with Records(path, KIND, VERSION, None) as records:
        if records.plan is None:
            raise ValueError(f"{path} is empty, so it is not a pyscf-trap scan file.")
        plan = Plan.from_json(records.plan)
        missing = {k: "not in the file" for k in range(len(plan.values)) if k not in records}
        return _follow(plan, records, missing, [])
