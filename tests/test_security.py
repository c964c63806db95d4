from dataclasses import replace

import numpy as np
import pytest

import evlab
from evlab import changes, security
from evlab.study import Allowance, Margins
from tests.oracle import pandapower_flow
from tests.studies import branch, with_net


def test_no_charging_is_secure(reference):
    result = evlab.check(reference, np.zeros((24, 3)))
    assert result.status == "secure"
    assert result.security.min_vm_pu.min() == pytest.approx(0.9255, abs=5e-5)
    assert result.violations.empty
    assert result.binding.empty


def test_the_forecast_is_not(reference):
    result = evlab.check(reference)
    assert (result.status, result.energy, len(result.security)) == ("insecure", None, 864)
    assert (~result.security.secure).sum() == 13
    values = result.objectives
    assert (values.voltage, values.losses, values.total) == pytest.approx((5.515e-4, 5.580e-3, 0.75), rel=1e-4)
    worst = result.violations.iloc[0]
    assert (worst.outage, worst["where"], worst.kind, worst.cause) == ("2-3", "bus 3", "low voltage", "charging")
    assert worst.value == pytest.approx(0.8544, abs=5e-5)
    assert worst.excess == pytest.approx(0.9 - worst.value)


def test_small_batches_give_the_same_screening(reference, monkeypatch):
    whole = evlab.check(reference)
    monkeypatch.setattr(security, "_BATCH", 100)
    parts = evlab.check(reference)
    assert parts.security.equals(whole.security)
    assert parts.violations.equals(whole.violations)


def test_a_state_with_no_solution_is_insecure_and_has_no_numbers(reference):
    schedule = np.zeros((24, 3))
    schedule[18, 0] = 700
    result = evlab.check(reference, schedule)
    row = result.security.query("hour == 18 and outage == '2-3'").iloc[0]
    assert pandapower_flow(reference, schedule[18], 18, branch(reference, "2-3")) is None
    assert not row.secure
    assert row[["min_vm_pu", "max_vm_pu", "max_loading_percent"]].isna().all()
    assert "no solution" in result.message


def test_without_saturation_leaving_a_p_limit_is_a_violation(reference):
    net = changes.with_margins(reference.net)
    net.gen.loc[net.gen.bus == 38, "min_p_mw"] = 500.0
    assert evlab.check(with_net(reference, net), np.zeros((24, 3))).status == "secure"
    broken = evlab.check(replace(with_net(reference, net), saturation=False), np.zeros((24, 3))).violations
    assert set(zip(broken.kind, broken["where"], broken.cause, strict=True)) == {
        ("low output", "unit at bus 39", "grid")
    }


@pytest.mark.parametrize(("past_pu", "status"), [(0.9e-4, "secure"), (1.1e-4, "insecure")])
def test_the_voltage_tolerance_and_margin(reference, past_pu, status):
    nothing = np.zeros((24, 3))
    room = security.screen(reference, nothing).min_vm_pu.min() - 0.9
    net = changes.with_voltage_limits(reference.net, 0.9, 1.5)
    assert evlab.check(replace(with_net(reference, net), margins=Margins(room + past_pu)), nothing).status == status


def test_a_waiver_covers_only_old_violations_and_only_up_to_the_allowance(reference):
    study = replace(with_net(reference, changes.with_voltage_limits(reference.net, 0.93, 1.1)), waiver=Allowance(0.002))
    study = replace(study, listed_outages=(branch(study, "15-16"),))
    schedule = np.zeros((24, 3))
    quiet = evlab.check(study, schedule)
    assert quiet.status == "secure_with_waivers"
    assert quiet.violations.waived.all()
    assert set(quiet.violations.cause) == {"grid"}
    hour, before = quiet.violations.loc[0, ["hour", "value"]]
    for mw, status in ((5, "secure_with_waivers"), (100, "insecure")):
        schedule[hour, 0] = mw
        drop = before - pandapower_flow(study, schedule[hour], hour, study.outages[0]).res_bus.vm_pu.min()
        assert (drop <= 0.002) == (status != "insecure")
        assert evlab.check(study, schedule).status == status


def test_a_waived_margin_never_waives_the_limit_behind_it(reference):
    study = replace(
        reference, margins=Margins(0.03), waiver=Allowance(0.1), listed_outages=(branch(reference, "15-16"),)
    )
    assert evlab.check(study, np.zeros((24, 3))).status == "secure_with_waivers"
    schedule = np.zeros((24, 3))
    schedule[18] = reference.forecast_mw[18]
    worst = evlab.check(study, schedule).violations.query("not waived and where == 'bus 15'").iloc[0]
    assert worst.shortfall == pytest.approx(0.9 - worst.value)


def test_an_intact_state_with_no_solution_is_never_waived(reference):
    study = replace(reference, load_factor=reference.load_factor * np.where(np.arange(24) == 18, 3, 1))
    result = evlab.check(replace(study, waiver=Allowance()), np.zeros((24, 3)))
    assert result.status == "insecure"
    assert result.violations.kind.tolist() == ["no solution"] * 36
    assert result.violations.query("not waived").outage.tolist() == ["intact"]


@pytest.mark.parametrize("schedule", [np.zeros((23, 3)), np.full((24, 3), np.nan)])
def test_a_bad_schedule_is_refused(reference, schedule):
    with pytest.raises(evlab.InputError, match="a row per hour"):
        evlab.check(reference, schedule)


@pytest.mark.parametrize("method", ["benders", "direct"])
@pytest.mark.parametrize("near", [0, 100], ids=["only what is violated", "and what is near"])
def test_a_watch_list_reaches_the_same_optimum_and_ends_on_a_full_check(reference, monkeypatch, method, near):
    monkeypatch.setattr(security, "_LARGE", 0)
    monkeypatch.setattr(security, "_NEAR", near)
    sizes, screen = [], security.screen

    def counted(*args, **settings):
        sizes.append(len((found := screen(*args, **settings)).outages))
        return found

    monkeypatch.setattr(security, "screen", counted)
    result = evlab.solve(reference, method=method)
    assert (result.status, result.screening.secure.shape) == ("secure", (24, 36))
    assert result.objectives.total == pytest.approx(0.723753, abs=1e-5)
    assert min(sizes) < 10 and sizes[-1] == 36


@pytest.mark.parametrize("method", ["benders", "direct"])
def test_an_outage_that_is_not_watched_still_binds(reference, monkeypatch, method):
    """With 19 outages the list grows by one at each full check, and two of them bind."""
    monkeypatch.setattr(security, "_LARGE", 0)
    binding = branch(reference, "15-16"), branch(reference, "26-27")
    study = replace(reference, listed_outages=tuple(dict.fromkeys([*reference.outages[4:21], *binding]))[-19:])
    result = evlab.solve(study, method=method)
    assert result.status == "secure" == evlab.check(study, result.schedule_mw).status
    assert {"15-16", "26-27"} <= set(result.binding.outage)


def test_what_a_waiver_permits_is_remembered_only_for_the_same_study(reference):
    heavy = replace(reference, load_factor=1.15 * reference.load_factor, waiver=Allowance())
    first, again = (security.screen(heavy, mw) for mw in (0 * heavy.forecast_mw, heavy.forecast_mw))
    assert first.status == "secure_with_waivers"
    np.testing.assert_array_equal(again.unwaived, security.screen(replace(heavy), heavy.forecast_mw).unwaived)
    strict = replace(heavy, waiver=Allowance(0, 0))
    assert (security.screen(strict, heavy.forecast_mw).unwaived > again.unwaived).any()


@pytest.mark.parametrize("waiver", [None, Allowance()])
def test_too_many_repeats_leave_the_worst_of_each_state_and_limit(reference, monkeypatch, tmp_path, waiver):
    study = replace(with_net(reference, changes.with_voltage_limits(reference.net, 0.96, 1.0)), waiver=waiver)
    whole = evlab.check(study)
    everything, message = whole.violations, whole.message
    monkeypatch.setattr("evlab.verdicts.tables.MOST_REPEATS", 100)
    monkeypatch.setattr(security, "_BATCH", 10_000)
    short = evlab.check(study)
    kept = short.violations
    assert len(kept) < len(everything) and len(kept.merge(everything)) == len(kept)
    for keys, column in ((["hour", "outage"], "shortfall"), (["kind", "where"], "excess")):
        worst = [table.query("unit == 'pu'").groupby(keys)[column].max() for table in (kept, everything)]
        assert worst[0].max() == worst[1].max()
        assert set(kept.groupby(keys).groups) == set(everything.groupby(keys).groups)
    assert worst[0].equals(worst[1])
    assert waiver is None or (~kept.waived).sum() == (~everything.waived).sum()
    assert short.binding.equals(whole.binding) and short.message.split("worst")[0] == message.split("worst")[0]
    short.save(tmp_path)
    assert "worst repeat" in (tmp_path / "report.html").read_text(encoding="utf-8")
