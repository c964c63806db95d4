import _thread
import itertools
from dataclasses import replace
from threading import Event
from time import monotonic

import highspy
import numpy as np
import pytest

import evlab
from evlab.dispatch import net_load_mw
from evlab.errors import WARNING
from evlab.generation import combinations, highs
from evlab.generation.commitment import Goal, cheapest_including, propose
from evlab.generation.cuts import copper_plate
from evlab.objectives import objectives
from evlab.study import UnitPlan
from tests.generation.cases import QUADRATIC, case, small_study

PER_USD = 1e-5


def cheapest(study, **settings):
    return propose(study, Goal(PER_USD, study.forecast_mw), copper_plate(study), **settings)


def by_dynamic_programming(hourly_usd, up_h, down_h, hot, cold, cold_after_h, initial_h):
    """One unit's least cost, given each hour's cost with it off and on. The state is its hours on, or minus off."""
    longest = max(up_h, down_h, cold_after_h + 1)

    def day(first):
        costs = {int(np.clip(first, -longest, longest)): 0.0}
        for off_usd, on_usd in hourly_usd:
            moves = []
            for hours, usd in costs.items():
                if hours > 0:
                    moves += [(min(hours + 1, longest), usd + on_usd)] + [(-1, usd + off_usd)] * (hours >= up_h)
                else:
                    start = usd + on_usd + (cold if -hours > cold_after_h else hot)
                    moves += [(max(hours - 1, -longest), usd + off_usd)] + [(1, start)] * (-hours >= down_h)
            costs = {hours: min(usd for to, usd in moves if to == hours) for hours, _ in moves}
        return costs

    if np.isnan(initial_h):
        states = itertools.chain(range(-longest, 0), range(1, longest + 1))
        return min(day(first).get(first, np.inf) for first in states)
    return min(day(initial_h).values())


@pytest.fixture(scope="module")
def two_units(tmp_path_factory):
    """The first unit costs 10 per MWh up to 100 MW and 40 beyond. The second costs 600 an hour and 10 per MWh."""
    grid = case([(1, 0, 300), (1, 0, 200)], ["1 0 0 3 0 0 100 1000 300 9000", "2 0 0 2 10 600"])
    return small_study(tmp_path_factory.mktemp("two"), grid=grid)


@pytest.mark.parametrize("seed", range(24))
def test_times_and_starts_agree_with_dynamic_programming(two_units, seed):
    """Times of up to 30 h, from an initial state or round midnight, against loads that jump about."""
    rng = np.random.default_rng(seed)
    up_h, down_h, cold_after_h = rng.choice(
        [1, 2, 3, 4, 6, 9, 23, 24, 30], 3, p=[0.14] * 6 + [0.05, 0.05, 0.06]
    ).tolist()
    initial_h = np.nan if seed % 2 else rng.choice([-1, 1]) * rng.integers(1, 7)
    timing = {"min_up_h": up_h, "min_down_h": down_h, "hot_start_usd": 100, "cold_start_usd": 900}
    timing |= {"cold_after_h": cold_after_h, "initial_h": initial_h}
    own = two_units.generation.units
    units = replace(own, **{key: np.array([getattr(own, key)[0], value]) for key, value in timing.items()})
    load_factor = np.roll(np.repeat(rng.uniform(0.3, 0.8, 12), 2), seed)
    study = replace(two_units, load_factor=load_factor, generation=replace(two_units.generation, units=units))
    load_mw = net_load_mw(study) + 10
    hourly_usd = np.column_stack([10 * load_mw + 30 * np.maximum(load_mw - 100, 0), 10 * load_mw + 600])
    assert cheapest(study).value / PER_USD == pytest.approx(by_dynamic_programming(hourly_usd, *timing.values()))


def test_an_interrupt_stops_highs(monkeypatch, ctrl_c):
    interrupted, ended, statuses = Event(), Event(), []

    def interrupt_once(event):
        if not interrupted.is_set():
            interrupted.set()
            _thread.interrupt_main()
            ended.wait(0.5)  # for Python to hear it

    def run(self):
        self.cbMipInterrupt.subscribe(interrupt_once)
        real(self)
        statuses.append(self.getModelStatus())
        ended.set()

    real, study = highspy.Highs.run, evlab.load_study("committed")
    monkeypatch.setattr(highspy.Highs, "run", run)
    with pytest.raises(KeyboardInterrupt):
        cheapest(study)
    assert ended.wait(30) and statuses == [highspy.HighsModelStatus.kInterrupt]


def test_highs_does_not_start_after_the_deadline(two_units, monkeypatch):
    monkeypatch.setattr(highs, "_run", None)
    assert cheapest_including(two_units, np.ones((24, 2), bool), two_units.forecast_mw, monotonic()) is None


def test_a_wanted_hour_brings_its_minimum_time_with_it(tmp_path):
    study = small_study(tmp_path, table="unit,min_up_h,min_down_h,initial_h\n1#3,4,3,-1", shape=[0.5] * 24)
    wanted = np.zeros((24, 3), bool)
    wanted[[1, 2], 2] = True  # it cannot start before hour 2
    on = cheapest_including(study, wanted, study.forecast_mw)
    assert [np.flatnonzero(unit).tolist() for unit in on.T] == [list(range(24)), [], [2, 3, 4, 5]]


def test_a_ramp_binds_between_running_hours_only(tmp_path):
    grid = case([(1, 0, 300), (1, 0, 300)], ["2 0 0 2 10 0", "2 0 0 2 50 0"])
    table = "unit,ramp_mw_per_h,initial_h,min_down_h\n1,25,-1,3"
    study = small_study(tmp_path, table=table, grid=grid, shape=[0.5] * 12 + [0.75] * 12)
    # The cheap unit starts in hour 2 at the full 110 MW, and is 25 MW short of the rise to 160 in hour 12.
    assert cheapest(study).value / PER_USD == pytest.approx(10 * 12 * (110 + 160) + 40 * (2 * 110 + 25))


@pytest.mark.parametrize(("keys", "cheap_mw"), [("", 82.5), ("redispatch = true\nredispatch_range_mw = 10", 92.5)])
def test_outputs_follow_the_rule_or_stay_near_it(tmp_path, keys, cheap_mw):
    grid = case([(1, 0, 300), (1, 0, 100), (1, 0, 100)], ["2 0 0 2 10 0", "2 0 0 2 50 0", "2 0 0 2 60 0"])
    table = "unit,initial_h,min_up_h\n1#2,1,30"
    proposal = cheapest(small_study(tmp_path, f'commitment = "joint"\n{keys}', table, grid, shape=[0.5] * 24))
    assert proposal.on.tolist() == [[True, True, False]] * 24
    assert proposal.value / PER_USD == pytest.approx(24 * (10 * cheap_mw + 50 * (110 - cheap_mw)))


@pytest.mark.parametrize("dispatch", ["proportional", "case"])
@pytest.mark.parametrize("most_units", [0, 3], ids=["as rows", "as combinations"])
def test_the_rule_saturates_as_the_power_flow_does(tmp_path, monkeypatch, dispatch, most_units):
    """The second unit rests on its minimum, and under the case's outputs the third on its maximum."""
    monkeypatch.setattr(combinations, "MOST_UNITS", most_units)
    study = small_study(tmp_path, grid=case([(1, 0, 150), (1, 60, 100), (1, 0, 50)], QUADRATIC))
    grid = replace(study.grid, case_p_mw=np.array([50.0, 10.0, 50.0]))
    study = replace(study, grid=grid, dispatch=dispatch, generation=replace(study.generation, redispatch=False))
    on = np.ones((24, 3), bool)
    on[:2, 2] = on[2, 0] = False
    proposal = cheapest(study, only=on)
    assert proposal.penalty < 1e-6
    usd = objectives(replace(study, plan=UnitPlan(on)), study.forecast_mw).cost
    assert proposal.value / PER_USD == pytest.approx(usd, rel=1e-5)
    strict = cheapest(replace(study, saturation=False), only=on)
    assert strict is None or strict.penalty > 1


@pytest.mark.parametrize("most_units", [0, 3], ids=["as rows", "as combinations"])
def test_the_rule_of_a_case_that_exports_is_the_power_flows(tmp_path, monkeypatch, most_units):
    """The second unit keeps its 70 MW, and the first takes the rest."""
    monkeypatch.setattr(combinations, "MOST_UNITS", most_units)
    study = small_study(tmp_path, grid=case([(1, -200, 300), (1, 0, 100), (1, 0, 50)], QUADRATIC))
    grid = replace(study.grid, case_p_mw=np.array([-150.0, 70.0, 20.0]))
    study = replace(study, grid=grid, dispatch="case", generation=replace(study.generation, redispatch=False))
    on = np.ones((24, 3), bool)
    on[:2, 2] = on[2, 0] = False
    proposal = cheapest(study, only=on)
    usd = objectives(replace(study, plan=UnitPlan(on)), study.forecast_mw).cost
    assert proposal.penalty < 1e-6 and proposal.value / PER_USD == pytest.approx(usd, rel=1e-5)


@pytest.fixture
def failing(monkeypatch):
    """Make HiGHS end with a status, on the runs that a function picks by their number and their presolve."""

    def fail(status, when):
        def run(solver):
            ending, (_, presolve) = real(solver), solver.getOptionValue("presolve")
            return getattr(highspy.HighsModelStatus, status) if when(next(numbers), presolve) else ending

        real, numbers = highs._run, itertools.count()
        monkeypatch.setattr(highs, "_run", run)

    return fail


@pytest.mark.parametrize("status", ["kSolveError", "kMemoryLimit", "kUnboundedOrInfeasible"])
def test_a_failure_of_highs_proves_no_gap(tmp_path, failing, status):
    failing(status, lambda number, presolve: number > 0)
    grid = case([(1, 0, 300), (1, 0, 200)], ["2 0 0 2 10 0", "2 0 0 2 50 100"])
    result = evlab.solve(small_study(tmp_path, 'commitment = "joint"', grid=grid))
    assert result.status == "secure" and result.search.ending == "solver failure"
    assert np.isnan(result.search.gap) and "It has no gap" in result.search.message
    assert any(note.startswith(f"{WARNING}HiGHS") for note in result.study.notes)


def test_a_failure_is_tried_again_without_presolve(two_units, failing):
    right = cheapest(two_units).value
    failing("kSolveError", lambda number, presolve: presolve != "off")
    assert cheapest(two_units).value == pytest.approx(right)


def test_with_no_word_from_highs_every_unit_runs(two_units, failing):
    failing("kSolveError", lambda number, presolve: True)
    result = evlab.solve(two_units)
    assert result.status == "secure" and result.study.plan.on.all() and result.search.ending == "solver failure"


def test_highs_measures_its_gap_against_the_whole_total(two_units, monkeypatch):
    def run(solver):
        status = real(solver)
        totals.append(solver.getInfo().objective_function_value)
        return status

    real, totals = highs._run, []
    monkeypatch.setattr(highs, "_run", run)
    goal = Goal(PER_USD, two_units.forecast_mw, per_hour_off=0.005, gap=0.05)
    proposal = propose(two_units, goal, copper_plate(two_units))
    assert totals[-1] / highs.SIZE == pytest.approx(proposal.value) and proposal.value - proposal.bound <= 0.025
