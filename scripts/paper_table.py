"""The paper's four cases under both HPSO variants, with their violations, beside its printed costs."""

from collections import Counter

from common import arguments, show

import uc_torch as uc

PRINTED = {1: 574_285.1, 2: 574_153.1, 3: 575_985.2, 4: 647_305.6}

if __name__ == "__main__":
    options, rows = arguments(__doc__, runs=100), []
    for method in (uc.HPSOHourly, uc.HPSO):
        for case, printed in PRINTED.items():
            result = uc.solve(
                uc.load("ting2003"), method(case=case), runs=options.runs, device=options.device
            )
            broken = Counter(
                rule
                for run in range(options.runs)
                for rule in {v.rule for v in result.schedule(run=run).violations}
            )
            costs = [printed, result.cost.min(), result.cost.quantile(0.5), result.cost.max()]
            figures = [f"{result.feasible.sum()}", f"{result.violation.quantile(0.5):.1f}"]
            rows.append(
                [
                    method.name,
                    case,
                    *(f"{cost:,.0f}" for cost in costs),
                    *figures,
                    broken["reserve"],
                    broken["demand_short"],
                ]
            )
    print(f"{options.runs} runs each. Costs are over all runs, feasible or not, as in the paper.")
    show(
        [
            "Method",
            "Case",
            "Paper",
            "Best",
            "Median",
            "Worst",
            "Feasible",
            "Median MW missed",
            "Reserve short",
            "Demand short",
        ],
        rows,
    )
