"""The figures and tests, against values that are worked out on paper."""

import numpy as np
import pandas as pd
import pytest

from uc_torch.study import rank_tests, statistics


def table(**costs):
    """Rows from {method: [scenario][run] costs}; a negative cost stands for an infeasible run."""
    rows = [
        {
            "problem": "p",
            "method": m,
            "scenario": s,
            "run": r,
            "cost": abs(c),
            "feasible": c > 0,
            "violation": float(c < 0),
        }
        for m, scenarios in costs.items()
        for (s, r), c in np.ndenumerate(np.array(scenarios, float))
    ]
    return pd.DataFrame(rows).assign(gap=np.nan, seconds=1.0, status="finished")


def test_figures_on_paper_leave_out_infeasible_runs():
    row = statistics.summary(table(a=[[10, 12, 17, -1]])).iloc[0]
    assert (row.feasible, row.best, row["mean"], row["median"], row.worst) == (0.75, 10, 13, 12, 17)
    assert row.ci_high == pytest.approx(13 + 4.3027 * (13 / 3) ** 0.5, rel=1e-4)


def test_failing_on_the_dear_scenario_does_not_look_cheap():
    figures = statistics.summary(table(good=[[10], [100], [-5]], bad=[[11], [-90], [-5]])).set_index("method")
    assert figures["mean"]["good"] == 55
    assert np.isnan(figures["mean"]["bad"])


def test_rank_tests_put_infeasible_runs_last_and_are_corrected():
    tests = rank_tests.comparisons(
        table(a=[[1, 2, 3, 4, 5]], b=[[6, 7, 8, 9, 10]], c=[[-0.1, -0.2, -0.3, -0.4, -0.5]])
    )
    assert tests.p.tolist() == pytest.approx([2 / 252] * 3)  # 2 of the C(10,5) orders are this one-sided
    assert tests.p_holm.tolist() == pytest.approx([6 / 252] * 3)
    assert tests.better.tolist() == ["a", "a", "b"]
    assert rank_tests.holm(np.array([0.04, 0.01, 0.03])).tolist() == pytest.approx([0.06, 0.03, 0.06])


def test_scenarios_are_compared_in_pairs_and_ties_are_no_difference():
    costs = np.arange(1, 9)[:, None] * 100.0
    tests = rank_tests.comparisons(table(a=costs, b=costs + 1, same=costs * (1 + 1e-14)))
    assert tests.test.tolist() == ["Wilcoxon"] * 3
    assert tests.better.tolist() == ["a", "neither", "same"]


def test_one_that_wins_every_scenario_is_never_judged_neither():
    costs = np.arange(1, 11)[:, None] * 100.0
    runs = table(**{f"m{index}": costs + index for index in range(9)})
    assert set(rank_tests.comparisons(runs).better) == {"too few to tell"}  # 36 × 2/1024 > 5%
    with_control = rank_tests.comparisons(
        pd.concat([runs.assign(problem=name) for name in "pqrs"], ignore_index=True), "m0"
    )
    assert with_control.better.tolist() == ["m0"] * 32
    assert with_control.p_holm.tolist() == pytest.approx([8 * 2 / 1024] * 32)


@pytest.mark.parametrize(
    ("lead", "p"), [([1, 1, -1, 2, 0, 3], 8 / 32), ([1, -2, 3, 4, 5, 6, 7], 6 / 128), ([2, -2], 1), ([1], 1)]
)
def test_the_signed_rank_test_is_scipys(lead, p):
    """The values are those of `wilcoxon` in SciPy 1.17. In 1.12 it only approximates the first."""
    assert rank_tests.signed_rank_p(np.array(lead, float)) == pytest.approx(p)


def test_effect_sizes_count_a_tie_as_half_and_the_control_comes_first():
    (row,) = rank_tests.comparisons(table(a=[[2, 3, 4]], b=[[1, 2, 4]]), "b").itertuples()
    assert (row.first, row.effect, row.better) == ("b", "medium", "neither")
    assert (row.first_wins, row.cost_change) == pytest.approx((6 / 9, 2 / 3 - 1))


def test_a_very_dear_run_makes_no_ties_of_the_others():
    tests = rank_tests.comparisons(table(a=[[1.0] * 5], b=[[1.001] * 5], dear=[[1e12] * 5]))
    assert tests.first_wins.tolist() == [1, 1, 1]


def over_problems(*problems):
    frames = (table(**costs).assign(problem=str(index)) for index, costs in enumerate(problems))
    return pd.concat(frames, ignore_index=True)


def test_friedmans_test_with_a_tie_and_an_infeasible_median():
    runs = over_problems(
        {"a": [[1, 1, 9]], "b": [[2, 2, 2]], "c": [[3, 3, 3]]},
        {"a": [[10, 10, 10]], "b": [[30, 30, 30]], "c": [[20, 20, 20]]},
        {"a": [[5, 5, 5]], "b": [[5, 5, 5]], "c": [[1, -1, -1]]},
        {"a": [[1, 2, 3]], "b": [[4, 5, 6]], "c": [[7, 8, 9]]},
    )
    ranks = rank_tests.mean_ranks(runs).set_index("method")
    assert ranks.mean_rank.to_dict() == {"a": 4.5 / 4, "b": 8.5 / 4, "c": 11 / 4}
    statistic = (12 / (4 * 3 * 4) * (4.5**2 + 8.5**2 + 11**2) - 3 * 4 * 4) / (1 - 6 / (4 * 24))
    assert (ranks.friedman["a"], ranks.kendall_w["a"]) == pytest.approx((statistic, statistic / 8))
    assert ranks.friedman_p["a"] == pytest.approx(np.exp(-statistic / 2))  # with two degrees of freedom
    assert ranks.p["c"] == pytest.approx(0.02156, rel=1e-3)  # z = 1.625 / √0.5
    assert ranks.p_holm["c"] == pytest.approx(2 * ranks.p["c"]) and np.isnan(ranks.p["a"])
    assert np.isnan(rank_tests.mean_ranks(runs, "b").set_index("method").p["b"])


def test_one_problem_is_ranked_over_its_scenarios_and_all_ties_are_no_difference():
    same = [[1], [2], [3]]
    ranks = rank_tests.mean_ranks(table(a=same, b=same, c=same))
    assert (ranks.over[0], ranks.n[0], ranks.friedman_p[0], set(ranks.mean_rank)) == ("scenarios", 3, 1, {2})
    assert rank_tests.mean_ranks(table(a=[[1]], b=[[2]])).empty


def test_an_older_table_gets_its_gaps_to_the_best_bound():
    runs = table(a=[[110]], b=[[105]], c=[[120]]).assign(lower_bound=[90, 100, np.nan])
    assert statistics.summary(runs).gap.tolist() == pytest.approx([0.1, 0.05, 0.2])
