"""Released constants that the package itself no longer uses."""

HOURS = 24
