from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import evlab
from evlab.errors import InputError
from evlab.fleet import forecast, make_fleet
from evlab.horizon import ClockChange, Horizon
from evlab.plots.schedule import plot_schedules
from evlab.powerflow import power_flow
from evlab.readers.results import read_result
from evlab.readers.schedules import read_schedule
from evlab.reproduction import run_case_study
from evlab.risk import assess, day_with, draw_day, operate
from evlab.security import screen
from evlab.vehicles import capacity_mwh, dispatch, nearest_mw, violated_sets
from tests.resources.cases import BILL_ALONE, COST_ALONE, audited, day, like_vehicles, two_buses

REFERENCE = Path(__file__).parent / "reference"


@pytest.mark.parametrize(
    ("time", "method"),
    [
        ({"step_minutes": 15}, "benders"),
        ({"step_minutes": 30}, "ipopt"),
        ({"days": 3}, "benders"),
        ({"days": 2}, "direct"),
    ],
)
def test_the_reference_has_one_total_at_any_step_and_length(time, method):
    result = evlab.solve(evlab.load_study(REFERENCE, settings={"time": time}), method=method)
    assert (result.status, round(result.objectives.total, 6)) == ("secure", 0.723753)
    assert result.delivery.need_mwh.sum() == pytest.approx(time.get("days", 1) * 10_160, rel=0.01)


@pytest.mark.parametrize("energy", ["total", "vehicle"])
def test_a_cheap_day_does_not_serve_another_days_vehicles(tmp_path, energy):
    keys = {"tariff": {"values": np.r_[day(10), day(100)]}, "objective": BILL_ALONE, "time": {"days": 2}}
    result = evlab.solve(two_buses(tmp_path, **like_vehicles(arrival_h=8.0, stay_h=8.0), **keys), energy=energy)
    assert audited(result, tmp_path).objectives.bill == pytest.approx(15 / 0.9 * (10 + 100), rel=1e-6)
    moved_mw = np.r_[2 * result.study.forecast_mw[:24], np.zeros((24, 1))]
    assert "a day is short of energy" in evlab.check(replace(result.study, energy="total"), moved_mw).caution


@pytest.mark.parametrize("minutes", [60, 15])
def test_minimum_times_and_ramps_are_in_hours(tmp_path, minutes):
    # The costly unit is needed for 10 MW in hour 12. It has to run for 3 h at 20 MW or more, and then it starts cold.
    (tmp_path / "units.csv").write_text(
        "unit,min_mw,min_up_h,hot_start_usd,cold_start_usd,cold_after_h,ramp_mw_per_h\n1#2,20,3,100,400,20,8\n"
    )
    generation = {"redispatch": True, "units": "units.csv", "commitment": "in_advance"}
    keys = {"load": {"values": day(1, h12_13=1.5)}, "generation": generation, "objective": COST_ALONE}
    result = evlab.solve(two_buses(tmp_path, ((0, 150, 10), (0, 150, 50)), time={"step_minutes": minutes}, **keys))
    assert audited(result, tmp_path).objectives.cost == pytest.approx(10 * (23 * 110 + 160) + 60 * 40 + 400, rel=1e-5)

    # For 40 MW it has to rise at 8 MW an hour, unless it starts or stops there.
    keys["load"], generation["commitment"] = {"values": day(1, h12_13=1.8)}, "all_on"
    result = evlab.solve(two_buses(tmp_path, ((0, 150, 10), (0, 150, 50)), time={"step_minutes": minutes}, **keys))
    output_mw = result.generation.query("unit == '1#2'").set_index("hour").p_mw
    assert output_mw[[10, 11, 12]].tolist() == pytest.approx([24, 32, 40], abs=0.02)


def stamped(folder, start, hours, zone, step="15min", style="%Y-%m-%d %H:%M", order=1):
    """A load that rises by the same amount in each step that really passes."""
    times = pd.date_range(start, periods=hours * pd.Timedelta("1h") // pd.Timedelta(step), freq=step, tz=zone)
    shares = np.linspace(0.5, 1, len(times))
    pd.DataFrame({"time": times.strftime(style), "load": shares})[::order].to_csv(folder / "load.csv", index=False)
    return shares


@pytest.mark.parametrize(
    ("start", "zone", "change"),
    [
        ("2019-03-31", "Europe/Berlin", (2, 1)),
        ("2019-10-27", "Europe/Berlin", (3, -1)),
        ("2021-11-07", "America/Denver", (2, -1)),
        ("2021-10-31", "Europe/London", (2, -1)),
    ],
)
@pytest.mark.parametrize(("style", "order"), [("%Y-%m-%d %H:%M", 1), ("%Y-%m-%d %H:%M", -1), ("%Y-%m-%dT%H:%M%z", 1)])
def test_a_profile_gives_its_day_23_or_25_hours(tmp_path, start, zone, change, style, order):
    shares = stamped(tmp_path, start, 24 - change[1], zone, style=style, order=order)
    study = two_buses(tmp_path, load={"profile": "load.csv"}, time={"step_minutes": 30})
    assert study.horizon.clock_change == change
    assert study.load_factor == pytest.approx(shares.reshape(-1, 2).mean(axis=1))


@pytest.mark.parametrize(("start", "hours", "at_six"), [("2019-03-30", 47, 41), ("2019-10-26", 49, 43)])
def test_vehicles_and_tariffs_keep_to_the_clock(tmp_path, start, hours, at_six):
    time = {"start": start, "days": 2, "timezone": "Europe/Berlin"}
    keys = like_vehicles() | {"tariff": {"values": np.arange(24.0) + 10}, "objective": BILL_ALONE, "time": time}
    result = audited(evlab.solve(study := two_buses(tmp_path, **keys), energy="vehicle"), tmp_path)
    assert np.flatnonzero(study.forecast_mw == 10).tolist() == [18, at_six]
    assert (len(study.load_factor), study.tariff_usd_per_mwh[at_six]) == (hours, 28)
    assert read_result(tmp_path / "result").horizon == study.horizon
    saved_mw = read_schedule(tmp_path / "result" / "schedule.csv", ["EV"], horizon=study.horizon)
    assert saved_mw == pytest.approx(result.schedule_mw)


def test_a_missing_hour_is_no_clock_change_on_another_sunday(tmp_path):
    stamped(tmp_path, "2019-03-24", 24, None, "1h")
    lines = (tmp_path / "load.csv").read_text().splitlines()
    (tmp_path / "load.csv").write_text("\n".join(lines[:3] + lines[4:]))
    with pytest.raises(InputError, match="2019-03-24"):
        two_buses(tmp_path, load={"profile": "load.csv"})


def test_days_come_from_the_start_and_a_profiles_own_day_overrules_it(tmp_path):
    shares = stamped(tmp_path, "2020-07-01", 96, None)
    keys = {"load": {"profile": "load.csv"}, "time": {"start": "2020-07-02", "days": 2, "step_minutes": 15}}
    study = two_buses(
        tmp_path, solar=[{"bus": 2, "capacity_mw": 1, "profile": "load.csv", "day": "2020-07-03"}], **keys
    )
    assert study.load_factor == pytest.approx(shares[96:288])
    assert study.profiles[0].share == pytest.approx(shares[192:])


@pytest.mark.parametrize(
    ("time", "load", "message"),
    [
        ({"days": 3, "start": "2020-07-01"}, {"profile": "load.csv"}, r"\[load\].*load.csv.*no rows for 2020-07-03"),
        ({"days": 3}, {"profile": "hours.csv"}, r"hours.csv, line 49: there is no value for hour 48"),
        ({"days": 3}, {"values": [1] * 48}, r"\[load\]: its profile has 48 values. Give 72 numbers"),
        ({"days": 2, "step_minutes": 30}, {"values": [1] * 48}, "could be one day's half-hours or the hours of 2 days"),
        ({"step_minutes": 20}, {}, r"\[time\] step_minutes must be 15, 30 or 60"),
        ({"days": 15}, {}, r"\[time\] days must be at most 14"),
        ({"timezone": "Europe/Oslo"}, {}, "Add start"),
    ],
)
def test_a_horizon_that_its_data_does_not_fill_is_refused(tmp_path, time, load, message):
    stamped(tmp_path, "2020-07-01", 48, None)
    pd.DataFrame({"load": np.ones(48)}).to_csv(tmp_path / "hours.csv", index_label="hour")
    with pytest.raises(InputError, match=message):
        two_buses(tmp_path, time=time, load=load)


def test_an_array_of_the_wrong_length_is_named(reference):
    short, long = replace(reference, load_factor=np.ones(23)), np.ones((96, 3))
    calm = replace(reference, wind=(replace(reference.wind[0], output_mw=np.ones(96)),))
    for call, message in [
        (lambda: evlab.solve(short), r"load_factor has shape \(23,\), but the study has 24 hours"),
        (lambda: evlab.check(calm), r"wind\[0\].output_mw has shape \(96,\)"),
        (lambda: assess(short, 2), "load_factor has shape"),
        (lambda: power_flow(short, reference.forecast_mw), "load_factor has shape"),
        (lambda: power_flow(reference, long), r"the charging has shape \(96, 3\)"),
        (lambda: power_flow(reference, long[0], 24), "has no step 24"),
        (lambda: screen(reference, long), r"a schedule has shape \(24, 3\)"),
        (lambda: evlab.solve(replace(reference, horizon=Horizon(15))), "96 quarter-hours"),
        (lambda: day_with(reference, np.zeros((23, 6))), r"errors have shape \(24, 6\)"),
        (lambda: plot_schedules({"secure": long[:, 0]}), "Give horizon=study.horizon"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"time": {"step_minutes": 30}}, "it has 48 half-hours"),
        ({"storage": [{"name": "B", "bus": 2, "power_mw": 1, "energy_mwh": 1}]}, "it has a battery"),
        (like_vehicles(v2g_share=1), "its vehicles discharge"),
        ({"tariff": {"values": day(50)}, "objective": BILL_ALONE}, "it has a bill_weight"),
    ],
)
def test_only_the_papers_own_problem_is_compared_with_the_paper(tmp_path, keys, reason):
    with pytest.raises(InputError, match=f"{reason}.* nothing to compare with the paper"):
        run_case_study(two_buses(tmp_path, **keys))


def test_errors_are_as_persistent_over_an_hour_at_any_step(tmp_path):
    study = two_buses(tmp_path, time={"step_minutes": 15, "days": 14})
    errors = np.array([draw_day(study, 0, number).errors(study)[:, 0] for number in range(10)])
    assert errors.std() == pytest.approx(0.02, rel=0.06)
    assert np.corrcoef(errors[:, :-4].ravel(), errors[:, 4:].ravel())[0, 1] == pytest.approx(0.8, abs=0.03)


def test_risk_and_operation_count_in_hours(tmp_path):
    # From 12:00 to 13:30 the load alone is more than a line carries.
    load = {"values": np.where(np.isin(range(48), [24, 25, 26]), 1.3, 0.8)}
    keys = {"load": load, "time": {"step_minutes": 30}, "uncertainty": {"operating_risk": 0.01}}
    study = two_buses(tmp_path, rating_mva=120, charging_mw=(10, 0, 20), **keys)
    risk = assess(study, 2, schedules={"forecast": study.forecast_mw}, folder=tmp_path / "risk")
    assert (risk.shares.hours_per_day.item(), risk.states.hour.unique().tolist()) == (1.5, [12, 12.5, 13])
    assert pd.read_csv(tmp_path / "risk" / "risk.csv").forecast_states[0] == "line0:12,12.5,13 line1:12,12.5,13"
    assert "Drivers need 240.0 MWh" in (tmp_path / "risk" / "report.html").read_text(encoding="utf-8")
    operated = audited(operate(study, 0), tmp_path)
    assert operated.hours.index[~operated.hours.secure].tolist() == [12, 12.5, 13]
    assert operated.delivery.delivered_mwh.item() == pytest.approx(240, rel=0.005)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 2**32))
def test_the_vehicles_limits_hold_on_any_horizon(seed):
    rng = np.random.default_rng(seed)
    change = [None, ClockChange(2, 1), ClockChange(3, -1)][rng.integers(3)]
    horizon, rows = Horizon(int(rng.choice([15, 30, 60])), int(rng.integers(1, 3)), None, change), rng.integers(1, 6)
    fleet = make_fleet(rng.uniform(0, 24, rows), rng.uniform(0.1, 28, rows), 7, rng.uniform(1, 80, rows)).over(horizon)
    minutes = (fleet.arrival_h[:, None] + fleet.stay_h[:, None] * np.linspace(0, 1, 200_001)[1:]) % horizon.hours
    limit_kw = np.array([np.bincount((each / horizon.step_h).astype(int), minlength=horizon.steps) for each in minutes])
    limit_kw = 7 * limit_kw / 200_000 * fleet.stay_h[:, None] / horizon.step_h

    sets = rng.random((20, horizon.steps)) < rng.random((20, 1))
    by_definition = np.minimum(fleet.need_kwh, horizon.step_h * sets @ limit_kw.T).sum(axis=1)
    assert 1000 * capacity_mwh(fleet, sets) == pytest.approx(by_definition, abs=0.05)

    # The projection is the nearest exactly when no schedule of the vehicles goes further along the residual.
    wanted_mw = forecast(fleet).forecast_mw + 0.005 * rng.random(horizon.steps)
    found_mw = nearest_mw(fleet, wanted_mw)
    residual, each = (
        1000 * (wanted_mw - found_mw),
        np.kron(np.eye(len(limit_kw)), np.full(horizon.steps, horizon.step_h)),
    )
    bounds = [(0, 1.001 * kw + 1e-3 * (kw > 0)) for kw in limit_kw.ravel()]
    best = linprog(-np.tile(residual, len(limit_kw)), A_eq=each, b_eq=fleet.need_kwh, bounds=bounds)
    assert -best.fun == pytest.approx(1000 * residual @ found_mw, rel=5e-3)
    assert not len(violated_sets(fleet, found_mw)[0]) and len(violated_sets(fleet, wanted_mw)[0])
    assert dispatch(fleet, found_mw).sum(axis=0) == pytest.approx(1000 * found_mw, abs=1e-4)
