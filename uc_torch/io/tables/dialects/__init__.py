"""The tables of other tools. Each is a mapping file here, with the headings by which it is known."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from ....model.errors import InputError
from ..formulas import Formula


class Dialect(NamedTuple):
    name: str
    conventions: str
    plan: dict[str, Any]  # a mapping, in the table's own spelling


@cache
def _known() -> list[dict[str, Any]]:
    return [tomllib.loads(path.read_text("utf-8")) for path in sorted(Path(__file__).parent.glob("*.toml"))]


def dialect_of(titles: Sequence[str], table: str) -> Dialect | None:
    """Tools change the case of their headings from one version to the next, and leave out columns."""
    spelling = {title.casefold(): title for title in titles}
    for tool in _known():
        known = tool if table == "units" else tool.get(table, {})
        if any(set(signs.casefold().split(", ")) <= spelling.keys() for signs in known.get("signs", ())):
            return Dialect(tool["name"], known["conventions"], _plan(known, spelling))
    return None


def _plan(known: dict[str, Any], spelling: dict[str, str]) -> dict[str, Any]:
    defaults = {spelling.get(key.casefold(), key): value for key, value in known.get("defaults", {}).items()}
    spelling = spelling | {title.casefold(): title for title in defaults}

    def respelt(formulas: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        """Those whose columns are all there."""
        for key, source in formulas.items():
            if (title := spelling.get(str(source).casefold())) is not None:
                yield key, title
                continue
            try:
                names = set(Formula(source, []).columns)
            except InputError:  # a heading with spaces, which the table lacks
                continue
            if all(name.casefold() in spelling for name in names):
                for name in names:
                    source = re.sub(
                        rf"(?<![\w']){re.escape(name)}(?![\w'])", spelling[name.casefold()], source
                    )
                yield key, source

    plan: dict[str, Any] = dict(respelt({key: known[key] for key in ("keep",) if key in known}))
    irrelevant = re.compile(known.get("irrelevant", "(?!)"), re.I)
    plan |= {"ignore": [title for title in spelling.values() if irrelevant.fullmatch(title)]}
    for key in ("curve", "startup"):
        if entries := [own for entry in known.get(key, []) if len(own := dict(respelt(entry))) == len(entry)]:
            plan[key] = entries
    return (
        plan
        | {"defaults": defaults}
        | {key: dict(respelt(known.get(key, {}))) for key in ("columns", "refuse")}
    )
