"""Unit data for kernels that hold several units in their vector lanes."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..tensors.fleet import Curves

WIDTH = 4  # as in reals.hpp


def in_lanes(*fields: Tensor) -> Tensor:
    """Fields [...,N] as [...,N/4,F,4] in float64: each group of units has its data together."""
    stacked = torch.stack(torch.broadcast_tensors(*(field.double() for field in fields)), -2)
    stacked = pad(stacked, (0, -stacked.shape[-1] % WIDTH))
    return stacked.unflatten(-1, (-1, WIDTH)).transpose(-3, -2).contiguous()


def interleaved(*tables: Tensor) -> list[Tensor]:
    """From tables with an entry for each item on their first axis, each item's entries together."""
    return [entry for entries in zip(*tables, strict=True) for entry in entries]


def offer_terms(convex: Curves, rating: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Base, give and straight width, which with the segments give the best output at a price:

    base + give · (price − linear) + straight width · (price > linear) + Σ width · (price > slope)
    """
    curved = convex.quadratic > 0
    stepped = convex.width.sum(1) > 0
    give = torch.where(curved, 0.5 / convex.quadratic, 0.0)
    return convex.start[:, :1].sum(1) * stepped, give, rating * (~curved & ~stepped)
