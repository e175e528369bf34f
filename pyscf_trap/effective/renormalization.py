"""Make up for the short-range correlation that a finite set of orbitals lacks.

What is missing are pair states of high relative momentum. Seen from low energies they act as a
contact term in even waves and as a narrow Gaussian in odd ones. The strengths of these are fitted
so that two atoms in the orbitals in use have their exact energy.
"""

import math
from collections.abc import Sequence

import numpy as np

from pyscf_trap.effective.pair_calibration import Calibration, RenormalizationError, calibrations
from pyscf_trap.effective.remarks import Remarks
from pyscf_trap.exact.relative_motion import long_trap_doubts
from pyscf_trap.integrals.orbital_integrals import OrbitalIntegrals
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals
from pyscf_trap.many_body.pair_matrices import LocalPairTerm, PairOperator
from pyscf_trap.model.interactions import Contact, Gaussian, Interaction, InteractionSum
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import Pair
from pyscf_trap.orbitals.one_body import OneBody

# The fit gives up at this many trap lengths, where a Contact is as good as a hard wall.
_LONGEST = 1e2
# When one coupling serves unlike wells: the relative error of an on-site shift that is refused.
# Half of it gets a warning.
_WELL_TOLERANCE = 0.02
# Beyond this ratio of frequencies, wells that agree on the lowest level still differ on the next.
_UNLIKE = 1.5
# An odd wave's shift may pass through zero. Below this many quanta, errors are compared with it.
_LEAST_ODD_SHIFT = 0.01
# The odd waves' Gaussian is as narrow as the orbital at this quantile resolves; the very highest
# are often near dependencies. Its fit gives up at this many times that orbital's energy.
_RESOLVED, _STRONGEST = 0.9, 1e3


class _PairFit:
    """Adds fitted terms to the interaction of one pair of species."""

    def __init__(
        self,
        remarks: Remarks,
        one_body: OneBody,
        orbitals: Sequence[Orbitals],
        pair: Pair,
        maker: OrbitalIntegrals,
    ) -> None:
        system = one_body.system
        self.remarks, self.maker, self.real = remarks, maker, system.interactions[pair]
        self.name = system.pair_name(pair)
        self.reduced_mass, self.sign = system.reduced_mass(pair), int(pair[0] == pair[1])
        self.wells = calibrations(one_body, orbitals, pair)
        self.terms: list[Interaction] = []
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
            self.remarks.doubts += long_trap_doubts(well.omegas[0])
            shifts.append(well.exact_shift(self.real, odd, contact))
            fits.append(well.fit(fixed, varied, self._baseline(well, odd) + shifts[-1], limit))
        if None in fits:
            return None
        strengths, slopes = np.array(fits).T
        strength = float(strengths.mean())
        scales = np.maximum(np.abs(shifts), _LEAST_ODD_SHIFT * odd * self.wells[0].omegas.min())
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
        if error > _WELL_TOLERANCE / 2 or max(frequencies) > _UNLIKE * min(frequencies):
            cause = (
                "The wells are unlike each other, and one renormalised interaction serves all: "
                f"on-site energies are off by {error:.2%} from this alone."
            )
            self.remarks.doubts.append(Doubt("stand-in", cause))

    def add_odd(self) -> None:
        well = self.wells[0]
        levels = np.sort(well.levels[0])
        highest = levels[int(_RESOLVED * len(levels))] - levels[0]
        unit = Gaussian(1.0, (well.masses[0] * (highest + well.omegas.sum() / 4)) ** -0.5)
        integrals = self.maker(InteractionSum.of(unit), self.reduced_mass)
        if len(levels) < 2 or self.add(unit, integrals, True, _STRONGEST * highest) is None:
            raise self._too_poor()

    def add_even(self) -> None:
        length = (self.reduced_mass * self.wells[0].omegas.min()) ** -0.5
        if self.add(Contact(1.0), self.contact, False, _LONGEST * length) is None:
            raise self._too_poor()

    def _too_poor(self) -> RenormalizationError:
        return RenormalizationError(
            f"No short-range term gives {self.name} their exact two-body energy in these orbitals. "
            "Use a larger basis, or renormalize=False."
        )


def renormalized(
    one_body: OneBody,
    orbitals: Sequence[Orbitals],
    pair: Pair,
    maker: OrbitalIntegrals,
    remarks: Remarks,
) -> tuple[LocalPairTerm, dict[int, float]]:
    """Return a pair's interaction with the fitted terms, and any species' exact lowest level."""
    system = one_body.system
    real, kind = system.interactions[pair], system.species[pair[0]]
    if real.contact and (real.contact.effective_range or math.isinf(real.contact_length)):
        raise ValueError(
            f"In {real}, a Contact beside a potential with a range must have a finite scattering "
            "length and no effective range. Use Contact.like or tune_depth on the potential alone."
        )
    fit = _PairFit(remarks, one_body, orbitals, pair, maker)
    if not fit.wells:
        cause = (
            f"The wells of {fit.name} are apart, so their interaction is left bare. "
            "Its small effect is right to first order only."
        )
        remarks.doubts.append(Doubt("first-order", cause))
        return LocalPairTerm(maker(real, system.reduced_mass(pair))), {}
    # The Gaussian acts in even waves too, so it goes first.
    if pair[0] == pair[1] and (kind.exchange_sign < 0 or np.count_nonzero(kind.counts) > 1):
        fit.add_odd()
    if system.can_meet(pair):
        fit.add_even()
    # The fitted Contact stands for the real one too.
    remarks.corrections[pair] = InteractionSum.of([*fit.terms, Contact(-real.contact_length)])
    lowest = {}
    if real.contact and fit.wells[0].harmonic:
        for species in pair:
            harmonic = system.traps[species].as_harmonic(system.species[species].mass)
            assert harmonic is not None
            lowest[species] = harmonic[0].sum() / 2 + harmonic[2]
    return LocalPairTerm(fit.integrals), lowest
