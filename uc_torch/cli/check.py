from typing import Any

import click

from .common import json_option, problem_argument, problem_options, say, say_json


@click.command()
@problem_argument
@click.argument("schedule")
@problem_options
@json_option
def check(problem: tuple[str, ...], schedule: str, as_json: bool, reading: dict[str, Any]) -> int:
    """Price SCHEDULE (JSON, CSV or xlsx), and list every rule of PROBLEM that it breaks.

    A two-stage plan is also dispatched and checked in every other scenario.
    """
    from ..io.load import load
    from ..report.shared_plan import plan_summary, plan_text
    from ..report.text import schedule_text
    from ..results.files import load_schedule

    loaded = load(problem, **reading)
    checked = load_schedule(loaded, schedule, decimal=reading["decimal"])
    # These are the file's own claims, which a check cannot confirm.
    checked.lower_bound = None
    for claim in ("expected_cost", "expected_lower_bound"):
        checked.origin.pop(claim, None)
    in_all: dict[str, Any] = {}
    if checked.two_stage and loaded.scenarios > 1:
        from ..engine.operate import in_every_scenario

        in_all = plan_summary(loaded, in_every_scenario(loaded, checked))
    if as_json:
        say_json(checked.summary() | in_all)
    else:
        say(schedule_text(checked) + (f"\n\n{plan_text(in_all)}" if in_all else ""))
    return 0 if in_all.get("feasible", checked.feasible) else 1
