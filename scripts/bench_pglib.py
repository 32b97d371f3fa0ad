"""Every pglib-uc case in a folder at default settings, and a race with HiGHS on the large ones."""

from pathlib import Path

import torch
from bench_race import highs
from common import SHARED, arguments, peak_gigabytes, processes, refereed_cost, show, warm_up, yardsticks

import uc_torch as uc


def solve_case(path, known, device):
    result = uc.solve(uc.load(path), device=device)
    cost = refereed_cost(result.best())
    bound = result.lower_bound.item()
    if bound > min(cost, known.get("highs", {}).get("cost", cost), known.get("best_found", cost)):
        raise SystemExit(f"{path}: the bound exceeds a feasible cost")
    above = f"{cost / known['cost'] - 1:.3%}" if "cost" in known else ""
    return [
        f"{path.parent.name}/{path.stem}",
        f"{result.seconds:.1f}",
        f"{result.gap.item():.3%}",
        above,
    ], result


if __name__ == "__main__":
    options = arguments(__doc__, folder=SHARED / "data/pglib", highs_factor=20.0)
    references = yardsticks(options)
    warm_up(options.device)
    cases = [
        solve_case(path, references.get(f"pglib/{path.parent.name}/{path.stem}", {}), options.device)
        for path in sorted(Path(options.folder).rglob("*.json"))
    ]
    show(["Case", "Seconds", "Gap to its bound", "Above the published cost"], [row for row, _ in cases])
    print(f"Peak memory {peak_gigabytes():.2f} GB\n", flush=True)

    # HiGHS's search uses one core, so each core takes a case. It gets a multiple of our time.
    races = {
        row[0]: result for row, result in cases if options.highs_factor and len(result.problem.units) > 200
    }
    with processes(torch.get_num_threads(), yardsticks, (options,)) as pool:
        limits = [options.highs_factor * result.seconds for result in races.values()]
        answers = list(pool.map(highs, [result.problem for result in races.values()], limits))
    rows = []
    for (name, result), answer in zip(races.items(), answers, strict=True):
        above = f"{answer['cost'] / result.cost.item() - 1:+.3%}" if "cost" in answer else "no schedule"
        rows.append([name, f"{answer['seconds']:.0f}", above])
    show(["HiGHS", "Seconds", "Above our cost"], rows)
