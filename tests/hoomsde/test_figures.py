"""What the default figures choose to show, and what a notebook gets."""

import numpy as np
import pytest

import hoomsde

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hoomsde.HoomsdeWarning")]


@pytest.fixture(scope="module")
def cooled():
    tables = {"system": {"temperature": "30 K", "q_m": 3e4}, "drive": {"power": "2 mW"}, "model": {"name": "linear"}}
    return hoomsde.run(hoomsde.setup("toroid", **tables, run={"duration": "20 us", "trajectories": 64, "seed": 1}))


def test_cooling_is_logarithmic_and_the_spectrum_is_zoomed_on_its_line_in_hertz(cooled):
    phonons, *_, spectrum = hoomsde.plot(cooled).axes
    assert phonons.get_yscale() == "log" and phonons.get_ylabel().startswith("phonons")
    assert "MHz" in spectrum.get_xlabel()
    low, high = spectrum.get_xlim()
    assert low < -78 < high and high - low < 0.7 * np.ptp(cooled.spectra["omega"]) / 2e6 / np.pi


def test_the_data_set_the_axes_of_a_comparison():
    result = hoomsde.run(hoomsde.setup("warm", model={"name": "ho5"}, run={"duration": 1000, "seed": 1}))
    found = hoomsde.compare(result)
    assert (
        found.figure().axes[0].get_ylim()[1] < 2 * result.spectra["a_out"].max() < found["convolution"].predicted.max()
    )


def test_a_notebook_gets_a_table_and_a_figure(cooled):
    grid = hoomsde.sweep(cooled.setup.replace({"output.spectra": []}), {"drive.power": ["1 mW", "2 mW"]})
    stability = hoomsde.stability(cooled.setup, detuning="-80 MHz:80 MHz:3", power=["1 mW", "2 mW"], periods=0)
    reports = hoomsde.compare(cooled), hoomsde.fit_line(cooled), hoomsde.growth(cooled, with_lyapunov=False)
    for each in cooled, grid, stability, *reports, hoomsde.response(cooled.setup, "70 MHz:86 MHz:9"):
        html = each._repr_html_()
        assert "<table>" in html and "data:image/png" in html


def test_a_users_words_are_not_read_as_tex(tmp_path):
    import sympy as sp

    x, dW = sp.Symbol(r"$\nothing$", real=True), sp.Symbol("dW", real=True)
    setup = hoomsde.custom(hoomsde.SDE({x: -x * hoomsde.dt + dW}, [dW]), {}, {x: 0}, run={"duration": 20})
    result = hoomsde.run(setup)
    for figure in hoomsde.plot(result), hoomsde.compare(result).figure():
        figure.savefig(tmp_path / "figure.png")
        assert any("nothing" in axes.get_ylabel() for axes in figure.axes)
