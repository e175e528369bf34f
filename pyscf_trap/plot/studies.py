"""The results of many solves."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from pyscf_trap.model.validation import flag, require_kind, require_root
from pyscf_trap.numerics.tolerances import NOTICEABLE
from pyscf_trap.plot.canvas import axes_or_new, chosen_scale, distinct_colours
from pyscf_trap.studies.convergence import CUT_CI, EXACT, FULL_CI, GAUSSIANS, Convergence, Energies
from pyscf_trap.studies.scan import Scan

_UNCORRECTED = {FULL_CI: "bare", CUT_CI: "under the cut"}
_BASES = {
    EXACT: "no basis",
    GAUSSIANS: "correlated Gaussians",
    FULL_CI: "orbitals",
    CUT_CI: "orbitals",
}


def _branches(result: Scan) -> Iterator[tuple[np.ndarray, int]]:
    """Yield the points and the column of each stretch over which one state is followed."""
    for column, overlap in enumerate(result.overlap.T):
        starts = np.flatnonzero(overlap[1:] < NOTICEABLE) + 1
        for points in np.split(np.arange(len(overlap)), starts):
            yield points, column


def scan(
    result: Scan, ax: Axes | None = None, unit: float | None = None, relative: bool = False
) -> Axes:
    """Draw the levels of a scan, each followed state in a colour of its own.

    Hollow points are not bound. Name the parameter with `ax.set_xlabel`.

    Args:
        result: What `scan` or `load_scan` returned.
        ax: The axes to draw on; by default those of a new figure.
        unit: Energies are divided by this; by default they are in kHz if the system has units.
        relative: Whether to measure energies from the lowest at each point; default False.

    Returns:
        The axes.

    Examples:
        >>> def build(omega):
        ...     return pt.M(pt.Harmonic(omega), None, pt.Bosons(1), verbose=0)
        >>> ax = pt.plot.scan(pt.scan(build, [1, 2], progress=False))
        >>> ax.lines[0].get_ydata().round(6).tolist()
        [1.5, 3.0]
    """
    require_kind("plot.scan", result, Scan, "what pt.scan or pt.load_scan returns")
    scale, relative = chosen_scale(unit, result.show.energy), flag("relative", relative)
    ax, energies = axes_or_new(ax), result.e_tot / scale.factor
    if relative:
        energies = energies - energies.min(axis=1, keepdims=True)
    numeric = isinstance(result.values, np.ndarray) and result.values.ndim == 1
    x = result.values if numeric else np.arange(len(energies))
    branches = list(_branches(result))
    for (points, column), colour in zip(branches, distinct_colours(len(branches)), strict=True):
        curve = x[points], energies[points, column]
        faces = [colour if bound else "white" for bound in result.bound[points, column]]
        ax.plot(*curve, color=colour)
        ax.scatter(*curve, s=12, facecolors=faces, edgecolors=colour, zorder=3)
    quantity = "excitation energy" if relative else "energy"
    ax.set(xlabel="parameter" if numeric else "point", ylabel=scale.label(quantity))
    return ax


def convergence(
    result: Convergence, ax: Axes | None = None, unit: float | None = None, root: int = 0
) -> Axes:
    """Draw the steps of `converge` with their error bars, and the result as a grey band.

    Where the interaction was renormalised, the energies without that are drawn too.

    Args:
        result: What `converge` returned.
        ax: The axes to draw on; by default those of a new figure.
        unit: Energies are divided by this; by default they are in kHz if the system has units.
        root: Which level; by default the lowest.

    Returns:
        The axes.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), pt.Gaussian(1, 1), pt.Bosons(2), verbose=0)
        >>> pt.plot.convergence(pt.converge(mol, 0.01)).get_ylabel()
        'energy'
    """
    require_kind("plot.convergence", result, Convergence, "what pt.converge returns")
    require_root(root, np.size(result.e_tot))
    scale, ax = chosen_scale(unit, result.show.energy), axes_or_new(ax)

    def shown(energies: Energies) -> float:
        return np.atleast_1d(energies)[root] / scale.factor

    sizes = [step.norb for step in result.steps]
    bare, energy, error = np.array(
        [[shown(step.e_bare), shown(step.e_tot), shown(step.error)] for step in result.steps]
    ).T
    label = result.method
    if np.any(bare != energy):
        ax.plot(sizes, bare, "s:", label=_UNCORRECTED.get(label, "upper bound"))
        label = "renormalised" if label == FULL_CI else "extrapolated"
    ax.errorbar(sizes, energy, np.where(np.isfinite(error), error, np.nan), fmt="o-", label=label)
    if np.isfinite(width := shown(result.error)):
        middle = shown(result.e_tot)
        ax.axhspan(middle - width, middle + width, color="0.9", zorder=0)
    ax.set(xlabel=_BASES[result.method], ylabel=scale.label("energy"))
    ax.xaxis.set_major_locator(NullLocator() if label == EXACT else MaxNLocator(integer=True))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend()
    return ax
