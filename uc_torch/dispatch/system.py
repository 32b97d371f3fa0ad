"""A compiled problem, with the check and the exact dispatch of any batch of its commitments.

`System.dispatch` is the one place that chooses among the merit order, the interior point and HiGHS.
"""

import math
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..compiled.fleet import Fleet
from ..compiled.monitored import ExportLimits, Monitored, export_limits_of, nothing_monitored
from ..compiled.rows import BALANCE, RESERVE, SYSTEM_ROWS, Duals, Rows
from ..compiled.scale import Scale, penalty_of, scale_of
from ..compiled.solution import Solution
from ..compiled.tree import lined_up, listed_scenarios, map_tensors, some_scenarios, to_device
from ..kernels.check import launch as check_kernel
from ..kernels.check.definition import UnitAccounts, check_units
from ..kernels.interior.programme import TOLERANCE
from ..kernels.merit import definition as merit
from ..kernels.merit import launch as merit_kernel
from .check import checked
from .interior import Dispatched, InteriorDispatch, Operands
from .netting import netted

FEW_BUSES = 32  # all of which may shed from the first round
ROUGH_TOLERANCE = 2e-6  # of the cost, which is enough to rank commitments


@dataclass(eq=False)
class System:
    """All that a solver reads of S scenarios. With `native`, the work goes to the kernels."""

    fleet: Fleet
    rows: Rows
    orders: merit.MeritOrders
    monitored: Monitored
    native: bool = False
    # Of dispatches by the interior point; of those that did not converge; and of those that it
    # cannot state. HiGHS takes over the last two kinds.
    counts: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self._interiors: dict[bool, InteriorDispatch] = {}  # by whether they are rough
        self._last: dict[bool, tuple[Tensor, Solution]] = {}  # on a network, with what was wanted of it

    @cached_property
    def _lined_up(self) -> Rows:
        return lined_up(self.rows, 1)

    @property
    def is_by_merit(self) -> bool:
        """Whether the merit order is the cheapest dispatch, wherever it keeps the limits."""
        return merit.is_exact(self.fleet, self.rows)

    @cached_property
    def scale(self) -> Scale:
        return scale_of(self.fleet, self.rows)

    @cached_property
    def export_limits(self) -> ExportLimits | None:
        return export_limits_of(self.rows.grid, self.fleet.rating)

    def penalty(self, *, rough: bool) -> Tensor:
        return penalty_of(self.fleet, self.rows, self.scale.price, rough=rough)

    def some(self, scenarios: slice | list[int]) -> "System":
        return System(*some_scenarios(self._parts, scenarios), self.native, self.counts)

    def listed(self, scenarios: list[int]) -> "System":
        """As `some`, for a list that may name one several times."""
        part = System(
            *listed_scenarios(self._parts, scenarios, len(self.rows.need)), self.native, self.counts
        )
        part.scale = some_scenarios(self.scale, scenarios)
        return part

    @property
    def _parts(self) -> tuple[Fleet, Rows, merit.MeritOrders, Monitored]:
        return self.fleet, self.rows, self.orders, self.monitored

    def without_limits(self) -> "System":
        return replace(self, rows=self.rows.without_limits())

    def monitor(self, monitored: Monitored) -> None:
        """Let dispatches begin from these limits of the network. They come sooner, though no cheaper."""
        self.monitored = monitored
        self._interiors.clear()

    def check(
        self, on: Tensor, power: Tensor, plan: Tensor | None = None, injections: Tensor | None = None
    ) -> Solution:
        """Price and check on and power [S,...,T,N]. Without a plan [S,...,T,K,4], the stores are idle.

        Injections [S,...,T,I] count only where a schedule states them. By default they follow the merit
        order, or on a network are the nearest to nothing.
        """
        return _over_any_axes(self._check, on, power, plan, injections)

    def dispatch(self, on: Tensor, wanted: Tensor | None = None, *, rough: bool = False) -> Solution:
        """Check on [S,...,T,N] at its cheapest outputs, or else at the least violating.

        What is not `wanted` [S,...] may come back with any values. A `rough` dispatch only serves to rank
        commitments, and has an infinite cost and violation where the interior point fails.
        """
        if self.is_by_merit and not self.rows.has_limits:
            return _over_any_axes(self._by_merit, on)
        wanted = on.new_ones(on.shape[:-2]) if wanted is None else wanted
        return untraced(_over_any_axes)(partial(self._by_merit_or_programme, rough=rough), on, wanted)

    def _by_merit_or_programme(self, on: Tensor, wanted: Tensor, rough: bool) -> Solution:
        """For on [S,B,T,N], as are all that follow."""
        if self.is_by_merit:
            found = self._by_merit(on)
            could_mend = ((found.miss != 0) & self.rows.moves_with_dispatch)[..., SYSTEM_ROWS:]
            wanted = wanted & could_mend.flatten(2).any(-1)
            return (
                found.replace_where(wanted, self._by_programme(on, wanted, rough)) if wanted.any() else found
            )
        return (self._by_programme if self.rows.grid is None else self._remembered)(on, wanted, rough)

    def _remembered(self, on: Tensor, wanted: Tensor, rough: bool) -> Solution:
        """A dispatch on a network is slow, and a search often asks for the same one again."""
        last_wanted, last = self._last.get(rough, (wanted, None))
        if last is None or not torch.equal(on, last.on) or not torch.equal(wanted, last_wanted):
            last = self._by_programme(on.clone(), wanted, rough)
            self._last[rough] = (wanted.clone(), last)
        return map_tensors(torch.clone, last)

    def _by_programme(self, on: Tensor, wanted: Tensor, rough: bool) -> Solution:
        if not (rough or self.native) and (on.is_cpu or not on.shape[-1]):  # the torch definition is slower
            return self._by_highs(self.at_idle(on), wanted)
        dispatched = self.interior(rough=rough)(on & ~self.fleet.out[:, None], wanted)
        found = self._check_dispatched(on, dispatched, is_netted=not rough)
        unconverged = ~dispatched.converged
        if rough:
            unknown = {
                name: getattr(found, name).masked_fill(unconverged, math.inf)
                for name in ("cost", "violation")
            }
            return found._replace(**unknown)

        failed = unconverged & wanted
        self.counts.update({"interior point": int(wanted.sum()), "unconverged": int(failed.sum())})
        if self.rows.allows_surplus:
            # The programme counts all surplus as reserve, but that which comes from injections is none.
            expected = dispatched.reserve_short + self._lined_up.tolerance[..., RESERVE]
            is_not_convex = dispatched.converged & (found.reserve_short > expected).any(-1)
            self.counts["not convex"] += int(is_not_convex.sum())
            failed = failed | is_not_convex
        if not failed.any():
            return found
        return self._by_highs(found.replace_where(unconverged, self.at_idle(on)), failed)

    def interior(self, *, rough: bool) -> InteriorDispatch:
        if rough not in self._interiors:
            penalty = self.penalty(rough=rough)
            given = Operands(self.fleet, self.rows, self.scale, penalty, self.export_limits, self.monitored)
            self._interiors[rough] = InteriorDispatch(
                given, ROUGH_TOLERANCE if rough else TOLERANCE, self.native
            )
        return self._interiors[rough]

    def _check_dispatched(self, on: Tensor, found: Dispatched, is_netted: bool) -> Solution:
        plan = netted(self._lined_up, found.power, found.storage) if is_netted else found.storage
        injections = found.used + self._lined_up.injections.lowest
        return self._check(on, found.power, plan, injections, found.overflow, found.duals)

    def _by_highs(self, found: Solution, chosen: Tensor) -> Solution:
        """Dispatch the chosen [S,B] again. One stays as it is where a unit cannot follow its own ramps."""
        from ..lp.dispatch import dispatch_one
        from ..lp.scenario import scenarios_of

        power, plan, injections = (part.clone() for part in (found.power, found.storage, found.injections))
        for index in chosen.any(1).nonzero().flatten().tolist():
            (scenario,) = scenarios_of(*some_scenarios((self.fleet, self.rows), slice(index, index + 1)))
            for place in chosen[index].nonzero().flatten().tolist():
                own = dispatch_one(scenario, found.on[index, place].cpu().numpy())
                for whole, part in zip((power, plan, injections), own or (), strict=False):
                    whole[index, place] = torch.from_numpy(part).to(whole.device)
        again = self._check(found.on, power, netted(self._lined_up, power, plan), injections)
        return found.replace_where(chosen, again)

    def _by_merit(self, on: Tensor) -> Solution:
        power, *prices = self.merit_order(on)
        prices_of_rows = pad(torch.stack(prices, -1), (0, len(self.rows.output) - len(prices)))
        return self._check(on, power, duals=self._lined_up.duals(prices_of_rows))

    def merit_order(self, on: Tensor) -> merit.MeritDispatch:
        """The dispatch without regard to ramps, stores, lines or limits."""
        if self._uses_kernels() and on.shape[-1]:
            return self._merit_kernel(on)
        return merit.dispatch(self.fleet, self.rows, self.orders, on)

    def at_idle(self, on: Tensor) -> Solution:
        """The check of that dispatch with the stores idle, which is what is shown for want of any better."""
        if not on.shape[-1] or self.rows.stores is None:
            return self._check(on, self.merit_order(on).power if on.shape[-1] else on.double())
        need = self.rows.need.clone()
        need[..., BALANCE] = self.rows.net_demand_at_idle
        return self._check(
            on, merit.dispatch(self.fleet, self.rows._replace(need=need), self.orders, on).power
        )

    def _check(
        self,
        on: Tensor,
        power: Tensor,
        plan: Tensor | None = None,
        injections: Tensor | None = None,
        overflow: Tensor | None = None,
        duals: Duals | None = None,
    ) -> Solution:
        units = self._check_kernel if self._uses_kernels() else partial(check_units, self.fleet, self.rows)
        rows = self._lined_up
        of_bits = rows.of_bits(on, self.fleet.switching.initially_on[:, None]) if rows.counts_bits else None
        return checked(rows, units(on, power), of_bits, on, power, plan, injections, overflow, duals)

    def _uses_kernels(self) -> bool:
        return self.native and not torch.compiler.is_compiling()

    @cached_property
    def _merit_kernel(self) -> Callable[[Tensor], merit.MeritDispatch]:
        return merit_kernel.dispatcher(self.fleet, self.rows, self.orders)

    @cached_property
    def _check_kernel(self) -> Callable[[Tensor, Tensor], UnitAccounts]:
        return check_kernel.checker(self.fleet, self.rows)


def system_of(fleet: Fleet, rows: Rows, device: torch.device, *, native: bool) -> System:
    parts = (fleet, rows, merit.merit_orders(fleet, rows), nothing_monitored(rows, FEW_BUSES))
    return System(*to_device(parts, device), native=native and len(fleet.rating) > 0)


def untraced(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep it out of a compiled step. Asking for that would load the compiler, which takes a second."""
    return torch.compiler.disable(function) if "torch._dynamo" in sys.modules else function


def _over_any_axes(function: Callable[..., Solution], on: Tensor, *others: Tensor | None) -> Solution:
    """Call a function of tensors [S,B,...] on a commitment [S,...,T,N], and others with its leading axes."""
    if on.ndim == 4:
        return function(on, *others)
    leading = on.shape[:-2]
    flat = (leading[0], math.prod(leading[1:]))
    found = function(*map_tensors(lambda x: x.reshape((*flat, *x.shape[len(leading) :])), (on, *others)))
    return map_tensors(lambda x: x.reshape((*leading, *x.shape[2:])), found)
