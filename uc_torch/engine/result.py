"""What a solve returns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import torch
from torch import Tensor

from ..compiled.reduce import total
from ..compiled.solution import ranking
from ..compiled.tree import from_array, map_tensors
from ..methods.base import Method, settings_of
from ..model.errors import InputError
from ..model.problem import Problem
from ..model.rule import NON_CONVEX
from ..model.tolerances import NO_COST
from ..model.values import Array, whole
from ..results.prices import price_fields
from ..results.schedule import Schedule
from .evaluate import prices_for
from .rolling.failures import FailedWindow
from .rolling.prices import rolled_prices

if TYPE_CHECKING:
    import pandas as pd


class _Prices:
    """Found when first asked for, since under ramps each schedule's take a linear programme."""

    def __get__(self, result: "Result | None", _: Any = None) -> Any:
        if result is None:
            return None
        given = vars(result)["_prices"]
        return result._all_prices[..., 0] if given is None else given

    def __set__(self, result: "Result", prices: Tensor | None) -> None:
        vars(result)["_prices"] = prices


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Every run of every scenario, as CPU tensors. Costs are float64, checked, and hold no penalty."""

    problem: Problem
    method: Method
    seed: int
    first_run: int
    cost: Tensor  #: [S,R]; NaN for a run that never started
    feasible: Tensor  #: [S,R]
    violation: Tensor  #: [S,R] the sum of all misses, in MW and periods
    commitment: Tensor  #: [S,R,T,N] bool
    power: Tensor  #: [S,R,T,N]
    storage: Tensor | None = None  #: [S,R,T,K,4] each store's charge, discharge, spill and energy
    injections: Tensor | None = None  #: [S,R,T,I] where a `Schedule` states them
    overflow: Tensor | None = None  #: [S,R] MWh over the lines' limits, whose price is in the cost
    lower_bound: Tensor | None  #: [S]; None with two stages, where only the expected cost has one
    expected_lower_bound: float | None = None
    two_stage: bool = False
    prices: _Prices = _Prices()  #: [S,R,T] per MW and period, given the commitment; NaN if infeasible
    history: Tensor | None  #: [S,R,I] the search's own objective, penalties included
    history_evaluations: Tensor | None = None  #: [S,R,I] spent by then
    history_seconds: Tensor | None = None  #: [S,R,I] each run's share of the time by then
    evaluations: Tensor | None = None  #: [S,R] fitness evaluations
    impossible: dict[int, str]  #: scenarios shown to have no feasible schedule, and why
    status: Literal["finished", "time_limit", "interrupted"]
    device: str
    compile_mode: str
    seconds: float  #: of the whole call
    compile_seconds: float
    # Of a rolling horizon:
    window: int | None = None
    step: int | None = None
    solved_periods: int | None = None  # fewer than all, where it was cut short
    failed_windows: tuple[FailedWindow, ...] = ()

    def _priced(self, scenarios: slice, runs: Any) -> Tensor:
        """[S,R,T,P] for some scenarios, and a slice of their runs or the numbers [S,R] of some."""
        problem = self.problem if scenarios == slice(None) else self.problem.select(scenarios)
        at = (slice(None) if isinstance(runs, slice) else torch.arange(len(runs))[:, None], runs)
        schedules = (self.feasible, self.commitment, self.power, self.storage, self.injections)
        feasible, on, *dispatch = map_tensors(lambda x: x[scenarios][at], schedules)
        prices = torch.full(
            (*on.shape[:3], problem._price_count), torch.nan, dtype=torch.float64, device=on.device
        )
        if NON_CONVEX in problem.rules:  # prices come from the exact dispatch, which needs convex costs
            return prices
        if self.window is None or self.step is None:
            return prices_for(problem, on, feasible, self.two_stage)
        for s, run in feasible.nonzero().tolist():
            own: Any = [None if values is None else values[s, run, None] for values in (on, *dispatch)]
            prices[s, run] = rolled_prices(
                problem.scenario(s), self.window, self.step, *own, two_stage=self.two_stage
            )
        return prices

    @cached_property
    def _all_prices(self) -> Tensor:
        return self._priced(slice(None), slice(None))

    @property
    def bus_prices(self) -> Tensor | None:
        """[S,R,T,buses] like `prices`, which are their mean by load. None without a network."""
        network = self.problem.network
        return None if network is None else self._all_prices[..., 1 : 1 + len(network.buses)]

    @cached_property
    def flow(self) -> Tensor | None:
        """[S,R,T,lines+links] MW from source to target. None without a network."""
        if (network := self.problem.network) is None:
            return None
        flow = self.cost.new_full((*self.power.shape[:3], len(network.branch_names)), torch.nan)
        for at, schedule in self._started():
            flow[at] = from_array(schedule.flow)
        return flow

    @cached_property
    def limit_use(self) -> dict[str, Tensor]:
        """Each limit's sum in each of its blocks, [S,R,B]. It is NaN where a block is not wholly solved."""
        use = {
            name: self.cost.new_full((*self.cost.shape, len(first)), torch.nan)
            for name, first in self._first_periods().items()
        }
        for at, schedule in self._started() if use else ():
            for name, by_block in schedule.limit_use.items():
                use[name][at] = from_array(by_block)
        return use

    @property
    def shadow_prices(self) -> dict[str, Tensor]:
        """Each limit's saving from one more unit of room, [S,R,B], at the commitment; NaN if infeasible."""
        firsts = self._first_periods()
        columns = enumerate(firsts.items(), self.problem._price_count - len(firsts))
        return {name: self._all_prices[..., first, column] for column, (name, first) in columns}

    def _first_periods(self) -> dict[str, list[int]]:
        """By limit, the period in which each block begins."""
        problem = self.problem
        blocks = {x.name: x._blocks(problem.periods, problem.period_hours) for x in problem.limits}
        return {name: np.unique(own, return_index=True)[1].tolist() for name, own in blocks.items()}

    def _started(self) -> Iterator[tuple[tuple[int, int], Schedule]]:
        """Each run that has a schedule, with its scenario and number."""
        for scenario, run in self.cost.isfinite().nonzero().tolist():
            yield (scenario, run), self._schedule(scenario, run, None)

    @property
    def gap(self) -> Tensor | None:
        """[S,R] how far each cost can be above the optimum, as a fraction of the bound; NaN if infeasible.

        With two stages it is the gap of the run's expected cost, the same in every scenario.
        """
        if self.two_stage and self.expected_lower_bound is not None:
            bound = self.cost.new_tensor(self.expected_lower_bound)
            return gap_of(self.expected_cost, bound, self.feasible.all(0)).repeat(len(self.cost), 1)
        return (
            None if self.lower_bound is None else gap_of(self.cost, self.lower_bound[:, None], self.feasible)
        )

    @property
    def expected_cost(self) -> Tensor:
        """[R] the weighted mean over the scenarios. It is infinite unless the run is feasible in all."""
        mean = total(from_array(self.problem.weights)[:, None] * self.cost, 0)
        return torch.where(self.feasible.all(0) | mean.isnan(), mean, math.inf)

    def best(self, scenario: int = 0) -> Schedule:
        """The scenario's cheapest feasible run, or else its least violating one.

        With two stages, all scenarios count together, so that each gives the same plan.
        """
        self.problem.scenario(scenario)
        if self.two_stage:
            return self.schedule(scenario, best_run(self.expected_cost, self.violation.sum(0)))
        return self.schedule(scenario, best_run(self.cost[scenario], self.violation[scenario]))

    def schedule(self, scenario: int = 0, run: int = 0) -> Schedule:
        """One run, priced and checked once more by the plain checker."""
        self.problem.scenario(scenario)
        runs = self.cost.shape[1]
        if whole(run, "run") >= runs:
            raise InputError(f"there is no run {run}; choose from 0 to {runs - 1}")
        if self.cost[scenario, run].isnan():
            raise InputError(f"run {run} of scenario {scenario} never started; allow more time")
        if "_all_prices" in vars(self):
            prices = self._all_prices[scenario, run]
        elif vars(self)["_prices"] is not None and self.problem._price_count == 1:
            prices = self.prices[scenario, run, :, None]
        else:
            prices = self._priced(slice(scenario, scenario + 1), slice(run, run + 1))[0, 0]
        return self._schedule(scenario, run, prices.numpy())

    def _schedule(self, scenario: int, run: int, prices: Array | None) -> Schedule:
        bound = None if self.lower_bound is None else float(self.lower_bound[scenario])
        return Schedule(
            self.problem.scenario(scenario),
            self.commitment[scenario, run],
            self.power[scenario, run],
            storage=None if self.storage is None else self.storage[scenario, run],
            injections=None if self.injections is None else self.injections[scenario, run],
            solved_periods=self.solved_periods,
            two_stage=self.two_stage,
            lower_bound=bound,
            **price_fields(self.problem, prices),
            origin={
                "method": self.method.name,
                "settings": {key: _plain(value) for key, value in settings_of(self.method).items()},
                "seed": self.seed,
                "run": self.first_run + run,
                "scenario": int(scenario),
                "device": self.device,
                "compile_mode": self.compile_mode,
                "status": self.status,
                **({} if self.window is None else {"window": self.window, "step": self.step}),
                **(
                    expectation(float(self.expected_cost[run]), self.expected_lower_bound)
                    if self.two_stage
                    else {}
                ),
            },
        )

    def to_frame(self) -> "pd.DataFrame":
        """A row for each scenario and run, with its cost, feasibility, gap and evaluations."""
        import pandas as pd

        scenarios, runs = self.cost.shape
        scenario = np.arange(scenarios)[:, None]
        columns: dict[str, Any] = {
            "scenario": scenario,
            "run": self.first_run + np.arange(runs),
            "cost": self.cost.numpy(),
            "feasible": self.feasible.numpy(),
            "violation": self.violation.numpy(),
            "lower_bound": np.nan if self.lower_bound is None else self.lower_bound.numpy()[:, None],
            "gap": np.nan if (gap := self.gap) is None else gap.numpy(),
            "evaluations": np.nan if self.evaluations is None else self.evaluations.numpy(),
            "impossible": np.isin(scenario, list(self.impossible)),
            "weight": self.problem.weights[:, None],
        }
        if self.two_stage:
            columns["expected_cost"] = self.expected_cost.numpy()
            columns["expected_lower_bound"] = self.expected_lower_bound
        if self.overflow is not None:
            columns["overflow"] = self.overflow.numpy()
        return pd.DataFrame(
            {name: np.broadcast_to(x, (scenarios, runs)).flatten() for name, x in columns.items()}
        )

    def _repr_html_(self) -> str:
        from ..results.display import runs_card

        title = f"{self.problem.name}, by {self.method.name}"
        return runs_card(title, self.to_frame(), self.seconds, self.status, self.problem.dropped)

    def __repr__(self) -> str:
        scenarios, runs = self.cost.shape
        return (
            f"Result({self.problem.name!r}, method={self.method.name!r}, scenarios={scenarios}, runs={runs}, "
            f"feasible={int(self.feasible.sum())}/{scenarios * runs}, status={self.status!r})"
        )


def gap_of(cost: Tensor, bound: Tensor, feasible: Tensor) -> Tensor:
    """The excess over the bound, as a share of it. Over a bound of zero, any excess is infinite."""
    excess = (cost - bound).clamp(min=0)
    over_zero = torch.where(excess > NO_COST, math.inf, 0.0)
    return torch.where(
        feasible, torch.where(bound.abs() <= NO_COST, over_zero, excess / bound.abs()), torch.nan
    )


def expectation(cost: float, bound: float | None) -> dict[str, float | None]:
    """What a two-stage schedule tells of all scenarios."""
    return {"expected_cost": _if_finite(cost), "expected_lower_bound": _if_finite(bound)}


def _if_finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def best_run(cost: Tensor, violation: Tensor) -> int:
    """Of runs [R], the cheapest among the least violating."""
    return int(ranking(cost, violation)[0])


def _plain(value: Any) -> Any:
    is_plain = isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value))
    return value if is_plain else repr(value)
