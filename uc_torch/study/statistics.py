"""Figures from a table of runs. An infeasible run never lowers a cost figure."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .bounds import Bounds, gaps

CONFIDENCE = 0.95


def impossible(runs: pd.DataFrame) -> pd.Series:
    """Which rows are of a scenario that some method has shown to be impossible.

    Two-stage rows count apart, since scenarios may be impossible only together.
    """
    two_stage = runs.expected_cost.notna() if "expected_cost" in runs else pd.Series(False, runs.index)
    return (runs.status == "impossible").groupby([runs.problem, runs.scenario, two_stage]).transform("any")


def with_best_gaps(runs: pd.DataFrame) -> pd.DataFrame:
    """A table from before format 3 has each method's gap to its own bound alone."""
    if "best_bound" in runs or "lower_bound" not in runs:
        return runs
    two_stage = runs.expected_cost.notna() if "expected_cost" in runs else False
    runs = runs.copy()
    for problem, rows in runs[~(two_stage | runs.cost.isna())].groupby("problem"):
        bounds = Bounds(str(problem), rows.scenario.max() + 1)
        for method, cell in rows.assign(cost=rows.cost.where(rows.feasible, np.inf)).groupby("method"):
            own = cell.groupby("scenario").agg(cost=("cost", "min"), bound=("lower_bound", "max"))
            bounds.add(str(method), own.index.to_numpy(), own.cost.to_numpy(), own.bound.to_numpy())
        runs.loc[rows.index, "gap"] = gaps(
            rows.cost.to_numpy(), rows.feasible.to_numpy(), bounds.best[rows.scenario]
        )
    return runs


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
    runs = with_best_gaps(runs)
    for problem, of_problem in runs.assign(impossible=impossible(runs)).groupby("problem", sort=False):
        costs = run_costs(of_problem)
        for method, cell in of_problem.groupby("method", sort=False):
            rows.append({"problem": problem, "method": method, **_figures(cell, costs[method].dropna())})
    return pd.DataFrame(rows)


def by_scenario(runs: pd.DataFrame) -> pd.DataFrame:
    """A row per problem, method and scenario, with costs of feasible runs alone."""
    marked = with_best_gaps(runs).assign(cost=runs.cost.where(runs.feasible), impossible=impossible(runs))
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
    known_gaps = possible.gap[possible.feasible].dropna()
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
        "n_gap": len(known_gaps),
        "gap": known_gaps.median(),
        "evaluations": possible.evaluations.mean() if "evaluations" in possible else np.nan,
        "seconds": possible.seconds.mean(),
    }
