"""The one entry point that runs every method."""

import math
import time
from typing import Any, Literal, NamedTuple

from ..methods.base import Method
from ..methods.registry import method_named
from ..model.errors import ImpossibleError, InputError, warn
from ..model.impossible import impossible_scenarios, warn_about_units
from ..model.limits import MAX_DIGITS
from ..model.problem import Problem
from ..model.schedule import Schedule
from ..model.values import number, shown, whole
from .collect import Collector
from .compiling import choose_mode
from .control import Session, catching_interrupt, progress_bar
from .devices import devices_named
from .job import Job
from .prepare import Prepared, check_rules
from .result import Result

RESERVED_SHARE = 0.02  # of a time limit


def solve(
    problem: Problem,
    method: str | Method = "guided",
    *,
    runs: int = 1,
    seed: int = 0,
    time_limit: float | None = None,
    gap: float | None = None,
    device: Any = "auto",
    compile: bool | Literal["auto"] = "auto",
    progress: bool | None = None,
    history: bool = False,
    first_run: int = 0,
) -> Result:
    """Solve every scenario of `problem`, `runs` times each.

    Run k depends only on the problem, the method's settings, `seed` and k, for one device type and
    compile mode and without a time limit. Runs are numbered from `first_run`. `time_limit` is in
    seconds for the whole call, and `gap` is the fraction of the lower bound at which a run stops.
    On Ctrl-C the best so far is returned.
    """
    request = Request(runs, seed, time_limit, gap, device, compile, progress, history, first_run)
    if not isinstance(method, str | Method):
        raise InputError(f"method is {shown(method)}; give a name, or settings such as uc.HPSO(particles=20)")
    return carry_out(problem, method if isinstance(method, Method) else method_named(method), request)


class Request(NamedTuple):
    """The options of `solve`."""

    runs: int
    seed: int
    time_limit: float | None
    gap: float | None
    device: Any
    compile: Any
    progress: bool | None
    history: bool
    first_run: int


def carry_out(problem: Problem, method: Method, request: Request, *, raises: bool = True) -> Result:
    """Without `raises`, even a lone impossible scenario is only marked: it may be one of a study's many."""
    runs, seed, time_limit, gap, device, compile, progress, history, first_run = request
    started = time.perf_counter()
    runs, first_run, seed = whole(runs, "runs", 1), whole(first_run, "first_run"), checked_seed(seed)
    limit = math.inf if time_limit is None else number(time_limit, "time_limit", 0, unlimited=True)
    gap = None if gap is None else number(gap, "gap", 0)
    if gap is not None and not method._has_bound:
        warn(f"method {method.name} has no lower bound, so gap cannot stop it")
    devices = devices_named(device)
    check_rules(problem, f"method {method.name}", method.refuses)
    prepared, collector = Prepared(problem), Collector(problem, runs, method._has_bound)
    impossible = impossible_scenarios(problem, prepared.reach)
    if raises:
        _raise_if_alone(problem, impossible)
    warn_about_units(problem, prepared.reach)
    mode, build_seconds = choose_mode(compile, method, devices[0], limit)

    possible = [index for index in range(problem.scenarios) if index not in impossible]
    with progress_bar(method.name, len(possible) * runs, progress) as bar:
        session = Session(bar, compile_seconds=build_seconds)
        deadline = started + limit * (1 - RESERVED_SHARE)
        job = Job(
            prepared, method, collector, session, possible, seed, first_run, mode, gap, deadline, history
        )
        job.fill_impossible(sorted(impossible), runs, devices[0])
        with catching_interrupt(session):
            job.run(runs, devices)

    if collector.lower_bound is not None:
        for index in collector.lower_bound.isposinf().nonzero().flatten().tolist():
            impossible.setdefault(
                index, f"the closest schedule still breaks a rule{_closest(collector, problem, index)}"
            )
    if raises:
        _raise_if_alone(problem, impossible)
    if missing := int(collector.cost.isnan().sum()):
        warn(f"{missing:,} of {collector.cost.numel():,} runs never started; their cost is NaN")
    return Result(
        problem=problem,
        method=method,
        seed=seed,
        first_run=first_run,
        **collector.tensors(),
        history=collector.history() if history else None,
        impossible=impossible,
        status="interrupted" if session.interrupted else "time_limit" if session.timed_out else "finished",
        device=devices[0].type,
        compile_mode=mode,
        seconds=time.perf_counter() - started,
        compile_seconds=session.compile_seconds,
    )


def checked_seed(seed: Any) -> int:
    """Any integer that can be written down."""
    seed = int(seed) if hasattr(seed, "__index__") else whole(seed, "seed")
    if abs(seed) >= 10**MAX_DIGITS:
        raise InputError(f"seed has more than {MAX_DIGITS:,} digits; give a shorter one")
    return seed


def _raise_if_alone(problem: Problem, impossible: dict[int, str]) -> None:
    if impossible and problem.scenarios == 1:
        raise ImpossibleError(f"{problem.name} is impossible: {impossible[0]}")


def _closest(collector: Collector, problem: Problem, scenario: int) -> str:
    schedule = Schedule(
        problem.scenario(scenario), collector.commitment[scenario, 0], collector.power[scenario, 0]
    )
    return "".join(f", in {violation}" for violation in schedule.violations[:1])
