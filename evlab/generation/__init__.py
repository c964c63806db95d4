"""Generators as decisions: their costs, outputs, set-points and commitment."""
