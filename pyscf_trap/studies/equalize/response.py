"""An array's Hubbard parameters for any settings, with derivatives from perturbation theory."""

from dataclasses import dataclass

import numpy as np

from pyscf_trap.integrals.patches import patch_integrals
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, NOTICEABLE
from pyscf_trap.orbitals.wannier.bands import Bands
from pyscf_trap.orbitals.wannier.on_grid import BandSolver
from pyscf_trap.orbitals.wannier.sites import Sites, minima_near
from pyscf_trap.studies.equalize.settings import SETTINGS, SHIFT, Variables, changed

# The change of a setting over which a whole model, with its noise, is differenced.
_TRIAL = 5e-4
# A tweezer acts on the orbitals within this many waists, and on them within as many more.
_REACH = 3.2


@dataclass(frozen=True)
class Point:
    """The array at one value of the variables. `parameters` has "onsite", "t" and maybe "u"."""

    values: np.ndarray
    bands: Bands
    parameters: dict[str, np.ndarray]


@dataclass(frozen=True)
class Response:
    """`interaction` is None unless U is wanted."""

    variables: Variables
    bonds: np.ndarray
    mass: float
    interaction: InteractionSum | None
    max_memory: float

    def point(self, values: np.ndarray, bands: Bands) -> Point:
        """Read the parameters off solved bands."""
        hamiltonian = bands.hamiltonian
        parameters = {"onsite": hamiltonian.diagonal(), "t": -hamiltonian[tuple(self.bonds.T)]}
        if self.interaction is not None:
            cores = ([bands.patch(site).cropped(NOTICEABLE)] for site in range(len(bands)))
            options = self.interaction, self.mass / 2, self.max_memory
            parameters["u"] = np.abs([patch_integrals(one, one, *options).item() for one in cores])
        return Point(values, bands, parameters)

    def moved(self, start: Point, values: np.ndarray) -> Point | None:
        """Solve for other values of the variables; None if sites have merged or vanished."""
        variables, sites = self.variables, start.bands.sites
        trap = variables.trap_with(values)
        shifts = variables.spacing * (variables.matrix @ (values - start.values))[:, SHIFT]
        positions = minima_near(trap, self.mass, sites.positions + shifts, sites.lengths.min())
        if len(positions) != len(sites):
            return None
        sites = Sites.at(trap, self.mass, positions)
        solver = BandSolver(trap, self.mass, sites, start.bands.quanta, self.max_memory)
        point = self.point(values, solver.solve(start=start.bands))
        return point if np.all(point.parameters["t"] > 0) else None

    def slopes(self, point: Point) -> dict[str, np.ndarray]:
        """Return the derivatives [parameter, variable].

        They leave out how the orbitals turn among themselves, and so are good to about a tenth.
        """
        count, spacing = len(point.bands), self.variables.spacing
        slopes = {
            kind: np.zeros((len(found), count, SETTINGS))
            for kind, found in point.parameters.items()
        }
        patches = [point.bands.patch(site) for site in range(count)]
        for site, beam in enumerate(self.variables.tweezers(point.values)):
            reach = _REACH * np.max(beam.waist)
            near = np.flatnonzero(np.linalg.norm(point.bands.centers - beam.center, axis=1) < reach)
            axes = [
                x[np.abs(x - at) < 2 * reach]
                for x, at in zip(patches[site].axes, beam.center, strict=True)
            ]
            grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
            orbitals = np.array([patches[other].on_grid(axes).ravel() for other in near])
            orbitals *= np.sqrt(patches[site].steps.prod())
            steps = NEGLIGIBLE * np.eye(SETTINGS)
            changes = np.array([changed(beam, step, spacing)(grid) for step in steps])
            changes = (changes - beam(grid)) / NEGLIGIBLE

            slopes["onsite"][near, site] = orbitals**2 @ changes.T
            inside = np.flatnonzero(np.isin(self.bonds, near).all(axis=1))
            first, second = np.searchsorted(near, self.bonds[inside]).T
            slopes["t"][inside, site] = -(orbitals[first] * orbitals[second]) @ changes.T
            if "u" in slopes:
                for other, orbital in zip(near, orbitals, strict=True):
                    lengths = point.bands.sites.lengths[other]
                    squeezing = self._squeezing(
                        orbital, (grid - point.bands.centers[other]), lengths
                    )
                    slopes["u"][other, site] = point.parameters["u"][other] * changes @ squeezing
        return {kind: np.tensordot(each, self.variables.matrix) for kind, each in slopes.items()}

    def measured_slopes(self, point: Point) -> dict[str, np.ndarray]:
        """Return the same derivatives from differences, at the cost of a model for each one."""
        slopes = {
            kind: np.zeros((len(x), len(point.values))) for kind, x in point.parameters.items()
        }
        for variable, step in enumerate(_TRIAL * np.eye(len(point.values))):
            if other := self.moved(point, point.values + step):
                for kind, found in point.parameters.items():
                    slopes[kind][:, variable] = (other.parameters[kind] - found) / _TRIAL
        return slopes

    def _squeezing(
        self, orbital: np.ndarray, offsets: np.ndarray, lengths: np.ndarray
    ) -> np.ndarray:
        """Return the change of ln ∫w⁴ for a change of V at each point, as in an oscillator."""
        return orbital**2 * (((offsets / lengths) ** 2 - 0.5) @ (self.mass * lengths**2))
