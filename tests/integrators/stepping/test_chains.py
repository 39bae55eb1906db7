"""A long chain keeps only the near entries of its flow, and is compiled apart from the loop."""

from functools import cache
from math import factorial

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from integrators import SDE, dt, integrate
from integrators.equations.problem import Problem
from integrators.linear.flow import flow_maps
from integrators.stepping.ensemble import Clock
from integrators.stepping.stepper import Stepper

hop, loss, kerr, spread = sp.symbols("hop loss kerr spread", real=True)
out = sp.Symbol("out")


@cache
def chain(length):
    a, noises = sp.symbols(f"a:{length}"), sp.symbols(f"dA:{length}")
    sides = {
        x: (sp.I * (hop * sum(a[max(k - 1, 0) : k + 2]) + (kerr * abs(x) ** 2 - 1) * x) - loss * x) * dt + spread * dA
        for k, (x, dA) in enumerate(zip(a, noises, strict=True))
    }
    return SDE(sides, noises, integrals={out: a[-1] * dt})


def problem(length, about=None, **values):
    return Problem(chain(length), {"hop": 0.3, "loss": 0.01, "kerr": 0, "spread": 0} | values, about)


def test_the_kept_entries_grow_linearly_and_with_the_need():
    short, middle, long = (len(flow_maps(problem(length), 0.1)[0]) for length in (20, 30, 40))
    assert long - middle == middle - short
    assert short == len(flow_maps(problem(20, hop=0.25, loss=0.02), 0.11)[0])
    assert short < len(flow_maps(problem(20, loss=1e-9), 0.1)[0]) < len(flow_maps(problem(20), 100.0)[0])


@pytest.mark.parametrize(("coupling", "decay", "step"), [(0.3, 1e-2, 0.2), (0.3, 1e-9, 0.2), (1e-3, 0.1, 0.3)])
def test_the_flow_stays_near_the_dense_one_and_is_exact_at_the_origin(coupling, decay, step):
    given = problem(24, dict.fromkeys(chain(24).states, 1e6 + 2e6j), hop=coupling, loss=decay)
    entries, values = flow_maps(given, step)
    flow = np.zeros((50, 51))
    flow[tuple(np.transpose(entries))] = values[1, :, 0]
    dense, origin = expm(given.linearisation()[0][0] * step), given.origin[0]
    assert len(entries) < 0.75 * flow.size
    np.testing.assert_allclose(flow @ [*origin, 1], dense @ origin, rtol=1e-13)
    assert abs(flow[:, :-1] - dense).sum(axis=1).max() < 1e-4 * decay * step + 1e-15


def test_what_passes_along_weak_links_arrives_in_proportion():
    given = problem(12, hop=1e-3, loss=0.1)
    entries, values = flow_maps(given, 0.5)
    flow = np.zeros((26, 27))
    flow[tuple(np.transpose(entries))] = values[1, :, 0]
    links = np.eye(12, k=1) + np.eye(12, k=-1) + np.eye(12)
    lossy = 1e-3j * links - (1j + 0.1) * np.eye(12)
    exact = np.linalg.matrix_power(sum(np.linalg.matrix_power(lossy / 2, k) / factorial(k) for k in range(40)), 20)
    found = np.linalg.matrix_power(flow[:, :-1], 20)[22:24, 0] @ [1, 1j]
    assert abs(found / exact[-1, 0] - 1) < 1e-4


def test_a_nonlinear_chain_follows_scipy_in_any_ensemble():
    sde, values = chain(20), {hop: 0.3, loss: 0.01, kerr: 0.05, spread: 0}
    assert Stepper(Problem(sde, values), "auto", Clock(0.01)).kernel.large
    start, links = np.exp(1j * np.arange(20) ** 2), np.eye(20, k=1) + np.eye(20, k=-1) + np.eye(20)

    def rate(_, u):
        a = u[:-1]
        return [*(1j * (0.3 * links @ a + (0.05 * abs(a) ** 2 - 1) * a) - 0.01 * a), a[-1] / 10]

    exact = solve_ivp(rate, (0, 10), [*start, 0], method="DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    options = {"initial": dict(zip(sde.states, start, strict=True)), "step": 0.01, "steps": 1000, "sample_every": 1000}
    found = integrate(sde, values, **options)
    np.testing.assert_allclose([path[0, -1] for path in found.values()], exact, atol=2e-5)
    alone, among, swept = (
        integrate(sde, values | {spread: noise}, trajectories=count, **options)["out"][0]
        for count, noise in ((1, 0.1), (11, 0.1), (2, [0.1, 0.2]))
    )
    assert alone == among == swept != found["out"][0]
