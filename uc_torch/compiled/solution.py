"""Dispatched and checked schedules, and the one way to compare them."""

from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from .reduce import choose, known_false, total
from .rows import BALANCE, RESERVE, Duals, Rows
from .sharing import Sharing
from .tree import map_tensors, zip_tensors


class Rank(NamedTuple):
    """What schedules are compared by."""

    cost: Tensor
    violation: Tensor


class Ranked(Protocol):
    @property
    def cost(self) -> Tensor: ...

    @property
    def violation(self) -> Tensor: ...


def is_better(one: Ranked, other: Ranked) -> Tensor:
    """The smaller violation wins, and among equals the lower cost (Deb, 2000)."""
    is_cheaper = (one.violation == other.violation) & (one.cost < other.cost)
    return (one.violation < other.violation) | is_cheaper


def ranking(cost: Tensor, violation: Tensor) -> Tensor:
    """The places along the last axis in that order, the best first. NaN comes last."""
    by_cost = cost.argsort(dim=-1, stable=True)
    return by_cost.gather(-1, violation.gather(-1, by_cost).argsort(dim=-1, stable=True))


class Solution(NamedTuple):
    """Schedules with leading axes [S,...], priced and checked in float64."""

    on: Tensor  # [...,T,N]
    power: Tensor  # [...,T,N]
    storage: Tensor  # [...,T,K,4] each store's charge, discharge, spill and energy
    injections: Tensor  # [...,T,I] in MW
    cost: Tensor  # [...] without any penalty
    violation: Tensor  # [...] the sum of all misses of hard rules; infinite where no dispatch was found
    miss: Tensor  # [...,T,J] of each row, as its block ends: positive below it, and negative above
    shed: Tensor  # [...,T] MW of load, at its price
    overflow: Tensor  # [...,T] MW over the lines' limits, whether that is priced or forbidden
    overloaded: Tensor  # [...,T] the part that is forbidden, with what islands lack or have to spare
    duals: Duals  # at a corner, one of many; NaN unless the merit order or the interior point made it

    @property
    def feasible(self) -> Tensor:
        return self.violation == 0

    @property
    def unserved(self) -> Tensor:
        """[...,T] MW of demand, whether shedding is priced or forbidden."""
        return self.shed + self.miss[..., BALANCE].clamp(min=0)

    @property
    def surplus(self) -> Tensor:
        """[...,T] MW beyond demand, where that is forbidden."""
        return (-self.miss[..., BALANCE]).clamp(min=0)

    @property
    def reserve_short(self) -> Tensor:
        return self.miss[..., RESERVE]

    def broken(self, rows: Rows) -> Tensor:
        """[...,T] the periods in the blocks of the hard rows that it misses."""
        misses = rows.block_total((self.miss != 0).double()) > 0
        return (misses & rows.price[0, 0].isinf()).any(-1) | (self.overloaded > 0)

    def better_than(self, other: "Solution") -> Tensor:
        return is_better(self, other)

    def replace_where(self, chosen: Tensor, other: "Solution") -> "Solution":
        """With the other's schedules where `chosen` [S,...] holds."""
        if known_false(chosen):
            return self
        return zip_tensors(lambda old, new: choose(chosen, new, old), self, other)

    def best(self) -> "Solution":
        """The best along the last leading axis, which goes."""
        if self.cost.shape[-1] == 1:
            return map_tensors(lambda values: values.select(self.cost.ndim - 1, 0), self)
        place = ranking(self.cost, self.violation)[..., 0]
        every = torch.meshgrid(
            [torch.arange(size, device=place.device) for size in place.shape], indexing="ij"
        )
        return map_tensors(lambda values: values[*every, place], self)

    def without_dispatch(self) -> "Solution":
        """The verdict alone, which takes far less memory."""
        large = {name: getattr(self, name) for name in ("power", "storage", "injections", "duals")}
        return self._replace(
            **{name: map_tensors(lambda x: x[..., :0].clone(), own) for name, own in large.items()}
        )

    def pooled(self, sharing: Sharing) -> "Solution":
        """All scenarios as one [1,...]: the columns of `on`, the mean cost, and each period's worst miss."""
        first = map_tensors(lambda values: values[:1], self.without_dispatch())
        worst = self.miss.gather(0, self.miss.abs().argmax(0, keepdim=True))
        return first._replace(
            on=sharing.columns(self.on),
            cost=sharing.mean(self.cost),
            violation=total(self.violation, 0)[None],
            miss=worst,
            shed=self.shed.amax(0, keepdim=True),
            overflow=self.overflow.amax(0, keepdim=True),
            overloaded=self.overloaded.amax(0, keepdim=True),
        )


def no_duals(like: Tensor, rows: Rows) -> Duals:
    """NaN for every price of schedules whose periods are like [S,...,T]."""
    unknown = like.new_full((), torch.nan, dtype=torch.float64)
    assets = 0 if rows.grid is None else rows.output.shape[1]
    prices = unknown.expand(*like.shape, len(rows.output))
    return Duals(prices, unknown.expand(*like.shape, assets), unknown.expand(like.shape))
