"""The guided search with the polish off, against the MILP's stored optima.

docs/benchmarks.md states the distributions. `scripts/bench_search.py` measures them.
"""

import inspect
from dataclasses import replace

import highspy
import pytest
from helpers import change_settings
from search_families import FAMILIES, stored_optima
from search_quality import AT_THE_OPTIMUM, Distribution, judged, searched

import uc_torch as uc
from uc_torch.methods.guided.search import Search

# In per cent: feasible, optimal, median, ninth decile, worst, and the median bound's distance.
# Each was measured with five seeds of the search, and set so that one more problem may miss its optimum.
LIMITS = {
    "plain": Distribution(100, 80, 0.01, 0.05, 0.3, 0.7),
    "ramps": Distribution(100, 73, 0.01, 0.6, 1.5, 1.0),
    "misleading-ramps": Distribution(100, 37, 0.7, 5, 5, 4.0),
    "tiny-ramps": Distribution(100, 75, 0.01, 2, 75, 3.0),
    "awkward": Distribution(100, 77, 0.01, 0.15, 0.5, 0.7),
    "varied": Distribution(100, 76, 0.01, 0.2, 0.5, 1.6),
    "stores": Distribution(100, 70, 0.01, 0.2, 0.5, 1.9),
    "network": Distribution(100, 76, 0.01, 0.2, 0.5, 3.4),
    "two-stage": Distribution(100, 63, 0.01, 1, 5, 3.0),
    "limits": Distribution(100, 82, 0.01, 0.2, 1, 1.2),
    "limits-two-stage": Distribution(100, 63, 0.01, 1.1, 2, 3.2),
    "rolling": Distribution(100, 37, 0.1, 1.5, 1.5, 2.0),
    "rolling-two-stage": Distribution(100, 40, 0.5, 7, 7, 4.0),
}


def limits_missed(name, device="cpu"):
    """The figures of a family's distribution that are worse than their limits, by name."""
    found = Distribution.of(searched(name, device=device))
    return {
        figure: value
        for figure, value, limit in zip(Distribution._fields, found, LIMITS[name], strict=True)
        if (value < limit if figure in ("feasible", "optimal") else value > limit)
    }


@pytest.fixture
def searches_by_highs(monkeypatch):
    """A list that gains each run of HiGHS, except where it only dispatches a given commitment."""
    searches = []
    run = highspy.Highs.run

    def watched(highs):
        if not any(frame.function == "dispatch_one" for frame in inspect.stack(0)):
            searches.append(highs)
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", watched)
    return searches


QUICK = ("plain", "ramps", "awkward", "varied")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in FAMILIES]
)
def test_the_search_alone_holds_its_distribution(name, device, searches_by_highs):
    assert not limits_missed(name, device)
    assert not searches_by_highs


def test_it_fails_without_the_flights(monkeypatch):
    change_settings(monkeypatch, "flight", soft_rounds=0, hard_rounds=0)
    assert {"feasible", "optimal", "median"} <= limits_missed("plain").keys()


def test_it_fails_without_the_ascent(monkeypatch):
    change_settings(monkeypatch, "ascent", steps=1, plain_steps=1)
    assert "median_bound_below" in limits_missed("plain")


def test_it_fails_without_the_exact_stage(monkeypatch):
    monkeypatch.setattr(Search, "_fly_exactly", lambda *_: None)
    assert "worst" in limits_missed("misleading-ramps")


def test_the_polish_mends_the_worst_miss_of_the_search(searches_by_highs):
    """It also shows that a search by HiGHS would be seen."""
    problem = FAMILIES["tiny-ramps"].make(6)
    exact = stored_optima()["tiny-ramps"][6]
    assert judged(problem, exact, uc.Guided()).cost_above <= AT_THE_OPTIMUM
    assert searches_by_highs


def test_a_changed_problem_is_noticed(monkeypatch):
    plain = FAMILIES["plain"]

    def changed(seed):
        problem = plain.make(seed)
        return replace(problem, units=[*problem.units[:-1], replace(problem.units[-1], shutdown_cost=1)])

    monkeypatch.setitem(FAMILIES, "plain", replace(plain, make=changed))
    with pytest.raises(AssertionError, match="the problem has changed"):
        searched("plain")
