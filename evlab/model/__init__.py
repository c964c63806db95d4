"""The scheduling problem, declared once. Start at `formulation`."""

from evlab.model.problem import Problem

__all__ = ["Problem"]
