import numpy as np
import pytest

from evlab.exercises import agree, confirm
from evlab.exercises.checks import CheckError


def test_a_check_that_holds_says_so(capsys):
    confirm("all is well", [True, True])
    agree("they match.", [1, 2j], [1.05, 2j], within=0.1)
    agree("the verdicts match", [True, False], [True, False], within=0)
    assert capsys.readouterr().out == "Checked: all is well.\nChecked: they match.\nChecked: the verdicts match.\n"


def test_a_check_that_does_not_apply_says_why(capsys):
    agree("they match", 1, None, within=0, unless=(True, "There is no solution."))
    assert capsys.readouterr().out == "Not checked: they match. There is no solution.\n"


@pytest.mark.parametrize(
    ("ours", "theirs", "said"),
    [(1, 1.5, "differ by 0.5"), (np.nan, np.nan, "differ by nan"), ([], [], "shapes"), ([[1], [1]], [1, 1], "shapes")],
)
def test_a_disagreement_is_loud(ours, theirs, said):
    with pytest.raises(CheckError, match=f"they match.*{said}"):
        agree("they match", ours, theirs, within=0.1, unless=(False, "It applies."))


@pytest.mark.parametrize("holds", [False, [True, False], []])
def test_a_false_or_empty_claim_is_loud(holds):
    with pytest.raises(CheckError, match="all is well"):
        confirm("all is well", holds)
