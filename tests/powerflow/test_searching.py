"""A state that is called unsolved has no solution that pandapower can find. benchmarks.unsolved is the full sweep."""

from dataclasses import replace

import pytest

from benchmarks.unsolved import State, compare, pandapower_voltage, random_study
from evlab.powerflow import power_flow


@pytest.mark.parametrize("seed", [0, 1, 2, 6, 8, 10, 18, 28])
def test_pandapower_solves_no_state_that_is_called_unsolved(seed):
    assert [vm_pu for state, vm_pu in compare(seed) if not state.solved] == [None]


@pytest.mark.parametrize(("seed", "load", "outage"), [(8, 1.548787, 3), (10, 0.394314, -1), (18, 1.512554, 6)])
def test_the_last_free_unit_hands_the_voltage_to_one_at_the_opposite_limit(seed, load, outage):
    study = random_study(seed)
    flow = power_flow(replace(study, load_factor=0 * study.load_factor + load), study.forecast_mw[0], 0, outage)
    assert flow.vm_pu.min() == pytest.approx(pandapower_voltage(study, State(load, outage, True)), abs=1e-6)
