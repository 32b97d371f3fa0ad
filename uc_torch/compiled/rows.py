"""The one table of constraints that couple the assets.

The C assets are the units, then the stores, then the injections. Summed over a block of periods, a row says

    need ≤ Σ output·P + Σ reserve·R + Σ on·u + Σ starts·v ≤ need + spare

Most blocks are one period. A store's P is counted from full charging, and an injection's from its lowest.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from .grid import Grid
from .injections import Injections
from .reduce import running_total, total
from .spells import shifted
from .stores import CHARGE, Stores
from .tree import side_by_side

# Every table begins with these. Capacity, Σ (P + R) ≥ net demand + reserve, follows from the other two.
# It is there for its price, which pays for headroom without moving the outputs.
BALANCE, RESERVE, CAPACITY = range(SYSTEM_ROWS := 3)
BY_ROW = ("output", "reserve", "on", "starts", "unit")  # the fields that have an entry for each
BY_PERIOD = ("need", "spare", "price", "closes", "tolerance")


class Added(NamedTuple):
    """The W rows that a search has added to each period, such as lines' limits. They count only output."""

    form: Tensor  # [S,T,W] in `output`. An empty place has the first, which is zero
    output: Tensor  # [Q,C]
    owner: Tensor  # [S,T,W] the first of the places that share one shortfall, as a line's rows do


class Duals(NamedTuple):
    """Prices of the rows, in a form that does not depend on which rows were added."""

    prices: Tensor  # [S,...,T,J]
    congestion: Tensor  # [S,...,T,C] what the added rows pay for a MW; the axis is empty without a network
    congestion_value: Tensor  # [S,...,T] Σ price · need of the added rows


class Rows(NamedTuple):
    """J rows are the problem's own: the system's, and then its limits. With those added, a period has P."""

    output: Tensor  # [J,C]
    reserve: Tensor  # [J,N]
    on: Tensor  # [J,N]
    starts: Tensor  # [J,N]
    need: Tensor  # [S,T,P] each period's part of its block's
    spare: Tensor  # [S,T,P] zero for an equation, and infinite for a row with no upper bound
    price: Tensor  # [S,T,P] of a miss on either side; infinite where the row is hard
    closes: Tensor  # [1,T,P] whether the period is the last of its block
    tolerance: Tensor  # [S,T,J] the miss that the checker forgives
    unit: Tensor  # [J] rows are scaled to about MW; one of those is so many of the user's own units
    injections: Injections
    stores: Stores | None
    grid: Grid | None
    # These do not depend on the scenarios, so that each is solved as it would be alone.
    allows_surplus: bool  # which then counts as reserve
    prices_reserve: bool
    bars_reserve: bool  # whether some unit holds none
    limit_count: int  # the last rows are the `Limit`s, and those of any `Rule` come before them
    has_blocks: bool = False  # of more than one period
    counts_bits: bool = False  # whether some row counts units on, or starts
    added: Added | None = None

    @property
    def has_limits(self) -> bool:
        """Whether it has rows beyond the system's."""
        return len(self.output) > SYSTEM_ROWS

    @property
    def added_places(self) -> slice:
        """Where the added rows stand among the P."""
        return slice(len(self.output), len(self.output) + (self.added.form.shape[-1] if self.added else 0))

    @property
    def net_demand(self) -> Tensor:
        """[S,T] what the assets must give, with every store charging and every injection at its lowest."""
        return self.need[..., BALANCE]

    @property
    def net_demand_at_idle(self) -> Tensor:
        """[S,T] the same while the stores are idle."""
        charging = 0.0 if self.stores is None else total(self.stores.room[..., CHARGE])
        return self.net_demand - charging

    @property
    def least_demand(self) -> Tensor:
        """[S,T] the net demand that is left with every renewable at its highest."""
        return self.need[..., CAPACITY] - self.need[..., RESERVE]

    @property
    def moves_with_dispatch(self) -> Tensor:
        """[J] the rows that count more than the commitment."""
        return (self.output != 0).any(1) | (self.reserve != 0).any(1)

    @property
    def spans_periods(self) -> Tensor:
        """[J] the rows over blocks of more than one period."""
        return ~self.closes.flatten(0, -2).all(0)

    def by_kind(self, values: Tensor) -> tuple[Tensor, ...]:
        """Split values [...,C] into the units', the stores' and the injections'."""
        units = self.reserve.shape[1]
        return values.tensor_split([units, values.shape[-1] - self.injections.price.shape[-1]], -1)

    def beside_units(self, plan: Tensor, used: Tensor) -> Tensor:
        """[S,...,T,K+I] the stores' supply under a plan [S,...,T,K,4], and the injections' `used`."""
        return used if self.stores is None else torch.cat([self.stores.each_supply(plan), used], -1)

    def room_beside_units(self) -> Tensor:
        """[S,T,K+I] the most that each store and injection can give."""
        stored = [] if self.stores is None else [self.stores.each_most_supply]
        return side_by_side(*stored, self.injections.room)

    def of_bits(self, on: Tensor, initially_on: Tensor) -> Tensor:
        """[S,...,T,J] what a commitment [S,...,T,N] gives to each row, whatever its dispatch."""
        starts = on & ~shifted(on, initially_on)
        return weighted_sums(on, self.on) + weighted_sums(starts, self.starts)

    def of_added(self, output: Tensor) -> Tensor:
        """[S,T,W] what output [S,T,C] gives to the added rows."""
        return (
            output[..., :0]
            if self.added is None
            else (output @ self.added.output.T).gather(-1, self.added.form)
        )

    def block_total(self, values: Tensor) -> Tensor:
        """For values [S,...,T,P], the sum of each one's block."""
        return block_total(self.closes, values) if self.has_blocks else values

    def duals(self, prices: Tensor) -> Duals:
        """From the prices [S,...,T,P] of all rows."""
        of_added = prices[..., self.added_places]
        congestion = prices[..., :0]
        if self.added is not None:
            by_form = prices.new_zeros(*prices.shape[:-1], len(self.added.output))
            congestion = (
                by_form.scatter(-1, self.added.form.expand_as(of_added), of_added) @ self.added.output
            )
        value = total(of_added * self.need[..., self.added_places])
        return Duals(prices[..., : len(self.output)], congestion, value)

    def paid_for_output(self, duals: Duals, assets: slice) -> Tensor:
        """[S,...,T,*] what a MW of each of some assets earns."""
        paid = paid_by(duals.prices, self.output[:, assets])
        return paid + duals.congestion[..., assets] if duals.congestion.shape[-1] else paid

    def taken(self, chosen: Tensor | slice) -> "Rows":
        """The table with only some of its own J rows, in the order given."""
        by_row: dict[str, Any] = {name: getattr(self, name)[chosen] for name in BY_ROW}
        return self._replace(**by_row | {name: getattr(self, name)[..., chosen] for name in BY_PERIOD})

    def followed_by(self, limits: "Rows") -> "Rows":
        """The table with the rows of another as its last limits."""
        joined: dict[str, Any] = {x: torch.cat([getattr(self, x), getattr(limits, x)]) for x in BY_ROW}
        joined |= {x: side_by_side(getattr(self, x), getattr(limits, x)) for x in BY_PERIOD}
        return self._replace(**joined, limit_count=self.limit_count + len(limits.output))

    def without_limits(self) -> "Rows":
        return self.taken(slice(SYSTEM_ROWS))._replace(limit_count=0, has_blocks=False, counts_bits=False)

    def extended(self, need: Tensor, spare: Tensor, price: Tensor, closes: Tensor) -> "Rows":
        """The table with more places in each period, each [S|1,T|1,*]. Their coefficients are not its own."""
        return self._replace(
            need=side_by_side(self.need, need),
            spare=side_by_side(self.spare, spare),
            price=side_by_side(self.price, price),
            closes=side_by_side(self.closes, closes),
        )


def weighted_sums(values: Tensor, coefficients: Tensor) -> Tensor:
    """[...,J] from values [...,M] and coefficients [J,M]. It rounds alike in any batch."""
    return torch.stack([total(values * row) for row in coefficients], -1)


def paid_by(prices: Tensor, coefficients: Tensor) -> Tensor:
    """[...,M] Σ price · coefficient, from prices [...,J] and coefficients [J,M]."""
    parts = [prices[..., row, None] * own for row, own in enumerate(coefficients)]
    return sum(parts[1:], parts[0])


def block_ends(closes: Tensor) -> tuple[Tensor, Tensor]:
    """The first and the last period of each period's block, for closes [...,T,P]."""
    periods = closes.shape[-2]
    period = torch.arange(periods, device=closes.device)[:, None]
    first = (period * shifted(closes, closes.new_ones(1))).cummax(-2).values
    last = torch.where(closes, period, periods - 1).flip(-2).cummin(-2).values.flip(-2)
    return first, last


def block_total(closes: Tensor, values: Tensor) -> Tensor:
    """For values [...,T,P], the sum of each one's block."""
    first, last = (end.expand_as(values) for end in block_ends(closes))
    running = pad(running_total(values, -2), (0, 0, 1, 0))
    return torch.where(first == last, values, running.gather(-2, last + 1) - running.gather(-2, first))


def price_count(rows: Rows) -> int:
    """How many prices a period has: the system's, on a network each bus's and line's, and each limit's."""
    of_grid = 0 if rows.grid is None else len(rows.grid.shifts.by_bus) + rows.grid.shifts.line_count
    return 1 + of_grid + rows.limit_count
