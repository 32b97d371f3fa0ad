"""The options of `load`, and what they do to a problem from any format."""

import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..model.errors import InputError, listing, located, warn
from ..model.network import loads_of
from ..model.problem import Problem
from ..model.values import Array, fields, series, shown
from .adjust import Stored, on_one_bus, windowed, with_outages
from .findings import ONE_BUS, Findings
from .source import read_bytes, read_toml
from .steps import in_periods_of, restamped, step_for_demand, warn_of_unstretched_series
from .tables.blocks import tables_on
from .tables.demand import Demand, Request, read_demand
from .tables.draft import READERS
from .tables.grids import frame_sheet, is_pandas, sheets_in
from .tables.mapped import MAPPING_KEYS, SECTION_KEYS, SECTIONS, Table
from .tables.network import loads_in, network_in
from .tables.series import with_series
from .tables.sheet import Sheet
from .tables.stamps import Clock
from .tables.storage import stores_in
from .tables.window import plain_window


class Elsewhere(Exception):
    """Carries an error in a second file past the prefix that names the problem's own."""


@contextmanager
def _in_second_file(source: Any, otherwise: str) -> Iterator[None]:
    try:
        with located(source if isinstance(source, str | os.PathLike) else otherwise):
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


def names_demand(sheet: Sheet) -> bool:
    return bool(re.search("demand|load", sheet.name, re.I))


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
    by_bus: dict[str, Array] | None = None  # the demand table's columns, if they are buses
    clock: Clock | None = None  # and its times
    profiled: list[str] = field(default_factory=list)  # the wind and solar rows that await their series
    findings: Findings = field(default_factory=Findings)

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
        self.mapping = plan or None  # the part about the units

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

    def table(self, kind: str, source: Any, folder: Path = Path()) -> Table:
        """A table of stores, lines or buses, with its section of the mapping."""
        folder = Path(source).parent if isinstance(source, str | os.PathLike) else folder
        sheet = self._only_sheet(source, kind)
        return Table(kind, sheet, self.plans[kind], self.findings, lambda file: self.sheets(folder / file)[0])

    @cached_property
    def series_sheet(self) -> Sheet:
        with _in_second_file(self.series, "series"):
            return self._only_sheet(self.series, "series")

    @contextmanager
    def asking_everything(self, *checks: Callable[[], object]) -> Iterator[None]:
        """Add to an error whatever `checks` raise, and what is open in the other tables."""
        try:
            yield
        except (InputError, Elsewhere) as error:
            messages = [str(error)]
            kinds = SECTIONS if self.adds_network else ("storage",)
            of_tables = (partial(self._check, kind) for kind in kinds if getattr(self, kind) is not None)
            checks = (*checks, *of_tables, self._refuse_unsupported)
            for check in checks:
                try:
                    with warnings.catch_warnings(action="ignore"):
                        check()
                except (InputError, Elsewhere) as other:
                    messages += [str(other)] * all(str(other) not in message for message in messages)
            joined = InputError("\n".join(messages))
            raise (Elsewhere(joined) if isinstance(error, Elsewhere) else joined) from None

    def _refuse_unsupported(self) -> None:
        for names in self.findings.unsupported.values():
            names[:] = dict.fromkeys(names)  # a table that was read again has named them twice
        self.findings.refuse_unless(self.drop)

    def _check(self, kind: str) -> None:
        with _in_second_file(getattr(self, kind), kind):
            READERS[kind](self.table(kind, getattr(self, kind)))

    def given_demand(self, problem: Problem | None) -> Demand:
        with _in_second_file(self.demand, "demand"):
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
        request = Request(self.demand_columns, self.start, self.periods, hours, expected, bool(self.hours))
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
        if any(option is not None for option in (self.mapping, self.cost_order, self.fuel_price)):
            raise InputError(
                "a mapping, cost order or fuel price applies only to a table of units; leave it out"
            )
        if self.demand is None and self.demand_columns is not None:
            raise InputError("--demand-columns describes a demand table; add --demand FILE")
        told = None
        if self.demand is not None:
            found = self.given_demand(problem)
            told = step_for_demand(problem, found.hours)
            if told in (None, problem.period_hours) and found.demand.shape[1] < problem.periods:
                with suppress(InputError):  # the window may be one of a longer demand alone
                    problem = self._windowed(problem, stored)
            problem = self._with_demand(problem, found)
            if self.hours is None and told not in (None, problem.period_hours):
                warn_of_unstretched_series(problem, told)
        else:
            problem = self._windowed(problem, stored)
        if self.demand is None and self.reserve is not None:
            problem = replace(problem, reserve=self.reserve_for(problem.demand, problem.reserve))
        return in_periods_of(problem, self.step(told, problem.period_hours), self.findings)

    def _windowed(self, problem: Problem, stored: Stored | None) -> Problem:
        if self.start is None and self.periods is None:
            return problem
        return windowed(problem, self._window(problem.periods, problem.timestamps), stored, self.findings)

    def _with_demand(self, problem: Problem, found: Demand) -> Problem:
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
        return replace(problem, demand=found.demand, reserve=reserve, network=network, timestamps=times)

    def _with_network(self, problem: Problem) -> Problem:
        loads: dict[str, Any] = {}
        if self.buses is not None:
            with _in_second_file(self.buses, "buses"):
                loads = loads_in(self.table("buses", self.buses))
        if self.by_bus and (unknown := self.by_bus.keys() - (loads or self.by_bus).keys()):
            raise InputError(
                f"the table of buses lacks {listing(sorted(unknown))}, for which there is demand; add it"
            )
        if self.by_bus:
            loads = dict.fromkeys(loads, 0.0) | self.by_bus
        elif not any(loads.values()):
            raise InputError(
                "nothing says at which buses the demand is; give a table of buses with their Load or Share "
                "(--buses), or a column of demand for each bus and --demand-columns buses"
            )
        else:
            self.findings.note("the demand is shared among the buses in proportion to their loads")
        with _in_second_file(self.lines, "lines"):
            table = self.table("lines", self.lines)
            network = network_in(table, loads, self.buses is not None, problem.period_hours)
        return replace(problem, network=network)

    def _only_sheet(self, source: Any, what: str) -> Sheet:
        sheet, *others = self.sheets(source)
        if others:
            raise InputError(f"it has several sheets; save the {what} in a file of their own")
        return sheet

    def _with_stores_and_network(self, problem: Problem) -> Problem:
        if self.storage is not None:
            with _in_second_file(self.storage, "storage"):
                is_placed = self.adds_network or bool(problem.network)
                stores = stores_in(self.table("storage", self.storage), problem.period_hours, is_placed)
                problem = replace(problem, storage=[*problem.storage, *stores])
        if self.adds_network:
            problem = self._with_network(problem)
        elif not problem.network and not self.one_bus and (self.buses is not None or self.by_bus):
            raise InputError("buses need the lines between them; add --lines FILE (lines= in Python)")
        elif self.buses is not None and not self.one_bus:
            raise InputError("the problem has its own buses; leave --buses out, or add --lines FILE")
        return problem

    def finished(self, problem: Problem) -> Problem:
        with self.asking_everything():
            problem = self._with_stores_and_network(problem)
        if self.series is not None:
            with _in_second_file(self.series, "series"):
                problem = with_series(problem, self.series_sheet, self.clock, self.profiled, self.findings)
        if self.one_bus and (problem.network or self.lines is not None):
            self.findings.note(ONE_BUS)
            problem = on_one_bus(problem)
        if self.outages is not None:
            problem = with_outages(problem, self.outages)
        if self.demand is not None:
            _warn_of_scale(problem)
        if self.hours is not None:
            problem = restamped(problem, self.findings)
        return self.findings.applied_to(problem, self.drop)
