"""Gauss collocation of order 16, on many steps at once.

    Xᵢ = x + h Σⱼ Aᵢⱼ f(Xⱼ)        x' = x + Σᵢ dᵢ (Xᵢ − x),  d = b A⁻¹

A step spans half a cycle. The method adds no damping of its own, and white noise that enters each stage with
the variance 1 / (bⱼ h) keeps a stationary covariance exactly, so vacuum stays vacuum to rounding.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from integrators.linear.dynamics import Dynamics, Signals
from integrators.linear.transition import Transition, running_products

STAGES = 8
# Gauss's rule on [−1, 1], and then on a step of length 1. The weights are b.
_ROOTS, _ROOT_WEIGHTS = legendre.leggauss(STAGES)
NODES = (_ROOTS + 1) / 2
WEIGHTS = _ROOT_WEIGHTS / 2
_TO_SERIES = np.linalg.inv(legendre.legvander(_ROOTS, STAGES - 1))
"""From values at the stages to the Legendre series through them."""
_A = legendre.legval(_ROOTS, legendre.legint(_TO_SERIES, lbnd=-1)).T / 2
"""The integral of that series from the step's start to each stage."""
_D = np.linalg.solve(_A.T, WEIGHTS)

_NEWTON_ITERATIONS = 8
_CONVERGED = 1e-7
"""The last correction, as a share of its row's size."""
_SHARE_OF_TERMS = 1e-6
"""A row that only rounding feeds is measured against this share of the terms that cancel in it over a step."""


class Path(NamedTuple):
    """The noise-free motion over successive steps."""

    mean: np.ndarray
    """(steps + 1, states): at the edges."""
    stages: np.ndarray
    """(steps, STAGES, states)."""
    sizes: np.ndarray
    """(states): what each row's errors are measured against."""


def nodes(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The times (steps, STAGES) of the stages, for steps from the times `low` to the times `high`."""
    return low[:, None] + (high - low)[:, None] * NODES


def roughness(values: np.ndarray) -> np.ndarray:
    """The last Legendre terms (steps, ...) of values (steps, STAGES, ...). The error of a step is about its square.

    Two terms count, since either vanishes for values that are even or odd about the step's middle.
    """
    last_but_one, last = np.abs(np.tensordot(_TO_SERIES[-2:], values, (1, 1)))
    return np.maximum(last_but_one / 7, last)


def mean_path(
    dynamics: Dynamics, lengths: np.ndarray, signals: Signals, start: np.ndarray, least: np.ndarray
) -> Path | None:
    """The motion from the state `start` over steps of the given `lengths`, with `signals` (steps, STAGES).

    Each row's size is `least` (states) or more. Newton's method works on all the steps together.
    None if it fails: fewer or shorter ones may do.
    """
    count = len(lengths)
    rows = len(start)
    stages = np.broadcast_to(start, (count, STAGES, rows))
    first = np.append(start, 1.0)
    identity = np.eye(rows, rows + 1)
    right_sides = np.tile(identity, (count, STAGES, 1, 1))
    for _ in range(_NEWTON_ITERATIONS):
        # About the present stages, f(X) = J X + offset.
        jacobian = dynamics.jacobian(stages, signals)[..., :rows, :rows]
        offset = dynamics.drift(stages, signals)[..., :rows] - (jacobian @ stages[..., None])[..., 0]
        if not np.isfinite(offset).all():
            return None

        # Each step's stages, and so its end, are then affine maps of its start.
        right_sides[..., rows] = lengths[:, None, None] * (_A @ offset)
        try:
            to_stages = np.linalg.solve(_stage_matrix(lengths, jacobian), right_sides.reshape(count, -1, rows + 1))
        except np.linalg.LinAlgError:
            return None
        to_end = np.tile(np.eye(rows + 1), (count, 1, 1))
        to_end[:, :rows] += np.tensordot(_D, to_stages.reshape(right_sides.shape) - identity, (0, 1))

        at_edges = np.vstack([first, running_products(to_end) @ first])
        previous = stages
        stages = (to_stages @ at_edges[:-1, :, None]).reshape(stages.shape)
        sizes = _row_sizes(stages, jacobian, lengths, least)
        if np.isfinite(sizes).all() and (np.abs(stages - previous) <= _CONVERGED * sizes).all():
            return Path(at_edges[:, :rows], stages, sizes)
    return None


def _row_sizes(stages: np.ndarray, jacobian: np.ndarray, lengths: np.ndarray, least: np.ndarray) -> np.ndarray:
    largest = np.abs(stages).max(axis=(0, 1))
    couplings = np.abs(jacobian[:, 0]).max(axis=0)
    return np.maximum(largest, least) + _SHARE_OF_TERMS * lengths.max() * couplings @ largest


def transitions(
    lengths: np.ndarray, jacobian: np.ndarray, forcing: np.ndarray, power: np.ndarray, states: int
) -> Transition:
    """Each step's affine transition (steps, size + 1, size + 1) of dx = (J x + forcing) dt + G dW.

    `jacobian` and `power` = G Gᵀ are (steps, STAGES, size, size), and `forcing` is (steps, STAGES, size).
    The rows after `states` are integrals, which at most turn at a constant rate.
    """
    count = len(lengths)
    size = forcing.shape[-1]
    turning = jacobian[0, 0, states:, states:]
    spans = (lengths[:, None] * WEIGHTS)[..., None, None]
    # What an integral takes in at a stage turns for the rest of the step.
    collected = spans * _rotation(turning, lengths[:, None] * (1 - NODES))
    adjoint = _adjoint(lengths, jacobian, collected, states)

    # How the end of a step depends on a force at each stage.
    on_states = lengths[:, None, None] * (_A.T @ adjoint)
    response = np.zeros((count, STAGES, size, size))
    response[..., :states] = on_states.reshape(count, STAGES, states, size).mT
    response[..., states:, states:] = collected

    flow = np.zeros((count, size + 1, size + 1))
    flow[:, :size, :states] = adjoint.sum(axis=1).reshape(count, states, size).mT
    flow[:, :states, :states] += (1 - _D.sum()) * np.eye(states)
    flow[:, states:size, states:size] = _rotation(turning, lengths)
    flow[:, :size, size] = (response @ forcing[..., None]).sum(axis=1)[..., 0]
    flow[:, size, size] = 1.0

    noise = np.zeros((count, size + 1, size + 1))
    noise[:, :size, :size] = (response @ (power / spans) @ response.mT.copy()).sum(axis=1)
    return Transition(flow, noise)


def _adjoint(lengths: np.ndarray, jacobian: np.ndarray, collected: np.ndarray, states: int) -> np.ndarray:
    """(steps, STAGES, states · size): how the end of a step depends on the right side of each stage's equation."""
    count = len(lengths)
    size = jacobian.shape[-1]
    on_stages = np.empty((count, STAGES, states, size))
    on_stages[..., :states] = _D[:, None, None] * np.eye(states)
    on_stages[..., states:] = (collected @ jacobian[..., states:, :states]).mT
    matrix = _stage_matrix(lengths, jacobian[..., :states, :states])
    return np.linalg.solve(matrix.mT, on_stages.reshape(count, -1, size)).reshape(count, STAGES, -1)


def _stage_matrix(lengths: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """1 − h Aᵢⱼ Jⱼ, of shape (steps, STAGES · rows, STAGES · rows)."""
    count = len(lengths)
    rows = jacobian.shape[-1]
    scaled = jacobian * -lengths[:, None, None, None]
    side_by_side = scaled.swapaxes(1, 2).reshape(count, 1, rows, -1)
    weights = np.repeat(_A, rows, axis=1)[:, None]
    matrix = (weights * side_by_side).reshape(count, STAGES * rows, -1)
    diagonal = np.arange(STAGES * rows)
    matrix[:, diagonal, diagonal] += 1
    return matrix


def _rotation(turning: np.ndarray, times: np.ndarray) -> np.ndarray:
    """exp(turning · t), for a matrix that turns pairs of rows."""
    angles = times[..., None, None] * np.abs(turning).sum(axis=1)
    return np.cos(angles) * np.eye(len(turning)) + np.sin(angles) * np.sign(turning)
