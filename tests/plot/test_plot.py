import matplotlib.pyplot as plt
import numpy as np
import pytest

import pyscf_trap as pt
from tests.common import DOUBLE_WELL, close, make, morse


@pytest.fixture(scope="module")
def solver():
    return pt.FCI(make(trap=DOUBLE_WELL)).run(nroots=3)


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
    "convergence": lambda solver: (pt.converge(make(), 1e-3),),
}


@pytest.mark.parametrize("name", pt.plot.__all__)
def test_each_plot_draws_on_the_given_or_new_axes(name, solver):
    given, arguments = plt.subplots()[1], CALLS[name](solver)
    assert getattr(pt.plot, name)(*arguments, ax=given) is given and given.has_data()
    assert getattr(pt.plot, name)(*arguments).has_data()
    plt.close("all")


def test_a_cut_shows_the_right_values(solver):
    z, values = pt.plot.trap(solver.mol, plane="z", center=(0.3, 0, 0), unit=2).lines[0].get_data()
    close(
        values,
        sum(well(np.column_stack([0.3 + 0 * z, 0 * z, z])) for well in DOUBLE_WELL) / 2,
        1e-12,
    )
    plt.close("all")
