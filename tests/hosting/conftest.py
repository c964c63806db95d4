import pytest

from tests.resources.cases import day, two_buses


@pytest.fixture(scope="session")
def evening():
    """Two buses, with 15 MW of room after an outage in the evening and 65 MW otherwise. The fleet draws 10 +- 5 MW.

    So it hosts 15 / 10 times the fleet uncontrolled, and 15 / 5 times scheduled.
    """

    def evening(folder, rating_mva=115, charging_mw=(10, 5, 15), **keys):
        keys = {"load": {"values": day(0.5, h17_21=1)}} | keys
        return two_buses(folder, rating_mva=rating_mva, charging_mw=charging_mw, **keys)

    return evening
