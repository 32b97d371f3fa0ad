"""The last step, where the swarm alone is not enough: HiGHS settles the doubtful bits."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...compiled.reach import Reach
from ...compiled.sharing import Sharing
from ...compiled.solution import Solution
from ...compiled.tree import from_array, to_device
from ...dispatch.system import System
from ...lp.extensive import Extensive, alone
from ...lp.scenario import scenarios_of
from ...lp.search import Searched, solve_within
from ...model.values import Array, Mask
from ..batch import Batch
from ..clock import Clock
from .judge import dispatched
from .settings import SETTINGS

# A pass has a good start and few bits, so these parts of HiGHS cost more than they find.
PASS_OPTIONS: dict[str, Any] = {
    **{f"mip_heuristic_run_{x}": False for x in ("rins", "rens", "root_reduced_cost", "feasibility_jump")},
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}


class Incumbent:
    """One run's best schedule, while HiGHS works on it. It begins as on [1,T,C]."""

    def __init__(
        self, system: System, form: Extensive, enough: float, on: Tensor, sharing: Sharing | None = None
    ) -> None:
        """`system` holds the scenarios of `form`: one, unless there is `sharing`."""
        self.system = system
        self.form = form
        self.sharing = sharing
        self.enough = enough
        self.best = self._dispatched(on)

    def _dispatched(self, on: Tensor) -> Solution:
        started = time.perf_counter()
        found = dispatched(self.system, on.to(self.system.rows.need.device), self.sharing)
        self.dispatch_seconds = time.perf_counter() - started
        return found

    @property
    def on(self) -> Mask:
        return self.best.on[0].cpu().numpy()

    @property
    def is_broken(self) -> bool:
        return not self.best.feasible

    @property
    def is_enough(self) -> bool:
        return not self.is_broken and float(self.best.cost) <= self.enough

    def improved_on(self, before: Solution) -> bool:
        """Whether it is better by enough to be worth another try."""
        cost = float(self.best.cost)
        step = max(1e-5 * abs(cost), SETTINGS.polish.progress * (cost - self.enough))
        return bool(self.best.better_than(before._replace(cost=before.cost - step)))

    def consider(self, on: Mask) -> None:
        found = self._dispatched(from_array(on[None]))
        self.best = found if found.better_than(self.best) else self.best


def polish_runs(
    batch: Batch, reach: Reach, on: Tensor, wanted: Tensor, votes: Tensor, enough: Tensor, in_full: bool
) -> tuple[Tensor, Tensor]:
    """on [S,R,T,N] with the wanted runs [S,R] polished, one a core, and the impossible scenarios [S]."""
    places = wanted.nonzero().tolist()
    workers = min(torch.get_num_threads(), len(places))
    scenarios = scenarios_of(batch.fleet, batch.rows, reach)
    on, votes, enough, keys = to_device((on.clone(), votes, enough, batch.keys), "cpu")
    impossible = torch.zeros(len(on), dtype=torch.bool, device="cpu")

    def work(done: int) -> None:
        index, run = places[done]
        if batch.clock.should_stop():
            return
        system = batch.system.some(slice(index, index + 1))
        incumbent = Incumbent(
            system, alone(scenarios[index]), float(enough[index]), on[index, run, None].clone()
        )
        clock = batch.clock.part(0.7 / len(places), min(1, workers / (len(places) - done)))
        if not polish(incumbent, votes[index, run].numpy(), int(keys[index, run]), clock, in_full):
            impossible[index] = True
        on[index, run] = from_array(incumbent.on)

    if workers == 1:
        list(map(work, range(len(places))))
    else:
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(work, range(len(places))))
    return on.to(batch.device), impossible.to(batch.device)


def polish(incumbent: Incumbent, votes: Array, key: int, clock: Clock, in_full: bool) -> bool:
    """Improve the incumbent. False means that the scenario has been shown to be impossible.

    `votes` [T,N] is how often the swarm and the ascent had each unit on. While the incumbent breaks
    a rule, each pass frees more bits, up to the whole problem.
    """
    reach = incumbent.form.decisions.reach
    open_bits = reach.is_open
    draw = np.random.default_rng(key)
    settings = SETTINGS.polish
    bits = usual_bits = settings.full_bits if in_full else settings.small_bits
    whole_bits = settings.whole_bits if in_full else settings.small_bits
    idle = 0
    for count in range(settings.passes):
        # HiGHS looks at its clock only now and then, and its answer must still be dispatched.
        searching = clock.leaving(3 * incumbent.dispatch_seconds)
        if incumbent.is_enough or idle >= settings.idle_passes + in_full:
            break
        if searching.should_stop(margin=2 * incumbent.dispatch_seconds):
            break
        before = incumbent.best
        whole = max(bits, whole_bits) >= open_bits.sum()
        if whole:
            outcome = _solve_whole(incumbent, searching, first_will_do=bits > usual_bits)
        else:
            free = _doubtful(incumbent, votes, open_bits, bits, draw, windowed=count > 0)
            outcome = _solve_part(incumbent, searching, free)
        if outcome.on is not None:
            incumbent.consider(outcome.on)
        if whole and (not incumbent.is_broken and bits == usual_bits or outcome.bound == math.inf):
            return not incumbent.is_broken
        bits = 4 * bits if incumbent.is_broken else usual_bits
        idle = 0 if incumbent.is_broken or incumbent.improved_on(before) else idle + 1
        clock.advance(1 / settings.passes)
    return True


def _solve_whole(incumbent: Incumbent, clock: Clock, *, first_will_do: bool) -> Searched:
    broken = incumbent.is_broken
    limits: dict[str, Any] = {"mip_max_nodes": SETTINGS.polish.whole_nodes}
    if broken and first_will_do:
        limits = {"mip_max_improving_sols": 1}
    start = None if broken else incumbent.on
    return solve_within(incumbent.form, clock, SETTINGS.polish.gap, start=start, refinements=3, **limits)


def _solve_part(incumbent: Incumbent, clock: Clock, free: Mask) -> Searched:
    on = incumbent.on
    return solve_within(
        incumbent.form,
        clock,
        SETTINGS.polish.gap,
        between=(on & ~free, on | free),
        elastic=incumbent.is_broken,
        start=on,
        refinements=1,
        mip_max_nodes=SETTINGS.polish.pass_nodes,
        **PASS_OPTIONS,
    )


def _doubtful(
    incumbent: Incumbent,
    votes: Array,
    open_bits: Mask,
    count: int,
    draw: np.random.Generator,
    *,
    windowed: bool,
) -> Mask:
    """The `count` bits of [T,N] that are most worth a second look."""
    on = incumbent.on
    periods = len(votes)
    dissent = np.sqrt(abs(votes - on))
    switches = np.pad(on[1:] != on[:-1], ((1, 1), (0, 0)))
    uncertainty = dissent + 0.4 * (switches[1:] | switches[:-1])
    padded = np.pad(uncertainty, ((1, 1), (0, 0)))
    uncertainty = np.maximum(uncertainty, 0.5 * np.maximum(padded[2:], padded[:-2]))
    # One draw per unit, since a unit with minimum times can only move if many of its bits are free.
    uncertainty = uncertainty + 0.1 * dissent.max(0) + 0.15 * draw.random(on.shape[1]) ** 2
    if incumbent.is_broken:
        broken = incumbent.best.broken(incumbent.system.rows)[0].cpu().numpy()
        uncertainty += 0.3 * (np.convolve(broken, np.ones(5))[2:-2] > 0)[:, None]
    elif windowed:
        uncertainty -= (
            2.0 * (abs(np.arange(periods) - draw.uniform(0, periods)) > SETTINGS.polish.window / 2)[:, None]
        )
    chosen = np.zeros(on.size, bool)
    chosen[np.argsort(-np.where(open_bits, uncertainty, -np.inf), axis=None, kind="stable")[:count]] = True
    return chosen.reshape(on.shape) & open_bits
