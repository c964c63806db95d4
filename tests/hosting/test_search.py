"""Hosting capacities, against cases worked by hand and against the sizes on either side."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evlab
from evlab import InputError
from evlab.hosting import host, scaled, search
from evlab.readers.results import read_result
from tests.resources.cases import DISPATCHED, day, like_vehicles, two_buses


def within_one_percent_under(found, by_hand):
    """A loading's tolerance, 0.05 points, allows a little more."""
    return by_hand / 1.0101 < found < 1.004 * by_hand


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.floats(115, 125), st.floats(0.01, 300))
def test_the_evening_limits_a_fleet_of_any_size(evening, tmp_path_factory, rating_mva, mw):
    hosting = host(evening(tmp_path_factory.mktemp("host"), rating_mva, (mw, mw / 2, 1.5 * mw)))
    assert within_one_percent_under(hosting.uncontrolled, (rating_mva - 100) / mw)
    assert within_one_percent_under(hosting.scheduled, (rating_mva - 100) / (mw / 2))
    for limit in hosting.limits.itertuples():
        assert (limit.ending, limit.kind) == ("limit", "overload") and 17 <= limit.hour <= 20


def test_the_days_energy_can_be_the_limit(evening, tmp_path):
    hosting = host(evening(tmp_path, charging_mw=(10, 0, 100)))
    assert within_one_percent_under(hosting.scheduled, (4 * 15 + 20 * 65) / 240)


@pytest.mark.full
def test_a_battery_adds_its_power_under_either_kind_of_charging(evening, tmp_path):
    battery = {"name": "B", "bus": 2, "power_mw": 5, "energy_mwh": 40}
    hosting = host(evening(tmp_path, storage=[battery]), folder=tmp_path / "out")
    assert within_one_percent_under(hosting.uncontrolled, 2) and within_one_percent_under(hosting.scheduled, 4)
    assert "batteries do all that the study lets them" in hosting.message
    again = evlab.solve(evlab.load_study(tmp_path / "out" / "scheduled"))
    assert (again.status, again.study.weights) == ("secure", hosting.study.weights)


def test_free_units_can_be_the_limit(tmp_path):
    hosting = host(two_buses(tmp_path, units=[(0, 70, 10), (0, 60, 30)], **DISPATCHED))
    assert within_one_percent_under(hosting.uncontrolled, 3) and hosting.scheduled == hosting.uncontrolled


def test_a_hosted_vehicle_gets_its_energy_within_its_stay(evening, tmp_path):
    """Each takes 16.67 kWh from 17:00 to 21:00, at up to 10 kW."""
    hosting = host(evening(tmp_path, **like_vehicles(1000, arrival_h=17, stay_h=4)))
    assert hosting.study.energy == "vehicle"
    assert within_one_percent_under(hosting.limits.vehicles["uncontrolled"], 15_000 / 10)
    assert within_one_percent_under(hosting.limits.vehicles["scheduled"], 60_000 / (15 / 0.9))


@pytest.mark.full
@pytest.mark.parametrize("battery_mw", [0, 5])
def test_vehicles_that_may_discharge_are_hosted_too(evening, tmp_path, battery_mw):
    """They all come and go together, so none can help another. A battery adds to the room in the evening."""
    storage = [{"name": "B", "bus": 2, "power_mw": battery_mw, "energy_mwh": 40}] * bool(battery_mw)
    study = evening(tmp_path, **like_vehicles(1000, arrival_h=17, stay_h=4, v2g_share=1), storage=storage)
    hosting = host(study, folder=tmp_path / "out")
    assert within_one_percent_under(hosting.uncontrolled, (15 + battery_mw) / 10)
    assert within_one_percent_under(hosting.scheduled, 4 * (15 + battery_mw) / (15 / 0.9))
    for charging in ("uncontrolled", "scheduled"):
        saved = read_result(tmp_path / "out" / charging)
        assert (saved.status, saved.summary["caution"]) == ("secure", None)


@pytest.mark.full
def test_just_under_is_secure_and_just_over_is_not(reference):
    hosting = host(reference)
    for factor, uncontrolled, scheduled in ((0.995, "secure", "secure"), (1.011, "insecure", "infeasible")):
        assert evlab.check(scaled(reference, factor * hosting.uncontrolled)).status == uncontrolled
        assert evlab.solve(scaled(reference, factor * hosting.scheduled)).status == scheduled


@pytest.mark.full
def test_the_limit_that_is_named_is_passed_by_no_more_than_the_extra_vehicles_explain():
    """The line to bus 83 is just overloaded in the intact grid. The solve stops there, with others 16% too high."""
    pytest.importorskip("simbench", reason='needs the "simbench" extra: run `make test-all`')
    path = Path(__file__).parents[2] / "benchmarks" / "studies" / "simbench.toml"
    study = evlab.load_study(path, settings={"time": {"step_minutes": 60}})
    *limit, reason = search._limit(search.trial(study, 1.01**110, "uncontrolled"))
    assert limit == [12, "intact", "overload", "branch HV2 Bus 78-HV2 Bus 83"] and "is at 100." in reason


def test_each_bus_and_day_has_its_own_capacity_and_the_worst_day_counts(evening, tmp_path):
    days = {"mild": evening(tmp_path, load={"values": day(0.5, h17_21=0.85)}), "cold": evening(tmp_path)}
    hosting = host(days, buses=[1, 2])
    assert all(map(within_one_percent_under, hosting.by_day.uncontrolled, [3, 1.5]))
    assert hosting.by_bus.loc["2"].tolist() == [hosting.uncontrolled, hosting.scheduled]
    assert hosting.limits.day.tolist() == ["cold", "cold"]
    assert within_one_percent_under(hosting.by_bus.uncontrolled["1"], (500 - 100) / 10)  # only the unit limits it


def test_a_grid_that_is_insecure_without_vehicles_hosts_none_and_says_why(evening, tmp_path):
    hosting = host(evening(tmp_path, rating_mva=80))
    assert (hosting.uncontrolled, hosting.scheduled) == (0, 0)
    assert "insecure without any" in hosting.message and "125" in hosting.message


def test_waivers_and_unstudied_outages_do_not_read_as_secure(evening, tmp_path):
    waived = host(evening(tmp_path, rating_mva=80, security={"waive": True}))
    assert waived.uncontrolled == pytest.approx(0.02 * 80 / 10, rel=0.03) and "not fully secure" in waived.message
    assert "says nothing of N-1" in host(evening(tmp_path, security={"outages": []})).message


def test_a_search_that_finds_no_limit_or_does_not_converge_gives_a_lower_bound(evening, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(search, "MOST_MW", 12)
        assert "at least" in (hosting := host(evening(tmp_path))).message
    assert set(hosting.searches.ending) == {"no_limit"}
    monkeypatch.setattr(search, "solve", lambda study, method: evlab.solve(study, time_limit_s=1e-9))
    assert "the solver did not converge" in host(evening(tmp_path)).finding("scheduled")

    hosting = host(evening(tmp_path, **DISPATCHED), folder=tmp_path / "out")  # nor with no vehicles
    assert hosting.message.startswith("No capacity is known") and "insecure" not in hosting.message
    assert "hosts no vehicles" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("keys", "said"),
    [({"buses": [7]}, "buses: "), ({"workers": 0}, "workers is 0"), ({"resume": True}, "needs the folder")],
)
def test_bad_arguments_are_refused(evening, tmp_path, keys, said):
    with pytest.raises(InputError, match=said):
        host(evening(tmp_path), **keys)


@pytest.mark.parametrize("multiple", [0, -1, np.nan, np.inf])
def test_a_multiple_is_positive(reference, multiple):
    with pytest.raises(InputError, match="above 0"):
        scaled(reference, multiple)
