"""A few of the draws of `benchmarks.cross_checks`, and the rules by which they are judged."""

import math

import pytest

from reference.cases.cross_checks import draw, judge, solve_by_all


@pytest.mark.parametrize(("seed", "index"), [(0, 0), (1, 9), (1, 29)])
def test_the_solvers_agree_or_one_warns(seed, index):
    """These are among the quickest: a Contact in a ring and in turned axes, and like fermions."""
    case = draw(seed, index)
    verdict, findings, _ = judge(solve_by_all(case))
    assert verdict in ("agreed", "warned"), (case, findings)


def result(level, error, *codes, variational=False):
    said = {"warnings": dict.fromkeys(codes), "upper bounds": variational}
    return {"levels": [1.0, level], "errors": [error] * 2} | said


@pytest.mark.parametrize(
    ("other", "verdict", "needless"),
    [
        (result(2.1, 0.1), "agreed", False),
        (result(2.1, 0.01), "silent", False),
        (result(1.9, 0.2), "agreed", False),
        (result(1.9, 0.2, variational=True), "silent", False),
        (result(math.nan, 0.01), "silent", False),
        (result(2.1, 0.01, "budget"), "stopped short", False),
        (result(2.1, 0.01, "budget", "basis"), "warned", False),
        (result(2.001, 0.01, "basis"), "agreed", True),
        (result(2.1, math.inf, "budget"), "not compared", False),
        ({"refused": "ValueError"}, "not compared", False),
        ({"crashed": "KeyError"}, "crashed", False),
    ],
)
def test_the_verdicts(other, verdict, needless):
    found, _, in_vain = judge({"sure": result(2.0, 0.001), "other": other})
    assert (found, in_vain) == (verdict, ["other"] * needless)
