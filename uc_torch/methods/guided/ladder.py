"""The prices at which the tables cut the dispatch cost."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...compiled.fleet import Fleet
from ...compiled.rows import Rows
from ...compiled.scale import Scale, weighted_quantiles
from ...compiled.tree import side_by_side, to_device
from .settings import SETTINGS


class Ladder(NamedTuple):
    """Rising prices with about the same MW between neighbours, over all that dispatch can reach."""

    rungs: Tensor  # [S,T,M]; beyond `length` the highest is repeated
    length: Tensor  # [S,T,1]

    def around(self, centre: Tensor, count: int) -> Tensor:
        """[S,R,T,K] prices: centre [S,R,T] first, then rungs that thin out towards both ends."""
        rungs = self.rungs[:, None]
        length = self.length[:, None]
        centre = centre.unsqueeze(-1)
        above = (rungs < centre).sum(-1, keepdim=True)
        up = above + _offsets(length, count // 2)
        down = above - 1 - _offsets(length, count - count // 2 - 1)
        every = torch.arange(count - 1, device=centre.device)
        index = torch.where(length < count, every, torch.cat([up, down], -1))
        index = torch.minimum(index.clamp(min=0), length - 1)
        return torch.cat([centre, rungs.expand(*index.shape[:-1], -1).gather(-1, index)], -1)


def _offsets(reach: Tensor, count: int) -> Tensor:
    """[...,count] distinct steps from 0 that grow geometrically to reach [...,1]."""
    step = torch.arange(count, device=reach.device)
    return torch.maximum(step, (reach.double() ** (step.double() / (count - 1))).round().long() - 1)


def ladder_of(fleet: Fleet, rows: Rows, scale: Scale, paid: Tensor | None) -> Ladder:
    """Limits may pay each unit something for a MW, `paid` [S,1,N], whatever the price of energy."""
    device = fleet.rating.device
    fleet, injections, paid = to_device((fleet, rows.injections, paid), "cpu")
    curves = fleet.convex
    if paid is not None:
        curves = curves._replace(linear=curves.linear - paid, slope=curves.slope - paid.unsqueeze(-1))
    count = SETTINGS.estimate.quadratic_pieces
    # Outages would make a ladder for each period, and hardly change it.
    low = fleet.p_min.amin(1, keepdim=True)
    span = (fleet.rating - low).clamp(max=scale.largest)
    pieces = torch.linspace(0, 1, count, dtype=torch.float64)
    output = low.unsqueeze(-1) + pieces * span.unsqueeze(-1)
    slopes = curves.linear.unsqueeze(-1) + 2 * curves.quadratic.unsqueeze(-1) * output
    smooth = ((curves.width.sum(1) == 0) * span / count).unsqueeze(-1).expand(-1, -1, -1, count)
    is_smooth = curves.width.sum(1) == 0
    prices = [slopes[:, :, is_smooth], curves.slope]
    widths = [smooth[:, :, is_smooth], curves.width.clamp(max=scale.largest)[None, None]]
    if injections.are_priced:
        prices.append(injections.price[..., : injections.renewables])
        widths.append(injections.room[..., : injections.renewables].clamp(max=scale.largest))
    price, width = torch.broadcast_tensors(
        *(
            side_by_side(*(part.flatten(2) for part in parts), low.new_zeros(1, 1, 1))
            for parts in (prices, widths)
        )
    )

    highest = torch.where(width > 0, price, -torch.inf).amax(-1, keepdim=True).nan_to_num(neginf=0.0)
    ladder = _distinct(torch.where(width > 0, price, highest))
    most = min(max(8 * len(fleet.rating), 128), 1024)
    if (ladder.length > most).any():
        thinned = weighted_quantiles(price, width, torch.linspace(0, 1, most, dtype=torch.float64))
        ladder = ladder._replace(rungs=torch.where(ladder.length > most, thinned, ladder.rungs[..., :most]))
    rungs = side_by_side(ladder.rungs, highest, low.new_zeros(1, 1, 1))
    rungs = torch.minimum(rungs, injections.price_cap)
    return to_device(_distinct(rungs.clamp(min=0) if rows.allows_surplus else rungs), device)


def _distinct(prices: Tensor) -> Ladder:
    prices = prices.sort().values
    repeated = torch.nn.functional.pad(prices.diff() == 0, (1, 0))
    length = (~repeated).sum(-1, keepdim=True)
    rungs = torch.where(repeated, prices[..., -1:], prices).sort().values
    return Ladder(rungs[..., : int(length.max())], length)
