"""One window of many runs. Each run has its own past, and so counts as a scenario of its own."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from ...compiled.fleet import Fleet, Ramps
from ...compiled.reach import common_reach, reach_of, unlimited
from ...compiled.rows import Rows
from ...compiled.sharing import Sharing
from ...compiled.tree import joined_scenarios, some_scenarios, to_device
from ...dispatch.system import system_of
from ...methods.batch import Batch, Prices, Relay
from ...methods.clock import Clock
from ...model.limit import Limit
from ...model.problem import Problem
from ...model.rule import Rule
from ...model.tolerances import MAX_MAGNITUDE
from ..diagnose.clashes import torn_units
from ..diagnose.impossible import Proofs
from ..prepare import Prepared
from .horizon import Cut

LONG_AGO = 10**9  # periods


def series_of(problem: Problem, periods: slice) -> Problem:
    """The problem's series in some periods. Its stores lose their rules for the end.

    Limits over several periods lose their bounds, since only the compiled window knows what is left of them.
    """
    stores = [replace(store, final_min=None, final_max=None, final_value=0.0) for store in problem.storage]
    changes = problem._in_periods(periods, stores, [_unbounded(member) for member in problem.constraints])
    part = replace(problem, **changes)
    vars(part)["_fleet_rules"] = problem._fleet_rules
    return part


def _unbounded(member: Limit | Rule) -> Limit | Rule:
    if not isinstance(member, Limit) or member.per == "period":
        return member
    return replace(member, per="period", at_least=None, at_most=MAX_MAGNITUDE, price=None)


class Window(Prepared):
    """`keys` [P] are the runs' own. `start` [P,T,N] and `prices` come from the window before.

    Under `sharing`, the scenarios of one run have one commitment.
    """

    def __init__(
        self,
        problem: Problem,
        cut: Cut,
        compiled: tuple[Fleet, Rows],
        keys: Tensor,
        start: Tensor | None,
        prices: Prices | None,
        sharing: Sharing | None,
        *,
        native: bool,
    ) -> None:
        super().__init__(problem, native=native)
        self.sharing = sharing
        self.cut = cut
        self.true_fleet, self.rows = compiled
        self.keys = keys
        self.start = start
        self.prices = prices
        reach = reach_of(self.true_fleet, problem.periods)
        self.proofs = Proofs(problem, self.true_fleet, self.rows, reach)
        self.hopeless = self.proofs.shown_impossible()
        self.window_fleet = self.true_fleet
        self.torn = torch.zeros(problem.scenarios, 1, len(problem.units), dtype=torch.bool)
        for group in self.groups() if sharing else ():
            assert sharing is not None
            self.torn[group] = torn_units(*some_scenarios((self.true_fleet, reach), group), sharing)
        if (stuck := reach.stuck.any(1, keepdim=True) | self.torn).any():
            self.window_fleet = _freed(self.true_fleet, stuck)
            reach = reach_of(self.window_fleet, problem.periods)
        self.window_reach = reach
        self._relays: dict[int, tuple[Sequence[int], Relay]] = {}  # by the first of their runs

    def groups(self) -> list[list[int]]:
        """The runs that may be searched together."""
        count = self.problem.scenarios
        runs = 1 if self.sharing is None else count // len(self.sharing.weights)
        return [list(range(run, count, runs)) for run in range(runs)]

    def batch(
        self, scenarios: Sequence[int], runs: range, seed: int, device: torch.device, clock: Clock
    ) -> Batch:
        chosen = list(scenarios)
        fleet, rows, reach, prices = some_scenarios(
            (self.window_fleet, self.rows, self.window_reach, self.prices), chosen
        )
        relay = Relay(*to_device((prices, self.hopeless[chosen]), device))
        self._relays[chosen[0]] = (chosen, relay)
        start = None if self.start is None else self.start[chosen, None]
        tensors = (common_reach(reach, self.sharing), self.keys[chosen, None], start, self.sharing)
        reach, keys, start, sharing = to_device(tensors, device)
        system = system_of(fleet, rows, device, native=self.native)
        return Batch(self.part(scenarios), system, reach, keys, clock, start, relay, sharing)

    def found_prices(self) -> Prices | None:
        """[P,T,...], if the method has left any."""
        parts = []
        counts: list[int] = []
        order: list[int] = []
        while missing := set(range(self.problem.scenarios)).difference(order):
            runs, relay = self._relays[min(missing)]
            if relay.found is None:
                return None
            parts.append(to_device(relay.found, "cpu"))
            counts.append(len(runs))
            order += runs
        places = max(part.monitored.shape[-1] for part in parts)
        joined = joined_scenarios([part.widened(places) for part in parts], counts, keep=Prices._fields)
        return some_scenarios(joined, torch.tensor(order).argsort().tolist())


def _freed(fleet: Fleet, stuck: Tensor) -> Fleet:
    """Units [P,1,N] that can be neither on nor off keep only their outages, so that the rest is searched."""
    switching = fleet.switching
    ramps = fleet.ramps and Ramps(
        *(torch.where(stuck, *pair) for pair in zip(unlimited(fleet), fleet.ramps, strict=True))
    )
    return fleet._replace(
        must_run=fleet.must_run & ~stuck,
        must_rest=torch.where(stuck, fleet.out, fleet.must_rest),
        no_start=fleet.no_start & ~stuck,
        no_stop=fleet.no_stop & ~stuck,
        switching=switching._replace(initial_periods=torch.where(stuck, LONG_AGO, switching.initial_periods)),
        ramps=ramps,
    )
