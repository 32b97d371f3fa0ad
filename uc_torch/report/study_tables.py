"""The tables of a study's report, and what it warns of."""

import numpy as np
import pandas as pd

from ..results.limits import limit_summaries
from ..results.schedule import Schedule
from ..study import statistics
from ..study.budget import effort_of
from ..study.rank_tests import TOO_FEW
from ..study.results import Study
from .tables import ReportTable

SLACK = 0.1  # of a budget


def summary(study: Study) -> ReportTable:
    printed = ("method", "feasible", "best", "mean", "worst", "std", "gap", "evaluations", "seconds")
    return ReportTable("summary", "Costs", study.summary(), printed, "problem")


def telling_columns(frame: pd.DataFrame) -> list[str]:
    """Of the summary, without the counts that only repeat others."""
    idle = ["impossible", "n_possible"] * (not frame.impossible.any())
    idle += ["n_gap"] * bool(((frame.n_gap == frame.n) | (frame.n_gap == 0)).all())
    return [column for column in frame.columns if column not in idle]


def comparisons(study: Study, control: str | None) -> ReportTable:
    frame = study.comparisons(control)
    printed = ("first", "second", "cost_change", "first_wins", "p_holm", "better")
    advice = "Too few to tell: one method won every time, but the test needs more runs or scenarios"
    advice += "." if study._control(control) else ", or a control."
    return ReportTable(
        "comparisons", "Rank tests", frame, printed, "problem", advice * bool((frame.better == TOO_FEW).any())
    )


def ranks(study: Study, control: str | None) -> ReportTable:
    frame = study.ranks(control)
    footnote = ""
    if len(frame):
        row = frame.iloc[0]
        footnote = f"Over {row.n:,} {row.over}; p is against {row.against}."
        if not np.isnan(row.friedman):
            footnote += f" Friedman: χ² = {row.friedman:.2f}, p = {row.friedman_p:.2g}."
            footnote += f" Kendall's W = {row.kendall_w:.2f}."
    return ReportTable(
        "ranks", "Mean ranks", frame, ("method", "mean_rank", "p", "p_holm"), footnote=footnote
    )


def scenarios(stem: str, runs: pd.DataFrame) -> ReportTable:
    frame = statistics.by_scenario(runs).sort_values("scenario", kind="stable")
    printed = ("method", "feasible", "best", "mean", "worst", "std", "gap")
    return ReportTable(f"{stem}-scenarios", "Each scenario", frame, printed, "scenario")


def lines(stem: str, schedule: Schedule) -> ReportTable:
    frame = pd.DataFrame(schedule.binding_lines).astype({"value_of_a_mw": float})
    frame = frame.assign(periods=frame.periods.map(len), outages=frame.outages.map(", ".join))
    printed = ("line", "outages", "periods", "value_of_a_mw", "overflow")
    return ReportTable(f"{stem}-lines", "Binding lines in the best schedule", frame, printed)


def limits(stem: str, schedule: Schedule) -> ReportTable:
    figures = ("tightest_use", "its_bound", "top_shadow_price")
    frame = pd.DataFrame(limit_summaries(schedule)).astype(dict.fromkeys(figures, float))
    frame = frame.assign(broken=frame.broken.map({True: "YES", False: "no"}))
    printed = ("limit", "binding_blocks", *figures, "excess")
    footnote = "Use, bound and excess are in each limit's own units. Its tightest block has the least room."
    return ReportTable(f"{stem}-limits", "Limits in the best schedule", frame, printed, footnote=footnote)


def units(stem: str, schedule: Schedule) -> ReportTable:
    problem = schedule.problem
    on = schedule.commitment
    before = np.vstack([np.array([unit.initially_on for unit in problem.units], bool), on[:-1]])
    columns = {
        "unit": problem.unit_names,
        "periods_on": on.sum(0),
        "starts": (on & ~before).sum(0),
        "MWh": schedule.power.sum(0) * problem.period_hours,
    }
    footnote = "This schedule is INFEASIBLE." * (not schedule.feasible)
    return ReportTable(
        f"{stem}-units", "Units in the best schedule", pd.DataFrame(columns), list(columns), footnote=footnote
    )


def budget_notes(study: Study) -> list[str]:
    """The budget, and the methods for which it was not in fact equal."""
    if (budget := effort_of(study._manifest.spec.get("budget"))) is None:
        return []
    what = "evaluations" if budget.seconds is None else "seconds"
    amount = budget.evaluations or budget.seconds or 0
    runs = study.runs[study.runs.status != "impossible"]
    if what == "seconds" and "expected_cost" in runs:  # a two-stage run is all of its scenarios
        together = runs.groupby(["problem", "method", "run"]).seconds.transform("sum")
        runs = runs.assign(seconds=runs.seconds.where(runs.expected_cost.isna(), together))
    spent = runs.groupby(["problem", "method"], sort=False)[what].mean().groupby("method", sort=False)
    most = amount * (1 + SLACK * (what == "seconds"))
    notes = [f"Each run had a budget of {amount:,.10g} {what}."]
    for words, is_so in (
        ("Ended by their own rule, with over a tenth of it left", spent.min() < (1 - SLACK) * amount),
        ("Could not stop within it", spent.max() > most),
    ):
        if is_so.any():
            notes.append(f"{words}: {', '.join(is_so.index[is_so])}.")
    return notes
