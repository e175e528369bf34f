"""A clock for `max_time` that follows the counted work, so that runs can be repeated anywhere."""

from contextlib import contextmanager
from unittest import mock

from pyscf_trap.numerics import budget


@contextmanager
def steady_clock():
    """Let the package see a machine that is never busy, and has exactly the usual speed."""
    now, spend = 0.0, budget.Budget.spend

    def advance(seconds=1e-5):
        nonlocal now
        now += seconds
        return now

    def spend_time(self, work):
        advance(work / budget.SECOND)
        spend(self, work)

    with (
        mock.patch.object(budget, "clock", advance),
        mock.patch.object(budget.Budget, "spend", spend_time),
    ):
        yield
