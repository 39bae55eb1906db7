"""Each warning that no test of its own subject raises."""

import shutil
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import hoomsde
from hoomsde import dt
from hoomsde.runfile.spectrum_csv import read_spectrum
from integrators import SDEError

pytestmark = pytest.mark.slow

SYSTEM = {"omega_m": 1, "gamma_m": 0.1, "n_thermal": 5, "kappa": 1, "g0": 1e-4, "detuning": -1}
FAST = {"model.name": "fast-cavity", "system.kappa": 100}
SLOW = {"model.name": "envelope", "system.gamma_m": 1e-3}
SPECTRA = {"model.name": "linear", "output.spectra": ["b"], "run.duration": 400}
PULSE = {"drive.shape": "gaussian", "drive.center": 10, "drive.sigma": 1.5}
x, dW = sp.symbols("x dW", real=True)


def device(changes):
    run = {"duration": 20, "trajectories": 8, "seed": 1}
    return hoomsde.setup(system=SYSTEM, drive={"alpha": 10}, run=run, output={"spectra": []}).replace(changes)


def own(sides, noises, initial, **run):
    run = {"duration": 5, "trajectories": 8, "seed": 1} | run
    return hoomsde.custom(hoomsde.SDE(sides, noises), {}, initial, run=run, output={"spectra": []})


def quietly(setup):
    with warnings.catch_warnings(action="ignore"):
        return hoomsde.run(setup)


@contextmanager
def says(words):
    """Among whatever else is said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    said = [str(each.message) for each in caught if each.category is hoomsde.HoomsdeWarning]
    assert any(words in message for message in said), said


OF_RUNS = {
    "an angle beyond 2π": SPECTRA | {"output.homodyne": [90]},
    "output.segment is 64, not 65": SPECTRA | {"output.segment": 65},
    "None are taken": {"output.spectra": None, "run.sample_interval": 5},
    "while their areas are right": SPECTRA | {"system.gamma_m": 1e-9, "system.g0": 0, "run.initial": "settled"},
    "Nor is its mean at each time known": PULSE | {"run.trajectories": 1},
    'too slow for the model "fast-cavity"': FAST | {"system.kappa": 2},
    "leaves out a covariance": FAST | {"drive.alpha": 1e6, "output.covariance": True},
    "the push of thermal photons": FAST | {"system.n_port": 1000, "system.g0": 0.01},
    '"envelope" may be off': SLOW | {"system.gamma_m": 0.3},
    "hold its carrier alone": SLOW | {"run.sample_interval": 1},
    "changes the photons in a": {"system.kerr": 0.5, "system.detuning": 0, "drive.alpha": 0.1},
    "has hardly begun": SPECTRA | {"system.gamma_m": 1e-5, "system.detuning": 1, "drive.alpha": 50},
    "goes from": SPECTRA | {"system.gamma_m": 1e-3, "system.detuning": 1, "drive.alpha": 1500},
    "cannot settle": SPECTRA | {"system.gamma_m": 0, "system.detuning": 0, "system.g0": 1e-3},
}


@pytest.mark.parametrize("words", OF_RUNS)
def test_of_a_run(words):
    with says(words):
        hoomsde.run(device(OF_RUNS[words]))


def test_of_tones_without_an_orbit(monkeypatch):
    def give_up(*_, **__):
        raise SDEError("the search does not converge")

    monkeypatch.setattr("hoomsde.device.steady_state.find_orbit", give_up)
    tones = [{"alpha": 10, "offset": 1}, {"alpha": 10, "offset": -1}]
    setup = hoomsde.setup(system=SYSTEM, drive=tones, run={"duration": 1, "trajectories": 8}, output={"spectra": []})
    with says("No steady orbit is found"):
        hoomsde.run(setup)


def test_of_a_result_that_began_in_format_1(tmp_path):
    path = shutil.copy(Path(__file__).parent / "data" / "format-1.h5", tmp_path)
    setup = hoomsde.open_result(path).setup
    with says("began in format 1"):
        hoomsde.run(setup.replace({"run.trajectories": 2 * setup.run.trajectories}), path, resume=True)


def test_of_a_state_that_may_be_a_mode():
    b, dB = sp.symbols("b dB")
    result = quietly(own({b: -b * dt + dB}, [dB], {b: 0}))
    with says("by its name 0.5 is subtracted"):
        result.occupation("b")


def test_of_a_check_that_ends_early(monkeypatch):
    monkeypatch.setattr("hoomsde.studies.check._SECONDS", 0.01)
    with says("of the run is checked"):
        hoomsde.check(own({x: -x * dt + dW}, [dW], {x: 1}, scheme="euler", step=0.01, duration=1e7))


def test_of_a_map_with_no_fixed_point():
    k, s = sp.symbols("k s", real=True)
    sde = hoomsde.SDE({x: (k + x**2) * dt + s * dW}, [dW])
    setup = hoomsde.custom(sde, {k: -1, s: 0.1}, {x: -1}, run={"duration": 1})
    with says("no fixed point or orbit is found"):
        hoomsde.stability(setup, over={"values.k": [-1, 1], "values.s": [0.1, 0.2]}, periods=1)


def test_of_counts():
    result = quietly(device(PULSE | {"output.mode": [{"name": "m", "start": 5, "stop": 15}], "drive.center": 20}))
    for words in "errors of none", "ends in the middle of a pulse":
        with says(words):
            hoomsde.counts(result)


def test_of_counts_without_a_linear_theory(monkeypatch):
    def refuse(*_):
        raise hoomsde.InputError("it grows out of bounds")

    result = quietly(device(PULSE | {"output.mode": [{"name": "m", "start": 5, "stop": 15}]}))
    monkeypatch.setattr("hoomsde.analysis.counts.linear_shots", refuse)
    with says("no values of the linear model: it grows"):
        hoomsde.counts(result)


@pytest.mark.parametrize(
    ("words", "make"),
    [
        ("a constant drive at its peak", lambda: device(PULSE)),
        ("is biased", lambda: own({x: -x * dt + dW}, [dW], {x: 1}, scheme="euler", step=0.5)),
        ("no known fixed point", lambda: own({x: (2 + sp.sin(x)) * dt + dW}, [dW], {x: 0})),
    ],
)
def test_of_growth(words, make):
    result = quietly(make())
    with says(words):
        hoomsde.growth(result, with_lyapunov=False)


def test_of_growth_without_a_lyapunov_exponent():
    result = quietly(own({x: (x**3 + x) * dt + 0.01 * dW}, [dW], {x: 1}, step=0.001))
    with says("Lyapunov"):
        hoomsde.growth(result)


def test_of_fits():
    changes = {"output.spectra": ["b"], "run.duration": 2000, "run.trajectories": 64}
    split = {"system.kappa": 0.1, "drive.alpha": 1000}  # so strongly coupled that the line splits
    result = quietly(device(SPECTRA | changes | split))
    with says("No resolved line"):
        hoomsde.fit_line(result, center=0.5, span=0.2)
    with says("no single Lorentzian"):
        hoomsde.fit_line(result, span=1)


ROWS = "0,0\n1,0.25\n2,1\n3,0\n"
OF_WAVEFORMS = {
    "is ignored. To use it": ("time (us),power (mW),monitor\n" + ROWS.replace("\n", ",7\n"), {}),
    "is in volts, and is read as": ("time (us),CH1 (V)\n" + ROWS, {"columns": ["time (us)", "power (mW)"]}),
    "a header that pandas wrote": ("0,1\n0.5,0.25\n1.5,0.5\n", {"columns": ["time (us)", "power (mW)"]}),
    "the power has no unit": ("time (us),power\n" + ROWS, {}),
    "They are read as interval says": ("Sample Interval,1e-6\npower (mW)\n0\n1\n0.5\n0\n", {"interval": "2 us"}),
    "next to empty cells": ("time (us),power (mW)\n0,0\n1,0.5\n2,1\n3,\n4,\n", {}),
    "bridged by a straight line": ("time (us),power (mW)\n" + "".join(f"{k},{k}\n" for k in range(60) if k != 30), {}),
}


@pytest.mark.parametrize("words", OF_WAVEFORMS)
def test_of_a_waveform_file(words, tmp_path):
    text, keys = OF_WAVEFORMS[words]
    (tmp_path / "pulse.csv").write_text(text)
    with says(words):
        hoomsde.setup("toroid", drive={"file": tmp_path / "pulse.csv"} | keys)


@pytest.mark.parametrize(
    ("label", "words", "power"), [("power", "with an unknown gain", 1), ("amplitude", "an amplitude, and squared", 2)]
)
def test_of_a_spectrum_file_without_a_unit(label, words, power, tmp_path):
    (tmp_path / "data.csv").write_text(f"omega,{label}\n1,2\n2,3\n")
    with says(words):
        assert read_spectrum(tmp_path / "data.csv", si=False).density == pytest.approx(np.array([2, 3]) ** power)
