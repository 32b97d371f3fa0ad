import numpy as np
import pytest

import uc_torch as uc


@pytest.mark.parametrize(
    "path", ["paper/ting2003", *(f"fleets/kazarlis{n}" for n in (10, 20, 40, 60, 80, 100))]
)
def test_bundled_cases_equal_the_published_numbers(shared, path):
    assert uc.load(path.split("/")[1]) == uc.load(shared / f"data/{path}.json")


def test_any_multiple_of_ten():
    assert uc.load("kazarlis130").demand.max() == 13 * 1500
    with pytest.raises(uc.InputError, match="multiple of ten"):
        uc.load("kazarlis15")


def test_the_generator_is_seeded_and_its_units_are_unlike():
    problem = uc.generate(37, seed=5)
    assert problem == uc.load("synthetic37-5") != uc.generate(37, seed=6)
    assert len({unit.cost for unit in problem.units}) == 37


@pytest.mark.parametrize("units", [1, 2, 3, 7, 11])
def test_generated_problems_of_any_size_are_feasible(units):
    assert uc.solve(uc.generate(units, periods=30, seed=units)).feasible.all()


def test_scenarios_broadcast_and_keep_what_is_not_given():
    problem = uc.load("kazarlis10")
    many = problem.with_scenarios(demand=problem.demand * np.array([[1.0], [0.9], [0.8]]))
    assert many.reserve.shape == (3, 24)
    assert many.scenario(0) == problem == many.with_scenarios(demand=problem.demand)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"demand": np.ones((2, 23))}, "23 periods"),
        (
            {"demand": np.ones((2, 24)), "reserve": np.arange(72).reshape(3, 24)},
            "2 scenarios but reserves has 3",
        ),
        ({"demand": [[1.0] * 24, [1.0] * 23 + [np.nan]]}, "period 24 of scenario 1 is NaN"),
        ({"reserve": -np.ones(24)}, "at least 0"),
        ({"renewables": {"wind": np.ones(24)}}, "no renewable 'wind'"),
    ],
)
def test_bad_scenarios(series, message):
    with pytest.raises(uc.InputError, match=message):
        uc.load("kazarlis10").with_scenarios(**series)


def test_generate_takes_its_periods_by_position():
    assert uc.generate(20, 168) == uc.generate(20, periods=168)


def test_forced_outages_follow_their_chain_and_fuel_prices_their_spread():
    problem = uc.load(uc.generate(2, periods=200), period_hours=0.5)
    first, second = problem.unit_names
    sampled = uc.sample_scenarios(problem, 1500, outage_rate={first: 0.1}, repair_hours=4, fuel_error=0.2)
    out = sampled.available[first] == 0
    factor = sampled.cost_factor[second]
    assert list(sampled.available) == [first]
    assert (out[:, 0].mean(), out.mean()) == (pytest.approx(0.1, abs=0.02), pytest.approx(0.1, abs=0.01))
    assert (out[:, :-1] & ~out[:, 1:]).sum() / out[:, :-1].sum() == pytest.approx(0.5 / 4, rel=0.05)
    assert (factor.mean(), factor.std()) == pytest.approx((1, 0.2), abs=0.02)
    fewer = uc.sample_scenarios(problem, 3, outage_rate={first: 0.1}, repair_hours=4, fuel_error=0.2)
    assert fewer == sampled.select(slice(3))
    assert (fewer.demand == uc.sample_scenarios(problem, 3).demand).all()


@pytest.mark.parametrize(
    "option", [{"outage_rate": 5}, {"fuel_error": 10}, {"repair_hours": -1}, {"outage_rate": {"X": 0}}]
)
def test_bad_outage_and_fuel_settings(option):
    with pytest.raises(uc.InputError, match=next(iter(option))):
        uc.sample_scenarios(uc.load("kazarlis10"), 2, **option)
