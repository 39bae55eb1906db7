"""Exact steps of the linear model, and a second model on the same noise."""

import numpy as np
import pytest

import hoomsde
from tests.hoomsde.reference import Reference
from tests.hoomsde.test_devices import assert_spectrum

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::hoomsde.HoomsdeWarning")]


def membrane(quality, **changes):
    """Cooled to a line ten times as wide as its own, and run for 4000 of those lifetimes."""
    device = {
        "cavity": {"a": {"kappa": 2, "detuning": -1}},
        "mechanics": {"b": {"omega_m": 1, "gamma_m": 1 / quality, "n_thermal": 50}},
        "coupling": [{"between": ["a", "b"], "g0": 1e-3 / quality**0.5}],
    }
    run = {"duration": 400 * quality, "seed": 1, "initial": "settled"}
    setup = hoomsde.setup(**device, drive={"alpha": 3500}, model={"name": "linear"}, run=run)
    return setup.replace(changes), Reference(**device)


@pytest.mark.parametrize("quality", [1e4, 1e9])
def test_exact_steps_give_a_narrow_line_at_a_cost_that_ignores_q(quality):
    setup, reference = membrane(quality)
    result, z = hoomsde.run(setup), reference.fixed_point(3500)
    phonons, error = result.occupation("b", settled=True, coherent=False)
    assert abs(phonons - reference.quanta(reference.covariance(z))["b"]) < 4 * error < 0.02 * phonons
    assert (result.setup.run.settle, result.setup.run.scheme) == (0, "exact")
    assert setup.duration / result.setup.run.step < 3e5
    lines = np.linalg.eigvals(reference.jacobian(z))
    assert_spectrum(result, "a_out", lambda omega: reference.output_spectrum(z, "a", omega), lines)
    assert result.spectra["a_out"].max() > 10
    assert np.array_equal(hoomsde.run(result.setup).spectra["a_out"], result.spectra["a_out"])


def test_a_zoom_under_exact_steps_reads_homodyne_and_position():
    changes = {"output.homodyne": [0.7], "output.spectra": ["x"], "output.zoom": {"center": 1, "span": 3e-4}}
    result = hoomsde.run(membrane(1e6, **changes)[0])
    for name in "x", "homodyne_0":
        density = hoomsde.theory.spectra.theory_spectrum(
            result.setup, "linear", hoomsde.theory.spectra.quantity_of(result.setup, name)
        )
        assert_spectrum(result, name, density.density, density.lines)


def test_linear_says_when_the_nonlinearity_matters():
    setup = hoomsde.setup(
        "warm", model={"name": "linear"}, run={"duration": 1000, "trajectories": 8}, output={"spectra": []}
    )
    with pytest.warns(hoomsde.HoomsdeWarning, match=r'nonlinearity would change them by roughly \d+%.*"nonlinear"'):
        hoomsde.run(setup)
    with pytest.raises(hoomsde.InputError, match=r'"exact" needs model.name = "linear"'):
        hoomsde.run(setup.replace({"model.name": "nonlinear", "run.scheme": "exact"}))


@pytest.mark.parametrize("start", ["steady", [0, 0]])
def test_a_twin_is_the_difference_of_two_runs_on_one_seed_with_a_far_smaller_error(start):
    run = {"duration": 1500, "trajectories": 64, "seed": 4, "step": 0.05, "sample_interval": 0.25, "settle": 300}
    run["initial"] = start if start == "steady" else {"a": start}
    setup = hoomsde.setup("warm", system={"g0": 0.002}, drive={"alpha": 30}, run=run, output={"segment": 2400})
    paired = hoomsde.run(setup.replace({"twin.name": "linear4"}))
    own, twin = hoomsde.run(setup), hoomsde.run(setup.replace({"model.name": "linear4"}))
    assert paired.datasets.keys() - own.datasets.keys() >= {"difference/settled/b", "difference/spectra/a_out_stderr"}
    assert not [path for path in paired.datasets if "twin" in path and not path.startswith("tallies/")]
    for path in "settled/b", "spectra/a_out":
        np.testing.assert_allclose(paired[path], own[path], rtol=1e-7)
        np.testing.assert_allclose(paired[f"difference/{path}"], own[path] - twin[path], atol=1e-7 * own[path].max())
        assert 0 < paired[f"difference/{path}_stderr"].max() < 0.2 * own[f"{path}_stderr"].max()


def test_the_error_of_a_difference_is_its_scatter_over_seeds():
    run = {"duration": 600, "trajectories": 16, "settle": 100, "step": 0.05}
    setup = hoomsde.setup("warm", twin={"name": "linear"}, run=run, output={"spectra": []})
    grid = hoomsde.sweep(setup, {"run.seed": range(40)})
    values, errors = (
        np.array([grid.point(k)[f"difference/settled/b{end}"] for k in range(40)]) for end in ("", "_stderr")
    )
    assert values.std(ddof=1) / np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=3.5 / np.sqrt(78))
