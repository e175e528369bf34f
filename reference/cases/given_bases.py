"""Levels with the paper's potential, in given bases and in the complete one.

`python -m reference.recompute two_atoms full_ci` computes them again.
"""

import pyscf_trap as pt
from reference.cases.systems import DOUBLE_WELL, DOUBLE_WELL_BASIS

# Two atoms by their depth: a/d_ho, then the lowest s, second s, lowest p and lowest d levels.
COMPLETE = {
    3: (-2.5501415, 2.48296330, 4.63050193, 3.87861335, 4.96574399),
    5: (2.7586886, 1.96635932, 4.39213609, 3.77465049, 4.94040120),
    10: (0.8525064, 0.02299298, 3.91706683, 3.37238937, 4.86508128),
    13: (0.5790073, -1.49786849, 3.68882413, 2.96543925, 4.80825765),
}
# Two bosons in "gto": the levels MGS, MS1, MS2 (L = 0) and MS2 (L = 2) of the paper's figures, to
# more digits.
PAPER = {
    3: [2.4845947, 3.4913569, 4.4956096, 4.5072812],
    5: [1.9735903, 3.0000297, 4.0153268, 4.0550091],
    10: [0.0769282, 1.2317393, 2.3124066, 2.5008994],
    13: [-1.3936743, -0.1227283, 1.0204366, 1.3279041],
}

WELLS = {"trap": DOUBLE_WELL, "basis": DOUBLE_WELL_BASIS}
LARGER, SMALLER = ({"basis": pt.oscillator_basis(quanta, 0.8)} for quanta in (4, 3))
# The atoms, the trap and the basis, and the lowest levels at depth 3, good to 1e-7.
FULL_CI = [
    (pt.Bosons(1), WELLS, [-2.97976696, -2.24311253, -0.91042652]),
    (pt.Bosons(2), WELLS, [-6.69134307, -6.11178519, -5.09307172, -4.41944193]),
    (pt.Fermions(2), WELLS, [-5.37907309, -4.11444590]),
    (pt.Bosons(3), WELLS, [-11.32973074, -10.95558045]),
    (pt.Bosons(2), LARGER, [2.48886743]),
    (pt.Bosons(3), LARGER, [2.79342143]),
    (pt.Fermions(3), LARGER, [6.17764986]),
    (pt.Fermions(2, 1), LARGER, [4.54363002]),
    ([pt.Bosons(1), pt.Bosons(1, mass=2.5)], LARGER, [2.27645627]),
    (pt.Bosons(4), SMALLER, [2.29956955]),
    (pt.Bosons(5), SMALLER, [0.77737263]),
    (pt.Fermions(4), SMALLER, [8.29094315]),
]
