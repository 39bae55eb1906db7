"""Run files as people type and save them, and values on the command line."""

import math

import numpy as np
import pytest

from hoomsde.runfile import Setup, axis_values, load, parse_axis, parse_override, parse_rate, setup

TEXT = '[system]\npreset = "toroid"  # café\ndetuning = "-70 MHz"\n[run]\nduration = "200 µs"\n'


def assert_reads_as_text(made):
    assert (made.system.detuning, made.run.duration) == (-math.tau * 70e6, 2e-4)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding, ending):
    (tmp_path / "run.toml").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert_reads_as_text(load(tmp_path / "run.toml"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(("µs", unit) for unit in ("μs", "us", "US", "usec")),
        *(("200 µs", time) for time in ("0.2ms", "2e-4 s", "2×10⁻⁴ s", "200\u00a0µs", " 200000 ns ")),
        *(("-70 MHz", rate) for rate in ("−70MHz", "-70 Mhz", "-70000 KHZ", "-.07 GHz", "-2π×70 MHz")),
        *(("-70 MHz", rate) for rate in ("-2*pi*70 MHz", "2 pi x -70 MHz", "-2π·70e6 rad/s", "-2*PI*70 rad/us")),
        ('"toroid"', "“Toroid”"),
        ("[system]", "[SYSTEM]"),
        ("duration = ", "Duration\u00a0=\u00a0"),
    ],
)
def test_spellings(old, new):
    assert_reads_as_text(Setup.from_toml(TEXT.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("3 mHz", math.tau * 3e-3),
        ("3 krad/s", 3e3),
        ("3 /s", 3),
        ("3 1/us", 3e6),
        ("3 s⁻¹", 3),
        ("-3e6", -3e6),
    ],
)
def test_rates(text, rate):
    assert parse_rate(text, si=True) == rate


def test_other_units():
    (tone,) = setup("toroid", drive={"power": "0 dBm", "phase": "90°", "chirp": "2 MHz/us"}).drive.tones
    assert tone.amplitude == pytest.approx(1j * setup("toroid", drive={"power": "1 mW"}).drive.steady)
    assert tone.chirp == math.tau * 2e12
    assert setup("toroid", drive={"power": "1 MW"}).drive.peak == pytest.approx(abs(tone.amplitude) * 1e9**0.5)


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        ("system.detuning=-78 MHz", "system.detuning", "-78 MHz"),
        (" Model.Name = ho5", "model.name", "ho5"),
        ('model.name="ho5"', "model.name", "ho5"),
        ("model.printed=True", "model.printed", True),
        ("drive.1.alpha=[1, -2.5]", "drive.1.alpha", [1, -2.5]),
        ("output.spectra=[a_out, b]", "output.spectra", ["a_out", "b"]),
        ("output.zoom={center=1, span=2}", "output.zoom", {"center": 1, "span": 2}),
    ],
)
def test_overrides(text, key, value):
    assert parse_override(text) == (key, value)


@pytest.mark.parametrize(
    ("text", "values", "unit"),
    [
        ("system.detuning=-90 MHz:0.09 GHz:3", [-math.tau * 9e7, 0, math.tau * 9e7], "rad/s"),
        ("drive.power=1 uW:100 uW:3:log", [1e-6, 1e-5, 1e-4], "W"),
        ("drive.power=0 dBm:20 dBm:3", [1e-3, 1e-2, 1e-1], "W"),
        ("system.temperature=0:2 K:3", [0, 1, 2], "K"),
        ("run.duration=1 us, 2 ms", [1e-6, 2e-3], "s"),
        ("system.eta=0.5,1", [0.5, 1], ""),
        ("run.trajectories=1:1000:4:log", [1, 10, 100, 1000], ""),
        ("model.name=ho3,ho5", ["ho3", "ho5"], ""),
    ],
)
def test_axes(text, values, unit):
    key, given = parse_axis(text)
    for value in given:
        setup("toroid").replace({key: value})
    axis, label = axis_values(key, given)
    assert isinstance(axis, np.ndarray)
    assert (axis.tolist(), label) == (pytest.approx(values), unit)
