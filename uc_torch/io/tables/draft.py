"""A mapping file with what each table's columns are taken for, and the open questions as comments."""

import json
import re
import textwrap
from collections.abc import Callable
from typing import Any

from .headers import heading
from .mapped import Table
from .measures import POWER, RAMPS
from .network import branches_in, loads_in
from .sheet import Sheet, transposed, without_titles
from .storage import stores_in
from .units import plants_in
from .vocabulary import fields_of

PREFACE = "# Values are in MW, hours and money. Answer each question, then give this file as --mapping.\n"
# Reading a table raises its questions, which do not depend on the step.
READERS: dict[str, Callable[[Table], object]] = {
    "units": lambda table: plants_in(table, 1.0, 1, None),
    "storage": lambda table: stores_in(table, 1.0),
    "lines": lambda table: branches_in(table, 1.0),
    "buses": loads_in,
}


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(own)}" for key, own in value.items()) + " }"
    if isinstance(value, list):
        return "[" + "".join(f"\n    {_toml(own)}," for own in value) + "\n]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_]+", key) else _toml(key)


def _comment(text: str) -> str:
    return "# " + re.sub(r"[\x00-\x1f\x7f]+", " ", text)


def _samples(texts: list[str]) -> str:
    return _comment(", ".join(text[:20] for text in texts[:3]))


def _field_names(kind: str) -> str:
    named = (name + f" ({own.usual})" * (own.usual != name) for name, own in fields_of(kind).items())
    return textwrap.fill(", ".join(named), 110, initial_indent="# Fields: ", subsequent_indent="#   ")


def draft_without_headings(sheet: Sheet) -> str:
    rows = without_titles(sheet.rows)[0]
    columns = [[cell.text for cell in own] for own in transposed(rows)]
    lines = [_comment("QUESTION: no heading is known. What is each column?"), _field_names("units")]
    if rows and not any(cell.is_number for cell in rows[0]):
        samples = (f"{_comment(f'? = {_toml(own[0])}')}  {_samples(own[1:])}" for own in columns)
        return "\n".join([*lines, "[columns]", *samples, ""])
    return "\n".join([*lines, "header = [", *(f'    "?",  {_samples(own)}' for own in columns), "]", ""])


def draft_of(table: Table) -> str:
    """The table's section of a mapping. It reads the table as no mapping would, and answers no question."""
    with table.questions.gathering():
        READERS[table.kind](table)
    section = "" if table.kind == "units" else f"{table.kind}."
    lines = [f"[{table.kind}]"] if section else []
    if table.dialect:
        lines.append(_comment(f"The table is {table.dialect.name}'s: {table.dialect.conventions}."))
    general = (own for own in table.questions.all() if own not in table.unsettled.values())
    lines += [_comment(f"QUESTION: {question}") for question in general]
    if {"a", "c"} & table.headings.keys():
        lines.append('# cost_order = "constant-first"')
    own_keys = (key for key, value in table.plan.items() if value and key not in ("columns", "ignore"))
    lines += [f"{key} = {_toml(table.plan[key])}" for key in own_keys]
    lines += _ignored(table)
    lines += ["", f"[{section}columns]", _field_names(table.kind)]
    lines += [f"{key} = {_toml(formula.source)}" for key, formula in table.formulas.items()]
    lines += [line for field in table.headings for line in _meanings(table, field)]
    return "\n".join([*lines, ""])


def _ignored(table: Table) -> list[str]:
    lines = [f"    {_toml(title)}," for title in table.plan.get("ignore", ())]
    unread = [column for column in table.unread if column.title not in table.tested]
    if unread := [column for column in unread if not _awaits_fuel_price(table, column.title)]:
        lines.append(
            "    # QUESTION: these are not read. Take the # from each that is no rule, and map the others."
        )
        lines += [f"    {_comment(_toml(column.title))},  {_samples(column.texts)}" for column in unread]
    return ["ignore = [", *lines, "]"] if lines else []


def _awaits_fuel_price(table: Table, title: str) -> bool:
    """Whether a column is unread only because the draft is made without --fuel-price."""
    field = heading(title, table.kind).field
    if field is None or "fuel_price" in table.entries:
        return False
    own = fields_of(table.kind)[field]
    return "fuel_price" in own.only_with and own.unless.isdisjoint(table.entries)


def _meanings(table: Table, field: str) -> list[str]:
    """The lines about one field. If it is unsettled, they offer its possible meanings as comments."""
    column, own = table.headings[field]
    formula = _formula(table, field)
    line = f"{field} = {_toml(column.title if formula == f'[{column.title}]' else formula)}"
    if field in table.unsettled:
        lines = [_comment(f"QUESTION: {table.unsettled[field]}"), _comment(f"{line}  # as it is")]
        kind = table.entries[field].kind
        if kind == "share" and not own.measure:
            lines.append(_comment(f"{field} = {_toml(f'[{column.title}] / 100')}  # if it is in %"))
        elif (kind == "level" or field in (*POWER, *RAMPS)) and (size := _size(table, field)):
            for scale, meaning in (("", "a share"), (" / 100", "in %")):
                lines.append(
                    _comment(f"{field} = {_toml(f'[{column.title}] * {size}{scale}')}  # if {meaning}")
                )
        return lines
    counts_fuel = table.recognition.fuel_units.keys() - {"efficiency", "heat_rate"}
    if (counts_fuel and field in ("fuel_price", *table.recognition.fuel_units)) or not formula:
        return [_comment(f"{field} is read from {_toml(column.title)} by its heading")]
    return [line + "  # a guess" * own.is_guess]


def _formula(table: Table, field: str) -> str:
    """The formula that reads a field as its heading does. It is empty if none can, as for cells like 50%."""
    entry = table.entries[field]
    factors = [f"[{entry.column.title}]", *[repr(entry.scale)] * (entry.scale != 1)]
    factors += [_size(table, field)] if entry.holds_shares else []
    has_only_numbers = all(cell.is_number or cell.is_dash for cell in entry.column.cells)
    return " * ".join(factors) if all(factors) and (len(factors) == 1 or has_only_numbers) else ""


def _size(table: Table, field: str) -> str:
    """The formula of what a field is a share of, if the table has that."""
    for parts in (["p_max"], ["duration", "discharge_max"], ["energy_max"]):
        if field not in parts and all(part in {*table.headings, *table.formulas} for part in parts):
            own = [
                _formula(table, p) if p in table.entries else f"({table.formulas[p].source})" for p in parts
            ]
            return " * ".join(own) if all(own) else ""
    return ""
