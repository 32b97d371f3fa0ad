"""Growth with units and periods, start-up times, `auto`, and what a study adds to a solve."""

import os
import subprocess
import sys
import tempfile

from common import arguments, in_fresh_process, peak_gigabytes, show, timed, warm_up

import uc_torch as uc

FIXED = uc.Guided(iterations=16)
STUDY_RUNS, SHORT = 100_000, {"iterations": 20}


def one_size(units, periods, device):
    warm_up(device)
    problem, before = uc.generate(units, periods=periods), peak_gigabytes()
    fixed, default = (uc.solve(problem, method, device=device) for method in (FIXED, "guided"))
    memory = [f"{peak_gigabytes() - before:.2f}", f"{peak_gigabytes():.2f}"]
    return [
        f"{units:,} x {periods}",
        f"{fixed.seconds:.2f}",
        f"{default.seconds:.2f}",
        f"{default.gap.item():.4%}",
        *memory,
    ]


def many_runs(as_study, runs, device):
    """Seconds, imports of the study's libraries included, and peak memory."""
    warm_up(device)
    with tempfile.TemporaryDirectory() as folder:
        spec = {
            "problems": ["kazarlis10"],
            "runs": runs,
            "device": device,
            "methods": [{"name": "hpso", **SHORT}],
        }
        if as_study:
            return timed(lambda: uc.run_study(spec, folder))[1], peak_gigabytes()
        return timed(uc.solve, uc.load("kazarlis10"), uc.HPSO(**SHORT), runs=runs, device=device)[
            1
        ], peak_gigabytes()


def start_up(device):
    with tempfile.TemporaryDirectory() as cache:

        def seconds(*words):
            environment = {**os.environ, "UC_TORCH_CACHE": cache}
            took = timed(
                subprocess.run, [sys.executable, *words], env=environment, check=True, capture_output=True
            )[1]
            return f"{took:.2f}"

        solve = ["-m", "uc_torch", "solve", "kazarlis100", "--device", device]
        rows = [
            ["--help", seconds("-m", "uc_torch", "--help")],
            ["import torch", seconds("-c", "import torch")],
        ]
        rows += [["solve kazarlis100, cold cache", seconds(*solve)], ["the same, warm", seconds(*solve)]]
        show(
            ["Start-up", "Seconds"],
            [*rows, ["the same, one iteration", seconds(*solve, "--iterations", "1")]],
        )


def compile_modes(device):
    rows, problem = [], uc.load("ting2003")
    for runs, iterations in ((1, 50), (100, 20), (10_000, 1)):
        modes = [
            uc.solve(problem, uc.HPSO(iterations=iterations), runs=runs, compile=c, device=device)
            for c in ("auto", True, False)
        ]
        rows.append([f"{runs:,} x {iterations}", *(f"{result.seconds:.3f}" for result in modes)])
    show(["HPSO runs x iterations", "auto (s)", "on", "off"], rows)


if __name__ == "__main__":
    device = arguments(__doc__).device
    warm_up(device)
    sizes = [(1000, 24), (3000, 24), (10_000, 24), (1000, 72), (1000, 168)]
    rows = [in_fresh_process(one_size, *size, device) for size in sizes]
    show(["Units x periods", "16 iterations (s)", "Default (s)", "Its gap", "Added GB", "Peak GB"], rows)
    start_up(device)
    compile_modes(device)
    jobs = [("solve", False, STUDY_RUNS), ("study", True, STUDY_RUNS), ("study", True, STUDY_RUNS // 5)]
    timings = [in_fresh_process(many_runs, *job[1:], device) for job in jobs]
    show(
        ["Short HPSO runs", "Seconds", "Peak GB"],
        [[f"{j[0]}, {j[2]:,}", f"{s:.1f}", f"{gb:.2f}"] for j, (s, gb) in zip(jobs, timings, strict=True)],
    )
