"""This checkout beside another, such as a `git worktree` of a release: the same work, turn and turn about."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import numpy as np

import uc_torch as uc

SWARM = uc.Guided(polish=False)


def jobs(data):
    """Each gives the mean cost. They use only what the first release has."""

    def solving(problem, method="guided", **options):
        return lambda: uc.solve(problem, method, **options).cost.mean().item()

    def evaluating(problem, count):
        plans = np.random.default_rng(0).random((count, problem.periods, len(problem.units))) < 0.9
        return lambda: uc.evaluate(problem, plans).cost.mean().item()

    ten = uc.load("kazarlis10")
    ramped = uc.load(data / "fleets/kazarlis10_ramps.json")
    rts = uc.load(data / "pglib/rts_gmlc/2020-07-06.json")
    return {
        "kazarlis10, one run": solving(ten),
        "kazarlis10, 64 demand scenarios": solving(uc.sample_scenarios(ten, 64, demand_error=0.003)),
        "kazarlis40, 8 runs": solving(uc.load("kazarlis40"), runs=8),
        "mixed100, 2 runs": solving(uc.load(data / "fleets/mixed100.json"), runs=2),
        "mixed1000": solving(uc.load(data / "fleets/mixed1000.json")),
        "kazarlis10_ramps, swarm, 4 runs": solving(ramped, SWARM, runs=4),
        "rts_gmlc/2020-07-06": solving(rts),
        "ca/2014-09-01_reserves_3": solving(uc.load(data / "pglib/ca/2014-09-01_reserves_3.json")),
        "hpso, ting2003, 16 runs": solving(uc.load("ting2003"), "hpso", runs=16),
        "milp, kazarlis10": solving(ten, "milp"),
        "evaluate, 1,024 of kazarlis100": evaluating(uc.load("kazarlis100"), 1024),
        "evaluate, 16 of kazarlis10_ramps": evaluating(ramped, 16),
    }


def serve(data):
    """Time each job whose name arrives on a line."""
    work = jobs(data)
    for name in ("kazarlis10, one run", "hpso, ting2003, 16 runs", "evaluate, 16 of kazarlis10_ramps"):
        work[name]()
    print(json.dumps(list(work)), flush=True)
    for line in sys.stdin:
        started = time.perf_counter()
        cost = work[line.strip()]()
        print(json.dumps([time.perf_counter() - started, cost]), flush=True)


def ask(server, name):
    print(name, file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def compare():
    from common import arguments, show

    options = arguments(__doc__, other="", repeats=3, only="")
    if not (Path(options.other) / "uc_torch").is_dir():
        sys.exit("give --other DIR, a checkout of the release to compare with")
    servers = [
        subprocess.Popen(
            [sys.executable, __file__, "--serve", options.shared / "data"],
            env=os.environ | {"PYTHONPATH": str(checkout)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for checkout in (Path(options.other).resolve(), Path(__file__).resolve().parents[1])
    ]
    names, _ = (json.loads(server.stdout.readline()) for server in servers)
    rows = []
    for name in (name for name in names if options.only in name):
        turns = [[ask(server, name) for server in servers] for _ in range(options.repeats)]
        theirs, ours = (median(turn[side][0] for turn in turns) for side in (0, 1))
        dearer = turns[0][1][1] / turns[0][0][1] - 1
        rows.append([name, f"{theirs:.3f}", f"{ours:.3f}", f"{theirs / ours:.2f}x", f"{dearer:+.4%}"])
    for server in servers:
        server.communicate()
    show(["Work", "Other (s)", "This (s)", "Sooner", "Cost"], rows)


if __name__ == "__main__":
    serve(Path(sys.argv[2])) if sys.argv[1:2] == ["--serve"] else compare()
