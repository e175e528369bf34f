"""Random sequences of edit, copy, build and solve, each solve compared with a fresh `M`.

Every TrapMole has a shadow: plain data to which the same edits are made, and that shares nothing.
"""

import copy
import pickle
import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
from pyscf.lib.exceptions import PointGroupSymmetryError

import pyscf_trap as pt
from pyscf import scf
from pyscf_trap.integrals.orbital_integrals import forget_integrals
from pyscf_trap.model.messages import muted

REFUSALS = (ValueError, TypeError, NotImplementedError, PointGroupSymmetryError)
CLONES = [
    *(pt.TrapMole.copy, pt.TrapMole.snapshot, copy.copy, copy.deepcopy),
    lambda mol: mol.copy(deep=False),
    lambda mol: pickle.loads(pickle.dumps(mol)),
    lambda mol: pt.TrapMole.loads(mol.dumps()),
    lambda mol: pt.TrapMole.unpack(mol.pack()),
]
SOLVERS = {
    "FCI": (pt.FCI, lambda solver: solver.run().e_tot),
    "MeanField": (pt.MeanField, lambda solver: solver.run().e_tot),
    # PySCF's `reset` is left out on purpose; only the last run's guess is dropped.
    "SCF": (lambda mol: scf.hf.RHF(mol).set(chkfile=None), lambda mf: _scf_energy(mf)),
    "shape": (lambda mol: mol, lambda mol: [mol.nao, *mol.atom_coords().sum(axis=0)]),
    "group": (lambda mol: mol, lambda mol: [*map(ord, mol.groupname), *mol.nelec]),
}


def _scf_energy(mf):
    mf.mo_coeff = mf.mo_occ = None
    return mf.run(init_guess="1e", max_cycle=1, conv_check=False).e_tot


def _term(draw):
    z = draw.choice([0, 0, 0.6, -0.6])
    return draw.choice(
        [
            pt.Harmonic(draw.uniform(0.2, 0.6), (0, 0, z)),
            pt.GaussianWell(draw.uniform(0.2, 1), 1.5, (0, 0, z)),
            pt.Polynomial({draw.choice([(0, 0, 1), (1, 0, 0), (2, 0, 0)]): draw.uniform(0, 0.3)}),
        ]
    )


def _shells(draw):
    return [[0, [draw.uniform(0.4, 0.7), 1.0]], [1, [draw.uniform(0.4, 0.7), 1.0]]]


def _value(draw, name):
    """Return a new value for an attribute; a few are invalid."""
    bump = pt.Gaussian(draw.uniform(-0.5, 1), 1.2)
    return draw.choice(
        {
            "trap": [[pt.Harmonic(draw.uniform(0.8, 1.3))], [pt.Harmonic(), _term(draw)]],
            "interaction": [[], [bump], [bump, pt.Morse(0.5, 0.3, 2)], [pt.Coulomb(0.3)]],
            "particles": [[pt.Bosons(2)], [pt.Fermions(1, 1, mass=1.2)], [pt.Bosons(3)]],
            "basis": [
                *(_shells(draw) for _ in range(8)),
                pt.oscillator_basis(2, 0.5),
                "none",
                "auto-coarse",
            ],
            "atom": [[], [("X", [0, 0, draw.uniform(-0.2, 0.2)])], [("X", np.zeros(3))]],
            "cart": [True, False],
            "symmetry": [True, False, True, False, "C2v"],
            "charge": [0, 0, 0, 0, 2],
        }[name]
    )


NAMES = ("trap", "interaction", "particles", "basis", "atom", "cart", "symmetry", "charge")


def _edit_in_place(draw, target):
    """Make one edit. The same state of `draw` makes the same edit to a TrapMole and its shadow."""
    kind = draw.randrange(7)
    if kind == 0:
        target.trap.append(_term(draw))
    elif kind == 1:
        target.trap += [_term(draw)]
    elif kind == 2:
        target.trap[0] = pt.Harmonic(draw.uniform(0.8, 1.3))
    elif kind == 3:
        target.interaction[:] = _value(draw, "interaction")
    elif kind == 4:
        target.particles[0] = _value(draw, "particles")[0]
    elif kind == 5 and isinstance(target.basis, list):
        target.basis[0][1][0] = draw.uniform(0.4, 0.7)
    elif kind == 6 and target.atom:
        target.atom[0][1][2] += 0.1


def _outcome(solve):
    """Return the numbers or None for a refusal, and the warnings."""
    with muted() as said:
        try:
            return np.array(solve(), dtype=float), set(map(str, said))
        except REFUSALS:
            return None, set()


@dataclass
class Pair:
    mol: pt.TrapMole
    shadow: SimpleNamespace
    #: Solver objects live on, and are run again after edits.
    solvers: dict = field(default_factory=dict)

    def compare(self, name):
        create, run = SOLVERS[name]

        def edited():
            if name not in self.solvers:
                self.solvers[name] = create(self.mol)
            return run(self.solvers[name])

        found, said = _outcome(edited)
        forget_integrals()
        inputs = copy.deepcopy(vars(self.shadow))
        right, due = _outcome(lambda: run(create(pt.M(**inputs, verbose=0))))
        if found is None:
            return "refused" if right is None else "refused needlessly"
        if right is None or found.shape != right.shape or np.abs(found - right).max() > 1e-8:
            return "wrong, with a warning" if said else "silently wrong"
        if said - due:
            return "right, with a needless warning"
        return "right, warned as a fresh M is" if said else "right"


def outcomes(seed: int, steps: int = 14) -> Iterator[str]:
    """Yield the outcome of each solve in one sequence."""
    draw = random.Random(seed)
    given = {name: _value(draw, name) for name in NAMES[:3]} | {"basis": _shells(draw), "atom": []}
    pairs = [Pair(pt.M(**given, verbose=0), SimpleNamespace(**copy.deepcopy(given)))]
    _edit_in_place(draw, SimpleNamespace(**given))  # The caller's lists are the caller's.
    for _ in range(steps):
        pair, name = draw.choice(pairs), draw.choice(NAMES)
        action = draw.choices(
            ["set", "edit", "copy", "build", "move", "solve"], [3, 4, 2, 2, 1, 4]
        )[0]
        value = _value(draw, name)
        try:
            if action == "solve":
                yield pair.compare(draw.choice(list(SOLVERS)))
            elif action == "edit":
                state = draw.random()
                for target in (pair.mol, pair.shadow):
                    _edit_in_place(random.Random(state), target)
            elif action == "copy":
                pairs.append(Pair(draw.choice(CLONES)(pair.mol), copy.deepcopy(pair.shadow)))
            elif action == "move":
                pair.mol.set_geom_(pair.mol.atom_coords(), unit=draw.choice([None, "Angstrom"]))
            else:
                pair.mol.build(**{name: value}) if action == "build" else setattr(
                    pair.mol, name, value
                )
                setattr(pair.shadow, name, copy.deepcopy(value))
                if isinstance(value, list):
                    value.clear()
        except REFUSALS:
            assert action in ("copy", "move", "build")  # These then change nothing.
    for pair in pairs:
        yield pair.compare(draw.choice(list(SOLVERS)))
