"""Waveforms as oscilloscopes and spreadsheets save them."""

import numpy as np
import pytest

from hoomsde.errors import HoomsdeWarning, InputError
from hoomsde.runfile import setup

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "time (us),power (mW)\n"
ROWS = "0,0\n0.5,0.25\n1.25,1\n3,0.04\n"
CLEAN = HEADER + ROWS
TIMES = np.array([0, 0.5, 1.25, 3]) / 1e6
EXPECTED = np.array([0, 0.5, 1, 0.2]) * setup("toroid", drive={"power": "1 mW"}).drive.steady


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", preset="toroid", **keys):
        (tmp_path / "pulse.csv").write_bytes(text.encode(encoding))
        return setup(preset, drive={"file": tmp_path / "pulse.csv"} | keys).drive

    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "Model,DPO4104\nTime,12:30:00\nRecord length,4\n\n" + CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "  ").replace(".", ","),
        CLEAN.replace(",", ", ").replace("\n", ",\r\n"),
        CLEAN.replace("\n", "\n\n") + ",\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        '"Time [µs]","Optical power [mW]"\n"0","0"\n"0,5","0,25"\n"1,25","1"\n"3","0,04"\n',
        "# time_us,P_mW\n" + ROWS.replace(",", " "),
        "t / us,Power in mW\n" + ROWS,
        "Time,Channel A\n(us),(mW)\n\n" + ROWS,
        "P (uW),t (ns)\n0,0\n250,500\n1E+3,1250\n40,3000\n",
    ],
)
def test_layouts(read, text):
    np.testing.assert_allclose(read(text)(TIMES), EXPECTED, rtol=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(read, encoding):
    np.testing.assert_allclose(read(CLEAN.replace("us", "µs"), encoding)(TIMES), EXPECTED)


def test_columns_stand_in_for_the_header(read):
    np.testing.assert_allclose(read(ROWS, columns=["time (us)", "power (mW)"])(TIMES), EXPECTED)
    volts = read("X,CH1\n" + ROWS, columns=["time (us)", "power (V)"], power="1 mW")
    np.testing.assert_allclose(volts(TIMES), EXPECTED)


def test_amplitudes(read):
    polar = read("t (s),amplitude (MHz),phase (deg)\n0,1,90\n1,2,180\n")
    np.testing.assert_allclose(polar(np.arange(2.0)), 2e6 * np.pi * np.array([1j, -2]))
    cartesian = read("t,Re(alpha),Im(alpha)\n0,1,2\n1,3,−4\n", preset="warm")
    np.testing.assert_array_equal(cartesian(np.arange(2.0)), [1 + 2j, 3 - 4j])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0.25", ""), "(?s)line 3.*gap"),
        (CLEAN.replace("0.25", "NaN"), "line 3.*gap"),
        (CLEAN.replace("0,0", ",0", 1), "(?s)line 2.*gap"),
        (CLEAN.replace("0,0", "NaN,0", 1), "line 2.*gap"),
        (CLEAN.replace("0.5", "#N/A"), "line 3"),
        (CLEAN.replace("0.5", "lost"), "line 3"),
        (CLEAN.replace("1.25", "0.4"), "line 4.*backwards"),
        (CLEAN.replace(".", ","), "(?s)line 3.*semicolons"),
        (CLEAN.replace(",", ";").replace("1.25", "1,250"), "(?s)line 4.*unclear"),
        (CLEAN.replace("0.04", "-0.5"), "line 5.*negative"),
        (CLEAN.replace("mW", "V"), "only a shape"),
        (CLEAN.replace("mW", "MHz"), "is a rate"),
        (CLEAN.upper(), "ambiguous"),
        (ROWS, "(?s)no header.*columns"),
        (HEADER, "no rows"),
        (HEADER + "".join(f"{k},{k}\n" for k in range(100) if not 40 <= k < 50), "line 42.*gap"),
    ],
)
def test_faults_are_named_with_their_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0,0", "0,-0.01", 1), "set to zero.*line 2"),
        (CLEAN + "End of data\n", "line 6 on is ignored"),
        ("time,power (mW)\n0,0\n0.5e-6,0.25\n1.25e-6,1\n3e-6,0.04\n", "read as seconds"),
    ],
)
def test_assumptions_are_announced(read, text, message):
    with pytest.warns(HoomsdeWarning, match=message):
        np.testing.assert_allclose(read(text)(TIMES), EXPECTED)


def test_start_moves_a_triggered_trace_into_the_run(read):
    trace = HEADER + "-1,0\n-0.5,0.25\n0.25,1\n2,0.04\n"
    with pytest.warns(HoomsdeWarning, match="start = 0"):
        read(trace)
    np.testing.assert_allclose(read(trace, start=0)(TIMES[:-1]), EXPECTED[:-1])


def test_units_are_refused_beside_a_bare_run_file(read):
    with pytest.raises(InputError, match="has a unit, but the run file has none"):
        read(CLEAN, preset="warm")
