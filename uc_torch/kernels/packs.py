"""Unit data in packs of four, for kernels that hold units side by side."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..tensors.fleet import Curves

PACK = 4  # as in reals.hpp


def in_packs(*fields: Tensor) -> Tensor:
    """Fields [...,N] as [...,N/4,F,4] in float64: each pack of units has its data together."""
    stacked = torch.stack(torch.broadcast_tensors(*(field.double() for field in fields)), -2)
    stacked = pad(stacked, (0, -stacked.shape[-1] % PACK))
    return stacked.unflatten(-1, (-1, PACK)).transpose(-3, -2).contiguous()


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
