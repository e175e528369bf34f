"""Pictures. Each function draws on `ax`, or on a new figure, and returns the axes.

Cuts take a `plane` such as "xy", or a line such as "z", through `center`; by default that is the
middle of the trap. `unit` divides energies, and `length_unit` lengths.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError(
        "pt.plot needs matplotlib. Install it with: pip install matplotlib"
    ) from error

from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.exact import scattering
from pyscf_trap.integrals.primitives import Primitives
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.system import System
from pyscf_trap.plugin.arrays import shells_of
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.studies.converge import Convergence
from pyscf_trap.studies.scan import Scan

__all__ = [
    "convergence",
    "density",
    "interaction",
    "levels",
    "orbital",
    "pair_cut",
    "pair_distribution",
    "scan",
    "scattering_length",
    "trap",
]

_POINTS = 161


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _half_widths(system: System, extent: float | None) -> np.ndarray:
    """Return how far to look from the middle of the trap along each axis."""
    if extent is not None:
        return np.full(3, float(extent))
    wells = [
        well for species in range(len(system.species)) for well in wells_or_error(system, species)
    ]
    return np.max(
        [np.abs(well.center - system.middle) + 2.4 / np.sqrt(well.exponents) for well in wells],
        axis=0,
    )


def _cut(
    function: Callable[[np.ndarray], np.ndarray],
    system: System,
    quantity: str,
    ax: Axes | None,
    *,
    plane: str = "xy",
    center: ArrayLike | None = None,
    extent: float | None = None,
    length_unit: float = 1.0,
    signed: bool = False,
    **style: Any,
) -> Axes:
    if len(plane) not in (1, 2) or len(set(plane) & set("xyz")) != len(plane):
        raise ValueError(f"plane must be one or two of x, y and z, such as 'xz', not {plane!r}.")
    ax, shown = _axes(ax), ["xyz".index(name) for name in plane]
    middle = system.middle if center is None else np.asarray(center, dtype=float)
    half_widths = _half_widths(system, extent)
    lines = [middle[k] + half_widths[k] * np.linspace(-1, 1, _POINTS) for k in shown]
    points = np.tile(middle, (_POINTS,) * len(shown) + (1,))
    points[..., shown] = np.stack(np.meshgrid(*lines), axis=-1)
    values, lines = function(points), [line / length_unit for line in lines]
    if len(shown) == 1:
        ax.plot(lines[0], values, **style)
        ax.set(xlabel=plane, ylabel=quantity)
        return ax
    if signed:
        style = {
            "cmap": "RdBu_r",
            "vmin": -np.abs(values).max(),
            "vmax": np.abs(values).max(),
        } | style
    image = ax.pcolormesh(*lines, values, shading="gouraud", **style)
    ax.figure.colorbar(image, ax=ax, label=quantity)
    ax.set(xlabel=plane[0], ylabel=plane[1], aspect="equal")
    return ax


def trap(
    mol: TrapMole, ax: Axes | None = None, species: str | int = 0, unit: float = 1.0, **cut: Any
) -> Axes:
    """Draw the trap's potential on a cut."""
    system = mol.system
    index = system.index(species)
    return _cut(
        lambda points: system.traps[index](points, system.species[index].mass) / unit,
        system,
        "V",
        ax,
        **cut,
    )


def orbital(
    source: Any, index: int = 0, ax: Axes | None = None, species: str | int = 0, **cut: Any
) -> Axes:
    """Draw an orbital on a cut, from anything with `mol` and `mo_coeff`: `hubbard`, `FCI`, SCF."""
    system, coefficients = source.mol.system, source.mo_coeff
    if isinstance(coefficients, dict):
        coefficients = coefficients[system.names[system.index(species)]]
    if np.ndim(coefficients) == 3:
        coefficients = coefficients[0]
    primitives = Primitives.of(shells_of(source.mol))

    def values(points: np.ndarray) -> np.ndarray:
        return primitives.at_points(coefficients[:, [index]], points.reshape(-1, 3)).reshape(
            points.shape[:-1]
        )

    return _cut(values, system, f"orbital {index}", ax, signed=True, **cut)


def density(
    fci: FCI, root: int = 0, ax: Axes | None = None, species: str | int = 0, **cut: Any
) -> Axes:
    """Draw a state's one-body density on a cut."""
    return _cut(
        lambda points: fci.density(points, root, species), fci.mol.system, "density", ax, **cut
    )


def pair_cut(
    states: Any,
    root: int = 0,
    ax: Axes | None = None,
    axis: str = "z",
    extent: float = 2.5,
    **style: Any,
) -> Axes:
    """Draw |Ψ|² of two atoms on one axis, from `FCI` or `exact_levels`."""
    ax, line = _axes(ax), np.linspace(-extent, extent, _POINTS)
    points = np.outer(line, np.eye(3)["xyz".index(axis)])
    values = states.wave_function(points, points[:, None], root=root) ** 2
    ax.figure.colorbar(
        ax.pcolormesh(line, line, values, shading="gouraud", **style), ax=ax, label="$|\\Psi|^2$"
    )
    ax.set(xlabel=f"${axis}_1$", ylabel=f"${axis}_2$", aspect="equal")
    return ax


def pair_distribution(
    fci: FCI, r: ArrayLike | None = None, root: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw the distribution of the distance between two atoms, for each pair of species."""
    ax = _axes(ax)
    r = np.linspace(0, 1.4 * _half_widths(fci.mol.system, None).max(), 60) if r is None else r
    curves = fci.pair_distribution(r, root)
    if isinstance(curves, dict):
        for names, values in curves.items():
            ax.plot(r, values, label="–".join(names))
        ax.legend()
    else:
        ax.plot(r, curves)
    ax.set(xlabel="distance", ylabel="probability density")
    return ax


def interaction(potential: Any, r: ArrayLike, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw U(r) of an interaction or a list of them."""
    ax = _axes(ax)
    ax.plot(r, InteractionSum.of(potential)(r), **style)
    ax.set(xlabel="r", ylabel="U")
    return ax


def scattering_length(
    potential: Any,
    depths: ArrayLike,
    ax: Axes | None = None,
    reduced_mass: float = 0.5,
    length_unit: float = 1.0,
) -> Axes:
    """Draw the scattering length as the depth of one potential varies, and mark its poles."""
    ax, depths = _axes(ax), np.sort(depths)
    lengths = np.array(
        [
            scattering.scattering_length(potential.with_amplitude(depth), reduced_mass)
            for depth in depths
        ]
    )
    deepest = potential.with_amplitude(depths[np.abs(depths).argmax()])
    count = len(scattering.bound_states(deepest, reduced_mass))
    poles = (
        np.sort(scattering.scattering_poles(deepest, count, reduced_mass)) if count else np.zeros(0)
    )
    poles = poles[(poles > depths[0]) & (poles < depths[-1])]
    breaks = np.searchsorted(depths, poles)
    ax.plot(
        np.insert(depths.astype(float), breaks, poles),
        np.insert(lengths / length_unit, breaks, np.nan),
    )
    for pole in poles:
        ax.axvline(pole, color="tab:orange", linestyle="-.", linewidth=1)
    limit = 2 * np.percentile(np.abs(lengths), 90) / length_unit
    ax.set(xlabel="depth", ylabel="scattering length", ylim=(-limit, limit))
    return ax


def levels(states: Any, ax: Axes | None = None, unit: float = 1.0) -> Axes:
    """Draw a level diagram of `FCI` or `exact_levels`; states that are not bound are dotted."""
    ax, energies = _axes(ax), np.atleast_1d(states.e_tot) / unit
    bound = np.broadcast_to(getattr(states, "bound", True), energies.shape)
    for root, (energy, held) in enumerate(zip(energies, bound, strict=True)):
        ax.plot([root - 0.4, root + 0.4], [energy] * 2, "C0-" if held else "C0:")
    ax.set(xlabel="root", ylabel="energy")
    return ax


def scan(result: Scan, ax: Axes | None = None, unit: float = 1.0, relative: bool = False) -> Axes:
    """Draw each state of a scan; with `relative`, above the lowest. Hollow points are not bound."""
    ax, energies = _axes(ax), result.e_tot / unit
    if relative:
        energies = energies - energies.min(axis=1, keepdims=True)
    x = result.values if isinstance(result.values, np.ndarray) else np.arange(len(energies))
    for column, bound, overlap in zip(energies.T, result.bound.T, result.overlap.T, strict=True):
        # No line joins a state to another that only took over its column.
        breaks = np.flatnonzero(overlap < 1e-3)
        (line,) = ax.plot(np.insert(x, breaks, x[breaks]), np.insert(column, breaks, np.nan))
        ax.scatter(
            x,
            column,
            12,
            ["white" if not each else line.get_color() for each in bound],
            edgecolors=line.get_color(),
            zorder=3,
        )
    ax.set(xlabel="parameter", ylabel="excitation energy" if relative else "energy")
    return ax


def convergence(result: Convergence, ax: Axes | None = None, unit: float = 1.0) -> Axes:
    """Draw the steps of `converge`, with their error bars and the final band."""
    ax = _axes(ax)
    norb, bare, energy, error = np.array(
        [[s.norb, s.e_bare, s.e_tot, s.error] for s in result.steps]
    ).T
    ax.plot(norb, bare / unit, "s:", label="bare")
    ax.errorbar(
        norb,
        energy / unit,
        np.where(np.isfinite(error), error, np.nan) / unit,
        fmt="o-",
        label="renormalised",
    )
    if np.isfinite(result.error):
        ax.axhspan(
            (result.e_tot - result.error) / unit,
            (result.e_tot + result.error) / unit,
            color="0.9",
            zorder=0,
        )
    ax.set(xlabel="orbitals", ylabel="energy")
    ax.legend()
    return ax
