"""Working in pieces that fit the cache, and refusing a job before it allocates too much."""

import math
import mmap

import numpy as np

#: An array of so many numbers stays in a core's cache, beside a few more like it.
CACHED = 50_000


def pieces(count: int, size: float, room: float = CACHED) -> list[slice]:
    """Split `count` items, each of `size` numbers, into runs of at most `room` numbers."""
    step = max(1, int(room / max(size, 1)))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def sparse_zeros(count: int) -> np.ndarray:
    """Return zeros that take memory only where they are written, unlike NumPy's huge pages."""
    return np.frombuffer(mmap.mmap(-1, 8 * count + 1, mmap.MAP_PRIVATE), count=count)


def readable(number: float) -> str:
    """Return a whole number with its digits, or as a power of ten if it has too many."""
    return f"{math.ceil(number):,}" if number < 1e15 else f"about 1e{math.log10(number):.0f}"


def require_memory(job: str, size: float, max_memory: float, remedy: str = "") -> None:
    """Refuse a job of `size` bytes that exceeds `max_memory` megabytes."""
    if size > max_memory * 1e6:
        megabytes = readable(size / 1e6).replace(",", "")
        raise MemoryError(
            f"{job} needs {megabytes} MB, but max_memory is {max_memory:g} MB. "
            f"Raise max_memory, or {remedy or 'use a smaller basis'}."
        )
