import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evlab.exercises.marking import UnansweredError, WrongAnswerError, expect

TABLE = [[1.234, 25.67, 0.0], [4.321, 5.555, 60.04]]


def reply(answer, right, within=1e-9, **options):
    try:
        expect(answer, right, within, "the general hint", **options)
    except WrongAnswerError as error:
        return str(error)
    return "correct"


@pytest.mark.parametrize(
    ("answer", "right", "said"),
    [
        (-0.0026, -0.002566, "correct"),
        (np.float32(-0.0026), -0.002566, "correct"),
        (-0.0025, -0.002566, "general"),
        (-0.003, -0.002566, "general"),
        (98, 98.2, "correct"),
        (12_300, 12_345.6, "correct"),
        (1000, 1040, "general"),
        (pd.Series([3.0]), 3, "correct"),
        ({"a": 1, "b": 2}, [1, 2], "correct"),
        ((x for x in (1, 2)), [1, 2], "correct"),
        (pd.DataFrame({"a": [1, 2]}), [1, 2], "correct"),
        (np.round(TABLE), TABLE, "correct"),
        (np.round(TABLE, -1), TABLE, "general"),
        (3 + 0j, 3, "correct"),
        (3 + 1j, 3, "complex"),
        (63, 0.629, "unit: yours is 100 times too large"),
        (0.0425, 42.5, "unit: yours is 1,000 times too small"),
        (0.0026, -0.002566, "sign"),
        (np.transpose(TABLE), TABLE, "rows and columns are swapped"),
        (np.sum(TABLE, axis=0), np.sum(TABLE, axis=1), "Check the axis"),
        ([[1], [2, 3]], [1, 2], "yours is a list"),
        ([], 3, "shape (0,)"),
        (np.nan, 3, "general"),
        (np.inf, 3, "general"),
    ],
)
def test_reply(answer, right, said):
    assert said in reply(answer, right)


def test_the_wanted_unit_is_named():
    assert reply(42_500, 42.5, unit="MWh").endswith("Give it in MWh.")


def test_an_exact_answer_may_not_be_rounded():
    assert reply(12_300, 12_345, within=0) != "correct"


def test_rounding_does_not_hide_a_known_slip():
    slip = [(0.634, "the slip")]
    assert "more figures" in reply(0.63, 0.629, mistakes=slip)
    assert reply(0.629, 0.629, mistakes=slip) == "correct"
    assert reply(0.634, 0.629, mistakes=slip) == "the slip"


def test_a_list_of_blanks_is_unanswered():
    with pytest.raises(UnansweredError):
        reply([None, None], [1, 2])


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.floats(1e-6, 1e6), st.sampled_from([-1, 1]), st.integers(3, 6), st.floats(1.11, 50))
def test_any_rounding_passes_and_an_error_of_a_tenth_does_not(size, sign, figures, factor):
    right = sign * size
    rounded = float(f"{right:.{figures}g}")
    assert reply(rounded, right, size * 1e-9) == "correct" or abs(rounded - right) * 2 > 0.999 * 10.0 ** (
        np.floor(np.log10(size)) - figures + 1
    )  # a tie may round either way
    assert reply(right * factor, right, size * 1e-9) != "correct"
    assert reply(right / factor, right, size * 1e-9) != "correct"
