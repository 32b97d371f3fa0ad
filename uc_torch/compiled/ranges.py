"""The limits that a given commitment puts on each unit's lift."""

from typing import NamedTuple

import torch
from torch import Tensor

from .fleet import Fleet, Ramps
from .spells import delayed, shifted


class Range(NamedTuple):
    """Where a commitment lets each running unit be, ramps within its run apart. [S,...,T,N]."""

    floor: Tensor  # of the lift
    top: Tensor  # of the lift
    ceiling: Tensor  # of the lift plus reserve
    continues: Tensor  # whether it ran in the period before as well


def range_of(fleet: Fleet, ramps: Ramps, running: Tensor) -> Range:
    continues = running & shifted(running, fleet.switching.initially_on)
    starts = running & ~continues
    stops = running & delayed(~running, -1)  # the end of the horizon is no stop
    floor = torch.maximum(starts * ramps.start_floor, stops * ramps.stop_floor)
    ceiling = torch.minimum(fleet.span, torch.where(starts, ramps.start_ceiling, torch.inf))
    ceiling = torch.minimum(ceiling, torch.where(stops, ramps.stop_ceiling, torch.inf))
    top = torch.minimum(ceiling, torch.where(stops, ramps.stop_top, torch.inf))
    return Range(floor, top, ceiling, continues)
