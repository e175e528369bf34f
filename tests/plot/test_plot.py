"""What each plot draws, read back from its axes and compared with closed forms."""

import dataclasses
import math

import matplotlib.pyplot as plt
import numpy as np
import pytest

import pyscf_trap as pt
from pyscf import scf
from tests.common import DOUBLE_WELL, LITHIUM, close, lithium_tweezer, make, morse

pytestmark = pytest.mark.usefixtures("elsewhere")

FAR = np.array([300.0, -40.0, 25.0])


def ideal(particles=None, center=(0, 0, 0), **changes):
    """Atoms without interaction, in a basis that is exact for them."""
    trap, basis = pt.Harmonic(center=center), pt.oscillator_basis(2, 0.5)
    return make(particles, basis, trap=trap, interaction=None, **changes)


def ground_density(*offsets):
    return np.exp(-sum(x**2 for x in offsets)) / math.pi**1.5


def image(ax):
    """Return x, y and the values of the picture on the axes."""
    mesh = ax.collections[0]
    x, y = np.moveaxis(np.asarray(mesh.get_coordinates()), -1, 0)
    return x, y, np.asarray(mesh.get_array()).reshape(x.shape)


def labels(ax):
    bars = [each.colorbar.ax.get_ylabel() for each in ax.collections if each.colorbar]
    return [ax.get_xlabel(), ax.get_ylabel(), *bars]


def texts(ax):
    return [text.get_text().split() for text in ax.texts]


@pytest.fixture(scope="module")
def solver():
    return pt.FCI(make(trap=DOUBLE_WELL)).run(nroots=3)


@pytest.fixture(scope="module")
def lab():
    """Two lithium atoms in three tweezers."""
    tweezers = [lithium_tweezer(x) for x in (-1.55, 0, 1.55)]
    contact = pt.Contact(500 * LITHIUM.a0)
    return make(pt.Fermions(1, 1), "auto-coarse", trap=tweezers, interaction=contact, units=LITHIUM)


@pytest.fixture(scope="module")
def model(lab):
    return pt.hubbard(lab)


CALLS = {
    "trap": lambda solver: (solver.mol,),
    "orbital": lambda solver: (solver, 1),
    "density": lambda solver: (solver,),
    "pair_cut": lambda solver: (solver,),
    "pair_distribution": lambda solver: (solver, [0, 1, 2]),
    "levels": lambda solver: (solver,),
    "interaction": lambda solver: (morse(), np.linspace(0, 2)),
    "scattering_length": lambda solver: (morse(), np.arange(1, 8)),
    "scan": lambda solver: (
        pt.scan(lambda depth: make(interaction=morse(depth)), [1, 2], progress=False),
    ),
    "convergence": lambda solver: (pt.converge(make(), 1e-2),),
    "hubbard": lambda solver: (pt.hubbard(ideal()),),
}


@pytest.mark.parametrize("name", CALLS)
def test_each_plot_labels_the_given_or_new_axes(name, solver):
    given, arguments = plt.subplots()[1], CALLS[name](solver)
    assert getattr(pt.plot, name)(*arguments, ax=given) is given
    new = getattr(pt.plot, name)(*arguments)
    assert new.figure is not given.figure
    assert labels(new) == labels(given) and all(labels(new))


# Cuts


def test_a_line_through_the_trap(solver):
    z, values = pt.plot.trap(solver.mol, plane="z", center=(0.3, 0, 0), unit=2).lines[0].get_data()
    points = np.column_stack([0.3 + 0 * z, 0 * z, z])
    close(values, sum(well(points) for well in DOUBLE_WELL) / 2, 1e-12)


def test_a_plane_has_its_axes_the_right_way_round():
    ax = pt.plot.trap(make(trap=pt.Harmonic((1, 2, 3))), plane="zx", extent=2)
    z, x, values = image(ax)
    assert labels(ax) == ["z", "x", "V"] and (z.min(), z.max()) == (-2, 2)
    close(values, (x**2 + 9 * z**2) / 2, 1e-12)


@pytest.mark.parametrize(
    "solve",
    [
        lambda mol: pt.FCI(mol).run(),
        lambda mol: 2j * pt.FCI(mol).run().states[0],
        lambda mol: pt.MeanField(mol).run(),
        lambda mol: scf.RHF(mol).run(),
        lambda mol: scf.UHF(mol).run(),
        lambda mol: scf.GHF(mol).run(),
    ],
    ids=["FCI", "State", "MeanField", "RHF", "UHF", "GHF"],
)
def test_the_density_of_any_solver_far_from_the_origin(solve):
    x, y, values = image(pt.plot.density(solve(ideal(pt.Fermions(1, 1), FAR))))
    close([x.mean(), y.mean()], FAR[:2], 1e-6)
    close(values, 2 * ground_density(x - FAR[0], y - FAR[1]), 1e-6)


def test_the_density_of_a_complex_state_is_a_ring():
    mol = ideal(pt.Bosons(1))
    along_x, along_y = (pt.FCI(mol).run(parity=p).states[0] for p in ((-1, 1, 1), (1, -1, 1)))
    x, y, values = image(pt.plot.density(along_x + 1j * along_y))
    close(values, (x**2 + y**2) * ground_density(x, y), 1e-9)


def test_a_cut_follows_atoms_that_a_tilt_has_moved():
    tilted = [pt.Harmonic(), pt.Polynomial({(1, 0, 0): -9, (0, 0, 1): 7})]
    mol = make(pt.Bosons(1), "auto", trap=tilted, interaction=None)
    x, y, values = image(pt.plot.density(pt.FCI(mol).run()))
    close(values, ground_density(x - 9, y), 1e-6)
    close(x.mean(), 9, 1e-6)


def test_the_view_widens_for_a_cloud_that_is_larger_than_the_ground_state():
    wide = make(pt.Bosons(1), [[0, [0.02, 1.0]]], interaction=None)
    z, values = pt.plot.density(pt.FCI(wide).run(), plane="z").lines[0].get_data()
    close(values / values.max(), np.exp(-0.04 * z**2), 1e-9)
    assert 1e-4 < values[0] / values.max() < 0.02


def test_an_orbital_has_white_at_zero():
    ax = pt.plot.orbital(pt.FCI(ideal(center=FAR)).run(), plane="xz")
    x, z, values = image(ax)
    close(values**2, ground_density(x - FAR[0], z - FAR[2]), 1e-7)
    close(ax.collections[0].get_clim(), np.array([-1, 1]) * math.pi**-0.75, 1e-7)


def test_a_hubbard_orbital_peaks_on_its_site(model):
    x, values = pt.plot.orbital(model, 2, plane="x").lines[0].get_data()
    assert abs(x[values.argmax()] - model.centers[2, 0] / LITHIUM.nm) < 60
    assert "mo_coeff" not in vars(model)  # A long chain's basis would not fit into memory.


def test_a_long_chain_is_resolved_and_keeps_some_height():
    wells = [pt.GaussianWell(40, 1, (2 * k, 0, 0)) for k in range(20)]
    x, y, values = image(pt.plot.trap(make(trap=wells, basis="auto")))
    row = values[len(values) // 2]
    assert (
        np.count_nonzero((row[1:-1] < row[:-2]) & (row[1:-1] <= row[2:]) & (row[1:-1] < -39.9))
        == 20
    )
    assert np.ptp(x) / np.ptp(y) < 7.01


@pytest.mark.parametrize("omega", [(1, 1, 1), (1, 30, 1), (30, 1, 1)])
@pytest.mark.parametrize("layout", [None, "constrained", "new"])
def test_a_colour_bar_is_as_tall_as_its_panel(omega, layout):
    given = None if layout == "new" else plt.subplots(1, 2, layout=layout)[1][0]
    ax = pt.plot.trap(make(trap=pt.Harmonic(omega)), given)
    ax.figure.draw_without_rendering()
    panel, bar = ax.get_window_extent(), ax.collections[0].colorbar.ax.get_window_extent()
    close([bar.y0, bar.y1], [panel.y0, panel.y1], 0.5)
    assert 0 < bar.x0 - panel.x1 < 0.2 * ax.figure.dpi


# Pairs


@pytest.mark.parametrize(
    "solve",
    [lambda mol: pt.FCI(mol).run(), lambda mol: 1j * pt.FCI(mol).run().states[0], pt.exact_levels],
    ids=["FCI", "State", "exact"],
)
def test_a_pair_cut_far_from_the_origin(solve):
    z1, z2, values = image(pt.plot.pair_cut(solve(ideal(center=FAR))))
    close([z1.mean(), z2.mean()], FAR[2], 1e-6)
    close(values, ground_density(z1 - FAR[2]) * ground_density(z2 - FAR[2]), 1e-6)


def test_a_pair_cut_sums_over_coupled_internal_states():
    mol = pt.M([pt.Harmonic(), pt.Drive(1, 0.3, phase=0.5)], None, pt.Bosons(2, 0), verbose=0)
    z1, z2, values = image(pt.plot.pair_cut(pt.FCI(mol, norb=1).run()))
    close(values, ground_density(z1) * ground_density(z2), 1e-6)


def test_a_pair_cut_has_the_first_atom_along_its_first_axis():
    traps = {"a": pt.Harmonic(center=(-1, 0, 0)), "b": pt.Harmonic(center=(1, 0, 0))}
    atoms = [pt.Bosons(1, name=name) for name in traps]
    mol = make(atoms, pt.oscillator_basis(0, 0.5), trap=traps, interaction=None)
    x1, x2, values = image(pt.plot.pair_cut(pt.FCI(mol).run(), axis="x"))
    close(values, ground_density(x1 + 1) * ground_density(x2 - 1), 1e-9)


def test_the_distribution_of_distances():
    r, values = pt.plot.pair_distribution(pt.FCI(ideal()).run().states[0]).lines[0].get_data()
    close(values, math.sqrt(2 / math.pi) * r**2 * np.exp(-(r**2) / 2), 1e-9)
    assert values[-1] < 0.01 * values.max()


def test_a_mixture_has_a_curve_for_each_pair():
    mixture = ideal([pt.Bosons(2, name="Rb"), pt.Fermions(1, name="K")])
    legend = pt.plot.pair_distribution(pt.FCI(mixture).run(), [1.0]).get_legend()
    assert [text.get_text() for text in legend.texts] == ["Rb–Rb", "Rb–K"]


# Potentials


def test_an_interaction_in_the_labs_units():
    bump, r = pt.Gaussian(5 * LITHIUM.kHz, 100 * LITHIUM.nm), np.linspace(0, 300, 7)
    ax = pt.plot.interaction(bump, r * LITHIUM.nm, units=LITHIUM)
    close(ax.lines[0].get_data(), [r, 5 * np.exp(-((r / 100) ** 2))], 1e-12)
    assert labels(ax) == ["r / nm", "U / kHz"]


def test_the_scattering_length_breaks_at_its_pole():
    curve, pole = pt.plot.scattering_length(morse(), [5, 3], length_unit=2**0.5).lines
    close(pole.get_xdata()[0], 3.81377, 1e-5)
    close(curve.get_ydata(), [-2.5501, np.nan, 2.7587], 1e-4)


# Spectra


def test_levels_are_grouped_and_labelled():
    ax = pt.plot.levels(pt.FCI(ideal(pt.Bosons(1))).run(nroots=5), unit=0.5)
    close([line.get_ydata()[0] for line in ax.lines], [3, 5, 7], 1e-9)
    assert texts(ax)[:2] == [["L=0"], ["×3", "L=1"]] and texts(ax)[2][0] == "≥1"
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["0", "1", "4"]


def test_levels_of_a_long_trap_have_parities():
    mol = make(pt.Bosons(1), trap=pt.Harmonic((1.3, 1.3, 1)), interaction=None)
    found = texts(pt.plot.levels(pt.FCI(mol).run(nroots=5)))
    assert found[:2] == [["+++"], ["++−"]] and sorted(found[2]) == ["+−+", "×2", "−++"]


def test_levels_of_states():
    ground, excited = pt.FCI(ideal()).run(nroots=2).states
    ax = pt.plot.levels([ground + 1j * excited, ground])
    close([line.get_ydata()[0] for line in ax.lines], [3, 3.5], 1e-9)
    assert texts(pt.plot.levels(excited)) == [["L=1"]]


@pytest.mark.filterwarnings("ignore::pyscf_trap.AccuracyWarning")
def test_levels_that_are_not_bound_are_dotted():
    mol = make(pt.Bosons(1), pt.oscillator_basis(1, 1.0), trap=pt.GaussianWell(6, 1))
    bound, free, threshold = pt.plot.levels(pt.FCI(mol).run(nroots=4)).lines
    assert (bound.get_linestyle(), free.get_linestyle()) == ("-", ":")
    assert bound.get_ydata()[0] < threshold.get_ydata()[0] == 0 < free.get_ydata()[0]


def test_each_branch_of_a_scan_has_one_colour_of_its_own():
    def build(omega):
        return make(pt.Bosons(1), "auto", trap=pt.Harmonic((1, 1.7, omega)), interaction=None)

    omegas = np.array([0.7, 0.9, 1.1, 1.3])
    result = pt.scan(build, omegas, nroots=3, progress=False)
    ax = pt.plot.scan(result, relative=True)
    # The excitations along z and x cross.
    close([line.get_ydata() for line in ax.lines], [0 * omegas, omegas, 1 + 0 * omegas], 1e-3)

    many = dataclasses.replace(result, overlap=0 * result.overlap)
    ax = pt.plot.scan(many)
    assert len({line.get_color() for line in ax.lines}) == len(ax.lines) == 12
    for line, points in zip(ax.lines, ax.collections, strict=True):
        close(points.get_edgecolor()[0], plt.matplotlib.colors.to_rgba(line.get_color()), 1e-9)


def test_convergence_shows_the_steps_and_the_result():
    result = pt.converge(make(pt.Bosons(3), interaction=pt.Gaussian(1, 1)), 0.02)
    ax = pt.plot.convergence(result, unit=2)
    close(ax.containers[0].lines[0].get_ydata(), [step.e_tot / 2 for step in result.steps], 1e-12)
    band = ax.patches[0].get_extents().transformed(ax.transData.inverted())
    close([2 * band.y0, 2 * band.y1], result.e_tot + np.array([-1, 1]) * result.error, 1e-9)


def test_convergence_of_an_excited_level_by_an_exact_solver():
    result = pt.converge(make(interaction=None), 1e-6, nroots=2)
    ax = pt.plot.convergence(result, root=1)
    close(ax.containers[0].lines[0].get_ydata(), [4], 1e-6)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["exact"]


# Arrays, and the lab's units


def test_an_array_shows_its_t_and_u(model):
    ax, kilohertz = pt.plot.hubbard(model), LITHIUM.kHz
    x = model.centers[:, 0] / LITHIUM.nm
    close([text.get_position()[0] for text in ax.texts], [*x, *(x[1:] + x[:-1]) / 2], 1e-9)
    expected = np.array([*model.u, model.t[0, 1], model.t[1, 2]]) / kilohertz
    close([float(text.get_text()) for text in ax.texts], expected, 5.1e-4)
    close(ax.collections[1].get_array(), (model.onsite - model.onsite[1]) / kilohertz, 1e-9)
    assert labels(ax) == ["x / nm", "y / nm", "site offset / kHz"]


def test_only_the_lowest_band_is_drawn(lab, model):
    assert texts(pt.plot.hubbard(pt.hubbard(lab, bands=2))) == texts(pt.plot.hubbard(model))


def test_the_weak_bonds_of_a_dimerised_chain_are_drawn():
    tweezers = [lithium_tweezer(x) for x in (0, 1.45, 3.45, 4.9)]
    dimers = pt.hubbard(make(basis="auto", trap=tweezers, interaction=None))
    assert dimers.t[1, 2] < 0.1 * dimers.t[0, 1]
    assert len(pt.plot.hubbard(dimers).collections[0].get_segments()) == 3


def test_numbers_that_would_not_fit_are_left_to_the_title(model):
    ax = pt.plot.hubbard(model, plt.subplots(figsize=(2, 2))[1], unit=LITHIUM.Hz)
    assert not ax.texts and f"t = {model.t[0, 1] / LITHIUM.Hz:.0f} Hz" in ax.get_title()


def test_axes_are_in_the_labs_units(lab):
    ax = pt.plot.trap(lab)
    x, y, values = image(ax)
    assert labels(ax) == ["x / nm", "y / nm", "V / kHz"]
    beams = sum(np.exp(-2 * ((x - focus) ** 2 + y**2) / 1000**2) for focus in (-1550, 0, 1550))
    close(values, -52.26 * beams, 1e-9)
    ax = pt.plot.trap(lab, plane="x", unit=LITHIUM.Hz, length_unit=LITHIUM.um)
    assert labels(ax) == ["x / µm", "V / Hz"]


def test_densities_are_per_micrometre_whatever_the_unit_of_length():
    units = pt.Units("6Li", length_nm=500)
    states = pt.FCI(ideal(units=units)).run()
    ax = pt.plot.density(states, plane="x")
    x, values = ax.lines[0].get_data()
    close(values, 2 * 8 * ground_density(x / 500), 1e-9)
    assert ax.get_ylabel() == "density / µm$^{-3}$"
    r, values = pt.plot.pair_distribution(states).lines[0].get_data()
    close(values.sum() * r[1], 1, 2e-3)
    assert pt.plot.levels(states).get_ylabel() == "energy / kHz"


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda solver: pt.plot.density(solver.mol), "takes a solved FCI"),
        (lambda solver: pt.plot.levels(solver.mol), "takes a solved system"),
        (lambda solver: pt.plot.density(pt.MeanField(solver.mol)), r"run\(\) first"),
        (lambda solver: pt.plot.density(solver, 3), "no root 3 among 3"),
        (lambda solver: pt.plot.orbital(solver, 99), "no orbital 99"),
        (lambda solver: pt.plot.density(solver, plane="xx"), "plane must be"),
        (lambda solver: pt.plot.density(solver, center=(0, 0)), "center must be"),
        (lambda solver: pt.plot.pair_cut(solver, axis="xy"), "axis must be"),
        (lambda solver: pt.plot.pair_cut(pt.FCI(ideal(pt.Bosons(3))).run()), "for two atoms"),
    ],
)
def test_bad_input_is_named_and_opens_no_figure(draw, message, solver):
    with pytest.raises((TypeError, ValueError, IndexError, RuntimeError), match=message):
        draw(solver)
    assert not plt.get_fignums()


@pytest.mark.parametrize("plane", ["xy", "xz", "zx"])
def test_no_label_is_cut_off(plane, lab):
    figure = pt.plot.trap(lab, plane=plane).figure
    figure.canvas.draw()
    drawn, page = figure.get_tightbbox(), figure.bbox_inches
    assert page.contains(*drawn.min) and page.contains(*drawn.max)


def test_an_edit_after_the_run_does_not_reach_the_picture():
    mol = ideal()
    solver = pt.FCI(mol).run()
    mol.basis = pt.oscillator_basis(2, 0.9)
    close(pt.plot.orbital(solver, plane="x").lines[0].get_ydata().max(), math.pi**-0.75, 1e-9)


def test_names_are_shown_as_typed():
    names = ["_Li", "$a_b_c$"]
    mol = make([pt.Bosons(1, name=name) for name in names], pt.oscillator_basis(0, 0.5))
    ax = pt.plot.pair_distribution(pt.FCI(mol).run())
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"_Li–\$a_b_c\$"]


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda solver: pt.plot.hubbard(solver.mol), r"pt\.hubbard\(mol\)"),
        (lambda solver: pt.plot.trap(solver), r"pt\.M"),
        (lambda solver: pt.plot.scan(solver), r"pt\.scan"),
        (lambda solver: pt.plot.levels([]), "list of States"),
        (lambda solver: pt.plot.levels([1.0, 2.0]), "list of States"),
        (lambda solver: pt.plot.levels(solver, "xy"), "Axes"),
        (lambda solver: pt.plot.orbital(solver, 0.5), "whole number"),
        (lambda solver: pt.plot.orbital(pt.CorrelatedGaussians(solver.mol)), "has orbitals"),
        (lambda solver: pt.plot.trap(make(trap=None)), "atoms are free"),
        (lambda solver: pt.plot.scattering_length(pt.Gaussian(1, 1), []), "depths"),
        (lambda solver: pt.plot.interaction(pt.Gaussian(1, 1), [np.nan]), "finite"),
    ],
)
def test_loose_input_is_named(draw, words):
    with pytest.raises((TypeError, ValueError), match=words):
        draw(pt.FCI(ideal()).run())
