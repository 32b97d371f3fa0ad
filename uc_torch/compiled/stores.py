"""The stores of a compiled problem, and what a plan of theirs gives, costs and breaks."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..model.tolerances import MW_TOLERANCE
from .reduce import total

# The last axis of a plan [...,T,K,4]. The first three are its flows.
CHARGE, DISCHARGE, SPILL, ENERGY = range(4)


class Stores(NamedTuple):
    """E[t] = keep · E[t−1] + inflow + Σ gain · flow. [S,T,K] unless stated.

    The balance counts all charging as demand. A store then supplies the charging that it forgoes as
    well as its discharge, so that its supply is never negative, like that of any other resource.
    """

    room: Tensor  # [S,T,K,3] of each flow, in MW
    gain: Tensor  # [S,T,K,3] MWh for a MW; negative for discharge and spill
    cost: Tensor  # [S,T,K,3]
    keep: Tensor
    inflow: Tensor  # MWh
    holding_cost: Tensor  # in the last period, less the final value
    low: Tensor  # of the energy, as stated
    high: Tensor
    floor: Tensor  # and as far as any plan can go; where none is legal, the nearest that it can come
    top: Tensor
    initial: Tensor  # [S,1,K] zero if cyclic
    unclosed: Tensor  # [S,1,K] the MWh by which a cyclic store must miss its initial energy
    cyclic: Tensor  # [K]
    has_cycles: bool

    @property
    def most_supply(self) -> Tensor:
        """[S,T]."""
        return total(self.each_most_supply)

    @property
    def each_most_supply(self) -> Tensor:
        return self.room[..., CHARGE] + self.room[..., DISCHARGE]

    def each_supply(self, plan: Tensor) -> Tensor:
        return self.room[..., CHARGE] - plan[..., CHARGE] + plan[..., DISCHARGE]

    def supply(self, plan: Tensor) -> Tensor:
        """[S,...,T] what a plan gives to the balance."""
        return total(self.each_supply(plan))

    def cost_of(self, plan: Tensor) -> Tensor:
        """[S,...]."""
        each = total(self.cost * plan[..., :ENERGY]) + self.holding_cost * plan[..., ENERGY]
        return total(each.flatten(-2))

    def misses(self, plan: Tensor) -> Tensor:
        """[S,...] the sum of the MW and MWh by which a plan breaks the stores' rules."""
        flows = plan[..., :ENERGY]
        energy = plan[..., ENERGY]
        first = torch.where(self.cyclic, energy[..., -1:, :], self.initial)
        before = torch.cat([first, energy[..., :-1, :]], -2)
        drift = energy - self.keep * before - self.inflow - total(self.gain * flows)
        outside = torch.maximum(self.low - energy, energy - self.high)
        misses = torch.cat(
            [torch.maximum(flows - self.room, -flows), torch.stack([drift.abs(), outside], -1)], -1
        )
        return total(torch.where(misses <= MW_TOLERANCE, 0.0, misses).flatten(-3))

    def idle(self, like: Tensor) -> Tensor:
        """A plan [S,...,T,K,4] without flows, for schedules `like` [S,...,T,N]. It may break rules."""
        plan = self.floor.new_zeros(*like.shape[:-1], len(self.cyclic), 4)
        plan[..., ENERGY] = self.initial.clamp(self.floor, self.top)
        return plan
