"""A compiled problem, with the exact dispatch and the check of any batch of its commitments."""

import math
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import torch
from torch import Tensor

from ..compiled.fleet import Fleet
from ..compiled.reduce import choose, total
from ..compiled.rows import BALANCE, RESERVE, Rows
from ..compiled.scale import Scale, scale_of
from ..compiled.tree import lined_up, listed_scenarios, map_tensors, some_scenarios
from ..compiled.watch import Kinks, Watch, kinks_of, no_watch
from ..kernels.check import definition as check
from ..kernels.check import launch as check_kernel
from ..kernels.check.definition import Evaluation
from ..kernels.check.grid import outputs_of, overflows_of, with_grid
from ..kernels.interior import definition as interior
from ..kernels.interior import launch as interior_kernel
from ..kernels.interior.programme import Programme, Solution, programme_of, store_count
from ..kernels.merit import definition as merit
from ..kernels.merit import launch as merit_kernel
from .netting import netted
from .secure import Secured, SecureDispatch

DENSE_BYTES = 2**28  # that the torch definition of the interior point may take at a time
FEW_BUSES = 32  # all of which may shed from the first round


@dataclass
class Memory:
    """What makes the dispatches on a network sooner, though no cheaper."""

    watch: Watch | None = None  # the rows to begin from
    last: tuple[Tensor, Evaluation] | None = None  # a commitment, and its evaluation


@dataclass(frozen=True, eq=False)
class System:
    """All that a solver reads of S scenarios. With `native`, the work goes to the kernels."""

    fleet: Fleet
    rows: Rows
    orders: merit.MeritOrders
    native: bool = False
    # Of dispatches by the interior point; of those that did not converge; and of those that it
    # cannot state. HiGHS takes over the last two kinds.
    counts: Counter[str] = field(default_factory=Counter)
    memory: Memory = field(default_factory=Memory)

    @property
    def needs_programme(self) -> bool:
        return not merit.is_exact(self.fleet, self.rows)

    @property
    def is_priced_by_programme(self) -> bool:
        """Without units, ramps and a problem's own rows leave nothing to choose."""
        return self.needs_programme and bool(len(self.fleet.rating) or self.rows.stores or self.rows.grid)

    def some(self, scenarios: slice | list[int]) -> "System":
        return self._with(some_scenarios(self._parts, scenarios))

    def listed(self, scenarios: list[int]) -> "System":
        """As `some`, for a list that may name one several times."""
        part = self._with(listed_scenarios(self._parts, scenarios, len(self.rows.need)))
        vars(part)["scale"] = some_scenarios(self.scale, scenarios)
        vars(part)["kinks"] = listed_scenarios(self.kinks, scenarios, len(self.rows.need))
        return part

    @property
    def _parts(self) -> tuple[Fleet, Rows, merit.MeritOrders, Watch | None]:
        return self.fleet, self.rows, self.orders, self.memory.watch

    def _with(self, parts: tuple[Fleet, Rows, merit.MeritOrders, Watch | None]) -> "System":
        fleet, rows, orders, watch = parts
        return replace(self, fleet=fleet, rows=rows, orders=orders, memory=Memory(watch))

    @cached_property
    def kinks(self) -> Kinks | None:
        return None if self.rows.grid is None else kinks_of(self.rows.grid, self.fleet.rating)

    def first_watch(self) -> Watch:
        assert self.rows.grid is not None
        return self.memory.watch or no_watch(self.rows.grid, FEW_BUSES)

    def secure_dispatch(self, breach: Tensor | None = None) -> SecureDispatch:
        return SecureDispatch(self, self.first_watch(), breach)

    @cached_property
    def scale(self) -> Scale:
        return scale_of(self.fleet, self.rows)

    @cached_property
    def programme(self) -> Programme:
        return programme_of(self.fleet, self.rows, self.scale)

    @cached_property
    def _merit_kernel(self) -> Callable[[Tensor], merit.Dispatch]:
        return merit_kernel.dispatcher(self.fleet, self.rows, self.orders)

    @cached_property
    def _checked_rows(self) -> Rows:
        return self.rows.without_resources()._replace(grid=None)

    @cached_property
    def _check_kernel(self) -> Callable[..., Evaluation]:
        return check_kernel.checker(self.fleet, self._checked_rows)

    @cached_property
    def _interior(self) -> Callable[..., Solution]:
        return self.solver(self.programme)

    def _uses_kernels(self) -> bool:
        return self.native and not torch.compiler.is_compiling()

    def check(
        self,
        on: Tensor,
        power: Tensor,
        plan: Tensor | None = None,
        injections: Tensor | None = None,
        overflow: Tensor | None = None,
    ) -> Evaluation:
        """Price and check on and power [S,...,T,N]. Without a plan [S,...,T,K,4], stores are idle.

        A network's injections [S,...,T,I] are by default the nearest to nothing. Its lines are screened,
        unless their `overflow` is known.
        """
        if (grid := self.rows.grid) is None:
            return self._check_one_bus(on, power, plan)
        injectors = lined_up(grid.injectors, on.ndim - 3)
        if injections is None:
            injections = (0 * injectors.room).clamp(injectors.lowest, injectors.lowest + injectors.full_room)
            injections = injections.expand(*on.shape[:-1], -1).clone()
        used = injections - injectors.lowest
        found = self._check_one_bus(on, power, plan, total(used * injectors.on_balance))
        if overflow is None:
            overflow = overflows_of(grid, outputs_of(self.rows, power, found.storage, used))
        return with_grid(grid, found, injections, overflow)

    def _check_one_bus(
        self, on: Tensor, power: Tensor, plan: Tensor | None, injected: Tensor | None = None
    ) -> Evaluation:
        if self.rows.stores is None:
            return self._check_units(on, power, injected)
        rows = lined_up(self._checked_rows, on.ndim - 3)
        assert rows.stores is not None
        plan = rows.stores.idle(on) if plan is None else plan
        supply = rows.stores.supply(plan) + (0.0 if injected is None else injected)
        return check.with_stores(rows, self._check_units(on, power, supply), plan)

    def _check_units(self, on: Tensor, power: Tensor, stored: Tensor | None = None) -> Evaluation:
        if not self._uses_kernels():
            return check.evaluate(self.fleet, self._checked_rows, on, power, stored)
        flat = None if stored is None else stored.reshape(len(on), -1, on.shape[-2])
        return _over_any_axes(partial(self._check_kernel, stored=flat), on, power)

    def by_merit(self, on: Tensor) -> merit.Dispatch:
        """The dispatch of on [S,...,T,N] without regard to ramps, or to a problem's own rows."""
        if self._uses_kernels():
            return _over_any_axes(self._merit_kernel, on)
        return merit.dispatch(self.fleet, self.rows, self.orders, on)

    def evaluate(self, on: Tensor) -> Evaluation:
        """Check on [S,...,T,N] at its cheapest outputs, or else at the least violating."""
        if self.is_priced_by_programme:
            return untraced(_over_any_axes)(self._by_programme, on)
        return self.check(on, self.by_merit(on).power)

    def _by_programme(self, on: Tensor) -> Evaluation:
        """For on [S,B,T,N]. On a CPU without the kernel, HiGHS is faster than the torch definition."""
        if not self.native and (on.is_cpu or not on.shape[-1]):
            return self._with_highs(on, self.check(on, self.by_merit_alone(on)), on.new_ones(on.shape[:2]))
        if self.rows.grid is not None:
            return self._on_grid(on)
        found = self._interior(on & ~self.fleet.out[:, None])
        checked = self._check_dispatch(on, found.power, found.storage)
        failed = ~found.converged
        if self.rows.allows_surplus:
            # The programme counts all surplus as reserve, but there is none while resources run.
            expected = found.others[..., RESERVE] + self.rows.tolerance[:, None, :, 0]
            failed = failed | (checked.reserve_short > expected).any(-1)
        return self._completed(on, checked, found.converged, failed)

    def _on_grid(self, on: Tensor) -> Evaluation:
        if self.memory.last is None or not torch.equal(on, self.memory.last[0]):
            found = self.secure_dispatch()(on & ~self.fleet.out[:, None])
            checked = self._completed(on, self.check_secured(on, found), found.converged, ~found.converged)
            self.memory.last = (on.clone(), checked)
        return map_tensors(torch.clone, self.memory.last[1])

    def check_secured(self, on: Tensor, found: Secured) -> Evaluation:
        """For on [S,B,T,N]."""
        assert self.rows.grid is not None
        injections = found.used + self.rows.grid.injectors.lowest[:, None]
        return self._check_dispatch(on, found.power, found.storage, injections, found.overflow)

    def _completed(self, on: Tensor, checked: Evaluation, converged: Tensor, failed: Tensor) -> Evaluation:
        """HiGHS takes those that have failed [S,B]."""
        self.counts["interior point"] += failed.numel()
        if not failed.any():
            return checked
        self.counts["unconverged"] += int((~converged).sum())
        self.counts["not convex"] += int((failed & converged).sum())
        plain = self.check(on, self.by_merit_alone(on))
        kept = type(checked)._make(choose(converged, *pair) for pair in zip(checked, plain, strict=True))
        return self._with_highs(on, kept, failed)

    def by_merit_alone(self, on: Tensor) -> Tensor:
        """The outputs [S,B,T,N] that meet demand with the stores idle."""
        if not on.shape[-1]:
            return on.double()
        if self.rows.stores is None:
            return self.by_merit(on).power
        need = self.rows.need.clone()
        need[..., BALANCE] = self.rows.most_without_stores
        return merit.dispatch(self.fleet, self.rows._replace(need=need), self.orders, on).power

    def _check_dispatch(self, on: Tensor, power: Tensor, plan: Tensor | None, *of_grid: Any) -> Evaluation:
        if self.rows.stores is None or plan is None:
            return self.check(on, power, None, *of_grid)
        return self.check(on, power, netted(lined_up(self.rows, 1), power, plan), *of_grid)

    def _with_highs(self, on: Tensor, rough: Evaluation, chosen: Tensor) -> Evaluation:
        """Dispatch the chosen [S,B]. The rough one stays where a unit cannot follow its own ramps."""
        from ..lp.dispatch import dispatch_one
        from ..lp.scenario import scenarios_of

        dispatched = (rough.power, rough.storage, rough.injections)
        for index in chosen.any(1).nonzero().flatten().tolist():
            (scenario,) = scenarios_of(*some_scenarios((self.fleet, self.rows), slice(index, index + 1)))
            for plan in chosen[index].nonzero().flatten().tolist():
                if (found := dispatch_one(scenario, on[index, plan].cpu().numpy())) is not None:
                    for whole, own in zip(dispatched, found, strict=True):
                        if whole is not None:
                            whole[index, plan] = torch.from_numpy(own).to(whole.device)
        return self._check_dispatch(on, *dispatched)

    def solver(self, programme: Programme) -> Callable[..., Solution]:
        """A function of running [S,B,T,N], and optionally of `wanted` [S,B] and a `tolerance`."""
        if self.native:
            return interior_kernel.solver(programme)

        def solve(running: Tensor, wanted: Tensor | None = None, **options: float) -> Solution:
            scenarios, count, periods, units = running.shape
            rows = periods * (len(self.rows.output) + programme.places + store_count(programme))
            each = 8 * 8 * rows * periods * (units + len(programme.others.rows) + 4 * store_count(programme))
            if each > 16 * DENSE_BYTES:
                return interior_kernel.blank(programme, running)
            plans = max(1, DENSE_BYTES // each)
            together = max(1, plans // count)
            parts = []
            for first in range(0, scenarios, together):
                part = slice(first, first + together)
                own = some_scenarios(programme, part)
                found = [interior.solve(own, some, **options) for some in running[part].split(plans, 1)]
                parts.append([torch.cat(field, 1) for field in zip(*found, strict=True)])
            return Solution(*(torch.cat(field) for field in zip(*parts, strict=True)))

        return solve


def system_of(fleet: Fleet, rows: Rows, device: torch.device, *, native: bool) -> System:
    tensors = map_tensors(lambda x: x.to(device), (fleet, rows, merit.merit_orders(fleet, rows)))
    return System(*tensors, native=native and len(fleet.rating) > 0)


def untraced(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep it out of a compiled step. Asking for that would load the compiler, which takes a second."""
    return torch.compiler.disable(function) if "torch._dynamo" in sys.modules else function


def _over_any_axes(function: Callable[..., Any], *batches: Tensor) -> Any:
    """Call a function of [S,B,T,N] on batches [S,...,T,N]."""
    shape = batches[0].shape
    flat = (shape[0], math.prod(shape[1:-2]), *shape[-2:])
    found = function(*(batch.expand(shape).reshape(flat) for batch in batches))
    return map_tensors(lambda x: x.reshape((*shape[:-2], *x.shape[2:])), found)
