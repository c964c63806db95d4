import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from evlab.fleet import make_fleet
from evlab.plots.style import OTHERS
from evlab.plots.vehicles import plot_delivery, plot_vehicles


def test_a_stay_past_midnight_wraps_and_a_part_hour_at_full_power_is_dark():
    drawn_kw = np.zeros((1, 24))
    drawn_kw[0, 22] = 5
    ax = plot_vehicles(make_fleet(22.5, 2.75, 10, 5), drawn_kw, [0], ax=Figure().subplots())
    assert [(bar.get_x(), bar.get_width()) for bar in ax.patches] == [(22.5, 0.5), (23, 1), (0, 1), (1, 0.25)]
    dark = [bar.get_facecolor() == pytest.approx(to_rgba(OTHERS[4])) for bar in ax.patches]
    assert dark == [True, False, False, False]


def test_the_surplus_lies_under_the_schedule_and_the_shortfall_over_it():
    hourly = pd.DataFrame({"scheduled_mw": [3, 7] * 12, "delivered_mw": [3, 5] * 12, "short_mw": [2, 0] * 12})
    _, surplus, short, _ = (patch.get_data() for patch in plot_delivery(hourly, ax=Figure().subplots()).patches)
    assert (surplus.baseline[1], surplus.values[1]) == (5, 7)
    assert (short.baseline[0], short.values[0]) == (3, 5)
