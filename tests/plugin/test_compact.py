"""PySCF's solvers on `TrapMole.compact()`, against our own and against the whole basis."""

import pickle
from functools import cache

import numpy as np
import pytest
from pyscf.tools import cubegen, fcidump, molden

import pyscf_trap as pt
from pyscf import ao2mo, cc, ci, dft, fci, gto, lo, mcscf, mp, mrpt, scf, tdscf
from tests.common import DATA, LITHIUM, close, lithium_tweezer, morse

WELLS = [pt.GaussianWell(8, 1.6, (-1.1, 0.1, 0)), pt.GaussianWell(8.3, 1.5, (1.2, 0, 0.2))]


def system(particles=None, trap=WELLS, interaction=None, **options):
    particles = particles or pt.Fermions(2, 2)
    return pt.M(trap, interaction or morse(), particles, "auto-coarse", verbose=0, **options)


@cache
def solved():
    mol = system().compact(10)
    return mol, scf.RHF(mol).run(conv_tol=1e-12), pt.FCI(system(), 10).run()


def test_stock_full_ci_is_ours():
    mol, mf, ours = solved()
    assert isinstance(mol, pt.TrapMole) and mol.nao == 10 and mol.natm == 2
    close(mol.intor("int1e_ovlp"), np.eye(10), 1e-9)
    energy, vector = fci.FCI(mf).kernel()
    close([energy, fci.FCI(mol, mf.mo_coeff).kernel()[0], mol.FCI().run().e_tot], ours.e_tot, 1e-8)
    # Other orbitals screen their integrals otherwise.
    close([pt.FCI(mf).run().e_tot, pt.FCI.from_stock(mf, vector).e_tot], ours.e_tot, 1e-5)
    close(pt.FCI.from_stock(mf, vector).rms_radius(), ours.rms_radius(), 1e-5)


def test_an_scf_object_is_renormalised_as_the_orbitals_are():
    mol, mf, ours = solved()
    direct, through = (pt.FCI(each).run(renormalize=True).e_tot for each in (mol, mf))
    close(through, direct, 0.2 * (ours.e_tot - direct))


def test_one_atom_keeps_its_lowest_levels():
    assert system(pt.Fermions(1)).compact().nao < 45


def test_the_default_is_that_of_full_ci():
    mol = system(pt.Bosons(2))
    ours = pt.FCI(mol).run()
    assert mol.compact().nao == ours.mo_coeff.shape[1] < mol.nao
    close(fci.FCI(scf.RHF(mol.compact()).run()).kernel()[0], ours.e_tot, 1e-8)


def test_the_hierarchy_of_methods():
    mol, mf, ours = solved()
    others = [scf.UHF(mol), scf.ROHF(mol), scf.GHF(mol), scf.RHF(mol).newton()]
    others += [scf.RHF(mol).set(init_guess=guess) for guess in ("atom", "1e")]
    close([each.run().e_tot for each in others], mf.e_tot, 1e-7)
    assert mf.stability(return_status=True)[2]
    coupled, active = cc.CCSD(mf).run(), mcscf.CASSCF(mf, 6, 4).run()
    gain = mf.e_tot - ours.e_tot
    close(coupled.e_tot + coupled.ccsd_t(), ours.e_tot, 0.01 * gain)
    close(active.e_tot + mrpt.NEVPT(active).kernel(), ours.e_tot, 0.2 * gain)
    assert ours.e_tot < ci.CISD(mf).run().e_tot < mf.e_tot
    close(mp.MP2(mf).run().e_tot, ours.e_tot, 0.3 * gain)
    assert ours.e_tot < active.e_tot < mcscf.CASCI(mf, 6, 4).run().e_tot < mf.e_tot
    close(pt.FCI.from_stock(active, active.ci).e_tot, active.e_tot, 1e-5)


def test_integrals_in_every_layout(tmp_path):
    mol, mf, ours = solved()
    whole = mol.intor("int2e")
    close(ao2mo.restore(1, ao2mo.kernel(mol, np.eye(10)), 10), whole, 1e-12)
    close(mol.intor("int2e", shls_slice=(0, 3, 2, 4, 5, 9, 1, 2)), whole[:3, 2:4, 5:9, 1:2], 0)
    close(mol.intor_by_shell("int1e_kin", (1, 7)), mol.intor("int1e_kin")[1, 7], 1e-14)
    fcidump.from_scf(mf, name := str(tmp_path / "FCIDUMP"))
    dump = fcidump.read(name, verbose=False)
    close(fci.direct_spin1.kernel(dump["H1"], dump["H2"], 10, (2, 2))[0], ours.e_tot, 1e-8)


def test_pictures_and_properties_are_those_of_the_orbitals(tmp_path):
    mol, mf, _ = solved()
    name, density = str(tmp_path / "density.cube"), mf.make_rdm1()
    box = cubegen.Cube(mol, 31, 31, 31)
    values = cubegen.density(mol, name, density, 31, 31, 31).ravel()
    weights = values * np.linalg.det(box.box) / 30**3
    close(weights.sum(), 4, 2e-3)
    with mol.with_common_origin((1, 0, 0)):
        dipole = np.einsum("xij,ji->x", mol.intor("int1e_r"), density)
    close(weights @ (box.get_coords() - (1, 0, 0)), dipole, 5e-3)
    assert np.isfinite(cubegen.orbital(mol, name, mf.mo_coeff[:, 0], 5, 5, 5)).all()
    assert np.isfinite(tdscf.TDA(mf).run(nstates=2).oscillator_strength()).all()
    close(mf.mulliken_pop(verbose=0)[1], 0, 0.02)  # Two atoms in each well.


@pytest.mark.parametrize("method", [lo.Boys, lo.PM])
def test_localisation_finds_the_wells(method):
    mol, mf, _ = solved()
    local = method(mol, mf.mo_coeff[:, :2]).kernel()
    centers = np.einsum("pi,pq,qi->i", local, mol.intor("int1e_r")[0], local)
    close(np.sort(centers), [-1.1, 1.2], 0.2)


def test_symmetry():
    wells = [pt.GaussianWell(8, 1.6, (0, 0, z)) for z in (-1.2, 1.2)]
    plain, symmetric = (system(trap=wells, symmetry=each).compact(10) for each in (False, True))
    assert symmetric.groupname == "D2h"
    energies = [fci.FCI(scf.RHF(each).run()).kernel()[0] for each in (plain, symmetric)]
    close(*energies, 1e-8)


def test_copies_stores_edits_and_scanners(tmp_path):
    mol, mf, _ = solved()
    scf.RHF(mol).run(chkfile=(name := str(tmp_path / "scf.chk")))
    twins = [mol.copy(), pickle.loads(pickle.dumps(mol)), pt.TrapMole.from_chk(name)]
    twins += [pt.TrapMole.unpack(mol.pack()), mol.copy().build()]
    for twin in twins:
        close(scf.RHF(twin).run(chkfile=name, init_guess="chk").e_tot, mf.e_tot, 1e-8)
    deeper = system(interaction=morse(4)).compact(10)
    edited = mol.copy()
    edited.interaction = morse(4)
    expected = scf.RHF(deeper).kernel()
    close([scf.RHF(edited).kernel(), scf.RHF(mol).as_scanner()(deeper)], expected, 1e-8)
    again = scf.RHF(edited).run()
    edited.norb = 8
    assert again.run().mo_coeff.shape == (8, 8) and edited.nao == 8 and mol.nao == 10
    assert edited.loads_(system().dumps()).nao == system().nao


def test_the_stored_format():
    """The file is our own output, with the energy that it had then."""
    mol = pt.TrapMole.loads((DATA / "mole-format-3.json").read_text())
    close(scf.RHF(mol).kernel(), 3.600752500, 1e-7)


def test_a_hamiltonian_of_ones_own_is_kept():
    mol, _, _ = solved()
    mf = scf.RHF(mol)
    tilted = mf.get_hcore() + 0.1 * mol.intor("int1e_r")[0]
    mf.get_hcore, mf._eri = lambda *_: tilted, 0.5 * mol.intor("int2e", aosym="s8")
    close(pt.FCI(mf.run()).run().e_tot, fci.FCI(mf).kernel()[0], 1e-8)


@pytest.mark.parametrize(
    "route",
    [
        lambda mol, _: gto.intor_cross("int1e_ovlp", mol, system()),
        lambda mol, _: gto.intor_cross("int1e_ovlp", system(), mol),
        lambda mol, _: scf.addons.project_mo_nr2nr(mol, np.eye(10), system()),
        lambda mol, name: molden.from_mo(mol, name, np.eye(10)),
        lambda mol, _: mol.intor("int4c1e"),
        lambda mol, _: gto.ft_ao.ft_ao(mol, np.zeros((1, 3))),
        lambda mol, _: gto.eval_gto(mol, "GTOval", np.zeros((1, 3))),
        lambda mol, _: gto.ao_rotation_matrix(mol, np.eye(3)),
        lambda mol, _: mol.search_ao_label("p"),
        lambda mol, _: mol.set_geom_(np.zeros((2, 3))),
        lambda mol, _: dft.RKS(mol).run(),
        lambda *_: system([pt.Bosons(1), pt.Bosons(1)]).compact(),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_what_would_read_the_placeholders_is_refused(route, tmp_path):
    with pytest.raises(NotImplementedError):
        route(solved()[0], str(tmp_path / "file"))


def test_the_refusal_for_memory_leads_here():
    mol = system(max_memory=30).build(basis="auto")
    with pytest.raises(MemoryError, match=r"mol\.compact\(\)"):
        scf.RHF(mol).run()
    assert scf.RHF(mol.compact(14)).run().e_tot < solved()[1].e_tot + 1e-3


@pytest.mark.parametrize(("a", "exact"), [(0.05, 3.04033123), (-0.3, 2.78539875)])
def test_two_atoms_with_a_contact_have_buschs_level(a, exact):
    mol = pt.M(pt.Harmonic(), pt.Contact(a), pt.Fermions(1, 1), verbose=0).compact(20)
    close(cc.CCSD(scf.RHF(mol).run()).run(conv_tol=1e-9).e_tot, exact, 1e-6)


def test_the_stand_in_serves_more_atoms_in_tweezers():
    u = LITHIUM
    tweezers = [lithium_tweezer(x * u.nm) for x in (-775, 775)]
    mol = pt.M(tweezers, pt.Contact(1770 * u.a0), pt.Fermions(2, 2), units=u, verbose=0)
    coupled, ours = cc.CCSD(scf.RHF(mol.compact(12)).run()).run(), pt.FCI(mol, 12).run()
    close(coupled.e_tot + coupled.ccsd_t(), ours.e_tot, 0.01 * ours.shift)


@pytest.mark.parametrize(("a", "atoms"), [(np.inf, (2, 1)), (np.inf, (1, 1)), (2.0, (1, 1))])
def test_a_stand_in_that_fails_says_so(a, atoms):
    mol = pt.M(pt.Harmonic(), pt.Contact(a), pt.Fermions(*atoms), verbose=0)
    with pytest.warns(pt.AccuracyWarning) as caught:
        mol.compact(20)
    assert [each.message.code for each in caught] == ["stand-in"]
