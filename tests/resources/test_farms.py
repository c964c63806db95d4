import numpy as np
import pandapower as pp
import pytest

import evlab
from evlab.dispatch import load_mw
from evlab.errors import InputError
from evlab.plots.resources import plot_resources
from evlab.risk import assess, day_with, judge, operate
from tests.resources.cases import DISPATCHED, audited, day, two_buses

NOON = {"bus": 2, "capacity_mw": 300, "values": day(0, h10_14=1)}
LEAST_CURTAILED = {"weights": [0, 0, 0], "curtailment_weight": 1}
FARMS = {"solar": NOON, "wind": NOON | {"reactive_range": 0}}


@pytest.mark.parametrize("kind", FARMS)
@pytest.mark.parametrize(("most_mw", "minutes", "curtailed_mwh"), [(10, 60, 280), (40, 30, 160)])
def test_vehicles_take_what_would_be_curtailed(tmp_path, kind, most_mw, minutes, curtailed_mwh):
    # For 4 h the farm has 300 MW. The load takes 100, one line 120, and the vehicles what they can.
    keys = {kind: [FARMS[kind] | {"curtail": True}], "objective": LEAST_CURTAILED, "time": {"step_minutes": minutes}}
    result = audited(evlab.solve(two_buses(tmp_path, rating_mva=120, charging_mw=(10, 0, most_mw), **keys)), tmp_path)
    assert result.status == "secure"
    assert result.objectives.curtailment == pytest.approx(curtailed_mwh, abs=0.1)
    assert result.objectives.total == pytest.approx(curtailed_mwh / 1200, abs=1e-4)


@pytest.mark.parametrize("kind", FARMS)
def test_a_farm_is_curtailed_only_if_it_may_be_and_has_to_be(tmp_path, kind):
    fixed = evlab.solve(two_buses(tmp_path, rating_mva=120, **{kind: [FARMS[kind]]}))
    assert (fixed.status, fixed.resources, fixed.objectives.more) == ("infeasible", None, {})
    keys = {kind: [FARMS[kind] | {"curtail": True}], "objective": {"weights": [0, 0, 1]}}
    assert evlab.solve(two_buses(tmp_path, rating_mva=200, **keys)).objectives.curtailment == pytest.approx(0, abs=0.02)


def test_a_case_curtails_its_static_generators_but_not_its_negative_loads(tmp_path):
    net = two_buses(tmp_path, rating_mva=120).net
    net.load = net.load.iloc[:1]
    pp.create_sgen(net, 1, 250, name="=farm")
    pp.create_load(net, 1, -20)
    pp.to_json(net, str(tmp_path / "grid.json"))
    study = two_buses(tmp_path, grid={"case": "grid.json", "curtail": True}, objective=LEAST_CURTAILED)
    result = audited(evlab.solve(study), tmp_path)
    assert set(result.resources.name) == {"=farm"}
    assert result.resources.p_mw.to_numpy() == pytest.approx(120 + 110 - 20, abs=0.02)
    assert ",'=farm," in (tmp_path / "result" / "resources.csv").read_text()
    with pytest.raises(InputError, match="no static generator"):
        two_buses(tmp_path, grid={"curtail": True})


@pytest.mark.parametrize("keys", [{}, DISPATCHED])
def test_a_farm_can_join_the_units_at_its_bus(tmp_path, keys):
    farm = {"bus": 1, "capacity_mw": 80, "values": day(0.5)}
    with pytest.raises(InputError, match="would replace the last unit"):
        two_buses(tmp_path, wind=[farm], **keys)
    result = audited(evlab.solve(two_buses(tmp_path, wind=[farm | {"keep_units": True}], **keys)), tmp_path)
    assert evlab.powerflow.power_flow(result.study, result.schedule_mw).p_mw[0] == pytest.approx([70, 40], abs=1e-3)
    assert not any("replaces" in note for note in result.study.notes)


def test_a_surplus_that_nothing_can_take_is_refused_with_its_remedy(tmp_path):
    solar = [{"bus": 2, "capacity_mw": 150, "values": day(0, h12_13=1)}]
    with pytest.raises(InputError, match=r"in hour 12 the farms .* give 40 MW more .* curtail = true"):
        two_buses(tmp_path, units=[(0, 500, 10)], solar=solar, generation={})


def test_waivers_do_not_cover_what_curtailment_can_correct(tmp_path):
    keys = {"rating_mva": 120, "security": {"waive": True}}
    assert evlab.solve(two_buses(tmp_path, solar=[NOON], **keys)).status == "secure_with_waivers"
    study = two_buses(tmp_path, solar=[NOON | {"curtail": True}], **keys)
    assert audited(evlab.solve(study), tmp_path).status == "secure"


def test_on_a_day_with_errors_the_planned_curtailment_is_a_cap(tmp_path):
    farm = FARMS["wind"] | {"curtail": True, "values": day(0.2, h10_14=0.9)}
    keys = {"wind": [farm], "objective": LEAST_CURTAILED, "uncertainty": {"load": 0, "charging": 0}}
    result = evlab.solve(study := two_buses(tmp_path, rating_mva=120, **keys))
    errors = np.zeros((24, 3))
    errors[[5, 11], 1] = 0.1  # 30 MW more, in a free hour and in a capped one
    real = day_with(study, errors)
    assert judge(result.study, real, result.schedule_mw).status == "secure"
    operated = audited(operate(study, real), tmp_path)
    assert operated.resources.p_mw[[5, 11]].tolist() == pytest.approx([90, 230], abs=0.02)
    first = assess(study, 2, folder=tmp_path / "risk")
    assert assess(study, 3, folder=tmp_path / "risk", resume=True).shares.total.equals(first.shares.total)


def test_each_zone_follows_its_own_shape(tmp_path):
    # case9 has 90 MW at bus 5, 100 at bus 7 and 125 at bus 9.
    zones = [{"buses": [5], "values": day(0.2)}, {"buses": [7, 8], "values": day(1, h0_12=0.4)}]
    keys = {"grid": {"case": "case9"}, "load": {"scale": 0.5, "values": day(0.8), "zone": zones}}
    study = two_buses(tmp_path, **keys)
    assert load_mw(study)[[0, 12]] == pytest.approx([0.5 * (18 + 40 + 100), 0.5 * (18 + 100 + 100)])
    evlab.check(study).save(tmp_path / "result")
    assert "\n0,load,0,q_mvar,3.0\n" in (tmp_path / "result" / "setpoints.csv").read_text()  # 30 Mvar x 0.5 x 0.2
    assert load_mw(day_with(study, np.full((24, 2), 0.1)).study) == pytest.approx(1.1 * load_mw(study))


@pytest.mark.parametrize(
    ("zones", "message"),
    [
        ([{"area": 3}], r"\(number 1\): the case has no area 3. Its areas are \"1\""),
        ([{"buses": [1]}], "none of its buses has a load"),
        ([{"area": 1}, {"buses": [2]}], r"\(number 2\): bus 2 is in an earlier zone too"),
        ([{"area": 1, "buses": [2]}], "Give either area"),
    ],
)
def test_an_unclear_zone_is_refused(tmp_path, zones, message):
    with pytest.raises(InputError, match=message):
        two_buses(tmp_path, load={"zone": [zone | {"values": day(1)} for zone in zones]})


def test_reports_and_plots_show_only_what_a_study_has(tmp_path):
    titles = [
        "Tariff",
        "Load by zone",
        "Power available from static generators",
        "Farms that may be curtailed",
        "Energy stored",
    ]
    keys = {
        "tariff": {"values": day(50)},
        "load": {"zone": [{"area": 1, "values": day(1)}]},
        "solar": [NOON | {"curtail": True}],
        "storage": [{"name": "<b>", "bus": 2, "power_mw": 5, "energy_mwh": 5}],
    }
    (rich := evlab.solve(two_buses(tmp_path, **keys))).save(tmp_path / "result")
    page = (tmp_path / "result" / "report.html").read_text()
    assert all(title in page for title in titles) and "Charging bill" in page and "&lt;b&gt;" in page
    assert set(titles) < {ax.get_title() + ax.get_title("left") for ax in plot_resources(rich).axes}

    (plain := evlab.solve(two_buses(tmp_path))).save(tmp_path / "result")
    page = (tmp_path / "result" / "report.html").read_text().lower()
    assert not any(word in page for word in ("tariff", "bill", "curtail", "batter", "discharge", "carbon", "solar"))
    assert not (tmp_path / "result" / "resources.csv").exists()
    with pytest.raises(InputError, match="has no tariff"):
        plot_resources(plain)
