"""The last step, where the swarm alone is not enough: HiGHS settles the doubtful bits."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...compiled.tree import from_array, to_device
from ...lp.extensive import alone
from ...lp.scenario import scenarios_of
from ...lp.search import Outcome, solve_within
from ...model.values import Array, Mask
from ..clock import Clock
from .incumbent import Incumbent
from .search import Search


class Budget(NamedTuple):
    bits: int  # left free in one pass
    whole_bits: int  # a problem with no more than this is solved whole
    idle_passes: int


FULL = Budget(bits=150, whole_bits=400, idle_passes=3)
BRIEF = Budget(bits=100, whole_bits=100, idle_passes=2)
WINDOW = 16  # periods on which the passes after the first concentrate
PASSES = 12
# Limits on work rather than on time, so that runs repeat exactly.
WHOLE_NODES = 1000
PASS_LIMITS: dict[str, Any] = {
    "mip_max_nodes": 200,
    # A pass has a good start and few bits, so these cost more than they find.
    **{
        f"mip_heuristic_run_{name}": False
        for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
    },
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}
GAP = 2e-5


def polish_runs(
    search: Search, on: Tensor, wanted: Tensor, votes: Tensor, enough: Tensor, in_full: bool
) -> tuple[Tensor, Tensor]:
    """on [S,R,T,N] with the wanted runs [S,R] polished, one a core, and the impossible scenarios [S]."""
    batch = search.batch
    places = wanted.nonzero().tolist()
    workers = min(torch.get_num_threads(), len(places))
    scenarios = scenarios_of(batch.fleet, batch.rows, search.reach)
    on, votes, enough, keys = to_device((on.clone(), votes, enough, batch.keys), "cpu")
    impossible = torch.zeros(len(on), dtype=torch.bool, device="cpu")

    def work(done: int) -> None:
        index, run = places[done]
        if batch.clock.should_stop():
            return
        system = batch.system.some(slice(index, index + 1))
        incumbent = Incumbent(
            system, alone(scenarios[index]), float(enough[index]), on[index, run].numpy().copy()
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
    open_bits = reach.may_run & reach.may_rest
    draw = np.random.default_rng(key)
    budget = FULL if in_full else BRIEF
    bits = budget.bits
    idle = 0
    for count in range(PASSES):
        # HiGHS looks at its clock only now and then, and its answer must still be dispatched.
        searching = clock.leaving(3 * incumbent.dispatch_seconds)
        if incumbent.is_enough or idle >= budget.idle_passes:
            break
        if searching.should_stop(margin=2 * incumbent.dispatch_seconds):
            break
        before = incumbent.rank
        whole = max(bits, budget.whole_bits) >= open_bits.sum()
        if whole:
            outcome = _solve_whole(incumbent, searching, first_will_do=bits > budget.bits)
        else:
            free = _doubtful(incumbent, votes, open_bits, bits, draw, windowed=count > 0)
            outcome = _solve_part(incumbent, searching, free)
        if outcome.on is not None:
            incumbent.consider(outcome.on)
        if whole and (incumbent.violation == 0 and bits == budget.bits or outcome.bound == math.inf):
            return incumbent.violation == 0
        bits = 4 * bits if incumbent.violation else budget.bits
        idle = 0 if incumbent.violation or incumbent.improved_on(before) else idle + 1
        clock.advance(1 / PASSES)
    return True


def _solve_whole(incumbent: Incumbent, clock: Clock, *, first_will_do: bool) -> Outcome:
    broken = incumbent.violation > 0
    limits: dict[str, Any] = {"mip_max_nodes": WHOLE_NODES}
    if broken and first_will_do:
        limits = {"mip_max_improving_sols": 1}
    start = None if broken else incumbent.on
    return solve_within(incumbent.form, clock, GAP, start=start, refinements=3, **limits)


def _solve_part(incumbent: Incumbent, clock: Clock, free: Mask) -> Outcome:
    on = incumbent.on
    return solve_within(
        incumbent.form,
        clock,
        GAP,
        between=(on & ~free, on | free),
        elastic=incumbent.violation > 0,
        start=on,
        refinements=1,
        **PASS_LIMITS,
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
    doubt = dissent + 0.4 * (switches[1:] | switches[:-1])
    padded = np.pad(doubt, ((1, 1), (0, 0)))
    doubt = np.maximum(doubt, 0.5 * np.maximum(padded[2:], padded[:-2]))
    # One draw per unit, since a unit with minimum times can only move if many of its bits are free.
    doubt = doubt + 0.1 * dissent.max(0) + 0.15 * draw.random(on.shape[1]) ** 2
    if incumbent.violation > 0:
        doubt += 0.3 * (np.convolve(incumbent.broken_periods, np.ones(5))[2:-2] > 0)[:, None]
    elif windowed:
        doubt -= 2.0 * (abs(np.arange(periods) - draw.uniform(0, periods)) > WINDOW / 2)[:, None]
    chosen = np.zeros(on.size, bool)
    chosen[np.argsort(-np.where(open_bits, doubt, -np.inf), axis=None, kind="stable")[:count]] = True
    return chosen.reshape(on.shape) & open_bits
