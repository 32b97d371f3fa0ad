"""Problems small enough to work out on paper, for both methods that promise the optimum."""

import numpy as np
import pytest
from helpers import unit

import uc_torch as uc

ON = {"initially_on": True}
DEAR = unit("B", 0, 200, 50)  # can always fill in, at 50 a MW


def problem(units, demand, reserve=None, **rules):
    return uc.Problem(units, demand, reserve, **rules)


def wind(most, least=None):
    return [uc.Renewable("wind", most, least)]


WITHOUT_RAMPS = {
    "one unit": (problem([unit(startup=7, fixed=5)], [20, 30]), 7 + 10 + 500),
    "one period": (problem([unit(), DEAR], [120]), 1000 + 1000),
    "minimum up time beyond the horizon": (problem([unit(min_up=99), DEAR], [50, 5, 20]), 2500 + 250 + 200),
    "minimum down time beyond the horizon": (
        problem([unit(min_down=99, **ON), DEAR], [50, 5, 20]),
        500 + 250 + 1000,
    ),
    "a run cut off by the end": (problem([unit(min_up=5), DEAR], [0, 0, 40]), 400),
    "a rest cut off by the end": (problem([unit(min_down=5, fixed=9, **ON)], [40, 40, 0]), 818),
    "owing hours on": (
        problem([unit(price=90, min_up=3, initial_periods=1, **ON), DEAR], [10] * 3),
        1800 + 500,
    ),
    "owing hours off": (problem([unit(min_down=3, initial_periods=1), DEAR], [10] * 3), 1000 + 100),
    "a hot start out of reach": (
        problem([unit(min_down=3, startup=[(1, 5), (3, 70)], **ON)], [10, 0, 0, 0, 10]),
        270,
    ),
    "three tiers": (
        problem([unit(startup=[(1, 1), (2, 20), (4, 300)], **ON)], [0, 10, 0, 0, 10, 0, 0, 0, 0, 10]),
        621,
    ),
    "tiers with a lag of 336": (
        problem([unit(startup=[(1, 5), (336, 900)], initial_periods=335)], [0, 10]),
        1000,
    ),
    "Pmin of zero": (problem([unit(low=0, fixed=1, startup=50, **ON)], [10, 0, 10]), 203),
    "Pmin equal to Pmax": (problem([unit(low=40, high=40), DEAR], [30, 45]), 1500 + 400 + 250),
    "identical units": (problem([unit(name, fixed=100) for name in "ABC"], [90, 150, 210]), 4500 + 600),
    "no reserve": (problem([unit(), unit("B", fixed=1, price=11)], [100]), 1000),
    "zero demand": (problem([unit(fixed=3, **ON), DEAR], [0, 0]), 0),
    "minimum outputs bind": (problem([unit(low=50, price=1), unit("B", 5, 30, 20)], [20, 60]), 400 + 60),
    "reserve met exactly": (problem([unit(high=990), unit("B", fixed=99)], [900], [1.1 * 900 - 900]), 9000),
    "reserve just missed": (problem([unit(high=990), unit("B", fixed=99)], [900], [90.001]), 9099),
    "surplus allowed": (problem([unit(low=50), DEAR], [20], allow_surplus=True), 500),
    "everything is free": (problem([unit(price=0)], [20, 30]), 0),
    "a negative price": (problem([unit(price=-2)], [20], renewables=wind([20])), -40),
    "must run, starting off": (
        problem([unit(price=90, must_run=True, startup=7), DEAR], [30, 30]),
        7 + 2 * 1900,
    ),
    "renewables above demand": (problem([unit(fixed=5, **ON)], [50, 50], renewables=wind([80, 30])), 205),
    "reserve beside spare wind": (problem([unit()], [50], [20], renewables=wind([80])), 100),
    "a shut-down cost": (problem([unit(low=0, fixed=10, shutdown_cost=25, **ON)], [10, 0, 0]), 130),
    "shedding beyond the fleet": (problem([unit()], [130], shedding_cost=70), 1000 + 2100),
    "shedding to hold reserve": (problem([unit()], [95], [15], shedding_cost=70), 850 + 700),
    "shedding that is cheaper": (problem([unit(price=30)], [50], shedding_cost=20), 1000),
}
WITH_RAMPS = {
    "start-up limit in the first period": (
        problem([unit(startup_limit=30), DEAR], [80, 80]),
        300 + 2500 + 800,
    ),
    "ramping up from a start": (problem([unit(ramp_up=20), DEAR], [80, 80]), 300 + 2500 + 500 + 1500),
    "a first start unramped": (problem([unit(ramp_up=20), DEAR], [80, 80], first_start_unramped=True), 1600),
    "too high to stop for hours": (
        problem([unit(price=90, ramp_down=30, shutdown_limit=10, initial_power=100, **ON), DEAR], [100] * 4),
        90 * (70 + 40 + 10) + 50 * (30 + 60 + 90 + 100),
    ),
    "one hour under both limits": (
        problem([unit(startup_limit=60, shutdown_limit=40), DEAR], [0, 80, 0]),
        400 + 2000,
    ),
    "reserve limited by the ramp": (
        problem([unit(ramp_up=20, initial_power=50, **ON), unit("B", 0, 50, 50, fixed=7)], [60], [15]),
        607,
    ),
    "ramping ahead of a peak": (
        problem([unit(ramp_up=30, **ON), DEAR], [40, 70], renewables=wind([40, 0])),
        400 + 700,
    ),
    "quadratic costs with a ramp": (
        problem(
            [uc.Unit("A", 0, 100, uc.Quadratic(0, 0, 1), ramp_up=10, initial_power=20, **ON), DEAR], [90], [0]
        ),
        625 + 50 * 65,
    ),
    "a week's minimum times": (
        problem([unit(min_up=168, min_down=168, ramp_up=89), DEAR], [50, 5, 20]),
        2950,
    ),
}
SOLVERS = [("guided", True), pytest.param("guided", False, marks=pytest.mark.slow), ("milp", False)]


@pytest.mark.parametrize(("method", "compile"), SOLVERS)
@pytest.mark.parametrize("name", [*WITHOUT_RAMPS, *WITH_RAMPS])
def test_known_answer(name, method, compile, device):
    case, cost = {**WITHOUT_RAMPS, **WITH_RAMPS}[name]
    if method == "guided" and not compile:
        method = uc.Guided(iterations=3, ascent_steps=20)
    result = uc.solve(case, method, compile=compile, device=device)
    assert result.best().feasible
    assert result.cost.item() == pytest.approx(cost, abs=1e-3)
    assert result.lower_bound.item() <= cost + 1e-6


@pytest.mark.parametrize("method", ["guided", "milp"])
class TestOddUnits:
    def test_a_unit_that_can_never_start(self, method):
        with pytest.warns(uc.UCWarning, match="unit A can never start"):
            assert uc.solve(
                problem([unit(startup_limit=5), DEAR], [50]), method
            ).cost.item() == pytest.approx(2500)

    @pytest.mark.parametrize(
        ("rules", "cost"),
        [
            ({"price": 90, "initial_power": 120, "ramp_down": 30}, 90 * 90 + 50 * 10),
            ({"initial_power": 4, "ramp_up": 30}, 340 + 50 * 66),
            ({"initial_power": 4, "ramp_up": 3}, 5000),
        ],
    )
    def test_initial_output_outside_the_limits(self, method, rules, cost):
        with pytest.warns(uc.UCWarning, match="unit A begins outside"):
            result = uc.solve(problem([unit(**rules, **ON), DEAR], [100]), method)
        assert result.feasible.item()
        assert result.cost.item() == pytest.approx(cost)

    @pytest.mark.parametrize(
        ("case", "reason"),
        [
            (
                problem([unit(initial_power=200, ramp_down=30, **ON), DEAR], [100]),
                "unit A .*power_output_t0. of 200 MW",
            ),
            (
                problem([unit(must_run=True, min_down=3, initial_periods=1), DEAR], [50]),
                "unit A must run .* owes",
            ),
            (problem([unit(must_run=True)], [50, 5]), "hour 2 demand is 5 MW, 5 MW below"),
            (problem([unit()], [50], renewables=wind([80], [60])), "hour 1 demand is 50 MW, 10 MW below"),
            (
                problem([unit(ramp_up=10, ramp_down=10, **ON)], [20, 30, 10]),
                "hour . .*(demand|reserve)|hour .: ",
            ),
        ],
    )
    def test_impossible_problems_say_why(self, method, case, reason):
        with pytest.raises(uc.ImpossibleError, match=reason):
            uc.solve(case, method)

    def test_a_non_convex_curve_is_refused_by_name(self, method):
        for cost in (uc.Piecewise([(0, 0), (50, 900), (100, 1000)]), uc.Quadratic(0, 20, -0.05)):
            with pytest.raises(uc.InputError, match="unit dented is not convex"):
                uc.solve(problem([uc.Unit("dented", 0, 100, cost)], [50]), method)


def test_a_curve_must_span_its_unit_but_for_rounding():
    with pytest.raises(uc.InputError, match="unit A: .* spans 10 to 90 MW"):
        uc.Unit("A", 10, 100, uc.Piecewise([(10, 100), (90, 900)]))
    rounded = uc.Unit("A", 10, 100, uc.Piecewise([(10.000001, 100), (99.999999, 1000)]))
    assert uc.solve(problem([rounded], [100])).cost.item() == pytest.approx(1000)


def test_start_up_costs_that_fall_are_solved_exactly():
    case = problem([unit(startup=[(1, 900), (2, 5)], **ON), DEAR], [10, 0, 10, 10])
    for method in ("guided", "milp"):
        assert uc.solve(case, method).cost.item() == pytest.approx(100 + 500 + 105)


def test_a_search_that_fails_says_where():
    gap_in_range = problem([unit(low=50), unit("B", 0, 10)], [60, 30])
    assert {(v.rule[:6], v.period) for v in uc.solve(gap_in_range).best().violations} == {("demand", 2)}
    with pytest.raises(uc.ImpossibleError, match="hour 2"):
        uc.solve(gap_in_range, "milp")


def test_schedules_report_renewables_and_shedding_apart():
    renewables = [uc.Renewable("sun", [30, 0], [10, 0]), uc.Renewable("wind", [60, 5])]
    saved = uc.solve(problem([unit()], [50, 125], renewables=renewables, shedding_cost=70)).best().to_dict()
    np.testing.assert_allclose(list(saved["renewable_power"].values()), [[20, 0], [30, 5]])
    assert saved["shed"] == pytest.approx([0, 20])
    assert saved["costs"] == pytest.approx({"fuel": 1000, "startup": 0, "shutdown": 0, "shedding": 1400})
    assert saved["prices"] == pytest.approx([0, 70])


@pytest.mark.parametrize("ramp", [20, np.inf])
def test_renewables_are_batched(ramp):
    case = problem([unit(low=0, ramp_up=ramp, initial_power=50, **ON)], [50], renewables=wind([40], [25]))
    result = uc.solve(case.with_scenarios(renewables={"wind": [[10], [30], [70]]}))
    assert result.cost[:, 0].tolist() == pytest.approx([400, 200, 0])
