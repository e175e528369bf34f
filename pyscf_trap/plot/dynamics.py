"""Pictures of an `evolve` run: observables against time, and the cloud in motion."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from pyscf_trap.model.system import Name
from pyscf_trap.model.units import Scale
from pyscf_trap.plot.canvas import (
    as_typed,
    axes_or_new,
    chosen_scale,
    colour_bar,
    density_scale,
    distinct_colours,
    legend,
    size_for,
)
from pyscf_trap.plot.view import axis_numbers
from pyscf_trap.solvers.ensemble import Ensemble, members_of
from pyscf_trap.solvers.evolve import Evolution
from pyscf_trap.states.columns import Cloud, cloud_lines, column_density
from pyscf_trap.states.state import State

#: Points, or a function from the time to points.
Sites = ArrayLike | Callable[[float], ArrayLike]

# More curves than this get no legend; and of patterns, only so many of the likeliest are drawn.
_MOST_LABELS = 10
# Milliseconds for each frame of an animation.
_INTERVAL = 60


def _time_scale(result: object, unit: float | None) -> Scale:
    if not isinstance(result, Evolution):
        raise TypeError(f"This plot takes what pt.evolve returns, not {type(result).__name__}.")
    return chosen_scale(unit, result.states[0].problem.system.show.time)


def _label(key: object, species: Sequence[str]) -> str:
    """Show the names of species as they were typed. Any other key may be a formula."""
    if isinstance(key, tuple) and any(part in species for part in key):
        return as_typed(str(key))
    return as_typed(key) if isinstance(key, str) and key in species else str(key)


def _joined(*parts: str) -> str:
    return " ".join(filter(None, parts))


def _entries(value: object, species: Sequence[str], name: str = "") -> Iterator[tuple[str, float]]:
    """Yield the numbers in a number, an array or a dict of those, each with a label."""
    if isinstance(value, Mapping):
        for key, part in value.items():
            yield from _entries(part, species, _joined(name, _label(key, species)))
        return
    if value is None:
        raise TypeError("The observable returns None. It must return a number, or several.")
    if np.iscomplexobj(value):  # type: ignore[arg-type]
        raise TypeError("The observable is complex. Plot its abs, or its real part.")
    for index, number in np.ndenumerate(np.asarray(value, dtype=float)):
        yield _joined(name, ", ".join(map(str, index))), float(number)


def _curves(
    result: Evolution, values: Sequence[object], quantity: str, ax: Axes | None, scale: Scale
) -> Axes:
    species = result.states[0].problem.system.names
    ax = _lines(result.times / scale.factor, values, species, ax)
    ax.set(xlabel=scale.label("time"), ylabel=quantity)
    return ax


def _lines(
    x: np.ndarray, values: Sequence[object], species: Sequence[str], ax: Axes | None
) -> Axes:
    ax, rows = axes_or_new(ax), [dict(_entries(value, species)) for value in values]
    # On axes that have curves already, the colours go on from theirs.
    colours = distinct_colours(len(ax.lines) + len(rows[0]))[len(ax.lines) :]
    for label, colour in zip(rows[0], colours, strict=True):
        ax.plot(x, [row[label] for row in rows], c=colour, label=label)
    if 1 < len(rows[0]) <= _MOST_LABELS:
        legend(ax)
    return ax


def _with_sites(result: Evolution, sites: Sites) -> Iterator[tuple[State, ArrayLike]]:
    for time, state in zip(result.times, result.states, strict=True):
        yield state, sites(time) if callable(sites) else sites


def evolution(
    result: Evolution,
    observable: Callable[[State], object] | None = None,
    ax: Axes | None = None,
    time_unit: float | None = None,
) -> Axes:
    """Plot any observable against time, such as a size, a correlation or a momentum density.

    Args:
        result: What `evolve` returned.
        observable: A function from a `State` to a number, an array or a dict of those; each number
            gets a curve. The default, None, is the energy.
        ax: The axes to draw on. The default, None, makes a figure.
        time_unit: What to divide times by. The default, None, shows the system's own units.

    Returns:
        The axes.

    Examples:
        >>> def build(t):
        ...     return pt.M(pt.Harmonic(1 + t / 4), None, pt.Bosons(1), verbose=0)
        >>> result = pt.evolve(build, np.linspace(0, 1, 5))
        >>> len(pt.plot.evolution(result, pt.State.rms_radius).lines)
        1
    """
    scale = _time_scale(result, time_unit)
    if observable is not None:
        return _curves(result, [*map(observable, result.states)], "", ax, scale)
    energy = result.states[0].problem.system.show.energy
    return _curves(result, [*result.e_tot / energy.factor], energy.label("energy"), ax, scale)


def occupations(
    result: Evolution,
    sites: Sites,
    ax: Axes | None = None,
    species: Name | None = None,
    state: int | None = None,
    time_unit: float | None = None,
) -> Axes:
    """Plot the mean number of atoms on each site against time.

    Args:
        result: What `evolve` returned.
        sites: Points, as for `State.site_occupations`, or a function from the time to them.
        ax: The axes to draw on. The default, None, makes a figure.
        species: The species to count. The default, None, draws each.
        state: The internal state to count. The default, None, counts all.
        time_unit: What to divide times by. The default, None, shows the system's own units.

    Returns:
        The axes.

    Examples:
        >>> result = pt.evolve(pt.M(pt.Harmonic(), None, pt.Bosons(1), verbose=0), [0, 1])
        >>> pt.plot.occupations(result, [(-1, 0, 0), (1, 0, 0)]).get_ylabel()
        'atoms'
    """
    scale = _time_scale(result, time_unit)
    values = [
        {"site": s.site_occupations(at, species, state)} for s, at in _with_sites(result, sites)
    ]
    return _curves(result, values, "atoms", ax, scale)


def patterns(
    result: Evolution,
    sites: Sites,
    ax: Axes | None = None,
    resolved: bool = False,
    time_unit: float | None = None,
) -> Axes:
    """Plot the probabilities of the ten likeliest patterns of occupations against time.

    Args:
        result: What `evolve` returned.
        sites: Points, as for `State.site_patterns`, or a function from the time to them.
        ax: The axes to draw on. The default, None, makes a figure.
        resolved: Whether to tell species and internal states apart. Default False.
        time_unit: What to divide times by. The default, None, shows the system's own units.

    Returns:
        The axes.

    Examples:
        >>> result = pt.evolve(pt.M(pt.Harmonic(), None, pt.Bosons(2), verbose=0), [0, 1])
        >>> [line.get_label() for line in pt.plot.patterns(result, [(-1, 0, 0), (1, 0, 0)]).lines]
        ['(2, 0)', '(1, 1)', '(0, 2)']
    """
    scale = _time_scale(result, time_unit)
    rows: list[dict] = [s.site_patterns(at, resolved) for s, at in _with_sites(result, sites)]
    likeliest = sorted(rows[0], key=lambda key: -max(row[key] for row in rows))[:_MOST_LABELS]
    values = [{key: row[key] for key in row if key in likeliest} for row in rows]
    return _curves(result, values, "probability", ax, scale)


def populations(
    result: Evolution,
    states: Sequence[State],
    ax: Axes | None = None,
    time_unit: float | None = None,
) -> Axes:
    """Plot the probability of each of some states against time.

    Args:
        result: What `evolve` returned.
        states: A list such as ``FCI(...).run(nroots=4).states``.
        ax: The axes to draw on. The default, None, makes a figure.
        time_unit: What to divide times by. The default, None, shows the system's own units.

    Returns:
        The axes.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), None, pt.Bosons(1), verbose=0)
        >>> ax = pt.plot.populations(pt.evolve(mol, [0, 1]), pt.FCI(mol).run().states)
        >>> ax.lines[0].get_ydata().round(6).tolist()
        [1.0, 1.0]
    """
    scale = _time_scale(result, time_unit)
    values = [{"state": each.populations(states)} for each in result.states]
    return _curves(result, values, "probability", ax, scale)


def internal_populations(
    result: Evolution | Iterable[Evolution],
    detunings: ArrayLike | None = None,
    ax: Axes | None = None,
    species: Name | None = None,
    state: int | None = None,
    unit: float | None = None,
) -> Axes:
    """Plot the mean number of atoms in each internal state, against time or against the detuning.

    Args:
        result: What `evolve` returned; or for a spectrum, one such for each detuning. Their last
            states are drawn. A generator saves keeping them all.
        detunings: Those of a spectrum. The default, None, draws one run against time.
        ax: The axes to draw on. The default, None, makes a figure.
        species: The species to count. The default, None, draws each.
        state: The internal state to count. The default, None, draws each.
        unit: What to divide times or detunings by. The default, None, shows the system's own units.

    Returns:
        The axes.

    Examples:
        >>> def driven(*drive):
        ...     return pt.M([pt.Harmonic(), *drive], None, pt.Bosons(1, 0), verbose=0)
        >>> start, detunings = pt.FCI(driven()).run().states[0], [-1, 0, 1]
        >>> runs = (pt.evolve(driven(pt.Drive(1, each)), [0, math.pi], start) for each in detunings)
        >>> pt.plot.internal_populations(runs, detunings, state=1).lines[0].get_ydata().round(2)
        array([0.32, 1.  , 0.32])
    """

    def counted(atoms: State | Ensemble) -> Mapping[str, object]:
        def pick(index: int) -> dict[str, float]:
            found = np.asarray(atoms.internal_populations(index)).tolist()
            return {f"state {k}": number for k, number in enumerate(found) if state in (None, k)}

        if not any(_entries(own := {"": atoms.problem.system.each_species(pick, species)}, ())):
            raise ValueError(f"There is no internal state {state}; they count from 0.")
        return own

    if detunings is None:
        scale = _time_scale(result, unit)
        assert isinstance(result, Evolution)
        return _curves(result, [*map(counted, result.states)], "atoms", ax, scale)
    values, x = [], np.asarray(detunings, dtype=float)
    for run in [result] if isinstance(result, Evolution) else result:
        _time_scale(run, None)
        values.append(counted(run.states[-1]))
    if not values or x.shape != (len(values),):
        raise ValueError(f"Give one run for each of the {x.size} detunings, not {len(values)}.")
    system = run.states[0].problem.system
    scale = chosen_scale(unit, system.show.energy)
    ax = _lines(x / scale.factor, values, system.names, ax)
    ax.set(xlabel=scale.label("detuning"), ylabel="atoms")
    return ax


def _images(
    result: Evolution, axes: Sequence[int], species: Name | None, state: int | None
) -> tuple[list[np.ndarray], np.ndarray, str]:
    """Return the coordinates and the density [time, …] as they are shown, and its label."""
    system = result.states[0].problem.system
    everyone = range(len(system.species)) if species is None else [system.index(species)]
    clouds = [
        [
            Cloud.of(member, k, state, weight)
            for weight, member in members_of(each)
            for k in everyone
        ]
        for each in result.states
    ]
    lines = cloud_lines([cloud for each in clouds for cloud in each], axes)
    images = np.array(
        [sum(column_density(cloud, axes, lines) for cloud in each) for each in clouds]
    )
    scale = density_scale(system.show, len(axes))
    shown = [line / system.show.length.factor for line in lines]
    return shown, images / scale.factor, scale.label("density")


def density_history(
    result: Evolution,
    axis: str = "x",
    ax: Axes | None = None,
    species: Name | None = None,
    state: int | None = None,
    time_unit: float | None = None,
) -> Axes:
    """Show the density along one axis, summed over the other two, against time.

    Args:
        result: What `evolve` returned.
        axis: "x", the default, "y" or "z".
        ax: The axes to draw on. The default, None, makes a figure.
        species: The species to show. The default, None, adds all.
        state: The internal state to show. The default, None, adds all.
        time_unit: What to divide times by. The default, None, shows the system's own units.

    Returns:
        The axes.

    Examples:
        >>> result = pt.evolve(pt.M(pt.Harmonic(), None, pt.Bosons(1), verbose=0), [0, 1])
        >>> pt.plot.density_history(result, "z").get_ylabel()
        'z'
    """
    scale = _time_scale(result, time_unit)
    (line,), images, label = _images(result, axis_numbers("axis", axis, 1), species, state)
    ax, times = axes_or_new(ax), result.times / scale.factor
    mesh = ax.pcolormesh(times, line, images.T, shading="gouraud", vmin=0, rasterized=True)
    colour_bar(mesh, label)
    ax.set(
        xlabel=scale.label("time"), ylabel=result.states[0].problem.system.show.length.label(axis)
    )
    return ax


def animation(
    result: Evolution,
    plane: str = "xy",
    ax: Axes | None = None,
    species: Name | None = None,
    state: int | None = None,
    time_unit: float | None = None,
) -> FuncAnimation:
    """Animate the density as a camera sees it, summed along the line of sight.

    Args:
        result: What `evolve` returned. Each of its times is a frame.
        plane: The axes that are shown: two for an image, by default "xy", or one for a curve.
        ax: The axes to draw on. The default, None, makes a figure.
        species: The species to show. The default, None, adds all.
        state: The internal state to show. The default, None, adds all.
        time_unit: What to divide times by. The default, None, shows the system's own units.

    Returns:
        A matplotlib animation, with ``.save("atoms.gif")`` and, for notebooks, ``.to_jshtml()``.

    Examples:
        >>> result = pt.evolve(pt.M(pt.Harmonic(), None, pt.Bosons(1), verbose=0), [0, 1])
        >>> pt.plot.animation(result).save("atom.gif", writer="pillow")
    """
    scale = _time_scale(result, time_unit)
    lines, images, label = _images(result, axis_numbers("plane", plane, 2), species, state)
    names = [result.states[0].problem.system.show.length.label(name) for name in plane]
    show: Callable[[np.ndarray], object]
    if len(lines) == 1:
        ax = axes_or_new(ax)
        show = ax.plot(lines[0], images[0])[0].set_ydata
        ax.set(xlabel=names[0], ylabel=label, ylim=(0, 1.05 * images.max()))
    else:
        ax, images = axes_or_new(ax, size_for(*map(np.ptp, lines))), images.swapaxes(1, 2)
        mesh = ax.pcolormesh(*lines, images[0], vmin=0, vmax=images.max())
        show = mesh.set_array
        colour_bar(mesh, label)
        ax.set(xlabel=names[0], ylabel=names[1], aspect="equal")
    title = ax.set_title(" ")

    def draw(frame: int) -> list[Artist]:
        show(images[frame])
        title.set_text(f"t = {scale(result.times[frame], '#.3g')}")
        return []

    # The figure of a subfigure's axes is that subfigure, whose own is the whole one.
    return FuncAnimation(ax.figure.figure, draw, len(images), interval=_INTERVAL)
