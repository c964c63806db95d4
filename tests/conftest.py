from pathlib import Path

import matplotlib
import pytest

import evlab

matplotlib.use("Agg")  # on a desktop, figures would otherwise open windows


@pytest.fixture(scope="session")
def reference():
    return evlab.load_study(Path(__file__).parent / "reference" / "study.toml")
