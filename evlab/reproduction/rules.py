"""What a claim is, and the few thresholds that turn the paper's words into tests."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from evlab.reproduction.curves import change
from evlab.reproduction.runs import Runs

# Each word means the same in every claim.
NOTICEABLE = 0.001  # "lower", "higher": a smaller relative change is within the solvers' accuracy
GREAT = 0.10  # "greatly", "heavily", "much", "large"
GREAT_PU = 0.01  # the same for a voltage: a tenth of the band that the paper allows on each side
FEW = 10  # iterations: "quickly"

# What a verdict rests on, besides the method.
Basis = Literal[
    "general",
    "calibrated",  # the bundled study was built to make it so: no evidence for the paper
    "inputs",  # an hour, a place or a number that belongs to the paper's own inputs: no evidence against it
    "timing",  # this machine and these libraries
    "construction",  # true of any run that ends well: it checks our code, and is no finding
    "future work",  # the paper leaves it open, so it is no claim of the paper's
]

# Whether the claim holds (None if it cannot be tested), and what was measured.
Finding = tuple[bool | np.bool_ | None, str]


@dataclass(frozen=True)
class Claim:
    """One statement of the paper in our words, the rule that decides it, and the test that applies the rule."""

    key: str
    section: str
    says: str
    rule: str
    basis: Basis
    test: Callable[[Runs], Finding]


def claim(section: str, says: str, rule: str, basis: Basis = "general") -> Callable[[Callable[[Runs], Finding]], Claim]:
    """Turn a test into a claim, whose key is the test's name."""
    return lambda test: Claim(test.__name__, section, says, rule, basis, test)


def falls(before: float, after: float, by: float = NOTICEABLE) -> bool:
    """Whether a value falls by at least this share."""
    return change(before, after) <= -by


def rises(before: float, after: float, by: float = NOTICEABLE) -> bool:
    """Whether a value rises by at least this share."""
    return change(before, after) >= by
