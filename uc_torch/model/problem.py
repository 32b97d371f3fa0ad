"""A unit commitment problem: one fleet, and one or more scenarios of what it faces."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from .curves import Piecewise
from .errors import InputError, listing, suggestion
from .initial import State, at_extremes, changed_states, checked_states, in_state, same_state, varies
from .limit import Limit, changed_limits, check_limit, in_periods
from .network import Network, loads_of
from .placement import Placement, bus_loads, check_demand_has_a_place, check_islands_have_supply, placement_of
from .renewable import Renewable
from .rule import NON_CONVEX, Rule
from .series import (
    UNIT_SERIES,
    check_weight_count,
    collapsed,
    common_shape,
    same_series,
    scenario_weights,
    unit_series,
)
from .storage import Storage, changed_stores
from .timestamps import checked_timestamps
from .tolerances import check_size
from .unit import FILE_NAMES, Unit
from .values import Array, Mask, flag, mapping, number, series, whole

if TYPE_CHECKING:
    import pandas as pd

ByUnit = Mapping[str, Array]
_RULE_OF_SERIES = {
    "available": "availability",
    "status": "fixed status",
    "p_min": "changing Pmin",
    "cost_factor": "changing costs",
    "cost_adder": "changing costs",
}


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Units, and the demand and reserve in MW that they must meet, each [T] or [S,T].

    With a `network`, demand is by default the sum of its buses' loads.
    `demand` and `reserve` read back as [S,T] arrays. Costs, ramps and times are per period;
    `period_hours` turns MW into MWh, in stores and in reports. With `shedding_cost` or
    `reserve_shortfall_cost`, demand or reserve may be missed at that price per MW and period.
    `with_scenarios` explains the series by unit, `initial_state` and `weights`. `notes` says what a reader
    assumed, and `dropped` what it left out at the user's request. `timestamps` label the periods in results.
    `period_weight` says that the costs count each period so many times, as in a day that stands for a
    year. Only prices per MWh read it.
    """

    units: Sequence[Unit]
    demand: Array = None  # type: ignore[assignment]
    reserve: Array = None  # type: ignore[assignment]
    _: KW_ONLY
    renewables: Sequence[Renewable] = ()
    storage: Sequence[Storage] = ()
    network: Network | None = None
    allow_surplus: bool = False
    shedding_cost: float | None = None
    reserve_shortfall_cost: float | None = None
    first_start_unramped: bool = False
    available: ByUnit = None  # type: ignore[assignment]
    status: ByUnit = None  # type: ignore[assignment]
    p_min: ByUnit = None  # type: ignore[assignment]
    cost_factor: ByUnit = None  # type: ignore[assignment]
    cost_adder: ByUnit = None  # type: ignore[assignment]
    initial_state: Mapping[str, State] = None  # type: ignore[assignment]
    weights: Array = None  # type: ignore[assignment]
    constraints: Sequence[Limit | Rule] = ()
    period_hours: float = 1.0
    name: str = "problem"
    notes: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()
    timestamps: "pd.DatetimeIndex | None" = None
    period_weight: float = 1.0

    def __post_init__(self) -> None:
        fields = vars(self)
        fields["units"] = _named_members(self.units, Unit, "units")
        fields["renewables"] = _named_members(self.renewables, Renewable, "renewables")
        fields["storage"] = _named_members(self.storage, Storage, "storage")
        fields["constraints"] = _members(self.constraints, (Limit, Rule), "constraints")
        if not self.units and not self.renewables and not self.storage:
            raise InputError("the problem has no thermal units and no renewables; add at least one")
        network = self.network
        if not isinstance(network, Network | None):
            raise InputError("network must be a Network object")
        demand = series(network._loads.sum(-1) if network and self.demand is None else self.demand, "demand")
        periods = demand.shape[1]
        reserve = series(np.zeros(periods) if self.reserve is None else self.reserve, "reserves", 0)
        named = {"demand": demand, "reserves": reserve}
        for renewable in self.renewables:
            named |= {f"the {key} of {renewable.name}": x for key, x in renewable._series().items()}
        for store in self.storage:
            named |= {f"the {key} of store {store.name}": x for key, x in store._over(periods).items()}
        named |= network._series(periods) if network else {}
        for kind in UNIT_SERIES:
            fields[kind] = unit_series(kind, fields[kind], self.units, periods)
            named |= {f"{kind} of unit {name}": values for name, values in fields[kind].items()}
        for limit in self.limits:
            for key, values in limit._series().items():
                named[f"the {key} of limit {limit.name}"] = values[:, :1].repeat(periods, 1)
        states = checked_states(self.initial_state, self.units)
        for name, state in states.items():
            named[f"the initial_state of unit {name}"] = state["initially_on"][:, None].repeat(periods, 1)
        # Each unit holds its state in the first scenario, so a problem of one scenario needs no more.
        fields["units"] = tuple(in_state(u, states[u.name], 0) if u.name in states else u for u in self.units)
        fields["initial_state"] = {name: state for name, state in states.items() if varies(state)}
        shape = common_shape(named)
        check_size(len(self.units), periods)
        fields["demand"] = np.broadcast_to(demand, shape)
        fields["reserve"] = np.broadcast_to(reserve, shape)
        fields["weights"] = scenario_weights(self.weights, shape[0])
        fields["timestamps"] = checked_timestamps(self.timestamps, periods)
        for key in ("period_hours", "period_weight"):
            fields[key] = number(fields[key], key, 1e-6)
        for key in ("allow_surplus", "first_start_unramped"):
            fields[key] = flag(fields[key], key)
        for key in ("shedding_cost", "reserve_shortfall_cost"):
            fields[key] = None if fields[key] is None else number(fields[key], key, 0)
        if network:
            self._check_against(network)
        self._check_limits()

    def _check_limits(self) -> None:
        if twice := [name for name, count in Counter(x.name for x in self.limits).items() if count > 1]:
            raise InputError(f"duplicate limit name {listing(twice)}; give each limit a name of its own")
        for limit in self.limits:
            names = {
                "unit": self.unit_names,
                "renewable": [renewable.name for renewable in self.renewables],
                "store": [store.name for store in self.storage],
                "line or link": self.network.branch_names if self.network else [],
            }
            check_limit(limit, names, self.periods, self.period_hours)

    def _check_against(self, network: Network) -> None:
        if self.allow_surplus:
            raise InputError(
                "allow_surplus does not say at which bus power is spilt; with a network, leave it out, and "
                "add a Renewable with a negative minimum where that may happen"
            )
        placement = self._placed_on(network)
        check_demand_has_a_place(network, self.demand)
        if self.shedding_cost is None:
            check_islands_have_supply(network, placement)

    def _placed_on(self, network: Network) -> Placement:
        return placement_of(network, self.units, self.renewables, self.storage)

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

    def _per_mwh(self, prices: Array) -> Array:
        """Prices per MW and period, as they are shown."""
        return prices / (self.period_hours * self.period_weight)

    @property
    def unit_names(self) -> list[str]:
        return [unit.name for unit in self.units]

    @property
    def limits(self) -> tuple[Limit, ...]:
        """Those of the `constraints` that are a `Limit`."""
        return tuple(member for member in self.constraints if isinstance(member, Limit))

    @property
    def _own_rules(self) -> tuple[Rule, ...]:
        """Those of the `constraints` that are code."""
        return tuple(member for member in self.constraints if isinstance(member, Rule))

    @cached_property
    def bus_loads(self) -> Array:
        """[S,T,buses] in MW, summing to the demand. Without a network there is one bus."""
        loads = bus_loads(self.network, self.demand) if self.network else self.demand[..., None]
        loads.flags.writeable = False
        return loads

    @cached_property
    def _states_injections(self) -> bool:
        """Whether it matters which renewable gives a MW. If not, the order of their prices settles that."""
        named = {name for limit in self.limits for name in limit.output}
        return bool(self.network) or any(renewable.name in named for renewable in self.renewables)

    @property
    def _injection_count(self) -> int:
        """What a schedule must then state: each renewable, each link, and shedding at each bus."""
        if not self._states_injections:
            return 0
        buses, links = (len(self.network.buses), len(self.network.links)) if self.network else (1, 0)
        return len(self.renewables) + links + buses * (self.shedding_cost is not None)

    @property
    def _price_count(self) -> int:
        """In each period: the system's, on a network each bus's and each line's, and each limit's."""
        of_network = len(self.network.buses) + len(self.network.lines) if self.network else 0
        return 1 + of_network + len(self.limits)

    @cached_property
    def renewable_range(self) -> tuple[Array, Array]:
        """The least and the most that all renewables give together, each [S,T]."""
        zero = np.zeros(self.demand.shape)
        least = sum((renewable.minimum for renewable in self.renewables), zero)
        most = sum((renewable.maximum for renewable in self.renewables), zero)
        return least, most

    def _lowest_output(self, unit: Unit) -> float:
        """How low the unit's Pmin may be. It reads no series, so all scenarios are treated alike."""
        if unit.name not in self.p_min:
            return unit.p_min
        return min(unit.cost.points[0][0], unit.p_min) if isinstance(unit.cost, Piecewise) else 0.0

    def _is_out(self, unit: Unit) -> Mask:
        """[S|1,T] where a unit that has a series of `available` cannot reach its Pmin."""
        return self.available[unit.name] < self.p_min.get(unit.name, unit.p_min) - 1e-9

    def _at_extremes(self, unit: Unit) -> list[Unit]:
        """The unit as it begins at its lowest output, and at its highest, over the scenarios."""
        return at_extremes(unit, self.initial_state.get(unit.name))

    def _binding_ramps(self, unit: Unit) -> list[str]:
        """The unit's ramp fields that can bind in some scenario."""
        lowest = self._lowest_output(unit)
        return list(
            dict.fromkeys(key for own in self._at_extremes(unit) for key in own.binding_ramps(lowest))
        )

    @cached_property
    def _fleet_rules(self) -> dict[str, str]:
        """Those of `rules` that are the same for any choice of scenarios; slow to find on a big fleet."""
        found = {}

        def note(rule: str, where: str, test: Callable[[Unit], Any]) -> None:
            if names := [unit.name for unit in self.units if test(unit)]:
                found[rule] = f"{where} of unit {listing(names)}"

        ramps = {unit.name: self._binding_ramps(unit) for unit in self.units}
        first = next(filter(None, ramps.values()), [])
        note("ramp limits", listing(FILE_NAMES.get(key, key) for key in first), lambda u: ramps[u.name])
        note("must-run units", "must_run", lambda u: u.must_run)
        note(NON_CONVEX, "the cost curve", lambda u: not u.cost.is_convex(self._lowest_output(u), u.p_max))
        note(
            "start-up costs that fall with time off",
            "startup",
            lambda u: any(later < earlier for (_, earlier), (_, later) in pairwise(u.startup)),
        )
        note("units barred from reserve", "holds_reserve", lambda u: not u.holds_reserve)
        return found

    @cached_property
    def rules(self) -> dict[str, str]:
        """The rules beyond the textbook model that this problem uses, each with where it does."""
        found = dict(self._fleet_rules)
        if self.renewables:
            found["renewables"] = f"renewable_generators {listing(r.name for r in self.renewables)}"
        if priced := [r.name for r in self.renewables if r.price is not None]:
            found["priced resources"] = f"the price of {listing(priced)}"
        if self.storage:
            found["storage"] = f"store {listing(store.name for store in self.storage)}"
        if self.network:
            found["network"] = f"{len(self.network.buses):,} buses"
        if self.shedding_cost is not None:
            found["load shedding"] = "shedding_cost"
        if self.reserve_shortfall_cost is not None:
            found["priced reserve"] = "reserve_shortfall_cost"
        if (self.demand < 0).any():
            found["negative demand"] = "demand"
        for kind, rule in _RULE_OF_SERIES.items():
            if getattr(self, kind):
                found[rule] = f"{kind} of unit {listing(getattr(self, kind))}"
        if self.limits:
            found["limits"] = f"limit {listing(limit.name for limit in self.limits)}"
        return found | {rule.name: "constraints" for rule in self._own_rules}

    @property
    def has_ramps(self) -> bool:
        return "ramp limits" in self.rules

    @property
    def _ties_periods_or_buses(self) -> bool:
        """Whether its dispatch is more than a merit order in each period."""
        return self.has_ramps or bool(self.storage or self.network)

    def with_scenarios(
        self,
        demand: Any = None,
        reserve: Any = None,
        *,
        renewables: Mapping[str, Any] | None = None,
        renewable_minimum: Mapping[str, Any] | None = None,
        renewable_price: Mapping[str, Any] | None = None,
        available: Mapping[str, Any] | None = None,
        status: Mapping[str, Any] | None = None,
        p_min: Mapping[str, Any] | None = None,
        cost_factor: Mapping[str, Any] | None = None,
        cost_adder: Mapping[str, Any] | None = None,
        weights: Any = None,
        storage: Mapping[str, Mapping[str, Any]] | None = None,
        bus_loads: Mapping[str, Any] | None = None,
        initial_state: Mapping[str, Mapping[str, Any]] | None = None,
        limits: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> "Problem":
        """A copy with other series, each [S,T] or [T]. A series that is not given stays as it is.

        `renewables` maps names to maximum outputs. Unless `renewable_minimum` gives it too, a
        renewable's minimum is lowered to its new maximum where it would exceed it.

        The others map names to series, or to one number for all periods:
        `available` caps a unit's output plus reserve, and below Pmin the unit is out;
        `status` fixes it on (1) or off (0), or leaves it free (NaN);
        `p_min` replaces its Pmin;
        `cost_factor` multiplies its running cost, as a fuel price does;
        `cost_adder` then adds a cost per MW and period, as a carbon price does.
        `weights` [S] are scaled to sum to one.
        `storage` maps a store's name to some of its fields, as in {"lake": {"inflow": mw}}.
        `limits` maps a limit's name to its bounds or price, as in {"cap": {"at_most": [[9e4], [8e4]]}}.
        `bus_loads` maps buses to their loads, and demand becomes the new sum.
        `initial_state` maps a unit's name to some of `initially_on`, `initial_periods`, `initial_power` and
        `initial_power_known`, each one value or [S]. It reads back only for the units whose state differs by
        scenario; `units` hold the first scenario's, whatever their own fields said.
        """
        if demand is not None and (given := series(demand, "demand").shape[1]) != self.periods:
            raise InputError(
                f"demand has {given} periods but the problem has {self.periods}; make them equal"
            )
        changes = self._each_series(collapsed)
        changes["renewables"] = _changed(
            changes["renewables"], renewables, renewable_minimum, renewable_price
        )
        changes["storage"] = changed_stores(changes["storage"], storage)
        changes["constraints"] = changed_limits(changes["constraints"], limits)
        changes["initial_state"] = changed_states(self.initial_state, initial_state)
        by_unit = (available, status, p_min, cost_factor, cost_adder)
        for kind, new in zip(UNIT_SERIES, by_unit, strict=True):
            changes[kind] |= mapping({} if new is None else new, kind)
        if bus_loads is not None:
            changes |= {"network": self._network_with(bus_loads, changes["network"]), "demand": None}
        for key, values in (("demand", demand), ("reserve", reserve), ("weights", weights)):
            if values is not None:
                changes[key] = values
        changed = replace(self, **changes)
        if weights is not None:
            check_weight_count(series(weights, "weights"), changed.scenarios)
        return changed

    def _network_with(self, loads: Any, network: Network | None) -> Network:
        if network is None:
            raise InputError("bus_loads needs a problem with a network; give demand instead")
        for bus in mapping(loads, "bus_loads"):
            network._position(bus, "a load in bus_loads")
        present = zip(network.buses, np.moveaxis(self.bus_loads, -1, 0), strict=True)
        table = loads_of({bus: collapsed(load) for bus, load in present} | dict(loads)).table
        return network._with_loads(np.broadcast_to(table, (len(table), self.periods, table.shape[2])))

    def scenario(self, index: int) -> "Problem":
        """One scenario as a problem of its own."""
        if (index := whole(index, "scenario")) >= self.scenarios:
            raise InputError(f"there is no scenario {index}; choose from 0 to {self.scenarios - 1}")
        return self if self.scenarios == 1 else self.select(slice(index, index + 1))

    def select(self, scenarios: slice | Sequence[int]) -> "Problem":
        """Some of the scenarios, in the order given."""
        changes = self._each_series(lambda x: x if len(x) < self.scenarios else x[scenarios])
        weights = self.weights[scenarios]
        changes["weights"] = weights if weights.any() else None
        changes["initial_state"] = {
            name: {key: values[scenarios] for key, values in state.items()}
            for name, state in self.initial_state.items()
        }
        chosen = replace(self, **changes)
        if self.initial_state or "_fleet_rules" in vars(self):  # so that each takes the path of the batch
            vars(chosen)["_fleet_rules"] = self._fleet_rules
        return chosen

    def _scenarios_like(self, index: int) -> Mask:
        """[S] which scenarios are the same as this one."""
        is_same = np.ones(self.scenarios, bool)

        def compare(values: Array) -> Array:
            if len(values) > 1:
                by_scenario = np.nan_to_num(values.reshape(len(values), -1), nan=-1)  # a free status is NaN
                is_same[(by_scenario != by_scenario[index]).any(1)] = False
            return values

        self._each_series(compare)
        for state in self.initial_state.values():
            for values in state.values():
                compare(values)
        return is_same

    def _each_series(
        self, change: Callable[[Array], Array], stores: Sequence[Storage] = ()
    ) -> dict[str, Any]:
        """The fields that hold series, with a change made to each. `stores` stand in for its own.

        A limit's series are by block, where the others are by period.
        """
        constraints = [x._each_series(change) if isinstance(x, Limit) else x for x in self.constraints]
        return self._each_series_by_period(change, stores) | {"constraints": constraints}

    def _each_series_by_period(
        self, change: Callable[[Array], Array], stores: Sequence[Storage] = ()
    ) -> dict[str, Any]:

        def each(named: ByUnit) -> dict[str, Array]:
            return {name: change(values) for name, values in named.items()}

        return {
            **each({"demand": self.demand, "reserve": self.reserve}),
            "renewables": [Renewable(r.name, **each(r._series()), bus=r.bus) for r in self.renewables],
            "network": self.network and self.network._each_series(change, self.periods),
            "storage": [store._each_series(change, self.periods) for store in stores or self.storage],
            **{kind: each(getattr(self, kind)) for kind in UNIT_SERIES},
        }

    def _in_periods(
        self, cut: slice, stores: Sequence[Storage] = (), members: Sequence[Limit | Rule] = ()
    ) -> dict[str, Any]:
        """The fields that hold series or times, in some periods. `members` stand for its constraints."""
        times = None if self.timestamps is None else self.timestamps[cut]
        constraints = [
            in_periods(member, cut, self.periods, self.period_hours) if isinstance(member, Limit) else member
            for member in members or self.constraints
        ]
        changes = self._each_series_by_period(lambda values: values[:, cut], stores)
        return changes | {"constraints": constraints, "timestamps": times}

    def __eq__(self, other: object) -> bool:
        """Problems are equal if they state the same rules; names, notes and times are no part of that."""
        plain = (
            "units",
            "renewables",
            "storage",
            "network",
            "constraints",
            "allow_surplus",
            "first_start_unramped",
        )
        prices = ("shedding_cost", "reserve_shortfall_cost")
        return (
            isinstance(other, Problem)
            and all(getattr(self, key) == getattr(other, key) for key in (*plain, *prices))
            and (not (self.storage or self.limits) or self.period_hours == other.period_hours)
            and np.array_equal(self.demand, other.demand)
            and np.array_equal(self.reserve, other.reserve)
            and np.allclose(self.weights, other.weights, rtol=1e-12, atol=0)
            and all(_same_by_unit(getattr(self, kind), getattr(other, kind)) for kind in UNIT_SERIES)
            and self.initial_state.keys() == other.initial_state.keys()
            and all(same_state(own, other.initial_state[name]) for name, own in self.initial_state.items())
        )

    def __repr__(self) -> str:
        sizes = f"units={len(self.units)}, periods={self.periods}, scenarios={self.scenarios}"
        return f"Problem({self.name!r}, {sizes})"


def _members(given: Any, kinds: tuple[type, ...], field: str) -> tuple[Any, ...]:
    members = tuple(given) if hasattr(given, "__iter__") else (None,)
    if not all(isinstance(member, kinds) for member in members):
        raise InputError(f"{field} must be a list of {' or '.join(kind.__name__ for kind in kinds)} objects")
    return members


def _named_members(given: Any, kind: type, field: str) -> tuple[Any, ...]:
    members = _members(given, (kind,), field)
    if twice := [name for name, count in Counter(m.name for m in members).items() if count > 1]:
        raise InputError(f"duplicate unit name {listing(twice)}; give each unit a name of its own")
    return members


def _same_by_unit(first: ByUnit, second: ByUnit) -> bool:
    return first.keys() == second.keys() and all(same_series(first[name], second[name]) for name in first)


def _changed(renewables: list[Renewable], maxima: Any, minima: Any, prices: Any) -> list[Renewable]:
    maxima = mapping({} if maxima is None else maxima, "renewables")
    minima = mapping({} if minima is None else minima, "renewable_minimum")
    prices = mapping({} if prices is None else prices, "renewable_price")
    known = [renewable.name for renewable in renewables]
    for name in (*maxima, *minima, *prices):
        if name not in known:
            raise InputError(f"the problem has no renewable '{name}'; {suggestion(name, known)}")

    def changed(old: Renewable) -> Renewable:
        most = series(maxima.get(old.name, old.maximum), f"the maximum of {old.name}")
        least = minima.get(old.name)
        if least is None:
            common_shape({f"the minimum of {old.name}": old.minimum, "its maximum": most})
            least = collapsed(np.minimum(old.minimum, most))
        return Renewable(old.name, most, least, prices.get(old.name, old.price), bus=old.bus)

    return [changed(renewable) for renewable in renewables]
