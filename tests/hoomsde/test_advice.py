"""Every kind of advice can be pasted into the run file as it stands, and cures what it was given for."""

import re
import warnings

import pytest

import hoomsde

pytestmark = pytest.mark.slow

PASTED = re.compile(r'(?:run|output|model|twin)\.\w+ = (?:"[^"]*"|\{[^}]*\}|\[[^]]*\]|true|[-\d.e+]*\d)')
BASE = {"run.duration": "10 us", "run.trajectories": 8, "run.seed": 1}
QUIET, SLOW = {"output.spectra": []}, {"system.gamma_m": "1 Hz", "drive.power": "30 uW"}

CASES = {
    "is itself unstable": QUIET | {"run.scheme": "euler", "run.step": "1 ns", "run.duration": "0.5 us"},
    "is biased": QUIET | {"run.step": "20 ns"},
    "far tails": {"run.step": "0.5 ns", "run.sample_interval": "1 ns", "output.spectra": ["b"]},
    "has not settled": SLOW,
    "has not settled by": SLOW | {"model.name": "ho3", "system.gamma_m": "10 kHz", "output.spectra": ["b"]},
    "short of a line": {"run.sample_interval": "20 ns"},
    "is not resolved": {"run.duration": "1 us", "run.settle": 0, "run.initial": "settled"},
    "is not resolved by": {"output.segment": 64},
    "is not resolved by bins": SLOW | {"drive.power": "1 uW", "run.initial": "settled", "model.name": "linear"},
    "already on at t = 0": {"drive.shape": "square", "drive.stop": "1 us", "run.duration": "2 us"},
    "changes too fast": {
        "model.name": "ho3",
        "model.mean_field": "adiabatic",
        "drive.shape": "square",
        "drive.start": "1 us",
        "drive.stop": "2 us",
    },
    "takes one cavity and one mirror": QUIET | {"model.name": "ho3", "system.kerr": "1 Hz"},
    "needs model.name": QUIET | {"run.scheme": "exact"},
    "needs a stable steady state": QUIET
    | {"run.initial": "settled", "system.detuning": "78 MHz", "run.duration": "1 us"},
    "too large for the model": QUIET | {"model.name": "linear", "system.temperature": "1e6 K", "run.duration": "1 us"},
}


def messages(text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            hoomsde.run(hoomsde.Setup.from_toml(text))
        except hoomsde.InputError as refusal:
            return [str(refusal)], False
    return [str(each.message) for each in caught], True


@pytest.mark.parametrize("complaint", CASES)
def test_advice_is_accepted_and_cures(complaint):
    text = hoomsde.setup("toroid").replace(BASE | CASES[complaint]).to_toml().replace('initial = "steady"', "")
    (message,) = [each for each in messages(text)[0] if complaint in each]
    first_choice = re.split(r",? or ", re.split(r"\b(?:[Uu]se|Set) ", message, maxsplit=1)[1])[0]
    advice = PASTED.findall(first_choice)
    assert advice
    again, accepted = messages("\n".join([text, *advice]))
    assert accepted, again
    assert not [each for each in again if complaint in each]
