import json
from dataclasses import replace

import numpy as np
import pytest

import evlab
from evlab.objectives import scales
from tests.studies import study_on, with_charging

# The reference study's rows f1, f2 and f3, from an independent solver: voltage, losses and deviation.
PAYOFF = np.array([[5.005e-4, 5.456e-3, 0.20], [5.038e-4, 5.433e-3, 0.19], [5.226e-4, 5.557e-3, 0.0320]])


@pytest.fixture(scope="module")
def ranged(reference):
    return evlab.solve(reference, scaling="range")


def test_the_scales_are_the_ranges_and_the_summary_adds_up(ranged, tmp_path):
    assert ranged.status == "secure"
    assert ranged.scales == pytest.approx(np.ptp(PAYOFF, axis=0), rel=0.02)
    ranged.save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    values = [summary["objectives"][name] for name in ("voltage", "losses", "deviation")]
    assert summary["scaling"] == "range"
    assert summary["objectives"]["total"] == pytest.approx(np.divide(values, summary["scales"]) @ summary["weights"])


def test_the_optimum_beats_each_single_objective_and_the_direct_solve_agrees(ranged):
    assert ranged.objectives.total < (PAYOFF / ranged.scales @ ranged.study.weights).min() - 0.01
    assert evlab.solve(ranged.study, method="direct").objectives.total == pytest.approx(ranged.objectives.total, 1e-5)


def test_a_check_uses_the_same_scales(reference, ranged):
    checked = evlab.check(replace(reference, scaling="range"), ranged.schedule_mw)
    assert checked.objectives.total == pytest.approx(ranged.objectives.total, rel=1e-9)


def test_another_scaling_forgets_the_ranges(reference, ranged):
    assert evlab.solve(ranged.study, scaling="forecast").objectives.total == pytest.approx(0.723753, abs=2e-6)


@pytest.mark.parametrize(("load", "why"), [(0.5, "the same whichever"), (1.6, "no secure schedule")])
def test_an_objective_with_no_range_keeps_its_default_scale_and_says_so(load, why):
    study = study_on("case9", [5], peak_mw=5, load=load, scaling="range")
    pinned = with_charging(study, min_mw=study.forecast_mw, max_mw=study.forecast_mw)
    result = evlab.check(pinned)
    assert result.scales == pytest.approx(scales(replace(pinned, scaling="forecast")))
    assert sum(why in note for note in result.study.notes) == 3
