"""What a fit and a spectrum's axis say of their units and signs."""

import numpy as np
import pytest

import hoomsde

pytestmark = pytest.mark.slow
NOTE = "ω > 0: below the laser"


@pytest.fixture(scope="module")
def result():
    """The laser lies below the cavity by Ω, so the light that the mirror scatters into it lies above the laser."""
    system = {"omega_m": 1, "gamma_m": 0.1, "n_thermal": 50, "kappa": 0.5, "g0": 1e-4, "detuning": -1}
    run, output = {"duration": 2000, "trajectories": 32, "seed": 1}, {"spectra": ["a_out", "b"], "homodyne": [0]}
    tables = {"system": system, "drive": {"alpha": 300}, "model": {"name": "linear"}}
    return hoomsde.run(hoomsde.setup(**tables, run=run, output=output))


def test_only_optical_spectra_say_which_side_is_red(result):
    assert result.spectra["omega"][np.argmax(result.spectra["a_out"])] == pytest.approx(-1, abs=0.1)
    for name, optical in ("a_out", True), ("b", False), ("homodyne_0", False):
        assert result.roles.is_optical(name) == optical
    for name, optical in ("a_out", True), ("b", False):
        assert (NOTE in hoomsde.fit_line(result, name, span=0.4).figure().axes[0].get_xlabel()) == optical
    assert any(NOTE in axes.get_xlabel() for axes in hoomsde.compare(result).figure().axes)


def test_a_fit_gives_its_area_a_unit(result):
    for name, unit in ("a_out", "quanta per time unit"), ("b", "quanta"):
        (area,) = (line for line in str(hoomsde.fit_line(result, name, span=0.4)).splitlines() if "area" in line)
        assert area.rstrip().endswith(unit)


@pytest.mark.parametrize("span", [0, -1, np.nan])
def test_a_fit_refuses_an_empty_span(result, span):
    with pytest.raises(hoomsde.InputError, match="must be positive"):
        hoomsde.fit_line(result, span=span)
