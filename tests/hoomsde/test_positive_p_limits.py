"""Positive-P is right with a Kerr term or says that it is not, and is advised only where it holds."""

import mpmath
import pytest

import hoomsde

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::hoomsde.HoomsdeWarning")]


def kerr_cavity(kerr, detuning, alpha, trajectories):
    run = {"duration": 100, "settle": 30, "trajectories": trajectories, "seed": 1, "step": 0.02, "sample_interval": 1}
    tables = {"cavity": {"a": {"kappa": 1, "detuning": detuning, "kerr": kerr}}, "drive": {"alpha": alpha}}
    model, output = {"representation": "positive-p"}, {"g2": True, "spectra": []}
    return hoomsde.run(hoomsde.setup(**tables, model=model, run=run, output=output))


def photons_and_g2(kerr, detuning, alpha):
    """Drummond and Walls, J. Phys. A 13, 725 (1980), with κ = 1."""
    c, drive = (2 * detuning + 1j) / kerr, abs(2 * alpha / kerr) ** 2

    def moment(n):
        series = mpmath.hyper([], [c + n, c.conjugate() + n], 2 * drive)
        return float(drive**n * series.real / abs(mpmath.rf(c, n)) ** 2)

    return moment(1) / moment(0), moment(2) * moment(0) / moment(1) ** 2


@pytest.mark.parametrize(("detuning", "alpha"), [(0, 1), (-0.5, 0.3)])
def test_a_kerr_cavity_within_the_limits_follows_the_closed_form(detuning, alpha):
    result = kerr_cavity(0.1, detuning, alpha, 2048)
    found = result.occupation("a", settled=True), (result["settled_g2/a"], result["settled_g2/a_stderr"])
    right, wrong = (photons_and_g2(kerr, detuning, alpha) for kerr in (0.1, 0.07))
    for (value, error), exact, other in zip(found, right, wrong, strict=True):
        assert abs(value - exact) < 4 * error < abs(value - other)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ((0.1, -1, 1.45, 1024), "is biased: it lost trajectories"),
        ((0.35, -0.5, 0.3, 256), "heavy tails"),
        ((0.3, -0.5, 0.3, 16), "too few to show it"),
    ],
)
def test_a_kerr_cavity_beyond_them_warns(case, words):
    with pytest.warns(hoomsde.HoomsdeWarning) as caught:
        kerr_cavity(*case)
    assert any(words in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"g0": 0.2}, 'Use model.representation = "positive-p"'),
        ({"g0": 1}, "use a master equation"),
        ({"g0": 0.2, "kerr": 0.1}, "use a master equation"),
        ({"g0": 0, "kerr": 0.5}, "use a master equation"),
        ({"g0": 0.8, "kappa": 4}, "use a master equation"),
        ({"g0": 0.2, "duffing": 1e-3}, "use a master equation"),
    ],
)
def test_positive_p_is_advised_only_within_its_limits(changes, remedy):
    system = {"omega_m": 1, "gamma_m": 0.1, "n_thermal": 0.2, "kappa": 1, "detuning": -0.5} | changes
    setup = hoomsde.setup(system=system, drive={"alpha": 0.1}, run={"duration": 100, "step": 0.01})
    with pytest.warns(hoomsde.HoomsdeWarning, match=f"too strong.*{remedy}"):
        hoomsde.run(setup.replace({"run.trajectories": 8, "output.spectra": []}))
