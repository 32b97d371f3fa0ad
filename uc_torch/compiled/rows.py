"""The rules that couple the units of a compiled problem, one row each in every period."""

from typing import NamedTuple

import torch
from torch import Tensor

from .grid import Grid
from .reduce import total
from .stores import CHARGE, Stores
from .tree import lined_up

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

    The balance also counts the resources and the stores, and is an equation unless surplus is
    allowed. Surplus counts as reserve.
    """

    output: Tensor  # [J,N]
    reserve: Tensor  # [J,N]
    need: Tensor  # [S,T,J]
    price: Tensor  # [S,T,J] of a MW of shortfall; infinite where it is forbidden
    tolerance: Tensor  # [S,T,1] the shortfall that the checker forgives
    resources: Resources
    stores: Stores | None
    # These do not depend on the scenarios, so that each is solved as it would be alone.
    allows_surplus: bool
    prices_shedding: bool
    prices_reserve: bool
    prices_resources: bool
    bars_reserve: bool  # whether some unit holds none
    # With a network, all the above still states the problem as if it were on one bus.
    grid: Grid | None = None

    @property
    def has_own_rows(self) -> bool:
        return len(self.output) > RESERVE + 1

    @property
    def most(self) -> Tensor:
        """[S,T] what units and stores must supply with every resource at its minimum."""
        return self.need[..., BALANCE]

    @property
    def most_without_stores(self) -> Tensor:
        """[S,T] what is left to the units while the stores are idle."""
        return self.most if self.stores is None else self.most - total(self.stores.room[..., CHARGE])

    @property
    def least(self) -> Tensor:
        """[S,T] `most`, with every resource at its maximum, though no less than nothing."""
        return torch.maximum(self.most - total(self.resources.room), self.most.clamp(max=0))

    @property
    def most_shortfall(self) -> Tensor | None:
        """[S,T] the load that can be shed beyond the resources, where stores could ask for more."""
        if self.stores is None or not self.prices_shedding:
            return None
        listed = total(self.resources.full_room * self.resources.is_shedding)
        return (self.stores.sheddable[..., 0] - listed).clamp(min=0)

    def without_resources(self) -> "Rows":
        """On a network, the grid's injectors stand for the resources and the shedding."""
        if self.grid is None:
            return self
        price = self.price.clone()
        price[..., BALANCE] = torch.inf
        none = Resources._make(field[..., :0] for field in self.resources)
        resources = none._replace(base_cost=self.grid.injectors.base_cost)
        return self._replace(price=price, resources=resources, prices_shedding=False, prices_resources=False)

    def surplus(self, power: Tensor, plan: Tensor | None) -> Tensor:
        """[S,...,T] by how much outputs [S,...,T,N] and the stores' plan exceed all that is allowed."""
        rows = lined_up(self, power.ndim - 3)
        supplied = total(power)
        if rows.stores is not None and plan is not None:
            supplied = supplied + rows.stores.supply(plan)
        return (supplied - (rows.most + rows.tolerance[..., 0])).clamp(min=0) * (not self.allows_surplus)


def price_count(rows: Rows) -> int:
    """A period's prices: the system's, and on a network each bus's and each line's."""
    return 1 if rows.grid is None else 1 + len(rows.grid.shifts.by_bus) + rows.grid.shifts.line_count
