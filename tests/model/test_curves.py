import numpy as np
import pytest
from helpers import seeds
from hypothesis import given

import uc_torch as uc


@pytest.mark.parametrize("method", ["guided", "milp"])
def test_a_straight_line_printed_to_the_cent(method):
    points = [(mw, round(18.0936 * mw, 2)) for mw in (8, 12, 16, 20)]
    assert uc.solve(
        uc.Problem([uc.Unit("a", 8, 20, uc.Piecewise(points))], [20]), method
    ).cost.item() == pytest.approx(361.87)


@given(seeds)
def test_any_convex_curve_is_accepted_as_printed_and_in_another_step(seed):
    draw = np.random.default_rng(seed)
    mw = 8 + draw.uniform(1, 9, 5).cumsum()
    cost = draw.uniform(15, 40) * mw + draw.choice([0, 1e-3]) * mw**2
    curve = uc.Piecewise(tuple(zip(mw.round(2), cost.round(draw.choice([1, 2])), strict=True)))
    problem = uc.Problem([uc.Unit("a", curve.points[0][0], curve.points[-1][0], curve)], [mw[2]])
    assert "non-convex costs" not in problem.rules | uc.load(problem, period_hours=1 / 3).rules


def test_a_real_dent_is_refused():
    dented = uc.Unit("a", 8, 20, uc.Piecewise([(8, 100.0), (12, 200.55), (20, 300.0)]))
    with pytest.raises(uc.InputError, match="unit a is not convex"):
        uc.solve(uc.Problem([dented], [20]))
