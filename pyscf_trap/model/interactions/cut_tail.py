"""The tail that a table leaves out, from the way in which its last rows bend.

Only differences between values enter, so a shift of the table cannot hide it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

#: From r⁻³ on there is no scattering length, so no tail is taken to fall slower than this.
SLOWEST_POWER = 3.5
# The bend is measured over steps of at least this factor in r, which rounded rows still show.
_STEP = 1.03


class CutTail(NamedTuple):
    """Beyond `start`, U goes on as offset + size · (start/r)^power."""

    start: float
    size: float
    power: float
    offset: float


def cut_tail(r: np.ndarray, u: np.ndarray, curve: Callable) -> CutTail | None:
    """Return the tail, or None if the rows do not end in one. `curve` interpolates them."""
    if len(r) < 5:
        return None
    step = max(_STEP, r[-1] / r[-2])
    changes = np.diff(u[r >= r[-1] / step**4])
    if r[-1] / step**4 < r[0] or not (np.all(changes > 0) or np.all(changes < 0)):
        return None
    estimates = []
    for factor in (step, step**2):
        near, far = np.diff(curve(r[-1] / factor ** np.arange(3)))
        if not near or far / near <= 1:
            return None
        power = max(math.log(far / near, factor), SLOWEST_POWER)
        estimates.append((float(near / (factor**power - 1)), power))
    (size, power), (coarser, _) = estimates
    # At a potential that truly ends, as (R − r)² does, the estimate grows with the step.
    if not 2 / 3 < coarser / size < 3 / 2:
        return None
    # An exponential tail is overestimated, so a last value of about that size shows no offset.
    offset = 0.0 if 1 / 2 < u[-1] / size < 2 else float(u[-1] - size)
    return CutTail(float(r[-1]), size, power, offset)
