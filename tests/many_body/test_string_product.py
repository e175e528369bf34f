"""The product over strings, against the general one and against PySCF."""

from dataclasses import replace

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf import ao2mo, fci
from pyscf_trap.many_body import string_product
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.hamiltonian import Hamiltonian
from pyscf_trap.many_body.mean_field_rotation import MeanFieldRotation
from pyscf_trap.many_body.pair_matrices import DensePairTerm
from pyscf_trap.many_body.string_product import StringSector
from tests.common import close, make, scattered


@pytest.fixture(autouse=True)
def for_small_spaces_too(monkeypatch):
    monkeypatch.setattr(string_product, "_FEWEST_CONFIGURATIONS", 0)
    monkeypatch.setattr(string_product, "_NARROWEST", 2)


def random_product(species, sizes, label_count, is_symmetric=True):
    random = np.random.default_rng(1)
    labels = [random.integers(label_count, size=size) for size in sizes]
    cores, terms = [], {}
    for a, left in enumerate(labels):
        core = random.normal(size=(len(left),) * 2) * (left[:, None] == left)
        cores.append(core + core.T)
        for b, right in enumerate(labels[a:], a):
            tensor = random.normal(size=(len(left),) * 2 + (len(right),) * 2)
            tensor += tensor.transpose(1, 0, 3, 2)
            if a == b and is_symmetric:
                tensor += tensor.transpose(2, 3, 0, 1)
            terms[a, b] = DensePairTerm(tensor, left, right)
    return Hamiltonian(ConfigurationSpace(species, labels), cores, terms).prepare()


@pytest.mark.parametrize("label_count", [1, 2, 8])
@pytest.mark.parametrize(
    ("species", "sizes"),
    [
        ([pt.Fermions(3, 3)], [6]),
        ([pt.Fermions(2, 4)], [6]),
        ([pt.Fermions(4, 3)], [4]),
        ([pt.Bosons(3, 3)], [3]),
        ([pt.Bosons(3), pt.Fermions(2)], [4, 5]),
    ],
)
def test_it_is_the_general_product(species, sizes, label_count):
    product = random_product(species, sizes, label_count)
    for label in np.unique(product.space.labels).tolist():
        general = replace(product, strings=None).sector(label)
        whole = general.submatrix(np.arange(len(general.members)))
        close(product.sector(label).diagonal(), whole.diagonal(), 1e-11)
        levels = []
        for sign in {0, *product.strings.swap_signs}:
            sector = StringSector(product.strings, label, sign)
            matrix = sector.embedding.T @ whole @ sector.embedding
            vectors = np.random.default_rng(0).normal(size=(2, len(matrix)))
            close(sector.apply(1j * vectors), 1j * vectors @ matrix, 1e-10)
            close(sector.apply(vectors, roughly=True), vectors @ matrix, 1e-3)
            chosen = np.arange(len(matrix))[::-2]
            close(sector.submatrix(chosen), matrix[np.ix_(chosen, chosen)], 1e-11)
            levels += list(np.linalg.eigvalsh(matrix)) * bool(sign)
        if levels:
            close(np.sort(levels), np.linalg.eigvalsh(whole), 1e-10)


@pytest.mark.parametrize("label_count", [1, 4])
@pytest.mark.parametrize(
    ("species", "sizes"),
    [
        ([pt.Fermions(3, 2)], [6]),
        ([pt.Bosons(3, 3)], [3]),
        ([pt.Bosons(3), pt.Fermions(2)], [4, 5]),
    ],
)
def test_mean_field_orbitals_change_nothing_but_the_basis(species, sizes, label_count):
    product = random_product(species, sizes, label_count)
    rotation = MeanFieldRotation(product.space, product.one_body, product.blocks)
    for label in np.unique(product.space.labels).tolist():
        sector = product.sector(label)
        vectors = np.random.default_rng(0).normal(size=(2, len(sector.members)))
        images = StringSector(rotation.product, label).apply(rotation.turned(label, vectors, False))
        close(rotation.turned(label, images, True), sector.apply(vectors), 1e-10)


def test_strings_are_swapped_only_if_that_keeps_the_hamiltonian():
    assert random_product([pt.Fermions(3, 3)], [5], 1).strings.swap_signs == (1, -1)
    assert random_product([pt.Fermions(3, 3)], [5], 1, False).strings.swap_signs == (0,)


@pytest.mark.parametrize("build", [make, scattered])
def test_no_root_of_pyscfs_matrix_is_skipped(build):
    mol = build(pt.Fermions(3, 3))
    solver = pt.FCI(mol, mo_coeff=pt.FCI(build(pt.Bosons(1)), 10).run().mo_coeff[:, :7])
    solver.run(nroots=7, symmetry=False)
    core = solver.mo_coeff.T @ (mol.intor("int1e_kin") + mol.intor("int1e_nuc")) @ solver.mo_coeff
    pairs = ao2mo.full(mol.intor("int2e", aosym="s8"), solver.mo_coeff)
    matrix = fci.direct_spin1.pspace(core, pairs, 7, (3, 3), np=35**2)[1]
    close(solver.e_tot, np.linalg.eigvalsh(matrix)[:7], 1e-9)
    vectors = np.array(solver.ci)
    close(vectors @ vectors.T, np.eye(7), 1e-9)
    close(solver.hamiltonian() @ vectors.T, vectors.T * solver.e_tot, 2e-6)


def test_both_halves_resume_from_a_chkfile(tmp_path, monkeypatch):
    mol, path, counts, apply = (
        scattered(pt.Fermions(3, 3)),
        tmp_path / "c.h5",
        [],
        StringSector.apply,
    )

    def counted(sector, vectors, roughly=False):
        counts[-1][sector.swap_sign] += 1
        return apply(sector, vectors, roughly)

    monkeypatch.setattr(StringSector, "apply", counted)
    energies = []
    for _ in range(2):
        counts.append({1: 0, -1: 0})
        energies.append(pt.FCI(mol, 8).run(chkfile=path, nroots=2).e_tot)
    close(*energies, 1e-10)
    assert all(counts[1][sign] < counts[0][sign] / 2 for sign in (1, -1))
