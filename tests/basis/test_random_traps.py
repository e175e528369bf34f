"""One atom's lowest levels in random traps. `benchmarks/random_traps.py` draws a thousand."""

import pytest

from reference.cases.random_traps import FAMILIES, draw, outcome


@pytest.mark.parametrize("seed", range(4, 4 + len(FAMILIES)))
def test_levels_are_right_without_a_warning(seed):
    result, error, words = outcome(draw(seed))
    assert result == "right", (error, words)
