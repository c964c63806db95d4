from dataclasses import replace

import numpy as np
import pytest

import evlab
from evlab.generation.fixed import with_charging_fixed
from evlab.generation.prices import prices
from evlab.generation.scheduling import solve
from evlab.solvers.optimise import Options
from tests.generation.cases import QUADRATIC, SHAPE, case, small_study

LINES = ("1 2 0.01 0.05 0 0", "1 3 0.01 0.05 0 120", "1 3 0.02 0.08 0 120", "2 3 0.01 0.05 0 0", "2 3 0.01 0.05 0 0")
GRID = case([(1, 20, 250), (2, 20, 150), (3, 10, 100)], QUADRATIC, 300, LINES, 40)
FREE, COST, MIXED = "redispatch = true\nvoltage_control = true", "weights = [0, 0, 0]", "weights = [0.5, 0.25, 0.25]"


@pytest.mark.parametrize(
    ("generation", "table", "weights", "options"),
    [
        (FREE, None, COST, Options("direct")),
        (FREE, None, COST, Options(security=False)),
        (FREE, "unit,ramp_mw_per_h\n1,40\n2,45\n", COST, Options()),
        ("redispatch = true", None, MIXED, Options()),
        ("", None, MIXED, Options(security=False)),
    ],
    ids=["outages bind", "no security", "ramps bind", "other objectives", "nothing free"],
)
@pytest.mark.full
def test_a_price_is_a_finite_difference_of_the_least_cost(tmp_path, generation, table, weights, options):
    study = small_study(
        tmp_path, generation, table, GRID, charging_mw=(10, 5, 20), objective=f"{weights}\ncost_weight = 2"
    )
    outcome, _ = solve(study, options)

    def least_usd(hour, more_mw):
        schedule_mw = outcome.schedule_mw + more_mw * (np.arange(24) == hour)[:, None]
        fixed = with_charging_fixed(replace(study, weights=(0, 0, 0)), schedule_mw)
        return evlab.solve(fixed, security=options.security).objectives.cost

    slopes = [(least_usd(hour, 0.25) - least_usd(hour, -0.25)) / 0.5 for hour in (5, 12)]
    assert prices(outcome, options)[[5, 12], 0] == pytest.approx(slopes, rel=2e-3)


def test_with_no_network_the_price_is_the_marginal_units_cost(tmp_path):
    outcome, _ = solve(small_study(tmp_path, "redispatch = true"), Options())
    # 110 MW: the dear units rest at 20 and 10, and the first gives 80. 210 MW: the first is full, the second gives 50.
    assert prices(outcome)[[0, 12], 0] == pytest.approx([10 + 0.02 * 80, 20 + 0.04 * 50], abs=0.01)


def test_an_hour_that_breaks_a_limit_has_no_price(tmp_path):
    weak = case([(1, 20, 250), (1, 20, 100)], QUADRATIC[:2], lines=("1 2 0.001 0.005 0 190",) * 2)
    outcome, _ = solve(small_study(tmp_path, "redispatch = true", grid=weak), Options())
    assert outcome.status == "infeasible"
    assert np.flatnonzero(np.isnan(prices(outcome))).tolist() == list(range(12, 18))


def test_an_hour_with_no_megawatt_to_spare_has_no_price(tmp_path):
    outcome, _ = solve(small_study(tmp_path), Options())
    price, full = prices(outcome)[:, 0], outcome.study.plan.on @ [150, 100, 50] <= 200 * np.array(SHAPE) + 10
    assert full.any() and np.nanmax(price) < 40 and not np.isnan(price[~full]).any()
