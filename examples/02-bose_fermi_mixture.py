"""Two bosons and two lighter fermions, each species in its own trap."""

import pyscf_trap as pt

mol = pt.M(
    trap={"Rb": pt.Harmonic(1.0), "K": pt.Harmonic(1.47)},
    interaction={
        ("Rb", "Rb"): pt.Gaussian(0.8, 0.7),
        ("Rb", "K"): pt.Morse(2.0, 0.3, 10**0.5),
        ("K", "K"): None,
    },
    particles=[pt.Bosons(2, name="Rb"), pt.Fermions(2, mass=0.46, name="K")],
    basis=pt.oscillator_basis(3, 0.45),
    verbose=0,
)
field = pt.MeanField(mol).run()
states = pt.FCI(mol).run(nroots=4)
print(f"Mean field {field.e_tot:.6f}, full CI {states.e_tot[0]:.6f}")  # 8.2919…, 8.2570…
states.analyze()
print("Radii:", states.rms_radius())
print("Distances:", states.rms_distance())
