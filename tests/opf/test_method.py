"""The method as a whole: beside the paper's, on hard days, and when it is stopped."""

import re
import signal
from dataclasses import replace
from itertools import chain, count, repeat

import numpy as np
import pandapower.networks
import pytest

import evlab
from benchmarks.random_studies import examine, write_study
from evlab.commands.cli import main
from evlab.model.problem import Problem
from evlab.opf import interrupts, method
from tests.generation.cases import QUADRATIC, case, small_study


def test_the_papers_method_and_ipopt_find_the_same_reference_optimum(reference):
    benders, ipopt = evlab.solve(reference), evlab.solve(reference, method="ipopt")
    assert (benders.method, ipopt.method) == ("benders", "ipopt") and benders.status == ipopt.status == "secure"
    assert round(benders.objectives.total, 6) == round(ipopt.objectives.total, 6) == 0.723753
    assert ipopt.schedule_mw == pytest.approx(benders.schedule_mw, abs=0.5)


def test_they_agree_on_what_the_vehicles_can_follow():
    study = replace(
        evlab.load_study("paper", vehicles=20_000), listed_outages=(), energy="vehicle", weights=(0, 1, 1e-4)
    )
    benders, ipopt = evlab.solve(study), evlab.solve(study, method="ipopt")
    assert ipopt.status == "intact_only" and not ipopt.caution
    assert ipopt.objectives.total == pytest.approx(benders.objectives.total, rel=1e-5)


@pytest.mark.full
def test_the_stock_39_bus_grid_is_secured(tmp_path):
    """Many of its units reach a Q limit after an outage, and some states have no solution at the intact optimum."""
    (tmp_path / "study.toml").write_text(
        f'[grid]\ncase = "case39"\ndispatch = "case"\n'
        f"[load]\nscale = 0.8\nvalues = {np.linspace(0.62, 1, 24).tolist()}\n"
        '[[aggregator]]\nname = "EV"\nbus = 8\nvehicles = 30000\n'
        "[generation]\nredispatch = true\nvoltage_control = true\n"
        "[objective]\nweights = [0, 0, 0.25]\ncost_weight = 20\n"
    )
    result = evlab.solve(evlab.load_study(tmp_path))
    assert result.status == "secure" and result.history[0].violated > 100
    assert result.history[0].total < result.objectives.total < 1.05 * result.history[0].total


@pytest.mark.parametrize("seed", [1, 3, 7, 12, 29])
def test_a_random_study_has_no_fault(tmp_path, seed):
    statuses, faults = examine(evlab.load_study(write_study(tmp_path, seed), commitment="all_on"))
    assert faults == [] and statuses == ["secure", "secure"]


@pytest.fixture
def study(tmp_path):
    lines = ("1 2 0.01 0.05 0 120", "1 2 0.01 0.05 0 120")
    return small_study(
        tmp_path, "redispatch = true", grid=case([(1, 20, 250), (2, 20, 150)], QUADRATIC[:2], lines=lines)
    )


def test_too_few_rounds_say_what_to_try(study):
    result = evlab.solve(study, max_iterations=1)
    assert result.status == "not_converged" and "Raise max_iterations" in result.message


def test_nothing_starts_after_the_time_limit(study, monkeypatch):
    lines = []
    monkeypatch.setattr(method, "monotonic", lambda: np.inf if lines else 0.0)
    result = evlab.solve(study, progress=lines.append, time_limit_s=1000)
    assert result.status == "not_converged" and len(result.history) == len(lines) == 1


def test_the_time_limit_stops_ipopt_and_keeps_the_start(study, monkeypatch):
    monkeypatch.setattr(method, "monotonic", chain([0.0], repeat(np.inf)).__next__)
    result = evlab.solve(study, time_limit_s=1e-9)
    assert result.status == "not_converged" and not result.history and "The time limit stopped" in result.message
    assert (result.schedule_mw == study.forecast_mw).all()


def test_a_long_solve_shows_progress_and_hears_ctrl_c(study, monkeypatch, ctrl_c):
    lines, usual = [], signal.getsignal(signal.SIGINT)

    def progress(line):
        lines.append(line)
        if len(lines) == 2:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(interrupts, "monotonic", count(0, 10).__next__)
    with pytest.raises(KeyboardInterrupt):
        evlab.solve(study, progress=progress)
    assert lines == ["IPOPT is at step 1", "IPOPT is at step 2"] and signal.getsignal(signal.SIGINT) is usual


def test_a_polite_kill_between_two_of_ipopts_steps_stops_the_command(tmp_path, monkeypatch):
    monkeypatch.setattr(interrupts._Watcher, "eval", killed_first(interrupts._Watcher.eval))
    assert main(["solve", "paper", "--method", "ipopt", "--out", str(tmp_path / "out")]) == 130
    assert not (tmp_path / "out").exists()


def killed_first(method):
    calls = count()

    def wrapped(*arguments):
        if not next(calls):
            signal.raise_signal(signal.SIGTERM)
        return method(*arguments)

    return wrapped


def test_the_cases_base_power_does_not_change_the_answer(tmp_path):
    """The grid has shunts, and units that reach their reactive limits."""
    results = []
    for net in (pandapower.networks.case30(), pandapower.networks.case30()):
        net.sn_mva = 0.1 if results else 100
        pandapower.to_json(net, str(tmp_path / "grid.json"))
        (tmp_path / "study.toml").write_text(
            '[grid]\ncase = "grid.json"\n[load]\nscale = 0.8\n[security]\noutages = ["1-2", "10-17"]\n'
            '[generation]\nvoltage_control = true\n[[aggregator]]\nname = "EV"\nbus = 7\nvehicles = 5000\n'
        )
        results.append(evlab.solve(evlab.load_study(tmp_path)))
    assert [(each.status, Problem(each.study).base_mva) for each in results] == [("secure", 100), ("secure", 100)]
    assert results[1].objectives.total == pytest.approx(results[0].objectives.total, rel=1e-6)


def test_a_day_with_an_hour_that_has_no_solution_ends_infeasible(tmp_path):
    """The lines can carry about 125 MW, and hour 12 asks for 200."""
    grid = case([(1, 0, 250), (1, 0, 150)], QUADRATIC[:2], lines=("1 2 0.01 0.8 0 0",) * 2)
    shape = np.where(np.arange(24) == 12, 1, 0.05)
    result = evlab.solve(small_study(tmp_path, "redispatch = true", grid=grid, shape=shape, charging_mw=(1, 0, 2)))
    assert result.status == "infeasible" and len(result.history) < 10
    assert result.security.query("not secure").hour.unique().tolist() == [12]


@pytest.mark.parametrize("rating_mva", [99.0, 99.8])
def test_a_unit_that_saturates_past_a_rating_is_held_back_far_enough(tmp_path, rating_mva):
    """The cheap unit takes half of a lost 40 MW, but stops at 100 MW. So nothing changes until it gives under 80."""
    costs = ("2 0 0 2 10 0", "2 0 0 2 50 0", "2 0 0 2 0 0")
    grid = case([(1, 0, 100), (2, 0, 100), (2, 40, 40)], costs, load_mw=140, lines=(f"1 2 1e-8 0.005 0 {rating_mva}",))
    more = '[security]\nunit_outages = ["2#2"]\n'
    result = evlab.solve(small_study(tmp_path, "redispatch = true", grid=grid, shape=[1] * 24, more=more))
    assert result.status == "secure"
    assert result.generation.query("unit == '1'").p_mw.tolist() == pytest.approx([rating_mva - 20] * 24, abs=0.02)


@pytest.mark.parametrize(("charging_mw", "status"), [(4.99, "secure"), (5.03, "secure"), (5.2, "infeasible")])
def test_a_verdict_near_a_limit_gives_the_room(tmp_path, charging_mw, status):
    """One line of 100 MVA carries 95 MW of load. The tolerance is another 0.05 MW."""
    grid = case([(1, 0, 250)], QUADRATIC[:1], load_mw=95, lines=("1 2 1e-8 1e-4 0 100",) * 2)
    settings = {"grid": grid, "shape": [1] * 24, "charging_mw": (charging_mw,) * 3}
    result = evlab.solve(small_study(tmp_path, "redispatch = true", **settings))
    assert result.status == status
    assert ("leaves bus 2 about 5" in result.message) == (charging_mw > 5)
    assert ("keeps every limit exactly" in result.message) == (charging_mw == 5.03)
    assert "exactly" not in evlab.check(result.study, 0 * result.schedule_mw).message


@pytest.mark.parametrize(
    ("lines", "state"), [(("1 2 1e-8 1e-4 0 100",) * 2, r"with 1-2\S* out"), (("1 2 1e-8 1e-4 0 100",), "intact")]
)
def test_the_room_is_what_the_safest_dispatch_leaves(tmp_path, lines, state):
    """100 MW over one line and 20 MW from the costly unit leave 10 MW beside a load of 110.

    The room is a little less, since that unit takes 20 / 270 of any fall in the charging.
    """
    grid = case([(1, 0, 250), (2, 0, 20)], ("2 0 0 2 10 0", "2 0 0 2 500 0"), load_mw=110, lines=lines)
    charging_mw = (np.where(np.arange(24) == 18, 15, 5),) * 3
    result = evlab.solve(small_study(tmp_path, "redispatch = true", grid=grid, shape=[1] * 24, charging_mw=charging_mw))
    assert result.status == "infeasible"
    assert re.search(rf"blocks: in hour 18 .*{state}, branch 1-2\S* leaves bus 2 about 9.6 MW", result.message)
    assert result.violations.value.max() == pytest.approx(105, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("vehicles", [200, 400])
def test_the_limit_that_blocks_is_one_that_no_dispatch_keeps(tmp_path, vehicles):
    """The solve stops with other branches further over their limits, but those could be relieved."""
    (tmp_path / "study.toml").write_text(
        f'[grid]\ncase = "case30"\n[load]\nscale = 1.0\n[[aggregator]]\nname = "EV"\nbus = 8\nvehicles = {vehicles}\n'
        "[generation]\nredispatch = true\nvoltage_control = true\n"
        "[objective]\ncost_weight = 1\n[security]\nwaive = true\n"
    )
    said = re.search(
        r"blocks: .* 23-24 out, branch 6-8 leaves bus 8 about (\S+) MW", evlab.solve(evlab.load_study(tmp_path)).message
    )
    assert 0.02 < float(said[1]) < 0.06


@pytest.mark.parametrize("charging_pu", [0.52, 0.53, 0.54])
def test_a_light_load_is_kept_clear_of_the_voltage_at_which_no_unit_can_absorb_more(tmp_path, charging_pu):
    """By day, losses fall as the voltage rises, until the lines give the 100 Mvar that the unit can take."""
    grid = case([(1, 0, 100)], QUADRATIC[:1], load_mw=60, lines=(f"1 2 0.02 0.02 {charging_pu} 0",) * 2)
    result = evlab.solve(small_study(tmp_path, "voltage_control = true", grid=grid))
    assert result.status == "secure"
    assert result.generation.query("hour >= 6").vm_pu.to_numpy() == pytest.approx((2 * charging_pu) ** -0.5, abs=0.006)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "status"), [(141, "secure"), (57, "secure_with_waivers")])
def test_a_commitment_is_found_where_all_units_together_fail_at_night(tmp_path, seed, status):
    assert evlab.solve(evlab.load_study(write_study(tmp_path, seed))).status == status
