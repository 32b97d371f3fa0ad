"""One schedule for one scenario, priced and checked when it is made."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..check.accounts import PeriodAccount, Violation
from ..check.checker import audit_part
from ..model.errors import InputError
from ..model.problem import Problem
from ..model.storage import STORAGE_COLUMNS
from ..model.tolerances import MAX_MAGNITUDE, NO_COST
from ..model.values import Array, finite_array, flag, series, whole

NOTICEABLE = 1e-3  # MW
ROUNDING = 1e-6  # MW


class CheckedSchedule:
    """What the checker finds of a schedule. Frames, files and totals are made from this; see `Schedule`."""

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
        limit_prices: Array | None = None,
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
        self._limit_prices = _limit_prices(problem, limit_prices)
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
        self.injections = _injections(problem, injections)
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
        self._limits = checked.limits
        self.periods: list[PeriodAccount] = checked.periods
        self.violations: list[Violation] = checked.violations
        self._renewable_power = checked.renewable_power

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def costs(self) -> dict[str, float]:
        """The cost split into fuel, startup, shutdown and shedding.

        A problem with priced renewables or links adds resources; one with constraints or priced reserve,
        shortfalls; one with stores, storage; and one with a network, overflow.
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
        """Each renewable's MW per period.

        Unless the schedule states them, those of one price are curtailed by the same share.
        """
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
    def _shed(self) -> list[float]:
        """[T] MW shed. Where the schedule states it, load that is unserved beyond that is not shed."""
        problem = self.problem
        if problem._states_injections and not problem.network and problem.shedding_cost is not None:
            return self.injections[:, -1].tolist()
        return [period.unserved for period in self.periods]

    @property
    def limit_use(self) -> dict[str, Array]:
        """Each limit's sum in each of its blocks, [B]. It is NaN in a block that is not wholly solved."""
        return {name: account.use.copy() for name, account in self._limits.items()}

    @property
    def shadow_prices(self) -> dict[str, Array] | None:
        """Each limit's saving from one more unit of room in each block, [B], at this commitment.

        None without a solver's prices.
        """
        if self._limit_prices is None:
            return None if self._limits or self.prices is None else {}
        by_limit = zip(self._limits.items(), self._limit_prices.T, strict=True)
        return {name: prices[account.first] for (name, account), prices in by_limit}

    @property
    def simultaneous_use(self) -> dict[str, list[int]]:
        """The periods, from 1, in which a store both charges and discharges. That breaks no rule."""
        both = self.storage[..., :2].min(-1) > NOTICEABLE
        stores = zip(self.problem.storage, both.T, strict=True)
        return {store.name: (np.flatnonzero(own) + 1).tolist() for store, own in stores if own.any()}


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


def _injections(problem: Problem, given: Any) -> Array:
    shape = (problem.periods, problem._injection_count)
    network = problem.network
    must_state = problem._states_injections and (problem.renewables or (network and network.links))
    if given is None and not must_state:
        return np.zeros(shape)
    if (values := finite_array(given, shape)) is not None:
        return values
    if network:
        cure = (
            "on a network, give in each period the renewables' outputs, the links' flows, and with a "
            "shedding_cost the load shed at each bus"
        )
    elif must_state:
        cure = (
            "where a limit names a renewable, give in each period the renewables' outputs, and with a "
            "shedding_cost the load shed"
        )
    else:
        cure = "leave them out, as there is no network and no limit names a renewable"
    raise InputError(f"injections must be finite numbers as {shape}; {cure}")


def _limit_prices(problem: Problem, given: Any) -> Array | None:
    if given is None:
        return None
    shape = (problem.periods, len(problem.limits))
    if (prices := finite_array(given, shape)) is None:
        raise InputError(
            f"limit_prices must be finite numbers as periods × limits, {shape}; repeat a block's shadow "
            "price in each of its periods"
        )
    return prices
