"""The rules that couple the units of a compiled problem, one row each in every period."""

from typing import NamedTuple

import torch
from torch import Tensor

from .reduce import total

BALANCE = 0
RESERVE = 1


class Resources(NamedTuple):
    """What can meet demand without commitment, beyond its minimum, in order of price."""

    room: Tensor  # [S,T,K] MW, up to what demand can use
    full_room: Tensor  # [S,T,K] as stated
    price: Tensor  # [S,T,K]
    is_shedding: Tensor  # [S,T,K]
    base_cost: Tensor  # [S,T,1] with all at their minimum


class Rows(NamedTuple):
    """Row j says: Σ output[j]·P + Σ reserve[j]·R + shortfall ≥ need[j], summed over the units.

    The balance also counts the resources, and is an equation unless surplus is allowed. Surplus
    counts as reserve.
    """

    output: Tensor  # [J,N]
    reserve: Tensor  # [J,N]
    need: Tensor  # [S,T,J]
    price: Tensor  # [S,T,J] of a MW of shortfall; infinite where it is forbidden
    tolerance: Tensor  # [S,T,1] the shortfall that the checker forgives
    resources: Resources
    # These do not depend on the scenarios, so that each is solved as it would be alone.
    allows_surplus: bool
    prices_shedding: bool
    prices_reserve: bool
    prices_resources: bool
    bars_reserve: bool  # whether some unit holds none

    @property
    def has_own_rows(self) -> bool:
        return len(self.output) > RESERVE + 1

    @property
    def most(self) -> Tensor:
        """[S,T] the units' output that meets demand with every resource at its minimum."""
        return self.need[..., BALANCE]

    @property
    def least(self) -> Tensor:
        """[S,T] and with every resource at its maximum, though no less than nothing."""
        return torch.maximum(self.most - total(self.resources.room), self.most.clamp(max=0))
