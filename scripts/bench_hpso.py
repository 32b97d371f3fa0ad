"""Whole-horizon HPSO on ting2003: runs a second against its peers, thread scaling and memory."""

import importlib.util
from dataclasses import dataclass

from common import (
    arguments,
    in_fresh_process,
    on_one_thread_and_two,
    peak_gigabytes,
    show,
    timed,
    warm_up,
)

import uc_torch as uc

SHORT = 20  # iterations for the slow paths, whose pace does not change later on


@dataclass(frozen=True, kw_only=True)
class ThroughInductor(uc.HPSO):
    """The torch definition under torch.compile."""

    _kernels = ()


def ours(method, runs, device, **options):
    return uc.solve(uc.load("ting2003"), method, runs=runs, device=device, **options).cost.numpy()


def many_runs(device):
    ours(uc.HPSO(iterations=50), 10_000, device)
    return peak_gigabytes()


def contenders(options):
    """Name, a function of (iterations, runs), and how many of each to time."""
    runs, iterations, device, problem = options.runs, options.iterations, options.device, uc.load("ting2003")
    yield (
        "uc-torch, compiled",
        lambda i, r: ours(uc.HPSO(iterations=i), r, device, compile=True),
        iterations,
        runs,
    )
    yield "uc-torch, eager", lambda i, r: ours(uc.HPSO(iterations=i), r, device, compile=False), SHORT, runs
    if options.inductor:
        yield (
            "uc-torch, torch.compile",
            lambda i, r: ours(ThroughInductor(iterations=i), r, device, compile=True),
            5 * SHORT,
            runs,
        )
    if not (importlib.util.find_spec("numba") and importlib.util.find_spec("evotorch")):
        print('Numba and EvoTorch are left out; pip install ".[benchmarks]" adds them.')
        return
    from hpso_peers import evotorch_runs, numba_runs

    yield "Numba, scalar, all cores", lambda i, r: numba_runs(problem, i, r), iterations, runs // 8
    yield "EvoTorch, batched CEM", lambda i, r: evotorch_runs(problem, i, r, device), SHORT, runs


if __name__ == "__main__":
    options = arguments(__doc__, runs=256, iterations=2000, inductor=0)
    measured = []
    for name, function, iterations, runs in contenders(options):
        first = timed(function, 2, runs)[1]
        seconds = timed(function, iterations, runs)[1]
        measured.append((name, runs * iterations / options.iterations / seconds, first))
    show(
        ["HPSO", "Runs/s", "ns/element", "uc-torch is", "First call (s)"],
        [
            [
                name,
                f"{rate:.2f}",
                f"{1e9 / (rate * options.iterations * 4800):.2f}",
                f"{measured[0][1] / rate:.1f}x",
                f"{first:.1f}",
            ]
            for name, rate, first in measured
        ],
    )
    warm_up(options.device)
    print(f"10,000 runs peak at {in_fresh_process(many_runs, options.device):.2f} GB")
    if options.device == "cpu":
        for label, method, runs in (("HPSO", uc.HPSO(iterations=300), 256), ("guided", uc.Guided(), 256)):
            one, two = on_one_thread_and_two(ours, method, runs, "cpu")
            print(f"{label}: two threads are {one / two:.2f}x as fast as one")
