"""The quick parts of `reference.recompute`: the quoted numbers are what the programs give."""

import pytest

from reference import recompute


@pytest.mark.parametrize("part", [recompute.two_atoms, recompute.harmonic_pairs])
def test_the_quoted_numbers(part):
    assert not [
        name for name, found, allowed in recompute.differences(part) if not found <= allowed
    ]
