"""What the commands share."""

import json
from typing import Any

import click

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of text.")


def say(text: str, *, error: bool = False) -> None:
    from ..report.text import printable

    click.echo(printable(text), err=error)


def say_json(document: Any) -> None:
    click.echo(json.dumps(document, indent=1, allow_nan=False))
