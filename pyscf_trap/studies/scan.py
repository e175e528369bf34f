"""Levels as a function of any parameter."""

import os
import threading
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pyscf.lib import logger
from scipy.optimize import linear_sum_assignment
from tqdm.auto import tqdm

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.model.messages import warn
from pyscf_trap.model.serialization import encode
from pyscf_trap.model.validation import suggestion, whole
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.states.overlap import Snapshot, overlaps
from pyscf_trap.studies.scan_file import Plan, Point, append_point, create_file, read_file

Build = Callable[[Any], TrapMole]

# The options of FCI that make sense for every point alike, and those that change no result.
_OPTIONS = sorted(FCI.option_names - {"nroots", "mo_coeff", "chkfile", "stdout"})
_HARMLESS = ("max_memory", "max_cycle", "verbose")
# `build` may change and return one and the same object, so threads take turns with it.
_building = threading.Lock()


@dataclass(frozen=True)
class Scan:
    """The result of `scan`. Arrays are [point, root], and each column follows one state.

    Attributes:
        values: The parameter at each point.
        e_tot: Ascending at the first point, and NaN where a point failed. `np.sort(e_tot)` gives
            the levels in order instead.
        parities: [point, root, axis], as in `FCI`.
        bound: Whether the state lies below the escape threshold.
        overlap: The squared overlap with the column's previous state. Where it is small, that
            state has left the lowest `nroots` and another has taken its place.
        converged: For each point.
        failures: The error at each failed point, by its index.
    """

    values: Any
    e_tot: np.ndarray
    parities: np.ndarray
    bound: np.ndarray
    overlap: np.ndarray
    converged: np.ndarray
    failures: dict[int, str]


def _solve(build: Build, value: Any, nroots: int, options: Mapping[str, Any]) -> Point:
    with _building:
        mol = build(value)
        if not isinstance(mol, TrapMole):
            raise TypeError(f"build must return a TrapMole, as pt.M does, not {type(mol)}.")
        mol = mol.copy()
    solver = FCI(mol).set(verbose=min(mol.verbose, logger.WARN)).run(nroots=nroots, **options)
    orbitals = (
        list(solver.mo_coeff.values()) if isinstance(solver.mo_coeff, dict) else [solver.mo_coeff]
    )
    # The vectors only serve to recognise the states, for which single precision is ample.
    states = Snapshot(mol, orbitals, np.array(solver.ci, dtype=np.float32, ndmin=2))
    energies, bound = np.atleast_1d(solver.e_tot, solver.bound)
    return Point(energies, solver.parities, bound, solver.converged, solver.warnings, states)


def _outcomes(
    solve: Callable[[Any], Point], pending: Mapping[int, Any], executor: Executor | None
) -> Generator[tuple[int, Callable[[], Point]], None, None]:
    """Yield each point's index as it ends, with a call that returns the point or raises."""
    if executor is None:
        for index, value in pending.items():
            yield index, partial(solve, value)
        return
    futures = {executor.submit(solve, value): index for index, value in pending.items()}
    try:
        for future in as_completed(futures):
            yield futures[future], future.result
    finally:
        for future in futures:
            future.cancel()


def _same_problem(first: TrapMole, second: TrapMole) -> bool:
    if first.system != second.system or first.cart != second.cart:
        return False
    # An automatic basis may differ in its last digits from one machine to another.
    if is_automatic(first.basis):
        return bool(encode([first.basis, first.atom]) == encode([second.basis, second.atom]))
    return first.layout == second.layout


def _resume(path: Path, plan: Plan, build: Build) -> dict[int, Point]:
    """Return the converged points that the file holds, after making sure that they are ours."""
    if not path.exists() or not path.stat().st_size:
        create_file(path, plan)
    stored, points = read_file(path)
    difference = None
    if stored.to_json() != plan.to_json():
        difference = "other values, nroots or options"
    else:
        for index, point in points.items():
            if not _same_problem(point.states.mol, build(plan.values[index])):
                difference = f"another system or basis at the value {plan.values[index]}"
                break
    if difference:
        raise ValueError(
            f"{path} holds a different scan, with {difference}. It is left as it is: choose "
            "another path, or read it with pt.load_scan."
        )
    return {index: point for index, point in points.items() if point.converged}


def _follow(plan: Plan, points: Mapping[int, Point], failures: dict[int, str]) -> Scan:
    """Order each point's roots so that they continue the previous point's."""
    shape = (len(plan.values), plan.nroots)
    e_tot, overlap = np.full((2, *shape), np.nan)
    parities, bound = np.zeros((*shape, 3), dtype=int), np.zeros(shape, dtype=bool)
    converged = np.zeros(shape[0], dtype=bool)
    previous, order = None, np.arange(plan.nroots)
    for index, point in sorted(points.items()):
        overlap[index] = 1.0
        if previous is not None:
            weights = overlaps(previous.states, point.states)[order]
            conflict = np.any(previous.parities[order, None] * point.parities < 0, axis=-1)
            # Where overlaps are silent, symmetry decides, and after that the order of energies.
            disorder = np.subtract.outer(order, np.arange(plan.nroots)) ** 2 / plan.nroots**2
            order = linear_sum_assignment(1e-3 * conflict + 1e-6 * disorder - weights * ~conflict)[
                1
            ]
            overlap[index] = (weights * ~conflict)[range(plan.nroots), order]
        e_tot[index], parities[index] = point.energies[order], point.parities[order]
        bound[index], converged[index], previous = point.bound[order], point.converged, point
    numeric = all(isinstance(value, int | float | np.number) for value in plan.values)
    values = np.array(plan.values) if numeric else list(plan.values)
    return Scan(values, e_tot, parities, bound, overlap, converged, failures)


def scan(
    build: Build,
    values: Iterable[Any],
    nroots: int = 1,
    executor: Executor | None = None,
    path: str | os.PathLike | None = None,
    progress: bool = True,
    **options: Any,
) -> Scan:
    """Return the lowest full-CI levels of `build(value)` for each value.

    `executor` is any `concurrent.futures.Executor`, such as Dask's `client.get_executor()`. With
    `path`, each point is stored as it ends, and calling again computes only what is missing.
    `options`, such as `norb`, go to `FCI`. A point that fails gives a warning and NaN.
    """
    values, nroots = list(values), whole("nroots", nroots, 1)
    if not callable(build) or not values:
        raise ValueError("scan needs a function build(value) -> TrapMole, and at least one value.")
    for name in options.keys() - set(_OPTIONS):
        raise TypeError(f"scan has no option {name!r}. {suggestion(name, _OPTIONS)}")
    plan = Plan(values, nroots, {name: options[name] for name in options.keys() - set(_HARMLESS)})
    points = {} if path is None else _resume(Path(path), plan, build)
    pending = {index: value for index, value in enumerate(values) if index not in points}
    # Warnings that were issued in another process, or in an earlier run, have yet to be seen here.
    unseen = set(points) if executor is None else set(range(len(values)))

    failures = {}
    solve = partial(_solve, build, nroots=nroots, options=options)
    with (
        tqdm(desc="Scan", total=len(values), initial=len(points), disable=not progress) as bar,
        closing(_outcomes(solve, pending, executor)) as outcomes,
    ):
        for index, outcome in outcomes:
            try:
                points[index] = outcome()
            except Exception as error:
                failures[index] = f"{type(error).__name__}: {error}"
            else:
                if path is not None:
                    append_point(Path(path), index, points[index])
            bar.update()

    for message in dict.fromkeys(
        text for k in sorted(unseen & set(points)) for text in points[k].warnings
    ):
        warn(None, message)
    if failures:
        lines = [f"  at {values[index]}: {message}" for index, message in sorted(failures.items())]
        warn(
            None,
            "\n".join([f"{len(failures)} of {len(values)} points failed and are NaN:", *lines]),
        )
    return _follow(plan, points, failures)


def load_scan(path: str | os.PathLike) -> Scan:
    """Return what a scan has stored so far."""
    plan, points = read_file(Path(path))
    missing = {index: "not in the file" for index in range(len(plan.values)) if index not in points}
    return _follow(plan, points, missing)
