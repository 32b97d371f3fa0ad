"""What the benchmarks share."""

import argparse
import json
import multiprocessing
import platform
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import torch

import uc_torch as uc
from uc_torch.io.pglib import problem_document
from uc_torch.report.terminal import table

SHARED = Path(__file__).resolve().parents[2] / "shared"


def arguments(description, **extra):
    """Parse the options that all benchmarks have, and `extra` ones given as name=default."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--shared", type=Path, default=SHARED, help="the folder with data/ and tools/")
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


def yardsticks(options):
    """Put the referee and the peers on the import path, and return the best known costs."""
    if not (options.shared / "tools/referee.py").exists():
        sys.exit(f"this benchmark needs the yardsticks and data in {options.shared}; point --shared at them")
    sys.dont_write_bytecode = True
    sys.path.append(str(options.shared / "tools"))
    return json.loads((options.shared / "data/references.json").read_text())


def refereed_cost(schedule):
    """The referee's price of a schedule that it accepts, stated cost included."""
    import referee

    verdict = referee.judge(problem_document(schedule.problem), schedule.to_dict())
    if not (verdict["feasible"] and verdict["stated_cost_is_right"]):
        sys.exit(f"the referee rejects {schedule}: {verdict['violations'][:3]}")
    return verdict["cost"]


def timed(function, *arguments, **options):
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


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
