"""Pulsed read-out, against the covariance equations and closed forms."""

import numpy as np
import pytest

import hoomsde
from hoomsde.studies.study import Study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::hoomsde.HoomsdeWarning")]

SYSTEM = {"omega_m": 1, "gamma_m": 1e-4, "kappa": 0.2, "g0": 1e-4, "detuning": 0, "eta": 0.8, "n_thermal": 2}


def pulse(start, stop, offset, alpha):
    return {"shape": "square", "start": start, "stop": stop, "rise": 10, "offset": offset, "alpha": alpha}


def run(drive, duration, trajectories=4000, model=None, system=None, **output):
    settings = {"duration": duration, "trajectories": trajectories, "seed": 1}
    return hoomsde.run(
        hoomsde.setup(system=SYSTEM | (system or {}), drive=drive, model=model, run=settings, output=output)
    )


def verdicts(result):
    return {agreement.variable: agreement.verdict for agreement in hoomsde.compare(result).agreements}


def test_a_swap_agrees_with_the_covariance_equations_and_ho5_does_not():
    mode = {"name": "swap", "shape": "exponential", "rate": -0.02, "start": 5, "stop": 160, "offset": 1}
    arguments = {"drive": pulse(5, 150, 0, 400), "duration": 200, "system": {"detuning": -1}, "mode": [mode]}
    result = run(**arguments)
    assert set(verdicts(result).values()) == {"agrees"}
    assert result.occupation("b", coherent=False)[0][-1] < 0.2
    assert result.modes["swap"].var() > 1.2
    assert verdicts(run(**arguments, trajectories=500, model={"name": "ho5"}))["thermal phonons"] == "disagrees"


def test_write_and_read_pulses_correlate_across_a_long_dark_wait():
    wait = 3000
    modes = [
        {"name": "write", "shape": "exponential", "rate": 0.01, "start": 5, "stop": 100},
        {"name": "read", "shape": "exponential", "rate": -0.02, "start": wait, "stop": wait + 120},
    ]
    result = run([pulse(5, 80, 1, 300), pulse(wait, wait + 100, -1, 400)], wait + 150, 2000, mode=modes)
    assert set(verdicts(result).values()) == {"agrees"}
    shots = hoomsde.shot_statistics(result)
    (pairs, error), (beam_splitter, _) = (shots.correlation("write", "read", conjugate) for conjugate in (False, True))
    assert abs(pairs) > 20 * error > 5 * abs(beam_splitter)
    c, (left, error) = shots.covariance, shots.conditional_variance("read", "write")
    assert left == pytest.approx(c[2, 2] - c[2, :2] @ np.linalg.solve(c[:2, :2], c[:2, 2]), rel=2e-3)
    assert left < c[2, 2] / 2 - 4 * error


def test_a_normalised_vacuum_mode_has_half_a_quantum():
    modes = [
        {"name": "flat", "start": 1.013, "stop": 7.77},
        {"name": "decaying", "shape": "exponential", "rate": -0.5, "start": 2, "stop": 19, "offset": 1.3},
        {"name": "own", "shape": "function", "function": np.sin, "start": 0, "stop": 20},
        {"name": "table", "shape": "table", "times": [3, 4, 9], "values": [0, 5, 0], "start": 3, "stop": 9},
    ]
    shots = hoomsde.shot_statistics(run({"alpha": 0}, 20, 40000, system={"eta": 0.3}, mode=modes, spectra=[]))
    variances, errors = np.diag(shots.covariance), np.diag(shots.covariance_stderr)
    assert (abs(variances - 0.5) < 4 * errors).all()
    assert errors.max() < 0.004


def test_a_dark_wait_costs_no_steps_and_rethermalises_exactly():
    def setup(duration):
        run = {"duration": duration, "trajectories": 4000, "seed": 1, "sample_interval": duration / 20}
        return hoomsde.setup(system=SYSTEM | {"detuning": -1}, drive=pulse(5, 150, 0, 400), run=run)

    short, long = (Study(setup(duration), 1).plans[0].job.route for duration in (1e3, 1e8))
    assert long.fine_steps < 1.1 * short.fine_steps < long.steps / 1e4
    result = hoomsde.run(setup(2e4))
    assert set(verdicts(result).values()) == {"agrees"}
    phonons, error = result.occupation("b", coherent=False)
    assert phonons[-1] == pytest.approx(2 * (1 - np.exp(-1e-4 * 2e4)), abs=4 * error[-1])


def test_the_spectrogram_shows_the_sideband_only_while_the_pulse_is_on():
    result = run(pulse(200, 400, 0, 200), 800, 400, system={"detuning": -1, "n_thermal": 50}, spectrogram=100)
    time, omega, density, error = (result[f"spectrogram/{name}"] for name in ("time", "omega", "a_out", "a_out_stderr"))
    dark = (time < 151) | (time > 600)
    assert abs((density - 0.5) / error)[dark].max() < 6
    assert density[dark].mean() == pytest.approx(0.5, abs=0.005)
    lit = np.argmin(abs(time - 300))
    assert omega[density[lit].argmax()] == pytest.approx(-1, abs=0.07)
    assert omega[result["spectrogram/coherent"][lit].argmax()] == 0


def test_snapshots_are_the_trajectories_and_their_histogram_is_a_density():
    result = run(pulse(5, 20, 0, 100), 40, 3000, snapshots=[0, 30], keep=5)
    assert np.array_equal(result["snapshots/b"][:5, 1], result.trajectories["b"][:, np.argmin(abs(result.time - 30))])
    density, x, p = hoomsde.histogram(result, "b", 0)
    weights = density * np.diff(x)[:, None] * np.diff(p)
    assert weights.sum() == pytest.approx(1)
    assert weights.sum(axis=1) @ ((x[1:] + x[:-1]) / 2) ** 2 == pytest.approx(2.5, abs=4 * 2.5 * np.sqrt(2 / 3000))
    with pytest.raises(hoomsde.InputError, match="no snapshot at"):
        hoomsde.histogram(result, "b", 15)


def test_the_result_holds_a_measured_waveform_and_stands_alone(tmp_path):
    (tmp_path / "pulse.csv").write_text("time,amplitude\n0,0\n4,0\n9,300\n14,250\n20,0\n")
    drive = {"shape": "table", "file": str(tmp_path / "pulse.csv")}
    setup = hoomsde.setup(system=SYSTEM, drive=drive, run={"duration": 30, "trajectories": 64})
    original = hoomsde.run(setup, tmp_path / "out.h5")
    (tmp_path / "pulse.csv").unlink()
    stored = hoomsde.open_result(tmp_path / "out.h5")
    assert np.array_equal(hoomsde.run(stored.setup).trajectories["a"], original.trajectories["a"])
    assert stored["drive"].sum() * stored.time[1] == pytest.approx(2875)


@pytest.mark.parametrize(
    ("start", "message"), [(0, "already on at t = 0"), (17, "middle of a pulse"), (50, "off throughout")]
)
def test_a_pulse_at_or_beyond_the_ends_of_the_run_is_warned_of(start, message):
    with pytest.warns(hoomsde.HoomsdeWarning, match=message):
        run({"shape": "square", "start": start, "stop": start + 5, "alpha": 10}, 20, 8)
