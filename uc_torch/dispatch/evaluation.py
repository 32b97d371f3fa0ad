"""What users see of a `Solution`. Programs unpack these tuples, so each keeps its length."""

from typing import NamedTuple, cast

from torch import Tensor

from ..compiled.solution import Solution


class Evaluation(NamedTuple):
    """The verdict on a batch of schedules with leading axes [...]."""

    cost: Tensor  # [...] float64, without any penalty
    feasible: Tensor  # [...]
    violation: Tensor  # [...] the sum of all misses: MW, periods for minimum times, and a limit's own units
    power: Tensor  # [...,T,N]
    unserved: Tensor  # [...,T] MW of demand, whether shedding is priced or forbidden
    reserve_short: Tensor  # [...,T] MW

    @property
    def storage(self) -> Tensor | None:
        """[...,T,K,4] each store's charge, discharge, spill and energy; None without stores."""
        return None

    @property
    def injections(self) -> Tensor | None:
        """[...,T,I] where a `Schedule` states them; otherwise None."""
        return None


class EvaluationWithStorage(NamedTuple):
    """An `Evaluation` of a problem with stores."""

    cost: Tensor
    feasible: Tensor
    violation: Tensor
    power: Tensor
    unserved: Tensor
    reserve_short: Tensor
    storage: Tensor

    @property
    def injections(self) -> None:
        return None


class EvaluationOnGrid(NamedTuple):
    """An `Evaluation` of a problem whose schedules state their injections, as on a network."""

    cost: Tensor
    feasible: Tensor
    violation: Tensor
    power: Tensor
    unserved: Tensor
    reserve_short: Tensor
    plan: Tensor  # [...,T,K,4], where K may be zero
    injections: Tensor
    overflow: Tensor
    overloaded: Tensor

    @property
    def storage(self) -> Tensor | None:
        return self.plan if self.plan.shape[-2] else None


def evaluation_of(found: Solution, states_injections: bool) -> Evaluation:
    common = (found.cost, found.feasible, found.violation, found.power, found.unserved, found.reserve_short)
    if states_injections:
        of_grid = (found.storage, found.injections, found.overflow, found.overloaded)
        return cast(Evaluation, EvaluationOnGrid(*common, *of_grid))
    if found.storage.shape[-2]:
        return cast(Evaluation, EvaluationWithStorage(*common, found.storage))
    return Evaluation(*common)
