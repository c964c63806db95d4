"""The one exception that bad input raises, and the mark of a note that changes the answer."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

WARNING = "Warning: "  # starts a note that changes the answer. Reports show these first, and fold the other notes


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the remedy."""


@contextmanager
def errors_at(place: str) -> Iterator[None]:
    """Put `place` before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {error}",)
        raise error from None


def split_notes(notes: Iterable[str]) -> tuple[list[str], list[str]]:
    """The warnings, without their mark, and the other notes."""
    notes = list(notes)
    warnings = [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]
    return warnings, [note for note in notes if not note.startswith(WARNING)]
