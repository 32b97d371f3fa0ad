"""Figures and rank tests from a table of runs. An infeasible run never lowers a cost figure."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

CONFIDENCE = 0.95
TIE_DIGITS = 10  # costs that agree to this many digits are the same schedule but for rounding


def impossible(runs: pd.DataFrame) -> pd.Series:
    """Which rows are of a scenario that some method has shown to be impossible.

    Two-stage rows count apart, since scenarios may be impossible only together.
    """
    two_stage = runs.expected_cost.notna() if "expected_cost" in runs else pd.Series(False, runs.index)
    return (runs.status == "impossible").groupby([runs.problem, runs.scenario, two_stage]).transform("any")


def run_costs(runs: pd.DataFrame) -> dict[str, pd.Series]:
    """For one problem's rows, each method's cost by run: what the summary and its plot both describe.

    With several scenarios, a run's cost is its mean over all that some method solved, and is NaN
    unless it is feasible in each. Otherwise failing on the dear scenarios would look cheap.
    """
    solved = runs.scenario[runs.feasible].nunique()
    weight = runs.get("weight", pd.Series(1.0, runs.index)) * runs.feasible
    parts = runs.assign(weight=weight, weighted=weight * runs.cost.where(runs.feasible, 0.0))
    costs = {}
    for method, cell in parts.groupby("method", sort=False):
        by_run = cell.groupby("run")[["weighted", "weight", "feasible"]].sum()
        costs[str(method)] = (by_run.weighted / by_run.weight).where(by_run.feasible == solved)
    return costs


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """A row per problem and method. Runs of impossible scenarios are counted, and in no other figure."""
    rows = []
    for problem, of_problem in runs.assign(impossible=impossible(runs)).groupby("problem", sort=False):
        costs = run_costs(of_problem)
        for method, cell in of_problem.groupby("method", sort=False):
            rows.append({"problem": problem, "method": method, **_figures(cell, costs[method].dropna())})
    return pd.DataFrame(rows)


def by_scenario(runs: pd.DataFrame) -> pd.DataFrame:
    """A row per problem, method and scenario, with costs of feasible runs alone."""
    marked = runs.assign(cost=runs.cost.where(runs.feasible), impossible=impossible(runs))
    return (
        marked.groupby(["problem", "method", "scenario"], sort=False)
        .agg(
            runs=("run", "size"),
            impossible=("impossible", "sum"),
            feasible=("feasible", "mean"),
            n=("cost", "count"),
            best=("cost", "min"),
            mean=("cost", "mean"),
            median=("cost", "median"),
            worst=("cost", "max"),
            std=("cost", "std"),
            gap=("gap", "median"),
        )
        .reset_index()
        .assign(feasible=lambda table: table.feasible.where(table.impossible == 0))
    )


def _figures(cell: pd.DataFrame, costs: pd.Series) -> dict[str, Any]:
    half = stats.t.ppf((1 + CONFIDENCE) / 2, len(costs) - 1) * costs.sem() if len(costs) > 1 else np.nan
    possible = cell[~cell.impossible]
    weight = possible.get("weight", pd.Series(1.0, possible.index))
    gaps = possible.gap[possible.feasible].dropna()
    return {
        "runs": len(cell),
        "impossible": len(cell) - len(possible),
        "n_possible": len(possible),
        "feasible": weight[possible.feasible].sum() / weight.sum() if weight.any() else np.nan,
        "n": len(costs),
        "best": costs.min(),
        "mean": costs.mean(),
        "median": costs.median(),
        "worst": costs.max(),
        "std": costs.std(),
        "ci_low": costs.mean() - half,
        "ci_high": costs.mean() + half,
        "n_gap": len(gaps),
        "gap": gaps.median(),
        "seconds": possible.seconds.mean(),
    }


def comparisons(runs: pd.DataFrame) -> pd.DataFrame:
    """Each pair of methods on each problem, with Holm's correction over the whole study.

    Infeasible runs rank below all feasible ones, by their violation. With one scenario the test is
    Mann–Whitney's over runs; with several, Wilcoxon's signed-rank test over scenarios.
    """
    rows = []
    for problem, of_problem in runs[~impossible(runs)].groupby("problem", sort=False):
        ranked = of_problem.assign(rank=_ranks(of_problem))
        for (first, a), (second, b) in combinations(list(ranked.groupby("method", sort=False)), 2):
            paired = ranked.scenario.nunique() > 1
            test, wins, p = _paired(a, b) if paired else _unpaired(a, b)
            pairs = len(set(a.scenario) & set(b.scenario))
            rows.append(
                {
                    "problem": problem,
                    "first": first,
                    "second": second,
                    "test": test,
                    "n_first": pairs if paired else len(a),
                    "n_second": pairs if paired else len(b),
                    "first_wins": wins,
                    "p": p,
                }
            )
    columns = ["problem", "first", "second", "test", "n_first", "n_second", "first_wins", "p"]
    table = pd.DataFrame(rows, columns=columns)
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
    weight = a.get("weight", pd.Series(1.0, a.index)).groupby(a.scenario).first()[lead.index]
    mean = (weight * lead).sum() / weight.sum() if weight.any() else lead.mean()
    return "Wilcoxon", 0.5 + mean, stats.wilcoxon(lead).pvalue if lead.any() else 1.0


def holm(p: np.ndarray) -> np.ndarray:
    order, adjusted = p.argsort(), np.empty_like(p)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)).clip(max=1)
    return adjusted
