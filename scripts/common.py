"""What the benchmarks share."""

import argparse
import multiprocessing
import platform
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import torch

import uc_torch as uc
from uc_torch.report.terminal import table

SOURCES = "docs/benchmarks.md says where to get it"


class NoData(Exception):
    """A benchmark needs a public file that is not there."""


def arguments(description, parts=(), **extra):
    """Parse the options that all benchmarks have, and `extra` ones given as name=default."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--data", type=Path, help=f"the folder of public data; {SOURCES}")
    if parts:
        names = [part.__name__ for part in parts]
        parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), help="where figures go")
    for name, default in extra.items():
        many = isinstance(default, list)
        kind = type(default[0] if many else default)
        parser.add_argument(
            f"--{name.replace('_', '-')}", type=kind, default=default, nargs="+" if many else None
        )
    options = parser.parse_args()
    hardware = torch.cuda.get_device_name() if options.device != "cpu" else platform.machine()
    capability = torch.backends.cpu.get_cpu_capability()
    print(f"{hardware}, {capability}, {torch.get_num_threads()} CPU threads, torch {torch.__version__}\n")
    return options


def public(options, name):
    """A file or folder of the public data."""
    if options.data is None or not (options.data / name).exists():
        raise NoData(f"it needs {name} in the folder that --data names; {SOURCES}")
    return options.data / name


def run_parts(options, parts):
    warm_up(options.device)
    for part in parts:
        try:
            if part.__name__ in options.only:
                part(options)
        except NoData as lack:
            print(f"Skipped '{part.__name__}': {lack}.\n", flush=True)


def checked_cost(schedule):
    """By the plain checker, which shares nothing with the solvers."""
    if not schedule.feasible:
        sys.exit(f"the checker rejects {schedule}: {schedule.violations[:3]}")
    return schedule.cost


def timed(function, *arguments, **options):
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


@contextmanager
def one_thread():
    """For a race with HiGHS, whose search uses one core."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def on_one_thread_and_two(function, *given, **options):
    """The seconds on each, as the best of three turns."""
    before = torch.get_num_threads()
    turns = {1: [], 2: []}
    for count in (1, 2) * 3:
        torch.set_num_threads(count)
        turns[count].append(timed(function, *given, **options)[1])
    torch.set_num_threads(before)
    return min(turns[1]), min(turns[2])


def warm_up(device):
    """Build or load the kernels, so that no timing holds that."""
    for method in (uc.HPSO(iterations=2), uc.Guided(iterations=5)):
        uc.solve(uc.load("kazarlis10"), method, device=device)
    slow = uc.Unit("slow", 10, 100, uc.Quadratic(0, 10), ramp_up=20)
    uc.solve(uc.Problem([slow], [20, 30]), device=device)


def peak_gigabytes():
    """Of this process alone: getrusage would count a parent's peak too."""
    line = next(
        line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM")
    )
    return int(line.split()[1]) / 2**20


def in_fresh_process(function, *arguments):
    with processes(1) as pool:
        return pool.submit(function, *arguments).result()


def processes(count, *setup):
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), *setup)


def show(header, rows):
    print(table(header, [[str(cell) for cell in row] for row in rows], left=1) + "\n", flush=True)
