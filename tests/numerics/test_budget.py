import itertools

from pyscf_trap.numerics import budget as budgets
from pyscf_trap.numerics.budget import SECOND, Budget


def steps_taken(budget):
    count = 0
    while budget.allows(SECOND):
        budget.spend(SECOND)
        count += 1
    return count


def test_work_decides_whatever_the_clock_says(monkeypatch):
    for tick in (1e-6, 10.0):
        monkeypatch.setattr(budgets, "clock", itertools.count(0, tick).__next__)
        whole = Budget(max_time=1e4, max_work=7 * SECOND)
        assert [steps_taken(whole.part(5 * SECOND)) for _ in range(3)] == [5, 2, 0]
        assert whole.spent == 7 * SECOND and not whole.out_of_time


def test_the_clock_stops_a_run_before_it_is_late_and_says_so(monkeypatch):
    monkeypatch.setattr(budgets, "clock", lambda: 0.0)
    whole = Budget(max_time=31)
    monkeypatch.setattr(budgets, "clock", lambda: 3 * whole.spent / SECOND)
    assert steps_taken(whole.part(100 * SECOND)) == 10
    assert whole.out_of_time and whole.doubt("The search").code == "budget"
