"""Stores and long horizons: a day with ten stores, two weeks against HiGHS, a year, and eight years."""

import sys
from dataclasses import replace

import numpy as np
from common import (
    arguments,
    in_fresh_process,
    peak_gigabytes,
    processes,
    refereed_cost,
    show,
    timed,
    warm_up,
    yardsticks,
)

import uc_torch as uc
from uc_torch.io.pglib import problem_document

ROLLED = {"window": 48, "step": 24}
OPENING = 672  # hours, whose cost in one piece is known


def with_stores(problem, seed, count=10):
    """Batteries and pumped hydro of 2 to 10 hours, whose power is about a tenth of the peak in all."""
    draw = np.random.default_rng(seed)
    stores = []
    for index in range(count):
        power = draw.uniform(0.3, 1.7) * problem.demand.max() / 10 / count
        energy = power * draw.choice([2, 4, 6, 10])
        efficiency = draw.uniform(0.85, 0.96)
        ends = {"cyclic": True} if index % 2 else {"initial_energy": energy / 2, "final_min": energy / 2}
        stores.append(
            uc.Storage(
                f"store {index}",
                power,
                energy,
                charge_efficiency=efficiency,
                discharge_efficiency=efficiency,
                standing_loss=draw.choice([0, 0.001]),
                **ends,
            )
        )
    return replace(problem, storage=stores)


def milp_cost(problem, seconds):
    result = uc.solve(problem, "milp", time_limit=seconds, device="cpu")
    return result.cost.item() if result.feasible.item() else np.inf


def stores(options):
    rows = []
    for path in sorted(options.shared.glob("data/pglib/rts_gmlc/*.json")):
        plain = uc.load(path)
        problem = with_stores(plain, options.seed)
        turns = [
            [uc.solve(p, seed=seed, device=options.device) for p in (plain, problem)] for seed in range(5)
        ]
        without, seconds = np.mean([[result.seconds for result in turn] for turn in turns], 0)
        found = [turn[1].best() for turn in turns]
        assert all(schedule.feasible for schedule in found)
        peer = milp_cost(problem, 20 * seconds)
        dearest = max(schedule.cost for schedule in found)
        against = f"{dearest / peer - 1:.2%}" if peer < np.inf else "HiGHS has none"
        gap = np.median([schedule.gap for schedule in found])
        rows.append([path.stem, f"{seconds:.2f}", f"{seconds / without:.2f}x", f"{gap:.2%}", against])
    show(["With ten stores, 5 seeds", "Seconds", "Of those without", "Gap", "Worst against HiGHS, 20x"], rows)


def year_of(options, periods=None):
    return uc.load(options.shared / "data/rts_gmlc_year/rts_gmlc_2020.json.gz", periods=periods)


def window_of(whole, first, end, past):
    """Some periods of a PGLib document, from the state in which the schedule `past` ends."""
    units = {}
    for name, unit in whole["thermal_generators"].items():
        units[name] = unit = dict(unit)
        for on, power in zip(past["commitment"][name], past["power"][name], strict=True):
            unit["time_up_t0"] = (unit["time_up_t0"] + 1) * on
            unit["time_down_t0"] = (unit["time_down_t0"] + 1) * (1 - on)
            unit["unit_on_t0"], unit["power_output_t0"] = on, power
    renewables = {
        name: {key: value[first:end] if isinstance(value, list) else value for key, value in fields.items()}
        for name, fields in whole["renewable_generators"].items()
    }
    series = {key: whole[key][first:end] for key in ("demand", "reserves")}
    parts = {"thermal_generators": units, "renewable_generators": renewables}
    return whole | series | parts | {"time_periods": end - first}


def rolled_by_highs(whole, limit):
    """Each window's answer, and the referee's verdict. The hardest window takes over 20 minutes."""
    import milp_peer
    import referee

    periods = whole["time_periods"]
    kept = {part: {name: [] for name in whole["thermal_generators"]} for part in ("commitment", "power")}
    answers = []
    for first in range(0, periods - ROLLED["window"] + 1, ROLLED["step"]):
        end = first + ROLLED["window"]
        answer, found = milp_peer.solve(window_of(whole, first, end, kept), gap=0.005, seconds=limit)
        answers.append(answer)
        print(f"HiGHS, from period {first + 1}: {answer['seconds']:.0f} s", file=sys.stderr, flush=True)
        for part, by_unit in kept.items():
            for name, values in by_unit.items():
                values += found[part][name][: None if end == periods else ROLLED["step"]]
    return answers, referee.judge(whole, kept)


def fortnight(options):
    problem = year_of(options, 336)
    result, seconds = timed(uc.solve, problem, device=options.device, **ROLLED)
    cost = refereed_cost(result.best())
    print(f"uc-torch: {seconds:.1f} s, {cost:,.0f}", file=sys.stderr, flush=True)
    with processes(1, yardsticks, (options,)) as pool:
        answers, verdict = pool.submit(rolled_by_highs, problem_document(problem), options.seconds).result()
    theirs = sum(answer["seconds"] for answer in answers)
    gaps = [1 - answer["bound"] / answer["objective"] for answer in answers]
    print(f"HiGHS reached its limit in {sum(gap > 0.005 for gap in gaps)} windows; worst gap {max(gaps):.2%}")
    show(
        ["Two weeks, rolled", "Seconds", "Sooner", "Cost", "Feasible"],
        [
            ["HiGHS, 0.5% gap", f"{theirs:.0f}", "1x", f"{verdict['cost']:,.0f}", verdict["feasible"]],
            ["uc-torch", f"{seconds:.1f}", f"{theirs / seconds:.0f}x", f"{cost:,.0f}", True],
        ],
    )


def rolled_alone(options, periods):
    yardsticks(options)
    warm_up(options.device)
    problem = year_of(options, periods)
    result, seconds = timed(uc.solve, problem, device=options.device, **ROLLED)
    peak = peak_gigabytes()
    schedule = result.best()
    opening = uc.Schedule(year_of(options, OPENING), schedule.commitment[:OPENING], schedule.power[:OPENING])
    cells = [
        f"{seconds:.0f}",
        f"{24 * seconds / problem.periods:.2f}",
        f"{refereed_cost(schedule):,.0f}",
        f"{refereed_cost(opening):,.0f}",
    ]
    options.out.mkdir(exist_ok=True)
    uc.plot_schedule(schedule, options.out / f"rolled-{periods}.png")
    return [problem.periods, *cells, f"{result.gap.item():.2%}", f"{peak:.2f}"]


def year(options):
    rows = [in_fresh_process(rolled_alone, options, periods) for periods in options.periods]
    show(["Periods", "Seconds", "A day", "Refereed cost", f"Of the first {OPENING}", "Gap", "Peak GB"], rows)


def rolled_together(options):
    warm_up(options.device)
    problem = year_of(options, options.periods[-1])
    many = uc.sample_scenarios(problem, 8, demand_error=0, renewable_error=0, outage_rate=0.03)
    result, seconds = timed(uc.solve, many, device=options.device, **ROLLED)
    cells = [f"{seconds:.0f}", int(result.feasible.sum()), f"{result.gap.max():.2%}"]
    return [problem.periods, *cells, f"{peak_gigabytes():.2f}"]


def years(options):
    header = ["Periods of 8 outage draws", "Seconds", "Feasible", "Worst gap", "Peak GB"]
    show(header, [in_fresh_process(rolled_together, options)])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (stores, fortnight, year, years)}
    options = arguments(__doc__, seed=0, seconds=1e6, periods=[OPENING, 2196, 8784], only=list(parts))
    yardsticks(options)
    warm_up(options.device)
    for name in options.only:
        parts[name](options)
