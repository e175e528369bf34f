"""Refusing a job before it allocates too much."""

import math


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
