"""The benchmarks' own test systems, and the costs that are known for public ones."""

from dataclasses import replace

import numpy as np

import uc_torch as uc

# HiGHS proves the first three optimal. The rest are the lowest that it or uc-torch has found.
BEST_KNOWN = {
    "ting2003": 563_977.68,
    "kazarlis10": 563_937.69,
    "kazarlis20": 1_123_297.43,
    "kazarlis40": 2_242_575.50,
    "kazarlis60": 3_359_955.01,
    "kazarlis80": 4_480_327.57,
    "kazarlis100": 5_597_770.34,
}
# The lowest found for pglib-uc's rts_gmlc, under its own rules.
BEST_OF_RTS = {
    "2020-01-27": 1_231_468,
    "2020-04-03": 2_043_275,
    "2020-07-06": 3_729_195,
    "2020-10-27": 1_790_205,
    "2020-11-25": 968_353,
}
# Gurobi's at a 0.1% gap, published with UnitCommitment.jl, for MATPOWER's grids on 2017-02-01.
PUBLISHED_ON_GRIDS = {
    "case118": 5_766_283.50,
    "case1354pegase": 19_112_529.57,
    "case1888rte": 26_398_412.55,
    "case1951rte": 28_375_767.96,
    "case2848rte": 27_554_651.36,
    "case3375wp": 17_616_645.69,
    "case6468rte": 66_465_555.88,
}


def kazarlis10_with_ramps():
    """In an hour a unit above 100 MW moves by 35% of Pmax, and a smaller one by 60%."""
    problem = uc.load("kazarlis10")
    units = []
    for unit in problem.units:
        ramp = unit.p_max * (0.35 if unit.p_max > 100 else 0.6)
        limits = dict.fromkeys(("startup_limit", "shutdown_limit"), unit.p_min + ramp)
        initial_power = 350.0 * unit.initially_on
        units.append(replace(unit, ramp_up=ramp, ramp_down=ramp, initial_power=initial_power, **limits))
    return replace(problem, units=units, name="kazarlis10 with ramps")


def demand_scenarios(ten_units, count):
    """With 3% error, and scaled where the peak would exceed what the ten units can serve."""
    many = uc.sample_scenarios(ten_units, count, demand_error=0.03)
    demand = many.demand * np.minimum(1, 1500 / many.demand.max(1, keepdims=True))
    return many.with_scenarios(demand, demand / 10)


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
