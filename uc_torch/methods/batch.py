"""The part of a solve that a method works on at one time."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..compiled import random
from ..compiled.fleet import Fleet
from ..compiled.monitored import NO_ROW
from ..compiled.reach import Reach
from ..compiled.rows import Rows
from ..compiled.sharing import Sharing
from ..compiled.spells import force_minimum_times
from ..compiled.tree import lined_up, map_tensors
from ..dispatch.evaluation import Evaluation, evaluation_of
from ..dispatch.system import System, untraced
from ..model.errors import InputError
from ..model.problem import Problem
from ..model.values import number, shown
from .clock import Clock
from .repair import Priorities, priorities_of, repaired
from .tally import Tally


class Prices(NamedTuple):
    """Those of the Lagrangian bound."""

    rows: Tensor  # [S,T,J]
    up: Tensor  # [S,T,N] of the ramps; [S,T,1] without any
    down: Tensor
    monitored: Tensor  # [S,T,W] the keys of a network's limits
    of_monitored: Tensor

    def widened(self, places: int) -> "Prices":
        """With empty places up to so many."""
        more = (0, places - self.monitored.shape[-1])
        return self._replace(
            monitored=pad(self.monitored, more, value=NO_ROW), of_monitored=pad(self.of_monitored, more)
        )


@dataclass
class Relay:
    """What a rolling horizon tells a window's search, and learns from it."""

    given: Prices | None  # to start from
    hopeless: Tensor  # [S] shown to have no feasible schedule
    found: Prices | None = None


@dataclass(frozen=True, eq=False)
class Batch:
    """S scenarios × R runs. Tensors that go in and out have those two leading axes.

    Public: `problem`, `shape`, `device`, `clock`, `start`, `uniform`, `force_minimum_times`, `repair`,
    `evaluate` and `count_evaluations`.
    """

    problem: Problem  # with these S scenarios
    system: System
    reach: Reach
    keys: Tensor  # [S,R] the same in every scenario
    clock: Clock
    start: Tensor | None = None  # [S,R,T,N] a commitment to start from, which may break any rule
    relay: Relay | None = None
    sharing: Sharing | None = None  # where the scenarios have one commitment, and all are in the batch
    tally: Tally = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.tally is None:
            vars(self)["tally"] = Tally(torch.zeros_like(self.keys, dtype=torch.float64))

    @property
    def fleet(self) -> Fleet:
        return self.system.fleet

    @property
    def rows(self) -> Rows:
        return self.system.rows

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """(S, R, T, N)."""
        return self.keys.shape[0], self.keys.shape[1], self.rows.need.shape[1], self.fleet.rating.shape[0]

    @property
    def device(self) -> torch.device:
        return self.keys.device

    def uniform(self, shape: tuple[int, ...], iteration: Tensor | int = -1, stream: int = 0) -> Tensor:
        """Draws in (0, 1), [S,R,*shape], fixed by the seed, the run, `iteration` and `stream`."""
        return random.uniform(random.fold(random.fold(self.keys, iteration), stream), shape)

    def force_minimum_times(self, commitment: Tensor) -> Tensor:
        """Walk commitment [...,T,N] forward, and hold each state until its minimum time is served."""
        on = as_bits(commitment, self.shape[2:], "the commitment given to force_minimum_times")
        if on.ndim == 2:
            return self.force_minimum_times(on[None])[0]
        return force_minimum_times(lined_up(self.fleet.switching, on.ndim - 3), on)

    def repair(
        self, commitment: Tensor, *, decommit: Tensor | bool = False, margin: Tensor | float = 0
    ) -> Tensor:
        """The baselines' repair of commitment [S,...,T,N]. It does not promise a feasible one.

        The cheapest units are committed until they cover demand, reserve and `margin` [S,...,T] MW.
        Where `decommit` [S,...] holds, the dearest that are not needed are shut down.
        Then units stay on for as long as their own rules require.
        """
        on = self._in_each_scenario(commitment, "the commitment given to repair")
        options = []
        for name, given, shape in (("decommit", decommit, on.shape[:-2]), ("margin", margin, on.shape[:-1])):
            values = torch.as_tensor(given, device=self.device)
            try:
                options.append(values.expand(shape))
            except RuntimeError:
                raise InputError(
                    f"the {name} given to repair has shape {tuple(values.shape)}; give {tuple(shape)}"
                ) from None
        return untraced(self._repaired)(on, options[0].bool(), options[1])

    def _repaired(self, on: Tensor, decommit: Tensor, margin: Tensor) -> Tensor:
        return repaired(self._priorities, on, decommit, margin)

    @cached_property
    def _priorities(self) -> Priorities:
        return priorities_of(self.fleet, self.rows, self.reach)

    def count_evaluations(self, count: float) -> None:
        """Add to each run's fitness evaluations, for a fitness that is not computed by `evaluate`."""
        self.tally.add(number(count, "the count given to count_evaluations", 0))

    def _in_each_scenario(self, commitment: Tensor, what: str) -> Tensor:
        on = as_bits(commitment, self.shape[2:], what)
        if on.ndim < 3 or on.shape[0] not in (1, self.shape[0]):
            raise InputError(
                f"{what} has shape {tuple(on.shape)}; give [S,...,T,N], with S = {self.shape[0]}"
            )
        return on.expand(self.shape[0], *on.shape[1:])

    def evaluate(
        self,
        commitment: Tensor,
        power: Tensor | None = None,
        storage: Tensor | None = None,
        injections: Tensor | None = None,
        *,
        active: Tensor | None = None,
    ) -> Evaluation:
        """Price and check commitment [S,...,T,N] in float64. Without `power`, dispatch it exactly first.

        With `power`, a problem that has stores needs their plan, `storage` [S,...,T,K,4]. One with a
        network takes `injections` [S,...,T,I], which are otherwise the nearest to nothing.

        Each commitment is one fitness evaluation of its run, or of all runs if it has no axis for them.
        Runs that have ended are not charged, if `active` [S,R] is false for them.
        """
        on = self._in_each_scenario(commitment, "the commitment given to evaluate")
        count = math.prod(on.shape[1:-2])
        runs = self.shape[1]
        count = count // runs if on.ndim > 3 and on.shape[1] % runs == 0 else count
        self.tally.add(count if active is None else count * active)
        states_injections = self.rows.injections.are_stated
        if power is None:
            return evaluation_of(self.system.dispatch(on), states_injections)
        if self.rows.stores is not None and storage is None:
            raise InputError("evaluate was given power but no storage; give both, or neither for a dispatch")
        given = map_tensors(Tensor.double, (power.expand_as(on), storage, injections))
        return evaluation_of(self.system.check(on, *given), states_injections)

    def all_on(self) -> Tensor:
        """[S,1,T,N] every unit that may run: what is reported where nothing better is known."""
        may_run = self.reach.may_run.expand(self.shape[0], -1, -1)
        return (self.force_minimum_times(may_run) & ~self.fleet.out)[:, None]


def settings_device(batch: Batch) -> torch.device:
    """Where a method's numbers live. A kernel takes them by value, and fetching one stalls a GPU."""
    return torch.device("cpu") if batch.clock.mode == "native" else batch.device


def as_bits(commitment: Any, plane: tuple[int, ...], what: str) -> Tensor:
    """A bool tensor [...,T,N]. Anything but 0 and 1 is a mistake, and would otherwise count as on."""
    if not isinstance(commitment, Tensor):
        raise InputError(f"{what} is {shown(commitment)}; give a torch tensor of 0 and 1")
    if commitment.shape[-2:] != plane:
        raise InputError(f"{what} has shape {tuple(commitment.shape)}; its last axes must be T, N = {plane}")
    if commitment.dtype != torch.bool and not torch.compiler.is_compiling():
        odd = commitment[(commitment != 0) & (commitment != 1)]
        if len(odd):
            value = "NaN" if odd[0].isnan() else f"{odd[0].item():g}"
            raise InputError(f"{what} holds {value}; give only 0 and 1, as from x > 0.5")
    return commitment.bool()
