from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import evlab
from evlab.risk import assess, draw_day, judge
from evlab.study import Allowance, Margins, Uncertainty
from evlab.uncertainty.days import Day
from tests.oracle import loading_percent, pandapower_flow

EXACT = Uncertainty(0, 0, 0)


def test_with_no_error_only_the_secure_schedule_is_always_secure(reference):
    risk = assess(replace(reference, uncertainty=EXACT), 3)
    assert risk.shares.insecure_days.to_dict() == {"forecast": 3, "no_security": 3, "secure": 0}
    assert risk.shares.high["secure"] == pytest.approx(1 - 0.025 ** (1 / 3))
    broken = risk.states.query("schedule == 'no_security'").groupby("outage").hour.agg(list).to_dict()
    assert broken == {"15-16": [11, 12, 13, 17, 18, 19], "26-27": [20, 21]}  # from an independent solver
    assert risk.depths.set_index(["schedule", "kind"]).worst["no_security", "low voltage"] == pytest.approx(
        0.9 - 0.8862, abs=3e-4
    )


def test_a_line_of_the_table_agrees_with_pandapower(few, secure_mw, run, tmp_path):
    """Both outages that bind, through the hours in which they do."""
    run(tmp_path, 4, schedules={"secure": secure_mw})
    table = pd.read_csv(tmp_path / "risk.csv")
    row = table.loc[(table.secure_low_voltage_pu * table.secure_overload_points).idxmax()]
    day, grid = draw_day(few, 1, row.day), few.grid
    listed = {label: hours.split(",") for label, hours in (group.split(":") for group in row.secure_states.split())}
    lowest, highest, verdicts = [], [], []
    for name, hours in (("15-16", [10, 11, 12, 13, 17, 18, 19]), ("26-27", [19, 20, 21, 22])):
        outage = grid.branch_names.index(name)
        claimed = listed[f"line{grid.branch_index[outage]}"]
        for hour in sorted({*hours, *map(int, claimed)}):
            net = pandapower_flow(day.study, secure_mw[hour] * day.charging_factor[hour], hour, outage)
            lowest.append(net.res_bus.vm_pu.min())
            highest.append(loading_percent(net).max())
            verdicts.append(lowest[-1] < 0.8999 or highest[-1] > 130.05)
            assert verdicts[-1] == (str(hour) in claimed)
    assert set(verdicts) == {True, False}
    assert row.secure_min_vm_pu == pytest.approx(min(lowest), abs=1e-5)
    assert row.secure_low_voltage_pu == pytest.approx(0.9 - min(lowest), abs=1e-4)
    assert row.secure_overload_points == pytest.approx(max(highest) - 130, abs=0.01)


def test_margins_shape_the_schedule_but_not_the_verdict(few, secure_mw):
    study = replace(few, uncertainty=EXACT, margins=Margins(0.005, 5))
    assert evlab.check(study, secure_mw).status == "insecure"
    shares = assess(study, 1, schedules={"mine": secure_mw}).shares
    assert (shares.status["mine"], shares.share["mine"]) == ("secure", 0)


def test_a_state_with_no_solution_is_insecure_and_has_no_numbers(few, run, tmp_path):
    risk = run(tmp_path, 2, schedules={"huge": few.forecast_mw + 1e5})
    table = pd.read_csv(tmp_path / "risk.csv")
    assert table.huge_unsolved_states.tolist() == [24 * 4] * 2
    assert table.huge_min_vm_pu.isna().all()
    assert (risk.shares.share["huge"], risk.shares.unsolved_days["huge"], len(risk.depths)) == (1, 2, 0)


@pytest.fixture
def waiving(few):
    """With no charging, bus 15 is lowest at 0.9255 pu: a limit of 0.926 is broken there, and so is waived."""
    limits = np.where(np.array(few.grid.bus_names) == "15", 0.926, 0.5)
    grid = replace(few.grid, min_vm_pu=limits, emergency_percent=few.grid.emergency_percent + 100)
    return replace(few, grid=grid, waiver=Allowance(vm_pu=0.002), uncertainty=EXACT)


def test_a_waiver_covers_its_own_limits_but_not_those_that_errors_break(waiving):
    none, same = np.zeros((24, 3)), draw_day(waiving, 0, 0)
    agreed = evlab.check(waiving, none).violations
    assert judge(waiving, same, none).status == "secure_with_waivers"

    heavier = Day(replace(same.study, load_factor=1.03 * waiving.load_factor), same.charging_factor)
    today = evlab.check(heavier.study, none).violations
    assert today.value.min() < agreed.value.min() - 0.002  # the load, not the charging, uses up the allowance
    assert judge(waiving, heavier, none).hours == set(today.hour) - set(agreed.hour) != set()


@pytest.mark.parametrize("share", [0.01, 0.3, 3])
def test_with_no_error_a_waiver_means_what_it_does_to_check(waiving, share):
    schedule_mw = share * waiving.forecast_mw
    verdict, checked = judge(waiving, draw_day(waiving, 0, 0), schedule_mw), evlab.check(waiving, schedule_mw)
    assert (verdict.status, sorted(verdict.states)) == (checked.status, sorted(checked.screening.violated()))
    assert verdict.low_voltage_pu == pytest.approx(checked.violations.query("unit == 'pu'").shortfall.max())
