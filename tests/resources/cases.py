"""Two buses joined by two lines with no losses, on which an answer can be worked by hand, and an audit of a folder."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import evlab
from tests.generation.cases import case

COST_ALONE = {"weights": [0, 0, 0], "cost_weight": 1}
BILL_ALONE = {"weights": [0, 0, 0], "bill_weight": 1}
DISPATCHED = {"generation": {"redispatch": True}, "objective": COST_ALONE}


def day(usual, **spans):
    """24 values. `h12_16=5` gives hours 12 to 15 the value 5."""
    values = np.full(24, float(usual))
    for span, value in spans.items():
        values[slice(*map(int, span[1:].split("_")))] = value
    return values


def two_buses(folder, units=((-500, 500, 10),), rating_mva=0, charging_mw=(10, 10, 10), **settings):
    """Units are (min, max, $/MWh), at bus 1. Bus 2 has 100 MW of load and the aggregator."""
    lines = [f"1 2 1e-8 0.002 0 {rating_mva}"] * 2
    costs = [f"2 0 0 2 {usd} 0" for *_, usd in units]
    (folder / "grid.m").write_text(case([(1, low, high) for low, high, _ in units], costs, 100, lines)[0])
    table = pd.DataFrame(dict(zip(["forecast_mw", "min_mw", "max_mw"], charging_mw, strict=True)), range(24))
    table.to_csv(folder / "ev.csv", index_label="hour")
    (folder / "study.toml").write_text(
        '[grid]\ncase = "grid.m"\nratings = "mva"\n[[aggregator]]\nname = "EV"\nbus = 2\ntable = "ev.csv"\n'
    )
    return evlab.load_study(folder, settings=settings)


def like_vehicles(vehicles=1000, arrival_h=18.0, stay_h=12.0, **fleet):
    """Settings for vehicles that each want 15 kWh in a battery of 50 that is half full, from a charger of 10 kW."""
    home = {"name": "home", "share": 1.0, "arrival_mean_h": arrival_h, "stay_h": stay_h, "max_kw": 10}
    charge = {"battery_kwh": 50, "efficiency": 0.9, "soc_mean": 0.5, "soc_sd": 0, "charge_below": 0.6}
    return {
        "aggregator": [{"name": "EV", "bus": 2, "vehicles": vehicles}],
        "fleet": {"class": [home], "flexibility": np.inf} | charge | fleet,
    }


def audited(result, folder):
    """Save a result, and follow its batteries, its vehicles and its busiest step with no help from evlab."""
    result.save(folder := folder / "result")
    summary, net = json.loads((folder / "summary.json").read_text()), pp.from_json(str(folder / "network.json"))
    setpoints, schedule = pd.read_csv(folder / "setpoints.csv"), pd.read_csv(folder / "schedule.csv")
    step_h = summary["step_h"]
    assert np.array_equal(schedule.hour.unique(), step_h * np.arange(schedule.hour.nunique()))
    hour = schedule.hour[schedule.scheduled_mw.abs().idxmax()]
    if (folder / "resources.csv").exists():
        rows = pd.read_csv(folder / "resources.csv")
        hour = rows.hour[(rows.available_mw.fillna(0) - rows.p_mw).abs().idxmax()]
        for index, own in rows[rows.element == "storage"].groupby("index"):
            store, held = net.storage.loc[index], own.stored_mwh.to_numpy()
            assert held - np.roll(held, 1) == pytest.approx(step_h * gained(own.p_mw, store.efficiency), abs=1e-4)
            assert own.p_mw.abs().max() <= store.max_p_mw and 0 <= held.min() <= held.max() <= store.max_e_mwh + 1e-4
    if (folder / "vehicles.parquet").exists():
        _follow_vehicles(pd.read_parquet(folder / "vehicles.parquet"), schedule, step_h)

    for _, element, index, variable, value in setpoints[setpoints.hour == hour].to_numpy():
        net[element].loc[index, variable] = bool(value) if variable == "in_service" else value
    pp.runpp(net, numba=False, lightsim2grid=False)
    state = pd.read_csv(folder / "security.csv").query("hour == @hour and outage == 'intact'").squeeze()
    rating_mva = np.sqrt(3) * net.bus.vn_kv[0] * net.line.max_i_ka[0]
    assert abs(net.res_line.p_from_mw[0]) == pytest.approx(state.max_loading_percent / 100 * rating_mva, abs=0.02)
    return result


def gained(drawn, efficiency):
    return np.where(drawn > 0, drawn * efficiency, drawn / efficiency)


def plugged(arrival_h, stay_h, step_h, steps):
    """The share of each step, counted from the one that a vehicle arrives in."""
    start = np.asarray(arrival_h)[:, None] / step_h % 1
    end = start + np.asarray(stay_h)[:, None] / step_h
    return (np.minimum(end, np.arange(steps) + 1) - np.maximum(start, np.arange(steps))).clip(0)


def _follow_vehicles(cars, schedule, step_h):
    steps = schedule.hour.nunique()
    drawn = cars[[f"h{step}" for step in range(steps)]].to_numpy()
    assert cars["count"] @ drawn / 1000 == pytest.approx(schedule.groupby("hour").scheduled_mw.sum(), abs=1e-4)
    drawn = np.take_along_axis(drawn, ((cars.arrival_h // step_h).to_numpy(int)[:, None] + range(steps)) % steps, 1)
    there = plugged(cars.arrival_h, cars.stay_h, step_h, steps)

    def column(name, default=0.0):
        return np.reshape(cars.get(name, default), (-1, 1))

    assert (drawn <= there * column("max_kw") + 1e-6).all()
    assert (drawn >= -there * column("max_discharge_kw") - 1e-6).all()
    gain = step_h * gained(drawn, column("efficiency", 1.0)).cumsum(axis=1)
    assert gain[:, -1:] == pytest.approx(column("efficiency", 1.0) * column("need_kwh"), abs=1e-4)
    if "battery_kwh" in cars:
        assert (column("arrival_kwh") + gain <= column("battery_kwh") + 1e-4).all()
        assert (gain >= np.minimum(column("min_kwh") - column("arrival_kwh"), 0) - 1e-4).all()


def least_bill_usd(study):
    """Each vehicle's own mixed-integer program, which never lets it charge and discharge in one step."""
    (fleet,), step_h, total = [each.fleet for each in study.aggregators], study.horizon.step_h, 0.0
    battery, steps = fleet.battery, int(fleet.stay_h.max() / step_h) + 2
    there, efficiency = plugged(fleet.arrival_h, fleet.stay_h, step_h, steps), battery.efficiency
    eye, so_far = np.eye(steps), step_h * np.tri(steps)
    for row, (arrival_h, kw, need_kwh) in enumerate(zip(fleet.arrival_h, fleet.max_kw, fleet.need_kwh, strict=True)):
        price = (
            step_h / 1000 * np.take(study.tariff_usd_per_mwh, int(arrival_h / step_h) + np.arange(steps), mode="wrap")
        )
        arrival_kwh = battery.leaving_soc * battery.size_kwh - efficiency * need_kwh
        low = np.full(steps, min(battery.min_soc * battery.size_kwh - arrival_kwh, 0.0))
        high = np.full(steps, battery.size_kwh - arrival_kwh)
        low[-1] = high[-1] = efficiency * need_kwh
        rows = [
            LinearConstraint(np.hstack([efficiency * so_far, -so_far / efficiency, 0 * eye]), low, high),
            LinearConstraint(np.hstack([eye, 0 * eye, -kw * eye]), ub=0),
            LinearConstraint(np.hstack([0 * eye, eye, kw * eye]), ub=kw),
        ]
        most = np.r_[kw * there[row], kw * there[row] * fleet.may_discharge[row], np.ones(steps)]
        binary = np.repeat([0, 0, price.min() < 0], steps)  # at a positive price, doing both never pays
        best = milp(np.r_[price, -price, 0 * price], constraints=rows, integrality=binary, bounds=Bounds(0, most))
        total += fleet.count[row] * best.fun
    return total
