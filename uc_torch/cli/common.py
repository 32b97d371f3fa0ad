"""What the commands share."""

import json
import sysconfig
import traceback
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any

import click

problem_argument = click.argument("problem", nargs=-1, required=True)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of text.")


def say(text: str, *, error: bool = False) -> None:
    from ..report.terminal import printable

    click.echo(printable(text), err=error)


def say_json(document: Any) -> None:
    click.echo(json.dumps(document, indent=1, allow_nan=False))


READING: dict[str, dict[str, Any]] = {
    "demand": {"metavar": "FILE", "help": "Demand, as CSV or xlsx."},
    "reserve": {"help": "Reserve, such as 10% or 150MW."},
    "series": {"metavar": "FILE", "help": "Outages, costs and more by period and scenario, as a table."},
    "storage": {"metavar": "FILE", "help": "Batteries and reservoirs to add, as a table."},
    "lines": {"metavar": "FILE", "help": "A network's lines, as a table."},
    "buses": {"metavar": "FILE", "help": "Its buses with their loads, as a table."},
    "limits": {"metavar": "FILE", "help": "Caps, budgets and other limits to add, as a table."},
    "demand_columns": {
        "metavar": "scenarios|sum|buses|NAMES",
        "help": "What several columns of demand are, or those to add: A,B or Load_*.",
    },
    "start": {"help": "The first period of a window: a number from 1, or a time stamp."},
    "periods": {"type": int, "help": "The length of a window."},
    "period_hours": {"type": float, "help": "Hours in a period, if no time column tells."},
    "mapping": {"metavar": "FILE", "help": "TOML that says what a table's columns are."},
    "fuel_price": {"help": "For a table with heat rates: 3.5, or gas=3.5,coal=2."},
    "cost_order": {
        "type": click.Choice(["constant-first", "quadratic-first"]),
        "help": "Of cost terms a, b, c.",
    },
    "decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark, where a table leaves it open."},
    "encoding": {"help": "The text encoding, such as cp1251."},
    "drop_unsupported": {"is_flag": True, "help": "Go on without what is not modelled, and on one bus."},
    "one_bus": {"default": None, "help": "Leave the network out; or keep it under --drop-unsupported."},
    "outages": {"metavar": "all|none|NAMES", "help": "The lines whose loss the network must bear."},
}


def problem_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of `load`, and hand them to the command as one dict, `reading`."""

    @wraps(command)
    def gathered(**options: Any) -> Any:
        return command(reading={name: options.pop(name) for name in READING}, **options)

    decorated: Callable[..., Any] = gathered
    for name, settings in reversed(READING.items()):
        flags = f"--{name.replace('_', '-')}" + "/--keep-network" * (name == "one_bus")
        decorated = click.option(flags, **settings)(decorated)
    return decorated


def check_output(path: str, problem: Sequence[str], reading: dict[str, Any]) -> None:
    from ..io.load import matching_files
    from ..model.files import check_writable

    files = [file for given in problem for file in (given, *matching_files(given))]
    check_writable(
        path,
        inputs=[
            *files,
            *(reading[key] for key, settings in READING.items() if settings.get("metavar") == "FILE"),
        ],
    )


def users_fault(error: BaseException) -> str | None:
    """An exception in words, with its place, if it passed through the code of a user's method."""
    package = Path(__file__).parents[1]
    libraries = [package, *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib"))]
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename[0] != "<"]
    own = [frame for frame in frames if not any(map(Path(frame.filename).is_relative_to, libraries))]
    notes = [note for note in getattr(error, "__notes__", ()) if note.startswith("in method ")]
    if not own and not notes:
        return None
    place = "".join(f" in {frame.name} ({frame.filename}, line {frame.lineno})" for frame in own[-1:])
    whose = notes[0].removeprefix("in ") if notes else "your method"
    return f"{whose} raised {type(error).__name__}{place}: {error}; mend it there"
