"""This checkout beside another, such as a `git worktree` of a release: cost, time and memory, in turns."""

import json
import logging
import os
import subprocess
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

from common import NoData, arguments, peak_gigabytes, public, show, timed
from fleets import BEST_OF_RTS, kazarlis10_with_ramps, plans_near_the_merit_order, with_stores

import uc_torch as uc

THIS = Path(__file__).resolve().parents[1]
POLISH = {"off": False, "auto": "auto", "on": True}
TEXTBOOK = ("kazarlis10", "kazarlis40", "kazarlis100", "synthetic100", "synthetic1000")
LARGE = ("ca/2014-09-01_reserves_3", "ca/Scenario400_reserves_5", "ferc/2015-01-01_lw", "ferc/2015-04-01_hw")
GRIDS = ("case118", "case1354pegase", "case1888rte")
WINTER, SUMMER = "rts_gmlc/2020-01-27", "rts_gmlc/2020-07-06"
HEADER = ["This against the other", "Cost", "Time", "Memory", "Seconds", "Peak GB", "Feasible"]


class Run(NamedTuple):
    cost: float  # the mean over the scenarios
    seconds: float
    peak: float  # GB, of the process so far
    feasible: int
    count: int


def cases(options: Namespace) -> dict[str, Callable[[int], Callable]]:
    """By name, what takes a seed, loads the problem, and gives the call to time. All use the public API."""
    guided = uc.Guided(polish=POLISH[options.polish])

    def pglib(name):
        return uc.load(public(options, f"pglib/{name}.json"))

    def grid(name):
        return uc.load(public(options, f"ucjl/matpower/{name}_2017-02-01.json.gz"))

    def stored(name):
        return with_stores(pglib(name), seed=0)

    def year(periods):
        return uc.load(public(options, "rts_gmlc_year/rts_gmlc_2020.json.gz"), periods=periods)

    def wecc(count):
        return uc.load(public(options, f"wecc240/wecc240_{count}.json.gz"))

    def sampled(load, name, count, error):
        return uc.sample_scenarios(load(name), count, demand_error=error)

    def solving(load, *given, method=guided, **more):
        return lambda seed: partial(uc.solve, load(*given), method, seed=seed, device=options.device, **more)

    def evaluating(load, name, count):
        def prepared(seed):
            problem = load(name)
            plans = plans_near_the_merit_order(problem, count)
            return partial(uc.evaluate, problem, plans, device=options.device)

        return prepared

    return {
        **{f"textbook {name}": solving(uc.load, name) for name in TEXTBOOK},
        "textbook kazarlis10 with ramps": solving(kazarlis10_with_ramps),
        **{f"pglib rts_gmlc/{day}": solving(pglib, f"rts_gmlc/{day}") for day in BEST_OF_RTS},
        **{f"pglib {name}": solving(pglib, name) for name in LARGE},
        **{f"grid {name}": solving(grid, name) for name in GRIDS},
        "stores winter": solving(stored, WINTER),
        "stores summer": solving(stored, SUMMER),
        "two-stage wecc240": solving(wecc, 10, two_stage=True),
        "two-stage winter": solving(sampled, pglib, WINTER, 10, 0.02, two_stage=True),
        "two-stage summer": solving(sampled, pglib, SUMMER, 10, 0.02, two_stage=True),
        "batch 64 of ten units": solving(sampled, uc.load, "kazarlis10", 64, 0.003),
        "batch 16 of summer": solving(sampled, pglib, SUMMER, 16, 0.02),
        "other rolling week": solving(year, 168, window=48, step=24),
        "other hpso": solving(uc.load, "ting2003", method="hpso", runs=16),
        "other milp": solving(uc.load, "kazarlis10", method="milp"),
        "other evaluate 4,096 in merit order": evaluating(uc.load, "kazarlis100", 4096),
        "other evaluate 256 under ramps": evaluating(pglib, SUMMER, 256),
    }


def quiet() -> None:
    warnings.simplefilter("ignore", uc.UCWarning)
    logging.getLogger("uc_torch").setLevel(logging.ERROR)


def serve(name: str, checkout: str, settings: str) -> None:
    """Run the case once for each seed that arrives on a line."""
    if not Path(uc.__file__).is_relative_to(checkout):
        sys.exit(f"uc_torch comes from {uc.__file__}, and not from {checkout}")
    data, device, polish = json.loads(settings)
    case = cases(Namespace(data=data and Path(data), device=device, polish=polish))[name]
    for line in sys.stdin:
        result, seconds = timed(case(int(line)))  # loaded anew, as a problem keeps its shift factors
        feasible = result.feasible
        run = Run(result.cost.mean().item(), seconds, peak_gigabytes(), int(feasible.sum()), feasible.numel())
        print(json.dumps(run), flush=True)


class Failed(Exception):
    """A checkout has ended without an answer."""


class Server(subprocess.Popen):
    """One case in one checkout. It has a process of its own, so that the peak of memory is the case's."""

    def __init__(self, checkout: Path, name: str, options: Namespace) -> None:
        self.checkout = checkout
        settings = json.dumps([options.data and str(options.data), options.device, options.polish])
        super().__init__(
            [sys.executable, __file__, "--serve", name, checkout, settings],
            env=os.environ | {"PYTHONPATH": str(checkout)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, seed: int) -> Run:
        print(seed, file=self.stdin, flush=True)
        if not (answer := self.stdout.readline()):
            raise Failed(f"it failed in {self.checkout}")
        return Run(*json.loads(answer))


def in_turns(name: str, options: Namespace) -> tuple[list[Run], list[Run]]:
    """The other's runs, and this checkout's. They swap places, so that neither always goes first."""
    with ExitStack() as stack:
        servers = [stack.enter_context(Server(path, name, options)) for path in (options.other, THIS)]
        runs = {server: [] for server in servers}
        for server in servers:
            server.run(0)  # it builds or loads the kernels
        for seed in range(options.seeds):
            for server in reversed(servers) if seed % 2 else servers:
                runs[server].append(server.run(seed))
    return tuple(runs.values())


def summary(runs: list[Run]) -> Run:
    costs, seconds, peaks, feasible, counts = zip(*runs, strict=True)
    return Run(median(costs), median(seconds), max(peaks), sum(feasible), sum(counts))


def row_of(name: str, options: Namespace) -> list[str]:
    other, this = map(summary, in_turns(name, options))
    return [
        name,
        f"{this.cost / other.cost:.6f}x",
        f"{this.seconds / other.seconds:.2f}x",
        f"{this.peak / other.peak:.2f}x",
        f"{this.seconds:.3f}; {other.seconds:.3f}",
        f"{this.peak:.2f}; {other.peak:.2f}",
        f"{this.feasible}; {other.feasible} of {this.count}",
    ]


def chosen(options: Namespace) -> list[str]:
    """The names of the cases that were asked for, less those whose data is absent."""
    known = cases(options)
    for word in options.only:
        if not any(word in name for name in known):
            sys.exit(f"--only '{word}' is in no case's name; the cases are:\n" + "\n".join(known))
    names = []
    for name in (name for name in known if any(word in name for word in options.only)):
        try:
            known[name](0)
            names.append(name)
        except NoData as lack:
            print(f"Skipped '{name}': {lack}.", flush=True)
    return names


def compare() -> None:
    options = arguments(__doc__, other="", only=[""], polish="off", seeds=5)
    if not options.other or not Path(options.other, "uc_torch").is_dir():
        sys.exit("give --other DIR, the checkout to compare with")
    if options.polish not in POLISH:
        sys.exit(f"--polish is '{options.polish}'; give off, auto or on")
    if options.seeds < 1:
        sys.exit(f"--seeds is {options.seeds}; give 1 or more")
    options.other = Path(options.other).resolve()
    rows = []
    failures = []
    for name in chosen(options):
        try:
            rows.append(row_of(name, options))
            print(*rows[-1], sep=" | ", file=sys.stderr)
        except Failed as failure:
            failures.append(f"{name}: {failure}")
    show(HEADER, rows)
    sys.exit("\n".join(failures) or 0)


if __name__ == "__main__":
    quiet()
    serve(*sys.argv[2:]) if sys.argv[1:2] == ["--serve"] else compare()
