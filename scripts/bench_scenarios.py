"""Scenarios with their own outages and fuel prices, beside as many that differ only in demand."""

from dataclasses import replace

import torch
from common import arguments, in_fresh_process, peak_gigabytes, show, warm_up

import uc_torch as uc

KINDS = {
    "demand": {"demand_error": 0.01},
    "outages and fuel prices": {"demand_error": 0, "outage_rate": 0.02, "fuel_error": 0.1},
}


def solved(kind, options):
    warm_up(options.device)
    problem = replace(uc.load(options.problem), shedding_cost=options.shedding_cost or None)
    problem = problem.with_scenarios(options.load_share * problem.demand)
    problem = uc.sample_scenarios(problem, options.count, **KINDS[kind])
    result = uc.solve(problem, device=options.device)
    peak = peak_gigabytes()
    checked = [s for s in range(0, options.count, options.alone_every) if s not in result.impossible]
    alone = (uc.solve(problem.scenario(s), device=options.device) for s in checked)
    equal = sum(torch.equal(one.power[0], result.power[s]) for s, one in zip(checked, alone, strict=True))
    return [
        kind,
        f"{result.seconds:.1f}",
        f"{int(result.feasible.sum())} of {options.count - len(result.impossible)}",
        f"{result.gap.nanmedian():.4%}",
        f"{result.gap.nan_to_num().max():.4%}",
        f"{peak:.2f}",
        f"{equal} of {len(checked)}",
    ]


if __name__ == "__main__":
    options = arguments(
        __doc__, problem="synthetic100", count=256, load_share=0.9, shedding_cost=0.0, alone_every=16
    )
    header = [
        "Scenarios",
        "Seconds",
        "Feasible, of possible",
        "Median gap",
        "Worst",
        "GB",
        "Equal when alone",
    ]
    show(header, [in_fresh_process(solved, kind, options) for kind in KINDS])
