"""Seeded PyPSA networks that always have a feasible schedule."""

import numpy as np


def random_network(pypsa, seed, units=4, periods=8):
    draw = np.random.default_rng(seed)
    n = pypsa.Network()
    n.set_snapshots(range(periods))
    n.snapshot_weightings = n.snapshot_weightings * draw.choice([1.0, 2.0, 0.5])
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=(units * draw.uniform(25, 70, periods)).round())
    n.add("Generator", "peak", bus="bus", p_nom=100 * units, marginal_cost=draw.uniform(80, 140, periods))
    n.add("Generator", "sink", bus="bus", p_nom=200 * units, p_min_pu=-1, p_max_pu=0, marginal_cost=-20)
    wind = {"p_max_pu": draw.random(periods), "marginal_cost": draw.choice([-3, 0.01, 6])}
    n.add("Generator", "wind", bus="bus", p_nom=20 * units, **wind)
    river = {"p_max_pu": draw.uniform(0.5, 1, periods), "ramp_limit_up": 0.2, "marginal_cost": 4}
    n.add("Generator", "river", bus="bus", p_nom=30, **river)
    for index in range(units):
        n.add("Generator", f"unit {index}", bus="bus", committable=True, **_thermal(draw, periods))
    return n


def _thermal(draw, periods):
    size = draw.integers(50, 120)
    rules = {
        "p_nom": size,
        "p_min_pu": draw.choice([0.2, 0.3], periods if draw.random() < 0.3 else None),
        "marginal_cost": draw.uniform(10, 60) + draw.choice([0, 15]) * draw.random(periods),
        "stand_by_cost": draw.uniform(0, 400) * (1 + draw.choice([0, 1]) * draw.random(periods)),
        "start_up_cost": draw.uniform(0, 900),
        "shut_down_cost": draw.choice([0, 40]),
        "min_up_time": int(draw.integers(4)),
        "min_down_time": int(draw.integers(4)),
    }
    if draw.random() < 0.7:
        rules["p_max_pu"] = draw.choice([1, 0.8, 0], periods, p=[0.65, 0.2, 0.15])
    limits = {"up": (0.2, 0.5), "down": (0.2, 0.5), "start_up": (0.3, 0.8), "shut_down": (0.3, 0.8)}
    for name, (low, high) in limits.items():
        if draw.random() < (0.75 if high == 0.5 else 0.35):
            rules[f"ramp_limit_{name}"] = round(draw.uniform(low, high), 2)
    # A unit that PyPSA cannot get out of its initial state in time would make it infeasible.
    states = [{"up_time_before": 9}, {"up_time_before": 0}, {"up_time_before": 0, "down_time_before": 1}]
    if "p_max_pu" not in rules:
        states += [{}, {"up_time_before": 2, "p_init": 0.6 * size}]
    return rules | states[draw.integers(len(states))]


def add_storage(n, seed):
    """Storage units and stores, cyclic or not, that need never be used."""
    draw = np.random.default_rng([seed, 1])
    periods = len(n.snapshots)
    if draw.random() < 0.3:
        n.snapshot_weightings["stores"] = 1.5

    def some(**attributes):
        return {key: value for key, value in attributes.items() if draw.random() < 0.4}

    for index in range(draw.integers(1, 3)):
        odd = some(
            efficiency_store=draw.uniform(0.7, 1, periods),
            efficiency_dispatch=0.9,
            standing_loss=0.05,
            inflow=draw.uniform(0, 40, periods),
            spill_cost=3,
            marginal_cost=draw.uniform(0, 8, periods),
            marginal_cost_storage=0.2,
            p_min_pu=-draw.choice([0, 0.6]),
            p_max_pu=draw.uniform(0.5, 1, periods),
            cyclic_state_of_charge=True,
            state_of_charge_initial=10,
        )
        size = {"p_nom": draw.uniform(20, 70), "max_hours": draw.choice([1, 4, 30])}
        n.add("StorageUnit", f"battery {index}", bus="bus", **size, **odd)
    if draw.random() < 0.6:
        odd = some(e_cyclic=True, e_initial=30, standing_loss=0.03, marginal_cost=draw.uniform(0, 4, periods))
        way = draw.integers(3)
        n.add("Bus", "cell")
        n.add("Store", "tank", bus="cell" if way else "bus", e_nom=90, e_max_pu=0.9, **odd)
        if way == 1:
            n.add("Link", "in", bus0="bus", bus1="cell", p_nom=35, efficiency=0.9, marginal_cost=1)
            n.add("Link", "out", bus0="cell", bus1="bus", p_nom=30, efficiency=0.8, marginal_cost=2)
        elif way == 2:
            n.add("Link", "both", bus0="cell", bus1="bus", p_nom=30, p_min_pu=-0.5, marginal_cost=2)
    return n


def random_grid(pypsa, seed, buses=8, units=6, periods=8):
    """A meshed grid whose lines bind, with wind and dear backstops, and at times a link or a store."""
    draw = np.random.default_rng([seed, 7])
    n = pypsa.Network()
    n.set_snapshots(range(periods))
    names = [f"bus {index}" for index in range(buses)]
    n.add("Bus", names, v_nom=[380.0] + list(draw.choice([380.0, 220.0], buses - 1, p=[0.8, 0.2])))
    shape = 0.75 + 0.25 * np.sin(np.arange(periods) / 3.5 + draw.uniform(0, 6))
    peak = 75.0 * units
    for bus, share in zip(names, draw.dirichlet(np.ones(buses)), strict=True):
        n.add("Load", f"load at {bus}", bus=bus, p_set=peak * share * shape * draw.uniform(0.9, 1.1, periods))
        if draw.random() < 0.7:
            n.add(
                "Generator", f"backstop at {bus}", bus=bus, p_nom=peak, marginal_cost=draw.uniform(150, 400)
            )
    ends = [(index, (index + 1) % buses) for index in range(buses)]
    ends += [draw.choice(buses, 2, replace=False) for _ in range(buses // 2)]
    for index, (first, second) in enumerate(ends):
        rating = peak * draw.uniform(0.35, 1.0) / np.sqrt(buses)
        both = {"bus0": names[first], "bus1": names[second], "s_nom": rating}
        if n.buses.v_nom.iloc[first] == n.buses.v_nom.iloc[second]:
            derated = draw.uniform(0.8, 1, periods) if draw.random() < 0.2 else 1.0
            n.add("Line", str(index), x=draw.uniform(5, 40), s_max_pu=derated, **both)
        else:
            shift = draw.choice([0, 0.2])
            n.add(
                "Transformer", str(index), x=0.02, tap_ratio=draw.choice([1, 1.05]), phase_shift=shift, **both
            )
    for index in range(units):
        size = draw.uniform(50, 200)
        ramps = dict.fromkeys(("ramp_limit_up", "ramp_limit_down"), 0.5) if draw.random() < 0.4 else {}
        n.add(
            "Generator",
            f"unit {index}",
            bus=draw.choice(names),
            committable=True,
            p_nom=size,
            p_min_pu=draw.uniform(0.2, 0.5),
            marginal_cost=draw.uniform(10, 70),
            stand_by_cost=size * draw.uniform(0, 5),
            start_up_cost=size * draw.uniform(2, 25),
            min_up_time=int(draw.integers(1, 5)),
            min_down_time=int(draw.integers(1, 5)),
            up_time_before=int(draw.choice([0, 6])),
            **ramps,
        )
    n.add("Generator", "wind", bus=draw.choice(names), p_nom=0.4 * peak, p_max_pu=draw.random(periods))
    if draw.random() < 0.4:
        first, second = draw.choice(names, 2, replace=False)
        n.add("Link", "cable", bus0=first, bus1=second, p_nom=0.1 * peak, p_min_pu=-1, marginal_cost=0.5)
    if draw.random() < 0.4:
        size = {"p_nom": 0.1 * peak, "max_hours": 3, "cyclic_state_of_charge": draw.random() < 0.5}
        n.add("StorageUnit", "battery", bus=draw.choice(names), efficiency_store=0.9, **size)
    return n


def add_budgets(n, seed):
    """Caps and floors that bind, as shares of the load. The dear backstops are under no cap."""
    draw = np.random.default_rng([seed, 13])
    n.snapshot_weightings["generators"] = weighting = draw.choice([1.0, 3.0, 0.5])
    load = weighting * n.loads_t.p_set.to_numpy().sum()
    n.add("Carrier", ["coal", "gas", "wind"], co2_emissions=[0.34, 0.2, 0])
    units = n.generators.index[n.generators.committable]
    n.generators.loc[units, "carrier"] = np.resize(["coal", "gas"], len(units))
    n.generators.loc[units, "efficiency"] = draw.uniform(0.33, 0.55, len(units)).round(2)
    n.generators.loc["wind", "carrier"] = "wind"
    wind = weighting * n.generators.p_nom["wind"] * n.generators_t.p_max_pu["wind"].sum()
    if draw.random() < 0.5:
        tank = {"p_nom": 25, "max_hours": 6, "state_of_charge_initial": 120, "p_min_pu": 0}
        n.add("StorageUnit", "fuel", bus=n.buses.index[0], carrier="gas", efficiency_dispatch=0.6, **tank)

    def limit(carrier, sense, constant):
        rule = {"type": "operational_limit", "carrier_attribute": carrier}
        n.add("GlobalConstraint", f"{carrier} limit", sense=sense, constant=round(constant), **rule)

    if seed % 2 == 0:
        n.add("GlobalConstraint", "co2", sense="<=", constant=round(draw.uniform(0.2, 0.3) * load))
    else:
        limit("gas", "==" if seed % 4 == 1 else "<=", draw.uniform(0.12, 0.2) * load)
    if seed % 3 == 0:
        limit("wind", "<=", 0.7 * wind)
    elif seed % 3 == 1:
        n.generators.loc[units[0], "e_sum_max"] = round(0.08 * load)
    else:
        backstop = n.generators.p_nom.mask(n.generators.index == "sink").idxmax()
        n.generators.loc[backstop, "e_sum_min"] = round(0.15 * load)
    return n


def catalogue_grid(pypsa, seed, periods=4):
    """A grid without commitment, of every sort of branch, whose costs all differ.

    An AC mesh of typed lines and transformers is linked to a mesh of another carrier.
    """
    draw = np.random.default_rng([seed, 11])
    n = pypsa.Network(snapshots=range(periods))
    n.snapshot_weightings *= draw.choice([1.0, 0.5, 3.0], 3)
    n.add("Bus", ["a", "b", "c", "spur", "unused"], v_nom=220)
    n.add("Bus", ["d", "e"], v_nom=110)
    n.add("Bus", ["x", "y", "z"], v_nom=320, carrier=draw.choice(["DC", "electricity"]))
    n.add("Bus", "cell", carrier="battery")
    for bus in ("a", "b", "c", "d", "e", "x", "y", "z", "spur"):
        n.add("Load", bus, bus=bus, p_set=draw.uniform(10, 60, periods))
        price = draw.uniform(10, 90) + draw.uniform(0, 30, periods)
        n.add("Generator", bus, bus=bus, p_nom=400, marginal_cost=price, carrier=draw.choice(["gas", "oil"]))
    n.add("Generator", "wind", bus="a", p_nom=500, p_max_pu=draw.random(periods), carrier="wind")
    n.add("Generator", "retired", bus="b", p_nom=90, active=False, carrier="coal")
    n.add("Load", "closed", bus="b", p_set=5, active=False)

    def line(name, **attributes):
        rules = {"s_nom": draw.uniform(30, 90), "x": draw.uniform(2, 20), "r": draw.uniform(1, 9)}
        n.add("Line", name, bus0=name[0], bus1=name[1], **rules | attributes)

    for name in ("ab", "bc"):
        circuits = draw.choice([1, 2, 0.5])
        line(name, type=draw.choice(n.line_types.index), length=draw.uniform(10, 60), num_parallel=circuits)
    line("ca", s_nom=np.inf, s_max_pu=draw.choice([1, 0.5, 0], periods, p=[0.5, 0.3, 0.2]))
    line("ab planned", type=n.line_types.index[0], length=30, num_parallel=0, s_nom=0)
    line("ac retired", active=False)
    line("de", num_parallel=2)
    for name in ("xy", "yz", "zx"):
        line(name)
    n.add("Line", "spur", bus0="c", bus1="spur", s_nom=25)

    standard = n.transformer_types.loc["100 MVA 220/110 kV"].to_dict()
    n.add("TransformerType", "shifter", **standard | {"phase_shift": draw.uniform(-2, 2)})
    taps = {"tap_position": int(draw.integers(-4, 5)), "model": draw.choice(["t", "pi"])}
    n.add("Transformer", "ab", bus0="a", bus1="d", type="shifter", num_parallel=draw.choice([1, 2]), **taps)
    shift = {"phase_shift": draw.choice([0, 1.5]), "tap_ratio": 1.04}
    n.add("Transformer", "plain", bus0="b", bus1="e", x=0.1, r=0.01, b=-0.02, s_nom=70, **shift)

    rating = {"p_nom": draw.choice([40, np.inf]), "p_max_pu": draw.choice([1, 0.01]), "p_min_pu": -1}
    n.add("Link", "converter", bus0="c", bus1="x", marginal_cost=0.3, **rating)
    losses = {"standing_loss": 0.02, "marginal_cost": 0.4, "marginal_cost_storage": 0.05}
    n.add("StorageUnit", "lake", bus="y", p_nom=20, max_hours=3, inflow=4, efficiency_store=0.8, **losses)
    n.add("Store", "cell", bus="cell", e_nom=200, e_initial=25, e_cyclic=draw.random() < 0.4, **losses)
    n.add("Link", "in", bus0="e", bus1="cell", p_nom=30, efficiency=0.9, marginal_cost=0.2)
    n.add("Link", "out", bus0="cell", bus1="e", p_nom=35, efficiency=0.95, marginal_cost=0.1)
    return n
