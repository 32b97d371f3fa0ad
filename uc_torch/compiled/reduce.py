"""Sums whose rounding does not depend on the batch or the thread count, and picks by index."""

import torch
from torch import Tensor
from torch.nn.functional import pad

# Below its grain of 32,768, ATen gives each contiguous row to one thread and one routine.
SERIAL_ROW = 16384


def _on_cpu(values: Tensor) -> bool:
    return values.device.type == "cpu"


def total(values: Tensor, dim: int = -1) -> Tensor:
    """Sum along one axis. A GPU's own sum picks its order by the batch size, so add in pairs there."""
    values = values.movedim(dim, -1)
    if values.shape[-1] <= SERIAL_ROW * _on_cpu(values):
        return values.contiguous().sum(-1)
    while (size := values.shape[-1]) > 1:
        values = pad(values, (0, size % 2))
        values = values[..., : (size + 1) // 2] + values[..., (size + 1) // 2 :]
    return values[..., 0]


def running_total(values: Tensor, dim: int = -1) -> Tensor:
    """Inclusive cumulative sum. A GPU's own is not deterministic for floats, so double up there."""
    if _on_cpu(values):
        return values.cumsum(dim)
    values = values.movedim(dim, -1)
    shift = 1
    while shift < values.shape[-1]:
        values = values + pad(values[..., :-shift], (shift, 0))
        shift *= 2
    return values.movedim(-1, dim)


def known_false(mask: Tensor) -> bool:
    """Whether no entry is set, where asking is free: never on a GPU, which would have to synchronise."""
    return _on_cpu(mask) and not torch.compiler.is_compiling() and not mask.any()


def trailing(values: Tensor, like: Tensor) -> Tensor:
    """`values` with axes of length one appended, so that it lines up with the leading axes of `like`."""
    return values.reshape(*values.shape, *[1] * (like.ndim - values.ndim))


def pick(values: Tensor, index: Tensor) -> Tensor:
    """From values [*lead, P, *rest], the entry that index [*lead] names: [*lead, *rest]."""
    axis = index.ndim
    return values.gather(
        axis, trailing(index, values).expand(*index.shape, 1, *values.shape[axis + 1 :])
    ).squeeze(axis)


def choose(mask: Tensor, chosen: Tensor, other: Tensor) -> Tensor:
    """`torch.where` for a mask on the leading axes."""
    return torch.where(trailing(mask, other), chosen, other)
