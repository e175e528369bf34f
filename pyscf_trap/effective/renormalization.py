"""Make up for the short-range correlation that a finite set of orbitals lacks.

What is missing are pair states of high relative momentum. Seen from low energies they act as a
contact term in even waves and as a narrow Gaussian in odd ones. The strengths of these are fitted
so that two atoms in the orbitals in use have their exact energy.
"""

import math
from collections.abc import Mapping

import numpy as np

from pyscf_trap.effective.pair_calibration import Calibration, RenormalizationError, calibrations
from pyscf_trap.effective.remarks import Remarks
from pyscf_trap.integrals.orbital_integrals import OrbitalIntegrals
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals
from pyscf_trap.many_body.pair_matrices import PairOperator
from pyscf_trap.model.interactions import Contact, Gaussian, Interaction, InteractionSum
from pyscf_trap.model.system import Pair
from pyscf_trap.orbitals.one_body import OneBody

# A fitted scattering length may differ from the real one by this factor; beyond its root, results
# for more than two atoms get a warning.
_LARGEST_STRAIN = 4.0
# When one coupling serves unlike wells: the relative errors of an on-site shift that get a warning,
# and that are refused.
_DOUBTFUL, _WELL_TOLERANCE = 0.01, 0.02


def _channels(one_body: OneBody, pair: Pair) -> tuple[bool, bool]:
    """Return whether the pair is fitted in even waves, and whether in odd ones."""
    if pair[0] != pair[1]:
        return True, False
    kind = one_body.system.species[pair[0]]
    unlike = np.count_nonzero(kind.counts) > 1
    has_range = one_body.system.interactions[pair].reach > 0
    return bool(unlike or kind.exchange_sign > 0), bool(
        has_range and (unlike or kind.exchange_sign < 0)
    )


class _PairFit:
    """Adds fitted terms to the interaction of one pair of species."""

    def __init__(
        self,
        remarks: Remarks,
        one_body: OneBody,
        orbitals: list[Orbitals],
        pair: Pair,
        maker: OrbitalIntegrals,
    ) -> None:
        system = one_body.system
        self.remarks, self.maker, self.real = remarks, maker, system.interactions[pair]
        self.name = (
            " and ".join(system.names[k] for k in pair) if len(system.species) > 1 else "the atoms"
        )
        self.reduced_mass, self.sign = system.reduced_mass(pair), int(pair[0] == pair[1])
        self.wells = calibrations(one_body, orbitals, pair)
        self.terms = list(self.real.without_contact().terms)
        self.integrals = maker(self.real.without_contact(), self.reduced_mass)
        self.contact = maker(InteractionSum.of(Contact(1.0)), self.reduced_mass)

    def add(
        self, unit: Interaction, integrals: PairIntegrals, odd: bool, limit: float
    ) -> float | None:
        """Fit a multiple of `unit` to the lowest even or odd level, and add it."""
        sign = -1 if odd else self.sign
        fixed, varied = PairOperator(self.integrals, sign), PairOperator(integrals, sign)
        contact = PairOperator(self.contact, self.sign) if odd else varied
        fits, shifts = [], []
        for well in self.wells:
            shifts.append(well.exact_shift(self.real, odd, contact))
            fits.append(well.fit(fixed, varied, self._baseline(well, odd) + shifts[-1], limit))
        if None in fits:
            return None
        strengths, slopes = np.array(fits).T
        strength = float(strengths.mean())
        # An odd wave's shift may pass through zero; it is then compared with the level spacing.
        scales = np.maximum(np.abs(shifts), 1e-2 * odd * self.wells[0].omegas.min())
        self._check_wells(float(np.max(np.abs((strengths - strength) * slopes) / scales)))

        self.terms.append(unit.with_amplitude(strength))
        for block, added in zip(self.integrals.blocks, integrals.blocks, strict=True):
            block += strength * added
        self.remarks.notes.append(
            f"Renormalised the interaction of {self.name} with {self.terms[-1]!r}, fitted to the "
            f"exact lowest {'odd' if odd else 'even'} level of two atoms"
        )
        return strength

    def _baseline(self, well: Calibration, odd: bool) -> float:
        """Return the level to which the exact shift is added."""
        # A Contact's shift can be smaller than the one-body error of the basis, which must then
        # not be fitted into it. A constant makes up for that error instead.
        if not well.harmonic or self.real.contact_length:
            return well.free_energy(odd)
        return well.exact_free_energy(odd)

    def _check_wells(self, error: float) -> None:
        if error > _WELL_TOLERANCE:
            raise RenormalizationError(
                f"The wells are too unlike each other for one renormalised interaction of "
                f"{self.name}: on-site energies would be off by {error:.1%}. Change norb, "
                "or use a soft potential with this scattering length (tune_depth)."
            )
        frequencies = [np.prod(well.relative_omegas) ** (1 / 3) for well in self.wells]
        if error > _DOUBTFUL or max(frequencies) > 1.5 * min(frequencies):
            self.remarks.doubts.append(
                f"The wells are unlike each other, and one renormalised interaction serves all: "
                f"on-site energies are off by {error:.2%} from this alone.",
            )

    def add_odd(self) -> None:
        well = self.wells[0]
        # As narrow as the orbitals can resolve: the wavelength of the highest one over 2π.
        highest = np.sort(well.levels[0])[int(0.9 * len(well.levels[0]))] - well.levels[0][0]
        unit = Gaussian(1.0, (well.masses[0] * (highest + well.omegas.sum() / 4)) ** -0.5)
        integrals = self.maker(InteractionSum.of(unit), self.reduced_mass)
        if len(well.levels[0]) < 2 or self.add(unit, integrals, True, 1e3 * highest) is None:
            raise self._too_poor()

    def add_even(self, atom_count: int) -> None:
        a = self.real.contact_length
        length = (self.reduced_mass * self.wells[0].omegas.min()) ** -0.5
        fitted = self.add(
            Contact(1.0),
            self.contact,
            False,
            _LARGEST_STRAIN * a if a > 0 and not self.real.reach else 1e2 * length,
        )
        if not a:
            if fitted is None:
                raise self._too_poor()
            return
        strain = (
            math.inf
            if fitted is None
            else max(fitted / a, a / fitted)
            if not self.real.reach
            else 1.0
        )
        if strain > _LARGEST_STRAIN:
            raise RenormalizationError(
                f"The scattering length {a:g} of {self.name} is beyond what these orbitals can "
                "represent: it must be small compared with the shortest length that they resolve. "
                "Use fewer orbitals, or a soft potential with this scattering length (tune_depth)."
            )
        if strain**2 > _LARGEST_STRAIN and atom_count > 2:
            self.remarks.doubts.append(
                f"The scattering length {a:g} is large for these orbitals (it became "
                f"{fitted:.3g}), so the energies depend on them. Compare two values of norb.",
            )

    def _too_poor(self) -> RenormalizationError:
        return RenormalizationError(
            f"No short-range term gives {self.name} their exact two-body energy in these orbitals. "
            "Use a larger basis, or renormalize=False."
        )


def renormalize(
    remarks: Remarks,
    one_body: OneBody,
    orbitals: list[Orbitals],
    makers: Mapping[Pair, OrbitalIntegrals],
    contact_only: bool,
) -> tuple[dict[Pair, InteractionSum], dict[Pair, PairIntegrals], float]:
    """Return each pair's effective interaction and its integrals, and a constant energy."""
    system = one_body.system
    interactions, integrals, errors = dict(system.interactions), {}, {}
    for pair, real in system.interactions.items():
        even, odd = _channels(one_body, pair)
        active = any(term.amplitude for term in real.terms) and (
            real.contact_length or not contact_only
        )
        if not (active and (even or odd)):
            integrals[pair] = makers[pair](real, system.reduced_mass(pair))
            continue
        fit = _PairFit(remarks, one_body, orbitals, pair, makers[pair])
        if not fit.wells:
            remarks.doubts.append(
                f"The wells of {fit.name} are apart, so their interaction is left bare. "
                "Its small effect is right to first order only.",
            )
            integrals[pair] = makers[pair](real, system.reduced_mass(pair))
            continue
        # The Gaussian acts in even waves too, so it goes first.
        if odd:
            fit.add_odd()
        if even:
            fit.add_even(system.atom_count)
        interactions[pair], integrals[pair] = InteractionSum(tuple(fit.terms)), fit.integrals
        if real.contact_length and fit.wells[0].harmonic:
            for species, levels in zip(pair, fit.wells[0].levels, strict=True):
                errors[species] = levels[0] - fit.wells[0].omegas[0].sum() / 2

    offset = -float(sum(error * system.species[species].total for species, error in errors.items()))
    if abs(offset) > 1e-12:
        remarks.notes.append(f"Added {offset:.3g} for the basis error of the one-atom ground state")
    if interactions != system.interactions:
        remarks.notes.append("With a renormalised interaction, the energies are not variational")
    return interactions, integrals, offset
