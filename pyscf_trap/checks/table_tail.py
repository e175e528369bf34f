"""Whether the end of a tabulated potential matters for two free atoms."""

from collections.abc import Iterator

from pyscf_trap.exact.free_pair import angle_between, size_of, zero_energy
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.interactions.tabulated import EXTEND_THE_TABLE, table_doubts, with_tails
from pyscf_trap.model.messages import Doubt

# The share of the scattering length that may hang on what a table leaves out, without a warning.
_TAIL_SHARE = 0.01


def tail_doubts(
    potential: InteractionSum, reduced_mass: float, relative: bool = False
) -> Iterator[Doubt]:
    """Yield a doubt for a table's offset, or if what lies beyond its end matters.

    `relative` is for a caller who wants a itself, which next to a pole hangs on very little.
    """
    yield from (offsets := list(table_doubts(potential)))
    if offsets or (completed := with_tails(potential)) == potential:
        return
    a, other = (zero_energy(each, reduced_mass).length() for each in (potential, completed))
    size = size_of(potential)
    change = abs(a - other) / max(abs(a), size) if relative else angle_between(a, other, size)
    if change > _TAIL_SHARE:
        yield Doubt(
            "table-tail",
            f"{potential} has not decayed at r = {potential.reach:g}, and is zero beyond. That "
            f"gives the scattering length {a:.6g}, but with its tail continued, or its offset "
            f"removed, about {other:.3g}.",
            EXTEND_THE_TABLE,
            abs(a - other),
        )
