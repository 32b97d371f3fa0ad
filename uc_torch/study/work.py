"""Doing one piece of a study, here or on a worker."""

import io
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch

from ..engine.backend.devices import without_default_device
from ..engine.backend.paths import choose_path
from ..engine.collect import HISTORIES
from ..engine.result import Result, best_run
from ..engine.solve import Request, carry_out
from ..model.errors import InputError, UCWarning
from ..model.problem import Problem
from .fingerprint import fingerprint
from .spec import Variant


class Task(NamedTuple):
    """Everything that a piece needs, so that a worker reads no file."""

    problem: Problem  # with the piece's scenarios alone
    variant: Variant
    runs: range
    seed: int
    device: Any
    device_type: str
    mode: str
    schedules: str  # which of them are kept
    history: bool
    fingerprint: str | None


@without_default_device()
def environment(device: Any, compile: Any, variants: list[Variant]) -> tuple[str, dict[str, str]]:
    """The device type, and each method's compile mode, that this process would use. A study has one type."""
    methods = {variant.label: variant.method() for variant in variants}
    paths = {label: choose_path(device, compile, method) for label, method in methods.items()}
    types = {paths[label].devices[0].type for label, method in methods.items() if method._is_swarm}
    if len(types) > 1:
        return environment("cpu", compile, variants)
    types = types or {path.devices[0].type for path in paths.values()}
    return types.pop(), {label: path.mode for label, path in paths.items()}


@without_default_device()
def solve_task(task: Task) -> Result:
    method = task.variant.method()
    compiled = task.mode != "eager"
    device = "cpu" if task.device == "auto" and task.device_type == "cpu" else task.device

    def check_path(device_type: str, mode: str) -> None:
        if method._is_swarm and (device_type, mode) != (task.device_type, task.mode):
            raise InputError(
                f"this study runs on {task.device_type} in {task.mode} mode, which is not available here; "
                "use a machine like the one on which it began (`uc-torch doctor` shows what this one has), "
                "or start a new study"
            )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UCWarning)  # the study has warned once already
        # This builds any kernels, and so keeps that out of a run's time limit.
        path = choose_path(device, compiled, method, task.problem)
        check_path(path.devices[0].type, path.mode)
        limits = (task.variant.time_limit, task.variant.gap)
        request = Request(
            len(task.runs), task.seed, *limits, device, compiled, False, task.history, task.runs.start
        )
        request = request._replace(
            window=task.variant.window,
            step=task.variant.step,
            two_stage=task.variant.two_stage,
            max_evaluations=task.variant.max_evaluations,
        )
        result = carry_out(task.problem, method, request, raises=False)
    check_path(result.device, result.compile_mode)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result


@without_default_device()
def run_task(task: Task) -> bytes:
    """The piece's file: an .npz of plain arrays."""
    result = solve_task(task)
    scenarios, runs = result.cost.shape
    missing = torch.full_like(result.cost, torch.nan)
    arrays: dict[str, Any] = {
        "cost": result.cost,
        "violation": result.violation,
        "lower_bound": missing[:, 0] if result.lower_bound is None else result.lower_bound,
        "gap": missing if (gap := result.gap) is None else gap,
        "impossible": np.isin(np.arange(scenarios), list(result.impossible)),
        "seconds": (result.seconds - result.compile_seconds) / (scenarios * runs),
        "status": result.status,
        "evaluations": result.evaluations,
    }
    if task.schedules != "none":
        arrays |= _schedules(result, task.schedules == "all")
    if result.two_stage:
        arrays["expected_cost"] = result.expected_cost
        arrays["expected_lower_bound"] = result.expected_lower_bound
    if result.solved_periods is not None:
        arrays["solved_periods"] = result.solved_periods
    if result.history is not None:
        arrays["iterations"] = iterations = _thinned(result.history.shape[-1])
        arrays |= {name: getattr(result, name)[..., iterations - 1] for name in HISTORIES}
    buffer = io.BytesIO()
    arrays = {
        name: array.numpy() if isinstance(array, torch.Tensor) else array for name, array in arrays.items()
    }
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def _schedules(result: Result, keeps_all: bool) -> dict[str, Any]:
    """Of each scenario's runs, those that are `kept` [S,K]."""
    scenarios, runs = result.cost.shape
    best = torch.tensor([[best_run(*row)] for row in zip(result.cost, result.violation, strict=True)])
    if result.two_stage:
        best.fill_(best_run(result.expected_cost, result.violation.sum(0)))
    kept = torch.arange(runs).expand(scenarios, -1) if keeps_all else best
    at = (torch.arange(scenarios)[:, None], kept)
    parts = {name: getattr(result, name) for name in ("commitment", "power", "storage", "injections")}
    return {
        "kept": kept,
        "prices": result._priced(slice(None), kept).squeeze(-1),
        **{name: values[at] for name, values in parts.items() if values is not None},
    }


def run_remote_task(task: Task) -> bytes:
    """As `run_task`, on a worker, which may hold another copy of the method."""
    if (present := _first_fingerprint(type(task.variant.method()))) != task.fingerprint:
        raise InputError(
            f"a worker has other code for method {task.variant.label} ({present}, not {task.fingerprint}); "
            "give the workers the same code and release, and restart them"
        )
    return run_task(task)


_first_fingerprint: Any = lru_cache(maxsize=64)(fingerprint)  # from before the method has run


def _thinned(length: int) -> np.ndarray:
    """Iteration counts from 1 to `length`, three to each doubling: the same in every piece."""
    return np.unique(np.minimum(np.rint(2 ** (np.arange(3 * length.bit_length() + 1) / 3)), length)).astype(
        np.int64
    )
