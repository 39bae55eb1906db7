"""`connect`, `linearise` and `with_twin` make models of models, in any order, of devices or one's own equations."""

from dataclasses import fields

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import hoomsde
from hoomsde import SDE, InputError, dt
from hoomsde.engine.driver import Driver, Work
from hoomsde.engine.pools import open_pool
from hoomsde.errors import Warnings
from hoomsde.models import Model, build_model
from hoomsde.models.connect import connect
from hoomsde.models.from_device import from_device
from hoomsde.models.linearise import linearise
from hoomsde.models.signals import Filter, Output, Signal, WhiteNoise, low_pass
from hoomsde.models.twin import with_twin
from hoomsde.planning.outcome import outcome_of
from hoomsde.planning.plan import make_plan
from hoomsde.results.grid import at_point
from hoomsde.theory.gaussian import gaussian_state
from tests.hoomsde.reference import Reference

LINEWIDTH, HEATING, DELAY = 2e-6, 2e-5, 30
TABLES = {
    "cavity": {"a": {"kappa": 0.5, "detuning": -1, "eta": 0.6}},
    "mechanics": {"b": {"omega_m": 1, "gamma_m": 0.004, "n_thermal": 10}},
    "coupling": [{"between": ["a", "b"], "g0": 8e-5}],
}
PLAIN = hoomsde.setup(**TABLES, drive={"alpha": 1000}, run={"duration": 3300})
LASER = Signal("laser", ("a.detuning",), WhiteNoise(LINEWIDTH))
ABSORPTION = Signal("hot", ("b.n_thermal",), Output(("n_a",), HEATING, of_mean_field=True), low_pass(1 / DELAY))


def run(setup, model):
    """The datasets of a run of `model`, with the settings of `setup`."""
    plan = make_plan(setup, model, 1, Warnings())
    work = Work.begin([plan])
    with open_pool(None, None, None, None) as pool:
        Driver([plan], work, pool, None).run(progress=False)
    datasets = at_point(outcome_of(plan, work.totals[0], Warnings()).datasets, 0)
    return {path: dataset.values for path, dataset in datasets.items()}


def settled_variance(datasets, name):
    return datasets[f"settled_variance/{name}"], datasets[f"settled_variance/{name}_stderr"]


def reference(linewidth, heating):
    z = Reference(**TABLES).fixed_point(1000)
    mirror = TABLES["mechanics"]["b"] | {"n_thermal": 10 + heating * abs(z[0]) ** 2}
    return Reference(TABLES["cavity"], {"b": mirror}, TABLES["coupling"], laser={"linewidth": linewidth}), z


def phonons(linewidth, heating):
    theory, z = reference(linewidth, heating)
    return theory.quanta(theory.covariance(z))["b"]


@pytest.mark.parametrize("order", ["connected first", "linearised first", "in between"])
def test_laser_noise_and_heating_from_two_verbs_agree_with_independent_theory(order):
    bare = from_device([PLAIN.device], duration=PLAIN.duration)
    model = {
        "connected first": lambda: linearise(connect(bare, LASER, ABSORPTION)),
        "linearised first": lambda: connect(linearise(bare), ABSORPTION, LASER),
        "in between": lambda: connect(linearise(connect(bare, ABSORPTION)), LASER),
    }[order]()
    assert model.hints.scheme == "exact"
    assert model.variables == ("a", "b", "hot", "a_out")

    (theory, z), omega = reference(LINEWIDTH, HEATING), np.linspace(-2, 2, 9)
    spectrum = model.operating_point.linear.at(0).spectrum("a_out", (1, 1j), omega)
    assert spectrum == pytest.approx(theory.output_spectrum(z, "a", omega), rel=1e-6)
    assert gaussian_state(model).occupations["b"] == pytest.approx(phonons(LINEWIDTH, HEATING), rel=1e-6)

    variance, error = settled_variance(run(PLAIN, model), "b")
    assert abs(variance - 0.5 - phonons(LINEWIDTH, HEATING)) < 4 * error
    for lacking in phonons(0, HEATING), phonons(LINEWIDTH, 0):
        assert abs(variance - 0.5 - lacking) > 8 * error


x, k, force, dW = sp.symbols("x k force dW", real=True)
RELAXING = hoomsde.custom(SDE({x: (force - k * x) * dt + dW}, [dW]), {k: 1, force: 3}, {x: 3}, run={"duration": 400})


def test_a_loop_on_ones_own_equations_has_the_variance_of_its_frequency_response():
    """A second-order filter feeds x back to the force, and coloured noise enters there too."""
    numerator, denominator = [1.0, 2.0], [2.0, 3.0, 2.0]
    loop = Signal("loop", ("force",), Output(("x",), gain=-1.5, setpoint=1), Filter(numerator, denominator))
    shaking = Signal("shaking", ("force",), WhiteNoise(4.0), low_pass(0.5))
    model = connect(build_model([RELAXING]), loop, shaking)
    assert {"k", "force"} == set(model.inputs)
    assert {"x", "loop", "shaking"} == set(model.outputs)
    assert model.noises == ("dW", "dW shaking")
    assert model.operating_point.rest["x"] == pytest.approx((3 + 1.5) / (1 + 1.5))

    def density(omega):
        s = 1j * omega
        closed = 1 / (s + 1 + 1.5 * np.polyval(numerator, s) / np.polyval(denominator, s))
        return abs(closed) ** 2 * (1 + 4 * abs(0.5 / (s + 0.5)) ** 2)

    exact = quad(density, -np.inf, np.inf)[0] / (2 * np.pi)
    assert gaussian_state(model).occupations["x"] == pytest.approx(exact, rel=1e-7)
    for each in model, linearise(model):
        variance, error = settled_variance(run(RELAXING, each), "x")
        assert abs(variance - exact) < 4 * error < 0.03 * exact


def test_white_noise_on_a_rate_is_stratonovichs_and_a_twin_measures_what_linearising_loses():
    """With dx = (F − k x) dt − √D x ∘ dV + dW, the mean is F / (k − D/2), and E x² = (2F E x + 1) / (2k − 2D)."""
    density = 0.1
    bare = build_model([RELAXING])
    pair = connect(with_twin(bare, linearise(bare)), Signal("jitter", ("k",), WhiteNoise(density)))
    datasets = run(RELAXING, pair)
    whole = (2 * 3 * 3 / (1 - density / 2) + 1) / (2 - 2 * density)
    to_first_order = 3**2 + (1 + density * 3**2) / 2
    by_ito = (2 * 3 * 3 + 1) / (2 - density)
    difference, error = datasets["difference/settled/x"], datasets["difference/settled/x_stderr"]
    assert abs(difference - (whole - to_first_order)) < 4 * error
    assert abs(difference - (by_ito - to_first_order)) > 20 * error


def test_a_signals_numbers_may_differ_from_point_to_point():
    linewidths = np.array([0, 1e-6, 4e-6])
    model = connect(from_device([PLAIN.device] * 3), Signal("laser", ("a.detuning",), WhiteNoise(linewidths)))
    assert gaussian_state(model).occupations["b"] == pytest.approx([phonons(each, 0) for each in linewidths], rel=1e-6)


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        (lambda: Signal("s", ("a.detunning",), WhiteNoise(1)), "no input. Did you mean a.detuning"),
        (lambda: Signal("s", ("a.detuning",), Output(("n_c",)), low_pass(1)), "reads n_c, which is no output"),
        (lambda: Signal("s", ("a.kappa",), WhiteNoise(1)), "noise does not depend on that"),
        (lambda: Signal("b", ("a.detuning",), WhiteNoise(1)), "named b already"),
        (lambda: Signal("s", ("a.detuning",), Output(("x_b",))), "no state in it"),
        (lambda: Signal("s", ("a.detuning",), WhiteNoise(1), Filter([1, 0], [1, 1])), "must fall off"),
    ],
)
def test_a_signal_that_cannot_be_connected_is_refused(signal, message):
    with pytest.raises(InputError, match=message):
        connect(from_device([PLAIN.device]), signal())


def test_an_approximation_that_has_lost_its_inputs_is_neither_connected_nor_linearised():
    hierarchy = build_model([PLAIN.replace({"model.name": "ho3"})])
    with pytest.raises(InputError, match='"ho3" has no inputs'):
        connect(hierarchy, LASER)
    with pytest.raises(InputError, match='"ho3" is an approximation'):
        linearise(hierarchy)


def test_positive_p_stays_so_under_both_verbs():
    normal = build_model([PLAIN.replace({"model.representation": "positive-p"})])
    model = linearise(connect(normal, LASER, ABSORPTION))
    variance, error = settled_variance(run(PLAIN, model), "b")
    assert model.partners
    assert abs(variance - 0.5 - phonons(LINEWIDTH, HEATING)) < 4 * error < 0.1 * variance


def test_a_model_holds_no_setup():
    model = build_model([PLAIN])
    assert not any(isinstance(getattr(model, field.name), hoomsde.Setup) for field in fields(Model))
