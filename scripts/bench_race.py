"""The guided swarm against HiGHS on the same cores: cost against time, and scenarios a second."""

import time

import numpy as np
import torch
from common import arguments, processes, refereed_cost, show, timed, warm_up, yardsticks
from matplotlib.figure import Figure

import uc_torch as uc
from uc_torch.io.pglib import problem_document

WITHIN = 5e-4
SEEDS = 9


def highs(problem, seconds=600.0, gap=1e-4):
    import milp_peer

    return milp_peer.solve(problem_document(problem), gap=gap, seconds=seconds)[0]


def our_curve(problem, device):
    """(median seconds, median cost, worst cost) of whole solves with growing budgets."""
    points = []
    for steps, iterations in [(50, 1), (100, 1), *((None, count) for count in (1, 2, 4, 16, 64))]:
        method = uc.Guided(iterations=iterations, ascent_steps=steps)
        results = [uc.solve(problem, method, seed=seed, device=device) for seed in range(SEEDS)]
        costs = [refereed_cost(r.best()) if r.feasible.item() else np.inf for r in results]
        points.append((np.median([r.seconds for r in results]), np.median(costs), max(costs)))
    return sorted(points)


def race(options, known):
    problems = [uc.load(options.shared / f"data/fleets/{name}.json") for name in options.fleets]
    bests = [known[f"fleets/{name}"]["cost"] for name in options.fleets]
    curves = [our_curve(problem, options.device) for problem in problems]
    limits = [options.seconds * max(1, len(problem.units) / 200) for problem in problems]
    # HiGHS's search uses one core, so each core takes a fleet. Its objective understates quadratic
    # costs a little, which favours it.
    with processes(torch.get_num_threads(), yardsticks, (options,)) as pool:
        answers = list(pool.map(highs, problems[::-1], limits[::-1], [WITHIN / 2] * len(limits)))[::-1]
    figure, rows = Figure(figsize=(4 * len(problems), 3.4), layout="constrained"), []
    panels = figure.subplots(1, len(problems), squeeze=False)[0]
    for name, best, curve, answer, axes in zip(options.fleets, bests, curves, answers, panels, strict=True):
        target, trace = best * (1 + WITHIN), answer["trace"]
        mine = next((seconds for seconds, _, worst in curve if worst <= target), np.inf)
        theirs = next((seconds for seconds, cost in trace if cost <= target), None)
        over = "" if theirs else ">"
        theirs = theirs or answer["seconds"]
        rows.append([name, f"{mine:.3f}", f"{over}{theirs:.1f}", f"{over}{theirs / mine:.0f}x"])
        for label, points in (("uc-torch", [point[:2] for point in curve]), ("HiGHS", trace)):
            if points:
                seconds, costs = np.transpose(points)
                axes.step(
                    seconds, (100 * (costs / best - 1)).clip(min=1e-3), "o-", where="post", label=label, ms=4
                )
        axes.axhline(100 * WITHIN, color="grey", linestyle=":")
        axes.set(
            xscale="log",
            xlim=(0.01, 2 * max(limits)),
            yscale="log",
            title=name,
            xlabel="Seconds",
            ylabel="% above the best known cost",
        )
        axes.legend(frameon=False)
    show([f"Within {WITHIN:.2%}", f"uc-torch, all {SEEDS} seeds (s)", "HiGHS (s)", "Sooner"], rows)
    options.out.mkdir(exist_ok=True)
    figure.savefig(options.out / "race.png", dpi=100)


def scenarios(options):
    many = uc.sample_scenarios(uc.load("kazarlis10"), options.scenarios, demand_error=0.03)
    demand = many.demand * np.minimum(
        1, 1500 / many.demand.max(1, keepdims=True)
    )  # so that each fits the fleet
    many, cores = many.with_scenarios(demand, demand / 10), torch.get_num_threads()
    sample = [many.scenario(index) for index in range(min(options.highs_scenarios, options.scenarios))]
    with processes(cores, yardsticks, (options,)) as pool:
        list(pool.map(highs, sample[:cores] * 2))  # so that starting the processes is not timed
        started = time.perf_counter()
        theirs = np.array([answer["cost"] for answer in pool.map(highs, sample)])
        pace = len(sample) / (time.perf_counter() - started)
    rows = [[f"HiGHS, {cores} processes, {len(sample)} of them", f"{pace:.1f}", "1x", "-"]]
    for label, method in (
        ("default", uc.Guided()),
        ("iterations=12", uc.Guided(iterations=12)),
        ("particles=8, iterations=16", uc.Guided(particles=8, iterations=16)),
    ):
        result, seconds = timed(uc.solve, many, method, device=options.device)
        if not result.feasible.all():
            raise SystemExit(f"{label}: some scenarios are infeasible")
        excess = np.mean([refereed_cost(result.best(index)) for index in range(len(sample))] / theirs - 1)
        rate = options.scenarios / seconds
        rows.append([f"uc-torch, {label}", f"{rate:.0f}", f"{rate / pace:.0f}x", f"{excess:.4%}"])
    show([f"{options.scenarios:,} scenarios of kazarlis10", "A second", "Ratio", "Mean above HiGHS"], rows)


if __name__ == "__main__":
    options = arguments(
        __doc__,
        fleets=["kazarlis100", "mixed100", "mixed1000"],
        seconds=50.0,
        scenarios=1024,
        highs_scenarios=128,
    )
    known = yardsticks(options)
    warm_up(options.device)
    race(options, known)
    scenarios(options)
