"""One window of many runs. Each run has its own past, and so counts as a scenario of its own."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from ...dispatch.system import system_of
from ...methods.batch import Batch, Prices, Relay
from ...methods.clock import Clock
from ...model.problem import Problem
from ...tensors.fleet import Fleet, Ramps
from ...tensors.reach import reach_of, unlimited
from ...tensors.rows import Rows
from ...tensors.tree import joined_scenarios, some_scenarios, to_device
from ..impossible import Proofs
from ..prepare import Prepared
from .horizon import Cut

LONG_AGO = 10**9  # periods


def series_of(problem: Problem, periods: slice) -> Problem:
    """The problem's series in some periods. Its stores lose their rules for the end."""
    stores = [replace(store, final_min=None, final_max=None, final_value=0.0) for store in problem.storage]
    changes = problem._each_series(lambda values: values[:, periods], stores)
    part = replace(problem, **changes)
    vars(part)["_fleet_rules"] = problem._fleet_rules
    return part


class Window(Prepared):
    """`keys` [P] are the runs' own. `start` [P,T,N] and `prices` come from the window before."""

    def __init__(
        self,
        problem: Problem,
        cut: Cut,
        compiled: tuple[Fleet, Rows],
        keys: Tensor,
        start: Tensor | None,
        prices: Prices | None,
        *,
        native: bool,
    ) -> None:
        super().__init__(problem, native=native)
        self.cut = cut
        self.true_fleet, self.rows = compiled
        self.keys = keys
        self.start = start
        self.prices = prices
        reach = reach_of(self.true_fleet, problem.periods)
        self.proofs = Proofs(problem, self.true_fleet, self.rows, reach)
        self.hopeless = self.proofs.shown_impossible()
        self.window_fleet = self.true_fleet
        if (stuck := reach.stuck.any(1, keepdim=True)).any():
            self.window_fleet = _freed(self.true_fleet, stuck)
            reach = reach_of(self.window_fleet, problem.periods)
        self.window_reach = reach
        self._relays: dict[int, tuple[int, Relay]] = {}  # by first run, with the number of runs

    def batch(
        self, scenarios: Sequence[int], runs: range, seed: int, device: torch.device, clock: Clock
    ) -> Batch:
        chosen = slice(scenarios[0], scenarios[-1] + 1)
        fleet, rows, reach, prices = some_scenarios(
            (self.window_fleet, self.rows, self.window_reach, self.prices), chosen
        )
        relay = Relay(*to_device((prices, self.hopeless[chosen]), device))
        self._relays[chosen.start] = (len(scenarios), relay)
        start = None if self.start is None else self.start[chosen, None]
        reach, keys, start = to_device((reach, self.keys[chosen, None], start), device)
        system = system_of(fleet, rows, device, native=self.native)
        return Batch(self.part(scenarios), system, reach, keys, clock, start, relay)

    def found_prices(self) -> Prices | None:
        """[P,T,...], if the method has left any."""
        parts = []
        counts: list[int] = []
        while sum(counts) < self.problem.scenarios:
            count, relay = self._relays[sum(counts)]
            if relay.found is None:
                return None
            parts.append(to_device(relay.found, "cpu"))
            counts.append(count)
        return joined_scenarios(parts, counts, keep=Prices._fields)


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
