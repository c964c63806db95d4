import copy
import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import evlab
from evlab.plots.heatmap import plot_outage_map
from evlab.plots.network import bus_positions, plot_network
from evlab.plots.schedule import plot_schedules
from evlab.plots.style import FORECAST, NO_SECURITY, SECURE
from evlab.powerflow import power_flow

AWKWARD = r"_depot $\nope^$ & co"


@pytest.fixture(scope="module")
def study(request):
    return evlab.load_study(request.config.rootpath / "tests" / "reference" / "study.toml")


@pytest.fixture
def ax():
    """Axes that must survive drawing: that is when matplotlib parses their text."""
    axes = Figure(figsize=(4, 3), dpi=40).subplots()
    yield axes
    axes.figure.savefig(io.BytesIO())


def test_schedules_keep_their_colours_and_a_users_label(ax):
    labels = ["Forecast", "no-security optimum", "secure", AWKWARD]
    plot_schedules({label: np.arange(24.0) + 5 for label in labels}, (np.ones(24), np.full(24, 30)), AWKWARD, ax)
    assert [line.get_color() for line in ax.lines[:3]] == [FORECAST, NO_SECURITY, SECURE]
    assert len(ax.get_legend().get_texts()) == 5
    ax.plot([0, 24], [90, 90])
    assert ax.get_ylim()[0] == 0 and ax.get_ylim()[1] > 90


def test_outage_map_puts_each_cross_on_its_state(ax):
    values, broken = np.ones((24, 3)), np.zeros((24, 3), bool)
    values[18, 2], broken[18, 2] = np.nan, True
    plot_outage_map(values, ["intact", AWKWARD, "2-3"], broken, ax=ax)
    assert ax.collections[0].get_offsets().tolist() == [[18.5, 2]]
    assert np.argwhere(ax.images[0].get_array().mask).tolist() == [[2, 18]]
    assert "no power flow solution" in ax.get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize(("worse", "first"), [("low", 0), ("high", 151)])
def test_a_large_outage_map_keeps_the_broken_and_the_worst(ax, worse, first):
    broken = np.zeros((24, 200), bool)
    broken[3, 100] = True
    plot_outage_map(np.tile(np.arange(200.0), (24, 1)), list(map(str, range(200))), broken, worse=worse, ax=ax)
    assert {int(label.get_text()) for label in ax.get_yticklabels()} == {100, *range(first, first + 49)}
    assert "50 of 200" in ax.get_ylabel()


def test_network_labels_the_broken_limits(study, ax):
    study = replace(study, aggregators=(replace(study.aggregators[0], name=AWKWARD), *study.aggregators[1:]))
    flow = power_flow(study, study.forecast_mw[12], 12, study.grid.branch_names.index("2-3"))
    plot_network(study, flow, ax=ax)
    texts = [text.get_text() for text in ax.texts]
    assert min(text for text in texts if text.startswith("0.")) == "0.854"  # the reference study's lowest voltage
    assert sum(text.endswith("%") for text in texts) == (flow.loading_percent > 130).sum() > 0


def test_network_refuses_a_batch_and_a_state_with_no_solution(study, ax):
    for flow in (power_flow(study, study.forecast_mw), power_flow(study, 1e4, 12)):
        with pytest.raises(ValueError, match="one state that has a solution"):
            plot_network(study, flow, ax=ax)


def test_a_case_without_coordinates_is_laid_out(study):
    net = copy.deepcopy(study.net)
    net.bus["geo"] = None
    assert len(np.unique(bus_positions(replace(study, net=net)).round(3), axis=0)) == 39
