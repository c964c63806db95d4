"""Tell the reader of a lesson whether an answer is right.

The check of exercise 2.1 is the function `exercise_1` in `lesson02.py`. Reading it will spoil the exercise.
"""

from collections.abc import Iterable
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike

from evlab.errors import InputError

__all__ = ["check_answer", "expect", "require"]


class _UnansweredError(Exception):
    pass


class _WrongAnswerError(Exception):
    pass


def check_answer(exercise: str, *answers: object, **given: object) -> None:
    """Print whether the answer to an exercise such as "2.1" is right, wrong (with a hint) or still None.

    `given` holds what the check needs from the lesson, such as the study.
    """
    lesson, _, number = str(exercise).partition(".")
    try:
        check = getattr(import_module(f"{__name__}.lesson{lesson:0>2}"), f"exercise_{number}")
    except (ModuleNotFoundError, AttributeError):
        raise InputError(f'There is no exercise "{exercise}". Name one by lesson and number, as in "2.1".') from None
    try:
        for answer in answers:
            _stop_if_blank(answer)
        check(*answers, **given)
    except _UnansweredError:
        print(f"Exercise {exercise}: waiting for your answer.")
    except _WrongAnswerError as hint:
        print(f"Exercise {exercise}: not yet. {hint}")
    else:
        print(f"Exercise {exercise}: correct.")


def require(condition: object, hint: str) -> None:
    """Inside a check: the answer is wrong, with this hint, unless the condition holds."""
    if not condition:
        raise _WrongAnswerError(hint)


def expect(
    answer: object, right: ArrayLike, within: float, hint: str, mistakes: Iterable[tuple[ArrayLike, str]] = ()
) -> None:
    """Inside a check: a number or an array must lie within an absolute distance of the right one.

    `mistakes` pairs the value that a common slip gives with a hint of its own. None counts as unanswered, so
    pass the result of a reader's function straight in.
    """
    _stop_if_blank(answer)
    shape = np.shape(right)
    wanted = f"an array of shape {shape}" if shape else "one number"
    try:
        value = np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        raise _WrongAnswerError(f"The answer should be {wanted}, but yours is a {type(answer).__name__}.") from None

    def matches(other: ArrayLike) -> bool:
        return value.shape == np.shape(other) and np.allclose(value, np.asarray(other, float), rtol=0, atol=within)

    if matches(right):
        return
    for mistake, its_hint in mistakes:
        require(not matches(mistake), its_hint)
    require(value.shape == shape, f"The answer should be {wanted}, but yours has shape {value.shape}.")
    raise _WrongAnswerError(hint)


def _stop_if_blank(answer: object) -> None:
    if answer is None or answer is Ellipsis:
        raise _UnansweredError
