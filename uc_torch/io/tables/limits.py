"""A table of limits, under fixed headings. A row gives a term, or bounds, or both. Nothing is guessed."""

import unicodedata
from dataclasses import replace
from typing import Any

import numpy as np

from ...model.errors import InputError, listing, located, suggestion
from ...model.limit import SPANS, TERMS, Limit
from ...model.problem import Problem
from ...model.values import Array
from .sheet import Cell, Line, Sheet, without_titles

OF_A_TERM = ("Term", "Name", "Coefficient")
BY_BLOCK = {"At least": "at_least", "At most": "at_most", "Price": "price"}
HEADINGS = ("Limit", *OF_A_TERM, "Per", *BY_BLOCK, "Block", "Scenario", "Note")
REQUIRED = HEADINGS[:5]
UNREAD = ("Note", "Remark", "Comment", "Description", "Source")  # each in the plural too

Row = dict[str, Cell]  # the cells that are filled, by heading
Place = tuple[int | None, int | None]  # a scenario and a block, each from 0; None is all


def with_limits(problem: Problem, sheet: Sheet) -> Problem:
    """The problem with the table's limits beside its own."""
    table = _LimitTable(sheet, problem)
    limits = [table.limit(name, rows) for name, rows in table.rows_by_limit.items()]
    return replace(problem, constraints=[*problem.constraints, *limits]) if limits else problem


def _word(cell: Cell) -> str:
    return " ".join(cell.text.lower().replace("_", " ").split())


def _name(cell: Cell) -> str:
    """Its text, with each accent joined to its letter. Some systems save the two apart."""
    return unicodedata.normalize("NFC", cell.text)


class _LimitTable:
    def __init__(self, sheet: Sheet, problem: Problem) -> None:
        self.sheet = sheet
        self.problem = problem
        units = set(problem.unit_names)
        self.names = {
            "output": units | {x.name for x in problem.renewables} | {x.name for x in problem.storage},
            "on": units,
            "starts": units,
            "flow": set(problem.network.branch_names if problem.network else ()),
        }
        lines, _ = without_titles(sheet.rows)
        headings = self._headings(lines[0] if lines else [])
        self.rows_by_limit: dict[str, list[Row]] = {}
        for line in lines[1:]:
            row = {heading: cell for heading, cell in zip(headings, line, strict=True) if not cell.is_dash}
            if "Limit" not in row:
                blank = sheet.place(line[headings.index("Limit")])
                raise InputError(f"{blank} is blank; give the limit's name in each of its rows")
            self.rows_by_limit.setdefault(_name(row["Limit"]), []).append(row)
        self._check_spellings()
        self.scenarios = self._scenario_count()

    def _headings(self, line: Line) -> list[str]:
        layout = f"a table of limits has the headings {listing(HEADINGS, len(HEADINGS))}"
        rename = ". If the sheet holds something else, rename it" * bool(self.sheet.name)
        headings = [_word(cell).capitalize() for cell in line]
        for index, cell in enumerate(line):
            if headings[index].removesuffix("s") in UNREAD:
                continue
            if headings[index] not in HEADINGS or headings[index] in headings[:index]:
                raise self.sheet.error(cell, f"{layout}, each once; correct or remove this column{rename}")
        if missing := [heading for heading in REQUIRED if heading not in headings]:
            raise InputError(f"{layout}; add the column {listing(missing)}{rename}")
        return headings

    def _check_spellings(self) -> None:
        """Rows of "Gas" and of "gas" would make two limits, each with a part of the sum."""
        seen: dict[str, Cell] = {}
        for cell in (rows[0]["Limit"] for rows in self.rows_by_limit.values()):
            first = seen.setdefault(unicodedata.normalize("NFKC", _word(cell)).rstrip(".,;:"), cell)
            if first is not cell:
                cure = "spell them alike, or name them further apart"
                raise self.sheet.error(cell, f"{self.sheet.place(first)} has nearly the same name; {cure}")

    def _whole(self, cell: Cell, cure: str, least: int, most: int = 10**9) -> int:
        """Digits alone: "24h" would be a guess at the length of a period."""
        digits = cell.text.removesuffix(".0")  # as pandas writes a column that has blanks
        if not digits.isdecimal() or len(digits) > 10 or not least <= int(digits) <= most:
            raise self.sheet.error(cell, cure)
        return int(digits)

    def _scenario_count(self) -> int:
        """The problem's own, or if it has just one, as many as the table names."""
        cells = (row["Scenario"] for rows in self.rows_by_limit.values() for row in rows if "Scenario" in row)
        named = {self._whole(cell, "give a scenario's number, from 0", 0): cell for cell in cells}
        last = max(named, default=0)
        if last >= self.problem.scenarios > 1:
            cure = f"the problem has scenarios 0 to {self.problem.scenarios - 1}; give one of them"
            raise self.sheet.error(named[last], cure)
        if self.problem.scenarios == 1 and last > len(named.keys() - {0}):
            raise self.sheet.error(named[last], "number new scenarios from 0, and leave none out")
        return max(self.problem.scenarios, last + 1)

    def limit(self, name: str, rows: list[Row]) -> Limit:
        terms = self._terms(rows)
        where = self.sheet.place(rows[0]["Limit"])
        per = self._span(rows)
        if per is None:
            raise InputError(
                f"{where}: limit {name} has no Per; give {listing(SPANS)}, or a number of periods"
            )
        with located(where):
            unbounded = Limit(name, per=per, at_most=0, **terms)
        blocks = int(unbounded._blocks(self.problem.periods, self.problem.period_hours)[-1]) + 1
        bounds: dict[str, Any] = {
            key: self._by_block(rows, heading, blocks) for heading, key in BY_BLOCK.items()
        }
        with located(where):
            return Limit(name, per=per, **terms, **bounds)

    def _terms(self, rows: list[Row]) -> dict[str, Any]:
        """For each kind of term, the coefficients by name."""
        error = self.sheet.error
        terms: dict[str, dict[str, float]] = {term: {} for term in TERMS}
        for row in rows:
            given = [row[heading] for heading in OF_A_TERM if heading in row]
            only = row.get("Block") or row.get("Scenario")
            if only and (given or row.keys().isdisjoint(BY_BLOCK)):
                raise error(only, "only bounds and prices differ so; give them in a row that has no term")
            if not given:
                continue
            if missing := [heading for heading in OF_A_TERM if heading not in row]:
                raise error(
                    given[0], f"its row has no {listing(missing, separator=' and no ')}; fill that in"
                )
            term = _word(row["Term"])
            if term not in TERMS:
                raise error(row["Term"], f"that is no term; {suggestion(term, TERMS)}")
            name = row["Name"].text if row["Name"].text in self.names[term] else _name(row["Name"])
            if name not in self.names[term]:
                advice = suggestion(name, sorted(self.names[term])) if self.names[term] else "remove the row"
                raise error(row["Name"], f"the problem has no such name for the term '{term}'; {advice}")
            if name in terms[term]:
                raise error(row["Name"], "the limit has this term already; give it in one row")
            terms[term][name] = self.sheet.number(row["Coefficient"], "a coefficient")
        return terms

    def _span(self, rows: list[Row]) -> Any:
        """Its `per`, or None. Any of its rows may hold that, and may repeat it."""
        cure = f"that is no span; give {listing(SPANS)}, or a whole number of periods"
        cells = [row["Per"] for row in rows if "Per" in row]
        spans = [_word(cell) if _word(cell) in SPANS else self._whole(cell, cure, 1) for cell in cells]
        for cell, span in zip(cells, spans, strict=True):
            if span != spans[0]:
                raise self.sheet.error(cell, f"{self.sheet.place(cells[0])} says otherwise; give one Per")
        return spans[0] if spans else None

    def _stated(self, rows: list[Row], heading: str, blocks: int) -> dict[Place, tuple[float, Cell]]:
        """Each value in a column, with its cell, by where it holds."""
        cure = f"the limit has {blocks:,} block(s) in this horizon; give a block's number, from 1"
        cells = [row[heading] for row in rows if heading in row]
        values = self.sheet.numbers(cells, heading)
        stated: dict[Place, tuple[float, Cell]] = {}
        for row, value in zip((row for row in rows if heading in row), values, strict=True):
            scenario = self._whole(row["Scenario"], "", 0) if "Scenario" in row else None
            block = self._whole(row["Block"], cure, 1, blocks) - 1 if "Block" in row else None
            first, cell = stated.setdefault((scenario, block), (value, row[heading]))
            if first != value:
                other = self.sheet.place(cell)
                raise self.sheet.error(
                    row[heading], f"{other} says otherwise; keep one, or give each its Block"
                )
        return stated

    def _by_block(self, rows: list[Row], heading: str, blocks: int) -> Array | None:
        """[S|1,B|1] a bound or the price. A value for some scenarios or blocks overrules one for more."""
        if not (stated := self._stated(rows, heading, blocks)):
            return None
        cell_of = {(s is not None, b is not None): cell for (s, b), (_, cell) in stated.items()}
        if (True, False) in cell_of and (False, True) in cell_of:
            other = self.sheet.place(cell_of[True, False])
            cure = f"it is for a block and {other} for a scenario, so they overlap; give its Scenario too"
            raise self.sheet.error(cell_of[False, True], cure)
        by_scenario, by_block = np.any(list(cell_of), 0)
        values = np.full((self.scenarios if by_scenario else 1, blocks if by_block else 1), np.nan)
        for place in sorted(stated, key=lambda place: -place.count(None)):
            values[tuple(slice(None) if index is None else index for index in place)] = stated[place][0]
        for scenario, block in np.argwhere(np.isnan(values))[:1]:
            lacking = [f"scenario {scenario}"] * int(by_scenario) + [f"block {block + 1}"] * int(by_block)
            cure = f"the limit has no {heading} in {', '.join(lacking)}; add it, or a row for all the rest"
            raise self.sheet.error(next(iter(cell_of.values())), cure)
        return values
