"""The last step under ramp limits: HiGHS settles the doubtful bits, with all others fixed."""

import math
from typing import Any

import numpy as np

from ...model.reach import Mask
from ...model.values import Array
from ..base import Control
from ..milp.method import solve_within
from .incumbent import Incumbent

BITS = 150  # left free in one pass
WHOLE_BITS = 400  # a problem with no more than this is solved whole
WINDOW = 16  # periods on which the passes after the first concentrate
PASSES, IDLE_PASSES = 12, 3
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


def polish(incumbent: Incumbent, votes: Array, key: int, control: Control) -> bool:
    """Improve the incumbent. False means that the scenario has been shown to be impossible.

    `votes` [T,N] is how often the swarm and the ascent had each unit on. While the incumbent breaks
    a rule, each pass frees more bits, up to the whole problem.
    """
    scenario, draw = incumbent.scenario, np.random.default_rng(key)
    low, high = scenario.reach.must_run, scenario.reach.may_run
    votes = (2 * votes + np.mean(incumbent.tried, axis=0)) / 3
    bits, idle = BITS, 0
    for count in range(PASSES):
        # HiGHS looks at its clock only now and then, and its answer must still be dispatched.
        searching = control.leaving(3 * incumbent.dispatch_seconds)
        if (
            incumbent.is_enough
            or idle >= IDLE_PASSES
            or searching.should_stop(margin=2 * incumbent.dispatch_seconds)
        ):
            break
        before, on, broken = incumbent.rank, incumbent.on, incumbent.violation > 0
        if whole := max(bits, WHOLE_BITS) >= (high & ~low).sum():
            limits: dict[str, Any] = (
                {"mip_max_improving_sols": 1} if broken and bits > BITS else {"mip_max_nodes": WHOLE_NODES}
            )
            outcome = solve_within(
                scenario, low, high, searching, GAP, start=None if broken else on, refinements=3, **limits
            )
        else:
            free = _doubtful(incumbent, votes, high & ~low, bits, draw, windowed=count > 0)
            outcome = solve_within(
                scenario,
                on & ~free,
                on | free,
                searching,
                GAP,
                elastic=broken,
                start=on,
                refinements=1,
                **PASS_LIMITS,
            )
        if outcome.on is not None:
            incumbent.consider(outcome.on)
        if whole and (incumbent.violation == 0 and bits == BITS or outcome.bound == math.inf):
            return incumbent.violation == 0
        bits, idle = (
            (4 * bits, 0) if incumbent.violation else (BITS, 0 if incumbent.improved_on(before) else idle + 1)
        )
        control.advance(1 / PASSES)
    return True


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
    on, periods = incumbent.on, len(votes)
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
