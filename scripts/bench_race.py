"""The guided swarm at its defaults against HiGHS and SCIP. Every solver gets one core."""

import math
import statistics
from itertools import product

import numpy as np
import torch
from common import arguments, checked_cost, processes, public, run_parts, show, timed, warm_up
from fleets import demand_scenarios, kazarlis10_with_ramps
from peers import PEERS, PROOF, search

import uc_torch as uc

WITHIN = 1e-3  # a peer has caught up once it is this close to our cost; it need prove nothing
SEEDS = 5


def on_one_core(device):
    torch.set_num_threads(1)
    warm_up(device)


def pool_for(options):
    return processes(options.cores, on_one_core, (options.device,))


def ours(problem, device):
    """The median seconds and cost over the seeds, and the bound."""
    results = [uc.solve(problem, seed=seed, device=device) for seed in range(SEEDS)]
    cost = statistics.median(checked_cost(result.best()) for result in results)
    return statistics.median(result.seconds for result in results), cost, results[0].lower_bound.item()


def gap_text(cost, bound):
    return f"{cost / bound - 1:.3%}" if math.isfinite(cost) and bound > 0 else "-"


def race(options, problems):
    with pool_for(options) as pool:
        mine = {name: pool.submit(ours, problem, options.device) for name, problem in problems.items()}
        theirs = {
            (name, peer): pool.submit(search, peer, problems[name], options.seconds)
            for name, peer in product(problems, PEERS)
        }
        rows = []
        for name, problem in problems.items():
            searches = [theirs[name, peer].result() for peer in PEERS]
            rows.append([name, len(problem.units), *_cells(*mine[name].result(), searches, options.seconds)])
    of_peers = [f"{peer}: {what}" for peer in PEERS for what in ("catches up", "ends above us", "its gap")]
    show(["Case", "Units", "Seconds", "Gap", "Sooner than the quicker", *of_peers], rows)


def _cells(seconds, cost, bound, searches, limit):
    if bound > min(own.cost for own in searches) or max(own.bound for own in searches) > cost * (1 + 1e-6):
        raise SystemExit("a lower bound exceeds a feasible cost")
    times = [own.seconds_to(cost * (1 + WITHIN)) for own in searches]
    sooner = f"{'' if min(times) <= limit else 'over '}{min(*times, limit) / seconds:.0f}x"
    cells = [f"{seconds:.3g}", gap_text(cost, bound), sooner]
    for own, time in zip(searches, times, strict=True):
        cells.append(f"{time:.3g} s" if math.isfinite(time) else "no")
        cells.append(f"{own.cost / cost - 1:+.3%}" if own.found else "no schedule")
        cells.append(gap_text(own.cost, own.bound))
    return cells


def real(options):
    paths = sorted(public(options, "pglib").glob("*/*.json"))
    race(options, {f"{path.parent.name}/{path.stem}": uc.load(path) for path in paths})


def textbook(options):
    race(options, {name: uc.load(name) for name in ("kazarlis10", "kazarlis100", "synthetic1000")})


def in_one_batch(problem, count, device):
    """The seconds for each scenario, and the costs of the first `count`."""
    result, seconds = timed(uc.solve, problem, device=device)
    if not result.feasible.all():
        raise SystemExit(f"some scenarios of {problem.name} are infeasible")
    costs = [checked_cost(result.best(index)) for index in range(count)]
    return seconds / problem.scenarios, costs, result.gap.median().item()


def scenarios(options):
    """The peers solve a sample, one scenario at a time."""
    rows = []
    for fleet, count, sample in ((uc.load("kazarlis10"), 1024, 64), (kazarlis10_with_ramps(), 256, 16)):
        problem = demand_scenarios(fleet, count)
        with pool_for(options) as pool:
            mine = pool.submit(in_one_batch, problem, sample, options.device)
            theirs = {
                peer: [pool.submit(search, peer, problem.scenario(s), options.seconds) for s in range(sample)]
                for peer in PEERS
            }
        seconds, costs, gap = mine.result()
        rows.append([f"{count:,} of {fleet.name}", f"{seconds:.4f}", "", "", "", f"{gap:.3%}", ""])
        for peer, futures in theirs.items():
            pairs = [(future.result(), cost) for future, cost in zip(futures, costs, strict=True)]
            caught_up = np.mean([min(own.seconds_to(x * (1 + WITHIN)), own.seconds) for own, x in pairs])
            proved = np.mean([own.seconds for own, _ in pairs])
            their_gap = np.median([own.cost / own.bound - 1 for own, _ in pairs])
            excess = np.mean([cost / own.cost - 1 for own, cost in pairs])
            times = [f"{caught_up:.3g}", f"{caught_up / seconds:.0f}x", f"{proved:.3g}"]
            rows.append(
                [f"  {peer}", *times, f"{proved / seconds:.0f}x", f"{their_gap:.3%}", f"{excess:+.4%}"]
            )
    proof = f"To its gap of {PROOF:.2%}"
    show(["Scenarios", "Seconds each", "Ratio", proof, "Ratio", "Median gap", "We are above it"], rows)


if __name__ == "__main__":
    parts = (real, textbook, scenarios)
    run_parts(arguments(__doc__, parts, seconds=120.0, cores=torch.get_num_threads()), parts)
