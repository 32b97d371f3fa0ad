"""Figures and rank tests from a table of runs. An infeasible run never lowers a cost figure."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

CONFIDENCE = 0.95
TIE_DIGITS = 10  # costs that agree to this many digits are the same schedule but for rounding


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """A row per problem and method.

    With several scenarios, a run's cost is its mean over all that some method solved, and counts
    only if it is feasible in each. Otherwise failing on the dear scenarios would look cheap.
    """
    rows = []
    for problem, of_problem in runs.groupby("problem", sort=False):
        solved = of_problem.scenario[of_problem.feasible].unique()
        for method, cell in of_problem.groupby("method", sort=False):
            by_run = cell[cell.feasible].groupby("run").cost.agg(["mean", "size"])
            costs = by_run["mean"][by_run["size"] == len(solved)]
            rows.append({"problem": problem, "method": method, **_figures(cell, costs.to_numpy())})
    return pd.DataFrame(rows)


def by_scenario(runs: pd.DataFrame) -> pd.DataFrame:
    """A row per problem, method and scenario, with costs of feasible runs alone."""
    groups = runs.assign(cost=runs.cost.where(runs.feasible)).groupby(
        ["problem", "method", "scenario"], sort=False
    )
    figures = {
        name: ("cost", how)
        for name, how in (
            ("best", "min"),
            ("mean", "mean"),
            ("median", "median"),
            ("worst", "max"),
            ("std", "std"),
        )
    }
    return groups.agg(
        runs=("run", "size"), feasible=("feasible", "mean"), **figures, gap=("gap", "median")
    ).reset_index()


def _figures(cell: pd.DataFrame, costs: np.ndarray) -> dict[str, Any]:
    sample = pd.Series(costs, dtype=float)
    half = stats.t.ppf((1 + CONFIDENCE) / 2, len(sample) - 1) * sample.sem() if len(sample) > 1 else np.nan
    gaps = cell.gap[cell.feasible].dropna()
    return {
        "runs": len(cell),
        "feasible": cell.feasible.mean(),
        "best": sample.min(),
        "mean": sample.mean(),
        "median": sample.median(),
        "worst": sample.max(),
        "std": sample.std(),
        "ci_low": sample.mean() - half,
        "ci_high": sample.mean() + half,
        "gap": gaps.median(),
        "seconds": cell.seconds.mean(),
    }


def comparisons(runs: pd.DataFrame) -> pd.DataFrame:
    """Each pair of methods on each problem, with Holm's correction over the whole study.

    Infeasible runs rank below all feasible ones, by their violation. With one scenario the test is
    Mann–Whitney's over runs; with several, Wilcoxon's signed-rank test over scenarios.
    """
    rows = []
    for problem, of_problem in runs[runs.status != "impossible"].groupby("problem", sort=False):
        ranked = of_problem.assign(rank=_ranks(of_problem))
        for (first, a), (second, b) in combinations(list(ranked.groupby("method", sort=False)), 2):
            test, wins, p = _paired(a, b) if ranked.scenario.nunique() > 1 else _unpaired(a, b)
            rows.append(
                {
                    "problem": problem,
                    "first": first,
                    "second": second,
                    "test": test,
                    "first_wins": wins,
                    "p": p,
                }
            )
    table = pd.DataFrame(rows, columns=["problem", "first", "second", "test", "first_wins", "p"])
    table["p_holm"] = holm(table.p.to_numpy(float))
    leader = np.where(table.first_wins > 0.5, table["first"], table["second"])
    table["better"] = np.where((table.p_holm < 1 - CONFIDENCE) & (table.first_wins != 0.5), leader, "neither")
    return table


def _ranks(runs: pd.DataFrame) -> np.ndarray:
    cost = (runs.cost / (runs.cost.abs().max() or 1)).round(TIE_DIGITS)
    return np.unique(np.column_stack([runs.violation.round(6), cost]), axis=0, return_inverse=True)[1].ravel()


def _unpaired(a: pd.DataFrame, b: pd.DataFrame) -> tuple[str, float, float]:
    if pd.concat([a["rank"], b["rank"]]).nunique() == 1:
        return "Mann-Whitney", 0.5, 1.0
    test = stats.mannwhitneyu(a["rank"], b["rank"])
    return "Mann-Whitney", 1 - test.statistic / (len(a) * len(b)), test.pvalue


def _paired(a: pd.DataFrame, b: pd.DataFrame) -> tuple[str, float, float]:
    """Each scenario gives the chance that a run of the first method beats one of the second."""
    both = pd.concat([a, b], keys=["a", "b"]).groupby("scenario")["rank"].rank()
    mean_a, mean_b = (both[key].groupby(side.scenario).mean() for key, side in (("a", a), ("b", b)))
    lead = ((mean_b - mean_a) / (a.groupby("scenario").size() + b.groupby("scenario").size())).dropna()
    return "Wilcoxon", 0.5 + lead.mean(), stats.wilcoxon(lead).pvalue if lead.any() else 1.0


def holm(p: np.ndarray) -> np.ndarray:
    order, adjusted = p.argsort(), np.empty_like(p)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)).clip(max=1)
    return adjusted
