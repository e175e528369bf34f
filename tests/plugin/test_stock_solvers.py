"""Each route through PySCF gives the trap's answer or a refusal, never Coulomb's."""

import gc
import pickle

import numpy as np
import pytest
from pyscf.mcscf import avas
from pyscf.tools import cubegen, fcidump, molden

import pyscf_trap as pt
from pyscf import ao2mo, cc, ci, dft, fci, gto, lib, lo, mcpdft, mcscf, mp, mrpt, scf, tdscf
from tests.common import DOUBLE_WELL, close, make, morse, scattered

TWIN_INTERACTION = [pt.Gaussian(2.0, 0.9), morse(0.5)]


def by_hand(mol, method):
    """The SCF object of an ordinary Mole that is handed the trap's Hamiltonian explicitly."""
    plain = gto.M(atom=mol._atom, basis=mol._basis, unit="Bohr", cart=mol.cart, verbose=0)
    plain.nelec, plain.incore_anyway = mol.nelec, True
    mf = method(plain)
    core = scf.hf.get_hcore(mol)
    mf.get_hcore = lambda *_: np.kron(np.eye(2), core) if method is scf.GHF else core
    mf._eri = mol.intor("int2e", aosym="s8")
    return mf


def tight(mf):
    return mf.run(conv_tol=1e-12, init_guess="1e")


def without_integrals(mf):
    mf._eri = None
    return mf


def ccsd_t(mf, **options):
    solver = cc.CCSD(mf).run(conv_tol=1e-11, conv_tol_normt=1e-8, **options)
    return solver.e_tot + solver.ccsd_t()


ROUTES = {
    "energy": lambda mf: mf.e_tot,
    "newton": lambda mf: mf.newton().run().e_tot,
    "stability": lambda mf: float(mf.stability(return_status=True)[2]),
    "FCI": lambda mf: fci.FCI(mf).kernel()[0],
    "MP2": lambda mf: mp.MP2(mf).run().e_tot,
    "CISD": lambda mf: ci.CISD(mf).run(conv_tol=1e-11).e_tot,
    "CCSD(T)": ccsd_t,
    "direct CCSD(T)": lambda mf: ccsd_t(mf, direct=True),
    "CASCI": lambda mf: mcscf.CASCI(mf, 4, 2).run().e_tot,
    "CASSCF": lambda mf: mcscf.CASSCF(mf, 2, 2).run(conv_tol=1e-11).e_tot,
    "NEVPT2": lambda mf: mrpt.NEVPT(mcscf.CASCI(mf, 2, 2).run()).kernel(),
    "TDA": lambda mf: tdscf.TDA(mf).run(nstates=2, conv_tol=1e-7).e[0],
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("starved", [False, True])
def test_restricted_routes(route, starved):
    mol = scattered(pt.Fermions(2, 2), centers=2, interaction=TWIN_INTERACTION)
    expected = ROUTES[route.removeprefix("direct ")](tight(by_hand(mol, scf.RHF)))
    mol.max_memory = 1 if starved else 4000
    mf = tight(scf.RHF(mol))
    close(ROUTES[route](without_integrals(mf) if starved else mf), expected, 1e-6)


@pytest.mark.parametrize("counts", [(2, 1), (1, 2), (3,), (1,)])
@pytest.mark.parametrize("method", [scf.UHF, scf.ROHF, scf.GHF])
def test_open_shells(method, counts):
    mol = scattered(pt.Fermions(*counts), centers=2, interaction=TWIN_INTERACTION)
    mf = tight(method(mol))
    close(mf.e_tot, tight(by_hand(mol, method)).e_tot, 1e-8)
    if method is not scf.GHF:
        close(fci.FCI(without_integrals(mf)).kernel()[0], pt.FCI(mol).run().e_tot, 1e-9)


@pytest.mark.parametrize("cart", [True, False])
def test_c_drivers_get_our_integrals(cart, tmp_path):
    mol = scattered(centers=2, basis=[[0, [0.6, 1.0]], [2, [1.0, 1.0]]], cart=cart)
    mo, eri = scf.RHF(mol).run().mo_coeff, mol.intor("int2e")
    with lib.with_omp_threads(2):
        close(ao2mo.kernel(mol, mo), ao2mo.kernel(ao2mo.restore(8, eri, mol.nao), mo), 1e-12)
    close(fci.FCI(mol, mo).kernel()[0], pt.FCI(mol).run().e_tot, 1e-9)
    density = mo[:, :2] @ mo[:, :2].T
    exchange = scf.jk.get_jk(mol, density, "ijkl,jk->il", intor="int2e", aosym="s8")
    close(exchange, np.einsum("ijkl,jk->il", eri, density), 1e-12)

    fcidump.from_mo(mol, str(tmp_path / "FCIDUMP"), mo)
    dump = fcidump.read(str(tmp_path / "FCIDUMP"), verbose=False)
    energy = fci.direct_spin0.kernel(dump["H1"], dump["H2"], dump["NORB"], dump["NELEC"])[0]
    close(energy + dump["ECORE"], pt.FCI(mol).run().e_tot, 1e-9)


def test_served_tables_do_not_pile_up():
    before = set(gto.moleintor._INTOR_FUNCTIONS)
    for depth in (1, 2, 3):
        ao2mo.kernel(make(interaction=morse(depth)), np.eye(10))
    gc.collect()
    assert set(gto.moleintor._INTOR_FUNCTIONS) <= before


REFUSED = {
    "density fitting": lambda mol: scf.RHF(mol).density_fit("weigend").run(),
    "own auxiliary basis": lambda mol: scf.RHF(mol).density_fit({"X": [[0, [1.0, 1.0]]]}).run(),
    "gradients": lambda mol: scf.RHF(mol).run().nuc_grad_method().kernel(),
    "x2c": lambda mol: scf.RHF(mol).x2c().run(),
    "DFT": lambda mol: dft.RKS(mol).run(),
    "MC-PDFT": lambda mol: mcpdft.CASCI(scf.RHF(mol).run(), "tPBE", 2, 2).run(),
    "Hückel guess": lambda mol: scf.RHF(mol).run(init_guess="huckel"),
    "Dirac": lambda mol: scf.DHF(mol).run(),
    "direct JK": lambda mol: scf.hf.get_jk(mol, np.eye(mol.nao)),
    "range separation": lambda mol: scf.RHF(mol).get_jk(dm=np.eye(mol.nao), omega=0.3),
    "1/r": lambda mol: mol.intor("int1e_rinv"),
    "cross": lambda mol: gto.intor_cross("int1e_nuc", mol, mol),
    "sum": lambda mol: mol + mol,
    "cell": lambda mol: mol.to_cell(),
    "view": lambda mol: mol.view(gto.Mole).intor("int2e"),
    "unpack": lambda mol: gto.unpack(mol.pack()).intor("int2e"),
}


@pytest.mark.parametrize("route", REFUSED)
@pytest.mark.filterwarnings("ignore")
def test_coulomb_routes_are_refused(route):
    with pytest.raises(RuntimeError):  # NotImplementedError is one.
        REFUSED[route](make(cart=False))


@pytest.mark.parametrize(
    "particles", [pt.Bosons(3), pt.Bosons(2, 2), pt.Fermions(1, 1, 1), [pt.Bosons(1), pt.Bosons(1)]]
)
@pytest.mark.parametrize(
    "route", [scf.RHF, scf.hf.RHF, scf.UHF, scf.GHF, lambda mol: fci.FCI(mol, np.eye(10))]
)
def test_other_atoms_are_sent_to_our_solvers(particles, route):
    with pytest.raises(NotImplementedError, match=r"pt\.FCI"):
        route(make(particles)).run()


def test_ordinary_molecules_are_unaffected():
    ao2mo.kernel(make(), np.eye(10))
    hydrogen = gto.M(atom="H 0 0 0; H 0 0 1.4", unit="Bohr", basis="sto-3g", verbose=0)
    mf = scf.RHF(hydrogen).run()
    # Szabo and Ostlund, Modern Quantum Chemistry.
    close([mf.e_tot, fci.FCI(hydrogen, mf.mo_coeff).kernel()[0]], [-1.1167, -1.1373], 1e-4)


@pytest.mark.parametrize(
    ("trap", "group"),
    [
        (pt.Harmonic(), "D2h"),
        (pt.Harmonic((1, 2, 3), (1, 2, 3)), "D2h"),
        ([pt.Harmonic(), pt.Polynomial({(1, 0, 0): 0.3})], "C2v"),
        ([pt.Harmonic(), pt.Polynomial({(0, 1, 1): 0.3})], "C2h"),
        ([pt.Harmonic(), pt.Polynomial({(1, 1, 1): 0.05})], "D2"),
        ([pt.Harmonic(), pt.Polynomial({(1, 0, 0): 0.3, (0, 0, 1): 0.2})], "Cs"),
        ([pt.Harmonic(), pt.Polynomial({(1, 1, 0): 0.3, (0, 1, 1): 0.2})], "Ci"),
        (DOUBLE_WELL, "D2h"),
    ],
)
@pytest.mark.parametrize("cart", [True, False])
def test_symmetry_looks_at_the_trap(trap, group, cart):
    mol = make(trap=trap, symmetry=True, cart=cart)
    assert mol.groupname == group
    mf = scf.RHF(mol).run(conv_tol=1e-12)
    close(
        [mf.e_tot, fci.FCI(mf).kernel()[0]],
        [pt.MeanField(mol).kernel(), pt.FCI(mol).run().e_tot],
        1e-8,
    )


def test_a_symmetry_that_the_trap_lacks_is_refused():
    assert make(symmetry="c2v").groupname == "C2v"
    with pytest.raises(RuntimeError, match="not available"):
        make(trap=[pt.Harmonic(), pt.Polynomial({(1, 0, 0): 0.3})], symmetry="D2h")


def test_scanners_follow_changes():
    scanner = scf.RHF(make()).as_scanner()
    for mol in (
        make(interaction=morse(5)),
        make(trap=pt.Harmonic(1.5), basis=pt.oscillator_basis(3, 1.0)),
    ):
        close(scanner(mol), scf.RHF(mol).kernel(), 1e-8)
    moved = make(trap=pt.Harmonic(1.5), basis=pt.oscillator_basis(3, 1.0), atom="X 0 0 0.3")
    close(scanner(np.array([[0, 0, 0.3]])), scf.RHF(moved).kernel(), 1e-8)


def test_properties_and_cube_files(tmp_path):
    mol = make(pt.Fermions(2, 2), trap=DOUBLE_WELL, interaction=morse(1))
    mf = scf.RHF(mol).run()
    density = cubegen.density(mol, str(tmp_path / "density.cube"), mf.make_rdm1(), 31, 31, 41)
    close(density.sum() * 0.2**3, 4, 1e-4)
    assert np.isfinite(tdscf.TDA(mf).run(nstates=2).oscillator_strength()).all()
    localised = lo.Boys(mol, mf.mo_coeff[:, :2]).kernel(
        mf.mo_coeff[:, :2] @ [[0.8, 0.6], [-0.6, 0.8]]
    )
    assert np.all(np.abs(np.diag(localised.T @ mol.intor("int1e_z") @ localised)) > 0.5)


def test_stock_methods_are_told_of_a_bare_contact():
    with pytest.warns(UserWarning, match="bare Contact"):
        scf.RHF(make(interaction=pt.Contact(0.05))).run()


def test_molden_files(tmp_path):
    mf = scf.RHF(make(trap=DOUBLE_WELL, cart=False)).run()
    molden.from_scf(mf, str(tmp_path / "orbitals.molden"))
    close(molden.load(str(tmp_path / "orbitals.molden"))[2], mf.mo_coeff, 1e-10)


def test_the_fuller_state_is_spin_up():
    mol = make(pt.Fermions(1, 2), trap=DOUBLE_WELL, symmetry=True)
    mf = scf.RHF(mol).run()
    energy, vector = fci.FCI(mf).kernel()
    close([energy, pt.FCI.from_stock(mf, vector).e_tot], pt.FCI(mol).run().e_tot, 1e-8)


def test_the_centres_have_no_energy():
    assert gto.mole.energy_nuc(make(trap=DOUBLE_WELL)) == 0


@pytest.mark.filterwarnings("ignore:remove_linear_dep_")
def test_guesses_from_atoms_and_from_another_basis():
    mol = make(pt.Fermions(3, 1), trap=DOUBLE_WELL)
    assert not scf.UHF(mol).get_init_guess(key="atom").any()
    small = make(trap=DOUBLE_WELL, basis=pt.oscillator_basis(1, 0.8))
    solver = mcscf.CASSCF(scf.RHF(make(trap=DOUBLE_WELL)).run(), 2, 2).set(conv_tol=1e-10)
    guess = mcscf.project_init_guess(solver, scf.RHF(small).run().mo_coeff, prev_mol=small)
    close(solver.kernel()[0], solver.kernel(guess)[0], 1e-7)


def test_an_scf_object_follows_its_mole():
    mol = make()
    mf, own = scf.RHF(mol).run(), scf.RHF(mol).run()
    own._eri = 0 * own._eri
    mol.interaction = morse(5)
    close(pt.FCI(mf).run().e_tot, pt.FCI(make(interaction=morse(5))).run().e_tot, 1e-9)
    close(mf.kernel(), scf.RHF(make(interaction=morse(5))).kernel(), 1e-8)
    close(own.kernel(), scf.RHF(make(interaction=None)).kernel(), 1e-8)
    mol.build()
    assert mf._eri is not None


@pytest.mark.parametrize("method", [mp.MP2, cc.CCSD])
def test_correlation_after_unpickling_and_after_an_edit(method):
    mf = scf.RHF(make()).run()
    close(method(pickle.loads(pickle.dumps(mf))).run().e_tot, method(mf).run().e_tot, 1e-9)
    mf.mol.interaction = morse(1)
    with pytest.raises(RuntimeError, match="Run the SCF again"):
        method(mf).run()
    fresh = scf.RHF(make(interaction=morse(1))).run()
    close(method(mf.run()).run().e_tot, method(fresh).run().e_tot, 1e-6)


@pytest.mark.parametrize(
    "edit", [lambda mol: mol.interaction.clear(), lambda mol: setattr(mol, "interaction", None)]
)
def test_an_active_space_follows_an_edit(edit):
    mf = scf.RHF(make(interaction=[morse()])).run()
    edit(mf.mol)
    close(mcscf.CASCI(mf, 10, 2).run().e_tot, pt.FCI(make(interaction=None)).run().e_tot, 1e-9)


def test_tools_that_need_chemical_elements_say_so():
    mol = make(pt.Fermions(2, 2), pt.oscillator_basis(1, 1.0), trap=DOUBLE_WELL)
    mf, own = scf.RHF(mol).run(), pt.oscillator_basis(0, 1.0)
    filled = mf.mo_coeff[:, :2]
    for call in (
        lambda: avas.avas(mf, ["1s"]),
        lambda: lo.ibo.ibo(mol, filled),
        lambda: lo.ibo.ibo(mol, filled, iaos=lo.iao.iao(mol, filled, own), minao=own),
        lambda: scf.RHF(mol).run(init_guess="sap"),
    ):
        with pytest.raises((ValueError, NotImplementedError), match="chemical elements"):
            call()
    with pytest.raises(NotImplementedError, match=r"lo\.Boys"):
        lo.ER(mol, filled).kernel()
    assert avas.avas(mf, ["1s"], minao=own)[:2] == (2, 4)
    local = lo.Boys(mol, filled).kernel()
    close(local @ local.T, filled @ filled.T, 1e-10)


def test_integrals_between_two_molecules_are_refused():
    mol, plain = make(), gto.M(atom="He", cart=True)
    for moles in ((mol, mol, mol.copy(), mol), (plain, plain, mol, mol)):
        with pytest.raises(NotImplementedError, match="other molecules"):
            scf.jk.get_jk(moles, np.eye(mol.nao), "ijkl,lk->ij", intor="int2e")
    found = scf.jk.get_jk((mol,) * 4, np.eye(mol.nao), "ijkl,lk->ij", intor="int2e")
    close(found, np.einsum("ijkk", mol.intor("int2e")), 1e-12)


def test_a_plain_mole_from_a_chkfile_says_what_it_lacks(tmp_path):
    mf = scf.RHF(make()).run(chkfile=str(tmp_path / "scf.chk"))
    plain = lib.chkfile.load_mol(mf.chkfile)
    for call in (
        lambda: ao2mo.kernel(plain, mf.mo_coeff),
        lambda: fcidump.from_chkfile(str(tmp_path / "dump"), mf.chkfile),
    ):
        with pytest.raises(TypeError, match=r"TrapMole\.from_chk"):
            call()
    assert plain.ecp == {} and isinstance(pickle.loads(pickle.dumps(plain._add_suffix)), str)


@pytest.mark.parametrize(
    ("counts", "active"), [((3, 3), (6, 6)), ((2, 3), (4, 3)), ((2, 2), (3, 2))]
)
def test_the_vector_of_an_active_space_is_wrapped(counts, active):
    mol = make(pt.Fermions(*counts), pt.oscillator_basis(3, 0.6), trap=pt.Harmonic((1, 1.2, 1.5)))
    mf = scf.RHF(mol).run()
    cas = mcscf.CASCI(mf, *active).run()
    wrapped = pt.FCI.from_stock(cas, cas.ci)
    close(wrapped.e_tot, cas.e_tot, 1e-8)
    close(wrapped.make_rdm1(ao_repr=True), cas.make_rdm1(), 1e-8)
    with pytest.raises(ValueError, match="CASCI or CASSCF"):
        pt.FCI.from_stock(mf, cas.ci)
