from pathlib import Path

import pytest

import evlab


@pytest.fixture(scope="session")
def reference():
    return evlab.load_study(Path(__file__).parent / "reference" / "study.toml")
