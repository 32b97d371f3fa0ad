"""Seeded limits of every kind, for the problems of random_problems.py. Most of them bind."""

from dataclasses import replace

import numpy as np
from random_problems import grid_problem, random_problem, stored_problem, varied_problem

import uc_torch as uc


def _weights(draw, names, most):
    chosen = draw.choice(names, draw.integers(1, min(most, len(names)) + 1), replace=False)
    return {str(name): float(draw.choice([1, draw.uniform(0.3, 2)])) for name in chosen}


def _on_output(draw, problem):
    """The terms, and what they would sum to in a period if each asset had its share of demand."""
    sizes = {unit.name: unit.p_max for unit in problem.units}
    loading = problem.demand.mean() / sum(sizes.values())
    sizes |= {own.name: own.maximum.mean() for own in problem.renewables}
    sizes |= {own.name: 0.0 for own in problem.storage}
    output = _weights(draw, list(sizes), 4)
    return {"output": output}, loading * sum(weight * sizes[name] for name, weight in output.items())


def _on_flow(draw, problem):
    flow = _weights(draw, problem.network.branch_names, 2)
    return {
        "flow": {name: weight * draw.choice([-1, 1]) for name, weight in flow.items()}
    }, 0.05 * problem.demand.mean()


def _on_bits(draw, problem):
    on = _weights(draw, problem.unit_names, 8)
    return {"on": on}, 0.65 * sum(on.values())


def _on_starts(draw, problem):
    return {"starts": _weights(draw, problem.unit_names, 8)}, 0.15


def _mixed(draw, problem):
    terms, usual = _on_output(draw, problem)
    bits = {
        term: {name: 20 * x for name, x in _weights(draw, problem.unit_names, 2).items()}
        for term in ("on", "starts")
    }
    return terms | bits, usual + 0.5 * sum(bits["on"].values())


def random_limit(draw, problem, name, kinds=None):
    has_lines = problem.network and problem.network.branch_names
    kinds = kinds or [
        _on_output,
        _on_output,
        _on_bits,
        _on_starts,
        _mixed,
        *[_on_flow] * (2 if has_lines else 0),
    ]
    terms, usual = kinds[draw.integers(len(kinds))](draw, problem)
    per = ["period", "horizon", "horizon", int(draw.integers(2, 7))][draw.integers(4)]
    periods = {"period": 1, "horizon": problem.periods}.get(per, per)
    lengths = np.diff(np.r_[np.arange(0, problem.periods, periods), problem.periods])
    counts_mwh = per != "period" and terms.keys() & {"output", "flow"}
    scale = usual * lengths * (problem.period_hours if counts_mwh else 1)
    level = scale * draw.uniform(0.6, 1.3, (problem.scenarios, 1))
    is_count = not terms.keys() & {"output", "flow"}
    side = (
        "at_most"
        if "starts" in terms and is_count
        else draw.choice(["at_most", "at_most", "at_least", "both"])
    )
    bounds = {side: level}
    if side == "both":
        width = abs(scale) * draw.choice([0.3, 0.3, 0.0 if not is_count else 0.5])
        bounds = {"at_least": level - width, "at_most": level + width}
    price = draw.uniform(2, 30) * (20 if is_count else 1) if draw.random() < 0.35 else None
    return uc.Limit(name, **terms, **bounds, per=per, price=price)


def with_limits(problem, seed, most=2, kinds=None):
    draw = np.random.default_rng([seed, 25])
    limits = [random_limit(draw, problem, f"limit {k}", kinds) for k in range(draw.integers(1, most + 1))]
    return replace(problem, constraints=[*problem.constraints, *limits])


def with_limits_on_bits(problem, seed):
    return with_limits(problem, seed, kinds=[_on_bits, _on_starts])


def limited_problem(seed, **options):
    """In turn plain, with ramps, with every rule of a unit, with stores, and on a network."""
    makers = (
        lambda: random_problem(seed, extras=True, **options),
        lambda: random_problem(seed, ramps=True, extras=True, **options),
        lambda: varied_problem(seed, ramps=seed % 2 == 0, **options),
        lambda: stored_problem(seed, **options),
        lambda: grid_problem(seed, **options),
    )
    return with_limits(makers[seed % len(makers)](), seed)
