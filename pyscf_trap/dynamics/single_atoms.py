"""One run of single atoms through one box: the start's orbitals, each moving by itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from pyscf_trap.dynamics.box import Box
from pyscf_trap.dynamics.checkpoints import Record, intervals, signature
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.split_operator import Group, SplitOperator, time_step, work
from pyscf_trap.dynamics.start import Occupied, Start
from pyscf_trap.grids.line import other_axes
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.spectra import leading_signs
from pyscf_trap.numerics.tolerances import NOTICEABLE, ROUNDING
from pyscf_trap.states.grid_basis import Columns, GridBasis, merged, onto_grid
from pyscf_trap.states.grid_functions import GridFunctions, Span

# The edges are looked at this often, but not at every step.
_LOOKS, _STEPS_PER_LOOK = 48, 6
# The outermost share of the points, and of the momenta, that counts as an edge.
_EDGE = 1 / 12


@dataclass(frozen=True)
class Packets:
    """Orthonormal functions [packet, x, y, z] that span the start, and the atoms in each.

    `amplitudes` has [packet, orbital] for each of `Start.orbitals`.
    """

    functions: np.ndarray
    groups: list[Group]
    occupations: np.ndarray
    amplitudes: list[np.ndarray]

    @classmethod
    def of(cls, job: Job, start: Start, box: Box) -> "Packets":
        orbitals, groups, occupations = start.orbitals, [], []
        functions: list[np.ndarray] = []
        ends = np.cumsum([len(each.occupations) for each in orbitals])
        rows = []
        for species in range(len(job.before.species)):
            own = [each for each in orbitals if each.columns[1] == species]
            places = np.repeat(
                [each.columns[1] == species for each in orbitals], np.diff(ends, prepend=0)
            )
            roots = np.sqrt(np.concatenate([each.occupations for each in own]))
            for label, values in _projected(job, own, box):
                present = np.flatnonzero(np.linalg.norm(values, axis=1) * roots > ROUNDING**0.5)
                weighted = values[present] * roots[present, None]
                shares, mixtures = np.linalg.eigh(weighted.conj() @ weighted.T)
                kept = shares > max(NOTICEABLE * job.aim**2 / 10, ROUNDING)
                if kept.any():
                    found = (mixtures[:, kept] / np.sqrt(shares[kept])).T @ weighted
                    found = found * leading_signs(found.T)[:, None]
                    groups.append(
                        Group(species, label, slice(len(functions), len(functions) + len(found)))
                    )
                    functions += [*found]
                    occupations += [*shares[kept]]
                    rows.append(np.zeros((len(found), ends[-1]), complex))
                    rows[-1][:, places] = found.conj() @ values.T
        shaped = np.reshape(functions, (-1, *box.grid.sector().shape)).astype(complex)
        return cls(shaped, groups, np.array(occupations), np.hsplit(np.vstack(rows), ends[:-1]))


def _projected(job: Job, orbitals: list[Occupied], box: Box) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each label, and the parts [orbital, point] of one species' orbitals."""
    frame, time, parts = job.schedule.frame, job.protocol.times[0], []
    for columns in merged([each.columns for each in orbitals]):
        parts.append(onto_grid(box.grid, frame.shift(time), frame.shift(time, 1), columns))
    for own in zip(*parts, strict=True):
        yield own[0][0], np.vstack([values for _, values in own])


@dataclass(frozen=True)
class Run:
    """Where the packets were at the `times`. It ends early if they hit an edge hard.

    Attributes:
        functions: A basis that holds them at all those times.
        amplitudes: For each group, [time, function with its label, packet].
        energies: The matrices [time, packet, packet] of T + V, if the atoms do not interact.
        at_walls: The most atoms that were seen at each wall [axis, side].
        at_top: The most that were seen at the highest momenta along each axis.
        last: The packets at the end.
    """

    box: Box
    packets: Packets
    times: np.ndarray
    functions: GridFunctions
    amplitudes: list[np.ndarray]
    energies: np.ndarray
    at_walls: np.ndarray
    at_top: np.ndarray
    last: np.ndarray

    @property
    def is_whole(self) -> bool:
        return len(self.amplitudes[0]) == len(self.times)

    @property
    def at_edges(self) -> float:
        return float(max(self.at_walls.max(), self.at_top.max()))

    def orbitals(self, index: int, mixtures: np.ndarray) -> np.ndarray:
        """Return mixtures [packet, orbital] at one of the times, as [function, orbital]."""
        result = np.zeros((len(self.functions), mixtures.shape[1]), complex)
        for group, own in zip(self.packets.groups, self.amplitudes, strict=True):
            if mixtures[group.members].any():
                result[self.functions.labels == group.label] += own[index] @ mixtures[group.members]
        return result


def path_columns(basis: GridBasis, run: Run) -> Iterator[Columns]:
    """Yield real orbitals that span each group's path, each times the root of its mean share."""
    for group, amplitudes in zip(run.packets.groups, run.amplitudes, strict=True):
        shares = run.packets.occupations[group.members] / len(amplitudes)
        columns = np.hstack([*(amplitudes * np.sqrt(shares))])
        vectors, sizes, _ = np.linalg.svd(
            np.hstack([columns.real, columns.imag]), full_matrices=False
        )
        orbitals = np.zeros((len(run.functions), len(sizes)))
        orbitals[run.functions.labels == group.label] = vectors * sizes
        yield basis, group.species, orbitals


def _edge_weights(box: Box, packets: Packets, functions: np.ndarray) -> np.ndarray:
    """Return the atoms [axis, 3] at the lower wall, at the upper wall, and at the top momenta."""
    weights = np.zeros((3, 3))
    density = np.tensordot(packets.occupations, functions.real**2 + functions.imag**2, 1)
    for axis, line in enumerate(box.grid.sector().lines):
        profile = density.sum(axis=other_axes(axis))
        count = max(round(_EDGE * len(line) * (1 + line.parity)), 1)
        for side in range(line.parity, 2):
            if not box.layers[axis, side]:
                weights[axis, side] = profile[:: 1 - 2 * side][:count].sum()
    for _, label, members in packets.groups:
        own = box.grid.sector(label).wave_weights(functions[members], _EDGE)
        weights[:, 2] += packets.occupations[members] @ own
    return weights


def memory(job: Job, box: Box, count: int, rank: float | None = None) -> float:
    """Return the bytes of two runs of `count` packets, if `rank` functions hold their paths."""
    times = _LOOKS if job.interacts else len(job.protocol.times)
    rank = min(2 * count * times, 10 * count + 100) if rank is None else rank
    return box.size * (
        100 * count + 16 * rank + 400 * len(job.before.species)
    ) + 24 * times * count * (rank / 4 + count)


def carry(job: Job, start: Start, box: Box, limit: float) -> Run:
    """Return the run in a box. It ends when more atoms than the `limit` are at an edge."""
    schedule, packets = job.schedule, Packets.of(job, start, box)
    looks = min(_LOOKS, schedule.duration / (_STEPS_PER_LOOK * time_step(box, schedule)))
    stops = schedule.stops(_LOOKS if job.interacts else int(looks))
    times = (
        stops
        if job.interacts
        else job.protocol.times[np.append(True, np.diff(job.protocol.times) != 0)]
    )
    reports = dict(zip(job.protocol.times.tolist(), schedule.samples, strict=False))
    steps = SplitOperator(box, schedule, packets.groups, job.aim / 30, job.room / 8)
    span = Span(box.grid, job.aim / 50)
    kept, task = set(times.tolist()), f"single atoms on {box.grid.size:,} points"
    scales = np.sqrt(packets.occupations / job.weights.max())

    def advance(functions: np.ndarray, own: np.ndarray, is_first: bool) -> Record:
        edges, known = np.zeros((3, 3)), {label: len(rows) for label, rows in span.rows.items()}
        amplitudes: list[list[np.ndarray]] = [[] for _ in packets.groups]
        energies, path = (
            [],
            zip(own.tolist(), steps(functions, own), strict=True),
        )
        for time, functions in islice(path, not is_first, None):
            edges = np.maximum(edges, _edge_weights(box, packets, functions))
            if time in kept:
                flat = functions.reshape(len(functions), -1)
                # What is left of a packet that has mostly gone still makes up the state.
                sizes = scales / np.maximum(np.linalg.norm(flat, axis=1), NOTICEABLE)
                for (_, label, members), found in zip(packets.groups, amplitudes, strict=True):
                    span.add(label, flat[members], sizes[members])
                    found.append(span.amplitudes(label, flat[members]))
                energies += [] if job.interacts else [steps.energies(functions, reports[time])]
                size = memory(job, box, len(flat), sum(map(len, span.rows.values())))
                require_memory(
                    "Keeping the states", size, job.budget.max_memory, "ask for fewer times"
                )
            job.checkpoints.show(task, time)
            if edges.max() > limit:
                break
        shape = (-1, len(functions), len(functions))
        record = {"functions": functions, "edges": edges, "energies": np.reshape(energies, shape)}
        for index, (group, found) in enumerate(zip(packets.groups, amplitudes, strict=True)):
            last = (len(span.rows[group.label]), len(functions[group.members]))
            record[f"amplitudes {index}"] = _stacked([each[None] for each in found], last)
        for label, count in known.items():
            record[f"rows {label}"], span.rows[label] = (
                span.rows[label][count:],
                span.rows[label][:count],
            )
        return record

    marks = signature(packets.functions, box.reaches, box.layers, box.steps * box.pace)
    name = f"single atoms/{box.grid.sector().shape}/{box.rung}/{limit:g}/{marks}"
    functions, edges, records = packets.functions, np.zeros((3, 3)), []
    for index, own in enumerate(intervals(stops, work(box, schedule, len(functions)))):
        record = dict(
            job.checkpoints.remember(f"{name}/{index}", partial(advance, functions, own, not index))
        )
        functions, edges = record.pop("functions"), np.maximum(edges, record["edges"])
        span.rows = {k: np.vstack([rows, record.pop(f"rows {k}")]) for k, rows in span.rows.items()}
        records.append(record)
        if edges.max() > limit:
            break
    amplitudes = [
        _stacked(
            [each[f"amplitudes {k}"] for each in records],
            (len(span.rows[group.label]), len(functions[group.members])),
        )
        for k, group in enumerate(packets.groups)
    ]
    energies = np.concatenate([each["energies"] for each in records])
    return Run(
        box,
        packets,
        times,
        span.functions(),
        amplitudes,
        energies,
        edges[:, :2],
        edges[:, 2],
        functions,
    )


def _stacked(blocks: list[np.ndarray], shape: tuple[int, int]) -> np.ndarray:
    """Join amplitudes [time, function, packet], of which the early ones know fewer functions."""
    result, done = np.zeros((sum(map(len, blocks)), *shape), complex), 0
    for block in blocks:
        result[done : done + len(block), : block.shape[1]] = block
        done += len(block)
    return result
