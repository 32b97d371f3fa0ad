"""Was one commitment for all scenarios worth it?"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..engine.result import Result
from ..engine.solve import Request, method_of
from ..methods.base import Method
from ..model.errors import InputError, suggestion
from ..model.files import PathLike
from ..model.problem import Problem
from ..study.plans import FORESIGHT, MEAN, TWO_STAGE, MeanInterval, Outcomes, Planner
from .terminal import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OPTIONS = [name for name in Request._fields if name not in ("two_stage", "keeps_commitment")]
PRICES = "To weigh failures in money, set shedding_cost and reserve_shortfall_cost."


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Print it for the answer in words. `is_held_out` says that `fresh` is by cross-validation."""

    result: Result  # of the two-stage solve
    given: Outcomes
    fresh: Outcomes
    is_held_out: bool

    def _titled(self) -> dict[str, Outcomes]:
        count = len(self.fresh.weights)
        fresh = "Each held out from the planning" if self.is_held_out else f"{count:,} fresh scenarios"
        return {f"The {len(self.given.weights):,} given scenarios": self.given, fresh: self.fresh}

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Each plan's cost above perfect foresight, and its chance of failing."""
        from .comparison_plot import plot_comparison

        return plot_comparison(self._titled(), path)

    def summary(self) -> dict[str, Any]:
        """Ready for JSON."""
        return {"given": _summary(self.given), "fresh": _summary(self.fresh), "is_held_out": self.is_held_out}

    def __repr__(self) -> str:
        parts = [f"{_table(title, own)}\n{_verdict(own)}" for title, own in self._titled().items()]
        fails = any(not plan.feasible.all() for own in self._titled().values() for plan in own.plans.values())
        return "\n\n".join([*parts, "Intervals are at 95%." + f" {PRICES}" * fails])


def compare_plans(
    problem: Problem, method: str | Method = "guided", *, fresh: Problem | None = None, **options: Any
) -> Comparison:
    """The two-stage plan beside the plan for the mean forecast, and beside perfect foresight.

    A plan flatters itself in the scenarios that it was made for, so all are tried in `fresh` ones too.
    Without those, each fifth of the scenarios in turn is held out, and meets plans made from the rest.
    `options` are those of `solve`, and hold for each solve that this takes.
    """
    for name in options:
        if name not in OPTIONS:
            raise InputError(f"compare_plans has no option '{name}'; {suggestion(name, OPTIONS)}")
    planner = Planner(method_of(method), Request(**options))
    return Comparison(*planner.compared(problem, fresh), is_held_out=fresh is None)


def _summary(outcomes: Outcomes) -> dict[str, Any]:
    def plain(estimate: MeanInterval) -> dict[str, float | None]:
        return {key: None if math.isnan(value) else value for key, value in estimate._asdict().items()}

    plans = {
        name: {
            "expected_cost": plain(outcomes.expected_cost(name)),
            "failure_rate": plain(outcomes.failure_rate(name)),
            "expected_unserved_energy": float(outcomes.weights @ own.unserved),
        }
        for name, own in outcomes.plans.items()
    }
    values = {name: plain(getattr(outcomes, name)) for name in ("value_of_two_stage", "value_of_foresight")}
    return {"plans": plans, **values}


def _money(estimate: MeanInterval, otherwise: str = "-") -> str:
    if not estimate.count:
        return otherwise
    half = estimate.high - estimate.mean
    digits = 0 if max(abs(estimate.mean), half) >= 100 else 2
    return f"{estimate.mean:z,.{digits}f}" + ("" if math.isnan(half) else f" ± {half:,.{digits}f}")


def _table(title: str, outcomes: Outcomes) -> str:
    rows = []
    for name, own in outcomes.plans.items():
        rate = outcomes.failure_rate(name)
        excess = outcomes.excess(name)
        among = f" in {excess.count:,} feasible" * (0 < excess.count < rate.count and not own.feasible.all())
        rows.append(
            [
                name.capitalize(),
                _money(outcomes.expected_cost(name), "INFEASIBLE"),
                "-" if name == FORESIGHT else _money(excess) + among,
                f"{rate.mean:.1%} ({rate.low:.1%} to {rate.high:.1%})",
                f"{outcomes.weights @ own.unserved:,.2f}",
            ]
        )
    return table([title, "Expected cost", "Above foresight", "Infeasible", "Unserved MWh"], rows, left=1)


def _verdict(outcomes: Outcomes) -> str:
    value = outcomes.value_of_two_stage
    ours, theirs = (outcomes.failure_rate(name).mean for name in (TWO_STAGE, MEAN))
    size = _money(value._replace(mean=abs(value.mean), high=abs(value.mean) + value.high - value.mean))
    amount = f"{'saves' if value.mean >= 0 else 'costs an extra'} {size}"
    doubt = "" if value.low > 0 or value.high < 0 else ", which may be chance" * bool(value.mean)
    if not ours and not theirs:
        return f"Against the plan for the mean forecast, the two-stage plan {amount}{doubt}."
    fails = (
        f"The two-stage plan fails in {ours:.1%} of them, and the plan for the mean forecast in {theirs:.1%}."
    )
    return fails + f" Where both are feasible, the first {amount}{doubt}." * bool(value.count)
