"""Quick proofs that a scenario has no feasible schedule."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from ...compiled.fleet import Fleet
from ...compiled.reach import Reach
from ...compiled.requirements import requirements_of
from ...compiled.rows import BALANCE, RESERVE, Rows, block_total
from ...compiled.stores import Stores
from ...model.errors import ImpossibleError, listing
from ...model.problem import Problem
from ...model.tolerances import MW_TOLERANCE
from ..prepare import Prepared
from .causes import Cause, Causes, in_words

Explain = Callable[[Problem, int, int, float], str]  # from a scenario alone, its index, a period and a miss


class _Bounds(NamedTuple):
    """What each unit can do at best, [S,T,N] in MW."""

    top: Tensor
    bottom: Tensor
    reserve: Tensor


def impossible_scenarios(prepared: Prepared, *, raises: bool = True) -> dict[int, str]:
    """The scenarios shown to be impossible, with the reason. If the fleet itself is, it `raises`."""
    reasons: dict[int, str] = {}
    for scenarios in prepared.parts():
        part = prepared.part(scenarios)
        fleet = prepared.fleet(part)
        reach = prepared.reach(fleet)
        found = Proofs(part, fleet, prepared.rows_for(part), reach).reasons()
        if raises and reach.stuck.any() and not prepared.fleet_varies:
            raise ImpossibleError(f"{part.name} is impossible: {found[0]}")
        reasons |= {scenarios[index]: reason for index, reason in found.items()}
    return reasons


class Proofs:
    def __init__(self, problem: Problem, fleet: Fleet, rows: Rows, reach: Reach) -> None:
        self.problem = problem
        self.rows = rows
        self.shape = (*problem.demand.shape, len(problem.units))
        self.may_run = reach.may_run.expand(self.shape)
        self.stuck = reach.stuck
        self.rating = fleet.rating
        self.operation = (
            fleet.p_min + reach.floor,
            fleet.p_min + reach.ceiling,
            reach.may_run,
            reach.may_rest,
        )
        spare = (reach.ceiling - reach.floor) * rows.reserve[RESERVE]
        self.bounds = _Bounds(
            top=(fleet.p_min + reach.ceiling) * reach.may_run,
            bottom=(fleet.p_min + reach.floor) * ~reach.may_rest,
            reserve=(fleet.p_min + reach.ceiling if rows.allows_surplus else spare) * reach.may_run,
        )

    def shown_impossible(self) -> Tensor:
        """[S]."""
        tolerance = self.rows.tolerance[..., BALANCE]
        return torch.stack([(miss > tolerance).any(1) for miss, _ in self._tests]).any(0)

    def reasons(self) -> dict[int, str]:
        shown = self.shown_impossible().nonzero().flatten().tolist()
        return {index: self.reason_for(index, self.problem.scenario(index)) for index in shown}

    def reason_for(self, scenario: int, alone: Problem, first_period: int = 0) -> str:
        """`alone` is that scenario, which begins so many periods into the horizon."""
        tolerance = self.rows.tolerance[..., BALANCE]
        for miss, explain in self._tests:
            if (broken := (miss > tolerance)[scenario]).any():
                period = int(broken.int().argmax())
                why = explain(alone, scenario, period, float(miss[scenario, period]))
                return f"in {alone.period_name} {first_period + period + 1} {why}"
        raise AssertionError("it has not been shown to be impossible")

    @cached_property
    def _tests(self) -> list[tuple[Tensor, Explain]]:
        """Each with the amounts [S,T] by which it is missed."""
        rows = self.rows
        capacity, forced, holdable = (mw.sum(-1) for mw in self.bounds)
        reserve = rows.need[..., RESERVE] * (not rows.prices_reserve)
        stored: Tensor | float = 0.0
        out_of_reach = torch.zeros_like(capacity)
        if rows.stores is not None:
            stored = rows.stores.most_supply
            out_of_reach = self._store_misses(rows.stores).amax(-1)
        net_demand = (
            rows.net_demand - rows.injections.room[..., : rows.injections.renewables].sum(-1) - stored
        )
        if rows.allows_surplus:
            holdable = holdable - (rows.net_demand - stored).clamp(max=0)
        tests: list[tuple[Tensor, Explain]] = [
            (self.stuck.any(-1).double(), self._stuck),
            (out_of_reach, self._out_of_reach),
            ((net_demand + reserve - capacity) * (not rows.injections.sheds), self._too_little),
            (reserve - holdable, self._too_little_reserve),
            ((forced - rows.net_demand) * (not rows.allows_surplus), self._too_much),
        ]
        if rows.limit_count:
            tests.append(((self._limit_misses > 0).any(-1).double(), self._beyond_limit))
        return [(miss.expand(self.shape[:2]), explain) for miss, explain in tests]

    def _largest(self, mw: Tensor, scenario: int, period: int) -> list[int]:
        """The units with some of mw [S,T,N], most first."""
        sizes, order = mw.expand(self.shape)[scenario, period].sort(descending=True, stable=True)
        return order[sizes > MW_TOLERANCE].tolist()

    def _stuck(self, problem: Problem, scenario: int, period: int, _: float) -> str:
        causes = Causes(problem)
        index = self._largest(self.stuck.double(), scenario, period)[0]
        off = causes.cannot_rest(index, period)
        on = causes.cannot_run(index, period)
        both = Cause(on.unit, f"{off.words}, yet it {on.words}", on.is_initial or off.is_initial)
        return f"{in_words([both])}; change one of the two"

    def _store_misses(self, stores: Stores) -> Tensor:
        """[S,T,K] the MWh by which each store must miss its limits."""
        misses = torch.maximum(stores.low - stores.top, stores.floor - stores.high)
        misses[:, -1:] = torch.maximum(misses[:, -1:], stores.unclosed)
        return misses.expand(*self.shape[:2], -1)

    def _out_of_reach(self, problem: Problem, scenario: int, period: int, miss: float) -> str:
        assert self.rows.stores is not None
        store = problem.storage[int(self._store_misses(self.rows.stores)[scenario, period].argmax())]
        is_last = period == self.shape[1] - 1
        what = "the energy that it began with (cyclic)" if is_last and store.cyclic else "its energy limits"
        return (
            f"store {store.name} stays {miss:,.6g} MWh from {what}, whatever it charges, discharges or "
            "spills; change its energy limits, its power limits or its inflow"
        )

    @cached_property
    def _limit_misses(self) -> Tensor:
        """[S,T,limits] the least miss of each hard limit, in its own units, as each block ends."""
        rows = self.rows
        limits = requirements_of(rows)
        short = -block_total(limits.closes, limits.best_margin(*self.operation)) * limits.closes
        forgiven = rows.tolerance[..., limits.row] / 2  # the need has the other half already
        misses = (short + forgiven) * (short > forgiven) * limits.price.isinf() * rows.unit[limits.row]
        return torch.zeros_like(rows.need).index_add(-1, limits.row, misses)[..., -rows.limit_count :]

    def _beyond_limit(self, problem: Problem, scenario: int, period: int, _: float) -> str:
        miss, index = self._limit_misses[scenario, period].max(0)
        return (
            f"limit {problem.limits[int(index)].name} is missed by {float(miss):,.6g} or more, "
            "whatever runs; change its bounds, or give it a price"
        )

    def _held_back(self, problem: Problem, scenario: int, period: int) -> str:
        causes = Causes(problem)
        top = self.bounds.top.expand(self.shape)[scenario, period]
        found = [
            causes.capped(index, period, float(top[index]))
            if self.may_run[scenario, period, index]
            else causes.cannot_run(index, period)
            for index in self._largest((self.rating - top)[None, None], 0, 0)
        ]
        return (
            f": {in_words(found)}" if found else ", with every unit at Pmax; change the series or the fleet"
        )

    def _too_little(self, problem: Problem, scenario: int, period: int, miss: float) -> str:
        needed = problem.demand[0, period]
        what = "demand"
        if not self.rows.prices_reserve:
            needed += problem.reserve[0, period]
            what = "demand plus reserve"
        fact = f"{what} is {needed:,.6g} MW, {miss:,.6g} MW above all that the fleet can give"
        fact += ", with every store discharging" * bool(problem.storage)
        return fact + self._held_back(problem, scenario, period)

    def _too_little_reserve(self, problem: Problem, scenario: int, period: int, miss: float) -> str:
        needed = problem.reserve[0, period]
        fact = f"reserve is {needed:,.6g} MW, {miss:,.6g} MW above all that the thermal units can hold"
        if barred := [unit.name for unit in problem.units if not unit.holds_reserve]:
            fact += f", of which unit {listing(barred)} holds none (holds_reserve)"
        return fact + self._held_back(problem, scenario, period).replace("at Pmax", "at Pmin")

    def _too_much(self, problem: Problem, scenario: int, period: int, miss: float) -> str:
        causes = Causes(problem)
        bottom = self.bounds.bottom.expand(self.shape)[scenario, period]
        units = self._largest(bottom[None, None], 0, 0)
        least = {renewable.name: renewable.minimum[0, period] for renewable in problem.renewables}
        forced = [f"renewable {name} gives at least {mw:g} MW" for name, mw in least.items() if mw > 0]
        parts = [
            listing(forced, separator="; "),
            in_words(causes.held_up(index, period, float(bottom[index])) for index in units),
        ]
        why = "; ".join(filter(None, parts)) or "nothing can take power; set allow_surplus"
        charging = ", with every store charging" * bool(problem.storage)
        return (
            f"demand is {problem.demand[0, period]:,.6g} MW, {miss:,.6g} MW below the minimum output of "
            f"renewables and units that must run{charging}: {why}"
        )
