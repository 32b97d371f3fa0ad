"""A result as a pandas frame, and in a notebook."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..results.display import card
from ..results.grid import NOTICEABLE

if TYPE_CHECKING:
    from .result import Result


def runs_frame(result: "Result") -> pd.DataFrame:
    scenarios, runs = result.cost.shape
    scenario = np.arange(scenarios)[:, None]
    columns: dict[str, Any] = {
        "scenario": scenario,
        "run": result.first_run + np.arange(runs),
        "cost": result.cost.numpy(),
        "feasible": result.feasible.numpy(),
        "violation": result.violation.numpy(),
        "lower_bound": np.nan if result.lower_bound is None else result.lower_bound.numpy()[:, None],
        "gap": np.nan if (gap := result.gap) is None else gap.numpy(),
        "evaluations": np.nan if result.evaluations is None else result.evaluations.numpy(),
        "impossible": np.isin(scenario, list(result.impossible)),
        "weight": result.problem.weights[:, None],
    }
    if result.two_stage:
        columns["expected_cost"] = result.expected_cost.numpy()
        columns["expected_lower_bound"] = result.expected_lower_bound
    if result.overflow is not None:
        columns["overflow"] = result.overflow.numpy()
    return pd.DataFrame(
        {name: np.broadcast_to(x, (scenarios, runs)).flatten() for name, x in columns.items()}
    )


def result_card(result: "Result") -> str:
    frame = runs_frame(result)
    facts = f"{frame.feasible.sum():,} of {len(frame):,} runs feasible, in {result.seconds:.3g} s."
    counts = {
        "run(s) are INFEASIBLE, so their costs are no guide": (~frame.feasible).sum(),
        "scenario(s) are impossible": len(result.impossible),
        "run(s) pay for flows over the lines' limits": np.sum(frame.get("overflow", 0) > NOTICEABLE),
    }
    warnings = [f"{count:,} {what}." for what, count in counts.items() if count]
    warnings += [f"Dropped from the problem: {item}" for item in result.problem.dropped]
    if result.status != "finished":
        warnings.append(
            "It was interrupted." if result.status == "interrupted" else "The time limit ended it."
        )
    dull = [name for name in ("violation", "impossible", "weight") if frame[name].nunique() == 1]
    title = f"{result.problem.name}, by {result.method.name}"
    return card(title, facts, warnings, frame.drop(columns=dull).dropna(axis=1, how="all"), index=False)
