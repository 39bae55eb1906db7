"""Models and schemes together, path by path on given increments."""

import numpy as np
import pytest

from hoomsde.device.system import System
from hoomsde.device.working_point import working_point
from hoomsde.models.paper.equations import coefficients, paper_equations
from hoomsde.runfile.settings import ModelSettings
from integrators import integrate
from integrators.compiler.blocks import from_blocks
from integrators.noise import coarsen, increments_with_areas, seed_streams

SYSTEM = System(omega_m=1.0, gamma_m=0.4, kappa=0.8, g0=0.1, detuning=-0.4, eta=0.6, n_thermal=1.5)
POINT = working_point(SYSTEM, 0.4 - 0.2j)
START = 0.6 - 0.3j, 0.2 + 0.5j


def paths(settings, scheme, increments, duration=1.0, areas=None, sample_every=None, **values):
    model, steps = paper_equations(settings), len(increments)
    return integrate(
        model.sde,
        coefficients(SYSTEM, POINT) | values,
        model.state(*START),
        step=duration / steps,
        steps=steps,
        scheme=scheme,
        sample_every=sample_every or steps,
        increments=increments,
        areas=areas,
    )


def assert_order(factors, errors, order):
    """`errors` is (factors, paths). Beside four standard errors, 0.05 is left for terms of higher order."""

    def slope(part):
        return np.polyfit(np.log(factors), np.log(part.mean(axis=1)), 1)[0]

    stderr = np.std([slope(group) for group in np.split(errors, 10, axis=1)], ddof=1) / np.sqrt(10)
    print(f"order {slope(errors):.3f} ± {stderr:.3f}")
    assert abs(slope(errors) - order) < 0.05 + 4 * stderr < 0.2, "the band must exclude the neighbouring order"


@pytest.mark.parametrize("drive", [POINT.alpha, lambda t: np.exp(2j * t - (t - 1) ** 2)], ids=["cw", "pulse"])
def test_euler_equals_sdeint(drive, changes, products):
    sdeint = pytest.importorskip("sdeint")
    settings, names = ModelSettings("ho5"), ["a", "b", "ab", "abd", "ab2", "abd2"]
    increments = np.random.default_rng(0).normal(0, 0.1, (300, 6, 1))

    def change(y, time, **differentials):
        x, alpha = dict(zip(names, y.view(complex), strict=True)), drive(time) if callable(drive) else drive
        found = changes(settings, SYSTEM, x, alpha, POINT.a, POINT.b, **differentials)
        return np.array([found[name] for name in names]).view(float)

    def noise(y, time):
        thermal = np.sqrt((SYSTEM.n_thermal + 0.5) / 2)
        units = [{"dA": 0.5}, {"dA": 0.5j}, {"dB": thermal}, {"dB": 1j * thermal}]
        return np.transpose([change(y, time, dt=0, **unit) for unit in units])

    start = np.array([products(*START)[name] for name in names]).view(float)
    theirs = sdeint.itoEuler(change, noise, start, np.linspace(0, 3, 301), dW=increments[:, :4, 0])
    ours = paths(settings, "euler", increments, duration=3.0, sample_every=1, alpha=drive)
    difference = abs(np.transpose([ours[name][0] for name in names]) - theirs.view(complex)).max()
    print(difference / abs(theirs).max())
    assert difference < 1e-13 * abs(theirs).max()


@pytest.mark.parametrize(("scheme", "order"), [("euler", 0.5), ("milstein", 1.0)])
@pytest.mark.parametrize("name", ["ho7", "minimal"])
def test_in_the_exact_closure_products_stay_products(name, scheme, order, products):
    settings, factors = ModelSettings(name, closure="exact"), np.array([1, 2, 4, 8, 16])
    fine = np.random.default_rng(1).normal(0, 512**-0.5, (512, 6, 400))
    runs = [paths(settings, scheme, fine.reshape(-1, factor, 6, 400).sum(axis=1)) for factor in factors]
    for variable in paper_equations(settings).products:
        errors = [abs(run[variable.name] - products(run["a"], run["b"])[variable.name])[:, -1] for run in runs]
        assert_order(factors, np.array(errors), order)


@pytest.mark.parametrize("scheme", ["milstein", "exp-midpoint"])
def test_printed_ho5_needs_levy_areas_for_order_one(scheme):
    settings, steps, factors = ModelSettings("ho5", printed=True), 1024, np.array([8, 16, 32, 64])
    pairs, duration = paper_equations(settings).sde.noncommuting, 1 / 16
    unit = from_blocks(increments_with_areas(seed_streams(3, np.arange(400), [0]), steps, 6, pairs, 1))
    fine = unit[:, :6] * np.sqrt(duration / steps), unit[:, 6:] * duration / steps

    coarse = {1: fine} | {factor: coarsen(*fine, pairs, factor) for factor in factors}

    def end(scheme, factor, weight):
        increments, areas = coarse[factor]
        return paths(settings, scheme, increments, duration, weight * areas)["ab2"][:, -1]

    exact = end("milstein", 1, 1)
    for weight, order in ((1, 1.0), (0, 0.5)):
        assert_order(factors, np.array([abs(end(scheme, f, weight) - exact) for f in factors]), order)
