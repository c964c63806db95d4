import numpy as np
import pytest

import evlab
from evlab.errors import InputError
from evlab.risk import assess, operate
from evlab.vehicles import cohorts
from tests.resources.cases import BILL_ALONE, audited, day, least_bill_usd, like_vehicles, two_buses

EVENING = {"tariff": {"values": day(50, h18_22=300)}, "objective": BILL_ALONE}


def sampled(vehicles, share, seed=0, **more):
    aggregator = [{"name": "EV", "bus": 2, "vehicles": vehicles}]
    return {"seed": seed, "aggregator": aggregator, "fleet": {"v2g_share": share, "flexibility": np.inf}} | more


@pytest.mark.parametrize(("vehicles", "time"), [(1000, {}), (1, {"step_minutes": 15}), (1000, {"days": 2})])
def test_a_vehicle_sells_down_to_its_floor_and_still_leaves_full(tmp_path, vehicles, time):
    # It has 15 kWh above its floor, which give 13.5 at $300. It then needs 30 kWh, which take 33.3 at $50.
    study = two_buses(tmp_path, **like_vehicles(vehicles, v2g_share=1.0), **EVENING, time=time)
    result, thousands = audited(evlab.solve(study), tmp_path), vehicles * time.get("days", 1) / 1000
    assert (result.status, result.energy, result.caution) == ("secure", "vehicle", "")
    assert result.objectives.bill == pytest.approx(thousands * (30 / 0.9 * 50 - 13.5 * 300), rel=1e-4)
    assert result.delivery.discharged_mwh.item() == pytest.approx(thousands * 13.5, rel=1e-4)
    assert result.delivery.cycling_loss_mwh.item() == pytest.approx(thousands * (15 / 0.9 - 13.5), rel=1e-3)


def test_one_that_arrives_under_its_floor_must_charge_before_it_sells(tmp_path):
    # It arrives at 16:00 with 25 kWh, which it never goes under. It stores 18 kWh by 18:00, and sells 16.2.
    study = two_buses(tmp_path, **like_vehicles(arrival_h=16.0, v2g_share=1.0, min_soc=0.7), **EVENING)
    bill_usd = (20 + 15 / 0.9) * 50 - 16.2 * 300
    assert audited(evlab.solve(study), tmp_path).objectives.bill == pytest.approx(bill_usd, rel=1e-4)


def test_discharge_secures_a_line(tmp_path):
    # From 18:00 to 20:00 the load is 5 MW more than one line carries.
    keys = {"rating_mva": 120, "load": {"values": day(1, h18_20=1.25)}, "objective": {"energy": "vehicle"}}
    assert evlab.solve(two_buses(tmp_path, **like_vehicles(), **keys)).status == "infeasible"
    result = audited(evlab.solve(two_buses(tmp_path, **like_vehicles(v2g_share=0.8), **keys)), tmp_path)
    assert result.status == "secure"
    assert result.schedule_mw[18:20, 0] == pytest.approx(-5, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_small_fleet_does_as_well_as_a_variable_for_each_vehicle(tmp_path, seed):
    rng = np.random.default_rng(seed)
    keys = {"tariff": {"values": rng.uniform(20, 300, 24)}, "objective": BILL_ALONE}
    study = two_buses(
        tmp_path, **sampled(60, rng.uniform(0.3, 1), seed, **keys), time={"step_minutes": 60 // (1 + seed % 2)}
    )
    assert audited(evlab.solve(study), tmp_path).objectives.bill == pytest.approx(least_bill_usd(study), rel=1e-4)


def test_no_vehicle_burns_energy_at_a_negative_price(tmp_path):
    keys = {"tariff": {"values": day(100, h20_24=-80, h0_5=-80)}, "objective": BILL_ALONE | {"energy": "vehicle"}}
    charging, study = (two_buses(tmp_path, **sampled(40, share, **keys)) for share in (0, 1))
    result = audited(evlab.solve(study), tmp_path)
    assert result.status == "secure"
    assert least_bill_usd(study) - 1e-4 <= result.objectives.bill < evlab.solve(charging).objectives.bill


@pytest.mark.parametrize(("peak_usd", "flexibility"), [(55, np.inf), (300, np.inf), (300, 0.0)])
@pytest.mark.full
def test_however_coarse_the_cohorts_discharge_never_raises_the_total(tmp_path, monkeypatch, peak_usd, flexibility):
    monkeypatch.setattr(cohorts, "_MOST_ROWS", 600)
    totals = []
    for share in (0, 0.7):
        keys = sampled(2000, share, tariff={"values": day(50, h17_22=peak_usd)}, objective=BILL_ALONE)
        keys["fleet"]["flexibility"] = flexibility
        result = audited(evlab.solve(two_buses(tmp_path, **keys), energy="vehicle"), tmp_path)
        assert (result.status, result.caution) == ("secure", "")
        totals.append(result.objectives.total)
    assert totals[1] <= totals[0] + 1e-6
    assert (totals[1] < totals[0] - 0.001) == (peak_usd == 300 and flexibility > 0)


def test_a_cohort_whose_two_stores_would_go_opposite_ways_still_serves_every_vehicle(tmp_path, monkeypatch):
    # At the evening's price a light need can sell, while a heavy one cannot wait for the three cheap hours.
    monkeypatch.setattr(cohorts, "_MOST_ROWS", 1)
    keys = like_vehicles(50, stay_h=7.0, v2g_share=1.0, soc_mean=0.3, soc_sd=0.2, soc_min=0.05, min_soc=0.0)
    keys["fleet"] |= {"battery_kwh": 70, "charge_below": 0.7}
    result = evlab.solve(two_buses(tmp_path, **keys | EVENING))
    assert (audited(result, tmp_path).status, result.caution) == ("secure", "")
    assert len(cohorts.cohorts_of(result.study.aggregators[0].fleet)) == 1


def test_a_schedule_with_no_plan_is_not_said_to_serve_the_vehicles(tmp_path):
    study = two_buses(tmp_path, **like_vehicles(v2g_share=1.0), **EVENING)
    assert evlab.check(study).caution == ""
    checked = audited(evlab.check(study, evlab.solve(study).schedule_mw), tmp_path)
    assert checked.delivery.followed.item() is None and "no plan shows" in checked.caution
    assert "missing" in evlab.check(study, -study.forecast_mw).caution
    assert "secure" not in assess(study, 1).cautions


def test_what_discharge_does_not_go_with_is_refused_at_once(tmp_path):
    study = two_buses(tmp_path, **like_vehicles(v2g_share=0.5))
    for call, message in [
        (lambda: evlab.solve(study, energy="total"), 'has a v2g_share, but energy is "total"'),
        (lambda: evlab.solve(study, scaling="range"), "is for charging alone"),
        (lambda: operate(study, 0), "are for vehicles that only charge"),
        (lambda: assess(study, 5, operate=True), "are for vehicles that only charge"),
        (lambda: two_buses(tmp_path, fleet={"v2g_share": 0.5}), '"EV" is only a table'),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_cohorts_are_judged_by_their_latest_plans_even_while_some_would_burn_energy(tmp_path, monkeypatch):
    monkeypatch.setattr(cohorts, "_MOST_ROWS", 900)
    keys = sampled(2000, 1, tariff={"values": day(50, h0_3=-20, h17_22=300)}, objective=BILL_ALONE)
    assert evlab.solve(two_buses(tmp_path, **keys)).delivery.discharged_mwh.item() > 1
