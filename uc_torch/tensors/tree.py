"""Nested tuples of tensors.

In a compiled problem, a tensor with three or more axes leads with the scenario. That axis, and
the one for periods, has length one where nothing varies along it.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

Tree = TypeVar("Tree")


def map_tensors(function: Callable[[Tensor], Any], tree: Tree) -> Tree:
    """Apply a function to each tensor in nested tuples."""
    if isinstance(tree, Tensor):
        return function(tree)
    if not isinstance(tree, tuple):
        return tree
    mapped: Any = tuple(map_tensors(function, branch) for branch in tree)
    return type(tree)(*mapped) if hasattr(tree, "_fields") else mapped


def to_device(tree: Tree, device: torch.device | str) -> Tree:
    return map_tensors(lambda x: x.to(device), tree)


def to_float32(tree: Tree) -> Tree:
    return map_tensors(lambda x: x.float() if x.is_floating_point() else x, tree)


def lined_up(tree: Tree, extra_axes: int) -> Tree:
    """With axes of length one after the scenario's, to go with a batch [S,...,T,N]."""
    index = (slice(None), *[None] * extra_axes)
    return map_tensors(lambda x: x[index] if x.ndim >= 3 else x, tree)


def some_scenarios(tree: Tree, scenarios: slice | list[int]) -> Tree:
    return map_tensors(lambda x: x[scenarios] if x.ndim >= 3 and len(x) > 1 else x, tree)


def listed_scenarios(tree: Tree, scenarios: list[int], count: int) -> Tree:
    """As `some_scenarios`, out of `count`, for a list that may name one several times."""
    return map_tensors(lambda x: x[scenarios] if x.ndim >= 3 and len(x) == count else x, tree)


def from_array(values: Any) -> Tensor:
    return torch.from_numpy(np.array(values, order="C"))


def compact(values: np.ndarray) -> Tensor:
    """An array [S,T,...] as a tensor, with length one on either axis where nothing varies."""
    if (values == values[:1]).all():
        values = values[:1]
    if (values == values[:, :1]).all():
        values = values[:, :1]
    return from_array(values)


def side_by_side(*parts: Tensor) -> Tensor:
    """Tensors [S|1,T|1,*] joined along their last axis."""
    plane = torch.broadcast_shapes(*(part.shape[:2] for part in parts))
    return torch.cat([part.expand(*plane, -1) for part in parts], -1)
