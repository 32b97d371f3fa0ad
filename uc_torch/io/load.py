"""`load`: a problem from a bundled name, a file, a pandas frame or a PyPSA network."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..cases import DESCRIPTIONS, bundled
from ..model.errors import InputError, listing, located, suggestion
from ..model.problem import Problem
from ..model.values import flag, number, shown
from . import pglib, ucjl, ucjl_scenarios
from .foreign import refuse_foreign_document, refuse_foreign_text
from .options import Elsewhere, Options
from .pypsa import network as pypsa
from .pypsa.budgets import with_whole_budgets
from .pypsa.components import cases_of
from .pypsa.folder import is_netcdf, read_folder, read_netcdf
from .pypsa.lines import note_parallel_circuits
from .pypsa.stored import stored_results
from .source import json_in, read_bytes
from .stacking import stacked
from .steps import Strain
from .tables.grids import frame_sheet, is_pandas, sheets_in
from .workbook import problem_in


def load(
    source: Any,
    *,
    demand: Any = None,
    reserve: Any = None,
    series: Any = None,
    storage: Any = None,
    mapping: Any = None,
    demand_columns: str | Sequence[str] | None = None,
    start: Any = None,
    periods: int | None = None,
    period_hours: float | None = None,
    cost_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    drop_unsupported: bool = False,
    one_bus: bool | None = None,
    outages: Any = None,
    lines: Any = None,
    buses: Any = None,
    fuel_price: Any = None,
    limits: Any = None,
) -> Problem:
    """Read a problem. A file's format is told from its content.

    Several JSON files, as a list or a pattern such as "day/s*.json", are one scenario each.

    `demand` is a file, a frame or an array; a table of units needs it, and any other problem has
    its own replaced. `reserve` is MW or a share such as "10%". `mapping` is a TOML file or a dict
    for tables whose headings are not enough. `demand_columns` says what several columns are:
    "scenarios", "sum", "buses", or the names or patterns of those to add. `start` and `periods` take a
    window. `fuel_price` is a number, or a dict by fuel, for a table with heat rates. `series` is a table
    of outages, costs and the like by period and scenario, and `storage` a table of stores to add.
    `lines` and `buses` are the tables of a network, and `limits` is a table of limits to add.
    `outages` are the lines whose loss a network must bear: "all", "none", or their names. `one_bus` leaves
    the network out. So does `drop_unsupported` in other tools' files, unless `one_bus` is False.
    What was assumed is logged, and kept in `Problem.notes`.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {shown(decimal)}; use '.' or ','")
    options = Options(
        demand=demand,
        reserve=reserve,
        series=series,
        storage=storage,
        mapping=mapping,
        demand_columns=demand_columns,
        start=start,
        periods=periods,
        hours=None if period_hours is None else number(period_hours, "period_hours", 1e-6),
        cost_order=cost_order,
        decimal=decimal,
        encoding=encoding,
        drop=flag(drop_unsupported, "drop_unsupported"),
        one_bus=None if one_bus is None else flag(one_bus, "one_bus"),
        outages=outages,
        lines=lines,
        buses=buses,
        fuel_price=fuel_price,
        limits=limits,
    )
    if isinstance(source, list | tuple) and len(source) == 1 and isinstance(source[0], str | os.PathLike):
        source = source[0]
    if isinstance(source, str) and (case := bundled(source)):
        source = case
    try:
        if paths := matching_files(source):
            return options.finished(_from_files(paths, options))
        if not isinstance(source, str | os.PathLike):
            return options.finished(_from_object(source, options))
        if not os.path.exists(source):  # noqa: PTH110 - unlike Path.exists, it takes any text
            raise InputError(
                f"{source}: there is no such file or bundled case; {suggestion(source, DESCRIPTIONS)}"
            )
        with located(source):
            return options.finished(_from_path(Path(source), options))
    except Elsewhere as error:
        raise error.args[0] from None


def matching_files(source: Any) -> list[str]:
    """The files of a list, or those that match a pattern, with 2 before 10."""
    if isinstance(source, list | tuple):
        are_paths = all(isinstance(one, str | os.PathLike) for one in source)
        return list(map(os.fspath, source)) if are_paths else []
    if not isinstance(source, str | os.PathLike) or os.path.exists(source):  # noqa: PTH110
        return []
    if not re.search(r"[*?]", pattern := os.fspath(source)):
        return []
    return sorted(
        glob.glob(pattern.replace("[", "[[]")),  # noqa: PTH207 - Path.glob takes no absolute pattern
        key=lambda path: re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), path),
    )


def _from_files(paths: Sequence[str], options: Options) -> Problem:
    findings = options.findings
    documents: list[Any] = []
    for path in paths:
        with located(path):
            document = json_in(read_bytes(path), path, findings.notes, options.encoding)
            if document is None:
                raise InputError("it is no JSON; give tables one at a time, with their scenarios in --series")
            if documents and ucjl.recognises(document) != ucjl.recognises(documents[0]):
                raise InputError(f"its format is not that of {paths[0]}; give files of one format")
        documents.append(document)
    with _unsupported_first(options):
        if ucjl.recognises(documents[0]):
            problem = ucjl_scenarios.problem_from(documents, paths, findings)
        else:
            problems = []
            for document, path in zip(documents, paths, strict=True):
                with located(path):
                    problems.append(pglib.problem_from(document, path, findings))
            problem = stacked(problems, paths, None, findings)
    findings.note(f"the scenarios are, from 0: {listing(paths)}")
    with located(listing(paths)):
        return options.adjusted(replace(problem, name=_name_of(Path(paths[0]))))


def _name_of(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _from_object(source: Any, options: Options) -> Problem:
    if isinstance(source, Problem):
        return options.adjusted(source)
    if pypsa.is_network(source):
        return _from_network(source, options)
    if is_pandas(source):
        return problem_in([frame_sheet(source, options.decimal)], "table", Path(), options)
    if isinstance(source, dict):
        return _from_document(source, "problem", options)
    raise InputError(f"cannot load {shown(source)}; give a name, a path, a pandas frame or a PyPSA network")


def _from_path(path: Path, options: Options) -> Problem:
    if path.is_dir():
        return _from_network(read_folder(path), options)
    content = read_bytes(path)
    name = _name_of(path)
    if is_netcdf(content):
        return _from_network(read_netcdf(content, name), options)
    refuse_foreign_text(content)
    if (document := json_in(content, path, options.findings.notes, options.encoding)) is not None:
        return _from_document(document, name, options)
    sheets = sheets_in(content, options.findings, options.decimal, options.encoding)
    return problem_in(sheets, name, path.parent, options)


def _from_network(network: Any, options: Options) -> Problem:
    def read(strain: Strain) -> Problem:
        with _unsupported_first(options):
            return pypsa.problem_from(network, options.findings, strain)

    notes = options.findings.notes
    first = len(notes)
    problem = read(Strain())
    of_reading = slice(first, len(notes))
    if (strain := options.strain_on(problem)) != Strain():
        del notes[of_reading]  # some no longer hold
        problem = read(strain)
    if problem.network and options.outages is not None and str(options.outages) != "none":
        note_parallel_circuits(cases_of(network)[0], options.findings)
    stored = None if options.start is None else stored_results(network, problem)
    if not problem.limits:
        return options.adjusted(problem, stored)
    window = options.adjusted(replace(problem, constraints=()), stored)
    return with_whole_budgets(window, problem, options.findings)


def _from_document(document: Any, name: str, options: Options) -> Problem:
    refuse_foreign_document(document)
    reader = ucjl if ucjl.recognises(document) else pglib
    with _unsupported_first(options):
        problem = reader.problem_from(document, name, options.findings)
    return options.adjusted(problem)


@contextmanager
def _unsupported_first(options: Options) -> Iterator[None]:
    """Name what is unsupported in place of a reader's error, which may only follow from its absence."""
    try:
        yield
    except InputError as error:
        if dropped := options.findings.refuse_unless(options.drop):
            raise InputError(f"{error}. This may follow from dropping {listing(dropped, 3, '; ')}") from None
        raise
