"""Profiles that a pandapower file carries, in SimBench's layout, on a grid small enough to work by hand."""

import datetime

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evlab
from evlab import InputError
from evlab.dispatch import load_mva, static_mva
from evlab.horizon import Horizon
from evlab.readers.studies.case_profiles import case_profiles
from tests.readers.grids.test_network import write_excel

DAY = datetime.date(2016, 7, 27)


def clock(first, days, minutes=15):
    """Times as a clock in Germany shows them."""
    start = pd.Timestamp(first, tz="Europe/Berlin")
    end = start + pd.DateOffset(days=days)
    return pd.date_range(start, end, freq=f"{minutes}min", inclusive="left").tz_localize(None)


def town(times=None):
    """Bus b has 10 MW and 4 Mvar of load, 30 MW of solar and a store. In row n, P is n / 1000 of its saved value."""
    times = clock("2016-07-26", 3) if times is None else times
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110, name=["a", "b"])
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 0], [1, 1], 1, 0.01, 0.1, 0, 1)
    pp.create_load(net, 1, 10, 4, profile="H0")
    pp.create_sgen(net, 1, 30, 1, name="roof", profile="PV1")
    pp.create_storage(net, 1, -2, 8, name="cellar", min_p_mw=-2, max_p_mw=0, efficiency_percent=0.9)
    row, time = np.arange(len(times)) / 1000, times.strftime("%d.%m.%Y %H:%M")
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": row, "H0_qload": -row / 2}),
        "renewables": pd.DataFrame({"time": time, "PV1": row}),
    }
    return net


def study_of(net, folder, name="grid.json", start=DAY, **keys):
    (pp.to_json if name.endswith("json") else write_excel)(net, str(folder / name))
    (folder / "study.toml").write_text(
        f'[grid]\ncase = "{name}"\n[[aggregator]]\nname = "EV"\nbus = "b"\nvehicles = 100\n'
    )
    return evlab.load_study(folder, settings={"time": {"start": start, "step_minutes": 15}} | keys)


@pytest.mark.parametrize("name", ["grid.json", "grid.xlsx"])
def test_each_load_and_plant_follows_its_own_profile(tmp_path, name):
    study, share = study_of(town(), tmp_path, name), np.arange(96, 192) / 1000
    assert load_mva(study)[:, 1] == pytest.approx(10 * share - 2j * share)
    assert static_mva(study)[:, 1] == pytest.approx(30 * share + 1j)
    (store,) = study.resources
    assert (store.name, store.power_mw, store.energy_mwh, store.efficiency) == ("cellar", 2, 8, 0.9)


def test_hours_are_means_and_scale_still_applies(tmp_path):
    study = study_of(town(), tmp_path, time={"start": DAY, "days": 2}, load={"scale": 2})
    assert load_mva(study)[:, 1].real == pytest.approx(20 * (97.5 + 4 * np.arange(48)) / 1000)


def test_without_a_date_the_profiles_are_not_used_and_a_warning_says_so(tmp_path):
    study = study_of(town(), tmp_path, time={})
    assert (load_mva(study)[:, 1] == 10 + 4j).all() and not study.resources
    assert any(note.startswith("Warning: The case's own profiles") and "start" in note for note in study.notes)


def test_a_shape_of_the_study_comes_before_the_cases(tmp_path):
    whole = study_of(town(), tmp_path, load={"values": [0.5] * 24})
    zone = study_of(town(), tmp_path, load={"zone": [{"buses": ["b"], "values": [0.5] * 24}]})
    assert (load_mva(whole)[:, 1] == 5 + 2j).all() and (load_mva(zone)[:, 1] == 5 + 2j).all()
    assert any("takes the place of the case's own load profiles" in note for note in whole.notes)


def test_a_load_with_no_profile_is_named(tmp_path):
    pp.create_load(net := town(), 0, 3)
    study = study_of(net, tmp_path)
    assert (load_mva(study)[:, 0] == 3).all()
    assert any(note.startswith("Warning: Loads with no profile") for note in study.notes)


@pytest.mark.parametrize(("day", "hours"), [("2016-03-27", 23), ("2016-10-30", 25)])
def test_a_day_on_which_the_clocks_change_has_all_its_rows_in_order(tmp_path, day, hours):
    study = study_of(town(clock(day, 2)), tmp_path, start=datetime.date.fromisoformat(day))
    assert load_mva(study)[:, 1].real == pytest.approx(np.arange(4 * hours) / 100)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from([5, 15, 30, 60]), st.sampled_from([15, 30, 60]), st.integers(0, 2), st.integers(1, 3))
def test_a_profile_keeps_its_energy_at_any_step(file_minutes, step_minutes, skipped, days):
    times = clock(DAY, 5, file_minutes)
    shares = np.random.default_rng(file_minutes).random(len(times))
    case = {"sgen": pd.DataFrame({"profile": ["PV"]}), "profiles": {"sgen": pd.DataFrame({"PV": shares}, times)}}
    (profile,) = case_profiles(case, "sgen", Horizon(step_minutes, days, DAY + datetime.timedelta(skipped)))
    assert profile.share.mean() == pytest.approx(shares.reshape(5, -1)[skipped : skipped + days].mean())


def _cell(table, column, value):
    def edit(net):
        net.profiles[table] = net.profiles[table].astype({column: object})
        net.profiles[table].loc[100, column] = value

    return edit


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (_cell("load", "H0_pload", None), '"H0_pload" is .* at 27.07.2016 01:00'),
        (_cell("renewables", "PV1", 5000), "Give a share"),
        (_cell("load", "time", "noon"), 'the time "noon" cannot be read'),
        (_cell("load", "time", "27.07.2016 00:45"), "missing, repeated or out of order near 2016-07-27 00:45"),
        (lambda net: net.profiles["load"].drop(range(104, 108), inplace=True), "near 2016-07-27 03:00"),
        (lambda net: net.profiles["load"].drop(range(96, 288), inplace=True), "run from 2016-07-26 to 2016-07-26"),
        (lambda net: net.profiles["load"].pop("H0_qload"), 'no column "H0_qload"'),
        (lambda net: net.profiles["load"].pop("time"), 'need one column "time"'),
        (lambda net: net.profiles.pop("renewables"), 'no column "PV1"'),
        (lambda net: net.storage.pop("max_e_mwh"), "max_e_mwh"),
    ],
)
def test_faulty_profiles_are_refused_by_place(tmp_path, edit, said):
    edit(net := town())
    with pytest.raises(InputError, match=rf"study\.toml: \[grid\] case: .*{said}"):
        study_of(net, tmp_path)


def test_a_grid_that_exports_may_keep_the_cases_dispatch(tmp_path):
    """The unit of 5 MW keeps its output, and the external grid takes the rest, as in pandapower."""
    net = town()
    del net["profiles"]
    net.storage.drop(0, inplace=True)
    pp.create_gen(net, 1, 5, max_p_mw=8, min_p_mw=0, controllable=True)
    study = study_of(net, tmp_path, grid={"dispatch": "case"}, load={"values": [1.0] * 12 + [0.5] * 12})
    flow = evlab.powerflow.power_flow(study, 0 * study.forecast_mw)
    assert np.sort(flow.p_mw[[0, -1]]) == pytest.approx(np.array([[-25, 5], [-30, 5]]), abs=0.01)
    assert evlab.solve(study).status == "secure"
