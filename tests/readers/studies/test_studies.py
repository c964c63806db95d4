import copy
import functools
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evlab.errors import InputError
from evlab.readers.bundled import data_dir
from evlab.readers.studies import building as reader
from evlab.readers.studies import load_study
from evlab.readers.studies.parsing import check_keys, read_toml
from evlab.sampling import FleetModel
from evlab.study import Allowance, Margins, Uncertainty

REFERENCE = Path(__file__).parents[2] / "reference"
TEXT = (REFERENCE / "study.toml").read_text(encoding="utf-8")
TABLE = 'table = "charging.csv"'
WEIGHTS = "weights = [0.5, 0.25, 0.25]"
read_network_once = functools.cache(reader.read_network)


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Load the reference study with some text replaced, and some added at the end."""
    monkeypatch.setattr(reader, "read_network", read_network_once)
    shutil.copytree(REFERENCE, tmp_path, dirs_exist_ok=True)

    def load(old="", new="", more="", **overrides):
        assert old in TEXT
        (tmp_path / "study.toml").write_text(TEXT.replace(old, new) + "\n" + more, encoding="utf-8")
        return load_study(tmp_path / "study.toml", **overrides)

    return load


def test_reference_study_is_read_as_written(load):
    study = load()
    profiles, charging = pd.read_csv(REFERENCE / "profiles.csv"), pd.read_csv(REFERENCE / "charging.csv")
    net = study.net
    assert study.load_factor == pytest.approx(0.85 * profiles.load)
    assert study.wind[1].output_mw == pytest.approx(700 * profiles.wind_35)
    assert study.max_mw.ravel() == pytest.approx(charging.max_mw)
    assert [str(net.bus.name[net.load.bus[a.load]]) for a in study.aggregators] == ["3", "10", "23"]
    assert [str(net.bus.name[net.gen.bus[farm.gen]]) for farm in study.wind] == ["30", "35"]
    assert (len(net.gen), len(study.outages), study.waiver, study.energy) == (10, 35, None, "total")
    assert set(net.gen.vm_pu) == {0.97}
    assert set(study.grid.emergency_percent) == {130}


def test_paper_study_is_the_reference_with_a_sampled_fleet(load):
    paper, reference = load_study("paper"), load()
    assert paper.net.gen.equals(reference.net.gen) and paper.net.line.equals(reference.net.line)
    assert paper.load_factor == pytest.approx(reference.load_factor)
    assert paper.forecast_mw == pytest.approx(reference.forecast_mw, rel=0.05, abs=3)  # two samples of 280,000
    assert check_keys(read_toml(data_dir() / "paper" / "study.toml")[0]).fleet.model() == FleetModel()


def test_an_assumption_that_the_study_overrules_is_not_reported(load):
    assert "emergency" in " ".join(load("emergency_rating = 1.3", "").notes)
    assert "emergency" not in " ".join(load().notes)


def test_each_aggregator_has_its_own_random_stream(load):
    first = load(TABLE, "vehicles = 500")
    resized = load("bus = 3\nq_over_p = 0.33\n" + TABLE, "bus = 3\nvehicles = 900", vehicles=500)
    assert np.array_equal(first.forecast_mw[:, 0], resized.forecast_mw[:, 0])
    assert not np.array_equal(first.forecast_mw[:, 0], first.forecast_mw[:, 1])
    last = load("bus = 23\nq_over_p = 0.33\n" + TABLE, "bus = 23\nvehicles = 500")
    assert np.array_equal(first.forecast_mw[:, 2], last.forecast_mw[:, 2])
    reseeded = load(TABLE, "vehicles = 500", seed=np.int64(1))
    assert reseeded.seed == 1 and not np.array_equal(first.forecast_mw, reseeded.forecast_mw)


def test_a_fleet_class_worked_by_hand(load):
    """1,000 cars each need (0.8 - 0.3) x 30 = 15 kWh at 10 kW from 23:00: 10 MW, then 5 MW after midnight."""
    fleet = """[fleet]
    battery_kwh = 30
    efficiency = 1
    soc_mean = 0.3
    soc_sd = 0
    flexibility = 0.2
    class = [{name = "night", share = 1, arrival_mean_h = 23, stay_h = 4, max_kw = 10}]"""
    study = load(TABLE, "vehicles = 1000", fleet)
    assert study.forecast_mw[[23, 0, 1], 0] == pytest.approx([10, 5, 0])
    assert study.min_mw[[23, 0], 0] == pytest.approx([8, 4])
    assert study.max_mw[[23, 0], 0] == pytest.approx([10, 6])


def test_optional_settings_reach_the_study(load):
    more = """scaling = "literal"
    energy = "aggregator"
    [security]
    outages = ["16-15", "2 - 3"]
    waiver_allowance = { vm_pu = 0.01 }
    margins = { vm_pu = 0.002, loading_percent = 1 }
    [uncertainty]
    wind = 0"""
    study = load("[grid]", 'seed = 7\nname = "mine"\n[grid]\ndispatch = "case"', more)
    assert (study.name, study.seed, study.dispatch) == ("mine", 7, "case")
    assert (study.scaling, study.energy) == ("literal", "aggregator")
    assert [study.grid.branch_names[at] for at in study.outages] == ["2-3", "15-16"]
    assert study.waiver == Allowance(vm_pu=0.01)
    assert (study.margins, study.uncertainty) == (Margins(0.002, 1), Uncertainty(wind=0))
    assert load(more="[security]\nwaive = true").waiver == Allowance()
    assert load(more="[security]\nwaive = false\nwaiver_allowance = {}").waiver is None


@pytest.mark.parametrize("key", ["values", "profile"])
def test_inline_profile(load, key):
    study = load(
        'profile = "profiles.csv"       # paths are relative to this file\ncolumn = "load"',
        f"{key} = {[0.5] * 23 + [1]}",
    )
    assert study.load_factor[[0, 23]] == pytest.approx([0.425, 0.85])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_smallest_study_from_its_folder(load, tmp_path, encoding):
    text = '[grid]\r\ncase = "case9"\r\n[[aggregator]]\r\nname = "Süd"\r\nbus = 5\r\nvehicles = 100\r\n'
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    study = load_study(tmp_path)
    assert (study.names, study.wind, set(study.load_factor)) == (["Süd"], (), {1.0})
    assert ("read as cp1252" in " ".join(study.notes)) == (encoding == "cp1252")


def test_a_damaged_character_is_refused_outside_comments(tmp_path):
    (tmp_path / "a.toml").write_bytes('name = "éééé" # '.encode() + b"\xff")
    assert read_toml(tmp_path / "a.toml") == ({"name": "éééé"}, [])
    (tmp_path / "a.toml").write_bytes('name = "éééé'.encode() + b'\xff"')
    with pytest.raises(InputError, match="damaged character"):
        read_toml(tmp_path / "a.toml")


def test_a_log_is_read_with_its_options_and_scaled(load, tmp_path):
    """One session of 11 kWh at 11 kW from 08:00, for each of 2,000 vehicles."""
    (tmp_path / "log.csv").write_text("a,b,c\n2024-01-15 08:00,2024-01-15 12:00,11000\n")
    keys = 'log = "log.csv"\narrival = "a"\ndeparture = "b"\nenergy = "c"\nenergy_unit = "Wh"\ncharger_kw = 11'
    assert load(TABLE, keys).forecast_mw[7:10, 0] == pytest.approx([0, 0.011, 0])
    assert load(TABLE, keys + "\nvehicles = 2000").forecast_mw[7:10, 0] == pytest.approx([0, 22, 0])


LOAD_FILE = 'profile = "profiles.csv"       # paths are relative to this file\ncolumn = "load"'
WRONG = [
    (
        "emergency_rating",
        "emergency_ratng",
        'unknown key "emergency_ratng" in [grid]. Did you mean "emergency_rating"?',
    ),
    ("bus = 10", "buss = 10", 'in [[aggregator]] "EV2". Did you mean "bus"?'),
    ("[objective]", "[objectives]", 'Did you mean "objective"?'),
    (WEIGHTS, "seed = 1", "It belongs at the top"),
    ("bus = 10", "bus = 40", 'aggregator "EV2": there is no bus 40: the grid has buses 1 to 39.'),
    ("bus = 10", "bus = 10.5", "must be a bus's number"),
    ("bus = 10", "", '"EV2" has no "bus"'),
    ("bus = 35", "bus = 0", "[[wind]]: there is no bus 0"),
    ("bus = 35", "bus = 30", "two wind farms at bus 30"),
    ('"2-3" = 700', '"2-4" = 700', 'there is no branch "2-4"'),
    ('"2-3" = 700', '"2-3" = 700, "3-2" = 1', "are the same branch"),
    ('"2-3" = 700', '"2-3" = 0', "must be at least 1e-06"),
    (WEIGHTS, "weights = [1, -0.5, 0]", "[objective] weights (number 2) must be at least 0, but is -0.5."),
    (WEIGHTS, "weights = [0, 0, 0]", "are all zero"),
    (WEIGHTS, "weights = [1, 0]", "has 2 values"),
    (WEIGHTS, "weights = [1, nan, 0]", "must be a finite number"),
    (WEIGHTS, 'energy = "all"', "'total', 'aggregator' or 'vehicle'"),
    ("scale = 0.85", "scale = inf", "must be a finite number"),
    ("scale = 0.85", 'scale = "0.85"', "must be a number, without quotes"),
    ("scale = 0.85", "scale = true", "cannot be true or false"),
    ("scale = 0.85", "scale = 0,85", "decimal point"),
    ('"case39"', "\u201ccase39\u201d", "straight quotes"),
    ("[0.9, 1.1]", "[1.1, 0.9]", "at or above its maximum"),
    (LOAD_FILE, "profile = [1, 1]", "[load]: its profile has 2 values. Give 24"),
    (LOAD_FILE, f"values = {[0] * 24}", "the load is zero in every hour"),
    (LOAD_FILE, 'column = "load"', "applies to a file"),
    (LOAD_FILE, 'profile = "gone.csv"', "gone.csv"),
    ('"EV2"', '"ev1"', "two aggregators named"),
    *(
        ('"EV2"', f'"{name}"', "would be read from a table as")
        for name in ("NA", "=A1", "@x", "-a", "12", "1e3", "True")
    ),
    ('"EV2"', '"a\\nb"', "printable"),
    (TABLE, "", "has no forecast"),
    (TABLE, TABLE + "\nvehicles = 5", 'both "table" and "vehicles"'),
    (TABLE, "vehicles = 5\ncharger_kw = 3", "applies to a log"),
    (TABLE, "vehicles = 2.5", "whole number"),
    (TABLE, "vehicles = 1000000000000", "must be at most 20,000,000"),
    (TABLE, "vehicles = 20000000", "the limit is 50,000,000"),
    (WEIGHTS, "[fleet]\nsoc_min = 0.95", "at most soc_max"),
    (WEIGHTS, '[[fleet.class]]\nname = "a"\nshare = 1\nstay_h = 1\nmax_kv = 1', 'Did you mean "max_kw"?'),
    (WEIGHTS, '[security]\noutages = ["2-30"]', 'losing "2-30" splits the grid'),
    (WEIGHTS, '[security]\noutages = "2-3"', 'must be "all" or a list'),
    (WEIGHTS, "[security]\nmargins = { vm_pu = 0.2 }", "no voltage range"),
    (WEIGHTS, "[security]\nmargins = { vm = 0.2 }", 'nearest is "vm_pu"'),
    ("[grid]", "format = 2\n[grid]", "Upgrade evlab"),
    pytest.param("[grid]", "#" * 1_000_001, "larger than", id="size"),
    pytest.param("[grid]", "a = " + "[" * 5000, "not valid TOML", id="depth"),
]


@pytest.mark.parametrize(("old", "new", "message"), WRONG)
def test_a_wrong_study_gets_one_message(load, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load(old, new)
    assert "study.toml: " in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("row", "message"), [("0,0,0", "no energy|zero"), ("5,6,7", "min"), ("5,1,2", "max"), ("5,7,6", "min")]
)
def test_a_forecast_must_have_energy_that_fits_its_bounds(load, tmp_path, row, message):
    rows = [f"{hour},EV{at},{row}" for hour in range(24) for at in (1, 2, 3)]
    (tmp_path / "charging.csv").write_text("\n".join(["hour,aggregator,forecast_mw,min_mw,max_mw", *rows]))
    with pytest.raises(InputError, match=message):
        load()


def test_missing_study_and_wrong_overrides(load, tmp_path):
    with pytest.raises(InputError, match="no such study"):
        load_study(tmp_path / "gone.toml")
    with pytest.raises(InputError, match="seed must be at least 0"):
        load(seed=-1)
    with pytest.raises(InputError, match="no fleet to resize"):
        load(vehicles=10)


def places(value, at=()):
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, child in children:
        yield (*at, key)
        yield from places(child, (*at, key))


PAPER = read_toml(data_dir() / "paper" / "study.toml")[0] | {"security": {"outages": ["2-3"], "margins": {"vm_pu": 0}}}
ANYTHING = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.sampled_from(list(places(PAPER))), ANYTHING)
def test_any_value_anywhere_is_accepted_or_explained(place, value):
    tables = copy.deepcopy(PAPER)
    functools.reduce(lambda table, key: table[key], place[:-1], tables)[place[-1]] = value
    try:
        keys = check_keys(tables)
    except InputError as error:
        assert str(error).endswith((".", "?")) and "Input" not in str(error)
    else:
        assert not re.search(r"[=\[ ]-?(nan|inf)\b", repr(keys))
