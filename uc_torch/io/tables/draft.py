"""A mapping file with what a table's columns are taken for, and the open questions as comments."""

import json
import re
from typing import Any

from ...model.errors import InputError
from .mapped import UnitTable
from .plausible import ENERGY_COSTS, doubts_of
from .sheet import Sheet, transposed, without_titles
from .units import name_cost_terms
from .vocabulary import fields_of

FIELDS = "# Fields: " + ", ".join(fields_of("units"))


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
    return ", ".join(text[:20] for text in texts[:3])


def draft_without_headings(sheet: Sheet) -> str:
    rows = without_titles(sheet.rows)[0]
    has_titles = bool(rows) and not any(cell.is_number for cell in rows[0])
    lines = [_comment("QUESTION: no heading is known. What is each column?"), FIELDS]
    if has_titles:
        samples = (f"{_toml(own[0].text)}: {_samples([c.text for c in own[1:]])}" for own in transposed(rows))
        return "\n".join([*lines, "[columns]", *(_comment(f"? = {sample}") for sample in samples), ""])
    names = (f'    "?",  {_comment(_samples([cell.text for cell in own]))}' for own in transposed(rows))
    return "\n".join([*lines, "header = [", *names, "]", ""])


def draft_of(table: UnitTable) -> str:
    """As it stands, it reads the table as no mapping would: a field in doubt is left to its heading."""
    known = table.recognition
    records = [table.record(row) for row in table.rows]
    questions = known.doubts | doubts_of(table, records)
    lines = [
        _comment("Values are in MW, hours and money. Answer each QUESTION, then give this file as --mapping.")
    ]
    if table.dialect:
        lines.append(_comment(f"The table is {table.dialect.name}'s: {table.dialect.conventions}."))
    try:
        if order := name_cost_terms(records, table, None, table.findings):
            lines.append(f"cost_order = {_toml(order)}")
    except InputError as error:
        lines += [_comment(f"QUESTION: {error}"), '# cost_order = "constant-first"']
    lines += [f"{key} = {_toml(value)}" for key, value in table.plan.items() if key != "columns" and value]
    lines += [
        "",
        "[columns]",
        *(f"{key} = {_toml(formula.source)}" for key, formula in table.formulas.items()),
    ]
    for field, (_, own) in table.headings.items():
        line = f"{field} = {_toml(_formula(table, field))}"
        if field in questions:
            lines += [_comment(f"QUESTION: {questions[field]}"), _comment(line)]
        else:
            lines.append(line + "  # a guess" * own.is_guess)
    present = {*table.formulas, *table.headings, *(key for key, own in table.lists.items() if own)}
    for needed, question in (
        ("p_max" not in present, "which column is p_max?"),
        (present.isdisjoint(ENERGY_COSTS), "which column is the cost per MWh (linear)?"),
        ("fuel_price" not in present and present & {"heat_rate", "efficiency"}, "what is the fuel_price?"),
    ):
        lines += [_comment(f"QUESTION: {question}")] * bool(needed)
    if table.unread:
        lines += ["", _comment("QUESTION: these columns are ignored. Is one of them a field?"), FIELDS]
        lines += [_comment(f"? = {_toml(column.title)}: {_samples(column.texts)}") for column in table.unread]
    return "\n".join([*lines, ""])


def _formula(table: UnitTable, field: str) -> str:
    title = table.headings[field][0].title
    scale, is_per_mw = table.recognition.scale_of(field)
    factors = [f"[{title}]", *[repr(scale)] * (scale != 1)]
    if is_per_mw and "p_max" in table.headings:
        size = _formula(table, "p_max")
        factors.append(f"[{size}]" if size == table.headings["p_max"][0].title else size)
    return " * ".join(factors) if len(factors) > 1 else title
