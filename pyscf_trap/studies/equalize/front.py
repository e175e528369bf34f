"""`equalize`: its options, and what is said about the outcome."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from pyscf.lib import logger
from tqdm import tqdm

from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.messages import Doubt, report
from pyscf_trap.model.system import Name, System
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.model.validation import flag, positive, whole
from pyscf_trap.orbitals.wannier.on_grid import WEAKEST_TUNNELLING
from pyscf_trap.orbitals.wannier.solution import band_doubts, solve_bands
from pyscf_trap.plugin.basis_input import require_trap
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.studies.equalize.geometry import neighbours, symmetries
from pyscf_trap.studies.equalize.goals import Goal, Target, bond_goals, keeps, site_goals
from pyscf_trap.studies.equalize.response import Point, Response
from pyscf_trap.studies.equalize.search import SettingsFit
from pyscf_trap.studies.equalize.settings import Bounds, Variables, beams_of_sites

# At most this many settings are named in a message.
_NAMED = 3
# Spreads below this are within the error of the Hubbard parameters.
_UNRESOLVED = 3e-4


class EqualizedMole(TrapMole):
    """What `equalize` returns: a TrapMole that also tells how the search for it ended."""

    _outcome: tuple[tuple[Doubt, ...], bool, float | None] = (), False, None

    @property
    def warnings(self) -> list[Doubt]:
        """The doubts about the search, and about the bands that it ended with."""
        return list(self._outcome[0])

    @property
    def converged(self) -> bool:
        """Whether every goal was met to `tol`."""
        return self._outcome[1]

    @property
    def error(self) -> float | None:
        """The largest spread that was left, measured as `tol` is."""
        return self._outcome[2]


def _words(goal: Goal, spread: float) -> str:
    return f"{goal.name} {'spread' if goal.values is None else 'off'} by {_size(goal, spread)}"


def _size(goal: Goal, spread: float) -> str:
    """Return a spread in words. Those of t and U are differences of logarithms."""
    if goal.kind == "onsite":
        return f"{spread:.3g} t" if spread > 1 else f"{100 * spread:.3g}% of t"
    excess = math.expm1(spread)
    return f"a factor of {1 + excess:.3g}" if excess > 1 else f"{100 * excess:.3g}%"


def _limit(search: SettingsFit, max_cycle: int, waists: bool) -> str:
    """Return what keeps the goals from being met, and what may help."""
    variables = search.response.variables
    if max(search.spreads(search.best)) < _UNRESOLVED:
        return "That is within the error of the model itself. Raise tol."
    if held := variables.at_bounds(search.best.values):
        more = f" and {len(held) - _NAMED} more" * (len(held) > _NAMED)
        return f"The bounds hold {', '.join(held[:_NAMED])}{more}. Widen them with `bounds`."
    if search.steps >= max_cycle:
        return f"The search was still under way at max_cycle = {max_cycle}. Raise it."
    remedy = "Ask for less" if waists else "Try waists=True, ask for less"
    return (
        f"The geometry limits it: no change of its {len(variables)} independent settings does "
        f"better. {remedy}, or add tweezers around the sites that you use."
    )


def _table(search: SettingsFit, start: Point, system: System) -> Iterator[str]:
    """Yield the lines of a table of the settings, and of what is left unequal."""
    show, variables = system.show, search.response.variables
    headings = [show.energy.label("depth"), show.length.label("waist")]
    headings += [show.length.label(axis) for axis in "xyz"]
    yield "site" + "".join(f"{heading:>14}" for heading in headings)
    for site, beam in enumerate(variables.tweezers(search.best.values)):
        lengths = np.array([np.mean(beam.waist), *beam.center]) / show.length.factor
        cells = beam.depth / show.energy.factor, *(lengths.round(9) + 0.0)
        yield f"{site:4d}" + "".join(f"{cell:14.6g}" for cell in cells)
    spreads = zip(search.goals, search.spreads(search.best), search.spreads(start), strict=True)
    for goal, after, before in spreads:
        mean = show.energy(search.best.parameters[goal.kind][goal.members].mean())
        yield f"{_words(goal, after)} (at first {_size(goal, before)}), around {mean}"


def _interaction(system: System, species: int, goals: Sequence[Goal]) -> InteractionSum | None:
    """Return the interaction if U is among the goals."""
    interaction = system.interaction((species, species))
    if all(goal.kind != "u" for goal in goals):
        return None
    if not (interaction.contact or interaction.has_range) or math.isinf(interaction.contact_length):
        raise ValueError(f"With the interaction {interaction}, there is no finite U to equalize.")
    return interaction


def _with_trap(mol: TrapMole, species: int, trap: TrapSum) -> EqualizedMole:
    """Return a copy in which the species has the new trap, as have all that shared its old one."""
    system, result = mol.system, mol.copy().view(EqualizedMole)
    terms = [list((trap if own == system.traps[species] else own).terms) for own in system.traps]
    is_shared = len(set(system.traps)) == 1
    result.trap = terms[0] if is_shared else dict(zip(system.names, terms, strict=True))
    return result


def equalize(
    mol: TrapMole,
    *,
    onsite: Target = True,
    t: Target = True,
    u: Target = False,
    waists: bool = False,
    bounds: Bounds | None = None,
    tol: float = 1e-3,
    max_cycle: int = 40,
    species: Name | None = None,
) -> EqualizedMole:
    """Adjust the depths and positions of tweezers until their Hubbard parameters are equal.

    The array keeps its symmetry, and other terms of the trap stay as they are. Unless `verbose`
    is below 3, there is a progress bar, and a table of the settings and of what is left unequal.
    If a goal is missed, a warning says what limits it.

    Args:
        mol: The array, with one `Tweezer` or `GaussianWell` for each site. It is not changed.
        onsite: True (the default) for equal on-site energies, False to leave them free, or their
            value: one, or one for each site.
        t: True (the default) for equal tunnelling between neighbours along each direction, False
            to leave it free, or its value: one, a pair for x and y, a dict such as
            ``{"x": 0.2}``, or a matrix by site.
        u: As `onsite`, for the size of the first-order U. Default: False.
        waists: Whether the waists may change too, as equal U usually needs. Default: False.
        bounds: A dict with any of "depth" and "waist", each (least, most), and "shift", the
            farthest that a tweezer may move. Default: a factor of 2, a factor of 1.5, and 0.3
            times the sum of the spacing and its distance from the array's middle.
        tol: The spread that is good enough, as a share of t, or of U for U. Default: 0.001.
        max_cycle: The most steps. Default: 40.
        species: In a mixture, the name of the species whose model counts. Default: the only one.

    Returns:
        A new TrapMole. Its `trap` lists the adjusted terms, in their old order. Its `converged`,
        `error` and `warnings` tell whether the goals were met, and the largest spread that is left.

    Examples:
        >>> u = pt.Units("6Li")
        >>> row = [pt.Tweezer(52 * u.kHz, 1, 0.78, (1.55 * k, 0, 0)) for k in range(7)]
        >>> model = pt.hubbard(pt.equalize(pt.M(row, None, pt.Bosons(1), verbose=0)))
        >>> bool(np.ptp(model.onsite) < 0.002 * model.t[0, 1])
        True
    """
    if not isinstance(mol, TrapMole):
        raise TypeError(f"pt.equalize takes a TrapMole, as from pt.M, not {type(mol).__name__}.")
    tol, max_cycle = positive("tol", tol), whole("max_cycle", max_cycle, 1)
    waists, system = flag("waists", waists), mol.system
    require_trap(system)
    if species is None and len(system.species) > 1:
        raise ValueError(f"Name the species to equalize for, as in species={system.names[0]!r}.")
    index = system.index(species or 0)
    trap, mass = system.traps[index], system.species[index].mass

    first = solve_bands(system, index, 1, mol.max_memory)
    bands, doubts = first.bands, [doubt for doubt in first.doubts if doubt.code == "units"]
    indices = beams_of_sites(trap, bands.sites.positions)
    centers = np.array([trap.terms[each].landmarks[0] for each in indices])
    bonds = neighbours(centers)
    goals = [
        *site_goals("on-site energies", "onsite", onsite, len(centers)),
        *bond_goals(t, centers, bonds),
        *site_goals("U", "u", u, len(centers)),
    ]
    if not goals:
        raise ValueError("There is nothing to equalize. Set onsite, t or u.")
    group = [
        (matrix, images)
        for matrix, images in symmetries(centers)
        if keeps(goals, bonds, images) and trap.is_symmetric(matrix, centers.mean(axis=0), mass)
    ]
    variables = Variables(trap, indices, group, waists, {} if bounds is None else bounds)
    response = Response(variables, bonds, mass, _interaction(system, index, goals), mol.max_memory)
    start = response.point(np.zeros(len(variables)), bands)
    weakest = WEAKEST_TUNNELLING * bands.sites.frequencies(mass).max()
    if np.any(start.parameters["t"] < weakest):
        raise ValueError("Some neighbours are too far apart to tunnel. Start with them closer.")

    with tqdm(
        desc="Equalize", unit=" models", disable=mol.verbose < logger.NOTE, leave=False
    ) as bar:

        def observe(spread: float) -> None:
            bar.set_postfix_str(f"{spread:.2%} unequal", refresh=False)
            bar.update()

        search = SettingsFit(response, goals, start, tol, observe)
        search.run(max_cycle)
    result = _with_trap(mol, index, variables.trap_with(search.best.values))
    for line in _table(search, start, system):
        logger.note(mol, "%s", line)
    spreads = zip(goals, search.spreads(search.best), strict=True)
    if missed := [_words(goal, spread) for goal, spread in spreads if spread >= tol]:
        cause = f"equalize leaves {'; '.join(missed)}."
        doubts.append(Doubt("not-converged", cause, _limit(search, max_cycle, waists)))
    doubts += band_doubts(result.system, index, search.best.bands)
    result._outcome = tuple(doubts), not missed, max(search.spreads(search.best))
    report(mol, doubts)
    return result
