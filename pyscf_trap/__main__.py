"""`python -m pyscf_trap`: the paper's four cases, beside its figures."""

import argparse
import math
import time

import pyscf_trap as pt

# ur Rehman, Winter, Revuelta and Saenz: by Morse depth, the ground-state energy in the basis "gto"
# where they print it, and the error of its binding energy in per cent. They cut decimals off.
PUBLISHED = {3: ("2.484", 0.315), 5: ("-", 0.699), 10: ("-", 1.811), 13: ("-1.393", 2.316)}
FREE_ENERGY = 3.0


def main() -> None:
    argparse.ArgumentParser(prog="python -m pyscf_trap", description=__doc__).parse_args()
    print("Two bosons in a harmonic trap with a Morse interaction: full CI in 80 Gaussians")
    print(f"{'':17}{'ground-state energy':^34}{'binding error / %':^22}")
    print(
        f"{'depth':>5}{'a/d_ho':>10}{'here':>13}{'paper':>9}{'exact':>12}{'here':>12}{'paper':>8}"
    )
    start = time.perf_counter()
    for depth, (published_energy, published_error) in PUBLISHED.items():
        morse = pt.Morse(depth, r_min=0.3, alpha=math.sqrt(10))
        mol = pt.M(pt.Harmonic(), morse, pt.Bosons(2), basis="gto", verbose=0)
        energy, exact = pt.FCI(mol).run().e_tot, pt.exact_levels(mol).e_tot
        error = 100 * (energy - exact) / (FREE_ENERGY - exact)
        length = pt.scattering_length(morse) / math.sqrt(2)
        print(
            f"{depth:5d}{length:10.4f}{energy:13.7f}{published_energy:>9}{exact:12.7f}"
            f"{error:12.4f}{published_error:8.3f}"
        )
    print(f"All four took {time.perf_counter() - start:.1f} s; the paper reports 212 s for each.")


if __name__ == "__main__":
    main()
