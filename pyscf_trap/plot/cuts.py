"""Traps, orbitals and densities on a plane or a line."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from pyscf import scf
from pyscf_trap.integrals.primitives import Primitives
from pyscf_trap.model.coupled_system import CoupledSystem
from pyscf_trap.model.system import Name, System
from pyscf_trap.model.units import Scale
from pyscf_trap.model.validation import require_kind, whole
from pyscf_trap.plot.canvas import axes_or_new, chosen_scale, colour_bar, density_scale, size_for
from pyscf_trap.plot.sources import state_of
from pyscf_trap.plot.view import View, axis_numbers
from pyscf_trap.plugin.arrays import shells_of
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.solvers.hubbard import HubbardModel
from pyscf_trap.solvers.mean_field import MeanField
from pyscf_trap.states.state import State

# A panel that is longer than this many times its height has no room for its labels.
_SLENDEREST = 7


@dataclass(frozen=True)
class _Field:
    """A function of points, with what decides how it is drawn."""

    values: Callable[[np.ndarray], Any]
    system: System
    name: str
    scale: Scale
    kind: Literal["potential", "amplitude", "density"]
    #: A point through which cuts pass by default, if not the middle of the wells.
    through: np.ndarray | None = None


def _cut(field: _Field, ax: Axes | None, options: Mapping[str, Any]) -> Axes:
    style = dict(options)
    plane = style.pop("plane", "xy")
    center, extent = style.pop("center", None), style.pop("extent", None)
    length = chosen_scale(style.pop("length_unit", None), field.system.show.length)
    shown, quantity = axis_numbers("plane", plane, 2), field.scale.label(field.name)
    view = View.of(field.system, center, extent)
    if center is None and field.through is not None:
        # Along the picture's own axes, all wells stay in sight unless the user has zoomed in.
        target = np.where(np.isin(range(3), shown) & (not view.fixed), view.middle, field.through)
        view = replace(view, middle=target)
    least = view.half_widths[shown].max() / _SLENDEREST
    view = replace(view, half_widths=np.maximum(view.half_widths, least))

    def picture(lines: list[np.ndarray]) -> np.ndarray:
        points = np.tile(view.middle, (*map(len, lines), 1))
        points[..., shown] = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
        return field.values(points) / field.scale.factor

    lines, values = view.sample(picture, shown, whole=field.kind != "potential")
    lines, labels = [line / length.factor for line in lines], [length.label(k) for k in plane]
    if len(shown) == 1:
        ax = axes_or_new(ax)
        ax.plot(lines[0], values, **style)
        ax.set(xlabel=labels[0], ylabel=quantity)
        return ax

    ax, peak = axes_or_new(ax, size_for(*map(np.ptp, lines))), np.abs(values).max()
    colours: dict[str, Any] = {"shading": "gouraud", "rasterized": True}
    if field.kind == "amplitude":
        colours |= {"cmap": "RdBu_r"} | ({} if "norm" in style else {"vmin": -peak, "vmax": peak})
    colour_bar(ax.pcolormesh(*lines, values.T, **colours | style), quantity)
    ax.set(xlabel=labels[0], ylabel=labels[1], aspect="equal")
    return ax


def trap(
    mol: TrapMole,
    ax: Axes | None = None,
    species: Name = 0,
    unit: float | None = None,
    state: int | None = None,
    **cut: object,
) -> Axes:
    """Draw the trap's potential on a plane or a line.

    Args:
        mol: The system.
        ax: The axes to draw on; by default those of a new figure.
        species: Whose trap, by name or number; by default the first.
        unit: Energies are divided by this; by default they are in kHz if `mol` has units.
        state: The internal state whose trap is drawn, without its plain energy. The default, None,
            serves if all have the same.
        **cut: `plane` is "xy" by default, or another pair of axes, or a line such as "z". It
            passes through the point `center` and reaches `extent` to each side; by default it
            shows all wells. Lengths are divided by `length_unit`; by default they are in nm if
            `mol` has units. Other keywords go to matplotlib.

    Returns:
        The axes.

    Examples:
        >>> mol = pt.M(pt.GaussianWell(20, 1), None, pt.Bosons(1), verbose=0)
        >>> pt.plot.trap(mol, plane="z").lines[0].get_ydata().min().round(6).item()
        -20.0
    """
    require_kind("plot.trap", mol, TrapMole, "a system, as pt.M returns it")
    system = mol.system
    index, scale = system.index(species), chosen_scale(unit, system.show.energy)
    traps = CoupledSystem.of_plain(system).state_traps[index]
    if (len(set(traps)) > 1) if state is None else whole("state", state) >= len(traps):
        raise ValueError(f"Give state= one of the internal states {list(range(len(traps)))}.")
    potential = partial(traps[state or 0], mass=system.species[index].mass)
    return _cut(_Field(potential, system, "V", scale, "potential"), ax, cut)


def _values(mol: TrapMole, orbitals: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return one orbital, or several as [..., orbital], at points of the shape (..., 3)."""
    columns = orbitals.reshape(len(orbitals), -1)
    flat = Primitives.of(shells_of(mol)).at_points(columns, points.reshape(-1, 3))
    return flat.reshape(*points.shape[:-1], *orbitals.shape[1:])


def _orbitals(source: Any, species: Name, caller: str) -> np.ndarray:
    """Return one species' coefficients [..., basis function, orbital]."""
    if not (isinstance(getattr(source, "mol", None), TrapMole) and hasattr(source, "mo_coeff")):
        raise TypeError(
            f"plot.{caller} takes a solved system that has orbitals, such as pt.FCI(mol).run(), "
            f"not {type(source).__name__}."
        )
    mol, coefficients = source.mol, source.mo_coeff
    if coefficients is None:
        raise RuntimeError("There are no orbitals yet. Call run() first.")
    name = mol.system.names[mol.system.index(species)]
    return np.asarray(coefficients[name] if isinstance(coefficients, dict) else coefficients)


def orbital(
    source: HubbardModel | FCI | State | MeanField | scf.hf.SCF,
    index: int = 0,
    ax: Axes | None = None,
    species: Name = 0,
    **cut: object,
) -> Axes:
    """Draw an orbital, the wave function of one atom, on a plane or a line.

    Args:
        source: A Hubbard model, a solved `FCI`, a `State` or a mean field. Of an unrestricted mean
            field, the first internal state is drawn.
        index: The orbital's column in `mo_coeff`; for a Hubbard model, the site. Default 0.
        ax: The axes to draw on; by default those of a new figure.
        species: Whose orbital, by name or number; by default the first.
        **cut: `plane`, `center`, `extent`, `length_unit` and matplotlib's keywords, as for `trap`.

    Returns:
        The axes.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), None, pt.Bosons(1), pt.oscillator_basis(1, 0.5), verbose=0)
        >>> pt.plot.orbital(pt.FCI(mol).run(), plane="x").get_ylabel()
        'orbital 0'
    """
    amplitude: Callable[[np.ndarray], np.ndarray]
    if isinstance(source, HubbardModel):
        system = source.mol.system
        name = system.names[system.index(species)]
        sites = source.centers[name] if isinstance(source.centers, dict) else source.centers
        index = _position(index, len(sites))
        amplitude, site = partial(source.orbital, index, species=species), sites[index]
    else:
        if isinstance(source, FCI):
            source = source.states[0]  # It keeps the basis as it was.
        coefficients = _orbitals(source, species, "orbital")
        coefficients = coefficients[0] if coefficients.ndim == 3 else coefficients
        index = _position(index, coefficients.shape[1])
        system, site = source.mol.system, None
        amplitude = partial(_values, source.mol, coefficients[:, index])
    scale = density_scale(system.show, 1.5)
    return _cut(_Field(amplitude, system, f"orbital {index}", scale, "amplitude", site), ax, cut)


def _position(index: int, count: int) -> int:
    if not -count <= whole("index", index, -sys.maxsize) < count:
        raise IndexError(f"There is no orbital {index} among {count}.")
    return index % count


def _stock_density(field: scf.hf.SCF, points: np.ndarray) -> np.ndarray:
    # The internal states of UHF are put side by side, and those of GHF lie one above the other.
    orbitals = np.hstack(field.mo_coeff) if np.ndim(field.mo_coeff) == 3 else field.mo_coeff
    occupations = np.ravel(field.mo_occ)
    filled = np.flatnonzero(occupations)
    blocks = orbitals[:, filled].reshape(-1, field.mol.nao, len(filled))
    values = np.array([_values(field.mol, block, points) for block in blocks])
    return np.sum(np.abs(values) ** 2, axis=0) @ occupations[filled]


def density(
    fci: FCI | State | MeanField | scf.hf.SCF,
    root: int = 0,
    ax: Axes | None = None,
    species: Name = 0,
    **cut: object,
) -> Axes:
    """Draw the density of the atoms on a plane or a line through their cloud.

    Args:
        fci: A solved `FCI`, a `State`, or a mean field: ours or PySCF's.
        root: Which state of an `FCI`; by default the lowest.
        ax: The axes to draw on; by default those of a new figure.
        species: Whose density, by name or number; by default the first.
        **cut: `plane`, `center`, `extent`, `length_unit` and matplotlib's keywords, as for `trap`.

    Returns:
        The axes.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), None, pt.Bosons(2), pt.oscillator_basis(1, 0.5), verbose=0)
        >>> line = pt.plot.density(pt.FCI(mol).run(), plane="z").lines[0]
        >>> round(line.get_ydata().max().item() * math.pi**1.5, 6)
        2.0
    """
    cloud: Callable[..., Any]
    if isinstance(fci, MeanField | scf.hf.SCF):
        _orbitals(fci, species, "density")
        if root:
            raise IndexError(f"A mean field has one state, and no root {root}. Use pt.FCI.")
        system, middle = fci.mol.system, None
        cloud = (
            partial(fci.density, species=species)
            if isinstance(fci, MeanField)
            else partial(_stock_density, fci)
        )
    else:
        state = state_of(fci, root, "density")
        system, middle = state.problem.system, np.asarray(state.mean_position(species))
        cloud = partial(state.density, species=species)
    scale = density_scale(system.show)
    return _cut(_Field(cloud, system, "density", scale, "density", middle), ax, cut)
