"""Several tables on one sheet, one below the other or side by side."""

import re

from ...model.errors import InputError
from .headers import heading
from .profiles import numbers_the_rows
from .sheet import Line, Sheet, filled, transposed
from .stamps import is_time
from .times import time_name
from .vocabulary import mentions

TITLES = {"Storage": "storage|stores|batter", "Lines": "lines|branches", "Buses": "buses|nodes"}
LONGEST = 20_000  # rows. A longer sheet is a series alone


def tables_on(sheet: Sheet) -> list[Sheet]:
    """Named as sheets of their own would be. Only a sheet with a table of units is split."""
    if len(sheet.lines) > LONGEST or not any(map(_heads_units, _texts(sheet))):
        return [sheet]
    parts = [part for title, rows in _stacked(sheet.rows) for part in _side_by_side(title, rows)]
    if len(parts) == 1:
        return [sheet]
    names = [name for name, _ in parts]
    if names.count("Units") != 1 or "" in names:
        cell = next(cell for cell in parts[-1][1][0] if cell.value != "")
        raise InputError(
            f"two tables share this sheet, and the last begins at {sheet.place(cell)}; give each its own "
            "sheet or file, or a title such as Demand, Storage, Lines or Buses"
        )
    return [sheet.part(sheet.name if name == "Units" else name, rows) for name, rows in parts]


def _texts(sheet: Sheet) -> list[list[str]]:
    """Of the rows that could be headings."""
    rows = ([str(value).strip() for value in row[:500]] for _, row in sheet.lines)
    return [row for row in rows if not any(re.fullmatch(r"[-+]?[0-9][0-9., ]*", text) for text in row)]


def _heads_units(texts: list[str]) -> bool:
    found = {heading(text).field for text in texts} - {None}
    return "p_max" in found and len(found) > 1


def _is_demand(text: str) -> bool:
    return mentions(text, "demand") and heading(text).field is None


def _is_header(line: Line) -> bool:
    return filled(line) > 1 and not any(cell.is_number for cell in line)


def _name(title: str, rows: list[Line]) -> str:
    """Empty if it is unknown."""
    for name, words in TITLES.items():
        if re.fullmatch(rf"\W*(\w+ )?({words})\w*( \w+)?\W*", title, re.I):
            return name
    if any(_heads_units([cell.text for cell in line]) for line in rows[:30] if _is_header(line)):
        return "Units"
    texts = (title, *(cell.text for cell in rows[0]), *(line[0].text for line in rows[:3]))
    return "Demand" if any(map(_is_demand, texts)) else ""


def _stacked(rows: list[Line]) -> list[tuple[str, list[Line]]]:
    """Each table with its title."""
    tables: list[tuple[str, list[Line]]] = [("", [])]
    has_numbers = False
    for index, line in enumerate(rows):
        body = tables[-1][1]
        is_titled = bool(body) and filled(body[-1]) == 1 and not any(cell.is_number for cell in body[-1])
        is_apart = is_titled or (bool(body) and line[0].row > body[-1][0].row + 1)
        if _begins_a_table(line, rows[index + 1 : index + 3], is_apart):
            title = next(cell.text for cell in body[-1] if cell.text) if is_titled else ""
            if has_numbers and _name(*tables[-1]):
                del body[len(body) - is_titled :]
                tables.append((title, []))
                has_numbers = False
            elif not has_numbers:
                tables[-1] = (title or tables[-1][0], body)
        tables[-1][1].append(line)
        has_numbers = has_numbers or any(cell.is_number for cell in line)
    return tables


def _begins_a_table(line: Line, below: list[Line], is_apart: bool) -> bool:
    is_header = _is_header(line)
    if not (is_header or is_apart) or not any(cell.is_number for own in below for cell in own):
        return False
    is_timed = any(time_name(cell.text) for cell in line[:3])
    if is_header:
        return is_apart or (is_timed and any(_is_demand(cell.text) for cell in line))
    return is_timed and _is_demand(below[0][0].text)  # time runs across


def _tells_the_time(column: Line) -> bool:
    title, *cells = (cell for cell in column if cell.value != "")
    return bool(time_name(title.text) and cells) and (is_time(cells[0]) or numbers_the_rows(cells))


def _side_by_side(title: str, rows: list[Line]) -> list[tuple[str, list[Line]]]:
    if (name := _name(title, rows)) != "Units":
        return [(name, rows)]
    top = next(index for index, line in enumerate(rows) if _heads_units([cell.text for cell in line]))
    columns = [column for column in transposed(rows[top:]) if filled(column)]
    of_units = [
        i
        for i, column in enumerate(columns)
        if heading(column[0].text).field and not time_name(column[0].text)
    ]
    for own in (columns[max(of_units, default=0) + 1 :], columns[: min(of_units, default=0)]):
        begins = [
            i for i, column in enumerate(own) if _is_demand(column[0].text) or time_name(column[0].text)
        ]
        own = own[begins[0] :] if begins else []
        is_timed = any(map(_tells_the_time, own))
        lengths = {filled(column) for column in own if _is_demand(column[0].text)}
        if lengths and (is_timed or max(lengths) > max(filled(columns[i]) for i in of_units)):
            rest = [column for column in columns if column not in own]
            return [("Units", transposed(rest)), ("Demand", transposed(own))]
    return [(name, rows)]
