import copy
import json
import pickle
import shutil

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf import gto, lib, scf
from tests.common import DATA, DOUBLE_WELL, close, make, morse, scattered

TEXT = "X S\n 0.5 0.6\n 2.0 0.4\nX P\n 0.9 1.0\n"
SHELLS = [[0, [2.0, 0.4], [0.5, 0.6]], [1, [0.9, 1.0]]]


def energy(mol):
    return scf.RHF(mol).run(conv_tol=1e-12).e_tot


def test_every_form_of_basis(tmp_path):
    (path := tmp_path / "basis.nw").write_text(TEXT)
    expected = energy(make(basis=SHELLS, trap=DOUBLE_WELL))
    for basis in (
        TEXT,
        str(path),
        path,
        {"X": SHELLS},
        {"X1": TEXT, "default": SHELLS},
        gto.parse(TEXT),
    ):
        close(energy(make(basis=basis, trap=DOUBLE_WELL)), expected, 1e-10)
    assert [make(basis=name).nao for name in ("gto", "GTO-2", {"X": "gto"}, ["gto", SHELLS])] == [
        80,
        96,
        80,
        84,
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_basis_file_from_windows(tmp_path, encoding):
    (path := tmp_path / "basis.nw").write_bytes(
        f"# µm\n{TEXT}".replace("\n", "\r\n").encode(encoding)
    )
    assert make(basis=path).layout == make(basis=TEXT).layout


def test_decimal_commas_in_a_basis_are_refused():
    with pytest.raises(ValueError, match=r"line 2.*decimal points"):
        make(basis="X S\n  1,7 2,5\n")


def test_the_memory_for_making_integrals_counts():
    """The result alone takes 51 MB, and the peak is 142 MB."""
    with pytest.raises(MemoryError, match=r"needs 1[34]\d MB"):
        make(basis=pt.oscillator_basis(6, 0.5), max_memory=100).intor("int2e", aosym="s8")


def test_rebuilding_follows_the_attributes():
    mol = make()
    mol.trap, mol.interaction, mol.particles = DOUBLE_WELL, morse(1), pt.Fermions(2, 2)
    assert mol.build().natm == 2 and mol.nelec == (2, 2)
    close(
        energy(mol), energy(make(pt.Fermions(2, 2), trap=DOUBLE_WELL, interaction=morse(1))), 1e-10
    )


def test_no_part_of_an_earlier_model_stays():
    close(energy(make().build(interaction=None)), energy(make(interaction=None)), 1e-12)
    mol, tilted = make(symmetry=True), [pt.Harmonic(), pt.Polynomial({(0, 0, 1): 0.5})]
    mol.trap = tilted
    close(energy(mol), energy(make(trap=tilted)), 1e-10)
    for owner, name in ((mol, "interation"), (pt.FCI(mol), "nroot")):
        with pytest.raises(AttributeError, match="Did you mean"):
            setattr(owner, name, 3)


def test_integrals_come_in_fresh_arrays():
    mol = make()
    for name in ("int1e_kin", "int1e_nuc", "int2e"):
        first = mol.intor(name)
        expected, first[:] = first.copy(), 0
        close(mol.intor(name), expected, 0)
    close(mol.intor_by_shell("int1e_nuc", (0, 2)), mol.intor("int1e_nuc")[:1, 4:], 0)
    assert mol.intor("int1e_nuc_sph").shape == (9, 9)


@pytest.mark.parametrize(
    "clone",
    [
        lambda mol: mol.copy(),
        lambda mol: mol.copy(deep=False),
        copy.deepcopy,
        lambda mol: pickle.loads(pickle.dumps(mol)),
        lambda mol: pt.TrapMole.loads(mol.dumps()),
        lambda mol: pt.TrapMole.loads(gto.loads(mol.dumps()).dumps()),
        lambda mol: pt.TrapMole.unpack(mol.pack()).build(),
    ],
)
def test_clones_keep_the_physics(clone):
    r = np.linspace(0, 12, 50)
    mol = scattered(pt.Bosons(2, mass=1.3), interaction=pt.Tabulated(r, morse()(r)))
    twin = clone(mol)
    assert type(twin) is pt.TrapMole and twin.system == mol.system
    close(energy(twin), energy(mol), 1e-11)


def test_restart_from_a_chkfile(tmp_path):
    path = str(tmp_path / "scf.chk")
    first = scf.RHF(make(trap=DOUBLE_WELL, symmetry=True)).run(chkfile=path, conv_tol=1e-12)
    mol = pt.TrapMole.from_chk(path)
    assert mol.groupname == "D2h"
    close(scf.RHF(mol).run(chkfile=path, init_guess="chk", max_cycle=1).e_tot, first.e_tot, 1e-10)
    larger = make(trap=DOUBLE_WELL, basis=pt.oscillator_basis(3, 0.8))
    close(scf.RHF(larger).run(chkfile=path, init_guess="chk").e_tot, energy(larger), 1e-8)


@pytest.mark.filterwarnings("ignore:Basis may be available")
def test_the_plain_mole_from_a_chkfile_fails(tmp_path):
    scf.RHF(make()).run(chkfile=str(tmp_path / "scf.chk"))
    plain = lib.chkfile.load_mol(str(tmp_path / "scf.chk"))
    with pytest.raises(RuntimeError, match=r"TrapMole\.from_chk"):
        scf.RHF(plain).run()
    with pytest.raises(TypeError):
        plain.intor("int2e")


def test_foreign_and_newer_text_is_refused():
    with pytest.raises(ValueError, match="ordinary molecule"):
        pt.TrapMole.loads(gto.M(atom="He").dumps())
    record = json.loads(make().dumps())
    record["pyscf_trap"]["version"] += 1
    with pytest.raises(ValueError, match="Upgrade"):
        pt.TrapMole.loads(json.dumps(record))


def test_format_1_chkfile_opens(tmp_path):
    path = shutil.copy(DATA / "scf-format-1.chk", tmp_path)
    mol = pt.TrapMole.from_chk(path)
    assert mol.system == make(trap=DOUBLE_WELL).system
    close(
        scf.RHF(mol).run(chkfile=path, init_guess="chk").e_tot, energy(make(trap=DOUBLE_WELL)), 1e-8
    )


def test_the_plugin_is_found_under_pyscf():
    from pyscf import trap

    assert all(getattr(trap, name) is getattr(pt, name) for name in [*pt.__all__, "plot"])


@pytest.mark.parametrize("verbose", [4, 9])
def test_logging_to_a_file(tmp_path, verbose):
    mol = make(pt.Bosons(3), verbose=verbose, output=str(tmp_path / "log"))
    mol.FCI().run()
    mol.stdout.close()
    assert "Bosons(3)" in (text := (tmp_path / "log").read_text()) and "FCI energy" in text


def test_a_mole_describes_itself_in_a_line():
    wells = [pt.GaussianWell(9, 1, (2 * k, 0, 0)) for k in range(9)]
    assert repr(make(basis="auto", trap=wells, interaction=pt.Contact(0.1))) == (
        "<TrapMole: Bosons(2) in 9 × GaussianWell, with the interaction "
        "Contact(scattering_length=0.1)>"
    )
