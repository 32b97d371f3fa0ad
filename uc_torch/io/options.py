"""The options of `load`, and what they do to a problem from any format."""

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..model.errors import InputError, listing, located, warn
from ..model.network import Network, loads_of
from ..model.problem import Problem
from ..model.storage import Storage
from ..model.values import Array, fields, series, shown
from .adjust import Stored, on_one_bus, windowed, with_outages
from .findings import ONE_BUS, Findings
from .source import read_bytes, read_toml
from .steps import Strain, in_periods_of, restamped, step_for_demand, warn_of_unstretched_series
from .tables.blocks import tables_on
from .tables.demand import Demand, DemandRequest, read_demand
from .tables.grids import frame_sheet, is_pandas, sheets_in
from .tables.limits import with_limits
from .tables.mapped import MAPPING_KEYS, SECTION_KEYS, SECTIONS, Table
from .tables.measures import currency_in
from .tables.network import NO_LOADS, branches_in, loads_in, network_of
from .tables.questions import Questions
from .tables.series import with_series
from .tables.sheet import Sheet
from .tables.stamps import RowTimes
from .tables.storage import stores_in
from .tables.window import plain_window


class Elsewhere(Exception):
    """Carries an error in a second file past the prefix that names the problem's own."""


def _place_of(source: Any, otherwise: str) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else otherwise


@contextmanager
def _in_second_file(source: Any, otherwise: str) -> Iterator[None]:
    try:
        with located(_place_of(source, otherwise)):
            yield
    except InputError as error:
        raise Elsewhere(error) from None


def _warn_of_scale(problem: Problem) -> None:
    peak, capacity = problem.demand.max(), sum(unit.p_max for unit in problem.units)
    if capacity and not problem.renewables and (peak > 100 * capacity or 0 < peak < capacity / 1000):
        warn(
            f"the demand peaks at {peak:,.6g} MW, and the units have {capacity:,.6g} MW; "
            "if one of them is in kW or GW, say so in its heading"
        )


def _warn_of_currencies(tables: list[Table]) -> None:
    headings = (own for table in tables for own in table.headings.values())
    named = {money: column.title for column, own in headings if (money := currency_in(own.measure))}
    if len(named) > 1:
        each = listing(f"{money} in '{title}'" for money, title in named.items())
        warn(f"costs are added as they stand, though there are {each}; convert them to one currency")


def names_demand(sheet: Sheet) -> bool:
    return bool(re.search("demand|load", sheet.name, re.I))


class SideTables(NamedTuple):
    """What the tables of stores, lines and buses add to a problem."""

    stores: list[Storage]
    network: Network | None


@dataclass(kw_only=True)
class Options:
    demand: Any
    reserve: Any
    series: Any
    storage: Any
    mapping: Any
    demand_columns: Any
    start: Any
    periods: int | None
    hours: float | None
    cost_order: str | None
    fuel_price: Any
    decimal: str | None
    encoding: str | None
    drop: bool
    one_bus: bool | None
    outages: Any
    lines: Any
    buses: Any
    limits: Any
    limit_sheets: list[Sheet] = field(default_factory=list)  # those of the problem's own workbook
    new_demand: Demand | None = None  # once it is read, for a problem that has its own
    by_bus: dict[str, Array] | None = None  # the demand table's columns, if they are buses
    clock: RowTimes | None = None  # and its times
    profiled: list[str] = field(default_factory=list)  # the wind and solar rows that await their series
    findings: Findings = field(default_factory=Findings)
    questions: Questions = field(default_factory=Questions)  # about all tables, until `settle`
    tables: list[Table] = field(default_factory=list)  # those that have been opened
    side_tables: SideTables | None = None  # once they are settled

    def __post_init__(self) -> None:
        self.findings.drops_network = self.drop and self.one_bus is None
        self.findings.one_bus = self.findings.drops_network or bool(self.one_bus)
        is_file = isinstance(self.mapping, str | os.PathLike)
        with located(self.mapping if is_file else "mapping"):
            given = read_toml(self.mapping) if is_file else {} if self.mapping is None else self.mapping
            plan = dict(fields(given, "the mapping", (), MAPPING_KEYS))
            self.plans = {
                kind: fields(plan.pop(kind, {}), f"[{kind}] of the mapping", (), SECTION_KEYS)
                for kind in SECTIONS
            }
        self.plans["units"] = plan
        self._second_files: list[Questions] = []

    @property
    def adds_network(self) -> bool:
        return self.lines is not None and not self.one_bus

    def sheets(self, source: Any) -> list[Sheet]:
        """Of a file or a frame."""
        if isinstance(source, Sheet):
            return [source]
        if is_pandas(source):
            return [frame_sheet(source, self.decimal)]
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"it is {shown(source)}; give a path or a pandas frame")
        return sheets_in(read_bytes(source), self.findings, self.decimal, self.encoding)

    def table(self, kind: str, source: Any, questions: Questions, folder: Path = Path()) -> Table:
        """A table of stores, lines or buses, with its section of the mapping."""
        folder = Path(source).parent if isinstance(source, str | os.PathLike) else folder
        sheet = self._only_sheet(source, kind)
        plan = self.plans[kind]
        table = Table(kind, sheet, plan, self.findings, questions, lambda file: self.sheets(folder / file)[0])
        self.tables.append(table)
        return table

    @cached_property
    def series_sheet(self) -> Sheet:
        return self._only_sheet(self.series, "series")

    def asking_about(self, option: str) -> AbstractContextManager[Questions]:
        """A block whose error becomes a question about the file that an option names."""
        questions = self.questions.about(_place_of(getattr(self, option), option))
        self._second_files.append(questions)
        return questions.gathering()

    def settle(self, hours: float, weight: float = 1.0, has_network: bool = False) -> SideTables:
        """Read the side tables, and then raise one error with all that is open about any table.

        A period lasts `hours`, and its costs count `weight` times.
        """
        stores = []
        if self.storage is not None:
            with self.asking_about("storage") as questions:
                table = self.table("storage", self.storage, questions)
                stores = stores_in(table, hours, weight, self.adds_network or has_network)
        network = self._network(hours * weight) if self.adds_network else None
        with self.questions.about("").gathering():
            self.findings.refuse_unless(self.drop)
        # The problem's own file comes first, since `load` puts its name in front of the message.
        self.questions.parts.sort(key=lambda part: part in self._second_files)
        try:
            self.questions.settle()
        except InputError as error:
            raise (Elsewhere(error) if self.questions.refused[0] in self._second_files else error) from None
        _warn_of_currencies(self.tables)
        self.side_tables = SideTables(stores, network)
        return self.side_tables

    def given_demand(self, problem: Problem | None) -> Demand:
        if isinstance(self.demand, str | os.PathLike) or is_pandas(self.demand):
            return self.demand_in([t for s in self.sheets(self.demand) for t in tables_on(s)], problem)
        values = series(self.demand, "it")
        return Demand(values[:, self._window(values.shape[1])], None, None)

    def demand_in(self, sheets: list[Sheet], problem: Problem | None) -> Demand:
        likely = [sheet for sheet in sheets if names_demand(sheet)] or sheets
        if len(likely) > 1:
            names = listing(sheet.name for sheet in likely)
            raise InputError(f"demand may be on sheet {names}; name just one of them Demand")
        if ignored := [sheet.name or "Units" for sheet in sheets if sheet is not likely[0]]:
            self.findings.note(f"ignored sheets: {listing(ignored)}")
        hours = self.hours or (problem.period_hours if problem else 1.0)
        expected = problem.periods if problem else None
        request = DemandRequest(
            self.demand_columns, self.start, self.periods, hours, expected, bool(self.hours)
        )
        found = read_demand(likely[0], self.findings, request)
        self.clock = found.clock
        return found

    def note_window_of_demand(self) -> None:
        if self.start is not None and str(self.start) != "1":
            self.findings.note(f"assumed: the units' initial state is their state just before {self.start}")

    def _window(self, periods: int, times: Any = None) -> slice:
        return plain_window(periods, self.start, self.periods, times)

    def step(self, told: float | None, own: float | None) -> float:
        """The hours in a period: as asked, or as a time column has told, or the problem's own."""
        if self.hours is None and told is None and own is None:
            self.findings.note("assumed: periods of one hour (else give --period-hours)")
        if self.hours is not None and told not in (None, self.hours):
            self.findings.note(
                f"periods last {self.hours:g} h as asked, though the time column steps by {told:g}"
            )
        return self.hours or told or own or 1.0

    def reserve_for(self, demand: Array, listed: Array | None) -> Array:
        if (given := self.reserve) is None:
            return np.zeros(demand.shape[1]) if listed is None else listed
        if not isinstance(given, str) and np.ndim(given) > 0:
            return series(given, "reserve", 0)
        match = re.fullmatch(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*(%|MW)?\s*", str(given), re.I)
        if not match or (not match[2] and 0 < float(match[1]) < 1):
            raise InputError(
                f"the reserve {shown(given)} is unclear; "
                "give a share of demand such as 10%, or an amount such as 150MW"
            )
        if listed is not None and listed.any():
            self.findings.note(f"the reserve of {given} replaces the one in the data")
        amount = float(match[1])
        return demand.clip(0) * amount / 100 if match[2] == "%" else np.full(demand.shape[1], amount)

    def adjusted(self, problem: Problem, stored: Stored | None = None) -> Problem:
        """A whole problem, with the demand, reserve, window and step that were asked for."""
        self.findings.refuse_unless(self.drop)
        if self.plans["units"] or self.cost_order is not None or self.fuel_price is not None:
            raise InputError(
                "a mapping, cost order or fuel price applies only to a table of units; leave it out"
            )
        if self.demand is None and self.demand_columns is not None:
            raise InputError("--demand-columns describes a demand table; add --demand FILE")
        if self.demand is not None:
            return self._with_demand(problem, stored)
        problem = self._windowed(problem, stored)
        if self.reserve is not None:
            problem = replace(problem, reserve=self.reserve_for(problem.demand, problem.reserve))
        return in_periods_of(problem, self.step(None, problem.period_hours), self.findings)

    def _windowed(self, problem: Problem, stored: Stored | None) -> Problem:
        if self.start is None and self.periods is None:
            return problem
        return windowed(problem, self._window(problem.periods, problem.timestamps), stored, self.findings)

    def _new_demand(self, problem: Problem) -> Demand:
        with _in_second_file(self.demand, "demand"):
            self.new_demand = self.new_demand or self.given_demand(problem)
        return self.new_demand

    def strain_on(self, problem: Problem) -> Strain:
        """What `adjusted` will ask of the problem beyond its own step and demand."""
        self.findings.refuse_unless(self.drop)
        told, peak = None, 0.0
        if self.demand is not None:
            found = self._new_demand(problem)
            told, peak = step_for_demand(problem, found.hours), float(abs(found.demand).max())
        return Strain(min(self.step(told, problem.period_hours) / problem.period_hours, 1.0), peak)

    def _with_demand(self, problem: Problem, stored: Stored | None) -> Problem:
        """The problem with the new demand, at the step that goes with it."""
        found = self._new_demand(problem)
        told = step_for_demand(problem, found.hours)
        if told in (None, problem.period_hours) and found.demand.shape[1] < problem.periods:
            with suppress(InputError):  # the window may be one of a longer demand alone
                problem = self._windowed(problem, stored)
        changes = self._fields_of_demand(problem, found)
        changed = in_periods_of(problem, self.step(told, problem.period_hours), self.findings, **changes)
        if self.hours is None and told not in (None, problem.period_hours):
            warn_of_unstretched_series(problem, told)
        return changed

    def _fields_of_demand(self, problem: Problem, found: Demand) -> dict[str, Any]:
        """The problem's fields that a new demand replaces."""
        self.note_window_of_demand()
        listed = found.reserve
        if listed is None and self.reserve is None and problem.reserve.any():
            if found.demand.shape[1] != problem.periods:
                raise InputError(
                    f"its reserve has {problem.periods} periods and the new demand {found.demand.shape[1]}; "
                    "give a window that both have, with --start and --periods, or give --reserve"
                )
            self.findings.note("the problem keeps its own reserve; change it with --reserve")
            listed = problem.with_scenarios(found.demand).reserve
        self.by_bus = found.by_bus
        network = problem.network
        if network and found.by_bus:
            for bus in found.by_bus:
                network._position(bus, "a column of demand")
            network = network._with_loads(loads_of(dict.fromkeys(network.buses, 0.0) | found.by_bus).table)
        times = found.timestamps
        is_same_horizon = found.demand.shape[1] == problem.periods and found.hours in (
            None,
            problem.period_hours,
        )
        if times is None and self.start is None and is_same_horizon:
            times = problem.timestamps
        reserve = self.reserve_for(found.demand, listed)
        return {"demand": found.demand, "reserve": reserve, "network": network, "timestamps": times}

    def _network(self, cost_hours: float) -> Network | None:
        """The network of the tables of lines and buses. There is none while any question is open."""
        loads: dict[str, Any] = {}
        of_buses = []
        is_by_bus = bool(self.by_bus) or str(self.demand_columns) == "buses"
        if self.buses is not None:
            with self.asking_about("buses") as questions:
                table = self.table("buses", self.buses, questions)
                loads, of_buses = loads_in(table, needs_loads=not is_by_bus), table.unread
                if not questions.open and (unknown := (self.by_bus or {}).keys() - loads.keys()):
                    questions.ask(f"it lacks {listing(sorted(unknown))}, for which there is demand; add it")
        if self.by_bus:
            loads = dict.fromkeys(loads, 0.0) | self.by_bus
        else:
            self.findings.note("the demand is shared among the buses in proportion to their loads")
        with self.asking_about("lines") as questions:
            if self.buses is None and not is_by_bus:
                questions.ask(NO_LOADS)
            branches, outages = branches_in(self.table("lines", self.lines, questions), cost_hours, of_buses)
            if not self.questions.refused:
                return network_of(branches, outages, loads, lists_all=self.buses is not None)
        return None

    def _only_sheet(self, source: Any, what: str) -> Sheet:
        sheet, *others = self.sheets(source)
        if others:
            raise InputError(f"it has several sheets; save the {what} in a file of their own")
        return sheet

    def _with_stores_and_network(self, problem: Problem) -> Problem:
        # A table of units has settled them already, together with its own questions.
        added = self.side_tables or self.settle(
            problem.period_hours, problem.period_weight, bool(problem.network)
        )
        if added.stores:
            with _in_second_file(self.storage, "storage"):
                problem = replace(problem, storage=[*problem.storage, *added.stores])
        if added.network:
            problem = replace(problem, network=added.network)
        elif not problem.network and not self.one_bus and (self.buses is not None or self.by_bus):
            raise InputError("buses need the lines between them; add --lines FILE (lines= in Python)")
        elif self.buses is not None and not self.one_bus:
            raise InputError("the problem has its own buses; leave --buses out, or add --lines FILE")
        return problem

    def finished(self, problem: Problem) -> Problem:
        problem = self._with_stores_and_network(problem)
        if self.series is not None:
            with _in_second_file(self.series, "series"):
                problem = with_series(problem, self.series_sheet, self.clock, self.profiled, self.findings)
        if self.one_bus and (problem.network or self.lines is not None):
            self.findings.note(ONE_BUS)
            problem = on_one_bus(problem)
        if self.outages is not None:
            problem = with_outages(problem, self.outages)
        for sheet in self.limit_sheets:
            problem = with_limits(problem, sheet)
        if self.limits is not None:
            count = len(problem.limits)
            with _in_second_file(self.limits, "limits"):
                problem = with_limits(problem, self._only_sheet(self.limits, "limits"))
            if len(problem.limits) == count:
                warn(f"{_place_of(self.limits, 'limits')}: it adds no limit; give rows below its headings")
        if self.demand is not None:
            _warn_of_scale(problem)
        if self.hours is not None:
            problem = restamped(problem, self.findings)
        return self.findings.applied_to(problem, self.drop)
