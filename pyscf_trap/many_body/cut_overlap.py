"""A vector under a cut, in other orbitals or under another cut.

The orbitals' overlap is split into L U. U moves atoms only to lower orbitals, and so stays under
the old cut. L moves them only to higher ones, so what has left the new cut never comes back. The
result is exact, though no configuration outside the two cuts is ever made.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from pyscf_trap.many_body.cut_space import CutSpace
from pyscf_trap.many_body.strings import Strings
from pyscf_trap.numerics.tolerances import DEGENERATE, ROUNDING

# Where L U does not exist or loses digits, the overlap is shifted around circles with these radii.
_RADII = (0.0, 0.2, 1.1)
# Scaling the overlap by this changes only the rounding, which is thus measured.
_SCALE = 0.97


def _triangles(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return (Lᵀ, U), each square, without pivoting; or None if that would divide by nothing."""
    rows, columns = matrix.shape
    lower, upper = np.eye(rows, dtype=matrix.dtype), matrix.copy()
    for k in range(min(rows - 1, columns)):
        if (largest := np.abs(upper[k + 1 :, k]).max()) > ROUNDING:
            if abs(upper[k, k]) < DEGENERATE * largest:
                return None
            lower[k + 1 :, k] = upper[k + 1 :, k] / upper[k, k]
            upper[k + 1 :, k:] -= np.outer(lower[k + 1 :, k], upper[k, k:])
    return lower.T, np.pad(np.triu(upper[:columns]), ((0, max(columns - rows, 0)), (0, 0)))


def _lowering(strings: Strings, orbital: int, amplitudes: np.ndarray) -> sparse.csr_array:
    """Return Σ amplitudes[p] a†(p) a(orbital), over some lower orbitals p."""
    lower = np.flatnonzero(np.abs(amplitudes) > ROUNDING)[:, None]
    sources, factors = strings.create(np.array(orbital), np.arange(strings.smaller.dimension))
    rests = np.flatnonzero(factors)
    targets, values = strings.create(lower, rests)
    values = values * factors[rests] * amplitudes[lower]
    rows, columns = np.nonzero(values)
    places = targets[rows, columns], sources[rests[columns]]
    return sparse.csr_array((values[rows, columns], places), (strings.dimension,) * 2)


def _rectangles(space: CutSpace, index: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield (number, fits), each [string of one component, configuration of the others]."""
    others = space.part([k for k in range(len(space.strings)) if k != index])
    room = space.bound - others.summed([each.needs for each in others.strings])
    counts = np.searchsorted(space.strings[index].needs, room, side="right")
    octaves = np.log2(counts).astype(int)
    for octave in np.unique(octaves):
        own = np.flatnonzero(octaves == octave)
        strings = others.numbering.strings(own)
        strings.insert(index, np.arange(counts[own].max())[:, None])
        yield space.numbering.number(strings)


def _substitute(
    space: CutSpace, vectors: np.ndarray, index: int, upper: np.ndarray, transposed: bool
) -> None:
    """Replace one component's orbital k by Σ upper[p, k] p, in `vectors`[configuration, n]."""
    if np.array_equal(upper, np.eye(len(upper))):
        return
    strings, rectangles = space.strings[index], [*_rectangles(space, index)]
    blocks = [(vectors[at] * fits[..., None]).reshape(len(at), -1) for at, fits in rectangles]
    for orbital in range(len(upper))[:: -1 if transposed else 1]:
        present = np.count_nonzero(strings.occupied == orbital, axis=0)
        holders = np.flatnonzero(present)
        # Only a unit diagonal is transposed, so the order of the two steps does not matter there.
        scales = upper[orbital, orbital] ** present[holders, None]
        moves = None
        if np.abs(upper[:orbital, orbital]).max(initial=0) > ROUNDING:
            moves = _lowering(strings, orbital, upper[:orbital, orbital])
        for block in blocks:
            count, term = len(block), block
            if moves is not None and (most := present[:count].max()):
                own = moves[:count, :count].T if transposed else moves[:count, :count]
                for power in range(1, most + 1):
                    term = (own / power) @ term
                    block += term
            if not transposed:
                count = int(holders.searchsorted(count))
                block[holders[:count]] *= scales[:count]
    for (at, fits), block in zip(rectangles, blocks, strict=True):
        vectors[at[fits]] = block.reshape(*at.shape, -1)[fits]


def shared_configurations(
    old: CutSpace, new: CutSpace, places: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the old and the new number of each configuration that both spaces have."""
    strings = old.numbering.strings(np.arange(old.dimension))
    found = [
        new.strings[place].find(own.occupied)[chosen]
        for place, own, chosen in zip(places, old.strings, strings, strict=True)
    ]
    numbers, fits = new.numbering.number([found[k].clip(0) for k in np.argsort(places)])
    kept = np.flatnonzero(fits & (np.min(found, axis=0) >= 0))
    return kept, numbers[kept]


def projected(
    vectors: np.ndarray,
    old: CutSpace,
    new: CutSpace,
    overlaps: Sequence[np.ndarray],
    places: Sequence[int],
) -> np.ndarray:
    """Return the part of `vectors`[old configuration, n] that lies within the new space.

    Each old component has its `overlaps`[new orbital, old orbital], and its place among the new.
    """
    sources, targets = shared_configurations(old, new, places)

    def attempt(matrices: Sequence[np.ndarray]) -> np.ndarray:
        dtype = np.result_type(vectors, float, *matrices)
        lowered, result = vectors.astype(dtype), np.zeros((new.dimension, vectors.shape[1]), dtype)
        triangles = [both for both in map(_triangles, matrices) if both]
        if len(triangles) < len(matrices):
            return result + np.nan
        for index, (_, upper) in enumerate(triangles):
            _substitute(old, lowered, index, upper, transposed=False)
        result[targets] = lowered[sources]
        for place, (lower, _) in zip(places, triangles, strict=True):
            _substitute(new, result, place, lower, transposed=True)
        return result

    def around(radius: float, scale: float) -> np.ndarray:
        """The result is a polynomial in the shift, so its mean on a circle is its value at 0."""
        count = old.atom_count + 1
        shifts = radius * np.exp(2j * np.pi * (np.arange(count) + 0.25) / count) if radius else [0]
        total = sum(attempt([scale * (m + z * np.eye(*m.shape)) for m in overlaps]) for z in shifts)
        return np.asarray(total) / (len(shifts) * scale**old.atom_count)

    # If neither triangle lengthens a vector much, there is nothing that could cancel.
    growth = max(
        np.prod([np.linalg.norm(each, 2) for each in both]) if both else np.inf
        for both in map(_triangles, overlaps)
    )
    is_safe = growth < (DEGENERATE / ROUNDING) ** (1 / old.atom_count)
    for radius in _RADII:
        with np.errstate(all="ignore"):
            result = around(radius, 1.0)
            error = 0.0 if is_safe else np.linalg.norm(result - around(radius, _SCALE))
        if error <= DEGENERATE * np.linalg.norm(vectors):
            return result if any(map(np.iscomplexobj, [vectors, *overlaps])) else result.real
    raise ValueError(
        "These two sets of orbitals are too unlike for a state of so many atoms to be carried from "
        "one to the other. Compare their observables, or solve both with cutoff=math.inf."
    )
