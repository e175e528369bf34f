"""`Drive`, `InState` and `Channels` as input: checks, storage, and who refuses them."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from pyscf.tools import fcidump

import pyscf_trap as pt
from pyscf import ao2mo, fci, mp, scf
from pyscf_trap.model.serialization import alike, physics
from tests.common import close

SMALL = pt.oscillator_basis(1, 0.5)
A, B, C = pt.Contact(0.1), pt.Contact(0.25), pt.Contact(-0.15)
CHANNELS = pt.Channels({(0, 0): A, (0, 1): B, (1, 1): C})
TWO_KINDS = [pt.Bosons(1, 0, name="a"), pt.Bosons(0, 1, mass=2, name="b")]


def system(terms=(), interaction=None, particles=None, **options):
    particles = particles or pt.Bosons(2, 0)
    return pt.M([pt.Harmonic(), *terms], interaction, particles, SMALL, verbose=0, **options)


@dataclass(frozen=True)
class Gradient(pt.Trap):
    force: float

    def __call__(self, points):
        return -self.force * points[:, 0]


COUPLED = {
    "Drive": lambda: system([pt.Drive(0.2, 0.1, (0.3, 0, 0.1), 0.5, (1, 0))]),
    "InState": lambda: system([pt.InState(1, [Gradient(0.1), pt.Harmonic()]), pt.InState(0, 2)]),
    "Channels": lambda: system([], CHANNELS),
    "Channels and InState": lambda: system(
        [pt.InState(0, 0.1)], pt.Channels.by_spin({0: A, 2: [B, C]}), pt.Bosons(0, 2, 0)
    ),
}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pt.Drive(1j), "Drive rabi must be one real number"),
        (lambda: pt.Drive(1, k=0.4), "three numbers"),
        (lambda: pt.Drive(1, states=(1, 1)), "two different internal states"),
        (lambda: pt.InState(-1, 0.1), "at least 0"),
        (lambda: pt.InState(0, pt.Drive(1)), "an energy, a trap or a list"),
        (lambda: system([pt.Drive(1)], None, pt.Bosons(2)), r"as in Bosons\(2, 0\)"),
        (lambda: system([pt.InState(2, 0.1)]), "InState names the internal state 2"),
        (lambda: pt.Channels(A), "takes a dict"),
        (
            lambda: pt.M([pt.InState(0, pt.Harmonic()), pt.Drive(1)], None, pt.Bosons(1, 0)).nao,
            "no trap for .* state 1",
        ),
        (lambda: pt.plot.trap(COUPLED["InState"]()), "Give state="),
        (lambda: pt.Channels({0: A}), "two internal states"),
        (lambda: pt.Channels({(0, 0, -1): A}), "no odd combination"),
        (lambda: pt.Channels({(0, 1, 1): A, (1, 0, 1): B}), "twice"),
        (lambda: system([], pt.Channels({(0, 0): A, (0, 2): B})), "names the internal state 2"),
        (lambda: system([], pt.Channels({(0, 0): A, (1, 1): B})), r"no entry .* \(0, 1\)"),
        (lambda: system([], pt.Channels({(0, 1): A, (1, 0): B})), "in two ways"),
        (lambda: system([], [CHANNELS, A]), "stand alone"),
        (lambda: system([], CHANNELS, pt.Fermions(1, 1)), r"forbid .* \(0, 0\)"),
        (
            lambda: system([], pt.Channels({(0, 1, 1): A, (0, 1, -1): B}), pt.Fermions(1, 1)),
            "forbid",
        ),
        (
            lambda: system([], pt.Channels({(0, 1): pt.Gaussian(1, 1)}), pt.Fermions(1, 1)),
            "no entry",
        ),
        (lambda: system([], CHANNELS, TWO_KINDS), r"no entry .* \(1, 0\)"),
        (lambda: system([], pt.Channels.by_spin({0: A, 2: B})), "no total spin 2"),
        (lambda: system([], pt.Channels.by_spin({2: B}), pt.Bosons(0, 2, 0)), "total spin 0"),
        (lambda: system([], pt.Channels.by_spin({0: A, 1: B, 2: C}), pt.Bosons(1, 1, 0)), "forbid"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize(
    ("channels", "particles"),
    [
        (pt.Channels({(0, 0): B, (0, 1): B, (1, 1): B}), pt.Bosons(1, 1)),
        (pt.Channels({(0, 0): B, (0, 1): B, (1, 1): B}), pt.Fermions(2, 1)),
        (pt.Channels({(0, 1, -1): B}), pt.Fermions(1, 1)),
        (pt.Channels.by_spin({0: B, 2: B}), pt.Bosons(0, 2, 0)),
    ],
)
def test_equal_channels_are_the_plain_system(channels, particles):
    assert system([], channels, particles).system == system([], B, particles).system


def test_the_first_state_of_a_channel_belongs_to_the_first_name_of_the_key():
    lengths = {(0, 0): A, (0, 1): B, (1, 0): C, (1, 1): None}
    for key, felt in {("a", "b"): B, ("b", "a"): C}.items():
        ours = pt.M(pt.Harmonic(), {key: pt.Channels(lengths)}, TWO_KINDS, "auto-coarse", verbose=0)
        close(
            pt.FCI(ours, 10).run().e_tot, pt.exact_levels(system([], felt, TWO_KINDS)).e_tot, 1e-6
        )


@pytest.mark.parametrize("name", COUPLED)
def test_a_system_is_stored_whole(name):
    mol = COUPLED[name]()
    for twin in (pt.TrapMole.loads(mol.dumps()), pickle.loads(pickle.dumps(mol)), mol.copy()):
        assert twin.system == mol.system
    assert pickle.loads(pickle.dumps(mol.system)) == mol.with_system(mol.system).system
    others = [make().system for key, make in COUPLED.items() if key != name]
    assert not any(alike(physics(mol.system), physics(each)) for each in [*others, system().system])


def test_a_repr_can_be_typed_in():
    by_spin = pt.Channels.by_spin({0.5: None, 1.5: [A, pt.Gaussian(1, 2)]})
    for term in (CHANNELS, by_spin, pt.Drive(1, k=(1, 0, 0)), pt.InState(1, pt.Harmonic())):
        assert eval(repr(term), vars(pt)) == term


def test_a_wave_vector_in_other_units_is_noticed():
    with pytest.warns(pt.UnitsWarning, match="Lamb–Dicke"):
        pt.M([pt.Harmonic(), pt.Drive(1, k=(8e6, 0, 0))], None, pt.Bosons(1, 0))


@pytest.mark.usefixtures("elsewhere")
def test_each_states_trap_can_be_drawn():
    mol = COUPLED["InState"]()
    x, values = pt.plot.trap(mol, state=1, plane="x").lines[0].get_data()
    close(values, x**2 - 0.1 * x, 1e-12)
    assert pt.plot.density(pt.State.in_orbitals(COUPLED["Drive"](), [0, 0])).get_children()


def test_an_edit_takes_effect():
    mol = system(particles=pt.Bosons(1, 0))
    mol.trap.append(pt.Drive(0.4))
    close(pt.FCI(mol).run().e_tot, 1.3, 1e-10)
    mol.trap.pop()
    close(pt.MeanField(mol).run().e_tot, 1.5, 1e-10)


REFUSING = {
    "exact_levels": pt.exact_levels,
    "CorrelatedGaussians": lambda mol: pt.CorrelatedGaussians(mol).run(),
    "MeanField": lambda mol: pt.MeanField(mol).run(),
    "hubbard": pt.hubbard,
    "equalize": pt.equalize,
    "optimize_basis": lambda mol: pt.optimize_basis(mol, 10),
    "'exact' of converge": lambda mol: pt.converge(mol, 1e-3, method="exact"),
    "compact": lambda mol: mol.compact(),
    "intor": lambda mol: mol.intor("int1e_nuc"),
    "PySCF's RHF": lambda mol: mol.RHF().run(),
    "PySCF's GHF": lambda mol: scf.GHF(mol).run(),
    "PySCF's FCI": lambda mol: fci.FCI(mol, np.eye(4)).kernel(),
    "PySCF's kernel": lambda mol: ao2mo.kernel(mol, np.eye(4)),
    "PySCF's from_mo": lambda mol: fcidump.from_mo(mol, "dump", np.eye(4)),
}


@pytest.mark.usefixtures("elsewhere")
@pytest.mark.parametrize("solver", REFUSING)
def test_other_solvers_refuse_by_name(solver):
    for terms, make in COUPLED.items():
        with pytest.raises(NotImplementedError, match=f"{solver}.* cannot take .* with {terms}"):
            REFUSING[solver](make())


def test_a_solved_mean_field_does_not_outlive_a_new_drive():
    field = system([], pt.Gaussian(1, 1), pt.Fermions(1, 1)).RHF().run()
    field.mol.trap = [pt.Harmonic(), pt.Drive(0.1)]
    with pytest.raises(NotImplementedError, match="Drive"):
        mp.MP2(field).run()
