"""What this machine offers, which path each method takes on it, and how fast that is."""

import platform
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import torch

from ..cases.kazarlis import kazarlis
from ..kernels import host
from ..kernels.cache import CompilerError, named_folder, writable_folder
from ..kernels.cuda import nvrtc
from ..kernels.schema import Kernel
from ..methods.base import Method
from ..methods.guided import Guided
from ..methods.hpso import HPSO
from ..methods.milp import MILP
from ..model.errors import InputError, UCWarning
from ..model.problem import Problem
from ..version import __version__
from .backend.devices import CPU, devices_named, without_default_device
from .backend.paths import ALL_KERNELS, choose_path, trouble_with
from .backend.selfcheck import equals_its_definition
from .solve import solve

TIMING_SECONDS = 1.0  # a batch grows until it takes a quarter of this or more
MOST_RUNS = 16_384
VECTORS = {"-mavx2": "AVX2", "-msse4.2": "SSE4.2"}
Row = dict[str, Any]


def devices() -> list[torch.device]:
    return list(dict.fromkeys([CPU, *devices_named("auto")]))


def machine() -> Row:
    found = {
        "uc-torch": __version__,
        "torch": torch.__version__,
        "system": f"{platform.system()} on {platform.machine()}, Python {platform.python_version()}",
        "compiler": _or_why_not(lambda: host.version_of(*host.compiler())),
        "vectors": VECTORS.get(next(iter(host.vector_flags()), ""), "128 bits"),
        "threads": torch.get_num_threads(),
        "threading": "torch's alone" if trouble_with(CPU, ALL_KERNELS) else _threading(),
        "cache": str(named_folder()) + " (read only)" * (writable_folder() != named_folder()),
    }
    for device in devices()[1:]:
        about = torch.cuda.get_device_properties(device)
        capability = "sm_{}{}".format(*torch.cuda.get_device_capability(device))
        found[str(device)] = f"{about.name}, {capability}, {about.total_memory / 2**30:.0f} GB"
    if len(devices()) == 1:
        return found | {
            "GPU": "none that torch sees" if torch.version.cuda else "none: this torch has no CUDA"
        }
    return found | {"NVRTC": _or_why_not(nvrtc.version)}


def _threading() -> str:
    return str(host.load(ALL_KERNELS[0].source)[0].threading().decode())


def _or_why_not(find: Any) -> str:
    try:
        return str(find())
    except CompilerError as error:
        return f"none: {error}"


@without_default_device()
def self_checks() -> list[Row]:
    """`passed` is None where the kernel could not be run at all."""
    rows = []
    for device in devices():
        trouble_with(device, ALL_KERNELS)  # builds them side by side
        for kernel in ALL_KERNELS:
            trouble = trouble_with(device, [kernel])
            if trouble is None and device == CPU and not equals_its_definition(kernel, device):
                trouble = f"the {kernel.name} kernel fails its self-check; try another compiler"
            passed = True if trouble is None else False if "self-check" in trouble else None
            rows.append({"device": str(device), "kernel": kernel.name, "passed": passed, "trouble": trouble})
    return rows


def _work() -> list[tuple[str, Method, Problem]]:
    ten = kazarlis(10)
    slow = [replace(unit, ramp_up=unit.p_max / 2, ramp_down=unit.p_max / 2) for unit in ten.units]
    return [
        ("guided", Guided(), ten),
        ("guided, with ramps", Guided(), replace(ten, units=slow)),
        ("hpso, 200 iterations", HPSO(iterations=200), ten),
        ("milp", MILP(), ten),
    ]


@without_default_device()
def paths(*, timed: bool) -> list[Row]:
    """What `auto` picks for each method, and its runs a second on each device where it has kernels."""
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UCWarning)  # the self-checks say the same
        for label, method, problem in _work():
            path = choose_path("auto", "auto", method, problem)
            usable = [
                device
                for device in devices()
                if timed
                and method._is_swarm
                and choose_path(device, "auto", method, problem).mode == "native"
            ]
            rows.append(
                {
                    "method": label,
                    "devices": [str(device) for device in path.devices],
                    "mode": path.mode if method._is_swarm else "HiGHS",
                    "runs_a_second": {str(device): _pace(method, problem, device) for device in usable},
                }
            )
    return rows


def _pace(method: Method, problem: Problem, device: torch.device) -> float:
    runs = torch.get_num_threads()
    solve(problem, method, device=device, progress=False)
    while True:
        started = time.perf_counter()
        solve(problem, method, runs=runs, device=device, progress=False)
        seconds = time.perf_counter() - started
        if seconds > TIMING_SECONDS / 4 or runs >= MOST_RUNS:
            return runs / seconds
        runs *= 4


def cuda_builds(architectures: Sequence[str]) -> list[Row]:
    """Build every kernel for these GPUs, none of which need be here, and keep it in the cache."""

    def build(task: tuple[str, Kernel]) -> Row:
        architecture, kernel = task
        made = nvrtc.build(kernel.source, architecture)
        nvrtc.store(kernel.source, architecture, made.image)
        names = ("registers", "spilled_bytes", "stack_bytes", "fixed_shared_bytes")
        return {"architecture": architecture, "kernel": kernel.name} | dict(
            zip(names, made.resources(), strict=True)
        )

    try:
        known = nvrtc.architectures()
        if unknown := [name for name in architectures if name not in known]:
            raise InputError(
                f"--compile-cuda is '{unknown[0]}'; NVRTC {nvrtc.version()} knows {', '.join(known)}"
            )
        with ThreadPoolExecutor(torch.get_num_threads()) as pool:
            return list(pool.map(build, [(name, kernel) for name in architectures for kernel in ALL_KERNELS]))
    except CompilerError as error:
        raise InputError(str(error)) from None
