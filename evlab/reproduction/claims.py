"""The scorecard: every claim of the paper's sections 4 and 5, with a computed verdict."""

import pandas as pd

from evlab.reproduction import claims_conclusions, claims_objectives, claims_schedule, claims_security, claims_speed
from evlab.reproduction.rules import Claim
from evlab.reproduction.runs import Runs

VERDICTS = {True: "holds", False: "does not hold", None: "cannot be tested"}

_MODULES = (claims_schedule, claims_security, claims_objectives, claims_speed, claims_conclusions)
CLAIMS = sorted(
    (each for module in _MODULES for each in vars(module).values() if isinstance(each, Claim)),
    key=lambda each: each.section,
)


def scorecard(runs: Runs) -> pd.DataFrame:
    """A row per claim, in the paper's order: `section`, `paper_says`, `rule`, `measured`, `verdict` and `basis`.

    The basis is "calibrated" where the bundled study was built to give the answer, "inputs" where the claim is about
    a detail of the paper's own inputs, "timing" where the verdict may vary by machine, and otherwise "general".
    """
    rows = {}
    for each in CLAIMS:
        holds, measured = each.test(runs)
        verdict = VERDICTS[None if holds is None else bool(holds)]
        rows[each.key] = (each.section, each.says, each.rule, measured, verdict, each.basis)
    columns = ["section", "paper_says", "rule", "measured", "verdict", "basis"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("claim")
