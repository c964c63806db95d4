import pytest

from evlab.reproduction import run_case_study


@pytest.fixture(scope="session")
def runs(reference):
    return run_case_study(reference, repeats=1)
