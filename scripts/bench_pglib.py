"""Every pglib-uc case in a folder, with and without the polish, and a race with HiGHS on the large ones."""

from pathlib import Path

import torch
from bench_race import highs
from common import SHARED, arguments, peak_gigabytes, processes, refereed_cost, show, warm_up, yardsticks

import uc_torch as uc

# Time limit in seconds, and the share above the reference cost that counts as reaching it.
FAMILIES = {"rts_gmlc": (30, 8e-3), "ca": (30, 5e-4), "ferc": (120, 2e-3)}
QUICK = uc.Guided(iterations=8, polish=False)  # the default search up to its first dispatch


def solve_case(path, known, device):
    problem, (limit, allowed) = uc.load(path), FAMILIES.get(path.parent.name, (120, 2e-3))
    results = [
        uc.solve(problem, method, time_limit=limit, device=device)
        for method in (QUICK, uc.Guided(polish=False), uc.Guided())
    ]
    costs = [
        refereed_cost(r.best()) if r.feasible.item() or r is not results[0] else float("inf") for r in results
    ]
    bound = max(result.lower_bound.item() for result in results)
    if bound > min(*costs, known.get("highs", {}).get("cost", float("inf"))):
        raise SystemExit(f"{path}: the bound exceeds a feasible cost")
    reference = known.get("cost", bound)
    # Where the reference lies below the true optimum by more than is allowed, race to that far above the
    # bound.
    target = (1 + allowed) * (reference if bound < (1 + 0.9 * allowed) * reference else bound)
    reached = min((r.seconds for r, cost in zip(results, costs, strict=True) if cost <= target), default=None)
    cells = [
        f"{cost / reference - 1:.3%} in {r.seconds:.1f} s" for r, cost in zip(results, costs, strict=True)
    ]
    return [f"{path.parent.name}/{path.stem}", *cells, f"{bound / reference - 1:.3%}"], (
        problem,
        target,
        reached,
    )


if __name__ == "__main__":
    options = arguments(__doc__, folder=SHARED / "data/pglib", highs_factor=21.0)
    references, rows, races = yardsticks(options), [], []
    warm_up(options.device)
    for path in sorted(Path(options.folder).rglob("*.json")):
        row, race = solve_case(
            path, references.get(f"pglib/{path.parent.name}/{path.stem}", {}), options.device
        )
        rows.append(row)
        if race[2] and options.highs_factor and len(race[0].units) > 200:
            races.append((row[0], *race))
    show(["Above the reference", "First dispatch", "Swarm alone", "With polish", "Bound"], rows)
    print(f"Peak memory {peak_gigabytes():.2f} GB\n", flush=True)

    # HiGHS's search uses one core, so each core takes a case. It gets a multiple of our time.
    with processes(torch.get_num_threads(), yardsticks, (options,)) as pool:
        answers = list(
            pool.map(highs, [race[1] for race in races], [options.highs_factor * race[3] for race in races])
        )
    rows = []
    for (name, _, target, mine), answer in zip(races, answers, strict=True):
        theirs = next((seconds for seconds, cost in answer["trace"] if cost <= target), None)
        over, theirs = "" if theirs else ">", theirs or answer["seconds"]
        rows.append([name, f"{mine:.1f}", f"{over}{theirs:.0f}", f"{over}{theirs / mine:.0f}x"])
    show(["Time to the target", "uc-torch (s)", "HiGHS (s)", "Sooner"], rows)
