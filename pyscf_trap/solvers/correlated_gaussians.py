"""`CorrelatedGaussians`: up to five atoms without orbitals."""

import math
import os
from collections.abc import Iterator, Sequence
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pyscf.lib import logger
from tqdm.auto import tqdm

from pyscf_trap.checks.stand_in import stand_in_doubts
from pyscf_trap.exact.correlated import observables
from pyscf_trap.exact.correlated.problem import FewAtoms
from pyscf_trap.exact.correlated.request import MOST_ROOTS, search_for
from pyscf_trap.exact.correlated.search import (
    Level,
    LevelSearch,
    Request,
    Stage,
    parities_and_states,
)
from pyscf_trap.exact.levels import one_or_all
from pyscf_trap.model.messages import Doubt, report, warn
from pyscf_trap.model.system import Name, Names
from pyscf_trap.model.validation import distances, flag, parity_signs, positive, require_root, whole
from pyscf_trap.numerics.budget import Budget
from pyscf_trap.numerics.threads import one_blas_thread
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.base import Solver
from pyscf_trap.stores.gaussians import GaussiansFile

# A run shows its progress once it has taken this many seconds.
_PATIENCE = 3


class CorrelatedGaussians(Solver):
    """The levels of up to five atoms to many digits, from Gaussians in all their coordinates.

    The functions depend on the distances between the atoms, so they converge far faster than
    orbitals do. They are drawn at random and then optimised; the basis of `mol` is not used.
    The trap may be made of `Harmonic`, `GaussianWell`, `Tweezer` and `Polynomial` terms, or be
    None for a free cluster. Every energy is an upper bound, except with a `Contact`, which is
    reached from ever narrower wells. A further `run` goes on from where the last one stopped.

    Args:
        mol: The system, from `M`.

    Attributes:
        nroots: Option: how many of the lowest states to find; default 1.
        parity: Option: keep to one sector, such as (1, 1, -1) for the mirrors normal to x, y and
            z, where 0 allows either sign. By default all are searched.
        at_rest: Option: in a harmonic trap, leave out the levels in which the centre of mass
            moves; default False.
        conv_tol: Option: the error to reach in each level. The default, None, asks for about 1e-6
            of the trap's quantum for two atoms, and for 3e-4 for five.
        molecular: Option: allow a `Contact` with a > 0, whose dimer the levels then hold; default
            False.
        seed: Option: the same seed gives the same numbers, unless time runs out; default 0.
        max_time: Option: the seconds that one run may take; default 300.
        chkfile: Option: a file to which the run is saved as it goes, and from which it resumes;
            default None.
        max_memory: Option: in megabytes; by default that of `mol`, as is `verbose`.
        e_tot: The energy; an array for several roots.
        error: How far below `e_tot` the true level may lie (with a `Contact`, or above).
        converged: Whether every level is bound and has reached `conv_tol`.
        warnings: The doubts about the last run, each with its ``code``.
        obstacle: What kept the run from reaching `conv_tol`, or "".
        size: The number of functions in the largest basis.
        history: (size, energies, errors, seconds) for each stage so far.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), pt.Morse(3, 0.3, 10**0.5), pt.Bosons(3), verbose=0)
        >>> solver = pt.CorrelatedGaussians(mol).run()
        >>> print(f"{solver.e_tot:.5f} {solver.rms_distance():.3f}")
        2.76547 1.289
    """

    option_names: ClassVar[set[str]] = {
        *("nroots", "parity", "at_rest", "conv_tol", "molecular", "seed"),
        *("max_time", "chkfile", "max_memory", "verbose", "stdout"),
    }

    def __init__(self, mol: TrapMole) -> None:
        super().__init__(mol)
        self.nroots, self.seed, self.max_time = 1, 0, 300.0
        self.at_rest = self.molecular = False
        self.parity: Sequence[int] | None = None
        self.conv_tol: float | None = None  # type: ignore[assignment]
        self.chkfile: str | os.PathLike | None = None
        self.error: float | np.ndarray = math.inf
        self.size = 0
        self.history: list[Stage] = []
        self.obstacle = ""
        self._search: LevelSearch | None = None
        self._levels: list[Level] = []

    def kernel(self, **options: object) -> float | np.ndarray:
        """Set the `options`, solve, and return the energy; for several roots, an array."""
        self.set(**options)
        self.warnings, self._levels = [], []
        system, show = self.mol.system, self.mol.system.show
        tolerance = None if self.conv_tol is None else positive("conv_tol", self.conv_tol)
        request = Request(
            whole("nroots", self.nroots, 1),
            parity_signs(self.parity),
            flag("molecular", self.molecular),
            flag("at_rest", self.at_rest),
            whole("seed", self.seed),
        )
        budget = Budget(
            positive("max_time", self.max_time), positive("max_memory", self.max_memory)
        )
        quiet = self.verbose < logger.NOTE
        with (
            GaussiansFile(self.chkfile, partial(warn, self)) as file,
            tqdm(desc="Gaussians", delay=_PATIENCE, disable=quiet, leave=False) as bar,
            one_blas_thread(),
        ):
            budget.on_step = bar.update
            self._search = search = search_for(system, request, budget, self._search)

            def observe() -> None:
                bar.set_postfix_str(self._accept(search), refresh=False)
                file.save_if_due()

            file.resume(self.mol, search)
            obstacle = search.run(tolerance, budget, observe)
        allowed = search.tolerances(np.atleast_1d(self.e_tot).tolist(), tolerance)
        self.converged = bool(np.all(self.bound & (self.error <= allowed)))
        self.obstacle = obstacle or ""
        report(self, [*search.doubts(obstacle), *self._shortfall(allowed, obstacle, budget)])
        report(self, stand_in_doubts(system, self.e_tot, request.molecular))
        for energy, error in zip(*self.history[-1][1:3], strict=True):
            words = show.energy(energy, ".10g"), show.energy(error, ".1e")
            logger.note(self, "Correlated Gaussians: E = %s, error %s", *words)
        return self.e_tot

    def _accept(self, search: LevelSearch) -> str:
        """Take the present levels as the result, and return a line about them."""
        self._levels, self.history = search.levels(), list(search.history)
        self.size, energies, errors, _ = self.history[-1]
        self.e_tot, self.error = one_or_all(energies), one_or_all(errors)
        show = search.problem.system.show
        status = f"E = {show.energy(energies[-1], '.10g')} ± {show.energy(errors.max(), '.1e')}"
        logger.info(self, "%d functions: %s", self.size, status)
        return status

    def _shortfall(
        self, allowed: np.ndarray, obstacle: Doubt | None, budget: Budget
    ) -> Iterator[Doubt]:
        excess = np.where(np.atleast_1d(self.bound), self.error / allowed, 0)
        show, worst = self._problem.system.show.energy, excess.argmax()
        if excess[worst] > 1:
            error = np.atleast_1d(self.error)[worst]
            obstacle = obstacle or Doubt("not-converged", "two levels are too close to tell apart")
            yield Doubt(
                obstacle.code,
                f"Correlated Gaussians have NOT converged: the error is "
                f"{show(error, '.2g')}, not {show(allowed[worst], '.2g')}, as "
                f"{obstacle}.",
                "A further run goes on from here." * (obstacle.code == "budget"),
                error,
            )
        if budget.out_of_time and not (
            excess[worst] > 1 and obstacle and obstacle.code == "budget"
        ):
            yield budget.doubt("The search for the levels")

    def _level(self, root: int) -> Level:
        if not self._levels:
            raise RuntimeError("There are no states yet. Call run() or kernel() first.")
        require_root(whole("root", root, -MOST_ROOTS), len(self._levels))
        return self._levels[root]

    def _level_with_a_range(self, root: int, what: str) -> Level:
        if len(self._level(root).track.parts) > 1:
            raise ValueError(f"With a Contact, {what}. Give a potential, as from pt.tune_depth.")
        return self._level(root)

    @property
    def _problem(self) -> FewAtoms:
        return self._level(0).track.problem

    @property
    def parities(self) -> np.ndarray:
        """[root, axis]: ±1 under the mirror normal to x, y or z, and 0 where there is none."""
        self._level(0)
        return parities_and_states(self._levels)[0]

    @property
    def internal_states(self) -> np.ndarray:
        """For each root, the first with the same motion about the centre of mass, if rotated."""
        return parities_and_states(self._levels)[1]

    @property
    def threshold(self) -> float:
        """The energy above which an atom or a cluster can leave; infinite in a confining trap."""
        self._level(0)
        assert self._search is not None
        return self._search.threshold

    @property
    def bound(self) -> bool | np.ndarray:
        """Whether each root lies below `threshold`. The others' energies depend on the basis."""
        return self.threshold > self.e_tot

    def rms_radius(self, root: int = 0, species: Name | None = None) -> float | dict[str, float]:
        """Return the root-mean-square distance of an atom from its cloud's centre.

        Args:
            root: Which state; default the lowest.
            species: A name. In a mixture, the default gives a dict of all.

        Returns:
            The radius. Without a trap it is measured from the centre of mass.
        """
        level = self._level(root)
        return self._problem.system.each_species(
            lambda index: observables.rms_radius(level, index), species
        )

    def rms_distance(
        self, root: int = 0, species: Names | None = None
    ) -> float | dict[tuple[str, str], float]:
        """Return the root-mean-square distance between two atoms.

        Args:
            root: Which state; default the lowest.
            species: A name or a pair of names. In a mixture, the default gives a dict of all pairs.
        """
        level = self._level(root)
        return self._problem.system.each_pair(
            lambda pair: observables.rms_distance(level, pair), species
        )

    def energy_parts(self, root: int = 0) -> dict[str, float]:
        """Return the kinetic, trap and interaction energies, which add up to the total.

        Args:
            root: Which state; default the lowest.
        """
        level = self._level_with_a_range(root, "the kinetic and interaction energies diverge")
        return observables.energy_parts(level)

    def pair_distribution(
        self, r: ArrayLike, root: int = 0, species: Names | None = None
    ) -> np.ndarray | dict[tuple[str, str], np.ndarray]:
        """Return the probability density of the distance between two atoms: ∫ P(r) dr = 1.

        Args:
            r: The distances.
            root: Which state; default the lowest.
            species: A name or a pair of names. In a mixture, the default gives a dict of all pairs.
        """
        level = self._level_with_a_range(root, "short distances depend on the wells that stand in")
        radii = distances(r)
        return self._problem.system.each_pair(
            lambda pair: observables.pair_distribution(level, pair, radii.ravel()).reshape(
                radii.shape
            ),
            species,
        )
