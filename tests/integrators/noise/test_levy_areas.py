"""Lévy's law over a unit step: E exp(iλA) = 1 / cosh(λ/2), and Var(A | ΔW) = (1 + |ΔW|²) / 12."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

from integrators import SDE, integrate, noise
from integrators.compiler.blocks import from_blocks, to_blocks

PAIRS = [(0, 1), (0, 2), (1, 2)]


def draw(terms, steps=4000, seed=3):
    """Three increments and three areas, as (6, samples)."""
    drawn = noise.increments_with_areas(noise.seed_streams(seed, np.arange(128), [0]), steps, 3, PAIRS, terms)
    return from_blocks(drawn).swapaxes(0, 1).reshape(6, -1)


def scores(w0, w1, w2, a01, a02, a12):
    """Each mean's distance from its exact value, in standard errors."""
    radius = w0**2 + w1**2
    centred = {
        "mean": a01,
        "variance": a01**2 - 1 / 4,
        "fourth moment": a01**4 - 5 / 16,
        "characteristic function": np.cos(3 * a01) - 1 / np.cosh(1.5),
        "variance at short increments": (a01**2 - (1 + radius) / 12) * (radius < 1),
        "variance at long increments": (a01**2 - (1 + radius) / 12) * (radius > 4),
        "symmetric part": a01 * w0 * w1,
        "two areas": a01 * a02,
        "two areas, given the increments": a01 * a02 * w1 * w2 - 1 / 12,
        "the same in another order": a01 * a12 * w0 * w2 + 1 / 12,
    }
    return {name: abs(x.mean()) / stats.sem(x) for name, x in centred.items()}


@pytest.mark.parametrize("terms", [2, 8])
def test_moments_are_levys(terms):
    drawn = draw(terms)
    found = scores(*drawn)
    print(drawn[3].var(), (drawn[3] ** 4).mean(), found)
    assert max(found.values()) < 4, found


def test_wrong_areas_are_rejected():
    drawn = draw(2)
    assert scores(*drawn[:3], *1.02 * drawn[3:])["variance"] > 4
    assert scores(*drawn[:3], *np.roll(drawn[3:], 1, axis=1))["variance at long increments"] > 4
    gaussian = np.random.default_rng(0).normal(0, 0.5, drawn[3:].shape)
    assert scores(*drawn[:3], *gaussian)["fourth moment"] > 4


def test_areas_are_distributed_as_sdeints():
    sdeint = pytest.importorskip("sdeint")
    rng = np.random.default_rng(4)
    increments = rng.normal(size=(40_000, 2))
    theirs = sdeint.Ikpw(increments, 1.0, n=100, generator=rng)[0][:, 0, 1]
    w0, w1, _, ours, _, _ = draw(4, steps=1000)
    assert stats.ks_2samp(ours, theirs).pvalue > 1e-3
    assert stats.ks_2samp(ours / np.hypot(w0, w1), theirs / np.hypot(*increments.T)).pvalue > 1e-3
    assert stats.ks_2samp(1.1 * ours, theirs).pvalue < 1e-3


def test_the_error_of_a_simulated_area_falls_as_one_over_the_terms(monkeypatch):
    # The normals of the tail are made from the terms that it replaces, which couples both to one path.
    rng, length, paths = np.random.default_rng(5), 1024, 2048
    w, (cosine, sine) = rng.normal(size=(2, paths)), rng.normal(size=(2, length, 2, paths))
    weight = 1 / np.arange(1, length + 1)[:, None]

    def cross(a, b):
        return a[..., 0, :] * b[..., 1, :] - a[..., 1, :] * b[..., 0, :]

    exact = (weight * cross(cosine, sine - np.sqrt(2) * w)).sum(axis=0) / (2 * np.pi)
    counts, errors = np.array([4, 8, 16, 32]), []
    for terms in counts:
        c, s, r = cosine[terms:], sine[terms:], weight[terms:]
        along = (r[..., None] * c).sum(axis=0) / np.sqrt((r**2).sum())
        rest = (r * cross(c, s)).sum(axis=0) / np.sqrt((r**2 * (c**2).sum(axis=1)).sum(axis=0))
        rows = np.vstack([w, along, np.hstack([cosine[:terms], sine[:terms]]).reshape(-1, paths), rest])
        normals = to_blocks(rows[None])
        monkeypatch.setattr(noise.levy_areas, "draw_increments", lambda *_, normals=normals: normals)
        errors.append(np.std(from_blocks(noise.increments_with_areas(normals, 1, 2, [(0, 1)], terms))[0, 2] - exact))
    order = -np.polyfit(np.log(counts + 0.5), np.log(errors), 1)[0]
    print(order, errors)
    assert order == pytest.approx(1, abs=0.15)  # without a tail it would be ½
    assert (errors < 1 / (np.pi * counts) * np.sqrt(2 / 12)).all()  # the bound of Mrongowius and Rößler


def test_coarsening_gives_the_area_that_the_path_encloses():
    square = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]] * 2, float)[..., None] * 2
    increments, areas = noise.coarsen(square, np.full((8, 1, 1), 0.25), [(0, 1)], 4)
    assert not increments.any()
    assert areas.ravel().tolist() == [4 + 1, 4 + 1]


def test_a_run_draws_areas_of_its_own():
    x, y, area, dV, dW = sp.symbols("x y area dV dW", real=True)
    sde = SDE({x: dV, y: dW, area: (x * dW - y * dV) / 2}, [dV, dW])
    options = {"step": 0.25, "steps": 2, "trajectories": 40_000, "scheme": "milstein"}
    squares = integrate(sde, {}, {x: 0, y: 0, area: 0}, **options)["area"][:, -1] ** 2
    assert abs(squares.mean() - 1 / 16) < 4 * stats.sem(squares) < 1 / 64  # without areas it is 1/32
