"""Fuel prices that are given beside a table of units."""

import re
from collections.abc import Mapping
from typing import Any

from ...model.errors import InputError, listing, suggestion
from ...model.values import number, shown
from ..findings import Findings
from .columns import Column
from .headers import heading

OPTION = "--fuel-price 3.5 or gas=3.5,coal=2 (fuel_price in Python)"


def with_fuel_prices(columns: list[Column], given: Any, findings: Findings) -> list[Column]:
    """They go into the table's column of fuel prices, which is made if there is none."""
    prices = _prices(given)
    by_field = {heading(column.title).field: column for column in reversed(columns)}
    own = by_field.get("fuel_price")
    naming = [c for c in columns if heading(c.title).field in ("fuel", "kind") or c.title.casefold() == "typ"]
    naming.sort(key=lambda column: heading(column.title).field != "fuel")
    cells = list(own.cells) if own else [cell._replace(value="") for cell in columns[0].cells]
    unused = set(prices) - {None}
    for row, cell in enumerate(cells):
        fuel = _fuel_among(prices, [column.cells[row].text for column in naming])
        unused.discard(fuel)
        cells[row] = cell._replace(value=prices[fuel]) if fuel in prices else cell
    if unused:
        known = dict.fromkeys(text for column in naming[:1] for text in column.texts)
        hint = suggestion(min(map(str, unused)), known) if known else "add a column Fuel, or give one price"
        raise InputError(f"no unit has the fuel {listing(sorted(map(str, unused)))}; {hint}")
    if own:
        findings.note(f"the fuel price that was given replaces that in '{own.title}'")
    priced = Column(own.title if own else "Fuel price", columns[0].sheet, cells)
    return [priced if column is own else column for column in columns] + [priced] * (own is None)


def _prices(given: Any) -> dict[str | None, float]:
    """By fuel. None stands for all others."""
    if isinstance(given, Mapping):
        return {str(fuel).casefold(): number(x, f"the price of {fuel}", 0) for fuel, x in given.items()}
    if not isinstance(given, str):
        return {None: number(given, "fuel_price", 0)}
    entries = [re.fullmatch(r"\s*(?:(.+?)\s*=\s*)?([0-9]*\.?[0-9]+)\s*", entry) for entry in given.split(",")]
    prices = {
        entry[1] and entry[1].casefold(): number(float(entry[2]), "fuel_price") for entry in entries if entry
    }
    if len(prices) < len(entries):
        raise InputError(f"the fuel price {shown(given)} is unclear; give {OPTION}")
    return prices


def _fuel_among(prices: Mapping[str | None, float], texts: list[str]) -> str | None:
    """By a whole name, or else by a word of one, as "oil" in "oil_ic"."""
    for text in map(str.casefold, texts):
        for name in (text, *re.split(r"[\W_]+", text)):
            if name in prices:
                return name
    return None
