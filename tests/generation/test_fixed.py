"""Outputs and set-points as decisions, under one commitment."""

from dataclasses import replace

import numpy as np
import pytest

import evlab
from evlab.dispatch import running
from evlab.generation.fixed import least_violating
from evlab.limits import KEPT
from evlab.solvers.optimise import Options
from evlab.vehicles import violated_sets
from tests.generation import peer
from tests.generation.cases import QUADRATIC, SHAPE, case, small_study, write_study
from tests.pglib import needs_pglib, pglib_cases

FREE = "redispatch = true\nvoltage_control = true"
MIXED = "weights = [0.5, 0.25, 0.25]\ncost_weight = 5"
TRIANGLE = case(
    [(bus, *limits) for bus, limits in enumerate(peer.UNITS.tolist(), 1)],
    QUADRATIC,
    peer.LOAD_MW,
    [f"{start} {end} {r} {x} 0 {mva}" for start, end, r, x, mva in peer.LINES],
    peer.LOAD_MVAR,
)
# In dollars an hour, with ratings as currents, from one IPOPT model of each case.
OPTIMA = {"5_pjm": 16160.45, "14_ieee": 2178.08, "24_ieee_rts": 63352.20, "30_ieee": 7896.87, "39_epri": 137253.75}
# PGLib's own, to five figures, with ratings in MVA. Its limits on angles do not bind.
PUBLISHED = {
    "5_pjm": 17552,
    "14_ieee": 2178.1,
    "24_ieee_rts": 63352,
    "30_ieee": 8208.5,
    "39_epri": 138420,
    "118_ieee": 97214,
}


def outputs_mw(result):
    return result.generation.p_mw.to_numpy().reshape(24, -1)


@needs_pglib
@pytest.mark.parametrize(
    ("ratings", "name", "usd_per_h"),
    [*(("current", *each) for each in OPTIMA.items()), *(("mva", *each) for each in PUBLISHED.items())],
)
def test_pglibs_cases_reach_their_ac_optimum(tmp_path, ratings, name, usd_per_h):
    grid = pglib_cases(f"case{name}")[0].read_text(), 3
    study = small_study(
        tmp_path, FREE, grid=grid, shape=[1] * 24, charging_mw=(1e-6,) * 3, more="[security]\noutages = []"
    )
    result = evlab.solve(replace(study, ratings=ratings), security=False)
    assert result.status == "intact_only" and result.screening.secure.all()
    assert result.objectives.cost / 24 == pytest.approx(usd_per_h, rel=1e-4)


def test_it_agrees_with_one_model_of_every_state_where_outages_and_ramps_bind(tmp_path):
    table = "unit,ramp_mw_per_h\n1,{}\n2,{}\n".format(*peer.RAMP_MW)
    study = small_study(tmp_path, FREE, table, TRIANGLE, charging_mw=peer.CHARGING_MW)
    result = evlab.solve(study)
    assert result.status == "secure" and result.objectives.cost == pytest.approx(peer.COST_USD, rel=1e-5)
    assert result.method == "ipopt" and set(result.iterations.solver) == {"ipopt"}
    assert (result.binding.outage != "intact").any()
    assert np.abs(np.diff(outputs_mw(result), axis=0)).max(axis=0)[0] == pytest.approx(peer.RAMP_MW[0], abs=0.01)


def test_the_stored_answer_is_ipopts():
    assert peer.least_cost_usd() == pytest.approx(peer.COST_USD, abs=0.01)


@pytest.mark.parametrize("generation", [FREE, ""], ids=["controls", "charging alone"])
def test_the_reserve_holds_the_charging_back(tmp_path, generation):
    day = np.where(np.array(SHAPE) == 1, 40, 10)  # 300 MW of units cover 1.3 x (200 + 30.77)
    study = small_study(
        tmp_path, f"{generation}\nreserve = 0.3", charging_mw=(day, 0, 60), objective="weights = [0, 0, 1]"
    )
    result = evlab.solve(study)
    assert result.status == "secure" and result.schedule_mw.sum() == pytest.approx(day.sum())
    assert result.schedule_mw[12:18, 0] == pytest.approx(300 / 1.3 - 200, abs=0.01)


@pytest.mark.parametrize(
    ("costs", "peak_mw", "peak_usd"),
    [
        (("2 0 0 2 30 0", "2 0 0 2 10 0", "2 0 0 2 20 0"), (60, 100, 50), 3800),
        (
            ("1 0 0 4 20 200 60 600 100 1400 150 3400", "1 0 0 2 20 500 100 2500", "1 0 0 3 10 50 30 150 50 750"),
            (100, 80, 30),
            3550,
        ),
        (("2 0 0 2 -5 0", "2 0 0 2 10 -400", "2 0 0 2 -20 0"), (140, 20, 50), -1900),
    ],
    ids=["of different cost on one bus", "piecewise of different lengths", "negative"],
)
def test_units_are_loaded_in_merit_order(tmp_path, costs, peak_mw, peak_usd):
    grid = case([(1, 20, 150), (1, 20, 100), (1, 10, 50)], costs)
    result = evlab.solve(small_study(tmp_path, FREE, grid=grid, shape=[1] * 24))
    assert result.status == "secure" and outputs_mw(result)[12] == pytest.approx(peak_mw, abs=0.02)
    assert result.objectives.cost / 24 == pytest.approx(peak_usd, abs=0.5)


def test_room_is_left_for_the_loss_of_a_unit(tmp_path):
    """Of 180 MW, the cheap second unit must take half of the first's output, or a third of the last's."""
    grid = case([(1, 0, 200), (1, 0, 100), (1, 0, 100)], ("2 0 0 2 20 0", "2 0 0 2 10 0", "2 0 0 2 25 0"), 170)
    study = small_study(tmp_path, FREE, grid=grid, shape=[1] * 24, more="[security]\nunit_outages = true")
    assert outputs_mw(evlab.solve(study))[0] == pytest.approx([80, 100, 0], abs=0.02)  # with saturation, others take it
    result = evlab.solve(replace(study, saturation=False))
    assert result.status == "secure" and result.coverage["unit_outages"] == 3
    assert outputs_mw(result)[0] == pytest.approx([40, 80, 60], abs=0.02)


def test_vehicles_can_follow_a_schedule_made_with_free_generators(tmp_path):
    text = (write_study(tmp_path, FREE, grid=TRIANGLE, objective=MIXED) / "study.toml").read_text()
    (tmp_path / "study.toml").write_text(
        text.replace('table = "ev.csv"', "vehicles = 20000") + "[fleet]\nflexibility = 1"
    )
    study = replace(evlab.load_study(tmp_path), weights=(0, 0, 0.001))
    loose, strict = (evlab.solve(study, energy=rule) for rule in ("aggregator", "vehicle"))
    fleet = study.aggregators[0].fleet
    assert len(violated_sets(fleet, loose.schedule_mw[:, 0])[1])
    assert strict.status == "secure" and not len(violated_sets(fleet, strict.schedule_mw[:, 0])[1])
    assert loose.objectives.total < strict.objectives.total


def weak_spur(folder, more="[security]\nwaive = true"):
    """Bus 3 hangs on a strong line and a weak one. Losing the strong one is hopeless at the peak, and fine at night."""
    lines = ("1 2 0.001 0.01 0 0", "1 2 0.001 0.01 0 0", "2 3 0.001 0.02 0 0", "2 3 0.01 0.2 0 0")
    grid = case([(1, 0, 300), (1, 0, 300)], QUADRATIC[:2], 100, lines, 50)
    return small_study(
        folder,
        FREE,
        grid=grid,
        shape=[0.6] * 12 + [1] * 6 + [0.7] * 6,
        charging_mw=(0.5, 0, 1),
        objective=MIXED,
        more=more,
    )


def test_only_what_the_generators_cannot_correct_is_waived(tmp_path):
    study = weak_spur(tmp_path)
    result = evlab.solve(study)
    waived = result.security.query("waived")
    assert result.status == "secure_with_waivers" and waived["index"].unique().tolist() == [2]
    assert waived.hour.tolist() == list(range(12, 18)) and "by outage: 2-3 (6 h)." in result.message
    assert (~evlab.check(replace(study, generation=None), 0 * study.forecast_mw).screening.secure).sum() > 6

    # By hand, from 1.05 pu behind the weak line: |V|^4 + (2 (r P + x Q) - 1.05^2) |V|^2 + |z|^2 |S|^2 = 0.
    z, s = 0.0105 + 0.205j, 1 + 0.5j
    best_pu = np.sqrt(np.roots([1, 2 * (z.conjugate() * s).real - 1.05**2, abs(z * s) ** 2]).max())
    assert result.violations.without_charging.to_numpy() == pytest.approx(best_pu, abs=2e-4)
    assert (waived.min_vm_pu >= best_pu - 0.005 - 2e-4).all()


def test_with_no_waiver_only_the_hopeless_states_are_broken(tmp_path):
    result = evlab.solve(weak_spur(tmp_path, more=""))
    broken = result.security.query("not secure")
    assert (
        result.status == "infeasible" and broken.hour.tolist() == list(range(12, 18)) and (broken["index"] == 2).all()
    )


@needs_pglib
def test_one_hopeless_outage_does_not_break_the_sound_ones(tmp_path):
    grid = pglib_cases("case24_ieee_rts")[0].read_text(), 18
    study = small_study(tmp_path, FREE, grid=grid, shape=[0.5] * 24)
    screening = least_violating(study, running(study), Options()).screening
    assert set(study.grid.outage_names(screening.outages[(screening.excess > KEPT).any(axis=0)])) == {"6-10"}


def test_a_table_that_frees_nothing_gains_what_the_papers_method_does(tmp_path):
    shape, objective = np.multiply(SHAPE, 0.7), "weights = [0, 1, 0.001]"
    study = small_study(tmp_path, "", grid=TRIANGLE, shape=shape, charging_mw=(15, 5, 30), objective=objective)
    with_table, without = evlab.solve(study), evlab.solve(replace(study, generation=None))
    assert with_table.status == without.status == "secure" and np.ptp(without.schedule_mw) > 0.5
    assert (with_table.method, without.method) == ("ipopt", "benders")
    assert 1 - with_table.objectives.total == pytest.approx(1 - without.objectives.total, rel=0.05)


def test_vehicles_can_follow_even_an_infeasible_day(tmp_path):
    weak = case([(1, 20, 250), (1, 20, 100)], QUADRATIC[:2], lines=("1 2 0.001 0.005 0 190",) * 2)
    text = (write_study(tmp_path, "redispatch = true", grid=weak) / "study.toml").read_text()
    text = text.replace('table = "ev.csv"', "vehicles = 20000") + "[fleet]\nflexibility = 1"
    (tmp_path / "study.toml").write_text(text)
    result = evlab.solve(evlab.load_study(tmp_path), energy="vehicle")
    assert result.status == "infeasible" and not result.caution
