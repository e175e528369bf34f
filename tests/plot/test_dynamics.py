"""The pictures of a run, read back from their axes and compared with a swinging wave packet."""

import math

import numpy as np
import pytest
from PIL import Image
from scipy.special import erf

import pyscf_trap as pt
from tests.common import LITHIUM, close, make

pytestmark = pytest.mark.usefixtures("elsewhere")

SIDES = [(-1, 0, 0), (1, 0, 0)]
TIMES = np.linspace(0, math.pi, 5)
CENTERS = 0.3 * np.cos(TIMES)
RIGHT = (1 + erf(CENTERS)) / 2


def oscillator(x, **changes):
    trap, basis = pt.Harmonic(center=(x, 0, 0)), pt.oscillator_basis(4, 0.5)
    return make(pt.Bosons(2), basis, trap=trap, interaction=None, **changes)


@pytest.fixture(scope="module")
def swing():
    return pt.evolve(oscillator(0), TIMES, pt.State.in_orbitals(oscillator(0.3), [0, 0]))


def curves(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}


def test_the_curves_are_those_of_a_coherent_state(swing):
    close(curves(pt.plot.occupations(swing, SIDES))["site 1"], 2 * RIGHT, 1e-3)
    close(curves(pt.plot.patterns(swing, SIDES))["(0, 2)"], RIGHT**2, 1e-3)
    close(curves(pt.plot.evolution(swing, pt.State.mean_position))["0"], CENTERS, 1e-3)
    close(pt.plot.evolution(swing).lines[0].get_ydata(), 3.09, 1e-3)
    ground = pt.FCI(oscillator(0)).run().states
    close(curves(pt.plot.populations(swing, ground))["state 0"], math.exp(-0.09), 1e-3)


def test_sites_may_move(swing):
    ax = pt.plot.occupations(swing, lambda t: np.add(SIDES, (0.3 * math.cos(t), 0, 0)))
    close(curves(ax)["site 0"], 1, 1e-3)


def test_the_history_and_the_animation_show_the_column_density(swing):
    (mesh,) = pt.plot.density_history(swing).collections
    x = mesh.get_coordinates()[:, :1, 1]
    close(mesh.get_array(), 2 / math.pi**0.5 * np.exp(-((x - CENTERS) ** 2)), 2e-3)

    ax = pt.plot.evolution(swing).figure.subfigures(1, 2)[0].add_subplot()
    pt.plot.animation(swing, "xz", ax).save("swing.gif", writer="pillow", dpi=30)
    with Image.open("swing.gif") as film:
        assert film.n_frames == len(TIMES)
    corners = ax.collections[0].get_coordinates()
    x, z = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).transpose(2, 0, 1)
    close(ax.collections[0].get_array(), 2 / math.pi * np.exp(-((x + 0.3) ** 2) - z**2), 2e-3)


def test_times_are_in_the_units_of_the_lab():
    ax = pt.plot.evolution(pt.evolve(oscillator(0, units=LITHIUM), [0, 2 * LITHIUM.ms]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time / ms", "energy / kHz")
    close(ax.lines[0].get_xdata(), [0, 2], 1e-12)


def test_bad_input_is_named(swing):
    with pytest.raises(TypeError, match="evolve returns"):
        pt.plot.occupations(swing.states, SIDES)
    with pytest.raises(TypeError, match="returns None"):
        pt.plot.evolution(swing, lambda state: None)
    with pytest.raises(TypeError, match="complex"):
        pt.plot.evolution(swing, swing.states[0].overlap)


def test_names_of_species_are_shown_as_typed_and_other_keys_may_be_formulas(swing):
    atoms = [pt.Bosons(1, name=name) for name in ("_Li", "$a_b_c$")]
    mixture = pt.evolve(pt.M(pt.Harmonic(), None, atoms, verbose=0), [0, 1])
    for result, observable, labels in [
        (mixture, pt.State.rms_radius, ["_Li", r"\$a_b_c\$"]),
        (swing, lambda state: {"$x_1$": 1, "$x_2$": 2}, ["$x_1$", "$x_2$"]),
    ]:
        ax = pt.plot.evolution(result, observable)
        ax.figure.canvas.draw()
        assert [text.get_text() for text in ax.get_legend().get_texts()] == labels


def test_internal_populations_against_time_and_detuning():
    u = pt.Units("87Rb", length_nm=100)

    def driven(*drive):
        trap = pt.Harmonic(50 * u.kHz)
        return pt.M([trap, *drive], None, pt.Bosons(1, 0), units=u, verbose=0)

    start, rabi = pt.FCI(driven()).run().states[0], 10 * u.kHz
    detunings, times = np.array([-10, 0, 5]) * u.kHz, np.linspace(0, np.pi / rabi, 3)
    runs = [pt.evolve(driven(pt.Drive(rabi, each)), times, start) for each in detunings]
    lines = pt.plot.internal_populations(runs[1]).lines
    assert [line.get_label() for line in lines] == ["state 0", "state 1"]
    assert lines[1].get_ydata() == pytest.approx([0, 0.5, 1], abs=1e-6)
    ax = pt.plot.internal_populations(iter(runs), detunings, state=1)
    squares = 1 + (detunings / rabi) ** 2
    assert ax.lines[0].get_xdata() == pytest.approx([-10, 0, 5]) and "kHz" in ax.get_xlabel()
    assert ax.lines[0].get_ydata() == pytest.approx(np.sin(np.pi / 2 * squares**0.5) ** 2 / squares)
    assert pt.plot.density_history(runs[1], state=1).collections
    with pytest.raises(ValueError, match="one run for each"):
        pt.plot.internal_populations(runs, [0, 1])
    with pytest.raises(ValueError, match="no internal state 2"):
        pt.plot.internal_populations(runs[0], state=2)
