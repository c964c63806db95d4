"""The paper's case study run again: its solves, its Table 1, and a verdict on each of its claims."""

from evlab.reproduction.claims import scorecard
from evlab.reproduction.runs import Runs, run_case_study
from evlab.reproduction.table import table1
from evlab.reproduction.variants import run_variants

__all__ = ["Runs", "run_case_study", "run_variants", "scorecard", "table1"]
