"""What each unit can and must do in each period, given only its own rules and initial state."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..model.limits import MW_TOLERANCE
from .cost import marginal_cost
from .fleet import Fleet, Ramps
from .rows import RESERVE, Rows
from .tree import from_array, map_tensors

# Rounding in a limit is forgiven, but by less than the checker allows.
SLACK = MW_TOLERANCE / 2


class Reach(NamedTuple):
    """These hold for every legal trajectory. [S,T,N] unless stated."""

    may_run: Tensor
    may_rest: Tensor
    may_start: Tensor
    may_stop: Tensor  # be off, having been on in the period before
    first_switch: Tensor  # [S,T+1,N] whether the first switch may fall there; row T is "never"
    floor: Tensor  # of the lift, while on
    ceiling: Tensor  # of the lift plus reserve, while on

    @property
    def stuck(self) -> Tensor:
        """[S,T,N] where a unit can be neither on nor off."""
        return ~self.may_run & ~self.may_rest


class _Interval(NamedTuple):
    """The lifts [S,N] that some set of runs can have in one period. It is empty if low > high."""

    low: np.ndarray
    high: np.ndarray

    @property
    def is_open(self) -> np.ndarray:
        return self.low <= self.high + SLACK

    def only(self, where: np.ndarray) -> "_Interval":
        kept = where & self.is_open
        return _Interval(np.where(kept, self.low, 1e300), np.where(kept, self.high, -1e300))

    def continued(self, ramps: Any, span: np.ndarray) -> "_Interval":
        low = np.maximum(self.low - np.minimum(ramps.fall, 1e200), 0)
        return _Interval(low, np.minimum(self.high + np.minimum(ramps.rise, 1e200), span))

    def may_end(self, ramps: Any) -> np.ndarray:
        low = np.maximum(self.low, ramps.stop_floor)
        return _Interval(low, np.minimum(self.high, ramps.stop_top)).is_open


def reach_of(fleet: Fleet, periods: int) -> Reach:
    """Walk forward, keeping the earliest period at which a run or a rest could have begun."""
    units = len(fleet.rating)
    limits = (fleet.span, fleet.must_run, fleet.must_rest, fleet.switching.initial_periods)
    ramps = fleet.ramps or unlimited(fleet)
    shape = (max(len(x) for x in (*limits, *ramps)), periods, units)
    by_period: Any = map_tensors(lambda x: x.expand(shape).numpy().swapaxes(0, 1), (*limits, *ramps))
    switching: Any = map_tensors(torch.Tensor.numpy, fleet.switching)

    began = -np.broadcast_to(switching.initial_periods[:, 0], shape[::2])
    run_since = np.where(switching.initially_on, began, np.inf)
    rest_since = np.where(switching.initially_on, np.inf, began)
    running = _Interval(*np.zeros((2, *shape[::2]))).only(switching.initially_on)
    first_run = running
    unswitched = np.ones(shape[::2], bool)
    first_owed = np.where(switching.initially_on, switching.min_up, switching.min_down) + began
    ends = ends_first = switching.initially_on & (by_period[-1][0] <= SLACK)

    found = []
    for t, (span, must_run, must_rest, _, *row) in enumerate(zip(*by_period, strict=True)):
        now: Any = Ramps(*row)  # of arrays [S,N]
        starting = _Interval(now.start_floor, np.minimum(now.start_ceiling, span))
        starting = starting.only(~must_rest & (rest_since + switching.min_down <= t))
        may_start = starting.is_open
        may_stop = ends & ~must_run & (run_since + switching.min_up <= t)
        may_leave = np.where(switching.initially_on, may_stop & ends_first, may_start)
        first_switch = unswitched & may_leave & (first_owed <= t)

        running = running.continued(now, span).only(~must_rest)
        first_run = first_run.continued(now, span).only(~must_rest)
        unswitched = unswitched & np.where(switching.initially_on, first_run.is_open, ~must_run)
        run_since = np.where(running.is_open, run_since, np.where(may_start, t, np.inf))
        rests_on = np.isfinite(rest_since) & ~must_run
        rest_since = np.where(rests_on, rest_since, np.where(may_stop, t, np.inf))
        running = _Interval(np.minimum(running.low, starting.low), np.maximum(running.high, starting.high))
        ends = running.may_end(now)
        ends_first = first_run.may_end(now)

        may_run = running.is_open
        ceiling = np.maximum(running.high, 0)
        floor = np.minimum(running.low, ceiling)
        may_rest = np.isfinite(rest_since)
        found.append((may_run, may_rest, may_start, may_stop, first_switch, floor, ceiling))
    reach = Reach(*(from_array(np.stack(field, 1)) for field in zip(*found, strict=True)))
    never = from_array(unswitched)[:, None]
    return reach._replace(first_switch=torch.cat([reach.first_switch, never], 1))


def unlimited(fleet: Fleet) -> Ramps:
    none = fleet.p_min.new_zeros(1, 1, 1)
    ample = none + torch.inf
    return Ramps(ample, ample, none, ample, none, ample, ample, ample, none)


def useful_reach(fleet: Fleet, rows: Rows, reach: Reach) -> Reach:
    """The reach without what no good schedule uses, so that a huge unit cannot swamp float32."""
    if not rows.allows_surplus:
        too_large = fleet.p_min > (rows.most.unsqueeze(-1) + rows.tolerance)
        if (too_large & reach.may_run).any():
            resting = fleet._replace(must_rest=fleet.must_rest | too_large)
            narrowed = reach_of(resting, rows.need.shape[1])
            stuck = narrowed.stuck.any(1, keepdim=True)
            reach = Reach(*(torch.where(stuck, *pair) for pair in zip(reach, narrowed, strict=True)))
    enough = enough_output(fleet, rows) - fleet.p_min
    if not (reach.ceiling > enough).any():
        return reach
    return reach._replace(ceiling=torch.minimum(reach.ceiling, enough))


def enough_output(fleet: Fleet, rows: Rows) -> Tensor:
    """[S,1,N] MW above which no output or reserve is of use. Capping a unit there keeps its ramps."""
    floor = fleet.p_min
    if (ramps := fleet.ramps) is not None:
        floor = floor + torch.maximum(ramps.start_floor, ramps.stop_floor)
        floor = torch.maximum(floor, fleet.p_min[:, :1] - ramps.fall[:, :1])
    peak = (rows.most.clamp(min=0) + rows.need[..., RESERVE]).amax(1)[:, None, None]
    enough = floor.amax(1, keepdim=True) + 2 * peak + 1
    # Output that a problem's own row asks for, or that is paid for and may be spilt, has no such limit.
    is_wanted = ((rows.output[RESERVE + 1 :] > 0) | (rows.reserve[RESERVE + 1 :] > 0)).any(0)
    if rows.allows_surplus:
        is_wanted = is_wanted | (marginal_cost(fleet.convex, enough) < 0).any(1, keepdim=True)
    return torch.where(is_wanted, torch.inf, enough)
