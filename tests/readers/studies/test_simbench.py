"""SimBench's grids, against its own package and pandapower. Only `make test-all` installs it."""

import datetime
import sys

import numpy as np
import pandapower as pp
import pytest

import evlab
from evlab import InputError
from evlab.dispatch import shares
from evlab.powerflow import power_flow
from evlab.readers.grids.simbench import simbench_net

CODE = "1-HV-urban--2-no_sw"


def study_of(folder, day, code=CODE):
    (folder / "study.toml").write_text(
        f'[grid]\ncase = "simbench:{code}"\ndispatch = "case"\n[time]\nstart = {day}\nstep_minutes = 15\n'
        '[[aggregator]]\nname = "EV"\nbus = "HV2 Bus 1"\nvehicles = 100\n'
    )
    return evlab.load_study(folder)


@pytest.mark.full
def test_loads_plants_and_voltages_are_simbenchs_own_on_days_of_23_24_and_25_hours(tmp_path):
    simbench = pytest.importorskip("simbench", reason='needs the "simbench" extra: run `make test-all`')
    net = simbench.get_simbench_net(CODE)
    theirs = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    net.storage["in_service"] = False
    for day, steps in (("2016-03-27", 92), ("2016-07-27", 96), ("2016-10-30", 100), ("2016-12-24", 96)):
        study = study_of(tmp_path, day)
        rows = np.flatnonzero(net.profiles["load"].time.str.startswith(f"{datetime.date.fromisoformat(day):%d.%m.%Y}"))
        assert study.horizon.steps == len(rows) == steps
        for element, column in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")):
            ours = shares(study, element, column == "q_mvar") * study.net[element][column].to_numpy()
            own = theirs[element, column].iloc[rows]
            assert ours[:, study.net[element].index.get_indexer(own.columns)] == pytest.approx(own.to_numpy())
            net[element][column] = own.iloc[50]
        pp.runpp(net, numba=False, lightsim2grid=False)
        flow = power_flow(study, 0 * study.forecast_mw)
        assert flow.vm_pu[50] == pytest.approx(net.res_bus.vm_pu[study.net.bus.index].to_numpy(), abs=1e-7)
    assert (len(study.grid.bus_names), len(study.outages), len(study.resources)) == (120, 80, 16)

    with pytest.raises(InputError, match="run from 2016-01-01 to 2016-12-31"):
        study_of(tmp_path, "2017-01-01")
    with pytest.raises(InputError, match=f'The nearest are "{CODE}"'):
        study_of(tmp_path, "2016-01-01", CODE.replace("urban", "urben"))


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    simbench_net.cache_clear()
    monkeypatch.setitem(sys.modules, "simbench", None)
    with pytest.raises(InputError, match=r"study\.toml.*pip install simbench"):
        study_of(tmp_path, "2016-07-27")
