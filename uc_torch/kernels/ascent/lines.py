"""A network in the ascent. Each watched row has a toll, which every output pays by its share in the row.

    L gains − Σ rows toll·headroom + Σ injectors room·min(price − what it earns there, 0)

A line's rows share one overflow, so together their tolls are at most its price.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ...compiled.grid import Grid, Injectors
from ...compiled.reduce import total
from ...compiled.rows import BALANCE
from ...compiled.watch import LineRows

TOLL_RATE = 2.0  # relative to the rate of the other prices


class Tolled(NamedTuple):
    """What a MW of each pays, [S,T,*], and what the headroom adds to L, [S,T]."""

    units: Tensor
    stores: Tensor
    injectors: Tensor
    value: Tensor


def earnings(injectors: Injectors, prices: Tensor, charged: Tensor) -> Tensor:
    """[S,...,T,I] for a MW, at prices [S,...,T,J] and the tolls `charged`. Shedding eases capacity too."""
    paid = prices[..., BALANCE, None] * injectors.on_balance + prices[..., -1:] * injectors.is_shedding
    return paid - charged - injectors.price


def admissible_tolls(lines: LineRows, tolls: Tensor) -> Tensor:
    tolls = torch.where(lines.is_equation, tolls, tolls.clamp(min=0)) * (lines.keys >= 0)
    together = torch.zeros_like(tolls).scatter_add(-1, lines.first, tolls).gather(-1, lines.first)
    return torch.where(together > lines.price, tolls * (lines.price / together), tolls)


def tolled(grid: Grid, lines: LineRows, tolls: Tensor) -> Tolled:
    """At tolls [S,T,W]."""
    members = grid.members
    counts = [members.units, members.stores, len(grid.injectors.on_balance)]
    units, stores, injectors = lines.charged(tolls).split(counts, -1)
    return Tolled(units, stores, injectors, -total(tolls * lines.headroom))
