"""How results look in a notebook. Users' names stay text."""

from collections.abc import Sequence
from html import escape

import numpy as np
import pandas as pd

from ..model.errors import listing
from .checked import NOTICEABLE, CheckedSchedule
from .frames import frame_of
from .grid import overflow_energy
from .limits import passed_at_a_price

MOST_ROWS = 24
MOST_COLUMNS = 14
FORMATS = {"gap": "{:.4%}", "weight": "{:.3g}", "evaluations": "{:,}"}


def card(title: str, facts: str, warnings: Sequence[str], frame: pd.DataFrame, *, index: bool = True) -> str:
    formats = {name: form.format for name, form in FORMATS.items() if name in frame and not index}
    table = frame.to_html(
        max_rows=MOST_ROWS,
        max_cols=MOST_COLUMNS,
        float_format="{:,.2f}".format,
        formatters=formats,
        na_rep="-",
        index=index,
        border=0,
    )
    notes = "".join(f'<p style="color: #d33"><b>{escape(warning)}</b></p>' for warning in warnings)
    heading = f"<p><b>{escape(title)}</b>: {escape(facts)}</p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{notes}{table}</div>'


def schedule_card(schedule: CheckedSchedule) -> str:
    facts = f"cost {schedule.cost:,.2f}" + ", feasible" * schedule.feasible
    if schedule.gap is not None:
        facts += f", gap {schedule.gap:.4%}"
    warnings = [f"Dropped from the problem: {item}" for item in schedule.problem.dropped]
    if not schedule.feasible:
        warnings.insert(0, f"INFEASIBLE: {listing(schedule.violations, 3)}")
    if (overflow := overflow_energy(schedule)) > NOTICEABLE:
        warnings.append(f"It pays for {overflow:,.2f} MWh over the lines' limits.")
    if passed := passed_at_a_price(schedule):
        warnings.append(f"It pays for passing limit {listing(passed)}.")
    power = frame_of(schedule, "power").where(schedule.commitment | (schedule.power != 0))
    return card(schedule.problem.name, f"{facts}. Output in MW:", warnings, power)


def runs_card(title: str, frame: pd.DataFrame, seconds: float, status: str, dropped: Sequence[str]) -> str:
    """A result, from its frame of runs."""
    facts = f"{frame.feasible.sum():,} of {len(frame):,} runs feasible, in {seconds:.3g} s."
    counts = {
        "run(s) are INFEASIBLE, so their costs are no guide": (~frame.feasible).sum(),
        "scenario(s) are impossible": frame.scenario[frame.impossible].nunique(),
        "run(s) pay for flows over the lines' limits": np.sum(frame.get("overflow", 0) > NOTICEABLE),
    }
    warnings = [f"{count:,} {what}." for what, count in counts.items() if count]
    warnings += [f"Dropped from the problem: {item}" for item in dropped]
    if status != "finished":
        warnings.append("It was interrupted." if status == "interrupted" else "The time limit ended it.")
    dull = [name for name in ("violation", "impossible", "weight") if frame[name].nunique() == 1]
    return card(title, facts, warnings, frame.drop(columns=dull).dropna(axis=1, how="all"), index=False)
