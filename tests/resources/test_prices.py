import numpy as np
import pandas as pd
import pytest

import evlab
from evlab.errors import InputError
from tests.resources.cases import BILL_ALONE, COST_ALONE, audited, day, like_vehicles, two_buses

NIGHT = day(100, h0_6=-20)


@pytest.mark.parametrize("method", ["benders", "direct", "ipopt"])
def test_charging_fills_the_cheap_hours_up_to_the_line(tmp_path, method):
    # One line leaves 25 MW. So 150 of the 240 MWh earn $20, and the other 90 cost $100.
    keys = {"tariff": {"values": NIGHT}, "objective": BILL_ALONE, "time": {"step_minutes": 30}}
    study = two_buses(tmp_path, rating_mva=125, charging_mw=(10, 0, 40), **keys)
    result = audited(evlab.solve(study, method=method), tmp_path)
    assert result.status == "secure"
    assert result.objectives.bill == pytest.approx(-150 * 20 + 90 * 100, abs=5)
    assert result.objectives.total == pytest.approx(result.objectives.bill / (60 * 20 + 180 * 100))


@pytest.mark.parametrize("energy", ["total", "aggregator", "vehicle"])
def test_only_those_who_take_part_move(tmp_path, energy):
    # 1,000 vehicles want 16.67 MWh. The 600 that do not take part pay the evening's price.
    keys = like_vehicles(participation=0.4) | {"tariff": {"values": day(50, h18_22=300)}, "objective": BILL_ALONE}
    result = audited(evlab.solve(two_buses(tmp_path, **keys), energy=energy), tmp_path)
    assert result.objectives.bill == pytest.approx(15 / 0.9 * (0.6 * 300 + 0.4 * 50), rel=1e-5)
    assert result.schedule_mw[18:20, 0] == pytest.approx([6, 4], abs=1e-3)


def test_a_table_has_its_bounds_narrowed_likewise(tmp_path):
    study = two_buses(tmp_path, charging_mw=(10, 0, 40), fleet={"participation": 0.25})
    assert (study.min_mw[0, 0], study.max_mw[0, 0]) == (7.5, 17.5)


@pytest.mark.parametrize(("usd_per_t", "cost_per_mwh", "t_per_mwh"), [(0, 20, 1.0), (50, 30 + 20, 0.4)])
def test_a_price_on_carbon_turns_from_coal_to_gas(tmp_path, usd_per_t, cost_per_mwh, t_per_mwh):
    (tmp_path / "units.csv").write_text("unit,co2_t_per_mwh\n1,1.0\n1#2,0.4\n")
    keys = {"generation": {"units": "units.csv", "redispatch": True}, "time": {"step_minutes": 30}}
    study = two_buses(
        tmp_path, ((0, 200, 20), (0, 200, 30)), objective=COST_ALONE | {"carbon_usd_per_t": usd_per_t}, **keys
    )
    result = audited(evlab.solve(study), tmp_path)
    assert result.objectives.cost == pytest.approx(24 * 110 * cost_per_mwh, rel=1e-5)
    assert result.objectives.co2_t == pytest.approx(24 * 110 * t_per_mwh, rel=1e-5)
    assert pd.read_csv(tmp_path / "result" / "costs.csv").usd_per_mwh.tolist() == [20 + usd_per_t, 30 + 0.4 * usd_per_t]


@pytest.mark.parametrize(("heading", "per_mwh"), [("price", 1), ("Price ($/kWh)", 1e-3), ("cents per kWh", 0.1)])
def test_a_file_of_prices_is_converted_and_keeps_its_signs(tmp_path, heading, per_mwh):
    pd.DataFrame({heading: NIGHT * per_mwh}).to_csv(tmp_path / "prices.csv", index_label="hour")
    assert two_buses(tmp_path, tariff={"profile": "prices.csv"}).tariff_usd_per_mwh == pytest.approx(NIGHT)


@pytest.mark.parametrize(
    ("keys", "text", "message"),
    [
        ({"tariff": {"values": NIGHT, "profile": "t.csv"}}, "", r'\[tariff\] has both "profile" and "values"'),
        ({"tariff": {"values": NIGHT[:20]}}, "", r"\[tariff\]: its profile has 20 values"),
        ({"tariff": {"values": NIGHT * np.nan}}, "", r"\[tariff\] values \(number 1\) must be a finite number"),
        ({"tariff": {}}, "", r"\[tariff\] has no prices"),
        *(
            ({"tariff": {"profile": "t.csv"}}, f"hour,{name}\n0,1", "cannot be converted")
            for name in ("price (EUR/MWh)", "price_eur_per_mwh", "price ct/kWh", "price per kWh", "MW")
        ),
        ({"tariff": {"profile": "t.csv"}}, "hour,price\n0,1\n1,2\n1,3", "line 4: hour 1 is already on line 3"),
        ({"objective": {"bill_weight": 1}}, "", "bill_weight, which needs prices"),
        ({"objective": {"curtailment_weight": 1}}, "", "nothing may be curtailed"),
        ({"objective": {"carbon_usd_per_t": 9}}, "", r"Add \[generation\] units"),
        ({"objective": {"carbon_usd_per_t": 9}, "generation": {"units": "t.csv"}}, "unit,min_mw\n1,0", "gives no co2"),
        ({"generation": {"units": "t.csv"}}, "unit,co2_t_per_mwh\n1,820", "line 2.*Give tonnes per MWh"),
        ({"generation": {"units": "t.csv"}}, "unit,co2_t_per_mwh (kg/MWh)\n1,2", "co2_t_per_mwh"),
    ],
)
def test_unclear_prices_are_refused(tmp_path, keys, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        two_buses(tmp_path, **keys)
