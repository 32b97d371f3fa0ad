from typing import Any

import click

from .common import json_option, problem_options, say, say_json


@click.command()
@click.argument("problem")
@click.argument("schedule")
@problem_options
@json_option
def check(problem: str, schedule: str, as_json: bool, reading: dict[str, Any]) -> int:
    """Price SCHEDULE (JSON, CSV or xlsx), and list every rule of PROBLEM that it breaks."""
    from ..io.load import load
    from ..report.text import schedule_text
    from ..results.files import load_schedule

    checked = load_schedule(load(problem, **reading), schedule, decimal=reading["decimal"])
    checked.lower_bound = None  # the file's own claim, which a check cannot confirm
    if as_json:
        say_json(checked.summary())
    else:
        say(schedule_text(checked))
    return 0 if checked.feasible else 1
