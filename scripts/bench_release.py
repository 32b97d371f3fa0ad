"""This checkout beside another, such as a `git worktree` of a release: the same work, turn and turn about."""

import json
import os
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np
from fleets import kazarlis10_with_ramps

import uc_torch as uc

SWARM = uc.Guided(polish=False)
RTS = "pglib/rts_gmlc/2020-07-06"
CA = "pglib/ca/2014-09-01_reserves_3"
FERC = "pglib/ferc/2015-01-01_lw"


def plans_near_the_merit_order(problem, count):
    """Each keeps the cheapest units on all day, with some shuffling, up to 95% to 125% of the peak."""
    draw = np.random.default_rng(0)
    p_max = np.array([unit.p_max for unit in problem.units])
    fuel = np.array([unit.cost(unit.p_max) for unit in problem.units])
    is_on = np.array([unit.initially_on or unit.must_run for unit in problem.units])
    peak = (problem.demand - sum(np.asarray(r.maximum) for r in problem.renewables)).max()
    plans = np.zeros((count, problem.periods, len(p_max)), bool)
    for plan in plans:
        order = np.argsort(fuel / p_max * draw.lognormal(0, 0.2, len(p_max)) - 1e6 * is_on)
        plan[:, order] = (p_max[order].cumsum() < peak * draw.uniform(0.95, 1.25)) | is_on[order]
    return plans


def jobs(data):
    """By suite and name. Each gives its mean cost, and uses only what the first release has."""

    @cache
    def loaded(name, scenarios=1, **options):
        source = data / f"{name}.json" if "/" in name else name
        problem = kazarlis10_with_ramps() if name == "kazarlis10_ramps" else uc.load(source)
        return problem if scenarios == 1 else uc.sample_scenarios(problem, scenarios, **options)

    def solving(name, method="guided", runs=1, **sampled):
        return lambda: (uc.solve, loaded(name, **sampled), method), {"runs": runs}

    def evaluating(name, count):
        return lambda: (uc.evaluate, loaded(name), plans_near_the_merit_order(loaded(name), count)), {}

    big = [path for family in ("ca", "ferc") for path in sorted(data.glob(f"pglib/{family}/*.json"))]
    bundled = {
        "plain: kazarlis10, one run": solving("kazarlis10"),
        "plain: kazarlis10, 64 scenarios": solving("kazarlis10", scenarios=64, demand_error=0.003),
        "plain: kazarlis40, 8 runs": solving("kazarlis40", runs=8),
        "plain: synthetic100, 2 runs": solving("synthetic100", runs=2),
        "plain: synthetic1000": solving("synthetic1000"),
        "plain: hpso, ting2003, 16 runs": solving("ting2003", "hpso", runs=16),
        "plain: milp, kazarlis10": solving("kazarlis10", "milp"),
        "evaluate: 4,096 of kazarlis100": evaluating("kazarlis100", 4096),
        "evaluate: 16 of kazarlis10_ramps": evaluating("kazarlis10_ramps", 16),
        "ramps: kazarlis10_ramps, swarm, 4 runs": solving("kazarlis10_ramps", SWARM, runs=4),
    }
    if not (data / "pglib").is_dir():
        return bundled
    return bundled | {
        "evaluate: 256 of rts_gmlc": evaluating(RTS, 256),
        "evaluate: 16 of ca": evaluating(CA, 16),
        "evaluate: 8 of ferc": evaluating(FERC, 8),
        "ramps: rts_gmlc, one run": solving(RTS),
        "batch: 64 scenarios of rts_gmlc": solving(RTS, scenarios=64),
        "batch: 16 scenarios of a harder day": solving("pglib/rts_gmlc/2020-10-27", scenarios=16),
        **{f"big: {p.parent.name}/{p.stem}": solving(f"pglib/{p.parent.name}/{p.stem}") for p in big},
    }


def serve(data):
    """Time each job whose name arrives on a line."""
    work = jobs(data)

    def timed(name):
        prepare, options = work[name]
        function, *given = prepare()
        started = time.perf_counter()
        result = function(*given, **options)
        return time.perf_counter() - started, result.cost.mean().item(), int(result.feasible.sum())

    for name in work:
        if any(word in name for word in ("kazarlis10, one run", "hpso", "16 of kazarlis10_ramps")):
            timed(name)
    print(json.dumps(list(work)), flush=True)
    for line in sys.stdin:
        print(json.dumps(timed(line.strip())), flush=True)


def ask(server, name):
    print(name, file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def compare():
    from common import arguments, show

    options = arguments(__doc__, other="", repeats=3, only=["plain", "evaluate", "ramps"])
    if not (Path(options.other) / "uc_torch").is_dir():
        sys.exit("give --other DIR, a checkout of the release to compare with")
    servers = [
        subprocess.Popen(
            [sys.executable, __file__, "--serve", options.data or "."],
            env=os.environ | {"PYTHONPATH": str(checkout)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for checkout in (Path(options.other).resolve(), Path(__file__).resolve().parents[1])
    ]
    names, _ = (json.loads(server.stdout.readline()) for server in servers)
    rows = []
    for name in (name for name in names if any(word in name for word in options.only)):
        turns = [[ask(server, name) for server in servers] for _ in range(options.repeats)]
        theirs, ours = (median(turn[side][0] for turn in turns) for side in (0, 1))
        (_, their_cost, their_count), (_, our_cost, our_count) = turns[0]
        times = [f"{theirs:.3f}", f"{ours:.3f}", f"{theirs / ours:.2f}x"]
        rows.append([name, *times, f"{our_cost / their_cost - 1:+.4%}", f"{their_count}; {our_count}"])
        print(*rows[-1], file=sys.stderr)
    for server in servers:
        server.communicate()
    show(["Work", "Other (s)", "This (s)", "Sooner", "Cost", "Feasible"], rows)


if __name__ == "__main__":
    serve(Path(sys.argv[2])) if sys.argv[1:2] == ["--serve"] else compare()
