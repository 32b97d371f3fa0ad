"""One schedule for one scenario, priced and checked when it is made."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..check.accounts import PeriodAccount, Violation
from ..check.checker import audit_part
from ..model.errors import InputError
from ..model.files import PathLike, write_json
from ..model.problem import Problem
from ..model.storage import STORAGE_COLUMNS
from ..model.values import Array, flag, series, whole
from .totals import months_of, totals

FORMAT_VERSION = 2  # which adds stores, unsolved periods and two stages; any other schedule is written as 1
NOTICEABLE = 1e-3  # MW


class Schedule:
    """`commitment` and `power` as [T,N] arrays, with the cost and violations that the checker finds.

    `storage` [T,K,4] holds each store's charge, discharge and spill in MW, and its energy in MWh.
    Periods beyond `solved_periods`, where a rolling solve was cut short, are a violation and cost nothing.
    With `two_stage`, the commitment is a plan that all scenarios share, and may run through an outage.
    `lower_bound`, `prices` [T] and `origin` (method, seed, run and so on) come from a solver.
    """

    def __init__(
        self,
        problem: Problem,
        commitment: Any,
        power: Any,
        *,
        storage: Any = None,
        solved_periods: int | None = None,
        two_stage: bool = False,
        lower_bound: float | None = None,
        prices: Array | None = None,
        origin: Mapping[str, Any] | None = None,
    ) -> None:
        if problem.scenarios != 1:
            raise InputError("a schedule belongs to one scenario; pass problem.scenario(index)")
        self.problem = problem
        self.two_stage = flag(two_stage, "two_stage")
        self.lower_bound = lower_bound
        self.prices = prices
        self.origin = dict(origin or {})
        bits = commitment if hasattr(commitment, "detach") else np.asarray(commitment) * 1
        shape = (problem.periods, len(problem.units))
        bits = series(bits, "commitment") if problem.units else np.zeros(shape)
        self.power = series(power, "power") if problem.units else np.zeros(shape)
        if bits.shape != shape or self.power.shape != shape or not np.isin(bits, (0, 1)).all():
            raise InputError(f"commitment (0 or 1) and power must both be periods × units, {shape}")
        self.commitment = bits.astype(bool)
        self.commitment.flags.writeable = False
        self.storage = _plan(problem, storage)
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
        )
        self.periods: list[PeriodAccount] = checked.periods
        self.violations: list[Violation] = checked.violations
        self._renewable_power = checked.renewable_power

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def costs(self) -> dict[str, float]:
        """The cost split into fuel, startup, shutdown and shedding.

        A problem with priced renewables adds resources; one with other priced rules, shortfalls; and
        one with stores, storage.
        """
        parts = ["fuel", "startup", "shutdown", "shedding"]
        if any(renewable.price is not None for renewable in self.problem.renewables):
            parts.append("resources")
        if self.problem.constraints or self.problem.reserve_shortfall_cost is not None:
            parts.append("shortfalls")
        if self.problem.storage:
            parts.append("storage")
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
        return excess / abs(self.lower_bound) if self.lower_bound else (None if excess else 0.0)

    @property
    def renewable_power(self) -> dict[str, list[float]]:
        """Each renewable's MW per period. Those of one price are curtailed by the same share."""
        return {name: list(power) for name, power in self._renewable_power.items()}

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
        is_later = self.problem.storage or self.solved_periods < self.problem.periods or self.two_stage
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
        return document

    def save(self, path: PathLike) -> None:
        """Write the schedule as JSON, or as a table if `path` ends in .csv or .xlsx."""
        if Path(path).suffix.lower() not in (".csv", ".xlsx"):
            write_json(path, self.to_dict())
            return
        from .export import save_table

        save_table(self, path, self._format_version)

    def __repr__(self) -> str:
        state = "feasible" if self.feasible else f"INFEASIBLE with {len(self.violations)} violation(s)"
        return f"Schedule({self.problem.name!r}, cost={self.cost:,.2f}, {state})"


def _plan(problem: Problem, storage: Any) -> Array:
    shape = (problem.periods, len(problem.storage), len(STORAGE_COLUMNS))
    if storage is None and not problem.storage:
        return np.zeros(shape)
    try:
        plan = np.array(storage.detach().cpu().numpy() if hasattr(storage, "detach") else storage, np.float64)
    except (TypeError, ValueError):
        plan = np.zeros(0)
    if plan.shape != shape or not np.isfinite(plan).all():
        raise InputError(
            f"storage must be finite numbers as periods × stores × 4, {shape}; give each store's charge, "
            "discharge, spill and energy"
        )
    plan.flags.writeable = False
    return plan
