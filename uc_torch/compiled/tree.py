"""Nested tuples of tensors.

In a compiled problem, a tensor with three or more axes leads with the scenario. That axis, and
the one for periods, has length one where nothing varies along it.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

Tree = TypeVar("Tree")


def map_tensors(function: Callable[[Tensor], Any], tree: Tree) -> Tree:
    """Apply a function to each tensor in nested tuples."""
    if not isinstance(tree, tuple):
        return function(tree) if isinstance(tree, Tensor) else tree
    return cast(Tree, _like(tree, [map_tensors(function, branch) for branch in tree]))


def zip_tensors(function: Callable[..., Any], *trees: Tree) -> Tree:
    """Apply a function to the tensors that stand in the same place in several trees."""
    first: Any = trees[0]
    if not isinstance(first, tuple):
        return function(*trees) if isinstance(first, Tensor) else first
    return cast(
        Tree, _like(first, [zip_tensors(function, *branches) for branches in zip(*trees, strict=True)])
    )


def _like(tree: Any, branches: list[Any]) -> Any:
    return tuple(branches) if type(tree) is tuple else type(tree)(*branches)


def joined(trees: Sequence[Tree], axis: int) -> Tree:
    return trees[0] if len(trees) == 1 else zip_tensors(lambda *parts: torch.cat(parts, axis), *trees)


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


def some_periods(tree: Tree, periods: slice) -> Tree:
    return map_tensors(lambda x: x[:, periods] if x.ndim >= 3 and x.shape[1] > 1 else x, tree)


def joined_scenarios(trees: Sequence[Tree], counts: Sequence[int], keep: Collection[str] = ()) -> Tree:
    """From trees with so many scenarios each. What all share is held once, but for the fields to `keep`."""

    def join(parts: Sequence[Any], field: str) -> Any:
        first = parts[0]
        if isinstance(first, tuple):
            fields = getattr(first, "_fields", ())
            return type(first)(*map(join, zip(*parts, strict=True), fields))
        if not isinstance(first, Tensor) or first.ndim < 3 or len(parts) == 1:
            return first
        if field not in keep and len(first) == 1 and all(torch.equal(part, first) for part in parts):
            return first
        shape = np.broadcast_shapes(*(part.shape[1:] for part in parts))
        return torch.cat([part.expand(count, *shape) for part, count in zip(parts, counts, strict=True)])

    return join(trees, "")


def from_array(values: Any) -> Tensor:
    return torch.from_numpy(np.array(values, order="C"))


def compact(values: np.ndarray) -> Tensor:
    """An array [S,T,...] as a tensor, with length one on either axis where nothing varies."""
    return from_array(compact_tensor(values))


def compact_tensor(values: Tree) -> Tree:
    """The same for what is a tensor already."""
    own: Any = values
    if (own == own[:1]).all():
        own = own[:1]
    return own[:, :1] if (own == own[:, :1]).all() else own


def side_by_side(*parts: Tensor) -> Tensor:
    """Tensors [S|1,T|1,*] joined along their last axis."""
    plane = [max(part.shape[axis] for part in parts) for axis in (0, 1)]
    return torch.cat([part.expand(*plane, -1) for part in parts], -1)
