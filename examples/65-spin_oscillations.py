"""Two ⁸⁷Rb atoms of spin 1 collide from m = 0, 0 into m = +1, −1 and back.

The scattering lengths of the total spins 0 and 2 differ by only 1.4 a₀. That sets the frequency,
together with the quadratic Zeeman energy q of the states m = ±1.
"""

import numpy as np

import pyscf_trap as pt

u = pt.Units("87Rb", length_nm=100)
tweezer = pt.Tweezer(1000 * u.uK, 900 * u.nm, 850 * u.nm)
channels = pt.Channels.by_spin({0: pt.Contact(101.8 * u.a0), 2: pt.Contact(100.4 * u.a0)})


def system(q):
    zeeman = [pt.InState(0, q), pt.InState(2, q)]
    return pt.M([tweezer, *zeeman], channels, pt.Bosons(0, 2, 0), units=u, verbose=0)


# In a strong field, both atoms have m = 0. Then it is turned down.
start = pt.FCI(system(5 * u.kHz)).run().states[0]
result = pt.evolve(system(10 * u.Hz), np.linspace(0, 25, 101) * u.ms, start)
left = [state.internal_populations()[1] for state in result.states]
print(f"At least {min(left):.2f} atoms keep m = 0")  # 0.5…

ax = pt.plot.internal_populations(result)
ax.lines[2].set_linestyle(":")
ax.legend(["m = −1", "m = 0", "m = +1"])
ax.figure.savefig("spin-oscillations.png")
