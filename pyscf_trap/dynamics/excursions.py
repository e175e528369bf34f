"""Copies of a well's basis for the places and sizes to which its atoms slosh and breathe."""

from collections.abc import Sequence

import numpy as np

from pyscf_trap.dynamics.joint_basis import Source
from pyscf_trap.dynamics.legs import Leg, is_covered
from pyscf_trap.dynamics.one_atom import Path
from pyscf_trap.dynamics.propagation import real_times
from pyscf_trap.landscape.relaxation import Well
from pyscf_trap.orbitals.one_body import OneBody

# At most this many copies are added to a leg at once.
_MOST = 6
# A shift below this many oscillator lengths is none, which keeps the mirrors.
_UNMOVED = 0.05


def _moments(one_body: OneBody, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the cloud's centre and variances, each [stop, axis]."""
    mol, origin = one_body.mol, one_body.symmetry.origin
    with mol.with_common_origin(origin):
        powers = [one_body.overlap, *mol.intor("int1e_r"), *mol.intor("int1e_rr")[::4]]
    orbitals = path.orbitals.swapaxes(0, 1)
    sums = np.array(
        [
            (orbitals.conj() * real_times(each, orbitals)).real.sum(0) @ path.occupations
            for each in powers
        ]
    )
    means, squares = np.hsplit((sums[1:] / sums[0]).T, 2)
    return origin + means, squares - means**2


def _image(well: Well, source: Source) -> Well:
    return Well(well.center + source.shift, well.exponents / source.stretch**2, 0.0, well.axes)


def excursions(
    leg: Leg, one_body: OneBody, paths: Sequence[Path], sources: Sequence[Source]
) -> list[Source]:
    """Return what `sources` lack. Only a cloud in a single well has a centre and size to go by."""
    wells = {id(each.mol): each.wells for each in leg.keyframes}
    if any(len(own) != len(paths) for own in wells.values()):
        return []
    added: list[Source] = []
    for species, path in enumerate(paths):
        if not path.orbitals[0].any():
            continue
        known = [_image(wells[id(each.mol)][species], each) for each in sources]
        centers, variances = _moments(one_body, path)
        # Several fermions are wider than the ground state even at rest.
        filling = 1 + 2 * np.log(len(path.occupations)) / 3
        wanted = []
        for center, variance in zip(centers, variances, strict=True):
            nearest = min(leg.keyframes, key=lambda each: each.wells[species].separation(center))
            well = nearest.wells[species]
            shift = center - well.center
            shift[np.abs(shift) * np.sqrt(2 * well.exponents.max()) < _UNMOVED] = 0
            stretch = float(np.prod(4 * well.exponents * variance / filling) ** (1 / 6))
            source = Source(nearest.mol, tuple(shift), stretch, tuple(well.center))
            oddness = well.separation(center) + abs(np.log(stretch))
            wanted.append((oddness, source, _image(well, source)))
        for _, source, image in sorted(wanted, key=lambda each: -each[0]):
            if len(added) < _MOST and not is_covered(image, known):
                added.append(source)
                known.append(image)
    return added
