"""A unit commitment problem: one fleet, and one or more scenarios of demand, reserve and renewables."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .errors import InputError, listing, located, suggestion
from .limits import check_size
from .unit import FILE_NAMES, Unit
from .values import Array, flag, mapping, number, series, text, whole


@dataclass(frozen=True, eq=False)
class Renewable:
    """Free output between `minimum` and `maximum`, each [T] or [S,T] in MW."""

    name: str
    maximum: Array
    minimum: Array = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        with located(f"renewable {text(self.name, 'the name of a renewable')}"):
            most = series(self.maximum, "power_output_maximum")
            least = series(0 * most[0] if self.minimum is None else self.minimum, "power_output_minimum")
            _check_shapes({"power_output_maximum": most, "power_output_minimum": least})
            if (above := np.argwhere(least > most + 1e-9)).size:
                raise InputError(f"its minimum is above its maximum in period {above[0, 1] + 1}; lower it")
        object.__setattr__(self, "maximum", most)
        object.__setattr__(self, "minimum", least)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Renewable)
            and self.name == other.name
            and np.array_equal(self.maximum, other.maximum)
            and np.array_equal(self.minimum, other.minimum)
        )


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Units, and the demand and reserve in MW that they must meet, each [T] or [S,T].

    `demand` and `reserve` read back as [S,T] arrays. Costs, ramps and times are per period;
    `period_hours` only turns MW into MWh in reports. `notes` says what a reader assumed, and
    `dropped` what it left out at the user's request.
    """

    units: Sequence[Unit]
    demand: Array
    reserve: Array = None  # type: ignore[assignment]
    _: KW_ONLY
    renewables: Sequence[Renewable] = ()
    allow_surplus: bool = False
    shedding_cost: float | None = None
    first_start_unramped: bool = False
    period_hours: float = 1.0
    name: str = "problem"
    notes: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        units, renewables = _members(self.units, Unit), _members(self.renewables, Renewable)
        if not units:
            raise InputError("the problem has no thermal units; add at least one")
        demand = series(self.demand, "demand", 0)
        reserve = series(0 * demand[0] if self.reserve is None else self.reserve, "reserves", 0)
        named = {"demand": demand, "reserves": reserve}
        for renewable in renewables:
            named[f"the maximum of {renewable.name}"] = renewable.maximum
            named[f"the minimum of {renewable.name}"] = renewable.minimum
        shape = _check_shapes(named)
        check_size(len(units), shape[1])
        shedding = None if self.shedding_cost is None else number(self.shedding_cost, "shedding_cost", 0)
        vars(self).update(
            units=units,
            renewables=renewables,
            demand=np.broadcast_to(demand, shape),
            reserve=np.broadcast_to(reserve, shape),
            allow_surplus=flag(self.allow_surplus, "allow_surplus"),
            first_start_unramped=flag(self.first_start_unramped, "first_start_unramped"),
            shedding_cost=shedding,
            period_hours=number(self.period_hours, "period_hours", 1e-6),
        )

    @property
    def scenarios(self) -> int:
        return self.demand.shape[0]

    @property
    def periods(self) -> int:
        return self.demand.shape[1]

    @property
    def period_name(self) -> str:
        """What people call one period."""
        return "hour" if self.period_hours == 1 else "period"

    @property
    def unit_names(self) -> list[str]:
        return [unit.name for unit in self.units]

    @cached_property
    def renewable_range(self) -> tuple[Array, Array]:
        """The least and the most that all renewables give together, each [S,T]."""
        zero = np.zeros(self.demand.shape)
        return sum((r.minimum for r in self.renewables), zero), sum(
            (r.maximum for r in self.renewables), zero
        )

    @cached_property
    def rules(self) -> dict[str, str]:
        """The rules beyond the textbook model that this problem uses, each with where it does."""
        found = {}
        if ramped := [(unit.name, fields) for unit in self.units if (fields := unit.binding_ramps())]:
            fields_used = listing(FILE_NAMES[field] for field in ramped[0][1])
            found["ramp limits"] = f"{fields_used} of unit {listing(name for name, _ in ramped)}"
        if names := [unit.name for unit in self.units if unit.must_run]:
            found["must-run units"] = f"must_run of unit {listing(names)}"
        if names := [unit.name for unit in self.units if not unit.cost.is_convex(unit.p_min, unit.p_max)]:
            found["non-convex costs"] = f"the cost curve of unit {listing(names)}"
        if names := [u.name for u in self.units if any(b[1] < a[1] for a, b in pairwise(u.startup))]:
            found["start-up costs that fall with time off"] = f"startup of unit {listing(names)}"
        if self.renewables:
            found["renewables"] = f"renewable_generators {listing(r.name for r in self.renewables)}"
        if self.shedding_cost is not None:
            found["load shedding"] = "shedding_cost"
        return found

    @property
    def has_ramps(self) -> bool:
        return "ramp limits" in self.rules

    def with_scenarios(
        self,
        demand: Any = None,
        reserve: Any = None,
        *,
        renewables: Mapping[str, Any] | None = None,
        renewable_minimum: Mapping[str, Any] | None = None,
    ) -> "Problem":
        """A copy with other series, each [S,T] or [T]. A series that is not given stays as it is.

        `renewables` maps names to maximum outputs. Unless `renewable_minimum` gives it too, a
        renewable's minimum is lowered to its new maximum where it would exceed it.
        """
        most = mapping({} if renewables is None else renewables, "renewables")
        least = mapping({} if renewable_minimum is None else renewable_minimum, "renewable_minimum")
        known = [renewable.name for renewable in self.renewables]
        for name in (*most, *least):
            if name not in known:
                raise InputError(f"the problem has no renewable '{name}'; {suggestion(name, known)}")
        if demand is not None and (given := series(demand, "demand", 0).shape[1]) != self.periods:
            raise InputError(
                f"demand has {given} periods but the problem has {self.periods}; make them equal"
            )
        return self._with_series(
            _collapsed(self.demand) if demand is None else demand,
            _collapsed(self.reserve) if reserve is None else reserve,
            [_updated(r, most.get(r.name), least.get(r.name)) for r in self.renewables],
        )

    def scenario(self, index: int) -> "Problem":
        """One scenario as a problem of its own."""
        if (index := whole(index, "scenario")) >= self.scenarios:
            raise InputError(f"there is no scenario {index}; choose from 0 to {self.scenarios - 1}")
        return self if self.scenarios == 1 else self.select(slice(index, index + 1))

    def select(self, scenarios: slice | Sequence[int]) -> "Problem":
        """Some of the scenarios, in the order given."""

        def rows(values: Array) -> Array:
            return values if len(values) == 1 else values[scenarios]

        picked = [Renewable(r.name, rows(r.maximum), rows(r.minimum)) for r in self.renewables]
        return self._with_series(self.demand[scenarios], self.reserve[scenarios], picked)

    def _with_series(self, demand: Any, reserve: Any, renewables: list[Renewable]) -> "Problem":
        copy = replace(self, demand=demand, reserve=reserve, renewables=renewables)
        if "rules" in vars(self):  # they depend on the fleet alone, and are slow to find on a big one
            vars(copy)["rules"] = self.rules
        return copy

    def __eq__(self, other: object) -> bool:
        """Problems are equal if they state the same rules; names and notes are no part of that."""
        same = ("units", "renewables", "allow_surplus", "shedding_cost", "first_start_unramped")
        return (
            isinstance(other, Problem)
            and all(getattr(self, field) == getattr(other, field) for field in same)
            and np.array_equal(self.demand, other.demand)
            and np.array_equal(self.reserve, other.reserve)
        )

    def __repr__(self) -> str:
        sizes = f"units={len(self.units)}, periods={self.periods}, scenarios={self.scenarios}"
        return f"Problem({self.name!r}, {sizes})"


def _members(given: Any, kind: type) -> tuple[Any, ...]:
    members = tuple(given) if hasattr(given, "__iter__") else (None,)
    if not all(isinstance(member, kind) for member in members):
        raise InputError(f"{kind.__name__.lower()}s must be a list of {kind.__name__} objects")
    if twice := [name for name, count in Counter(m.name for m in members).items() if count > 1]:
        raise InputError(f"duplicate unit name {listing(twice)}; give each unit a name of its own")
    return members


def _check_shapes(named: Mapping[str, Array]) -> tuple[int, int]:
    first, periods = next((name, values.shape[1]) for name, values in named.items())
    widest = max(named, key=lambda name: len(named[name]))
    scenarios = len(named[widest])
    for name, values in named.items():
        if values.shape[1] != periods:
            raise InputError(
                f"{name} has {values.shape[1]} periods but {first} has {periods}; make them equal"
            )
        if len(values) not in (1, scenarios):
            raise InputError(
                f"{name} has {len(values)} scenarios but {widest} has {scenarios}; make them equal"
            )
    return scenarios, periods


def _collapsed(values: Array) -> Array:
    """A series that is the same in all scenarios fits any new number of them."""
    return values[:1] if (values == values[:1]).all() else values


def _updated(renewable: Renewable, most: Any, least: Any) -> Renewable:
    most = _collapsed(renewable.maximum) if most is None else series(most, f"the maximum of {renewable.name}")
    if least is None:
        least = _collapsed(renewable.minimum)
        _check_shapes({f"the minimum of {renewable.name}": least, "its maximum": most})
        least = _collapsed(np.minimum(least, most))
    return Renewable(renewable.name, most, least)
