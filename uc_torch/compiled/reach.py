"""What each unit can and must do in each period, given only its own rules and initial state."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..model.tolerances import MW_TOLERANCE
from .cost import marginal_cost
from .fleet import Fleet, Ramps
from .rows import BALANCE, RESERVE, SYSTEM_ROWS, Rows
from .sharing import Sharing
from .tree import from_array, map_tensors

# Rounding in a limit is forgiven, but by less than the checker allows.
SLACK = MW_TOLERANCE / 2
FAR = 1e200  # a ramp that is no limit, and yet gives no NaN beside an infinite lift
ANY, INITIAL = range(2)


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

    @property
    def is_open(self) -> Tensor:
        """Where the unit's own rules leave it free to be on or off."""
        return self.may_run & self.may_rest


def reach_of(fleet: Fleet, periods: int) -> Reach:
    """Walk forward, keeping the earliest period in which a run or a rest could have begun.

    Beside that go the least and the most lift of any run that is open, and of the initial run alone.
    Where there is no such run, the least is infinite.
    """
    ramps = fleet.ramps or unlimited(fleet)
    start_top = torch.minimum(ramps.start_ceiling, fleet.span)
    can_start = ~fleet.must_rest & ~fleet.no_start & (ramps.start_floor <= start_top + SLACK)
    series = [fleet.span, ~fleet.must_run, fleet.must_rest, can_start, ramps.start_floor, start_top]
    series += [ramps.rise.clamp(max=FAR), ramps.fall.clamp(max=FAR), ramps.stop_floor, ramps.stop_top]
    series.append(~fleet.must_run & ~fleet.no_stop)
    switching: Any = map_tensors(torch.Tensor.numpy, fleet.switching)
    scenarios = max(
        len(x) for x in (*series, switching.initially_on, switching.initial_periods, ramps.first_stop_miss)
    )
    shape = (scenarios, len(fleet.rating))
    by_period = [x.expand(scenarios, periods, -1).numpy().swapaxes(0, 1) for x in series]

    was_on = switching.initially_on[:, 0]
    began = -np.broadcast_to(switching.initial_periods[:, 0], shape)
    stop_from = np.where(was_on, began + switching.min_up, np.inf)  # the earliest that is legal
    start_from = np.where(was_on, np.inf, began + switching.min_down)
    first_from = np.minimum(stop_from, start_from)
    low = np.stack([np.where(was_on, np.zeros(shape), np.inf)] * 2)
    high = -low
    can_end = np.stack([np.broadcast_to(was_on & (ramps.first_stop_miss[:, 0].numpy() <= SLACK), shape)] * 2)
    unswitched = np.ones(shape, bool)

    found = []
    for t, now in enumerate(zip(*by_period, strict=True)):
        span, is_free, is_barred, can_start_now, start_low, start_high = now[:6]
        rise, fall, stop_low, stop_high, can_stop_now = now[6:]
        may_start = can_start_now & (start_from <= t)
        may_stop = can_end[ANY] & can_stop_now & (stop_from <= t)
        first_switch = (
            unswitched & np.where(was_on, may_stop & can_end[INITIAL], may_start) & (first_from <= t)
        )

        low = np.maximum(low - fall, 0)
        high = np.minimum(high + rise, span)
        is_closed = is_barred | (low > high + SLACK)
        low[is_closed] = np.inf
        high[is_closed] = -np.inf
        unswitched = unswitched & np.where(was_on, ~is_closed[INITIAL], is_free)
        stop_from[is_closed[ANY]] = np.inf
        start_from[~is_free] = np.inf
        np.minimum(stop_from, t + switching.min_up, out=stop_from, where=may_start)
        np.minimum(start_from, t + switching.min_down, out=start_from, where=may_stop)
        np.minimum(low[ANY], start_low, out=low[ANY], where=may_start)
        np.maximum(high[ANY], start_high, out=high[ANY], where=may_start)
        can_end = np.maximum(low, stop_low) <= np.minimum(high, stop_high) + SLACK
        found.append(
            (stop_from < np.inf, start_from < np.inf, may_start, may_stop, first_switch, low[ANY], high[ANY])
        )

    reach = Reach(*(torch.from_numpy(np.stack(field, 1)) for field in zip(*found, strict=True)))
    ceiling = reach.ceiling.clamp(min=0)
    return reach._replace(
        first_switch=torch.cat([reach.first_switch, from_array(unswitched)[:, None]], 1),
        floor=torch.minimum(reach.floor, ceiling),
        ceiling=ceiling,
    )


def common_reach(reach: Reach, sharing: Sharing | None) -> Reach:
    """A shared unit may only do what it may in every scenario. Its output stays each scenario's own."""
    if sharing is None:
        return reach
    is_shared = sharing.is_shared.to(reach.floor.device)
    return map_tensors(lambda x: x if x.is_floating_point() else x.all(0).where(is_shared, x), reach)


def unlimited(fleet: Fleet) -> Ramps:
    none = fleet.p_min.new_zeros(1, 1, 1)
    ample = none + torch.inf
    return Ramps(ample, ample, none, ample, none, ample, ample, ample, none)


def useful_reach(fleet: Fleet, rows: Rows, reach: Reach) -> Reach:
    """The reach without what no good schedule uses, so that a huge unit cannot swamp float32."""
    if not rows.allows_surplus:
        too_large = fleet.p_min > (rows.need + rows.tolerance)[..., BALANCE, None]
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
    peak = (rows.net_demand.clamp(min=0) + rows.need[..., RESERVE]).amax(1)[:, None, None]
    enough = floor.amax(1, keepdim=True) + 2 * peak + 1
    # Reserve that a limit asks for has no such end. Nor has output that may be spilt, and is wanted or paid.
    is_wanted = (rows.reserve[SYSTEM_ROWS:] > 0).any(0)
    if rows.allows_surplus:
        is_wanted = is_wanted | (rows.by_kind(rows.output[SYSTEM_ROWS:])[0] != 0).any(0)
        is_wanted = is_wanted | (marginal_cost(fleet.convex, enough) < 0).any(1, keepdim=True)
    return torch.where(is_wanted, torch.inf, enough)
