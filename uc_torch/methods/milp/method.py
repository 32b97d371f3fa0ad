"""The whole problem on HiGHS."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...model.problem import Problem
from ...model.reach import Mask
from ...ops.fleet import from_array
from ..base import Answer, Control, Method, Mode
from ..batch import Batch
from .dispatch import dispatch_one
from .formulation import Formulation, Scenario, scenarios_of
from .highs import INFEASIBLE, run, start_from

DEFAULT_GAP = 1e-6
MOST_REFINEMENTS = 30
SECONDS_TO_EXPLAIN = 10.0  # spent on finding the schedule that comes closest, once none is feasible
DISPATCH_SECONDS = 3e-5  # per unit-period, kept back from a time limit


class Outcome(NamedTuple):
    on: Mask | None
    bound: float  # infinite if there is shown to be no schedule


def solve_within(
    scenario: Scenario, low: Mask, high: Mask, control: Control, gap: float, *, elastic: bool = False,
    start: Mask | None = None, refinements: int = MOST_REFINEMENTS, **options: Any,
) -> Outcome:  # fmt: skip
    """The best commitment between `low` and `high`. Tangents are added until its true cost meets `gap`."""
    formulation = Formulation(scenario, low, high, elastic=elastic)
    model, bound, cheapest = formulation.model, -math.inf, math.inf
    if model.broken:
        return Outcome(None, math.inf)
    best = None
    for _ in range(refinements):
        highs = model.for_highs()
        if start is not None:
            start_from(highs, formulation.on.column, start)
        solution = run(
            highs, control, mip_rel_gap=gap / 2, mip_abs_gap=1e-9, mip_feasibility_tolerance=1e-7, **options
        )
        if highs.getModelStatus() in INFEASIBLE:
            return Outcome(None, math.inf)
        if model.has_integers:
            bound = max(bound, highs.getInfo().mip_dual_bound)
        if solution is None:
            break
        value = highs.getObjectiveValue() if model.width else model.offset
        bound = bound if model.has_integers or control.should_stop() else value
        if (cost := value + formulation.understated(solution).sum()) < cheapest:
            cheapest, best = cost, formulation.schedule(solution)[0]
        tangents = formulation.missing_tangents(solution, gap / 2 * abs(value))
        if tangents is None or cheapest - bound <= gap * abs(bound) or control.should_stop():
            break
        model.add(tangents)
        start = best
    return Outcome(best, bound * scenario.price)


@dataclass(frozen=True, kw_only=True)
class MILP(Method):
    """A tight mixed-integer formulation on HiGHS. Without `gap`, it proves its answer to within 1e-6.

    It draws no random numbers, so all runs of a scenario are the same.
    """

    iterations: int = field(default=1, init=False, repr=False)

    name: ClassVar[str] = "milp"
    refuses: ClassVar[tuple[str, ...]] = ("start-up costs that fall with time off",)
    _has_bound: ClassVar[bool] = True
    _is_swarm: ClassVar[bool] = False

    def _search(self, batch: Batch, control: Control) -> Answer:
        scenarios, reach, rows = scenarios_of(batch), batch.reach, list[tuple[Any, ...]]()
        gap = DEFAULT_GAP if control.gap is None else control.gap
        fallback = batch.force_minimum_times(from_array(reach.may_run).to(batch.device)).cpu().numpy()
        for index, scenario in enumerate(scenarios):
            part = control.part(1 / len(scenarios), 1 / (len(scenarios) - index))
            searching = part.leaving(DISPATCH_SECONDS * fallback.size)
            on, bound = solve_within(scenario, reach.must_run, reach.may_run, searching, gap)
            if bound == math.inf:
                closest = solve_within(
                    scenario,
                    reach.must_run,
                    reach.may_run,
                    searching,
                    0.01,
                    elastic=True,
                    time_limit=SECONDS_TO_EXPLAIN,
                )
                on = closest.on
            found = dispatch_one(scenario, on) if on is not None else None
            if on is None or found is None:
                on = fallback
                rows.append((on, on * scenario.fleet.p_min, bound, np.full(len(on), np.nan)))
            else:
                rows.append((on, found.power, bound, found.energy_price))
            part.advance()
        return self._answer(
            batch, control, *(from_array(x).to(batch.device) for x in zip(*rows, strict=True))
        )

    def _answer(
        self, batch: Batch, control: Control, on: Tensor, power: Tensor, bounds: Tensor, prices: Tensor
    ) -> Answer:
        """Each scenario's one schedule, repeated for every run."""
        on, power, prices = (x[:, None].expand(-1, batch.shape[1], *x.shape[1:]) for x in (on, power, prices))
        checked = batch.evaluate(on[:, :1], power[:, :1])
        cost = checked.cost[:, 0]
        control.record(checked.cost.expand(batch.keys.shape).unsqueeze(-1))
        # HiGHS proves its bound only to within its tolerances.
        rounded = checked.feasible[:, 0] & (bounds > cost) & (bounds - cost <= 1e-7 * cost.abs() + 1e-6)
        return Answer(on, power, torch.where(rounded, cost, bounds), prices)

    def _rough_seconds(self, problem: Problem) -> float:
        return 4e-3 * problem.periods * len(problem.units)

    def _bytes_per_run(self, problem: Problem, mode: Mode) -> int:
        return 100 * problem.periods * len(problem.units)
