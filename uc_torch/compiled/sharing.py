"""One commitment for many scenarios: which units share it, and how the scenarios count.

The decisions of such a problem are the C columns of one commitment [T,C]: first each shared unit, and
then the fast-start units of each scenario in turn.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from .reduce import total, trailing
from .tree import Tree, map_tensors


class Sharing(NamedTuple):
    weights: Tensor  # [S], summing to one
    shared: Tensor  # the numbers of the units that have one commitment in all scenarios
    fast: Tensor  # and of those that have one in each

    @property
    def is_shared(self) -> Tensor:
        """[N]."""
        none = torch.zeros_like(torch.cat([self.shared, self.fast]), dtype=torch.bool)
        return none.index_fill(0, self.shared, True)

    def mean(self, values: Tensor) -> Tensor:
        """[1,...] from values [S|1,...]."""
        return values if len(values) == 1 else total(trailing(self.weights, values) * values, 0)[None]

    def columns(self, values: Tensor) -> Tensor:
        """[1,...,C] from values [S|1,...,N], whose first scenario speaks for the shared units."""
        own = values[..., self.fast].expand(len(self.weights), *[-1] * (values.ndim - 1))
        return torch.cat([values[0][..., self.shared], own.movedim(0, -2).flatten(-2)], -1)[None]

    def by_column(self, tree: Tree) -> Tree:
        """The same for nested tuples, whose tensors of under three axes have none for the scenario."""
        return map_tensors(lambda x: self.columns(x) if x.ndim >= 3 else self.columns(x[None])[0], tree)

    def column_of(self) -> Tensor:
        """[S,N] the column that commits each unit."""
        scenario = torch.arange(len(self.weights), device=self.fast.device)[:, None]
        place = torch.cat([self.shared, self.fast]).argsort()
        return place + scenario * len(self.fast) * ~self.is_shared

    def spread(self, columns: Tensor) -> Tensor:
        """[S,...,N] from columns [1,...,C]."""
        return columns[0][..., self.column_of()].movedim(-2, 0).contiguous()

    def of_units(self, units: slice) -> "Sharing":
        is_shared = self.is_shared[units]
        return self._replace(shared=is_shared.nonzero().flatten(), fast=(~is_shared).nonzero().flatten())

    def some(self, scenarios: list[int]) -> "Sharing":
        """Where these have no weight, they count alike."""
        weights = self.weights[scenarios]
        weights = weights if weights.any() else weights + 1
        return self._replace(weights=weights / weights.sum())
