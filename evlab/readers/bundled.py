"""Where the bundled study and the lessons are, in a checkout or in an installed wheel."""

from pathlib import Path


def data_dir() -> Path:
    """The folder of bundled studies and sample files."""
    return _folder("data")


def notebooks_dir() -> Path:
    """The folder of lessons."""
    return _folder("notebooks")


def assignments_dir() -> Path:
    """The folder of marked assignments."""
    return _folder("assignments")


def _folder(name: str) -> Path:
    package = Path(__file__).resolve().parents[1]
    return package / name if (package / name).is_dir() else package.parent / name
