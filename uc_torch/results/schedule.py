"""One schedule for one scenario, priced and checked when it is made."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..check.accounts import PeriodAccount, Violation
from ..check.checker import audit
from ..model.errors import InputError
from ..model.files import PathLike, write_json
from ..model.problem import Problem
from ..model.values import Array, series

FORMAT_VERSION = 1


class Schedule:
    """`commitment` and `power` as [T,N] arrays, with the cost and violations that the checker finds.

    `lower_bound`, `prices` [T] and `origin` (method, seed, run and so on) come from a solver.
    """

    def __init__(
        self,
        problem: Problem,
        commitment: Any,
        power: Any,
        *,
        lower_bound: float | None = None,
        prices: Array | None = None,
        origin: Mapping[str, Any] | None = None,
    ) -> None:
        if problem.scenarios != 1:
            raise InputError("a schedule belongs to one scenario; pass problem.scenario(index)")
        self.problem = problem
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
        checked = audit(problem, self.commitment.T.tolist(), self.power.T.tolist())
        self.periods: list[PeriodAccount] = checked.periods
        self.violations: list[Violation] = checked.violations
        self._renewable_power = checked.renewable_power

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def costs(self) -> dict[str, float]:
        """The cost split into fuel, startup, shutdown and shedding.

        A problem with priced renewables adds resources; one with other priced rules, shortfalls.
        """
        parts = ["fuel", "startup", "shutdown", "shedding"]
        if any(renewable.price is not None for renewable in self.problem.renewables):
            parts.append("resources")
        if self.problem.constraints or self.problem.reserve_shortfall_cost is not None:
            parts.append("shortfalls")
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

    def summary(self) -> dict[str, Any]:
        """Everything but the series, ready for JSON."""
        return {
            "problem": self.problem.name,
            **self.origin,
            "cost": self.cost,
            "feasible": self.feasible,
            "violations": [asdict(violation) for violation in self.violations],
            "costs": self.costs,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "prices": None if self.prices is None else self.prices.tolist(),
            "dropped": list(self.problem.dropped),
        }

    def to_dict(self) -> dict[str, Any]:
        names = self.problem.unit_names
        document = {
            "format_version": FORMAT_VERSION,
            **self.summary(),
            "commitment": dict(zip(names, self.commitment.T.astype(int).tolist(), strict=True)),
            "power": dict(zip(names, self.power.T.tolist(), strict=True)),
        }
        if self.problem.renewables:
            document["renewable_power"] = self.renewable_power
        if self.problem.shedding_cost is not None:
            document["shed"] = [period.unserved for period in self.periods]
        return document

    def save(self, path: PathLike) -> None:
        """Write the schedule as JSON, or as a table if `path` ends in .csv or .xlsx."""
        if Path(path).suffix.lower() not in (".csv", ".xlsx"):
            write_json(path, self.to_dict())
            return
        from .export import save_table

        save_table(self, path, FORMAT_VERSION)

    def __repr__(self) -> str:
        state = "feasible" if self.feasible else f"INFEASIBLE with {len(self.violations)} violation(s)"
        return f"Schedule({self.problem.name!r}, cost={self.cost:,.2f}, {state})"
