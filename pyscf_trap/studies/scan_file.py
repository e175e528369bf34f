"""One point of a scan, and the HDF5 file that keeps the finished ones."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pyscf_trap.files.stored_files import replace_file, require_format
from pyscf_trap.model.serialization import decode, encode
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.states.overlap import Snapshot

FORMAT, VERSION = "pyscf-trap scan", 1
_ARRAYS = ("energies", "parities", "bound")


@dataclass(frozen=True)
class Point:
    """The roots at one value, in ascending order."""

    energies: np.ndarray
    parities: np.ndarray
    bound: np.ndarray
    converged: bool
    warnings: list[str]
    states: Snapshot


@dataclass(frozen=True)
class Plan:
    """What a scan is asked to do, apart from the TrapMoles themselves."""

    values: Sequence[Any]
    nroots: int
    options: dict[str, Any]

    def to_json(self) -> str:
        return json.dumps(
            encode([list(self.values), self.nroots, dict(sorted(self.options.items()))])
        )


def create_file(path: Path, plan: Plan) -> None:
    with replace_file(path, FORMAT, VERSION) as file:
        file["plan"] = plan.to_json()
        file.create_group("points")


def append_point(path: Path, index: int, point: Point) -> None:
    """Add a point. The file is whole at every moment, because a copy is changed and moved in."""
    with replace_file(path, FORMAT, VERSION, keep=True) as file:
        file["points"].pop(str(index), None)  # An earlier attempt that did not converge.
        group = file["points"].create_group(str(index))
        for name in _ARRAYS:
            group[name] = getattr(point, name)
        group["converged"], group["warnings"] = point.converged, json.dumps(point.warnings)
        group["mol"], group["vectors"] = point.states.mol.dumps(), point.states.vectors
        for species, orbitals in enumerate(point.states.orbitals):
            group[f"orbitals/{species}"] = orbitals


def read_file(path: Path) -> tuple[Plan, dict[int, Point]]:
    with require_format(path, FORMAT, VERSION) as file:
        points = {}
        for index, group in file["points"].items():
            orbitals = [group[f"orbitals/{k}"][()] for k in range(len(group["orbitals"]))]
            points[int(index)] = Point(
                **{name: group[name][()] for name in _ARRAYS},
                converged=bool(group["converged"][()]),
                warnings=json.loads(group["warnings"][()]),
                states=Snapshot(TrapMole.loads(group["mol"][()]), orbitals, group["vectors"][()]),
            )
        return Plan(*decode(json.loads(file["plan"][()]))), points
