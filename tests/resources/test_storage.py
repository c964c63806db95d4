from dataclasses import replace

import numpy as np
import pytest

import evlab
from evlab.errors import InputError
from evlab.readers.results import read_result
from tests.resources.cases import COST_ALONE, DISPATCHED, audited, day, two_buses

BATTERY = {"name": "B", "bus": 2, "power_mw": 30, "energy_mwh": 90, "efficiency": 0.9}
CHEAP_AND_COSTLY = ((0, 150, 10), (0, 150, 50))
TWO_LEVELS = {"values": day(1, h12_24=2)}


@pytest.mark.parametrize("time", [{}, {"step_minutes": 15}, {"days": 2}])
def test_a_battery_moves_cheap_energy_to_the_peak(tmp_path, time):
    # With no battery: 12 h of 110 MW at $10, then 12 h of 150 MW at $10 and 60 MW at $50, which is $67,200.
    # To store 90 MWh takes 100 at $10, and gives back 81 in place of some at $50.
    study = two_buses(tmp_path, CHEAP_AND_COSTLY, load=TWO_LEVELS, storage=[BATTERY], time=time, **DISPATCHED)
    result = audited(evlab.solve(study), tmp_path)
    assert result.status == "secure"
    assert result.objectives.cost == pytest.approx(time.get("days", 1) * (67_200 + 1000 - 81 * 50), rel=1e-5)
    assert result.prices.EV.iloc[[0, -1]].tolist() == pytest.approx([10, 50], abs=0.01)
    assert read_result(tmp_path / "result").resources.stored_mwh.max() == pytest.approx(90, abs=1e-3)


def test_a_battery_secures_a_line_for_as_long_as_its_energy_lasts(tmp_path):
    # One line carries 120 MW, and bus 2 draws 140 MW for 4 h. The battery's 81 MWh cover that, but not a fifth hour.
    def solved(last_h, **more):
        load = {"values": day(1, **{f"h12_{last_h}": 1.3})}
        return evlab.solve(two_buses(tmp_path, rating_mva=120, load=load, **more))

    assert solved(16).status == solved(17, storage=[BATTERY]).status == "infeasible"
    result = audited(solved(16, storage=[BATTERY]), tmp_path)
    assert result.status == "secure"
    assert result.resources.p_mw[12:16].max() == pytest.approx(-20, abs=0.3)
    assert evlab.check(result.study).status == "secure"


def test_a_battery_does_not_burn_energy_at_a_negative_price(tmp_path):
    # Charging and discharging at once would waste 5.7 MW in every hour, and be paid for it.
    study = two_buses(tmp_path, [(0, 500, -20)], storage=[BATTERY], **DISPATCHED)
    result = audited(evlab.solve(study), tmp_path)
    assert result.status == "secure"
    assert -20 * 24 * (110 + 3.2) < result.objectives.cost <= -20 * 24 * 110 + 0.01


def test_a_surplus_that_only_burning_could_take_is_infeasible(tmp_path):
    # The unit gives 112 MW or more all day, 2 MW above the load. One way at a time, a battery cannot take that.
    study = two_buses(tmp_path, [(112, 500, 10)], storage=[BATTERY])
    assert audited(evlab.solve(study), tmp_path).status == "infeasible"


def test_a_battery_spares_a_start(tmp_path):
    # For two hours the load is 10 MW more than the cheap unit gives. The battery takes 20 / 0.81 MWh to cover it.
    (tmp_path / "units.csv").write_text("unit,min_mw,hot_start_usd\n1#2,20,500\n")
    generation = {"redispatch": True, "units": "units.csv", "commitment": "in_advance"}
    keys = {"load": {"values": day(1, h18_20=1.5)}, "generation": generation, "objective": COST_ALONE}
    without = evlab.solve(two_buses(tmp_path, CHEAP_AND_COSTLY, **keys))
    result = audited(evlab.solve(two_buses(tmp_path, CHEAP_AND_COSTLY, storage=[BATTERY], **keys)), tmp_path)
    assert without.objectives.cost == pytest.approx(10 * (22 * 110 + 2 * 140) + 2 * 20 * 50 + 500, rel=1e-5)
    assert result.objectives.cost == pytest.approx(10 * (22 * 110 + 2 * 150 + 20 / 0.81), rel=1e-5)
    assert not result.generation.query("unit == '1#2'").on.any()


@pytest.mark.parametrize("seed", range(3))
def test_more_resources_never_raise_the_total(tmp_path, seed):
    rng = np.random.default_rng(seed)
    solar = {"bus": 2, "capacity_mw": 150, "values": rng.random(24)}
    battery = BATTERY | {"power_mw": rng.uniform(1, 40), "efficiency": rng.uniform(0.7, 1)}
    keys = {"load": {"values": rng.uniform(0.8, 2, 24)}, "generation": {}, "objective": {"cost_weight": 1}}
    units, totals = ((-200, 150, rng.uniform(-20, 30)), (0, 150, 50)), []
    for more in ({}, {"storage": [battery]}, {"storage": [battery], "solar": [solar | {"curtail": True}]}):
        study = two_buses(tmp_path, units, charging_mw=(10, 5, 20), **keys | {"solar": [solar]} | more)
        totals.append(audited(evlab.solve(study), tmp_path).objectives.total)
    assert (np.diff(totals) <= 1e-5).all() and totals[-1] < totals[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"efficiency": 90}, r'\[\[storage\]\] "B" efficiency must be at most 1'),
        ({"energy_mwh": 0}, r'\[\[storage\]\] "B" energy_mwh must be above 0'),
        ({"power_mw": -5}, r'\[\[storage\]\] "B" power_mw must be above 0'),
        ({"bus": 7}, r'\[\[storage\]\] "B": there is no bus 7'),
    ],
)
def test_a_battery_that_cannot_be_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        two_buses(tmp_path, storage=[BATTERY | change])


def test_nor_can_python_make_one(tmp_path):
    (battery,) = two_buses(tmp_path, storage=[BATTERY]).resources
    with pytest.raises(InputError, match="efficiency above 0 and at most 1"):
        replace(battery, efficiency=1.2)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"solar": [{"bus": 2, "capacity_mw": 1, "values": day(0, h8_9=1), "curtail": True}]},
        {"generation": {"commitment": "in_advance"}},
    ],
)
def test_a_battery_takes_no_waiver_away(tmp_path, more):
    # With no charging, bus 2 draws 10 MW more than one line carries, for 4 h. The battery has the energy for that, but
    # not for the charging too.
    keys = {"rating_mva": 120, "load": {"values": day(1, h12_16=1.3)}} | more
    keys["security"] = {"waiver_allowance": {"loading_percent": 10}}
    stores = [], [BATTERY | {"energy_mwh": 50}]
    plain, stored = (evlab.solve(two_buses(tmp_path, storage=own, **keys)) for own in stores)
    assert plain.status == "secure_with_waivers" and audited(stored, tmp_path).status == plain.status
    assert stored.objectives.total <= plain.objectives.total + 1e-6


@pytest.mark.parametrize("call", [evlab.solve, evlab.check])
@pytest.mark.parametrize(
    "resource", [{"storage": [BATTERY]}, {"solar": [{"bus": 2, "capacity_mw": 1, "values": day(1), "curtail": True}]}]
)
def test_range_scaling_is_refused_as_its_solves_decide_charging_alone(tmp_path, call, resource):
    with pytest.raises(InputError, match=r"for charging alone\. With a battery or curtailment"):
        call(two_buses(tmp_path, objective={"scaling": "range"}, **resource))
