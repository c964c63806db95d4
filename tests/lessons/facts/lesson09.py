"""What lesson 9 says about its default run."""

import numpy as np


def test_the_cars_peak_within_an_hour_of_the_load(by_hand_mw, shares):
    assert abs(by_hand_mw.argmax() - shares.argmax()) <= 1


def test_whose_violation_it_is(broken, no_cars):
    assert set(broken.query("cause == 'grid'").hour) == {17, 18} and (no_cars.vm_pu < 0.95).sum() == 1
    assert set(broken.query("outage == '11-21'").cause) == {"charging"}


def test_hour_19_has_the_least_room_and_no_allowance_helps(room_mw, least_mw, floor_pu, strict, waived, generous):
    assert list(np.flatnonzero(room_mw < least_mw)) == [19] == [room_mw.argmin()]
    assert list(np.flatnonzero(floor_pu < 0.95)) == [17, 18]
    assert strict.status == waived.status == generous.status == "infeasible"


def test_only_the_vehicle_rule_serves_every_driver(met, result):
    assert met["total"].min() < 99 and met["vehicle"].min() > 99.99
    assert result.status == "secure_with_waivers" and (result.violations.cause == "grid").all()


def test_two_outages_shape_the_schedule(result, no_security, failing, room_mw, audited):
    assert set(failing) == set(result.binding.outage) == {"11-21", "10-32"}
    assert (result.schedule_mw[19] < no_security.schedule_mw[19] - 1).all()
    assert abs(result.schedule_mw[19, 1] - room_mw[19]) < 0.1
    assert abs(audited["11-21"][0] - 120) < 0.05 and abs(audited["10-32"][1] - 0.95) < 1e-4
