"""Spectra of one to four trajectories, against exact theory."""

import numpy as np
import pytest

import hoomsde
from hoomsde.analysis.window import BIN_CORRELATION

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:One trajectory has no scatter")]

SYSTEM = {"omega_m": 1, "gamma_m": 0.02, "n_thermal": 20, "kappa": 1, "g0": 1e-4, "detuning": -1, "locked": True}


def few(trajectories, duration=8000, seed=1, **output):
    run = {"duration": duration, "trajectories": trajectories, "seed": seed, "initial": "settled"}
    setup = hoomsde.setup(system=SYSTEM, drive={"alpha": 400}, model={"name": "linear"}, run=run, output=output)
    return hoomsde.run(setup)


@pytest.mark.parametrize(("trajectories", "duration"), [(1, 4000), (1, 20000), (2, 4000), (3, 4000), (4, 8000)])
def test_densities_are_positive_and_errors_are_of_the_right_size(trajectories, duration):
    seen = hoomsde.compare(few(trajectories, duration))["a_out", "linear"]
    assert seen.measured.min() > 0
    assert seen.error.min() > 0
    assert seen.verdict != "disagrees"

    ratio, count = seen.measured / seen.predicted, len(seen.axis) / BIN_CORRELATION
    assert abs(ratio.mean() - 1) < 4 * ratio.std() / np.sqrt(count)
    # Errors that were half as large, or twice, would fail both of these.
    assert 0.8 < (seen.error / seen.predicted).mean() / ratio.std() < 1.2
    assert 0.58 < (abs(seen.measured - seen.predicted) < seen.error).mean() < 0.8
    assert (abs(seen.measured - seen.predicted) < 3 * seen.error).mean() > 0.96


@pytest.mark.parametrize("duration", [4000, 8000])
def test_the_bins_that_lose_a_lone_trajectorys_mean_are_not_low(duration):
    spectra = [few(1, duration, seed).spectra for seed in range(40)]
    middle = len(spectra[0]["omega"]) // 2
    at_zero = np.array([each["a_out"][middle - 1 : middle + 2].mean() for each in spectra])
    error = at_zero.std() / np.sqrt(len(at_zero))
    assert abs(at_zero.mean() - 0.5) < 3 * error < 0.25


@pytest.mark.parametrize("trajectories", [1, 2, 4])
def test_a_line_is_fitted_within_its_errors(trajectories):
    fits = [hoomsde.fit_line(few(trajectories, seed=seed, spectra=["b"])) for seed in range(8)]
    theory = hoomsde.theory.report(fits[0].fitted[0].setup)
    off = np.array([(fit.area - theory["occupations"]["b"] - 0.5) / fit.area_stderr for fit in fits])
    assert abs(off.mean()) < 4 / np.sqrt(len(off))
    assert 0.4 < off.std() < 2
