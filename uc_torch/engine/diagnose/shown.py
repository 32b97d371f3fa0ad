"""Saying why, once a search has shown that a problem is impossible."""

import time

from ...model.errors import ImpossibleError, listing, warn
from ...model.problem import Problem
from ...results.schedule import Schedule
from ..control import ChunkClock, Session
from ..job import Job
from .clashes import clash_in

SECONDS_TO_EXPLAIN = 10.0  # in all, on finding the causes of what a search has shown to be impossible


def raise_if_alone(problem: Problem, impossible: dict[int, str]) -> None:
    if impossible and problem.scenarios == 1:
        raise ImpossibleError(f"{problem.name} is impossible: {impossible[0]}")


def warn_of_impossible(problem: Problem, impossible: dict[int, str]) -> None:
    if impossible and problem.scenarios > 1:
        first, why = min(impossible.items())
        warn(
            f"{problem.name} has {len(impossible):,} impossible scenario(s) of {problem.scenarios:,}, which "
            f"are marked so, and leave no finite expected cost; scenario {first}: {why}"
        )


def _clock_to_explain(job: Job, explains: bool) -> ChunkClock:
    deadline = min(job.deadline, time.perf_counter() + SECONDS_TO_EXPLAIN * explains)
    session = Session(job.session.bar, interrupted=job.session.interrupted)
    return ChunkClock(session, "eager", None, deadline, 0, graphs=None, keeps_history=False)


def shown_together(job: Job, *, raises: bool) -> dict[int, str]:
    """All scenarios, if the search has shown that no one commitment serves them."""
    problem = job.prepared.problem
    collector = job.collector
    violation = collector.violation[:, collector.violation.sum(0).argmin()]
    if collector.lower_bound is None or not collector.lower_bound.isposinf().any():
        if short := (violation > 0).nonzero().flatten().tolist():
            warn(f"no run found a commitment that serves all; the closest fails scenario {listing(short)}")
        return {}
    reason = clash_in(problem, violation, _clock_to_explain(job, raises))
    if raises:
        raise ImpossibleError(f"{problem.name} is impossible with two stages, since {reason}")
    return dict.fromkeys(range(problem.scenarios), reason)


def shown_by_search(job: Job, known: dict[int, str], two_stage: bool, *, explains: bool) -> dict[int, str]:
    """The scenarios whose bound has become infinite, with their causes while the time for that lasts."""
    collector = job.collector
    if collector.lower_bound is None:
        return {}
    clock = _clock_to_explain(job, explains)
    reasons = {}
    for index in collector.lower_bound.isposinf().nonzero().flatten().tolist():
        if index in known:
            continue
        from .conflict import conflict_in  # which loads HiGHS

        problem = job.prepared.problem.scenario(index)
        plan, injections = (
            None if x is None else x[index, 0] for x in (collector.storage, collector.injections)
        )
        on, power = collector.commitment[index, 0], collector.power[index, 0]
        closest = Schedule(problem, on, power, storage=plan, injections=injections, two_stage=two_stage)
        where = "".join(f", in {violation}" for violation in closest.violations[:1])
        reasons[index] = (
            f"{conflict_in(problem, clock, two_stage)}the closest schedule still breaks a rule{where}"
        )
    return reasons
