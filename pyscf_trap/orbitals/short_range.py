"""What two atoms do at short distances, which is the same in any trap and any state."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_trap.exact.relative_motion import radial_states
from pyscf_trap.model.system import Pair
from pyscf_trap.orbitals.one_body import OneBody


@dataclass(frozen=True)
class ShortRange:
    """A pair's lowest state in a round trap as stiff as the real one, on a quadrature rule."""

    r: np.ndarray
    weights: np.ndarray
    potential: np.ndarray
    #: The wave function of the relative motion, less its centrifugal factor. Its peak is 1.
    wave: np.ndarray
    reduced_mass: float
    omega: float
    #: How far the interaction lowers that state; zero if it raises it.
    binding: float

    @classmethod
    def of(cls, one_body: OneBody, pair: Pair, leading: Sequence[np.ndarray]) -> "ShortRange":
        """`leading` has the coefficients of each species' most occupied orbital."""
        system = one_body.system
        omega = float(
            np.mean([4 / 3 * leading[k] @ one_body.kinetic[k] @ leading[k] for k in pair])
        )
        interaction, reduced_mass = system.interactions[pair], system.reduced_mass(pair)
        angular = int(not system.can_meet(pair))
        state = radial_states(interaction, reduced_mass, omega, angular, 1)
        r, weights = state.elements.r, state.elements.weights
        wave = state.on_nodes()[:, 0] / r ** (1 + angular)
        wave /= wave[np.abs(wave).argmax()]
        binding = max((1.5 + angular) * omega - float(state.energies[0]), 0.0)
        return cls(r, weights, interaction(r), wave, reduced_mass, omega, binding)

    @property
    def reach(self) -> float:
        """The distance within which the potential does nearly all of its work on a cloud."""
        work = np.cumsum(self.weights * self.r**2 * np.abs(self.potential))
        within = self.r[np.searchsorted(work, 0.99 * work[-1])]
        return within if within < self.r[-1] / 2 else np.inf
