import signal
from pathlib import Path

import matplotlib
import pytest

import evlab

matplotlib.use("Agg")  # on a desktop, figures would otherwise open windows


@pytest.fixture(scope="session")
def reference():
    return evlab.load_study(Path(__file__).parent / "reference" / "study.toml")


@pytest.fixture
def ctrl_c():
    """A process that a shell starts in the background ignores Ctrl-C."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)
