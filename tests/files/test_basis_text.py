"""Bases as text, in NWChem's and Gaussian's formats."""

import pytest

import pyscf_trap as pt
from pyscf import gto
from tests.common import DOUBLE_WELL, close, make

SHELLS = [[0, [2.0, 0.4], [0.5, 0.6]], [0, [0.9, 0.3]], [1, [0.9, 0.7]]]
NWCHEM = "X S\n 2.0 0.4\n 0.5 0.6\nX SP\n 0.9 0.3 0.7\n"
GAUSSIAN = (
    "! A comment\n****\nX 0\nS 2 1.00\n 2.0D+00 0.4\n 0.5 0.6\nSP 1 3.0\n 0.1 0.3 0.7\n****\n"
)


def test_a_fraction_is_a_number():
    close(pt.FCI(make(pt.Bosons(1), "X S\n1/2 1\n")).run().e_tot, 1.5, 1e-12)


def test_a_second_block_counts():
    text = "#BASIS SET\nX S\n2.0 1\n#BASIS SET\nX S\n0.5 1\n"
    close(pt.FCI(make(pt.Bosons(1), text)).run().e_tot, 1.5, 1e-12)


@pytest.mark.parametrize(
    "text",
    [
        NWCHEM,
        GAUSSIAN,
        NWCHEM.lower().replace("\n", "\r"),
        f'My basis\nBASIS "ao basis" PRINT\n{NWCHEM}END\n',
        f"He S\n 7.0 1.0\n{NWCHEM}",
        NWCHEM.replace("X ", ""),
        NWCHEM.replace("X ", "", 1),
        NWCHEM.replace("X SP", "SP"),
        NWCHEM.replace("X ", "He "),
    ],
)
def test_each_form_gives_the_same_shells(text, tmp_path):
    (path := tmp_path / "basis.txt").write_text(text)
    for basis in (text, path):
        close(make(basis=basis).intor("int1e_kin"), make(basis=SHELLS).intor("int1e_kin"), 1e-13)


@pytest.mark.parametrize(
    "text",
    [
        "X1 S\n1.0 1\nX2 S\n2.0 1\n",
        "X S\n1.0 1\nX2 S\n2.0 1\n",
        "X2 0\nS 1 1.0\n2.0 1\n****\nX1 0\nS 1 1.0\n1.0 1\n****\n",
    ],
)
def test_each_centre_gets_its_own_shells(text):
    for basis in (text, [text], {"X": text}):
        mol = make(basis=basis, trap=DOUBLE_WELL)
        assert [mol.bas_exp(k).tolist() for k in range(mol.nbas)] == [[1.0], [2.0]]


def test_a_published_basis_is_read_as_pyscf_reads_it():
    shells = gto.load("cc-pvtz", "C")
    text = gto.basis.parse_nwchem.convert_basis_to_nwchem("C", shells)
    ours, theirs = (make(basis=basis).intor("int1e_ovlp") for basis in (text, gto.parse(text)))
    close(ours, theirs, 1e-14)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("X1 S\n1.0 1\n", "no entry for the centre 'X2'"),
        ("X S\n1.0 1\nX3 S\n1.0 1\n", "unknown centre 'X3'"),
        ("X S\n1.0 1\nX Q\n1.0 1\n", "line 3.*neither"),
        ("X S\n1.0\n", "line 2"),
        ("1.0 1\nX S\n2.0 1\n", "line 1"),
        ("X S\nX P\n1.0 1\n", "line 1.*needs rows"),
        ("X S\n1.0 print(1)\n", "line 2"),
        ("X 0\nS 2 1.0\n1.0 1\n", "line 2.*number of rows"),
        ("$basis\n*\nx mine\n*\n1 s\n1.0 1.0\n$end\n", "NWChem's format"),
    ],
)
def test_broken_text_is_named(text, words):
    with pytest.raises(ValueError, match=words):
        make(basis=text, trap=DOUBLE_WELL)
