"""Warnings of rules that hold as stated, but probably not as the user meant them."""

import numpy as np

from ...model.errors import listing, warn
from ...model.problem import Problem
from ...model.tolerances import MW_TOLERANCE
from ...model.topology import bridges_of
from ...model.unit import Unit
from ...model.values import Mask
from .causes import never_starts, never_stops


def warn_about_problem(problem: Problem) -> None:
    _warn_about_units(problem)
    warn_about_lines(problem)


def _warn_about_units(problem: Problem) -> None:
    stuck: dict[tuple[str, str], list[str]] = {}
    for unit in problem.units:
        p_min = problem.p_min[unit.name].min() if unit.name in problem.p_min else unit.p_min
        if why := never_starts(unit, p_min):
            stuck.setdefault(("start", why), []).append(unit.name)
        if not unit.must_run and (why := never_stops(unit, p_min)):
            stuck.setdefault(("stop", why), []).append(unit.name)
    for (switch, why), names in stuck.items():
        warn(f"unit {listing(names)} can never {switch}: {why}")

    def begins_outside(unit: Unit) -> bool:
        lowest = problem._lowest_output(unit) - MW_TOLERANCE
        return unit.initially_on and not lowest <= unit.initial_power <= unit.p_max + MW_TOLERANCE

    outside = [unit.name for unit in problem.units if any(map(begins_outside, problem._at_extremes(unit)))]
    if outside and problem.has_ramps:
        warn(
            f"unit {listing(outside)} begins outside its output limits; ramps count from that initial output"
        )


def warn_about_lines(problem: Problem) -> None:
    """A limit of 0 holds a line's ends at one angle, and so also holds back every path beside it."""
    if (network := problem.network) is None:
        return
    is_shut = np.array([np.any(line.limit == 0) for line in network.lines], bool)
    if not is_shut.any():
        return
    graph = network._graph
    on_loop = ~bridges_of(graph.island, graph.source, graph.target)
    if names := [network.lines[index].name for index in np.flatnonzero(is_shut & on_loop).tolist()]:
        warn(
            f"line {listing(names)} has a limit of 0, which does not open it: its ends stay at one angle, "
            "which holds back the parallel lines too. To open a line, leave it out of the network"
        )


def warn_about_long_rests(problem: Problem, on: Mask | None = None) -> None:
    """Warn where a unit stops, has an outage, and still owes down time when that is over.

    `on` [S,R,T,N] holds the commitments. Without any, each unit is taken to run up to its outages.
    """
    names = []
    for index, unit in _units_with_outages(problem):
        running = ~problem._is_out(unit)[:, None] if on is None else on[..., index]
        is_owed = _within(_stops(problem, unit, running), unit.min_down)
        has_returned = _returns(problem, unit)[:, None]
        if (is_owed & has_returned).any():
            names.append(unit.name)
    if names:
        warn(
            f"unit {listing(names)} stays off beyond its outage, to serve its minimum down time. A stress "
            "test or a two-stage plan would have it back at once; to solve it so, lower its min_down"
        )


def warn_about_quick_returns(problem: Problem, on: Mask) -> None:
    """Warn where plans [S,R,T,N] have a unit back from an outage sooner than an ordinary solve could."""
    names = []
    for index, unit in _units_with_outages(problem):
        running = on[..., index] & ~problem._is_out(unit)[:, None]
        drops_out = ~running & _before(running, unit.initially_on)
        if (running & _returns(problem, unit)[:, None] & _within(drops_out, unit.min_down)).any():
            names.append(unit.name)
    if names:
        warn(
            f"unit {listing(names)} stays committed through an outage, and so is back before its minimum "
            "down time has passed. A solve of that scenario alone would keep it off for longer"
        )


def _units_with_outages(problem: Problem) -> list[tuple[int, Unit]]:
    """Those whose minimum down time could outlast an outage, each with its position."""
    return [(n, u) for n, u in enumerate(problem.units) if u.name in problem.available and u.min_down > 1]


def _returns(problem: Problem, unit: Unit) -> Mask:
    """[S|1,T] the first period after each outage."""
    is_out = problem._is_out(unit)
    return ~is_out & _before(is_out, False)


def _stops(problem: Problem, unit: Unit, running: Mask) -> Mask:
    """[S|1,...,T] the first period after each spell in which the unit is `running`."""
    state = problem.initial_state.get(unit.name, {"initially_on": unit.initially_on})
    was_on = np.reshape(state["initially_on"], (-1, *[1] * (running.ndim - 1)))
    return ~running & np.where(was_on, _before(running, True), _before(running, False))


def _before(bits: Mask, at_first: bool) -> Mask:
    """[...,T] each period's bit of the period before."""
    return np.concatenate([np.full_like(bits[..., :1], at_first), bits[..., :-1]], -1)


def _within(events: Mask, periods: int) -> Mask:
    """[...,T] whether an event lies in this period, or fewer than so many periods before it."""
    now = np.arange(events.shape[-1])
    return now - np.maximum.accumulate(np.where(events, now, -periods), -1) < periods
