"""Small seeded problems."""

from dataclasses import dataclass, replace

import numpy as np

import uc_torch as uc


def random_cost(draw, low, high):
    kind, price = draw.integers(3), draw.uniform(5, 40)
    if kind < 2:
        return uc.Quadratic(draw.uniform(0, 300), price, kind * draw.uniform(0, 0.1))
    mw = np.unique([low, *draw.uniform(low, high, draw.integers(4)), high])
    slopes = price + np.sort(draw.uniform(0, 20, len(mw) - 1))
    costs = draw.uniform(0, 300) + price * low + np.append(0, (slopes * np.diff(mw)).cumsum())
    return uc.Piecewise(tuple(zip(mw, costs, strict=True)))


def random_unit(draw, name, ramps, extras, unknown_outputs):
    low = float(draw.integers(0, 40) * (draw.random() < 0.85))
    high = low + float(draw.integers(5, 100) * (draw.random() < 0.9 or low == 0))
    tiers, on = draw.integers(1, 4), bool(draw.integers(2))
    rules = {
        "min_up": draw.integers(0, 5),
        "min_down": draw.integers(0, 5),
        "startup": tuple(
            zip(draw.integers(1, 4, tiers).cumsum(), np.sort(draw.uniform(0, 600, tiers)), strict=True)
        ),
        "initially_on": on,
        "initial_periods": draw.integers(1, 8),
    }
    if extras:
        rules |= {"shutdown_cost": draw.choice([0, 80]), "must_run": on and draw.random() < 0.15}
    if ramps:
        limits = {"ramp_up": 3, "ramp_down": 3, "startup_limit": low, "shutdown_limit": low}
        for field, least in limits.items():
            if draw.random() < 0.6:
                rules[field] = least + draw.choice([0, 1, 1, 1]) * round(
                    draw.uniform(0.2, 0.9) * (high - low)
                )
        rules["initial_power_known"] = not (unknown_outputs and draw.random() < 0.3)
        rules["initial_power"] = on * max(0, round(draw.uniform(low - 3, high + 3)))
    return uc.Unit(name, low, high, random_cost(draw, low, high), **rules)


def random_problem(
    seed,
    *,
    ramps=False,
    extras=False,
    unknown_outputs=False,
    fewest_units=2,
    most_units=6,
    fewest_periods=1,
    most_periods=8,
):
    """`extras` adds must-run units, shut-down costs, renewables, shedding and surplus."""
    draw = np.random.default_rng(seed)
    units = [
        random_unit(draw, f"U{i}", ramps, extras, unknown_outputs)
        for i in range(draw.integers(fewest_units, most_units + 1))
    ]
    periods = draw.integers(fewest_periods, most_periods + 1)
    capacity = sum(u.p_max for u in units)
    demand = (
        capacity * (draw.uniform(0.25, 0.5) + draw.normal(0, 0.1, periods).cumsum()).clip(0.1, 0.8)
    ).round()
    problem = uc.Problem(units, demand, (demand * draw.choice([0, 0.05, 0.15])).round())
    if not extras:
        return problem
    wind = draw.uniform(0, 0.5 * capacity, periods).round()
    return replace(
        problem,
        renewables=[uc.Renewable("wind", wind, wind * draw.choice([0, 0.2]))] * draw.integers(2),
        allow_surplus=draw.random() < 0.25,
        shedding_cost=[None, None, 35, 500][draw.integers(4)],
        first_start_unramped=draw.random() < 0.3,
    )


@dataclass(frozen=True)
class Share(uc.Rule):
    """Some units give at least `mw` of output plus reserve or, with a sign of -1, at most `mw` of output."""

    names: tuple
    mw: float
    sign: int
    price: float

    def rows(self, problem):
        output = dict.fromkeys(self.names, self.sign)
        reserve = output if self.sign > 0 else {}
        return [uc.Row(output, self.sign * self.mw, reserve=reserve, price=self.price)]

    def shortfall(self, problem, period, output, reserve):
        if self.sign < 0:
            return sum(output[name] for name in self.names) - self.mw
        return self.mw - sum(output[name] + reserve[name] for name in self.names)


def _unit_series(draw, units, shape):
    series = {kind: {} for kind in ("available", "status", "p_min", "cost_factor", "cost_adder")}
    for u in units:
        if draw.random() < 0.35:
            shares = draw.choice([1, 0.7, 0.3, 0], shape, p=[0.6, 0.2, 0.05, 0.15])
            series["available"][u.name] = shares * u.p_max
        if draw.random() < 0.15:
            series["status"][u.name] = draw.choice([np.nan, 0, 1], shape, p=[0.7, 0.15, 0.15])
        if draw.random() < 0.2:
            series["p_min"][u.name] = u.p_min + draw.choice([0, 0.1, 0.4], shape) * (u.p_max - u.p_min)
        if draw.random() < 0.3:
            series["cost_factor"][u.name] = draw.uniform(0.5, 2, shape)
        if draw.random() < 0.3:
            series["cost_adder"][u.name] = draw.uniform(-25, 15, shape)
    return series


def _odd_unit(draw, u, ramps):
    changes = {"holds_reserve": draw.random() > 0.15}
    if draw.random() < 0.15:
        changes["startup"] = tuple((lag, draw.uniform(0, 600)) for lag, _ in u.startup)
    if ramps and draw.random() < 0.4:
        changes["switches_unramped"] = True
        for field in ("startup_minimum", "shutdown_minimum"):
            changes[field] = draw.choice([0, 0.2, 0.6]) * u.p_max
    return replace(u, **changes)


def varied_problem(seed, *, ramps=False, own_rules=True, scenarios=1, **sizes):
    """With everything that may differ by period and scenario, and every kind of resource and reserve."""
    plain = random_problem(seed, ramps=ramps, extras=True, unknown_outputs=True, **sizes)
    draw = np.random.default_rng([seed, 1])
    shape = (scenarios, plain.periods)
    peak = plain.demand.max()
    offers = [
        uc.Renewable("import", draw.uniform(0, peak, shape), price=draw.uniform(10, 60, shape)),
        uc.Renewable("paid wind", draw.uniform(0, peak / 2, shape), price=-5),
        uc.Renewable(
            "flexible load", np.zeros(shape), -draw.uniform(0, peak / 2, shape), draw.uniform(10, 50)
        ),
        uc.Renewable("backstop", np.full(plain.periods, 1e9), price=900),
    ]
    rule = Share(
        tuple(plain.unit_names[:2]), round(peak / 3), draw.choice([-1, 1]), draw.choice([np.inf, 20])
    )
    is_odd = draw.random() < 0.5
    return replace(
        plain,
        units=[_odd_unit(draw, u, ramps) if is_odd else u for u in plain.units],
        demand=plain.demand * draw.uniform(0.8, 1.1, shape) - (draw.random() < 0.1) * peak / 2,
        reserve=plain.reserve[0],
        renewables=[*plain.renewables, *(offer for offer in offers if draw.random() < 0.3)],
        reserve_shortfall_cost=[None, None, 8, 700][draw.integers(4)],
        constraints=[rule] * (own_rules and draw.random() < 0.15),
        **_unit_series(draw, plain.units, shape),
    )


def awkward_problem(seed, *, ramps=False, **sizes):
    """Shedding, demand far below Pmin and above the fleet, negative costs, and one huge unit."""
    plain = random_problem(seed, ramps=ramps, extras=True, **sizes)
    draw = np.random.default_rng([seed, 2])
    units = [
        replace(u, cost=uc.Quadratic(draw.uniform(-200, 200), -draw.uniform(0, 30)))
        if draw.random() < 0.2
        else u
        for u in plain.units
    ]
    huge = [
        uc.Unit("huge", 0, 1e8, uc.Quadratic(0, 1e4), must_run=True, initially_on=True),
        uc.Unit("huge", 0, 1e8, uc.Quadratic(100, 30), startup=500),
        uc.Unit("huge", 2e7, 1e8, uc.Quadratic(2e8, 20), startup=3e8, initially_on=draw.random() < 0.5),
    ]
    capacity = sum(u.p_max for u in units)
    usual = plain.demand[0]
    return replace(
        plain,
        units=units + huge[(kind := draw.integers(5)) : kind + 1],
        demand=draw.permuted([usual, usual, 0.03 * usual, 1.5 * capacity + usual], axis=0)[0],
        reserve=plain.reserve[0] * draw.choice([0, 0.3]),
        shedding_cost=draw.choice([25, 3000, 1e5]),
    )


def random_store(draw, name, size, shape):
    """Of about `size` MW. Some are lossless, some are reservoirs, and some cannot meet their own limits."""
    power = size * draw.uniform(0.2, 1)
    energy = power * draw.choice([0.5, 2, 4, 50])
    fields = {}
    if draw.random() < 0.75:
        fields |= {key: draw.uniform(0.7, 1) for key in ("charge_efficiency", "discharge_efficiency")}
    odd = {
        "charge_max": power * draw.choice([0, 0.5, 1], shape),
        "energy_min": energy * draw.choice([0, 0.3], shape, p=[0.8, 0.2]),
        "standing_loss": draw.choice([0.002, 0.1]),
        "inflow": power * draw.uniform(-0.1, 1.2, shape),
        "charge_cost": draw.uniform(-1, 3),
        "discharge_cost": draw.uniform(0, 5, shape),
        "spill_cost": draw.uniform(0, 10),
        "holding_cost": draw.uniform(-0.1, 0.3),
        "final_min": energy * draw.uniform(0.3, 0.6),
        "final_max": energy * 0.6,
        "final_value": draw.uniform(0, 40, shape[0]),
    }
    fields |= {key: value for key, value in odd.items() if draw.random() < 0.25}
    start = {"cyclic": True} if draw.random() < 0.4 else {"initial_energy": energy * draw.choice([0, 0.5, 1])}
    return uc.Storage(name, power, energy, **fields, **start)


def with_stores(problem, seed, most=3):
    draw = np.random.default_rng([seed, 3])
    size = 0.3 * abs(problem.demand).max() + 1
    count = draw.integers(1, most + 1)
    stores = [random_store(draw, f"S{k}", size / count, problem.demand.shape) for k in range(count)]
    return replace(problem, storage=stores, period_hours=draw.choice([1, 1, 0.25, 2]))


def two_stage_problem(seed, *, most_scenarios=4, **sizes):
    """Any kind of problem, with weighted scenarios and at times fast-start units."""
    draw = np.random.default_rng([seed, 4])
    count = int(draw.integers(2, most_scenarios + 1))
    if seed // 2 % 2:
        problem = varied_problem(seed, ramps=seed % 2 == 1, scenarios=count, **sizes)
        problem = replace(problem, status={} if draw.random() < 0.7 else problem.status)
    else:
        problem = random_problem(seed, ramps=seed % 2 == 1, extras=True, unknown_outputs=True, **sizes)
        odd = {"outage_rate": draw.choice([0, 0.1]), "repair_hours": 3, "fuel_error": draw.choice([0, 0.2])}
        problem = uc.sample_scenarios(problem, count, demand_error=0.1, seed=seed, **odd)
    share = draw.choice([0, 0, 0.4])
    units = [replace(u, fast_start=draw.random() < share) for u in problem.units]
    weights = draw.choice([0, 0.1, 1, 2], count, p=[0.05, 0.25, 0.5, 0.2]) + (np.arange(count) == 0)
    problem = replace(problem, units=units, weights=weights)
    return with_stores(problem, seed) if draw.random() < 0.25 else problem


def stored_problem(seed, *, most=3, **options):
    """Any kind of problem, with stores."""
    make = (random_problem, varied_problem)[seed // 2 % 2 or "scenarios" in options]
    return with_stores(make(seed, ramps=seed % 2 == 1, **options), seed, most)


def _random_lines(draw, names, islands, size, shape):
    """A tree in each island, and some more lines that close loops or run in parallel."""
    ends = [
        (names[draw.choice(np.flatnonzero(islands[:bus] == islands[bus]))], names[bus])
        for bus in range(len(names))
        if islands[bus] in islands[:bus]
    ]
    pairs = (draw.choice(len(names), 2, replace=False) for _ in range(draw.integers(2 * len(names))))
    ends += [(names[a], names[b]) for a, b in pairs if islands[a] == islands[b]]
    prices = [[None], [60, 300], [None, 300]][draw.integers(3)]
    lines = []
    for index, (source, target) in enumerate(ends):
        limit = size * draw.uniform(0.3, 1) * (draw.uniform(0.8, 1, shape) if draw.random() < 0.2 else 1)
        limit = np.inf if draw.random() < 0.2 else limit
        rules = {"emergency_limit": limit * draw.choice([0.9, 1, 1.3]), "overflow_cost": draw.choice(prices)}
        rules["phase_shift"] = draw.choice([0, 0.02 * size], p=[0.9, 0.1])
        lines.append(uc.Line(f"L{index}", source, target, draw.uniform(0.05, 0.5), limit, **rules))
    return lines


def with_network(problem, seed, most_buses=6):
    """With hard and priced limits, and at times outages, links and a second island."""
    draw = np.random.default_rng([seed, 5])
    names = [f"B{bus}" for bus in range(draw.integers(2, most_buses + 1))]
    islands = (np.arange(len(names)) >= len(names) - draw.choice([0, 0, 0, 1, 2])).astype(int)
    shape = problem.demand.shape
    size = 0.7 * abs(problem.demand).max() + 1
    shares = draw.uniform(0.2, 1, (len(names), *shape)) * (draw.random((len(names), 1, 1)) < 0.7)
    shares[0] += 0.1
    links = [
        uc.Link("tie", names[0], names[-1], size * draw.uniform(0.3, 1), price=draw.choice([0, 2])),
        uc.Link("one way", names[-1], names[0], size * draw.uniform(0, 0.3, shape), 0),
    ]
    network = uc.Network(
        dict(zip(names, problem.demand * shares / shares.sum(0), strict=True)),
        _random_lines(draw, names, islands, size, shape),
        links[: max(draw.choice([0, 0, 1, 2]), islands.max())],
        outages="all" if draw.random() < 0.5 else (),
    )
    placed = {
        kind: [replace(member, bus=str(draw.choice(names))) for member in getattr(problem, kind)]
        for kind in ("units", "renewables", "storage")
    }
    return replace(problem, network=network, allow_surplus=False, **placed)


def grid_problem(seed, *, most_buses=6, **options):
    """Any kind of problem, on a network."""
    make = (random_problem, varied_problem)[seed // 2 % 2 or "scenarios" in options]
    problem = make(seed, ramps=seed % 2 == 1, **options)
    problem = replace(problem, shedding_cost=500) if seed % 3 == 0 else problem
    return with_network(with_stores(problem, seed) if seed % 5 < 2 else problem, seed, most_buses)
