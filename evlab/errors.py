"""The one exception that bad input raises."""


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the remedy."""
