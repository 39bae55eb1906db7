"""Monte Carlo spectra against exact theory."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import signal, stats

import hoomsde
from hoomsde.analysis.window import BIN_CORRELATION, seen_through_window, windowed_lorentzian
from hoomsde.common.dataset import Dataset
from hoomsde.engine.observers import decimation
from hoomsde.engine.observers.segments import Segments
from hoomsde.planning.spectra import TAIL_ERROR
from hoomsde.theory.spectra import Spectrum
from integrators.compiler.blocks import from_blocks, to_blocks

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::hoomsde.HoomsdeWarning"),
    # The preset "warm" is beyond linear theory, whose numbers are among those tested here.
    pytest.mark.filterwarnings("ignore:Linear theory does not hold here"),
]

WARM_OMEGA = [-3, -2, -1, 0, 1]
WARM_TABLE = {
    ("ho3", "moments"): [0.501904, 0.937383, 1.860323, 0.946561, 0.501897],
    ("ho5", "moments"): [0.509243, 0.950049, 1.851751, 0.963921, 0.509571],
    ("ho5", "additive"): [0.501368, 0.817403, 1.492064, 0.826905, 0.501403],
    ("ho3", "convolution"): [45.59091, 0.997189, 48.03908, 0.511615, 0.499249],
    ("ho5", "convolution"): [49.44396, 1.653074, 49.08711, 1.214608, 0.645422],
    ("ho5", "convolution-printed"): [49.45101, 1.689362, 51.86959, 1.234607, 0.652375],
    ("ho5", "linear"): [0.500392, 0.505507, 136.3719, 0.510490, 0.847247],
}


def warm(model, duration=2000, trajectories=256, system=None, output=None, **run):
    run = {"duration": duration, "trajectories": trajectories, "seed": 1} | run
    return hoomsde.setup("warm", system=system, model=model, run=run, output=output)


@pytest.mark.parametrize(("model", "theory"), WARM_TABLE)
def test_theory_gives_the_reference_values(model, theory):
    report = hoomsde.theory.report(hoomsde.setup("warm", model={"name": model}), WARM_OMEGA)
    assert report["spectra"][theory] == pytest.approx(WARM_TABLE[model, theory], rel=1.2e-6)
    assert (report["n_bar"], report["m_bar"]) == pytest.approx((9.039797, 0.0654936), rel=1e-6)


def test_theory_gives_the_toroid_values():
    cooled = hoomsde.setup("toroid")
    omega_m = cooled.system.omega_m
    omega = np.linspace(-3, 3, 60001) * omega_m
    assert cooled.system.n_thermal == pytest.approx(16.8686, abs=1e-4)
    assert hoomsde.theory.spectrum(cooled, omega).max() == pytest.approx(4.56, abs=0.01)
    assert hoomsde.theory.spectrum(cooled.replace({"model.name": "ho5"}), omega).max() == pytest.approx(0.504, abs=5e-4)
    wide = np.sinh(np.linspace(-12, 12, 400001)) * 0.01 * omega_m - omega_m
    variance = np.trapezoid(hoomsde.theory.spectrum(cooled, wide, variable="b"), wide) / (2 * np.pi)
    assert variance - 0.5 == pytest.approx(3.4003, abs=1e-4)

    heated = hoomsde.theory.report(cooled.replace({"system.detuning": "78 MHz"}))
    assert heated["eigenvalues"][0][0] / omega_m == pytest.approx(0.011427, abs=1e-6)
    assert "linear" in heated["undefined"]
    assert "linear" not in heated["spectra"]


@pytest.mark.parametrize(
    "model", [{"name": "ho3"}, {"name": "ho5"}, {"name": "ho7"}, {"name": "ho5", "printed": True}], ids=str
)
def test_hierarchies_agree_with_moments_and_reject_additive(model):
    count = 64 if "printed" in model else 256
    comparison = hoomsde.compare(hoomsde.run(warm(model, trajectories=count)))
    right = comparison["moments"]
    assert right.verdict == "agrees"
    squares = ((right.measured - right.predicted) / right.error) ** 2
    error = squares.std() * np.sqrt(BIN_CORRELATION / len(squares))
    assert abs(squares.mean() - stats.t.var(count - 1)) < 4 * error
    assert {comparison[name].verdict for name in ("additive", "linear", "convolution")} == {"disagrees"}


def test_additive_noise_agrees_with_additive_and_rejects_moments():
    comparison = hoomsde.compare(hoomsde.run(warm({"name": "ho5", "noise": "additive"})))
    assert (comparison["additive"].verdict, comparison["moments"].verdict) == ("agrees", "disagrees")


def test_other_variables_and_quadratures_agree_with_moments():
    output = {"spectra": ["a", "ab2", "b", "x"], "homodyne": [0.7]}
    setup = warm({"name": "ho5"}, 4000, 128, output=output).replace({"system.damping": "rotating"})
    comparison = hoomsde.compare(hoomsde.run(setup))
    for variable in "a", "ab2", "b", "x", "homodyne_0":
        assert comparison[variable, "moments"].verdict == "agrees"
    assert comparison["ab2", "additive"].verdict == "disagrees"


def test_nonlinear_toroid_agrees_with_linear_theory_but_not_at_another_temperature():
    setup = hoomsde.setup("toroid", run={"duration": "10 us", "trajectories": 256, "seed": 1})
    result = hoomsde.run(setup)
    assert hoomsde.compare(result)["linear"].verdict == "agrees"
    phonons, error = result.occupation("b", settled=True, coherent=False)
    assert abs(phonons - 3.4003) < 4 * error < 0.15
    result.attributes["run_file"] = result.attributes["run_file"].replace("65 mK", "72 mK")
    assert hoomsde.compare(hoomsde.Result(result.attributes, result.datasets))["linear"].verdict == "disagrees"


@pytest.mark.parametrize("eta", [1, 0.3])
def test_an_empty_cavity_is_flat(eta):
    system = {"g0": 0, "eta": eta, "kappa": 1}
    result = hoomsde.run(warm({}, 4000, 1024, system, {"segment": 128}))
    for band in np.array_split(np.array([result.spectra["a_out"], result.spectra["a_out_stderr"]]), 8, axis=1):
        error = np.sqrt(BIN_CORRELATION * (band[1] ** 2).sum()) / band.shape[1]
        assert abs(band[0].mean() - 0.5) < 4 * error + 0.5 * TAIL_ERROR < 0.006


def test_errors_cover_the_exact_value_at_their_stated_rate():
    """Every third bin is taken, since the window correlates neighbours."""
    runs = (hoomsde.run(warm({"name": "ho5"}, 2000, 64, seed=seed)) for seed in range(12))
    agreements = [hoomsde.compare(result)["moments"] for result in runs]
    z = np.array([(a.measured - a.predicted) / a.error for a in agreements])
    for limit in 1, 2:
        rate, inside = 2 * stats.t.cdf(limit, 63) - 1, abs(z[:, ::3]) < limit
        tolerance = 4 * np.sqrt(rate * (1 - rate) / inside.size)
        assert abs(inside.mean() - rate) < tolerance
        assert abs((abs(z[:, ::3] / 1.2) < limit).mean() - rate) > tolerance
    at_zero = z[:, z.shape[1] // 2 - 1 : z.shape[1] // 2 + 2]  # where the mean is taken out
    assert abs(at_zero.mean()) < 4 / np.sqrt(len(z))
    assert abs(at_zero.std() - 1) < 4 * np.sqrt(BIN_CORRELATION / (2 * at_zero.size))


def test_lines_beyond_a_coarse_sample_interval_do_not_alias():
    with pytest.warns(hoomsde.HoomsdeWarning, match="short of a line"):
        comparison = hoomsde.compare(hoomsde.run(warm({"name": "linear4"}, 8000, 128, sample_interval=5)))
    assert comparison["linear"].verdict == "agrees"


def test_homodyne_shows_squeezing_at_the_depth_of_linear_theory():
    system = {"omega_m": 1, "gamma_m": 0.01, "kappa": 4, "g0": 1e-4, "detuning": -0.5, "n_thermal": 1}
    angles = [0.2, 0.8, 1.4, 2.0, 2.6]
    setup = hoomsde.setup(
        system=system,
        drive={"alpha": 8000},
        run={"duration": 4000, "trajectories": 256, "seed": 1},
        output={"spectra": [], "homodyne": angles},
    )
    agreements = hoomsde.compare(hoomsde.run(setup)).agreements
    assert [a.verdict for a in agreements] == ["agrees"] * len(angles)
    best = min(agreements, key=lambda a: a.predicted.min())
    deep = (best.predicted < 1.1 * best.predicted.min()) & (best.axis > 0)
    error = np.sqrt(2 * (best.error[deep] ** 2).sum()) / deep.sum()
    assert best.measured[deep].mean() == pytest.approx(best.predicted[deep].mean(), abs=4 * error)
    assert best.measured[deep].mean() < 0.4 - 4 * error


def test_a_zoom_resolves_a_line_of_high_q_with_few_samples():
    width = 1e-4
    setup = hoomsde.setup(
        system={"omega_m": 1, "gamma_m": width, "kappa": 0.5, "g0": 0, "n_thermal": 30},
        run={"duration": 1e6, "trajectories": 16, "seed": 1, "step": 0.25},
        output={"spectra": ["b"], "zoom": {"center": -1, "span": 40 * width}, "keep": 0},
    ).replace({"model.name": "linear4"})
    result = hoomsde.run(setup)
    fit = hoomsde.fit_line(result)
    assert len(result.spectra["omega"]) < 2000
    assert abs(fit.center + 1) < 4 * fit.center_stderr < 0.2 * width
    assert abs(fit.width - width) < 4 * fit.width_stderr < 0.4 * width
    assert abs(fit.area - 30.5) < 4 * fit.area_stderr < 8


def test_the_fit_takes_the_window_out_and_states_honest_errors():
    output = {"spectra": ["b"], "segment": 256}
    runs = (warm({}, 2000, 32, {"g0": 0}, output, seed=seed, sample_interval=1) for seed in range(30))
    with pytest.warns(hoomsde.HoomsdeWarning, match="not resolved"):
        fits = [hoomsde.fit_line(hoomsde.run(setup)) for setup in runs]
    for name, exact in ("center", -1), ("width", 0.05), ("area", 200.5):
        z = np.array([(getattr(fit, name) - exact) / getattr(fit, f"{name}_stderr") for fit in fits])
        assert abs(z.mean()) < 4 / np.sqrt(len(z))
        assert abs(z.std(ddof=1) - 1) < 4 / np.sqrt(2 * len(z))


def test_an_unresolved_or_unsettled_run_is_warned_of_and_the_window_accounted_for():
    with pytest.warns(hoomsde.HoomsdeWarning, match="not resolved"):
        result = hoomsde.run(warm({"name": "linear4"}, output={"segment": 64}))
        agreement = hoomsde.compare(result)["linear"]
    assert agreement.verdict == "agrees"
    assert agreement.predicted.max() < 0.8 * hoomsde.theory.spectrum(result.setup, agreement.axis).max()
    with pytest.warns(hoomsde.HoomsdeWarning) as caught:
        hoomsde.compare(hoomsde.run(warm({"name": "linear4"}, 20, 4096, settle=0)))
    assert sum("not settled" in str(warning.message) for warning in caught) >= 2


def as_signal(values):
    return to_blocks(np.stack([values.real, values.imag], axis=1))


@pytest.mark.parametrize("length", [8, 64, 90, 600, 1024, 2250, 154])
def test_segments_equal_scipy_however_the_stream_is_cut(length):
    values, segments = np.random.default_rng(0).normal(size=(6000, 32)).view(complex), Segments(length, 0.3)
    ring, power, picks = np.zeros((2, length, 2, 8)), np.zeros((2, len(segments.bins), 1, 8)), np.array([0, 2])
    for first, last in pairwise([0, 5, 32, 33, 500, 6000]):
        for number in segments.completed(as_signal(values[first:last]), first, ring):
            picked = from_blocks(segments.transform(ring, number, power, picks))
    frequency, expected = signal.welch(values, 1 / 0.3, nperseg=length, detrend=False, return_onesided=False, axis=0)
    assert segments.offsets == pytest.approx(2 * np.pi * frequency[segments.bins])
    assert np.allclose(from_blocks(power)[:, 0] / segments.count(6000), expected[segments.bins], rtol=1e-11)
    window = signal.get_window("hann", length)[:, None]
    last = np.fft.fft(window * values[number * length // 2 :][:length], axis=0) * np.sqrt(0.3 / (window**2).sum())
    assert np.allclose(picked[:, 0] + 1j * picked[:, 1], last[segments.bins[picks]], rtol=1e-11)


@pytest.mark.parametrize("factor", [2, 7, 300])
def test_decimation_passes_half_of_nyquist_and_stops_what_would_alias(factor):
    cycles = np.array([0, 0.1, -0.25, 0.75, -0.9, 1.0])
    values = np.exp(2j * np.pi * np.arange(60 * factor)[:, None] * cycles / factor)
    sums, cuts = np.zeros((1, decimation.TAPS, 2, 8)), pairwise([0, 17 * factor + 1, len(values)])
    parts = [decimation.decimate(as_signal(values[first:last]), first, factor, sums)[0] for first, last in cuts]
    gain = np.linalg.norm(np.concatenate(parts), axis=1)
    assert len(gain) == decimation.output_count(len(values), factor)
    assert abs(gain[:, :3] - 1).max() < 1e-4
    assert gain[:, 3:].max() < 1e-4


@pytest.mark.parametrize("width", [1e-4, 0.03, 0.3, 3])
def test_the_window_by_quadrature_equals_its_closed_form(width):
    omega, centre = np.arange(-100, 101) * 0.1, 0.537
    line = Spectrum(lambda w: width / ((w - centre) ** 2 + width**2 / 4), np.array([1j * centre - width / 2]))
    assert seen_through_window(line, omega) == pytest.approx(
        windowed_lorentzian(omega, centre, width, 20 * np.pi), rel=0.02
    )


def test_the_fit_finds_the_eigenvalue_under_a_skewed_line():
    system = {"omega_m": 1, "gamma_m": 0.01, "kappa": 1, "g0": 0.002, "detuning": -0.6}
    setup = hoomsde.setup(system=system, drive={"alpha": 15})
    line = complex(*hoomsde.theory.report(setup)["eigenvalues"][0])
    omega = np.arange(-1.2, -0.8, 1e-4)
    density = hoomsde.theory.spectrum(setup, omega, variable="b")
    arrays = {"omega": omega, "b": density, "b_stderr": density / 100}
    fit = hoomsde.fit_line(hoomsde.Result({}, {f"spectra/{name}": Dataset(x) for name, x in arrays.items()}))
    assert (fit.center, fit.width) == pytest.approx((line.imag, -2 * line.real), abs=1e-5)
    assert abs(fit.skew) > 4 * fit.skew_stderr


@pytest.mark.parametrize(("preset", "longest"), [("toroid", "ho41"), ("warm", "ho25")])
def test_a_long_hierarchy_keeps_its_eigenvalues_and_its_spectrum(preset, longest):
    """Weakly coupled, the top rungs change nothing: the cavity line still decays at κ/2."""
    short, long = (hoomsde.setup(preset, model={"name": name}) for name in ("ho17", longest))
    reports = [hoomsde.theory.report(setup) for setup in (short, long)]
    assert reports[1]["eigenvalues"][0][0] == pytest.approx(reports[0]["eigenvalues"][0][0], rel=1e-6)
    for theory in "moments", "additive", "convolution":
        assert reports[1]["spectra"][theory] == pytest.approx(reports[0]["spectra"][theory], rel=1e-4)
