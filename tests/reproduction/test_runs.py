from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pypower.case39 import case39

import evlab
from evlab.plots.paper import plot_figure, plot_timings
from evlab.reproduction import curves, run_case_study, run_variants, scorecard, table1
from evlab.reproduction.variants import VARIANTS
from tests.generation.cases import small_study
from tests.oracle import pandapower_flow
from tests.studies import with_charging


def test_table_matches_an_independent_solver(runs):
    table = table1(runs)
    assert list(table.index) == ["f1", "f2", "f3", "portfolio"]
    assert table.voltage.to_list() == pytest.approx([5.005e-4, 5.038e-4, 5.226e-4, 5.114e-4], rel=1e-3)
    assert table.losses.to_list() == pytest.approx([5.456e-3, 5.433e-3, 5.557e-3, 5.496e-3], rel=1e-3)
    assert table.deviation.to_list() == pytest.approx([0.20, 0.19, 0.0320, 0.0554], rel=0.03)
    assert table.loc["f3"].filter(like="published").to_list() == [0.00230, 0.02222, 0.02129]


def test_timed_rivals_use_the_methods_named(runs):
    assert runs.no_security.history[0].responses and not runs.joint.history[0].responses
    assert runs.cuts[0] == 8 and [each.solver for each in runs.direct.history] == ["direct"]
    assert [seconds > 0 for seconds in runs.timings.slave_s] == [cuts > 0 for cuts in runs.cuts]


def test_the_papers_pair_is_branch_23_in_matpowers_order(reference):
    pair, grid = curves.figure_5_pair(reference), reference.grid
    assert grid.branch_names[pair.outage] == "{:.0f}-{:.0f}".format(*case39()["branch"][22, :2])
    assert grid.bus_names[pair.bus] == "11"


def test_curves_match_pandapower(runs):
    study, result, pair = runs.study, runs.no_security, curves.worst_pair(runs.no_security)
    assert (study.grid.bus_names[pair.bus], study.grid.branch_names[pair.outage]) == ("15", "15-16")
    assert np.flatnonzero(curves.insecure_hours(result)).tolist() == [11, 12, 13, 17, 18, 19, 20, 21]

    vm_pu = pandapower_flow(study, result.schedule_mw[18], 18, pair.outage).res_bus.vm_pu.iloc[pair.bus]
    assert curves.voltage_pu(result, pair)[18] == pytest.approx(vm_pu, abs=1e-6)
    assert curves.lowest_by_outage_pu(result)[study.outages.index(pair.outage)] == pytest.approx(vm_pu, abs=1e-6)

    net = pandapower_flow(study, result.schedule_mw[18], 18)
    wind_mw = net.res_gen.p_mw[[farm.gen for farm in study.wind]].sum()
    assert curves.losses_mw(result)[18] == pytest.approx(net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum(), abs=1e-3)
    assert curves.net_load_mw(result)[18] == pytest.approx(net.res_load.p_mw.sum() - wind_mw, abs=1e-3)


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        (200, 195, "2.5% lower"),
        (2, 3, "50% higher"),
        (-100, -90, "10% higher"),
        (0, 0, "no different"),
        (0, 3, "higher"),
        (1, 1.0001, "no different"),
    ],
)
def test_a_change_in_words(before, after, words):
    assert curves.compared(before, after) == words


def test_refuses_a_study_with_nothing_to_compare(reference):
    fixed = with_charging(reference, min_mw=reference.forecast_mw, max_mw=reference.forecast_mw)
    with pytest.raises(evlab.InputError, match=r"ended as infeasible.* hour \d+"):
        run_case_study(fixed)
    with pytest.raises(evlab.InputError, match="no power flow solution under the forecast"):
        run_case_study(with_charging(reference, 9 * reference.forecast_mw))
    with pytest.raises(evlab.InputError, match="no outage"):
        run_case_study(replace(reference, listed_outages=()))
    with pytest.raises(evlab.InputError, match="repeats"):
        run_case_study(reference, repeats=0)


def test_one_commitment_serves_every_schedule_and_the_joint_one_is_judged_against_it(tmp_path):
    """Unit 2 runs for the evening's charging alone, unless the charging and the commitment are chosen together."""
    evening = np.arange(24) == 18
    charging_mw = (np.where(evening, 40, 10), 5, np.where(evening, 40, 20))
    objective = "weights = [0.01, 0.01, 0.01]\ncost_weight = 1"
    runs = run_case_study(small_study(tmp_path, shape=[0.6] * 24, charging_mw=charging_mw, objective=objective), 1)
    for result in (runs.forecast, runs.no_security, *runs.rows.values()):
        assert result.generation.query("unit != '1' and on == 1").hour.tolist() == [18]
    assert not runs.together.generation.query("unit != '1'").on.any()
    assert scorecard(runs).verdict["commitment_would_help"] == "holds"
    speed = scorecard(runs).verdict[["price_settles_quickly", "benders_converges_quickly", "decomposition_is_faster"]]
    assert set(speed) == {"cannot be tested"} and runs.secure.method == "ipopt"
    for figure in (plot_figure(2, runs), plot_figure(10, runs), plot_figure(11, runs), plot_timings(runs)):
        assert "IPOPT" in figure.get_suptitle()
        plt.close(figure)
    varied = run_variants(runs, {name: VARIANTS[name] for name in ("the case's dispatch", "10% more vehicles")})
    assert list(varied.left_out) == ["the case's dispatch"] and list(varied.runs) == ["10% more vehicles"]
