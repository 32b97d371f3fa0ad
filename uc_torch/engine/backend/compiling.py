"""Passing a step to `torch.compile`."""

import os
from collections.abc import Callable
from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves

from ...kernels.cache import writable_folder
from ...methods.batch import Batch

# Of one function. Torch's own limit is 8, which a study of several fleets soon reaches.
MOST_COMPILES = 64


@cache
def _inductor(step: Callable[..., Any]) -> Callable[..., Any]:
    os.environ.setdefault("TORCHINDUCTOR_CACHE_DIR", str(writable_folder() / "inductor"))
    return torch.compile(step)


def compiled(
    function: Callable[..., Any], rows: tuple[int, ...], at_limit: Callable[[], None]
) -> Callable[..., Any]:
    """`torch.compile`, with the axes of rows (S, R) left symbolic so that another batch size reuses it.

    Where torch would give up in silence and run it eagerly, `at_limit` is told first.
    """
    from torch._dynamo import config, exc, maybe_mark_dynamic

    limits = {"recompile_limit": MOST_COMPILES, "fail_on_recompile_limit_hit": True, "suppress_errors": False}
    if not hasattr(config, "recompile_limit"):  # torch 2.6 has other names for them
        limits = {
            "cache_size_limit": MOST_COMPILES,
            "fail_on_cache_limit_hit": True,
            "suppress_errors": False,
        }
    has_given_up = False

    def call(*arguments: Any) -> Any:
        nonlocal has_given_up
        if has_given_up:
            return function(*arguments)
        for tensor in tree_leaves(
            [
                (x.keys, x.tally.spent, x.fleet, x.rows, x.system.orders) if isinstance(x, Batch) else x
                for x in arguments
            ]
        ):
            if isinstance(tensor, Tensor) and tensor.ndim >= 2:
                for axis, size in enumerate(rows):
                    if tensor.shape[axis] == size > 1:
                        maybe_mark_dynamic(tensor, axis)
        try:
            with config.patch(limits):
                return _inductor(function)(*arguments)
        except exc.FailOnRecompileLimitHit:
            has_given_up = True
        at_limit()
        return function(*arguments)

    return call
