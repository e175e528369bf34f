"""Whether a mean field can be trusted. Each check yields what the user must hear."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.basis.cloud import Cloud, Group, attracts
from pyscf_trap.basis.large_cloud import MANY_ATOMS
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.many_body.product_state import ProductState
from pyscf_trap.model.messages import Doubt
from pyscf_trap.orbitals.one_body import OneBody

# A stable attractive condensate has at most about this many times the kinetic energy of a free one.
_COLLAPSE = 2.5
# An interaction energy below this share of the kinetic energy leaves the cloud as it is, and
# what a basis then misses of it is of second order: below a thousandth of the energy.
_WEAK = 0.08
# The error, as a share of the energy above the trap's bottom, that gets a warning: in an
# automatic basis, and in one that the user chose.
_NOTICED, _NOTICED_IN_OWN = 4e-3, 1e-2
# Without a grid, the error is judged by what this share of the highest orbitals holds.
_TOP = 1 / 3
# What the missing orbitals would gain is about this share of what those hold.
_BEYOND = 0.25

_COLLAPSED = Doubt(
    "collapse",
    "The cloud has collapsed under the attractive Contact: only the basis holds it up, and the "
    "energy means nothing.",
    "Use fewer atoms or a weaker attraction.",
)


def _kinetic(one_body: OneBody, group: Group, orbitals: Sequence[Orbitals]) -> np.ndarray:
    coefficients = orbitals[group.species].coefficients
    return coefficients.T @ one_body.kinetic[group.species] @ coefficients


def _collapse(
    one_body: OneBody, orbitals: Sequence[Orbitals], groups: Sequence[Group], state: ProductState
) -> Iterator[Doubt]:
    """Check that an attractive Contact has not drawn the cloud to a point."""
    if not attracts(one_body.system):
        return
    for group, projector in zip(groups, state.projectors, strict=True):
        kinetic = _kinetic(one_body, group, orbitals)
        if np.vdot(kinetic, projector) > _COLLAPSE * kinetic.diagonal()[: group.occupied].sum():
            yield _COLLAPSED
            return


def _spilling(one_body: OneBody, groups: Sequence[Group], state: ProductState) -> Iterator[Doubt]:
    """Check that no atom would rather leave the trap."""
    system = one_body.system
    for group, fock, projector in zip(groups, state.focks, state.projectors, strict=True):
        occupied = np.linalg.eigh(projector)[1][:, -group.occupied :]
        highest = np.linalg.eigvalsh(occupied.T @ fock @ occupied)[-1]
        threshold = escape_energy(system.traps[group.species], system.species[group.species].mass)
        if highest > threshold > one_body.eigenstates(group.species)[0][0]:
            yield Doubt(
                "escape",
                f"The trap cannot hold so many atoms: the last has {system.show.energy(highest)}, "
                f"and leaves at {system.show.energy(threshold)}. Only the basis keeps it in.",
                "Use fewer atoms, or a deeper trap.",
            )
            return


def stability(
    one_body: OneBody, orbitals: Sequence[Orbitals], groups: Sequence[Group], state: ProductState
) -> Iterator[Doubt]:
    """Check that the cloud neither collapses nor spills."""
    yield from _collapse(one_body, orbitals, groups, state)
    yield from _spilling(one_body, groups, state)


def needs_grid(
    one_body: OneBody, orbitals: Sequence[Orbitals], groups: Sequence[Group], state: ProductState
) -> bool:
    """Tell whether the interaction may have made the cloud outgrow its orbitals."""
    if not is_automatic(one_body.mol.basis) and one_body.system.atom_count < MANY_ATOMS:
        return False
    for group, fock, projector in zip(groups, state.focks, state.projectors, strict=True):
        bare = one_body.hamiltonian(group.species, orbitals[group.species].coefficients)
        field, kinetic = fock - bare, _kinetic(one_body, group, orbitals)
        if abs(np.vdot(field, projector)) > _WEAK * np.vdot(kinetic, projector):
            return True
    return False


def excess(state: ProductState, cloud: Cloud) -> float:
    """Return the energy's error, as a share of the energy above the trap's bottom."""
    return (state.energy - cloud.energy) / abs(cloud.energy - cloud.floor)


def outgrown(
    one_body: OneBody,
    orbitals: Sequence[Orbitals],
    groups: Sequence[Group],
    state: ProductState,
    cloud: Cloud | None,
) -> Iterator[Doubt]:
    """Check the energy against the grid's, or else that the highest orbitals are nearly empty."""
    automatic, show = is_automatic(one_body.mol.basis), one_body.system.show.energy
    noticed = _NOTICED if automatic else _NOTICED_IN_OWN
    remedy = "Try a larger basis or norb." if automatic else "basis='auto' grows with the cloud."
    if cloud is not None and not cloud.settled and cloud.energy < cloud.floor:
        yield _COLLAPSED
    elif cloud is not None and excess(state, cloud) > noticed:
        lower = f"{show(cloud.energy, '.6g')}{'' if cloud.settled else ' or less'}"
        yield Doubt(
            "orbitals",
            f"The orbitals do not hold the cloud: the energy is {show(state.energy, '.6g')}, but "
            f"falls to {lower} on a grid.",
            remedy,
            state.energy - cloud.energy,
        )
    elif cloud is None or not cloud.settled:
        in_top = kinetic = 0.0
        for group, projector in zip(groups, state.projectors, strict=True):
            levels = one_body.hamiltonian(
                group.species, orbitals[group.species].coefficients
            ).diagonal()
            top = slice(len(levels) - max(int(_TOP * (len(levels) - group.occupied)), 1), None)
            in_top += _BEYOND * group.weight * projector.diagonal()[top] @ (levels[top] - levels[0])
            kinetic += group.weight * np.vdot(_kinetic(one_body, group, orbitals), projector)
        if in_top > noticed * 2 * kinetic:  # The virial theorem's energy above the bottom.
            yield Doubt(
                "orbitals",
                "The orbitals may not hold the cloud: it fills even the highest of them, and the "
                f"energy may be too high by {show(in_top, '.1g')} or more.",
                remedy,
                in_top,
            )
