"""Positive-P and photon counting, against QuTiP's master equation and closed forms."""

import json

import numpy as np
import pytest

import hoomsde
from experiments.master_equation import MasterEquation
from hoomsde.analysis.agreement import judge_spectrum
from hoomsde.analysis.window import BIN_CORRELATION

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::hoomsde.HoomsdeWarning")]
EXACT = {"representation": "positive-p"}


def device(detuning, kappa, g0, n_thermal, **cavity):
    return {
        "cavity": {"a": {"kappa": kappa, "detuning": detuning, **cavity}},
        "mechanics": {"b": {"omega_m": 1, "gamma_m": 0.1, "n_thermal": n_thermal}},
        "coupling": [{"between": ["a", "b"], "g0": g0}],
    }


def run(tables, drive, duration, trajectories, model=EXACT, run=None, **output):
    settings = {"duration": duration, "trajectories": trajectories, "seed": 1} | (run or {})
    output = {"g2": True, "spectra": []} | output
    return hoomsde.run(hoomsde.setup(**tables, drive=drive, model=model, run=settings, output=output))


def stationary(result):
    """Photons, phonons and g², over their errors."""
    g2 = result["settled_g2/a"], result["settled_g2/a_stderr"]
    return np.transpose([result.occupation("a", settled=True), result.occupation("b", settled=True), g2])


def by_qutip(tables, alpha):
    master = MasterEquation(tables, {"a": 7, "b": 11})
    state = master.steady_state(alpha)
    return master, state, np.array([master.quanta("a", state), master.quanta("b", state), master.g2("a", state)])


@pytest.mark.parametrize(
    ("tables", "alpha"),
    [
        (device(-1, 1, 0.05, 0.4), 0.5),
        (device(-1, 0.5, 0.075, 0.4), 0.4),
        (device(-1, 0.5, 0.125, 0.4), 0.4),
        (device(-0.5, 1, 0.005, 0.2, kerr=0.12, n_port=0.03), 0.3),
        (device(-0.5, 1, 0.1, 0.2, kerr=0.04), 0.3),
    ],
    ids=["0.05", "0.15", "0.25", "kerr", "kerr and g0"],
)
def test_stationary_photons_phonons_and_g2_agree_with_qutip(tables, alpha):
    (values, errors), exact = stationary(run(tables, {"alpha": alpha}, 400, 8192)), by_qutip(tables, alpha)[2]
    assert (abs(values - exact) < 4 * errors).all()
    assert (4 * errors < 0.04 * exact).all()


def test_wigner_is_off_there_and_says_so():
    tables = device(-1, 0.5, 0.125, 0.4)
    with pytest.warns(hoomsde.HoomsdeWarning, match=r'too strong.*model.representation = "positive-p"'):
        values, errors = stationary(run(tables, {"alpha": 0.4}, 400, 8192, model={}))
    assert values[1] - by_qutip(tables, 0.4)[2][1] > 8 * errors[1]


def test_the_output_spectrum_is_that_of_the_regression_theorem():
    tables = device(-1, 0.5, 0.1, 0.4, eta=0.8)
    (master, state, _), spectra = (
        by_qutip(tables, 0.5),
        run(tables, {"alpha": 0.5}, 1500, 2048, spectra=["a_out"]).spectra,
    )
    omega, estimate = spectra["omega"], (spectra["a_out"] - 0.5, spectra["a_out_stderr"])
    line = abs(omega + 1) < 0.2
    exact = master.output_spectrum(0.5, state, omega[line], 200) - 0.5
    found = [judge_spectrum("", "", omega[line], (estimate[0][line], estimate[1][line]), exact * k) for k in (1, 1.3)]
    assert [each.verdict for each in found] == ["agrees", "disagrees"]
    area, error = estimate[0][line].sum(), np.sqrt(BIN_CORRELATION) * np.linalg.norm(estimate[1][line])
    assert abs(area - exact.sum()) < 4 * error < abs(area - 1.1 * exact.sum())


@pytest.mark.parametrize(("detuning", "n_thermal", "levels"), [(0.5, 0.2, 10), (-0.5, 0.6, 18)])
def test_a_pulse_agrees_with_qutip(detuning, n_thermal, levels):
    tables, pulse = device(detuning, 1, 0.2, n_thermal), {"shape": "gaussian", "center": 8, "sigma": 2, "alpha": 0.5}
    result = run(tables, pulse, 18, 40_000, run={"sample_interval": 1})
    master = MasterEquation(tables, {"a": 7, "b": levels})
    states = master.history(lambda t: 0.5 * np.exp(-((t - 8) ** 2) / 8), result.time)
    for name in "ab":
        (values, errors), exact = result.occupation(name), master.quanta(name, states)
        assert (abs(values - exact) < 4 * errors + 1e-7).all()  # QuTiP starts without the photons of the pulse's wing
        assert (abs(values - exact[0]) > 4 * errors).any()
        assert 4 * errors.max() < 0.05 * exact.max()
    lit, exact = slice(7, 13), master.g2("a", states[7:13])
    g2, errors = result["g2/a"][lit], result["g2/a_stderr"][lit]
    assert (abs(g2 - exact) < 4 * errors).all()
    if detuning < 0:  # on the other side, the light stays nearly coherent
        assert (abs(g2 - 1) > 4 * errors).any()


def test_at_g0_equal_to_kappa_the_run_says_that_it_cannot_be_trusted():
    with pytest.warns(hoomsde.HoomsdeWarning) as caught:
        run(device(0, 0.5, 0.5, 0.2), {"alpha": 0.15}, 100, 256)
    said = " ".join(str(each.message) for each in caught)
    assert "is biased" in said and "cannot be trusted" in said and "Use run.step" not in said


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"output.snapshots": [1]}, "single trajectories"),
        ({"output.spectra": ["b"]}, "output fields alone"),
        ({"mechanics.b.duffing": 1e-3}, "two creation operators"),
        ({"twin.name": "linear"}, "twin"),
    ],
)
def test_what_has_no_meaning_is_refused(changes, words):
    setup = hoomsde.setup(**device(-1, 1, 0.05, 0), drive={"alpha": 1}, model=EXACT, run={"duration": 10})
    with pytest.raises(hoomsde.InputError, match=words):
        hoomsde.run(setup.replace(changes))


@pytest.mark.parametrize("representation", ["wigner", "positive-p"])
def test_thermal_light_is_counted_through_a_lossy_detector(representation, command, tmp_path):
    """A warm port is reflected whole, so each mode holds ε n_port, and two that overlap by half share a quarter."""
    modes = [{"name": name, "start": start, "stop": start + 20} for name, start in (("p", 5), ("q", 15))]
    model = {"name": "linear", "representation": representation}
    result = run(
        {"cavity": {"a": {"kappa": 1, "n_port": 3}}}, {"alpha": 5}, 40, 20_000, model, mode=modes, efficiency=0.5
    )
    result.save(tmp_path / "out.h5")
    printed = json.loads(command("counts", "out.h5", "--json", "-o", "g2.png").stdout)
    for found, key, exact in [
        (printed["modes"]["p"], "photons", 1.5),
        (printed["modes"]["q"], "g2", 2),
        (printed["pairs"][0], "g2", 1.25),
    ]:
        assert abs(found[key] - exact) < 4 * found[f"{key}_stderr"] < 0.1 * exact
    assert printed["pairs"][0]["between"] == ["p", "q"] and not printed["pairs"][0]["nonclassical"]
    assert printed["pairs"][0]["linear_g2"] == pytest.approx(1.25, rel=1e-4)
