"""Devices of any modes and terms, against linear theory, SciPy and QuTiP."""

import numpy as np
import pytest
import qutip
from scipy.integrate import solve_ivp

import hoomsde
from hoomsde import operator
from hoomsde.analysis.window import seen_through_window
from hoomsde.theory.spectra import Spectrum
from tests.hoomsde.reference import Reference

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::hoomsde.HoomsdeWarning")]

NETWORK = """
[cavity.left]
kappa = 0.5
detuning = -1.0
eta = 0.8
[cavity.right]
kappa = 0.3
detuning = -1.3
[mechanics.b1]
omega_m = 1.0
gamma_m = 0.02
n_thermal = 20
[mechanics.b2]
omega_m = 1.3
gamma_m = 0.03
n_thermal = 8
[[coupling]]
between = ["left", "b1"]
g0 = 1e-4
[[coupling]]
between = ["b2", "right"]
g0 = -2e-4
[[coupling]]
between = ["left", "right"]
hopping = 0.1
[[coupling]]
between = ["b1", "b2"]
hopping = 0.02
[[drive]]
alpha = 600
[[drive]]
cavity = "right"
alpha = [0, 300]
[run]
duration = 3000
seed = 1
"""


def bands(values, count=8):
    return np.array([part.mean() for part in np.array_split(values, count)])


def assert_spectrum(result, name, density, lines):
    """Band by band. The window makes neighbouring bins share their noise, which doubles a mean's variance."""
    omega, measured, error = (result.spectra[key] for key in ("omega", name, f"{name}_stderr"))
    exact = seen_through_window(Spectrum(density, lines), omega)
    misses = bands(measured / exact - 1)
    errors = np.sqrt(2 * bands((error / exact) ** 2) * 8 / len(omega))
    assert (abs(misses) < 0.005 + 4 * errors).all()
    assert (errors < 0.005).all()
    peak = exact > (exact.max() + exact.min()) / 2
    assert (
        abs(measured[peak].mean() - exact[peak].mean())
        < 0.005 * exact.max() + 6 * error[peak].mean() / peak.sum() ** 0.5
    )


@pytest.mark.parametrize("model", ["nonlinear", "linear"])
def test_two_cavities_and_two_mirrors_agree_with_a_lyapunov_solution(model, tmp_path):
    (tmp_path / "network.toml").write_text(NETWORK)
    setup = hoomsde.load(tmp_path / "network.toml").replace({"model.name": model})
    tables = setup.tables
    tables["coupling"][1]["between"].reverse()
    reference = Reference(**tables)
    z = reference.fixed_point([600, 300j])
    exact, result = reference.quanta(reference.covariance(z)), hoomsde.run(setup)
    for name, quanta in exact.items():
        value, error = result.occupation(name, settled=True, coherent=False)
        assert abs(value - quanta) < 4 * error < 0.04 * (quanta + 0.5)
    assert hoomsde.theory.report(setup)["occupations"] == pytest.approx(exact, rel=1e-5)
    assert [result.mean[name][0] for name in exact] == pytest.approx(z, abs=1.5)
    lines = np.linalg.eigvals(reference.jacobian(z))
    for name in "left", "right":
        assert_spectrum(
            result, f"{name}_out", lambda omega, name=name: reference.output_spectrum(z, name, omega), lines
        )
    with pytest.raises(AssertionError):
        assert_spectrum(result, "left_out", lambda omega: reference.output_spectrum(z, "right", omega), lines)


def test_the_toroid_written_both_ways_gives_the_same_trajectories():
    run = {"duration": "1 us", "trajectories": 8, "seed": 3}
    short = hoomsde.setup("toroid", run=run, output={"spectra": []})
    system = short.tables["system"]
    long = hoomsde.setup(
        cavity={"light": {key: system[key] for key in ("kappa", "detuning", "eta", "wavelength")}},
        mechanics={"ring": {key: system[key] for key in ("omega_m", "gamma_m", "temperature")}},
        coupling={"between": ["light", "ring"], "g0": system["g0"]},
        drive={"power": "1.4 mW"},
        run=run,
        output={"spectra": []},
    )
    for name in "nonlinear", "ho3":
        one, other = (hoomsde.run(each.replace({"model.name": name})).trajectories for each in (short, long))
        for mine, theirs in ("a", "light"), ("b", "ring"), ("a_out", "light_out"):
            np.testing.assert_allclose(one[mine], other[theirs], rtol=1e-10)


BENT = {
    "cavity": {"a": {"kappa": 0.6, "detuning": -0.4, "kerr": 0.01}},
    "mechanics": {"b": {"omega_m": 1, "gamma_m": 0.3, "duffing": 0.008, "n_thermal": 0.1}},
    "coupling": [{"between": ["a", "b"], "g0": 0.02, "g2": 0.01}],
}


def test_kerr_duffing_and_quadratic_terms_follow_solve_ivp_without_noise():
    run = {"duration": 30, "initial": {"a": [1, 2], "b": [2, -1]}}
    result = hoomsde.run(hoomsde.setup(**BENT, drive={"alpha": 2}, model={"noise": "none"}, run=run))
    drift = Reference(**BENT).drift
    exact = solve_ivp(lambda t, z: drift(z, 2), (0, 30), [1 + 2j, 2 - 1j], t_eval=result.time, rtol=1e-10, atol=1e-10).y
    assert abs(np.array([result.mean["a"], result.mean["b"]]) - exact).max() < 1e-4 * abs(exact).max()


@pytest.mark.filterwarnings("ignore::hoomsde.HoomsdeWarning")
def test_their_ordering_corrections_agree_with_qutip():
    """Each correction moves a mean by many errors, so leaving any one out is rejected."""
    a, b = qutip.destroy(11) & qutip.qeye(7), qutip.qeye(11) & qutip.destroy(7)
    n, x = a.dag() * a, b + b.dag()

    def means(extra=0):
        terms = -0.02 * n * x - 0.01 * n * x**2 - 0.005 * a.dag() ** 2 * a**2 + 0.002 * x**4
        hamiltonian = 0.4 * n + b.dag() * b + 0.5j * (a - a.dag()) + terms + extra
        baths = [0.6**0.5 * a, (0.3 * 1.1) ** 0.5 * b, (0.3 * 0.1) ** 0.5 * b.dag()]
        return np.array(qutip.expect([a, b, x**2], qutip.steadystate(hamiltonian, baths)))

    run = {"duration": 600, "trajectories": 2048, "seed": 1, "sample_interval": 2, "settle": 60}
    result = hoomsde.run(hoomsde.setup(**BENT, drive={"alpha": 0.5}, run=run, output={"spectra": [], "keep": "all"}))
    paths = [result.trajectories[name][:, 30:] for name in "ab"]
    each = np.array([paths[0].mean(axis=1), paths[1].mean(axis=1), (4 * paths[1].real ** 2).mean(axis=1)])
    measured, error = each.mean(axis=1), each.std(axis=1) / np.sqrt(2048)
    assert (abs(measured - means()) < 4 * error).all()
    for left_out in -0.01 * n, -0.01 * x, -0.01 * x**2:  # of kerr, g0 and g2; the last two twice over
        assert (abs(measured - means(left_out)) > 4 * error).any()


def test_a_hamiltonian_of_operators_is_the_device_of_its_terms_and_is_stored(tmp_path):
    a, b = operator("a"), operator("b")
    n, x = a.dag() * a, b + b.dag()
    hamiltonian = -0.02 * n * x - np.float64(0.01) * n * x**2 - 0.005 * (n * n - n) + 0.008 / 4 * x**4
    bare = {
        "cavity": {"a": {"kappa": 0.6, "detuning": -0.4}},
        "mechanics": {"b": BENT["mechanics"]["b"] | {"duffing": None}},
    }
    common = {"drive": {"alpha": 2}, "output": {"spectra": []}}
    run = {"duration": 10, "trajectories": 8, "seed": 1, "step": 0.01, "initial": {"a": 1}}
    by_keys = hoomsde.run(hoomsde.setup(**BENT, **common, run=run))
    hoomsde.run(hoomsde.setup(**bare, **common, hamiltonian=hamiltonian, run=run), tmp_path / "out.h5")
    again = hoomsde.run(hoomsde.open_result(tmp_path / "out.h5").setup)
    # The two differ by the step's error, since as written n² − n has another classical part to linearise about.
    assert abs(again.trajectories["b"] - by_keys.trajectories["b"]).max() < 1e-4


@pytest.mark.parametrize("branch", ["lower", "upper"])
def test_a_bistable_kerr_cavity_rests_on_the_branch_asked_for(branch):
    cavity = {"c": {"kappa": 1, "detuning": -20, "kerr": 1e-3}}
    setup = hoomsde.setup(cavity=cavity, drive={"alpha": 500}, model={"branch": branch})
    roots = np.sort(np.roots([1e-6, -0.04, 400.25, -250000]).real)
    photons = abs(complex(*hoomsde.theory.report(setup)["means"]["c"])) ** 2
    assert photons == pytest.approx(roots[0 if branch == "lower" else 2], rel=1e-9)


def test_a_sweep_of_a_network_is_the_run_of_each_point(tmp_path):
    setup = hoomsde.Setup.from_toml(NETWORK).replace(
        {"run.duration": 600, "run.trajectories": 8, "output.snapshots": [5]}
    )
    grid = hoomsde.sweep(
        setup, {"mechanics.b2.n_thermal": [1, 30], "coupling.2.hopping": [0, 0.1]}, tmp_path / "grid.h5"
    )
    point = hoomsde.open_result(tmp_path / "grid.h5").point(1, 0)
    alone = hoomsde.run(point.setup)
    assert point.setup.device.mechanics[1].n_thermal == 30
    np.testing.assert_allclose(point["snapshots/b2"], alone["snapshots/b2"], rtol=1e-9)
    assert grid["summary/occupation/b2"][1, 0] == pytest.approx(alone.occupation("b2", True, coherent=False)[0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coupling.0.between": ["left", "b3"]}, r'coupling.0.between .* names "b3".*Choose from left'),
        ({"coupling.2.g0": 1}, "coupling.2.g0 = 1 joins a cavity and a mirror.*Use hopping"),
        ({"coupling.0.hopping": 1}, "coupling.0.hopping = 1 joins two modes of a kind.*Use g0 or g2"),
        ({"coupling.0.g0": None}, "coupling.0 has no strength"),
        ({"coupling.3.between": ["right", "left"]}, "the same modes as coupling.2"),
        ({"drive.1.cavity": "b1"}, 'drive.1.cavity = "b1"'),
        ({"system.kappa": 1}, r"\[system\] stands beside \[cavity\].*Move its keys"),
        ({"cavity.middle.kappa": 1}, r"cavity.middle.kappa names no \[cavity\] table"),
        ({"cavity": {"omega": {"kappa": 1}}}, "uses the name omega.*Rename"),
        ({"cavity": {"b1_out": {"kappa": 1}}}, "uses the name b1_out"),
        ({"cavity": {"B1": {"kappa": 1}}}, "uses the name b1"),
        ({"cavity": {"kappa": 1}}, r"needs a name.*\[cavity.NAME\]"),
        ({"cavity": {f"c{k}": {"kappa": 1} for k in range(63)}}, "65 modes or more, and the limit is 64"),
        ({"term": [{"operators": "left+ b1", "strength": 1}]}, r'not Hermitian. Add "b1\+ left"'),
        ({"term": [{"operators": "b1+ b1", "strength": [0, 1]}]}, "not Hermitian"),
        ({"run.initial": {"b3": 1}}, "run.initial.b3 is not a mode"),
        ({"laser.linewidth": -1}, "laser.linewidth = -1 is negative"),
        ({"mechanics.b1.heating": 1}, "needs mechanics.b1.heating_time"),
        ({"output.efficiency": 0}, "output.efficiency = 0 is out of range"),
        (
            {"cavity.left.locked": True, "drive.0.shape": "square", "drive.0.stop": 5},
            "cavity.left.locked.*one static shift",
        ),
        ({"model.name": "ho5"}, "ho5 takes one cavity and one mirror, but the device has 2 cavities"),
    ],
)
def test_mistakes_get_the_key_and_the_remedy(changes, message):
    with pytest.raises(hoomsde.InputError, match=message):
        hoomsde.run(hoomsde.Setup.from_toml(NETWORK).replace(changes))
