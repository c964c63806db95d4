"""The paper's case study run again: its solves, its Table 1, and a verdict on each of its claims."""

from evlab.reproduction.claims import scorecard
from evlab.reproduction.runs import Runs, run_case_study
from evlab.reproduction.table import table1

__all__ = ["Runs", "run_case_study", "scorecard", "table1"]
