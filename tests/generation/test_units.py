import numpy as np
import pytest

from evlab.generators import Units, fuel_usd, starts_usd, switches


def one_unit(initial_h=np.nan, pieces=((0, 0, 0),)):
    numbers = [np.array([value], float) for value in (1, 1, np.inf, 100, 1000, 4, initial_h)]
    return Units(("1",), np.array([True]), (np.array(pieces, float),), *numbers)


def day(text):
    return np.array([[letter == "#"] for letter in text])


def test_an_hour_costs_the_largest_piece_and_nothing_when_off():
    units = one_unit(pieces=[(10, 2, 0.1), (-100, 10, 0)])
    cost = fuel_usd(units, np.array([[True], [True], [False]]), np.array([[10.0], [20.0], [20.0]]))
    assert cost[:, 0] == pytest.approx([40, 100, 0])


@pytest.mark.parametrize(
    ("text", "initial_h", "usd"),
    [
        ("########################", np.nan, 0),
        ("########################", -4, 100),
        ("########################", -5, 1000),
        ("..####################..", np.nan, 100),
        ("..###################...", np.nan, 1000),
        ("###################.....", np.nan, 1000),
        ("###################.....", 3, 0),
        ("..######....###.....####", -3, 2100),
    ],
)
def test_a_start_is_cold_after_more_than_its_hours_off(text, initial_h, usd):
    assert starts_usd(one_unit(initial_h), day(text)) == usd


def test_switches_count_from_before_the_day():
    assert list(switches(one_unit(2), day("###.....################"))) == [(0, 3, 5), (0, 8, 5)]
