"""Memory for what a kernel writes."""

import math

import numpy as np
import torch
from torch import Tensor

HUGE_PAGES_FROM = 2**22  # bytes


def room_for(shape: tuple[int, ...], like: Tensor) -> Tensor:
    """An empty float64 tensor on the device of `like`.

    NumPy asks Linux for huge pages, and torch does not. Taking small ones costs more than a dispatch.
    """
    if like.is_cpu and 8 * math.prod(shape) >= HUGE_PAGES_FROM:
        return torch.from_numpy(np.empty(shape))
    return like.new_empty(shape, dtype=torch.float64)
