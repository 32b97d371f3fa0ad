"""What gives power without commitment: renewables, links, and the shedding of load."""

from typing import NamedTuple

import torch
from torch import Tensor


class Injections(NamedTuple):
    """The I injections, in that order. Each is counted in MW above its lowest. [S,T,I] unless stated.

    Where no row tells the unpriced renewables apart, they are one injection.
    """

    lowest: Tensor
    full_room: Tensor  # as stated
    room: Tensor  # as far as demand can use it
    price: Tensor
    base_cost: Tensor  # [S,T,1] with all at their lowest
    price_cap: Tensor  # [S,T,1] of energy: that of the last resort, or infinite if no load may be shed
    cheaper: Tensor | None  # on one bus, the MW that come before each in the merit order
    renewables: int
    sheds: int  # one for each bus, or none
    are_priced: bool  # whether some renewable has a price
    are_stated: bool  # whether a schedule must state them. If not, the merit order settles them

    @property
    def first_shed(self) -> int:
        return self.price.shape[-1] - self.sheds

    def cheapest_use(self, wanted: Tensor) -> Tensor:
        """[S,...,T,I] the cheapest way to give wanted [S,...,T] MW. On a network, the nearest to nothing."""
        if self.cheaper is None:
            nothing = torch.minimum((-self.lowest).clamp(min=0), self.full_room)
            return nothing.expand(*wanted.shape, -1)
        return torch.minimum((wanted.unsqueeze(-1) - self.cheaper).clamp(min=0), self.full_room)
