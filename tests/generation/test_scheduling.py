import itertools
import json
from dataclasses import replace
from pathlib import Path
from time import monotonic

import numpy as np
import pandas as pd
import pytest

import evlab
from evlab.commands.cli import main
from evlab.generation import search
from evlab.generators import starts_usd, switches
from evlab.readers.results import read_result
from tests.generation.cases import QUADRATIC, case, small_study, write_study

FREE = "redispatch = true\nvoltage_control = true"


def under(study, commitment):
    return replace(study, generation=replace(study.generation, commitment=commitment))


def hourly(result, column):
    return result.generation.pivot(index="hour", columns="unit", values=column)


def test_the_ten_unit_day_of_kazarlis_costs_its_proved_optimum():
    result = evlab.solve(evlab.load_study(Path(__file__).parent / "kazarlis"))
    assert result.status == "secure"
    assert result.objectives.cost == pytest.approx(563_937.69, abs=1)
    assert starts_usd(result.study.generation.units, result.study.plan.on) == 4090
    assert result.search.gap < 1e-6 and len(result.search.rounds) == 1
    assert "does not prove" in result.message


@pytest.mark.parametrize(
    ("costs", "usd_per_h", "output_mw"),
    [
        (["2 0 0 2 30 0", "2 0 0 2 10 0", "2 0 0 2 20 0"], 1000 + 200, [0, 100, 10]),
        (["1 0 0 2 0 0 150 3000", "1 0 0 4 0 0 30 150 60 450 100 1650", "2 0 0 2 40 0"], 450 + 1000, [50, 60, 0]),
        (["2 0 0 2 -5 0", "2 0 0 2 -20 -100", "2 0 0 2 1 -300"], -2100 - 290, [0, 100, 10]),
    ],
    ids=["different costs on one bus", "pieces of different lengths", "negative costs"],
)
def test_costs_worked_by_hand(tmp_path, costs, usd_per_h, output_mw):
    grid = case([(1, 20, 150), (1, 20, 100), (1, 10, 50)], costs)
    result = evlab.solve(small_study(tmp_path, grid=grid, shape=[0.5] * 24))
    assert result.status == "secure"
    assert hourly(result, "p_mw").to_numpy() == pytest.approx(np.tile(output_mw, (24, 1)), abs=0.02)
    assert result.objectives.cost == pytest.approx(24 * usd_per_h, abs=3)


@pytest.mark.parametrize(
    ("peaks", "times", "running"),
    [
        ([0], "3,1,-5", [0, 1, 2]),
        ([23], "3,1,-5", [23]),
        ([], "5,1,2", [0, 1, 2]),
        ([1], "1,3,1", [0, 1]),
        ([22], "1,3,-1", [22]),
        ([0, 23], "2,1,", [0, 23]),
        ([1, 22], "1,3,", [0, 1, 22, 23]),
        ([20], "30,1,-1", [20, 21, 22, 23]),
        ([20], "30,1,", range(24)),
        ([5], "1,30,1", range(6)),
    ],
    ids=[
        "a start in the first hour",
        "a start in the last hour",
        "a run begun yesterday",
        "no stop in the first hour",
        "a stop in the last hour",
        "a run round midnight",
        "no short stop round midnight",
        "up for longer than the day",
        "up for longer than a day that wraps",
        "down for longer than the day",
    ],
)
def test_minimum_times_at_the_ends_of_the_day(tmp_path, peaks, times, running):
    """The second unit costs 500 for each hour that it runs, and only the peaks need it."""
    grid = case([(1, 0, 150), (1, 0, 100)], ["2 0 0 2 10 0", "2 0 0 2 10 500"])
    shape = np.where(np.isin(np.arange(24), peaks), 1.0, 0.5)
    table = f"unit,min_up_h,min_down_h,initial_h\n1#2,{times}"
    result = evlab.solve(small_study(tmp_path, 'commitment = "in_advance"', table, grid, shape))
    assert result.status == "secure"
    assert np.flatnonzero(hourly(result, "on")["1#2"]).tolist() == list(running)
    assert result.objectives.cost == pytest.approx(10 * (200 * shape + 10).sum() + 500 * len(running), abs=1)


def test_joint_starts_a_unit_that_is_paid_to_run_once_charging_makes_room(tmp_path):
    """The second unit earns 20 per MWh, but gives 115 MW or more, and the load is 100 MW with 10 of charging."""
    grid = case([(1, 0, 150), (1, 115, 120)], ["2 0 0 2 1 0", "2 0 0 2 -20 0"])
    day = [10, 10] + [0] * 22, 0, [20, 10] + [0] * 22
    result = evlab.solve(small_study(tmp_path, 'commitment = "joint"\nredispatch = true', None, grid, [0.5] * 24, day))
    assert result.status == "secure" and not result.search.in_advance.on[:, 1].any()
    assert result.objectives.cost == pytest.approx(23 * 100 - 20 * 120, abs=1)


def congested(folder, seed):
    """Cheap power lies beyond lines that cannot carry it all after an outage, and two dear units are near the load.

    Neither of those can start twice or stop, so the commitments can be counted.
    """
    rng = np.random.default_rng(seed)
    costs = [
        "2 0 0 3 0.005 10 0",
        *(f"2 0 0 3 0.02 {rng.uniform(15, 45):.1f} {rng.uniform(50, 400):.0f}" for _ in "ab"),
    ]
    lines = ["1 2 0.01 0.05 0 150", "1 3 0.01 0.05 0 170", "2 3 0.01 0.05 0 170"]
    grid = case([(1, 20, 400), (2, 10, 80), (3, 10, 80)], costs, lines=lines, mvar=30)
    table = "unit,initial_h,min_down_h,min_up_h,hot_start_usd\n1,1,1,30,0\n2,-1,23,30,100\n3,-1,22,30,150"
    shape = [0.4] * 21 + rng.uniform(0.6, 0.85, 3).round(2).tolist()
    charging = [0] * 21 + [20] * 3, 0, [0] * 21 + [45] * 3
    objective = "weights = [0, 0, 0.01]\ncost_weight = 1"
    return small_study(folder, f'commitment = "joint"\n{FREE}', table, grid, shape, charging, objective)


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, *range(2, 8)))])
@pytest.mark.full
def test_joint_matches_trying_every_commitment(tmp_path, seed):
    study, hours = congested(tmp_path, seed), np.arange(24)[:, None]
    days = [hours >= [0, *starts] for starts in itertools.product((22, 23, 24), (21, 22, 23, 24))]
    every = [evlab.solve(under(study, on)) for on in days]
    secure = [each for each in every if each.status == "secure"]
    joint = evlab.solve(study)
    assert joint.status == "secure" and len(secure) < len(every)
    assert joint.objectives.total == pytest.approx(min(each.objectives.total for each in secure), rel=2e-5)
    in_advance = evlab.solve(under(study, "in_advance"))
    assert in_advance.status == "secure" and joint.objectives.total <= in_advance.objectives.total
    assert joint.search.saving_usd == pytest.approx(in_advance.objectives.cost - joint.objectives.cost)


def test_joint_moves_charging_to_spare_a_start(tmp_path):
    grid = case([(1, 0, 120), (1, 0, 100)], ["2 0 0 2 10 0", "2 0 0 2 10 500"])
    charging = [0] * 23 + [48], 0, 48
    study = small_study(tmp_path, 'commitment = "joint"\nredispatch = true', None, grid, [0.5] * 24, charging)
    result = evlab.solve(study)
    assert result.objectives.cost == pytest.approx(10 * (2400 + 48), abs=0.5)
    assert result.search.saving_usd == pytest.approx(500, abs=0.5)
    assert result.search.ending == "settled" and result.search.gap < 1e-5
    assert evlab.solve(under(study, "in_advance")).objectives.cost == pytest.approx(10 * 2448 + 500, abs=0.5)


@pytest.mark.parametrize("offset", [0, -300])
def test_a_studys_own_term_counts_in_the_joint_choice(tmp_path, offset):
    """The first unit is cheaper, but its smoke weighs more than the second's fuel."""
    grid = case([(1, 10, 150), (1, 10, 150)], ["2 0 0 2 10 100", "2 0 0 2 20 100"])
    study = small_study(tmp_path, 'commitment = "joint"', None, grid, [0.5] * 24)
    result = evlab.solve(study, extra=lambda problem: problem.add_to_total((problem.output_mw[:, 0] + offset) / 1200))
    assert result.search.in_advance.on.tolist() == [[True, False]] * 24
    assert result.search.chosen.on.tolist() == [[False, True]] * 24
    assert result.objectives.cost == pytest.approx(24 * (100 + 20 * 110), abs=1)
    assert result.objectives.extra == pytest.approx(0.02 * offset)
    assert result.objectives.total == pytest.approx(result.objectives.cost / result.study.cost_scale + 0.02 * offset)
    assert result.search.chosen.total == pytest.approx(result.objectives.total)


def test_a_users_linear_constraints_reach_the_integer_problem(tmp_path):
    def rules(problem):
        problem.require(problem.on[3, 2] == 1)
        problem.require(problem.output_mw[10, 0] <= 60)
        problem.require(problem.vm_pu[:, 1] >= 0.96)  # only the AC solve can use this one

    result = evlab.solve(small_study(tmp_path, shape=[0.5] * 24), extra=rules)
    assert result.status == "secure" and len(result.search.rounds) == 1
    assert [np.flatnonzero(unit).tolist() for unit in result.study.plan.on.T[1:]] == [[10], [3]]
    assert hourly(result, "p_mw")["1"][10] == pytest.approx(60, abs=0.01)


def test_all_on_is_tried_if_moving_the_charging_could_make_it_the_cheapest(tmp_path):
    """At the forecast there is no room for the second unit in hour 0, and it could not start again that day."""
    grid = case([(1, 0, 150), (1, 115, 120)], ["2 0 0 2 30 0", "2 0 0 2 10 0"])
    table, charging = "unit,initial_h,min_down_h\n1#2,1,24", ([10] + [30] * 23, 0, 40)
    result = evlab.solve(small_study(tmp_path, table=table, grid=grid, shape=[0.5] * 24, charging_mw=charging))
    assert result.status == "secure" and result.study.plan.on.all()
    assert result.objectives.cost == pytest.approx(10 * 24 * 120 + 30 * (3100 - 24 * 120), abs=1)


@pytest.mark.parametrize("run", [evlab.solve, evlab.check])
def test_a_ramp_and_a_minimum_time_that_conflict_are_named_before_any_ac_solve(tmp_path, monkeypatch, run):
    """The large unit is needed in hour 5 alone. It must run for longer, but cannot come down to the other hours."""
    monkeypatch.setattr(search, "solve_fixed", None)
    grid = case([(1, 0, 60), (1, 20, 200)], QUADRATIC[:2])
    table = "unit,min_up_h,min_down_h,ramp_mw_per_h,initial_h\n1,2,2,,1\n1#2,3,1,40,-1"
    shape = np.where(np.arange(24) == 5, 1.0, 0.1)
    with pytest.raises(evlab.InputError, match=r": unit 1#2's ramp_mw_per_h of 40 and unit 1#2's min_up_h of 3 conf"):
        run(small_study(tmp_path, table=table, grid=grid, shape=shape))


@pytest.mark.parametrize("security", ["", "[security]\nwaive = true"])
def test_units_that_cannot_go_low_enough_are_refused_with_waivers_too(tmp_path, security):
    shape = np.where(np.arange(24) == 4, 0.1, 0.8)
    with pytest.raises(evlab.InputError, match="in hour 4 the units that must run give at least 50 MW"):
        small_study(tmp_path, "redispatch = true", shape=shape, more=security)


def pocket(folder, generation=f'commitment = "in_advance"\n{FREE}', local_mw=100, **settings):
    """With a line out, the load needs the dear unit beside it from hour 6 on."""
    costs = ["2 0 0 2 10 0", "2 0 0 2 20 300", "2 0 0 2 50 400"]
    grid = case([(1, 0, 300), (1, 10, 100), (2, 10, local_mw)], costs, lines=["1 2 0.005 0.02 0 130"] * 2)
    return write_study(folder, generation, grid=grid, **settings)


def test_an_insecure_commitment_is_mended_with_the_unit_that_helps(tmp_path):
    study = evlab.load_study(pocket(tmp_path))
    result = evlab.solve(study)
    assert result.status == "secure"
    assert hourly(result, "on").sum().to_dict() == {"1": 24, "1#2": 0, "2": 18}
    assert [each.insecure.sum() for each in result.search.rounds] == [18, 0]
    careless = evlab.solve(study, security=False)
    assert careless.status == "insecure" and not hourly(careless, "on")["2"].any()


def test_with_no_secure_commitment_the_least_violating_is_reported(tmp_path):
    result = evlab.solve(evlab.load_study(pocket(tmp_path, local_mw=50)))
    assert result.status == "infeasible" and "No secure commitment was found" in result.message
    assert sorted(set(result.violations.hour)) == list(range(12, 18))
    assert len(result.search.rounds) <= 8


def test_waivers_cover_only_what_no_unit_can_mend(tmp_path):
    more = "[security]\nwaiver_allowance = { loading_percent = 10 }"
    result = evlab.solve(evlab.load_study(pocket(tmp_path, local_mw=50, more=more)))
    assert result.status == "secure_with_waivers"
    assert sorted(set(result.violations.hour)) == list(range(12, 18))
    result.save(tmp_path / "out")
    baseline = pd.read_csv(tmp_path / "out" / "baseline_setpoints.csv").query("hour == 12 and variable == 'p_mw'")
    assert baseline.query("element == 'load'").value.tolist() == [200, 0]
    assert baseline.query("element == 'gen'").value.iloc[-1] == pytest.approx(50, abs=0.5)


def test_a_baseline_stops_a_unit_that_breaks_a_limit_and_a_table_counts_from_the_same(tmp_path):
    """With a line out, the remote unit's least output is too much. The paper's objectives have no scale on that day."""
    grid = case([(1, 60, 100), (2, 0, 300)], QUADRATIC[:2], lines=["1 2 0.005 0.02 0 40"] * 2)
    settings = {"grid": grid, "objective": "cost_weight = 1", "more": "[security]\nwaive = true"}
    study = small_study(tmp_path, 'commitment = "in_advance"', **settings)
    chosen = evlab.solve(study)
    assert chosen.status == "secure" and chosen.study.baseline.on.tolist() == [[False, True]] * 24
    given = evlab.solve(under(study, chosen.study.plan.on))
    assert given.objectives.cost == pytest.approx(chosen.objectives.cost, rel=1e-9)
    assert evlab.solve(under(study, np.ones((24, 2), bool))).status == "infeasible"


def test_the_loss_of_a_unit_keeps_another_running(tmp_path):
    grid = case([(1, 0, 150), (1, 0, 150), (1, 0, 150)], QUADRATIC)
    result = evlab.solve(small_study(tmp_path, grid=grid, more="[security]\nunit_outages = true"))
    assert result.status == "secure"
    assert hourly(result, "on").sum(axis=1).tolist() == [2] * 6 + [3] * 12 + [2] * 6


def test_a_time_limit_returns_the_best_secure_answer_so_far(tmp_path, monkeypatch):
    study, lines = evlab.load_study(pocket(tmp_path, f'commitment = "joint"\n{FREE}\ntime_limit_s = 1000')), []
    monkeypatch.setattr(search, "monotonic", lambda: monotonic() + 2000 * any("$" in line for line in lines))
    result = evlab.solve(study, progress=lines.append)
    assert result.status == "secure" and result.search.ending == "time limit"
    assert "The time limit ended the search" in result.message
    assert lines[0] == "commitment 1: solving the integer problem"


def test_half_of_a_time_limit_is_kept_for_running_every_unit(tmp_path, monkeypatch):
    study, lines = evlab.load_study(pocket(tmp_path)), []
    monkeypatch.setattr(
        search, "monotonic", lambda: monotonic() + 600 * sum(line.endswith("hours") or "$" in line for line in lines)
    )
    result = evlab.solve(study, progress=lines.append, time_limit_s=1000)
    assert [each.secure for each in result.search.rounds] == [False, True]
    assert result.status == "secure" and hourly(result, "on").all(axis=None)
    assert np.isnan(result.search.gap) and "It has no gap" in result.message
    assert "commitment 1: breaks a limit in 18 of 24 hours" in lines


def test_with_no_time_at_all_there_is_still_an_honest_answer(tmp_path):
    study = evlab.load_study(pocket(tmp_path))
    result = evlab.solve(study, time_limit_s=1e-9)
    assert result.search.ending == "time limit"
    assert (result.status == "secure") == result.security.secure.all()
    with pytest.raises(evlab.InputError, match="give more than 0"):
        evlab.solve(study, time_limit_s=0)


def test_check_lets_the_units_do_their_best_for_the_schedule(tmp_path):
    study = evlab.load_study(pocket(tmp_path))
    result = evlab.check(study, np.full((24, 1), 20.0))
    assert result.status == "secure" and (result.schedule_mw == 20).all()
    assert result.objectives.deviation == pytest.approx(1)
    assert evlab.check(study, np.full((24, 1), 60.0)).status == "insecure"


def test_a_saved_commitment_can_be_given_back(tmp_path, capsys):
    folder, first, second = str(pocket(tmp_path / "study")), tmp_path / "first", tmp_path / "second"
    assert main(["solve", folder, "--out", str(first)]) == 0
    assert "Its gap is" in capsys.readouterr().out
    assert main(["solve", folder, "--out", str(second), "--commitment", str(first / "generation.csv")]) == 0
    chosen, given = read_result(first), read_result(second)
    assert given.summary["commitment"] == {"method": "table"} and chosen.summary["commitment"]["gap"] < 1e-3
    assert given.generation.on.equals(chosen.generation.on)
    assert given.summary["objectives"]["cost"] == pytest.approx(chosen.generation.fuel_usd.sum(), rel=1e-5)
    assert chosen.units.unit.tolist() == ["1", "1#2", "2"] and chosen.costs.usd_per_mwh.tolist() == [10, 20, 50]
    states = pd.read_csv(first / "setpoints.csv").query("variable == 'in_service'")
    assert states.value.tolist() == chosen.generation.on.tolist()
    assert {"cost_weight", "cost_scale", "reserve"} <= set(json.loads((first / "summary.json").read_text()))


def test_a_result_never_replaces_the_studys_own_units_table(tmp_path, reference):
    table = "unit,min_up_h\n1,2\n"
    result = evlab.check(small_study(tmp_path, "", table))
    evlab.check(reference).save(tmp_path)
    evlab.check(reference).save(tmp_path)
    with pytest.raises(evlab.InputError, match=r"holds units\.csv but no earlier result that wrote it"):
        result.save(tmp_path)
    assert (tmp_path / "units.csv").read_text() == table


@pytest.fixture(scope="module")
def committed():
    return evlab.solve(evlab.load_study("committed"))


def test_committed_stops_some_units_at_night(committed):
    on = hourly(committed, "on")
    assert (on.loc[3] == 0).sum() >= 2 and on.loc[12].all()


def test_committed_is_insecure_under_the_commitment_that_ignores_the_network(committed):
    first = committed.search.rounds[0]
    stopped = ~first.on[:, committed.study.generation.units.names.index("39")]
    assert not first.secure and stopped[:6].all() and first.insecure[stopped].all()
    assert np.isnan(first.cost_usd)  # power flows alone ruled it out


def test_committed_is_secure_in_advance(committed):
    assert committed.status == "secure" and committed.search.method == "in_advance"


@pytest.mark.full
def test_committed_leaves_room_for_forecast_error(committed):
    study = evlab.load_study("committed")
    wind = tuple(replace(farm, output_mw=farm.output_mw - farm.capacity_mw / 5) for farm in study.wind)
    generation = replace(study.generation, commitment=committed.study.plan.on, reserve=0)
    worse = replace(study, load_factor=1.06 * study.load_factor, wind=wind, generation=generation)
    assert evlab.check(worse, 1.05 * committed.schedule_mw).status == "secure"


def test_committed_keeps_its_times_ramps_and_reserve(committed):
    study, units = committed.study, committed.study.generation.units
    for unit, hour, after_h in switches(units, study.plan.on):
        assert after_h >= (units.min_down_h if study.plan.on[hour, unit] else units.min_up_h)[unit]
    table = pd.read_csv(Path(__file__).parents[2] / "data/committed/units.csv", dtype={"unit": str}).set_index("unit")
    on = hourly(committed, "on")
    assert (hourly(committed, "p_mw").where(on == 1).diff().abs().max() <= table.ramp_mw_per_h + 0.01).all()
    load_mw = study.load_factor * study.net.load.p_mw.sum() + committed.schedule_mw.sum(axis=1)
    assert (on @ table.max_mw >= 1.15 * load_mw - sum(farm.output_mw for farm in study.wind) - 0.01).all()
