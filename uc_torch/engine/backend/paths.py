"""Which path a solve takes: its devices, and kernels or torch definitions on them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch

from ...kernels import host
from ...kernels.ascent import launch as ascent_kernel
from ...kernels.cache import CompilerError
from ...kernels.check import launch as check_kernel
from ...kernels.cuda import launch as gpu
from ...kernels.cuts import launch as cuts_kernel
from ...kernels.flight import launch as flight_kernel
from ...kernels.hpso import launch as hpso_kernel
from ...kernels.interior import launch as interior_kernel
from ...kernels.merit import launch as merit_kernel
from ...kernels.schema import Kernel
from ...methods.base import Method
from ...methods.clock import Mode
from ...model.errors import InputError, warn
from ...model.problem import Problem
from .devices import CPU, devices_named
from .selfcheck import trouble_on_gpu

ALL_KERNELS = tuple(
    module.KERNEL
    for module in (
        hpso_kernel,
        ascent_kernel,
        cuts_kernel,
        flight_kernel,
        merit_kernel,
        interior_kernel,
        check_kernel,
    )
)
COMPILE_WORDS = {"auto": "auto", "on": True, "off": False}
# Under a shorter time limit, `auto` starts no compile.
KERNEL_BUILD_SECONDS = 10.0
TOO_SHORT = (
    "the time limit is too short to build the kernels (one solve without a limit builds them for good)"
)
_said: set[str] = set()


class Path(NamedTuple):
    devices: list[torch.device]
    mode: Mode  # of the method's own steps
    has_dispatch_kernels: bool


def dispatch_kernels(problem: Problem | None) -> list[Kernel]:
    """Those that its dispatch and check may need; without a problem, those that all need."""
    kernels = [merit_kernel.KERNEL, check_kernel.KERNEL]
    if problem is None:
        return kernels
    prices_spills = problem.allow_surplus and problem.rules.keys() & {
        "priced reserve",
        "units barred from reserve",
    }
    needs_programme = problem._ties_periods_or_buses or problem.constraints or prices_spills
    return [*kernels, interior_kernel.KERNEL] if needs_programme else kernels


def choose_path(
    device: Any, compile: Any, method: Method, problem: Problem | None = None, seconds: float = math.inf
) -> Path:
    """The kernels that it needs are built here, and on a GPU checked.

    The size of the job plays no part, so that a run's result never changes with the batch around it.
    """
    if compile is not True and compile is not False and compile != "auto":
        raise InputError(f"compile is {compile!r}; use True, False or 'auto'")
    devices = [CPU] if device == "auto" and not method._is_swarm else devices_named(device)
    if compile is False and method._kernels:
        return Path(devices, "eager", False)
    kernels = [*method._kernels, *(dispatch_kernels(problem) if method._dispatches else ())]
    patience = math.inf if compile is True and method._kernels else seconds
    devices, trouble = _with_kernels(devices, device == "auto", kernels, patience)
    if method._kernels and not trouble:
        return Path(devices, "native", method._dispatches)

    # Inductor is slow to start, and would make results depend on the size of the job.
    mode: Mode = "eager"
    is_traced = compile is True and method._is_swarm and method._is_worth_tracing
    if is_traced and (devices[0] != CPU or not method._kernels):
        try:
            host.compiler()
            mode = "inductor"
        except CompilerError as error:
            warn(f"{error}; running in eager mode, which is much slower")
    elif method._kernels and devices[0] == CPU:
        warn(f"{trouble}; running in eager mode, which is much slower")
    return Path(devices, mode, method._dispatches and not trouble)


def path_to_evaluate(device: Any, problem: Problem) -> Path:
    devices, trouble = _with_kernels(
        devices_named(device)[:1], device == "auto", dispatch_kernels(problem), math.inf
    )
    return Path(devices, "eager", not trouble)


def _with_kernels(
    devices: list[torch.device], may_move: bool, kernels: Sequence[Kernel], seconds: float
) -> tuple[list[torch.device], str | None]:
    """The devices to use, and why the kernels cannot run on them, if so.

    By count, the torch definitions on a GPU are slower than the kernels on two cores.
    """
    troubles = [trouble_with(device, kernels, seconds) for device in devices]
    trouble = next(filter(None, troubles), None)
    if not trouble or devices[0] == CPU:
        return devices, trouble
    if may_move and (sound := [device for device, own in zip(devices, troubles, strict=True) if not own]):
        say_once(f"{trouble}; using the other GPUs")
        return sound, None
    if may_move and trouble_with(CPU, kernels, seconds) in (None, TOO_SHORT):
        say_once(f"{trouble}; using the CPU instead")
        return [CPU], trouble_with(CPU, kernels, seconds)
    say_once(f"{trouble}; the GPU runs the torch definitions instead, which may be slower than device='cpu'")
    return devices, trouble


def trouble_with(device: torch.device, kernels: Sequence[Kernel], seconds: float = math.inf) -> str | None:
    """Make the kernels ready on a device, or say why that cannot be done."""
    sources = [kernel.source for kernel in kernels]
    try:
        if seconds < KERNEL_BUILD_SECONDS and not (
            host.is_built(*sources) if device == CPU else gpu.is_built(device, *sources)
        ):
            return TOO_SHORT
        if device != CPU:
            return trouble_on_gpu(device, kernels)
        host.load(*sources)
    except CompilerError as error:
        return str(error)
    return None


def say_once(message: str) -> None:
    if message not in _said:
        _said.add(message)
        warn(message)
