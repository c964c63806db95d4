"""What a lesson says back to its reader: whether an answer is right, and whether a check holds.

The check of exercise 2.1 is the function `exercise_1` in `lesson02.py`. Reading it will spoil the exercise.
"""

from importlib import import_module
from inspect import isfunction

from evlab.errors import InputError
from evlab.exercises.checks import agree, confirm
from evlab.exercises.marking import UnansweredError, WrongAnswerError, expect, require, stop_if_blank

__all__ = ["agree", "check_answer", "confirm", "expect", "require"]

_RETURNED_NONE = (
    "not yet. Your function returned None. Is a `return` missing? "
    "A cvxpy variable's value is None too, if its model is not yet solved or has no solution."
)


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
            stop_if_blank(answer)
        check(*answers, **given)
    except UnansweredError:
        begun = any(isfunction(answer) and answer.__code__.co_names for answer in answers)  # more than `return None`
        print(f"Exercise {exercise}: {_RETURNED_NONE if begun else 'waiting for your answer.'}")
    except WrongAnswerError as hint:
        print(f"Exercise {exercise}: not yet. {hint}")
    else:
        print(f"Exercise {exercise}: correct.")
