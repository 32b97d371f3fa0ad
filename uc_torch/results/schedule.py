"""One schedule for one scenario, priced and checked when it is made."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..check.accounts import PeriodAccount, Violation
from ..check.checker import audit_part
from ..model.errors import InputError, warn
from ..model.files import PathLike, write_json
from ..model.limits import MAX_MAGNITUDE, NO_COST
from ..model.problem import Problem
from ..model.storage import STORAGE_COLUMNS
from ..model.values import Array, finite_array, flag, series, whole
from .grid import NOTICEABLE, ROUNDING, binding_lines, checked_injections, grid_document
from .totals import months_of, totals

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 2  # for stores, networks, unsolved periods and two stages; any other is written as 1


class Schedule:
    """`commitment` and `power` as [T,N] arrays, with the cost and violations that the checker finds.

    `storage` [T,K,4] holds each store's charge, discharge and spill in MW, and its energy in MWh.
    On a network, `injections` [T,I] hold each renewable's output, each link's flow, and with a
    `shedding_cost` the load shed at each bus.
    Periods beyond `solved_periods`, where a rolling solve was cut short, are a violation and cost nothing.
    With `two_stage`, the commitment is a plan that all scenarios share, and may run through an outage.
    `lower_bound`, `prices` [T] and `origin` (method, seed, run and so on) come from a solver. So do
    `bus_prices` [T,buses], and `line_prices` [T,lines], the saving from one more MW on a line's limits.
    """

    def __init__(
        self,
        problem: Problem,
        commitment: Any,
        power: Any,
        *,
        storage: Any = None,
        injections: Any = None,
        solved_periods: int | None = None,
        two_stage: bool = False,
        lower_bound: float | None = None,
        prices: Array | None = None,
        bus_prices: Array | None = None,
        line_prices: Array | None = None,
        origin: Mapping[str, Any] | None = None,
    ) -> None:
        if problem.scenarios != 1:
            raise InputError("a schedule belongs to one scenario; pass problem.scenario(index)")
        self.problem = problem
        self.two_stage = flag(two_stage, "two_stage")
        self.lower_bound = lower_bound if lower_bound is None or abs(lower_bound) <= MAX_MAGNITUDE else None
        self.prices = prices
        self.bus_prices = bus_prices
        self.line_prices = line_prices
        self.origin = dict(origin or {})
        bits = commitment if hasattr(commitment, "detach") else np.asarray(commitment) * 1
        shape = (problem.periods, len(problem.units))
        bits = series(bits, "commitment") if problem.units else np.zeros(shape)
        self.power: Array = series(power, "power") if problem.units else np.zeros(shape)
        if bits.shape != shape or self.power.shape != shape or not np.isin(bits, (0, 1)).all():
            raise InputError(f"commitment (0 or 1) and power must both be periods × units, {shape}")
        self.commitment: np.ndarray = bits.astype(bool)
        self.commitment.flags.writeable = False
        self.storage = _plan(problem, storage)
        self.injections = checked_injections(problem, injections)
        by_store = self.storage.swapaxes(0, 1).tolist()
        self.solved_periods = (
            problem.periods if solved_periods is None else whole(solved_periods, "solved_periods")
        )
        if self.solved_periods > problem.periods:
            raise InputError(f"solved_periods is {solved_periods}; give at most {problem.periods}")
        checked = audit_part(
            problem,
            self.solved_periods,
            self.commitment.T.tolist(),
            self.power.T.tolist(),
            by_store,
            self.two_stage,
            self.injections.T,
        )
        self._loading = checked.loading
        self.periods: list[PeriodAccount] = checked.periods
        self.violations: list[Violation] = checked.violations
        self._renewable_power = checked.renewable_power

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def costs(self) -> dict[str, float]:
        """The cost split into fuel, startup, shutdown and shedding.

        A problem with priced renewables or links adds resources; one with other priced rules, shortfalls;
        one with stores, storage; and one with a network, overflow.
        """
        parts = ["fuel", "startup", "shutdown", "shedding"]
        network = self.problem.network
        if any(r.price is not None for r in self.problem.renewables) or (network and network.links):
            parts.append("resources")
        if self.problem.constraints or self.problem.reserve_shortfall_cost is not None:
            parts.append("shortfalls")
        if self.problem.storage:
            parts.append("storage")
        if network:
            parts.append("overflow")
        return {part: sum(getattr(period, part) for period in self.periods) for part in parts}

    @property
    def cost(self) -> float:
        return sum(self.costs.values())

    @property
    def gap(self) -> float | None:
        """How far above the optimum the cost can be at most, as a fraction of the lower bound."""
        if self.lower_bound is None or not self.feasible:
            return None
        excess = max(self.cost - self.lower_bound, 0.0)
        if abs(self.lower_bound) <= NO_COST:
            return None if excess > NO_COST else 0.0
        return excess / abs(self.lower_bound)

    @property
    def renewable_power(self) -> dict[str, list[float]]:
        """Each renewable's MW per period. On one bus, those of one price are curtailed by the same share."""
        return {name: list(power) for name, power in self._renewable_power.items()}

    @property
    def flow(self) -> Array | None:
        """[T,lines+links] MW from source to target, with no line out. None without a network."""
        return None if self._loading is None else self._loading.flow

    @property
    def bus_shed(self) -> Array | None:
        """[T,buses] MW. None without a network."""
        if (network := self.problem.network) is None:
            return None
        shed = self.injections[:, len(self.problem.renewables) + len(network.links) :]
        if not shed.size:
            return np.zeros((self.problem.periods, len(network.buses)))
        return np.where(abs(shed) > ROUNDING, shed, 0.0)

    @property
    def binding_lines(self) -> list[dict[str, Any]]:
        """Each line that is at or over a limit, the worst first.

        It has `periods` from 1, the `outages` under which it binds, its `overflow` in MWh and
        `overflow_cost`, and `value_of_a_mw`: the saving from one more MW on its limits in all periods.
        """
        return binding_lines(self)

    @property
    def simultaneous_use(self) -> dict[str, list[int]]:
        """The periods, from 1, in which a store both charges and discharges. That breaks no rule."""
        both = self.storage[..., :2].min(-1) > NOTICEABLE
        stores = zip(self.problem.storage, both.T, strict=True)
        return {store.name: (np.flatnonzero(own) + 1).tolist() for store, own in stores if own.any()}

    def by_month(self) -> list[dict[str, Any]]:
        """Each month's cost and starts, and its MWh: demand, thermal, renewable, curtailed, shed and more.

        Months count from 1, as if the first period began on 1 January.
        """
        return totals(self, months_of(self.problem), "month")

    @property
    def _format_version(self) -> int:
        problem = self.problem
        is_later = (
            problem.storage or problem.network or self.solved_periods < problem.periods or self.two_stage
        )
        return FORMAT_VERSION if is_later else 1

    def summary(self) -> dict[str, Any]:
        """Everything but the series, ready for JSON."""
        return {
            "problem": self.problem.name,
            **self.origin,
            **({"two_stage": True} if self.two_stage else {}),
            "cost": self.cost,
            "feasible": self.feasible,
            "violations": [asdict(violation) for violation in self.violations],
            "costs": self.costs,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "prices": None if self.prices is None else self.prices.tolist(),
            "dropped": list(self.problem.dropped),
            **({"simultaneous_use": self.simultaneous_use} if self.problem.storage else {}),
            **({"binding_lines": self.binding_lines} if self.problem.network else {}),
        }

    def to_dict(self) -> dict[str, Any]:
        names = self.problem.unit_names
        document = {
            "format_version": self._format_version,
            **self.summary(),
            "commitment": dict(zip(names, self.commitment.T.astype(int).tolist(), strict=True)),
            "power": dict(zip(names, self.power.T.tolist(), strict=True)),
        }
        if self.solved_periods < self.problem.periods:
            document["solved_periods"] = self.solved_periods
        if self.problem.renewables:
            document["renewable_power"] = self.renewable_power
        if self.problem.storage:
            document["storage"] = {
                store.name: dict(zip(STORAGE_COLUMNS, plan.tolist(), strict=True))
                for store, plan in zip(self.problem.storage, self.storage.transpose(1, 2, 0), strict=True)
            }
        if self.problem.shedding_cost is not None:
            document["shed"] = [period.unserved for period in self.periods]
        return document | grid_document(self)

    def save(self, path: PathLike) -> None:
        """Write the schedule as JSON, or as a table if `path` ends in .csv or .xlsx."""
        if Path(path).suffix.lower() not in (".csv", ".xlsx"):
            write_json(path, self.to_dict())
            return
        from .export import save_table

        save_table(self, path, self._format_version)

    def to_frame(self, what: str = "power") -> "pd.DataFrame":
        """A row for each period, indexed by the problem's timestamps, or else counted from 1.

        `what` is "power" or "commitment" by unit, "system", "renewables", "storage", "flow" or
        "bus_prices". Power is in MW, and prices are per MWh.
        """
        from .frames import frame_of

        if not self.feasible:
            warn(f"this schedule is INFEASIBLE: {self.violations[0]}")
        return frame_of(self, what)

    def to_pypsa(self, network: Any, snapshots: Any = None) -> None:
        """Write the results onto the PyPSA network from which the problem was loaded.

        `snapshots` names those of a window, where the problem's timestamps do not.
        """
        from .to_pypsa import write_results

        write_results(self, network, snapshots)

    def _repr_html_(self) -> str:
        from .display import schedule_card

        return schedule_card(self)

    def __repr__(self) -> str:
        state = "feasible" if self.feasible else f"INFEASIBLE with {len(self.violations)} violation(s)"
        return f"Schedule({self.problem.name!r}, cost={self.cost:,.2f}, {state})"


def _plan(problem: Problem, storage: Any) -> Array:
    shape = (problem.periods, len(problem.storage), len(STORAGE_COLUMNS))
    if storage is None and not problem.storage:
        return np.zeros(shape)
    if (plan := finite_array(storage, shape)) is None:
        raise InputError(
            f"storage must be finite numbers as periods × stores × 4, {shape}; give each store's charge, "
            "discharge, spill and energy"
        )
    return plan
