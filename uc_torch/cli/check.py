import click

from .common import json_option, say, say_json


@click.command()
@click.argument("problem")
@click.argument("schedule")
@json_option
def check(problem: str, schedule: str, as_json: bool) -> int:
    """Price SCHEDULE, and list every rule of PROBLEM that it breaks."""
    from ..io.load import load
    from ..io.schedules import load_schedule
    from ..report.text import schedule_text

    checked = load_schedule(load(problem), schedule)
    checked.lower_bound = None  # the file's own claim, which a check cannot confirm
    if as_json:
        say_json(checked.summary())
    else:
        say(schedule_text(checked))
    return 0 if checked.feasible else 1
