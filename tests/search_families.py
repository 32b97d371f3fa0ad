"""Families of seeded problems on which the guided search is judged, with their stored optima.

`python tests/search_families.py [FAMILY ...]` has the MILP find the optima again, in a few minutes.
"""

import json
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from helpers import SAMPLES, optimum
from random_limits import limited_problem, with_limits
from random_problems import (
    Share,
    awkward_problem,
    grid_problem,
    random_problem,
    stored_problem,
    two_stage_problem,
    varied_problem,
    with_network,
    with_stores,
)

import uc_torch as uc
from uc_torch.model.files import atomic

OPTIMA_FILE = SAMPLES / "search-optima.json"
MILP_GAP = 1e-5


@dataclass(frozen=True)
class Family:
    """The problems that `make` gives for some seeds, and how they are solved."""

    make: Callable[[int], uc.Problem]
    seeds: Sequence[int]
    two_stage: bool = False
    rolling: dict = field(default_factory=dict)  # for the search alone: the optimum is the whole horizon's


def sized(units, periods):
    return {
        "fewest_units": units[0],
        "most_units": units[1],
        "fewest_periods": periods[0],
        "most_periods": periods[1],
    }


def _plain(seed):
    return random_problem(seed, extras=seed % 2, **sized((10, 14), (12, 18)))


def _ramped(seed, **sizes):
    return random_problem(seed, ramps=True, extras=True, unknown_outputs=seed % 3 == 0, **sizes)


def _awkward(seed):
    return awkward_problem(seed, ramps=seed % 5 == 0, **sized((10, 12), (12, 16)))


def _varied(seed):
    return varied_problem(seed, ramps=seed % 3 == 0, **sized((8, 10), (12, 14)))


def _forgiving(problem):
    """Demand and reserve may be missed at a price, so that a short-sighted window only costs money."""
    return replace(problem, shedding_cost=100, reserve_shortfall_cost=50)


def _rolled(seed):
    """In turn on one bus, with stores, and on a network."""
    problem = _forgiving(_ramped(seed, **sized((6, 8), (16, 16))))
    return (problem, with_stores(problem, seed), with_network(problem, seed))[seed % 3]


def _rolled_in_two_stages(seed):
    return _forgiving(two_stage_problem(seed, most_scenarios=3, **sized((5, 6), (12, 12))))


_ramped_fleet = partial(_ramped, **sized((7, 9), (10, 14)))
_two_stage = partial(two_stage_problem, most_scenarios=3, **sized((6, 8), (8, 10)))

FAMILIES = {
    "plain": Family(_plain, range(20)),
    "ramps": Family(_ramped_fleet, range(28)),
    # The only chosen seeds: on these, the estimate of dispatch cost prefers a commitment that is dearer.
    "misleading-ramps": Family(_ramped_fleet, (29, 42, 54, 60, 64, 65, 68, 87)),
    "tiny-ramps": Family(_ramped, range(48)),
    "awkward": Family(_awkward, range(32)),
    "varied": Family(_varied, range(32)),
    "stores": Family(partial(stored_problem, **sized((7, 9), (10, 12))), range(16)),
    "network": Family(partial(grid_problem, **sized((6, 8), (8, 10))), range(14)),
    "two-stage": Family(_two_stage, range(24), two_stage=True),
    "limits": Family(partial(limited_problem, **sized((7, 9), (10, 12))), range(30)),
    "limits-two-stage": Family(lambda seed: with_limits(_two_stage(seed), seed), range(12), two_stage=True),
    "rolling": Family(_rolled, range(9), rolling={"window": 12, "step": 6}),
    "rolling-two-stage": Family(
        _rolled_in_two_stages, range(6), two_stage=True, rolling={"window": 9, "step": 4}
    ),
}

# Named one by one, so that a field which the model gains later does not change the checksums.
DRAWN_FIELDS = {
    uc.Problem: """units demand reserve renewables storage network constraints weights period_hours
        allow_surplus shedding_cost reserve_shortfall_cost first_start_unramped
        available status p_min cost_factor cost_adder bus_loads""",
    uc.Unit: """p_min p_max cost startup shutdown_cost min_up min_down must_run holds_reserve fast_start bus
        initially_on initial_periods initial_power initial_power_known ramp_up ramp_down
        startup_limit shutdown_limit startup_minimum shutdown_minimum switches_unramped""",
    uc.Quadratic: "constant linear quadratic",
    uc.Piecewise: "points",
    uc.Renewable: "maximum minimum price bus",
    uc.Storage: """discharge_max charge_max energy_max energy_min charge_efficiency discharge_efficiency
        standing_loss inflow charge_cost discharge_cost spill_cost holding_cost
        initial_energy cyclic final_min final_max final_value bus""",
    uc.Network: "lines links outages",
    uc.Line: "source target reactance limit emergency_limit overflow_cost phase_shift",
    uc.Link: "source target maximum minimum price",
    uc.Limit: "output on starts flow at_most at_least per price",
    Share: "names mw sign price",
}


def _numbers_in(part):
    if type(part) in DRAWN_FIELDS:
        part = [getattr(part, name) for name in DRAWN_FIELDS[type(part)].split()]
    if isinstance(part, Mapping):
        part = list(part.items())
    if isinstance(part, str):
        return list(part.encode())
    if isinstance(part, list | tuple):
        return [number for member in part for number in _numbers_in(member)]
    return np.asarray(part, float).ravel().tolist()


def checksum(problem):
    """A weighted sum of the problem's numbers. Unlike a hash, it hardly moves with a CPU's rounding."""
    numbers = np.nan_to_num(_numbers_in(problem), nan=-0.5, posinf=1e15, neginf=-1e15)
    return float(np.arcsinh(numbers) @ np.cos(np.arange(len(numbers))))


def solved_by_milp(problem, two_stage):
    """The MILP's answer, as it is stored. An impossible problem has neither optimum nor bound."""
    entry = {"checksum": round(checksum(problem), 7), "optimum": None, "bound": None}
    if (exact := optimum(problem, two_stage=two_stage, gap=MILP_GAP)) is None:
        return entry
    assert all(exact.schedule(scenario).feasible for scenario in range(problem.scenarios))
    return entry | {"optimum": exact.expected_cost.item(), "bound": float(exact.expected_lower_bound)}


def stored_optima():
    """For each family, a list in the order of its seeds."""
    return json.loads(OPTIMA_FILE.read_text()) if OPTIMA_FILE.exists() else {}


def store_optima(name):
    family = FAMILIES[name]
    found = [solved_by_milp(family.make(seed), family.two_stage) for seed in family.seeds]
    optima = stored_optima() | {name: found}
    blocks = (f'"{key}": [\n' + ",\n".join(map(json.dumps, optima[key])) + "\n]" for key in sorted(optima))
    with atomic(OPTIMA_FILE) as path:
        path.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", uc.UCWarning)
    for name in sys.argv[1:] or FAMILIES:
        print(f"Solving {name}", flush=True)
        store_optima(name)
