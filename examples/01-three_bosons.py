"""Three bosons: mean field, levels, and what the ground state looks like."""

import pyscf_trap as pt

mol = pt.M(
    pt.Harmonic(), pt.Morse(3, 0.3, 10**0.5), pt.Bosons(3), pt.oscillator_basis(4, 0.8), verbose=0
)
print("Hartree:", pt.MeanField(mol).run().e_tot)  # 3.05416…

states = pt.FCI(mol).run(nroots=11)
states.analyze()
occupations, orbitals = states.natural_orbitals()
print("Condensate fraction:", occupations[0] / 3)  # 0.93930…
print("Distance between two atoms:", states.rms_distance())  # 1.30195…
print("Energy:", states.energy_parts())
