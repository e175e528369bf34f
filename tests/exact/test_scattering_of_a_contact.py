import math

import pytest

import pyscf_trap as pt
from tests.common import close, morse


def test_a_contact_gives_back_its_own_numbers():
    narrow = pt.Contact(1.0, -4.0)
    assert (pt.scattering_length(narrow), pt.effective_range(narrow)) == (1.0, -4.0)
    close(pt.bound_states(narrow), [-0.25], 1e-14)  # κ = 1/a + r_e κ²/2 gives κ = 1/2.
    assert pt.scattering_length(pt.Contact(math.inf)) == math.inf
    assert not len(pt.bound_states(pt.Contact(math.inf))) and not len(pt.bound_states(narrow, l=1))
    with pytest.raises(ValueError, match="effective range"):
        pt.bound_states([narrow, morse()])
