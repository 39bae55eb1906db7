import pytest

import hoomsde
from experiments import random_devices

pytestmark = pytest.mark.slow


def test_default_runs_of_random_devices_are_right_and_quiet():
    tally = random_devices.main(draws=5)
    assert tally["right"] == 5
    assert not tally["right, with a warning about the step"]


def test_a_device_that_is_a_little_different_is_called_wrong(monkeypatch):
    run = hoomsde.run
    monkeypatch.setattr(hoomsde, "run", lambda setup: run(setup.replace({"system.kappa": 1.3 * setup.system.kappa})))
    assert not random_devices.judge(0).right
