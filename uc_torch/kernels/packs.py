"""Data as the kernels take it: units in packs of four, and each store's periods in a row."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..compiled.fleet import Curves
from ..compiled.rows import Rows, block_ends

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


def listed_blocks(closes: Tensor) -> Tensor:
    """[Z,3] for closes [1,T,E], row by row: each block's row, its first period and its last."""
    if not closes.shape[-1]:
        return closes.new_zeros(0, 3, dtype=torch.int64)
    row, last = closes[0].T.nonzero().unbind(1)
    return torch.stack([row, block_ends(closes[0])[0][last, row], last], 1)


def of_stores(rows: Rows, *limits: str) -> dict[str, Tensor]:
    """A kernel's arguments for the stores, with the named `limits` on their levels last."""
    if (stores := rows.stores) is None:
        none = rows.need.new_zeros(1, 0, 1, 12 + len(limits))
        return {"stores": none, "initial_energy": none[..., 0, 0], "cyclic": none[0, :, 0, 0] > 0}
    flows = [field for table in (stores.room, stores.gain, stores.cost) for field in table.unbind(-1)]
    levels = [getattr(stores, name) for name in ("holding_cost", "keep", "inflow", *limits)]
    return {
        "stores": torch.stack(torch.broadcast_tensors(*flows, *levels), -1).transpose(1, 2).contiguous(),
        "initial_energy": stores.initial[:, 0],
        "cyclic": stores.cyclic,
    }
