"""The whole horizon, compiled once, and the windows that are cut from it.

A window is a slice of the compiled problem, so each rule means in it just what it means in the whole.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ...compiled.fleet import Fleet, Ramps
from ...compiled.reach import SLACK
from ...compiled.rows import Rows
from ...compiled.tree import joined_scenarios, listed_scenarios, some_periods, some_scenarios
from ...model.errors import InputError
from ...model.values import whole
from ...rules.storage import reopened
from ..prepare import Prepared
from .past import Past

LONGEST_DESCENT = 96  # periods beyond a window for which a unit's way down is prepared


class Cut(NamedTuple):
    """Periods from 0. Those from `first` to `kept` stand; the rest only look ahead."""

    first: int
    kept: int
    end: int

    @property
    def periods(self) -> slice:
        return slice(self.first, self.end)


def checked_window(window: object, step: object) -> tuple[int, int] | None:
    """By default, half of each window stands."""
    if window is None:
        if step is not None:
            raise InputError("step is given without window; give both, such as window=48 and step=24")
        return None
    length = whole(window, "window", 1)
    stride = (length + 1) // 2 if step is None else whole(step, "step", 1)
    if stride > length:
        raise InputError(f"step is {stride}, which would skip periods; give at most the window, {length}")
    return length, stride


def cuts_of(periods: int, window: int, step: int) -> Iterator[Cut]:
    """The first window that reaches the end stands whole."""
    first = 0
    while first + window < periods:
        yield Cut(first, first + step, first + window)
        first += step
    yield Cut(first, periods, periods)


class Horizon:
    def __init__(self, prepared: Prepared) -> None:
        self.problem = prepared.problem
        self.periods = self.problem.periods
        parts = [prepared.part(scenarios) for scenarios in prepared.parts()]
        counts = [part.scenarios for part in parts]
        self.fleet = joined_scenarios([_foreseeing(prepared.fleet(part)) for part in parts], counts)
        self.rows = joined_scenarios(
            [prepared.rows_for(part) for part in parts],
            counts,
            keep=("need", "room", "full_room", "base_flow"),
        )
        self.stores = self.rows.stores  # as the windows see them
        self._descent = _periods_to_descend(self.fleet)

    def some(self, scenarios: range) -> tuple[Fleet, Rows]:
        return some_scenarios((self.fleet, self.rows), slice(scenarios.start, scenarios.stop))

    def open_cycles(self, level: Tensor) -> None:
        """A cyclic store begins and ends at level [S,1,K]."""
        stores = self.stores
        assert stores is not None
        ends = (torch.where(stores.cyclic, level, end[:, -1:]) for end in (stores.low, stores.high))
        self.stores = reopened(stores, self.periods, torch.where(stores.cyclic, level, stores.initial), *ends)

    def window(
        self, cut: Cut, owners: list[int], past: Past | None, end_value: Tensor | None = None
    ) -> tuple[Fleet, Rows]:
        """For runs of the scenarios `owners`, from their past. A MWh left earns end_value [P,1,K]."""
        fleet, rows = some_periods((self.fleet, self.rows._replace(stores=self.stores)), cut.periods)
        fleet = some_scenarios(self._ready_to_descend(fleet, cut), owners)
        rows = listed_scenarios(rows, owners, self.problem.scenarios)
        if past is not None:
            before = some_scenarios(some_periods(self.fleet.ramps, slice(cut.first - 1, cut.first)), owners)
            fleet = _continued(fleet, before, past, cut.end - cut.first)
        if (stores := rows.stores) is not None:
            initial = stores.initial if past is None else past.energy
            # From these limits, the store can still meet all its later ones.
            least, most = (stores.floor, stores.top) if cut.end < self.periods else (stores.low, stores.high)
            stores = reopened(stores, cut.end - cut.first, initial, least[:, -1:], most[:, -1:], end_value)
        return fleet, rows._replace(stores=stores)

    def _ready_to_descend(self, fleet: Fleet, cut: Cut) -> Fleet:
        """Cap the last period, so that each unit can come down in time for a later outage or derating."""
        last = min(cut.end + self._descent, self.periods) - 1
        if last < cut.end:
            return fleet
        later = some_periods(self.fleet, slice(cut.end - 1, last + 1))
        assert later.ramps is not None
        span, must_rest, fall, stop_top = torch.broadcast_tensors(
            later.span, later.must_rest, later.ramps.fall, later.ramps.stop_top
        )
        top = span[:, -1]
        for t in reversed(range(span.shape[1] - 1)):
            top = torch.where(must_rest[:, t + 1], stop_top[:, t], top + fall[:, t + 1])
            top = torch.minimum(top.clamp(min=0), span[:, t])
        if not (is_capped := top < span[:, 0]).any():
            return fleet
        p_max = fleet.p_max.expand(len(top), cut.end - cut.first, -1).clone()
        p_max[:, -1] = torch.where(is_capped, fleet.p_min[:, -1] + top, p_max[:, -1])
        return fleet._replace(p_max=p_max)


def _periods_to_descend(fleet: Fleet) -> int:
    if fleet.ramps is None or all(x.shape[1] == 1 for x in (fleet.p_min, fleet.p_max, fleet.must_rest)):
        return 0
    fall = fleet.ramps.fall[:, 1:] if fleet.ramps.fall.shape[1] > 1 else fleet.ramps.fall
    steps = fleet.rating / fall.amin((0, 1)).clamp(min=1e-9)
    return min(math.ceil(float(steps.max())) + 1, LONGEST_DESCENT)


def _foreseeing(fleet: Fleet) -> Fleet:
    """Bar the switches whose minimum time would run into a period that is fixed the other way.

    A window does not see those that lie beyond it.
    """

    def comes_within(fixed: Tensor, length: Tensor) -> Tensor:
        if (periods := fixed.shape[1]) == 1:
            return torch.zeros_like(fixed)
        period = torch.arange(periods, dtype=torch.int32)[:, None]
        next_fixed = torch.where(fixed, period, 2 * periods + 1).flip(1).cummin(1).values.flip(1)
        return next_fixed - period < length.clamp(max=periods)

    shortest_run = torch.maximum(fleet.switching.min_up, fleet.shortest_run)
    return fleet._replace(
        no_start=comes_within(fleet.must_rest, shortest_run) & ~fleet.must_run,
        no_stop=comes_within(fleet.must_run, fleet.switching.min_down) & ~fleet.must_rest,
    )


def _continued(fleet: Fleet, before: Ramps | None, past: Past, periods: int) -> Fleet:
    """`before` holds the ramps of the period before the window."""
    is_first = torch.arange(periods)[:, None] == 0
    may_run = ~fleet.must_rest[:, :1]
    fleet = fleet._replace(
        switching=fleet.switching._replace(initially_on=past.on, initial_periods=past.age),
        no_stop=fleet.no_stop | (is_first & past.owes_reserve & may_run),
    )
    if fleet.ramps is None or before is None:
        return fleet
    miss = torch.maximum(past.lift - before.stop_top, before.stop_floor - past.lift)
    ramps = fleet.ramps._replace(
        rise=fleet.ramps.rise + is_first * past.lift,
        fall=fleet.ramps.fall - is_first * past.lift,
        first_stop_miss=torch.where(past.on & (miss > SLACK), miss, 0.0),
    )
    return fleet._replace(ramps=ramps)
