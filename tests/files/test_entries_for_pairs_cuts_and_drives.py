"""Stored files with cusps, a cut or internal states stay readable."""

import math
import shutil
from pathlib import Path

import pytest

import pyscf_trap as pt

DATA = Path(__file__).parent.parent / "data"


def driven():
    channels = pt.Channels.by_spin({0: pt.Contact(0.25), 2: pt.Contact(0.1)})
    terms = [pt.Harmonic(), pt.InState(2, 0.03), pt.Drive(0.2, 0.05, (0.4, 0, 0), 0.3, (0, 1))]
    return pt.M(terms, channels, pt.Bosons(0, 2, 0), verbose=0)


def springs():
    return pt.M(pt.Harmonic(), pt.Gaussian(0.3, 1), pt.Fermions(2, 1), verbose=0)


def test_a_run_of_a_pair_keeps_its_cusp(tmp_path):
    result = pt.load_evolution(shutil.copy(DATA / "evolution-format-2-pair.h5", tmp_path))
    # At unitarity in a round trap, Tan's contact is 4 √(2π).
    assert result.states[-1].tan_contact() == pytest.approx(4 * math.sqrt(2 * math.pi), rel=0.02)
    assert result.states[-1].rms_distance() == pytest.approx(1, rel=0.02)


def test_full_ci_under_a_cut_resumes(tmp_path):
    path = shutil.copy(DATA / "fci-format-3-cut.h5", tmp_path)
    resumed, fresh = (pt.FCI(springs()).run(cutoff=4, chkfile=each) for each in (path, None))
    assert resumed.e_tot == pytest.approx(fresh.e_tot, abs=1e-8)


def test_the_text_of_a_driven_system_is_read():
    text = (DATA / "mole-format-3-driven.json").read_text()
    assert pt.TrapMole.loads(text).system == driven().system
