"""How a lesson states a check. It holds, or it says why it does not apply, or it stops the lesson."""

import numpy as np
from numpy.typing import ArrayLike


class CheckError(AssertionError):
    """Something that must hold for any parameters does not."""


def confirm(claim: str, holds: ArrayLike, *, unless: tuple[object, str] = (False, "")) -> None:
    """Print a claim as checked if all of `holds` is true, and raise CheckError if not.

    `unless` is a condition under which the check does not apply, and a sentence that says why.
    """
    _report(claim, "" if np.size(holds) and np.all(holds) else "It does not hold.", unless)


def agree(
    claim: str, ours: ArrayLike, theirs: ArrayLike, within: float, *, unless: tuple[object, str] = (False, "")
) -> None:
    """As `confirm`, for two numbers or arrays that may differ by at most `within`. NaN agrees with nothing."""
    fault = ""
    if not unless[0]:
        a, b = np.asarray(ours), np.asarray(theirs)
        if (a.ndim and b.ndim and a.shape != b.shape) or not a.size or not b.size:
            fault = f"Arrays of shapes {a.shape} and {b.shape} cannot be compared."
        elif not (gap := np.abs(1.0 * a - b).max()) <= within:
            fault = f"The two differ by {gap:.3g}, and at most {within:.3g} is allowed."
    _report(claim, fault, unless)


def _report(claim: str, fault: str, unless: tuple[object, str]) -> None:
    claim = claim.rstrip(".")
    if unless[0]:
        print(f"Not checked: {claim}. {unless[1]}")
    elif fault:
        advice = "If you changed a cell above, look there first. Otherwise restart the kernel and run all cells."
        raise CheckError(f"This check failed: {claim}. {fault} {advice}")
    else:
        print(f"Checked: {claim}.")
