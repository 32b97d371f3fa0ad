"""The one entry point that runs every method."""

import math
import time
from typing import Any, Literal, NamedTuple

import torch

from ..methods.base import Method
from ..methods.registry import method_named
from ..model.errors import InputError, warn
from ..model.problem import Problem
from ..model.tolerances import MAX_DIGITS
from ..model.values import flag, number, shown, whole
from ..results.checked import NOTICEABLE
from .backend.devices import devices_named, without_default_device
from .backend.memory import TooBigForGpuError, refusing_what_does_not_fit
from .backend.paths import choose_path, say_once
from .collect import Collector
from .control import Session, catching_interrupt, progress_bar
from .diagnose.clashes import raise_for_scenarios, raise_for_units
from .diagnose.impossible import impossible_scenarios
from .diagnose.shown import raise_if_alone, shown_by_search, shown_together, warn_of_impossible
from .diagnose.surprises import warn_about_long_rests, warn_about_problem, warn_about_quick_returns
from .job import Job
from .prepare import Prepared, check_rules
from .result import Result
from .rolling.horizon import checked_window
from .rolling.run import Rolling
from .start import start_of
from .verdict import confirm

LONG_HORIZON = 1000  # periods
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
    start: Any = None,
    window: int | None = None,
    step: int | None = None,
    two_stage: bool = False,
    max_evaluations: int | None = None,
) -> Result:
    """Solve every scenario of `problem`, `runs` times each.

    Run k depends only on the problem, the method's settings, `seed` and k, for one device type and
    compile mode and without a time limit. Runs are numbered from `first_run`. `time_limit` is in
    seconds for the whole call, and `gap` is the fraction of the lower bound at which a run stops.
    `max_evaluations` caps each run's fitness evaluations, though its start and first step always happen.
    On Ctrl-C the best so far is returned.

    `start` is a Schedule, or a commitment [T,N], [S,T,N] or [S,R,T,N], to search from. It may break
    any rule. Where it is feasible, no run ends worse.

    With `window`, the horizon is solved so many periods at a time. The first `step` of each window
    are kept, by default half, and the next begins from the state that they leave.

    With `two_stage`, all scenarios get one commitment, of the least weighted mean cost. Only fast-start
    units are committed in each on its own. If no such plan serves them all, an error names the scenarios.
    """
    request = Request(
        runs,
        seed,
        time_limit,
        gap,
        device,
        compile,
        progress,
        history,
        first_run,
        start,
        window,
        step,
        two_stage,
        max_evaluations,
    )
    return carry_out(problem, method_of(method), request)


def method_of(method: str | Method) -> Method:
    if not isinstance(method, str | Method):
        raise InputError(f"method is {shown(method)}; give a name, or settings such as uc.HPSO(particles=20)")
    return method if isinstance(method, Method) else method_named(method)


class Request(NamedTuple):
    """The options of `solve`."""

    runs: int = 1
    seed: int = 0
    time_limit: float | None = None
    gap: float | None = None
    device: Any = "auto"
    compile: Any = "auto"
    progress: bool | None = None
    history: bool = False
    first_run: int = 0
    start: Any = None
    window: int | None = None
    step: int | None = None
    two_stage: bool = False
    max_evaluations: int | None = None
    keeps_commitment: bool = False  # through outages, as with two stages; only the result's tensors then hold


@without_default_device()
@refusing_what_does_not_fit()
def carry_out(problem: Problem, method: Method, request: Request, *, raises: bool = True) -> Result:
    """Without `raises`, even a lone impossible scenario is only marked: it may be one of a study's many."""
    started = time.perf_counter()
    try:
        return _attempt(problem, method, request, started, raises)
    except TooBigForGpuError as error:
        say_once(f"{error}; using the CPU instead")
    return _attempt(problem, method, request._replace(device="cpu"), started, raises)


def _attempt(problem: Problem, method: Method, request: Request, started: float, raises: bool) -> Result:
    runs = whole(request.runs, "runs", 1)
    first_run = whole(request.first_run, "first_run")
    seed = checked_seed(request.seed)
    limit = math.inf if request.time_limit is None else request.time_limit
    limit = number(limit, "time_limit", 0, unlimited=True)
    gap = None if request.gap is None else number(request.gap, "gap", 0)
    if gap is not None and not method.has_bound:
        warn(f"method {method.name} has no lower bound, so gap cannot stop it")
    most = (
        math.inf if request.max_evaluations is None else whole(request.max_evaluations, "max_evaluations", 1)
    )
    devices_named(request.device)  # a mistake there is named before any work
    two_stage = flag(request.two_stage, "two_stage")
    check_rules(problem, method, two_stage=two_stage)
    start = None if request.start is None else start_of(problem, request.start, runs)
    rolls = _rolls(problem, request)
    raises = raises and not rolls  # a window that fails is reported, and the others go on
    prepared = Prepared(problem, keeps_commitment=request.keeps_commitment, two_stage=two_stage)
    collector = Collector(problem, runs, method.has_bound)
    warn_about_problem(problem)
    impossible = impossible_scenarios(prepared, raises=not rolls)
    if raises:
        if impossible and problem.scenarios == 1:  # which may be the cause
            warn_about_long_rests(problem)
        raise_if_alone(problem, impossible)
    if (raises and two_stage) or (prepared.sharing is not None and not rolls):
        raise_for_scenarios(problem, impossible)
    raise_for_units(prepared)
    building = time.perf_counter()
    devices, mode, prepared.native = choose_path(request.device, request.compile, method, problem, limit)
    build_seconds = time.perf_counter() - building

    possible = [index for index in range(problem.scenarios) if index not in impossible]
    with progress_bar(method.name, len(possible) * runs, request.progress) as bar:
        session = Session(bar, compile_seconds=build_seconds)
        job = Job(
            prepared=prepared,
            method=method,
            collector=collector,
            session=session,
            scenarios=possible,
            seed=seed,
            first_run=first_run,
            mode=mode,
            gap=gap,
            deadline=started + limit * (1 - RESERVED_SHARE),
            keeps_history=request.history,
            start=start,
            max_evaluations=most,
        )
        rolled: dict[str, Any] = {}
        with catching_interrupt(session):
            if rolls:
                rolled = _rolled(job, runs, devices, *rolls, sorted(impossible))
            else:
                job.fill_impossible(sorted(impossible), runs, devices[0])
                job.run(runs, devices)
    solved = rolled.get("solved_periods")
    if not confirm(prepared, collector.schedules, collector.cost, collector.violation, solved):
        impossible = {}
        collector.lower_bound = None
    if prepared.keeps_commitment:
        warn_about_quick_returns(problem, collector.commitment.numpy())
    else:
        warn_about_long_rests(problem, collector.commitment.numpy())
    if prepared.sharing is None:
        impossible |= shown_by_search(job, impossible, two_stage, explains=raises)
    elif not rolls:
        impossible |= shown_together(job, raises=raises)
    if raises:
        raise_if_alone(problem, impossible)
    if raises and two_stage:
        raise_for_scenarios(problem, impossible)
    warn_of_impossible(problem, impossible)
    if missing := int(collector.cost.isnan().sum()):
        warn(f"{missing:,} of {collector.cost.numel():,} runs never started; their cost is NaN")
    _warn_about_overflow(collector)
    if (spent := int(collector.evaluations.max().round())) > most:
        warn(f"method {method.name} could not stop before {spent:,} evaluations; raise max_evaluations")
    return Result(
        problem=problem,
        method=method,
        seed=seed,
        first_run=first_run,
        **collector.tensors(two_stage),
        two_stage=two_stage,
        **(collector.histories() if request.history else {"history": None}),
        impossible=impossible,
        status="interrupted" if session.interrupted else "time_limit" if session.timed_out else "finished",
        device=devices[0].type,
        compile_mode="eager" if session.gave_up_compiling else mode,
        seconds=time.perf_counter() - started,
        compile_seconds=session.compile_seconds,
        **rolled,
    )


def _warn_about_overflow(collector: Collector) -> None:
    if collector.overflow is None:
        return
    overflow = collector.overflow[collector.violation == 0]
    if count := int((overflow > NOTICEABLE).sum()):
        warn(
            f"{count:,} feasible schedule(s) pay for up to {overflow.max():,.2f} MWh over the lines' limits; "
            "see Result.overflow and Schedule.binding_lines"
        )


def _rolls(problem: Problem, request: Request) -> tuple[int, int] | None:
    """The window and the step, unless one window holds it all."""
    rolls = checked_window(request.window, request.step)
    if rolls is None and problem.periods > LONG_HORIZON:
        day = max(1, round(24 / problem.period_hours))
        warn(
            f"{problem.name} has {problem.periods:,} periods, and is solved in one piece; a rolling horizon "
            f"needs less memory: give window={2 * day} and step={day} (--window, --step)"
        )
    return rolls if rolls and rolls[0] < problem.periods else None


def _rolled(
    job: Job, runs: int, devices: list[torch.device], window: int, step: int, impossible: list[int]
) -> dict[str, Any]:
    """Fill the job's collector, and return the fields of the result that tell of the windows."""
    started = time.perf_counter()
    rolling = Rolling(job, runs, window, step)
    rolling.run(devices)
    if job.collector.lower_bound is not None:
        job.collector.lower_bound[impossible] = math.inf
    job.collector.end_history_with_costs(time.perf_counter() - started)
    return {
        "window": window,
        "step": step,
        "solved_periods": rolling.solved,
        "failed_windows": tuple(sorted(rolling.failures)),
    }


def checked_seed(seed: Any) -> int:
    """Any integer that can be written down."""
    seed = int(seed) if hasattr(seed, "__index__") else whole(seed, "seed")
    if abs(seed) >= 10**MAX_DIGITS:
        raise InputError(f"seed has more than {MAX_DIGITS:,} digits; give a shorter one")
    return seed
