"""The scorecard: every claim of the paper's sections 4 and 5, with a computed verdict."""

from collections import Counter

import pandas as pd

from evlab.reproduction import claims_conclusions, claims_objectives, claims_schedule, claims_security, claims_speed
from evlab.reproduction.rules import Basis, Claim
from evlab.reproduction.runs import Runs
from evlab.reproduction.variants import Varied

VERDICTS = {True: "holds", False: "does not hold", None: "cannot be tested"}

_MODULES = (claims_schedule, claims_security, claims_objectives, claims_speed, claims_conclusions)
CLAIMS = sorted(
    (each for module in _MODULES for each in vars(module).values() if isinstance(each, Claim)),
    key=lambda each: each.section,
)


# A standing is what a claim comes to over the study and its variants.
ALWAYS, NEVER, DEPENDS, UNVARIED = "always holds", "never holds", "depends on our inputs", "not varied"
NOT_COUNTED = {"construction": "true by construction", "timing": "timed", "future work": "future work"}
AS_GIVEN = "as given"


def findings(runs: Runs, varied: Varied | None = None) -> pd.DataFrame:
    """A row per claim and variant, the study "as given" first: `claim`, `variant`, `verdict` and `measured`."""
    rows = []
    for each in CLAIMS:
        for name, variant in {AS_GIVEN: runs, **(varied.runs if varied else {})}.items():
            holds, measured = each.test(variant)
            rows.append((each.key, name, VERDICTS[None if holds is None else bool(holds)], measured))
    return pd.DataFrame(rows, columns=["claim", "variant", "verdict", "measured"])


def scorecard(runs: Runs, varied: Varied | None = None) -> pd.DataFrame:
    """A row per claim, in the paper's order. docs/paper.md gives the columns.

    `measured` and `verdict` are for the study as given. The claim holds in `holds_in` of the `tested_in` studies,
    this one and its variants, that can test it.
    """
    return score(findings(runs, varied))


def score(found: pd.DataFrame) -> pd.DataFrame:
    """Sum up `findings` as the scorecard."""
    rows = {}
    for each in CLAIMS:
        own = found[found.claim == each.key].set_index("variant")
        verdict, tested = own.verdict[AS_GIVEN], own.verdict[own.verdict != VERDICTS[None]]
        holds_in = int((tested == VERDICTS[True]).sum())
        rows[each.key] = {
            "section": each.section,
            "paper_says": each.says,
            "rule": each.rule,
            "measured": own.measured[AS_GIVEN],
            "verdict": verdict,
            "basis": each.basis,
            "holds_in": holds_in,
            "tested_in": len(tested),
            "standing": _standing(each.basis, holds_in, len(tested)),
            "differs_under": "; ".join(tested.index[tested != verdict]),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("claim")


def _standing(basis: Basis, holds_in: int, tested_in: int) -> str:
    if basis in NOT_COUNTED and not (basis == "construction" and holds_in < tested_in):
        return NOT_COUNTED[basis]
    if not tested_in:
        return VERDICTS[None]
    if basis in ("calibrated", "inputs") or 0 < holds_in < tested_in:
        return DEPENDS
    return UNVARIED if tested_in == 1 else ALWAYS if holds_in else NEVER


def headline(claims: pd.DataFrame) -> str:
    """The scorecard in words. It leaves out the verdicts of timed claims, so it is the same on every run."""
    count, studies = Counter(claims.standing), claims.tested_in.max()
    counted = claims[claims.standing.isin([ALWAYS, NEVER, DEPENDS, UNVARIED])]
    if studies > 1:
        once = f" {count[UNVARIED]} could be tested only once." if count[UNVARIED] else ""
        found = (
            f"Of {len(counted)} claims tested on {studies} versions of the study, {count[ALWAYS]} always hold, "
            f"{count[NEVER]} never hold and {count[DEPENDS]} depend on our inputs.{once}"
        )
    else:
        holds = (counted.verdict == VERDICTS[True]).sum()
        found = (
            f"Of {len(counted)} claims, {holds} hold on this study. With no variants, no verdict is shown to be robust."
        )
    apart = (f"{count[name]} {name}" for name in NOT_COUNTED.values())
    return f"{found} Not counted: {', '.join(apart)}, and {count[VERDICTS[None]]} that cannot be tested."
