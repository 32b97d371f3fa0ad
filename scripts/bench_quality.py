"""The guided swarm's costs over many seeds, against the best known, or else against its own bound."""

from common import arguments, checked_cost, show, warm_up
from fleets import BEST_KNOWN

import uc_torch as uc

LARGER = uc.Guided(particles=32, iterations=1000)

if __name__ == "__main__":
    options = arguments(__doc__, seeds=16, larger_runs=4)
    warm_up(options.device)
    rows = []
    for name in [*BEST_KNOWN, "synthetic25-1", "synthetic50-2", "synthetic1000", "synthetic10000"]:
        problem = uc.load(name)
        results = [uc.solve(problem, seed=seed, device=options.device) for seed in range(options.seeds)]
        costs = sorted(checked_cost(result.best()) for result in results)
        bound, units = results[0].lower_bound.item(), len(problem.units)
        if units >= 1000:
            against, reference = "own bound", bound
        elif name in BEST_KNOWN:
            against, reference = "best known", BEST_KNOWN[name]
        else:
            exact = uc.solve(problem, "milp", gap=5e-5, time_limit=20).best()
            against, reference = "milp, 20 s", min(checked_cost(exact), costs[0])
        median, larger = (costs[(len(costs) - 1) // 2] + costs[len(costs) // 2]) / 2, "-"
        if "kazarlis" in name:
            best = uc.solve(problem, LARGER, runs=options.larger_runs, device=options.device).best()
            larger = f"{checked_cost(best):,.2f} ({best.cost - reference:+.2f})"
        seconds = sum(result.seconds for result in results) / len(results)
        shares = [f"{cost / reference - 1:.4%}" for cost in (median, costs[-1], bound)]
        rows.append([problem.name, against, *shares, f"{seconds:.2f}", larger])
    show(["Problem", "Against", "Median", "Worst", "Bound", "s/run", "Larger budget"], rows)
