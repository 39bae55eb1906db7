"""Every mistake gives a short InputError that names it; nothing gives another exception."""

import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hoomsde.errors import HoomsdeWarning, InputError
from hoomsde.limits import MAX_RUN_FILE_BYTES
from hoomsde.runfile import Setup, axis_values, load, parse_axis, parse_override, parse_rate, setup, template
from hoomsde.runfile.schema import KEYS, SHAPES

fuzz = settings(max_examples=200, derandomize=True, deadline=None, database=None)
MODE = {"name": "m", "start": 0, "stop": "1 us"}


@contextlib.contextmanager
def refused(*words):
    with pytest.raises(InputError) as caught:
        yield
    message = str(caught.value)
    assert all(word in message for word in words), message
    assert message.count("\n") <= 1


@contextlib.contextmanager
def accepted_or_refused():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", HoomsdeWarning)
        try:
            yield
        except InputError as error:
            assert str(error).count("\n") <= 1
            assert len(str(error)) < 500


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"system.kapa": 1}, ["system.kapa", "Did you mean kappa"]),
        ({"sytem.kappa": 1}, ["Did you mean system"]),
        ({"system.power": "1 mW"}, ["belongs in [drive]"]),
        ({"system.preset": "torid"}, ["Did you mean toroid"]),
        ({"system.detuning": -1}, ["system.detuning = -1", "no unit", "omega_m"]),
        ({"system.omega_m": 1}, ["laboratory units"]),
        ({"system.kappa": "3 mhz"}, ["ambiguous", "MHz"]),
        ({"system.kappa": "3 us"}, ["is a time", "Give a rate"]),
        ({"system.kappa": "3,5 MHz"}, ["decimal point"]),
        ({"system.kappa": "3 5 MHz"}, ["not a rate"]),
        ({"system.kappa": "2*3 MHz"}, ["system.kappa"]),
        ({"system.kappa": 0}, ["above zero"]),
        ({"system.kappa": None}, ["missing", "q_optical"]),
        ({"system.g0": "-1 Hz"}, ["negative"]),
        ({"system.eta": 1.5}, ["system.eta = 1.5"]),
        ({"system.eta": True}, ["system.eta = true"]),
        ({"system.n_thermal": float("nan")}, ["not finite"]),
        ({"system.temperature": "65 MK"}, ["unknown unit MK", "mK"]),
        ({"system.wavelength": None}, ["drive.power needs system.wavelength"]),
        ({"drive.alpha": "1 Hz", "drive.power": "1 W"}, ["drive.alpha", "drive.power", "Keep one"]),
        ({"drive.sigma": "1 us"}, ['shape = "gaussian"']),
        ({"drive.shape": "gauss"}, ["Did you mean gaussian"]),
        ({"drive.photons": 5}, ["known end"]),
        ({"drive.repeat": 2, "drive.period": "1 us"}, ["pulse that ends"]),
        ({"drive.repeat": 10**9}, ["drive.repeat", "10,000,000"]),
        ({"drive.1.power": "1 W"}, ["count from 0"]),
        ({"drive.shape": "square", "drive.start": "2 us", "drive.stop": "1 us"}, ["later than"]),
        ({"drive.function": "sin(t)"}, ["not a Python function"]),
        ({"drive.file": "absent.csv"}, ["absent.csv", "Check the path"]),
        ({"drive": ([0, 2e-6, 1e-6], [1, 1, 1])}, ["index 2", "backwards"]),
        ({"model.name": "ho4"}, ["odd size"]),
        ({"model.name": "ho43"}, ["ho41"]),
        ({"model.closure": "exact"}, ["does not apply to nonlinear"]),
        ({"model.name": "ho6", "model.printed": True}, ["does not apply to ho6"]),
        ({"model.name": "ho5", "model.printed": True, "model.closure": "exact"}, ["contradicts"]),
        ({"run.trajectories": 1.5}, ["whole number"]),
        ({"run.trajectories": 10**11}, ["out of range"]),
        ({"run.seed": -1}, ["run.seed = -1"]),
        ({"run.step": "1 s"}, ["longer than run.duration"]),
        ({"run.sample_interval": "1 fs"}, ["2e+10 samples"]),
        ({"output.snapshots": ["1 s"]}, ["outside the run"]),
        ({"output.mode": [MODE, MODE]}, ["used twice"]),
        ({"output.mode": MODE | {"name": "a/b"}}, ["output.mode.0.name"]),
    ],
)
def test_values(changes, words):
    with refused(*words):
        setup("toroid", run={"duration": "20 us"}).replace(changes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", ["system.omega_m is missing"]),
        ("[system]\nomega_m = 78 MHz  # note", ["line 2", 'omega_m = "78 MHz"']),
        ("[system]\neta = 0,5", ["line 2", "decimal point"]),
        ("[drive]\n[drive]", ["[[drive]]"]),
        ('[drive]\nfile = "C:\\data\\pulse.csv"', ["with /"]),
        ("[run]\nseed = 1\nSeed = 2", ["run.seed is given twice"]),
        ('preset = "warm"', ["belongs in [system]"]),
        pytest.param("a = " + "[" * 10**5, ["too deep"], id="deep"),
        pytest.param("a." * 10**5 + "a = 1", ["parts"], id="dotted"),
        pytest.param("#" * (MAX_RUN_FILE_BYTES + 1), ["limit"], id="large"),
    ],
)
def test_files(tmp_path, text, words):
    (tmp_path / "run.toml").write_text(text)
    with refused(*words):
        load(tmp_path / "run.toml")


@pytest.mark.parametrize("values", ["", "1:2", "1:2:x", "1:2:0", "0:1:5:log", "1:2 Hz:3", "1:2:10000000000", "1,,2"])
def test_axes(values):
    with refused("system.g0"):
        parse_axis(f"system.g0={values}")


def test_a_unit_needs_a_run_file_with_units():
    with refused("1 MHz", "bare number"):
        parse_rate("1 MHz", si=False)


PIECES = [
    *"0129.,:-+eE*x/()[]{}\"'=#\\ \n\t\0π×µ−²",
    "2pi",
    "MHz",
    "us",
    "mW",
    "dBm",
    "rad/s",
    "1e999",
    "nan",
    "log",
]
texts = st.lists(st.sampled_from(PIECES), max_size=8).map("".join) | st.text(max_size=8)
words = st.sampled_from(["1 us", "3 us", "1 MHz", "1 mW", "1e39 s", "all", "ho5", *SHAPES["drive"], "exponential"])
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.complex_numbers() | texts | words
oddities = st.sampled_from([10**400, b"x", np.zeros((2, 2)), np.array(1.0), np.arange(3), abs, {1: 2}, set(), 1, 2])
values = scalars | oddities | st.lists(scalars | st.lists(scalars, max_size=2), max_size=3)
keys = st.sampled_from([*KEYS, *(f"{kind}.{key}" for kind in KEYS for key in KEYS[kind])])
BASES = [
    setup("toroid", run={"duration": "20 us"}, output={"mode": MODE}),
    setup("warm", drive={"shape": "square", "stop": 1, "repeat": 3, "period": 2}),
    setup("warm", drive={"times": [0, 1, 2], "values": [0, 1, 0]}),
]


@fuzz
@given(st.sampled_from(BASES), st.dictionaries(keys, values, min_size=1, max_size=2))
def test_any_values(base, changes):
    with accepted_or_refused():
        made = base.replace(changes)
        assert np.isfinite(made.drive(np.linspace(0, 1, 3))).all()
        made.drive.rate(1), made.drive.lit(1), made.drive.peak
        waveforms = made.waveforms | made.sample_functions(np.arange(2.0))
        try:
            again = Setup.from_toml(made.to_toml(), waveforms)
        except InputError as error:
            pytest.fail(str(error))
        assert (again.system, again.model, again.run) == (made.system, made.model, made.run)


@fuzz
@given(st.integers(0, len(template("toroid"))), st.integers(0, 5), texts)
def test_any_damage_to_a_run_file(place, lost, text):
    whole = template("toroid")
    with accepted_or_refused():
        Setup.from_toml(whole[:place] + text + whole[place + lost :])


@fuzz
@given(keys | texts, texts)
def test_any_command_line(key, text):
    with accepted_or_refused():
        BASES[0].replace(dict([parse_override(f"{key}={text}")]))
    with accepted_or_refused():
        axis_values(*parse_axis(f"{key}={text}"))
    with accepted_or_refused():
        parse_rate(text, si=True)


@fuzz
@given(st.integers(0, 70), st.integers(0, 9), texts.map(str.encode) | st.binary(max_size=4))
def test_any_damage_to_a_waveform(tmp_path_factory, place, lost, junk):
    whole = b"time (us),power (mW),phase (deg)\n0,0,0\n1,2.5,10\n2,1,20\n3,0,30\n"
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(whole[:place] + junk + whole[place + lost :])
    with accepted_or_refused():
        assert np.isfinite(setup("toroid", drive={"file": path}).drive.rate(1))
