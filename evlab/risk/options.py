"""The limits and defaults of a risk run, apart from the rest so that `evlab risk --help` is instant."""

MAX_DAYS = 1_000_000
TARGET = 0.05  # the share of insecure days that the choice of a margin aims for
MARGIN_STEP = (0.002, 2.0)  # pu and points of loading
