"""An energy to publish: three bosons near the complete-basis limit, which is 2.765466."""

import pyscf_trap as pt

mol = pt.M(pt.Harmonic(), pt.Morse(3, 0.3, 10**0.5), pt.Bosons(3), verbose=0)
small = pt.optimize_basis(mol, max_functions=20)
print("20 functions, variational: ", pt.FCI(small).run().e_tot)  # 2.790…
print("20 functions, renormalised:", pt.FCI(small).run(renormalize=True).e_tot)  # 2.77…

result = pt.converge(mol, tol=4e-3)
print(f"Converged: {result.e_tot:.4f} ± {result.error:.4f}")  # 2.76…
pt.plot.convergence(result).figure.savefig("error_bars.png")
