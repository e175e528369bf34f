"""`Ensemble`: a statistical mixture of states, such as thermal atoms."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Any

import numpy as np

from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.many_body.spin import spin_of
from pyscf_trap.model.coupled_system import CoupledSystem, reachable
from pyscf_trap.model.messages import Doubt, muted, report
from pyscf_trap.model.system import Name, Names
from pyscf_trap.model.units import UNITS_HINT
from pyscf_trap.model.validation import non_negative, require_kind
from pyscf_trap.numerics.random_draws import draw_among
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, NOTICEABLE
from pyscf_trap.plugin.basis_input import require_trap
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.states.coupled_problem import CoupledProblem
from pyscf_trap.states.grid_basis import GridBasis
from pyscf_trap.states.lowest_levels import ONE_LEVEL, in_one_trap, lowest_levels
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.shots.sampling import Request, Seed
from pyscf_trap.states.state import State

# The weight that the highest levels may have together, and be left out.
_LEFT_OUT = NOTICEABLE / 20
# The most levels of one atom, and of several.
_MOST_LEVELS, _MOST_ROOTS = 1500, 256
# Levels that are bound by less than this share of the lowest's binding would need a vast grid.
_FAINT = 0.1


def _combined(function: Callable[[np.ndarray], Any], values: Sequence[Any]) -> Any:
    """Apply a function to the values [member, …], or to each entry of dicts of those."""
    if isinstance(values[0], Mapping):
        return {key: _combined(function, [each[key] for each in values]) for key in values[0]}
    result = function(np.array(values))
    return result if np.ndim(result) else float(result)


def _averaged(method: Callable[..., Any]) -> Callable[..., Any]:
    """Make a `State`'s observable that of an `Ensemble`."""

    @wraps(method)
    def mean(self: "Ensemble", *arguments: Any, **options: Any) -> Any:
        values = [method(state, *arguments, **options) for state in self.states]
        return _combined(partial(np.tensordot, self.weights, axes=1), values)

    return mean


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """A mixture of states, with the observables of a `State`, averaged. `thermal` makes one.

    As the `start` of `evolve`, it gives an `Ensemble` at each time.

    Attributes:
        weights: The probability of each state. They add up to 1.
        states: The normalised states.
        error: The most by which a probability errs, as for the levels that are left out. Default 0.
        warnings: The doubts about it. By default there are none.

    Examples:
        >>> warm = pt.Ensemble.thermal(pt.M(pt.Harmonic(), None, pt.Bosons(1), verbose=0), 0.25)
        >>> print(f"{warm.weights[0]:.3f}, {warm.e_tot:.3f}")
        0.946, 1.556
    """

    weights: np.ndarray
    states: list[State]
    error: float = 0.0
    warnings: list[Doubt] = field(default_factory=list)

    def __post_init__(self) -> None:
        weights, states = np.array(self.weights, dtype=float), [*self.states]
        for state in states:
            require_kind("Ensemble", state, State, "a list of States")
        if weights.shape != (len(states),) or not (
            np.all(weights >= 0) and 0 < weights.sum() < np.inf
        ):
            raise ValueError(
                f"Give one weight for each of the {len(states)} states, none negative."
            )
        if any(state.problem.system != states[0].problem.system for state in states):
            raise ValueError("The states of an Ensemble must all belong to one system.")
        vars(self).update(weights=weights / weights.sum(), states=states)

    @classmethod
    def thermal(cls, mol: TrapMole, temperature: float) -> "Ensemble":
        """Return the atoms in thermal equilibrium within the trap's bound levels.

        Args:
            mol: The system. One atom's levels come from a grid. Those of several, or with a
                `Drive`, come from `FCI`.
            temperature: k_B T as an energy, such as ``2 * u.uK``.

        Examples:
            >>> mol = pt.M(pt.Harmonic(), None, pt.Bosons(1), verbose=0)
            >>> len(pt.Ensemble.thermal(mol, 0).states)
            1
        """
        require_kind("Ensemble.thermal", mol, TrapMole, "a TrapMole, as pt.M returns it")
        require_trap(mol.system.reference)
        temperature = non_negative("temperature", temperature)
        is_alone = mol.system.atom_count == 1 and len(reachable([mol.system])) == 1
        solve = _of_one_atom if is_alone else _from_full_ci
        states, beyond, doubts = solve(mol.copy(deep=False), temperature)
        weights = _boltzmann(
            np.array([s.e_tot for s in states]), temperature, states[0].problem.spacing
        )
        # Only whole levels are left out, which have equal weights.
        lighter = np.append(np.cumsum(weights[::-1])[::-1], 0)
        kept = weights >= (1 - NOTICEABLE) * weights[np.argmax(lighter <= _LEFT_OUT) - 1]
        result = cls(
            weights[kept], states[: kept.sum()], min(float(weights[~kept].sum()) + beyond, 1)
        )
        report(result, doubts)
        return result

    def __repr__(self) -> str:
        energy = self.problem.system.show.energy(self.e_tot, ".6g")
        return f"<Ensemble of {len(self.states)} states, e_tot = {energy}>"

    @property
    def converged(self) -> bool:
        """Whether the searches for its levels have converged."""
        return all(doubt.code != "not-converged" for doubt in self.warnings)

    @property
    def problem(self) -> Problem:
        """The system and the orbitals of the first state."""
        return self.states[0].problem

    @property
    def mol(self) -> TrapMole:
        """The system as it was when the states were made."""
        return self.states[0].mol

    @property
    def e_tot(self) -> float:
        """The mean energy."""
        return float(self.weights @ [state.e_tot for state in self.states])

    populations = _averaged(State.populations)
    internal_populations = _averaged(State.internal_populations)
    density = _averaged(State.density)
    pair_density = _averaged(State.pair_density)
    pair_distribution = _averaged(State.pair_distribution)
    momentum_distribution = _averaged(State.momentum_distribution)
    site_occupations = _averaged(State.site_occupations)
    site_patterns = _averaged(State.site_patterns)
    density_correlations = _averaged(State.density_correlations)
    spin_correlations = _averaged(State.spin_correlations)
    mean_position = _averaged(State.mean_position)
    tan_contact = _averaged(State.tan_contact)
    energy_parts = _averaged(State.energy_parts)

    def rms_radius(self, species: Name | None = None) -> float | dict[str, float]:
        """Return the root-mean-square distance of an atom from the whole cloud's centre."""

        def compute(index: int) -> float:
            centers = np.array([state.mean_position(index) for state in self.states])
            squares = np.array([state.rms_radius(index) for state in self.states]) ** 2
            return math.sqrt(
                self.weights @ (squares + np.sum((centers - self.weights @ centers) ** 2, 1))
            )

        return self.problem.system.each_species(compute, species)

    def rms_distance(self, species: Names | None = None) -> float | dict[tuple[str, str], float]:
        """Return the root-mean-square distance between two atoms."""
        values = [state.rms_distance(species) for state in self.states]
        return _combined(lambda own: np.sqrt(self.weights @ own**2), values)

    def angular_momentum(self) -> float:
        """Return the L for which L (L + 1) is the mean of L², in an isotropic trap."""
        values = np.array([state.angular_momentum() for state in self.states])
        return math.sqrt(self.weights @ (values + 0.5) ** 2) - 0.5

    def spin_square(self, species: Name | None = None) -> tuple[float, float]:
        """Return the mean of S², and the 2S + 1 for which that is S (S + 1)."""
        square = float(self.weights @ [state.spin_square(species)[0] for state in self.states])
        return square, 2 * spin_of(square) + 1

    def sample(self, shots: int, space: str = "position", seed: Seed = None) -> np.ndarray:
        """Return single shots as `State.sample` does, each from a state drawn by its weight."""
        request = Request.checked(self.problem, shots, space, seed)
        members = draw_among(self.weights, request.shots, request.random)
        points = np.empty((request.shots, self.problem.space.atom_count, 3))
        with muted() as doubts:
            for member, count in zip(*np.unique(members, return_counts=True), strict=True):
                points[members == member] = self.states[member].sample(count, space, request.random)
        report(None, sorted(doubts, key=lambda doubt: doubt.size or 0)[-1:])
        return points


def members_of(source: State | Ensemble) -> list[tuple[float, State]]:
    """Return each state that has a weight, after that weight."""
    if isinstance(source, State):
        return [(1.0, source)]
    return [each for each in zip(source.weights.tolist(), source.states, strict=True) if each[0]]


def _boltzmann(energies: np.ndarray, temperature: float, spacing: float) -> np.ndarray:
    heights = energies - energies[0]
    weights = np.exp(-heights / temperature) if temperature else heights < ONE_LEVEL * spacing
    return weights / weights.sum()


def _beyond(energies: np.ndarray, top: float, temperature: float) -> float:
    """Return about the weight above `top`, from that of the levels within 2 k T below it."""
    if not temperature:
        return 0.0
    weights = _boltzmann(energies, temperature, 1.0)
    # Levels crowd towards the top, so the weight falls far more slowly than each level's does.
    last = weights[1:][energies[1:] > top - 2 * temperature].sum()
    return float(last / 2 + 3 * math.exp((energies[0] - top) / temperature) * weights[0])


def _unbound(beyond: float) -> list[Doubt]:
    cause = (
        f"At this temperature a share of about {beyond:.2g} would be barely bound or not at all. "
        "It is left out, as if it had evaporated."
    )
    return [Doubt("escape", cause, "Use a deeper trap, or a lower temperature.", beyond)] * int(
        beyond > NOTICEABLE
    )


def _of_one_atom(mol: TrapMole, temperature: float) -> tuple[list[State], float, list[Doubt]]:
    system, mass = mol.system.reference, mol.system.species[0].mass
    well = min(wells_or_error(system, 0), key=lambda each: each.energy)
    omegas, threshold = well.frequencies(mass), escape_energy(system.traps[0], mass)
    # In a harmonic trap the weight beyond x k T is e⁻ˣ (1 + x + x²/2), and less while it is cold.
    reach = temperature * (1 - math.log(_LEFT_OUT) + np.log1p(6 * temperature / omegas).sum() / 1.5)
    window = min(reach, (1 - _FAINT) * max(threshold - well.energy, 0)) + ONE_LEVEL * omegas.min()
    if (count := np.prod(1 + window / omegas / 6 ** (1 / 3))) > _MOST_LEVELS:
        raise ValueError(
            f"At this temperature about {count:.0f} levels are occupied, and the limit is "
            f"{_MOST_LEVELS}. So warm an atom moves classically. {UNITS_HINT}"
        )

    def weights(energies: np.ndarray) -> np.ndarray:
        return _boltzmann(energies, temperature, omegas.min()) * (energies <= energies[0] + window)

    plain = in_one_trap(mol, system.species[0], system.traps[0])
    levels = lowest_levels(plain, 0, weights, NEGLIGIBLE / 100, temperature)
    energies = levels.energies[weights(levels.energies) > 0]
    basis, states = GridBasis(levels.functions, mol, mol), []
    for energy, place, column in zip(
        energies.tolist(), levels.places, levels.columns(len(energies)).T, strict=False
    ):
        orbital = Orbitals(column[:, None], levels.functions.labels[[place]])
        problem = Problem(basis, [orbital], mol.max_memory)
        if isinstance(mol.system, CoupledSystem):
            problem = CoupledProblem.of(problem, mol.system)
            energy += float(mol.system.energies[0] @ system.species[0].counts)
        states.append(State(problem, np.ones(1), energy))
    beyond = _beyond(energies, energies[0] + window, temperature)
    return states, beyond, levels.doubts + _unbound(beyond)


def _from_full_ci(mol: TrapMole, temperature: float) -> tuple[list[State], float, list[Doubt]]:
    solver, count = FCI(mol), 8
    solver.verbose = 0
    with muted():
        dimension = solver.run().states[0].problem.space.dimension
    while True:
        with muted():
            states = solver.run(nroots=min(count, dimension)).states
        energies = np.array([state.e_tot for state in states])
        bound = max(int(np.sum(energies < solver.threshold)), 1)
        beyond = _beyond(energies[:bound], min(energies[-1], solver.threshold), temperature)
        if bound < len(states):
            return states[:bound], beyond, solver.warnings + _unbound(beyond)
        if beyond < 2 * _LEFT_OUT or count >= min(dimension, _MOST_ROOTS):
            cause = f"A share of about {beyond:.2g} lies above the highest level found."
            doubt = Doubt("missed-level", cause, "Use a lower temperature.", beyond)
            return states, beyond, solver.warnings + [doubt] * int(beyond > NOTICEABLE)
        count *= 2
