"""Viscous and structural damping, and metres, against closed forms."""

import numpy as np
import pytest
from scipy.constants import Boltzmann, hbar
from scipy.integrate import quad

import hoomsde
from hoomsde import HoomsdeWarning, InputError
from hoomsde.cli import main
from hoomsde.errors import Warnings
from hoomsde.models import build_model
from hoomsde.planning.plan import make_plan
from hoomsde.runfile.presets import PRESETS
from hoomsde.runfile.templates import gallery, template
from hoomsde.theory import report, spectrum
from hoomsde.theory.damping import damping_doubts

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::hoomsde.HoomsdeWarning"),
    # A trap of light is beyond linear theory, whose numbers are what is tested here.
    pytest.mark.filterwarnings("ignore:Linear theory does not hold here"),
]

KINDS = "rotating", "viscous", "structural"
OMEGA = np.array([0.01, 0.1, 1, 10])


def ideal(kind, omega, gamma=0.01, quanta=100.0):
    """S_x for Ω = 1. `quanta` is n + ½."""
    if kind == "rotating":
        return sum(gamma * quanta / 2 / ((omega + side) ** 2 + gamma**2 / 4) for side in (1, -1))
    loss = gamma * abs(omega) if kind == "viscous" else gamma
    return 2 * quanta * loss / abs(omega) / ((1 - omega**2) ** 2 + loss**2)


def free(damping, run=None, output=None, **keys):
    mirror = {"omega_m": 1, "gamma_m": 0.01, "n_thermal": 99.5, "damping": damping} | keys
    return hoomsde.setup(mechanics={"b": mirror}, run=run, output=output)


def sprung(damping, photons=2475, **run):
    """A trap of light, which makes Ω′² = 1 + 4 |g2| n̄: 100 by default. The dashpot alone damps it."""
    system = {"omega_m": 1, "gamma_m": 0.01, "n_thermal": 99.5, "kappa": 5, "g0": 0, "g2": -0.01, "damping": damping}
    return hoomsde.setup(system=system, drive={"intracavity": photons}, model={"name": "linear"}, run=run)


def cooled(damping, **system):
    system = {"damping": damping, "gamma_m": 0.01, "g0": 2e-4} | system
    run = {"duration": 600, "trajectories": 128, "seed": 1}
    return hoomsde.setup("warm", system=system, drive={"alpha": 300}, run=run)


@pytest.mark.parametrize("kind", KINDS)
def test_the_position_spectrum_in_theory(kind):
    assert spectrum(free(kind), OMEGA, variable="x") == pytest.approx(ideal(kind, OMEGA), rel=0.01)


@pytest.mark.parametrize("q", [50, 1e3, 1e9])
@pytest.mark.parametrize("band", [(1e-3, 20), (1e-4, 300)])
def test_a_structural_bath_holds_over_the_band_that_is_reported(q, band):
    setup = free("structural", omega_m=3, gamma_m=3 / q, damping_band=list(band))
    low, high = report(setup)["damping_band"]["b"]
    assert (low, high) == pytest.approx(3 * np.array(band))
    multiples = np.append(np.geomspace(1.001 * low, 0.999 * high, 200) / 3, 1 + np.array([-1, 0, 1]) / (2 * q))
    assert 3 * spectrum(setup, 3 * multiples, variable="x") == pytest.approx(
        ideal("structural", multiples, 1 / q), 0.02
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_position_spectrum_in_a_run(kind):
    run = {"duration": 26_000, "trajectories": 96, "seed": 1, "sample_interval": 0.2}
    result = hoomsde.run(free(kind, run, {"spectra": ["x"], "segment": 30_000, "keep": 0}))
    omega, density = result.spectra["omega"], result.spectra["x"]

    def ratios(kind):
        near = [(omega > 0.7 * centre) & (omega < 1.4 * centre) for centre in OMEGA]
        return np.array([density[bins].sum() / ideal(kind, omega[bins]).sum() for bins in near])

    # At 0.01 there are 7 bins of 96 × 7 segments, which scatter by 2 %.
    assert (abs(ratios(kind) - 1) < [0.06, 0.03, 0.03, 0.03]).all()
    assert all(abs(ratios(other) - 1).max() > 0.4 for other in KINDS if other != kind)


@pytest.mark.parametrize(("kind", "heating"), [("rotating", (1 + 100) / 2), ("viscous", 1)])
def test_a_stiff_spring_keeps_a_viscous_mirror_at_its_temperature(kind, heating):
    """The variance of P is then n + ½, and that of X a hundredth of it."""
    assert report(sprung(kind))["occupations"]["b"] + 0.5 == pytest.approx(heating * 100 * 1.01 / 2, rel=1e-3)


@pytest.mark.parametrize("kind", ["viscous", "structural"])
def test_cooling_agrees_with_the_susceptibility(kind):
    """X = f / (k − ω² + Σ), with the optical self-energy Σ, and P = dX/dt."""
    gamma, kappa, g_squared = 1e-3, 0.2, 2e-4**2 * 1e4
    setup = cooled(kind, gamma_m=gamma, locked=True).replace({"drive.intracavity": 1e4})

    def energy(omega):
        lower, upper = (1 / (kappa / 2 + 1j * (omega + side)) for side in (-1, 1))
        loss = gamma * omega if kind == "viscous" else gamma
        force = 2 * 200.5 * loss / omega + g_squared * kappa * (abs(lower) ** 2 + abs(upper) ** 2)
        stiffness = 1 - omega**2 + 1j * loss + 2j * g_squared * (lower - upper)
        return (1 + omega**2) / 2 * force / abs(stiffness) ** 2 / np.pi

    expected = quad(energy, 2e-4, 30, points=[0.01, 0.9, 1, 1.1], limit=300)[0]
    assert report(setup)["occupations"]["b"] + 0.5 == pytest.approx(expected, rel=0.01)


def test_a_heated_sweep_over_the_kinds_agrees_with_their_theories():
    setup = cooled(None, heating=2e-3, heating_time=5).replace({"model.name": "linear"})
    over = {"system.damping": ["viscous", "structural"], "system.gamma_m": [0.01, 0.02]}
    result = hoomsde.sweep(setup, over)
    predicted = hoomsde.theory_map(setup, over)["summary/occupation/b"]
    measured, error = result["summary/occupation/b"], result["summary/occupation/b_stderr"]
    assert (abs(measured - predicted) < 4 * error).all()
    assert (abs(measured - predicted[::-1]) > 4 * error).all()


@pytest.mark.parametrize("kind", ["viscous", "structural"])
def test_a_lock_knows_the_static_stiffness(kind):
    found = report(cooled(kind, locked=True))
    assert abs(complex(*found["means"]["a"])) ** 2 == pytest.approx(300**2 / (1 + 0.1**2), rel=1e-9)


def test_the_elements_set_neither_the_step_nor_the_wait_nor_the_growth_rate():
    setups = [cooled(kind) for kind in ("viscous", "structural")]
    viscous, structural = (make_plan(setup, build_model([setup]), 1, Warnings()) for setup in setups)
    assert structural.stepping.clock.step > viscous.stepping.clock.step / 3
    assert structural.settling.time == pytest.approx(viscous.settling.time, rel=0.2)
    maps = [hoomsde.stability(setup, detuning=[-1, 1], alpha=[100], periods=0) for setup in setups]
    assert maps[1]["lower/rate/linear"] == pytest.approx(maps[0]["lower/rate/linear"], rel=0.03)


@pytest.mark.parametrize(
    "changes",
    [{"model.name": name} for name in ("ho5", "linear4", "minimal", "envelope", "fast-cavity")]
    + [{"model.representation": "positive-p"}, {"twin.name": "ho3"}],
)
def test_models_with_the_rotating_bath_refuse(changes):
    with pytest.raises(InputError, match='damping = "structural"'):
        hoomsde.run(cooled("structural").replace(changes))


def test_the_papers_formulas_refuse():
    setup = cooled("viscous")
    assert list(report(setup)["spectra"]) == ["linear"] and "closed_forms" not in report(setup)
    with pytest.raises(InputError, match='damping = "viscous"'):
        hoomsde.theory.point_of(setup)


def test_the_default_warns_under_a_strong_spring():
    setup = sprung(None, duration=1000, trajectories=2).replace({"output.spectra": []})
    over = {"drive.intracavity": [0, 2475]}
    for study in report, hoomsde.run, lambda s: hoomsde.sweep(s, over), lambda s: hoomsde.theory_map(s, over):
        with pytest.warns(HoomsdeWarning) as caught:
            study(setup)
        assert any("at about 10 omega_m" in str(w.message) and 'damping = "viscous"' in str(w.message) for w in caught)
    for quiet in sprung(None, photons=0.1), sprung("rotating"):
        assert all(message.startswith("Linear theory") for message in report(quiet)["warnings"])


def test_a_pulse_warns_only_if_the_bath_has_time_to_act():
    def doubts(length):
        pulse = {"drive.shape": "square", "drive.start": 1, "drive.stop": 1 + length, "model.name": "nonlinear"}
        setup = sprung(None, duration=200).replace(pulse)
        return damping_doubts([setup], build_model([setup]), of_run=True)

    assert doubts(100) and not doubts(0.01)


def test_the_default_warns_of_a_position_far_from_the_line():
    spectrum(free(None), np.array([0.99, 1.01]), variable="x")
    with pytest.warns(HoomsdeWarning, match="at ω = 10, .* 50.5 times .* damping"):
        spectrum(free(None), OMEGA, variable="x")
    run = {"duration": 8000, "trajectories": 2, "seed": 1}
    hoomsde.run(free(None, run, {"spectra": ["x"], "zoom": {"center": 1, "span": 0.2}}))
    with pytest.warns(HoomsdeWarning, match="kind of damping"):
        hoomsde.run(free(None, run, {"spectra": ["x"]}))


@pytest.mark.parametrize("name", [*PRESETS, *gallery()])
def test_no_preset_or_case_of_the_gallery_is_warned_of(name):
    setup = hoomsde.Setup.from_toml(template(name))
    assert damping_doubts([setup], build_model([setup]), of_run=True) == []
    assert "damping =" not in setup.to_toml()


def test_a_structural_bath_warns_where_it_does_not_hold():
    with pytest.warns(HoomsdeWarning, match="holds from 0.001 to 20 .* reaches 100 omega_m.*damping_band"):
        report(free("structural"), [1, 100])
    with pytest.warns(HoomsdeWarning, match="moved its line"):
        report(sprung("structural", photons=1e5))
    with pytest.warns(HoomsdeWarning, match="At Q = 20, .* within 4%"):
        report(free("structural", gamma_m=0.05))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"damping": "viscos"}, "viscous"),
        ({"damping": 0.1}, "gamma_m"),
        ({"damping": "structural", "gamma_m": 0.5}, "Q of 10"),
        ({"damping": "structural", "damping_band": [2, 10]}, "either side of 1"),
        ({"damping": None, "mass": "40 ng"}, "laboratory units"),
        ({"damping": None, "mass": 1}, "laboratory units"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(InputError, match=message):
        free(**keys)


def test_metres_obey_equipartition(tmp_path, capsys):
    mirror = {"omega_m": "1 MHz", "q_m": 20, "temperature": "4 K", "damping": "viscous"}
    mechanics = {"light": mirror, "heavy": mirror | {"mass": "40 ng"}}
    run = {"duration": "400 us", "trajectories": 64, "seed": 1}
    setup = hoomsde.setup(mechanics=mechanics, run=run, output={"spectra": ["x_heavy"], "keep": 64})
    mass, omega = 40e-12, 2e6 * np.pi
    variance = Boltzmann * 4 / (mass * omega**2)

    found = report(setup)
    assert found["x_zpf"] == pytest.approx({"heavy": np.sqrt(hbar / (2 * mass * omega))}, rel=1e-8, abs=0)
    assert found["rms_displacement"]["heavy"] ** 2 / variance == pytest.approx(1)
    (tmp_path / "run.toml").write_text(setup.to_toml())
    assert main(["theory", str(tmp_path / "run.toml")]) == 0
    assert "rms displacement of heavy" in capsys.readouterr().out

    result = hoomsde.run(setup)
    squares = (result.position("heavy") ** 2).mean(axis=1) / variance
    tolerance = 4 * squares.std() / np.sqrt(len(squares))
    area = np.trapezoid(result.position_spectrum("heavy")[0], result.spectra["omega"]) / (2 * np.pi)
    assert tolerance < 0.1
    assert [squares.mean(), area / variance] == pytest.approx([1, 1], abs=tolerance)
    with pytest.raises(InputError, match="mass of light"):
        result.position()
