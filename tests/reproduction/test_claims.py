"""No verdict is fixed: for every claim that can be tested, some data make it hold and other data make it fail."""

from dataclasses import replace

import numpy as np
import pytest

import evlab
from evlab.fleet import make_fleet
from evlab.objectives import Objectives
from evlab.reproduction import scorecard
from evlab.reproduction.claims import CLAIMS
from evlab.reproduction.runs import Timings
from evlab.reproduction.table import PUBLISHED
from tests.studies import with_charging

BY_KEY = {each.key: each for each in CLAIMS}
UNTESTABLE = {"table_1_values", "direct_is_hard", "commitment_would_help"}
QUICK = Timings(1, relaxed_s=113, joint_s=211, benders_s=1, direct_s=2, slave_s=(0.01, 0))
SLOW = Timings(1, relaxed_s=200, joint_s=211, benders_s=2, direct_s=1, slave_s=(0.5, 0))


def scored(result, values):
    return replace(result, objectives=Objectives(*values, total=0))


def with_table(runs, table):
    """Other objective values, with a forecast that is a little worse for the grid than the f3 row."""
    rows = {name: scored(result, table.loc[name]) for name, result in runs.rows.items()}
    forecast = scored(runs.forecast, table.loc["f3"] * [1.01, 1.01, 0])
    return replace(runs, forecast=forecast, secure=rows.pop("portfolio"), **rows)


def published(runs):
    return with_table(runs, PUBLISHED)


def shuffled(runs):
    return with_table(runs, PUBLISHED.iloc[[2, 3, 0, 1]].set_axis(PUBLISHED.index))


def backwards(runs):
    """The schedule and the forecast change places."""
    return replace(runs, forecast=runs.secure, secure=replace(runs.forecast, history=runs.secure.history))


def charging(runs, role, hours, mw):
    """One of the schedules, with more charging in some hours."""
    schedule_mw = getattr(runs, role).schedule_mw.copy()
    schedule_mw[hours] += mw
    return replace(runs, **{role: evlab.check(runs.study, schedule_mw)})


def night_charging(runs):
    return replace(runs, study=with_charging(runs.study, np.outer(np.arange(24) < 5, [600, 600, 600])))


def light_load(runs):
    study = replace(runs.study, load_factor=0.9 * runs.study.load_factor)
    return replace(runs, study=study, no_security=evlab.solve(study, security=False), secure=evlab.solve(study))


def long_history(runs):
    first, *_, last = runs.secure.history
    return replace(runs, secure=replace(runs.secure, history=(last, *[first] * 10, last)))


def with_searches(runs, count):
    """The solve without security searches this many times, and finds its price at the first try each time."""
    master = runs.no_security.history[0]
    master = replace(master, responses=(master.responses[0][:1],) * count)
    return replace(runs, no_security=replace(runs.no_security, history=(master,)))


def fewer_outages(runs):
    return replace(runs, study=replace(runs.study, grid=replace(runs.study.grid, splits=np.arange(46) < 12)))


def with_vehicles(runs, stay_h):
    """Each aggregator becomes one great battery, which arrives at midnight and needs just what is scheduled."""
    fleets = [make_fleet(0, stay_h, 1e6, 1000 * mwh) for mwh in runs.secure.schedule_mw.sum(axis=0)]
    aggregators = tuple(replace(each, fleet=fleet) for each, fleet in zip(runs.study.aggregators, fleets, strict=True))
    return replace(runs, study=replace(runs.study, aggregators=aggregators))


def same(runs):
    return runs


HOLDS_THEN_FAILS = {
    "forecast_peaks": (same, night_charging),
    "forecast_lowers_voltage": (same, night_charging),
    "schedule_is_smoother": (same, backwards),
    "security_changes_the_curve": (lambda r: charging(r, "secure", 3, 60), same),
    "hours_of_change": (lambda r: charging(r, "secure", [6, 7], 100), same),
    "changes_where_insecure": (lambda r: charging(r, "secure", 18, -50), lambda r: charging(r, "secure", 3, 100)),
    "security_is_needed": (same, light_load),
    "lifts_lowest_voltage": (same, light_load),
    "bus_11_is_low": (lambda r: charging(r, "no_security", 14, [0, 1300, 0]), same),
    "dip_at_19": (lambda r: charging(r, "forecast", 18, 200), same),
    "shifts_to_stronger_hours": (same, backwards),
    "improves_voltage": (same, backwards),
    "greatly_cuts_losses": (lambda r: charging(r, "forecast", slice(None), 200), same),
    "shifts_the_peak": (same, backwards),
    "portfolio_resembles_f1": (same, lambda r: replace(r, f1=r.f2, f2=r.f1)),
    "objectives_flatten": (same, backwards),
    "f1_greatly_improves_voltage": (published, same),
    "f1_trades_deviation": (published, lambda r: replace(r, f1=r.f3)),
    "f2_has_least_losses": (published, shuffled),
    "f2_improves_voltage": (published, lambda r: replace(r, f2=r.forecast)),
    "f2_deviates_most": (published, same),
    "f3_deviates_least": (published, shuffled),
    "f3_ruins_voltage": (published, same),
    "f3_ruins_losses": (published, same),
    "portfolio_reconciles": (published, shuffled),
    "portfolio_deviation_near_f1": (published, same),
    "portfolio_has_least_total": (same, lambda r: replace(r, secure=r.f1, f1=r.secure)),
    "price_settles_quickly": (lambda r: with_searches(r, 1), lambda r: with_searches(r, 11)),
    "relaxation_is_faster": (lambda r: replace(r, timings=QUICK), lambda r: replace(r, timings=SLOW)),
    "has_35_outages": (same, fewer_outages),
    "benders_converges_quickly": (same, long_history),
    "cuts_die_away": (same, long_history),
    "slaves_are_quick": (lambda r: replace(r, timings=QUICK), lambda r: replace(r, timings=SLOW)),
    "decomposition_is_faster": (lambda r: replace(r, timings=QUICK), lambda r: replace(r, timings=SLOW)),
    "schedule_is_secure": (same, backwards),
    "portfolio_helps_the_grid": (published, backwards),
    "portfolio_helps_users": (published, shuffled),
    "vehicles_can_follow": (lambda r: with_vehicles(r, 24), lambda r: with_vehicles(r, 12)),
}


@pytest.mark.parametrize("key", sorted(BY_KEY.keys() - UNTESTABLE))
def test_the_verdict_follows_the_data(runs, key):
    verdicts = [BY_KEY[key].test(change(runs))[0] for change in HOLDS_THEN_FAILS[key]]
    assert verdicts == [True, False]


def test_a_faster_method_with_a_worse_answer_does_not_win(runs):
    holds, measured = BY_KEY["relaxation_is_faster"].test(replace(runs, timings=QUICK, no_security=runs.forecast))
    assert not holds
    assert "totals differ" in measured
    stopped = replace(runs, timings=QUICK, joint=replace(runs.joint, status="not_converged"))
    assert BY_KEY["relaxation_is_faster"].test(stopped)[0] is None


def test_the_share_that_vehicles_get_is_worked_by_hand(runs):
    morning = runs.secure.schedule_mw[:12, 0].sum() / runs.secure.schedule_mw[:, 0].sum()
    assert f"EV1 {morning:.0%}" in BY_KEY["vehicles_can_follow"].test(with_vehicles(runs, 12))[1]


def test_scorecard_has_each_claim_once_and_says_what_it_cannot_test(runs):
    claims = scorecard(runs)
    assert len(claims) == len(CLAIMS)
    assert list(claims.columns[:6]) == ["section", "paper_says", "rule", "measured", "verdict", "basis"]
    assert claims.verdict["price_settles_quickly"] == "does not hold"
    assert list(claims.section.unique()) == ["4.1", "4.2", "4.3", "4.4", "4.5", "5"]
    assert set(claims.index[claims.verdict == "cannot be tested"]) == UNTESTABLE | {"vehicles_can_follow"}
    assert claims.verdict[["security_is_needed", "bus_11_is_low"]].to_list() == ["holds", "does not hold"]
    assert "8 of 864" in claims.measured["security_is_needed"]


def test_only_timed_claims_depend_on_the_clock(runs):
    quick, slow = (scorecard(replace(runs, timings=timings)) for timings in (QUICK, SLOW))
    assert ((quick != slow).any(axis=1) == (quick.basis == "timing")).all()
