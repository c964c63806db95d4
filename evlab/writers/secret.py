"""The lecturer's secret."""

import os
from pathlib import Path


def write_secret(path: Path, secret: str) -> None:
    """Make a new file that only its owner can read."""
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="ascii") as file:
        file.write(secret + "\n")
