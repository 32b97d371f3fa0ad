"""`load`: a bundled name or a file."""

import os
from pathlib import Path

from ..cases import DESCRIPTIONS, bundled
from ..model.errors import InputError, located, suggestion
from ..model.files import PathLike
from ..model.problem import Problem
from . import pglib
from .source import decode, parse_json, read_bytes


def load(source: PathLike) -> Problem:
    """Read a problem: a bundled name, or the path of a file."""
    if isinstance(source, str) and (problem := bundled(source)):
        return problem
    if not os.path.exists(source):  # noqa: PTH110
        raise InputError(
            f"{source}: there is no such file or bundled case; {suggestion(source, DESCRIPTIONS)}"
        )
    with located(source):
        return pglib.problem_from(parse_json(decode(read_bytes(source))), Path(source).stem)
