"""Gauss collocation of order 16, on many steps at once.

    Xᵢ = x + h Σⱼ Aᵢⱼ f(Xⱼ)        x' = x + Σᵢ dᵢ (Xᵢ − x),  d = b A⁻¹

A step spans half a cycle. The method adds no damping of its own, and white noise that enters each stage with
the variance 1 / (bⱼ h) keeps a stationary covariance exactly, so vacuum stays vacuum to rounding.
"""

import numpy as np
from numpy.polynomial import legendre

from integrators.linear.dynamics import Dynamics, Signals
from integrators.linear.transition import Transition, running_products

STAGES = 8
_ROOTS, _DOUBLED = legendre.leggauss(STAGES)
NODES, WEIGHTS = (_ROOTS + 1) / 2, _DOUBLED / 2
_TO_SERIES = np.linalg.inv(legendre.legvander(_ROOTS, STAGES - 1))
_A = legendre.legval(_ROOTS, legendre.legint(_TO_SERIES, lbnd=-1)).T / 2
_D = np.linalg.solve(_A.T, WEIGHTS)
_ITERATIONS = 8
_CONVERGED = 1e-7


def nodes(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """(steps, STAGES)."""
    return low[:, None] + (high - low)[:, None] * NODES


def roughness(values: np.ndarray) -> np.ndarray:
    """The last Legendre terms of values (steps, STAGES, ...). The error of a step is about its square."""
    terms = np.abs(np.tensordot(_TO_SERIES[-2:], values, (1, 1)))
    return np.maximum(terms[0] / 7, terms[1])


def mean_path(
    dynamics: Dynamics, lengths: np.ndarray, signals: Signals, start: np.ndarray, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """x at the steps' edges and at their stages, and each row's size, which is `least` or more.

    Newton's method works on all the steps together. None if it fails: fewer or shorter ones may do.
    """
    count, rows = len(lengths), len(start)
    stages = np.broadcast_to(start, (count, STAGES, rows))
    sources = np.tile(np.eye(rows, rows + 1), (count, STAGES, 1, 1))
    for _ in range(_ITERATIONS):
        jacobian = dynamics.jacobian(stages, signals)[..., :rows, :rows]
        rest = dynamics.drift(stages, signals)[..., :rows] - (jacobian @ stages[..., None])[..., 0]
        if not np.isfinite(rest).all():
            return None
        sources[..., rows] = lengths[:, None, None] * (_A @ rest)
        try:
            maps = np.linalg.solve(_stage_matrix(lengths, jacobian), sources.reshape(count, -1, rows + 1))
        except np.linalg.LinAlgError:
            return None
        flows = np.tile(np.eye(rows + 1), (count, 1, 1))
        flows[:, :rows] += np.tensordot(_D, maps.reshape(sources.shape) - np.eye(rows, rows + 1), (0, 1))
        first = np.append(start, 1.0)
        edges = np.vstack([first, running_products(flows) @ first])
        before, stages = stages, (maps @ edges[:-1, :, None]).reshape(stages.shape)
        sizes = np.abs(stages).max(axis=(0, 1))
        # A row that only rounding feeds is measured against the terms that cancel in it.
        sizes = np.maximum(sizes, least) + 1e-6 * lengths.max() * np.abs(jacobian[:, 0]).max(axis=0) @ sizes
        if np.isfinite(sizes).all() and (np.abs(stages - before) <= _CONVERGED * sizes).all():
            return edges[:, :rows], stages, sizes
    return None


def transitions(
    lengths: np.ndarray, jacobian: np.ndarray, forcing: np.ndarray, power: np.ndarray, states: int
) -> Transition:
    """Each step's affine transition of dx = (J x + forcing) dt + G dW, given at the stages (steps, STAGES, ...).

    `power` is G Gᵀ. The rows after `states` are integrals, which at most turn at a constant rate.
    """
    count, size = len(lengths), forcing.shape[-1]
    turning, spans = jacobian[0, 0, states:, states:], lengths[:, None] * WEIGHTS
    collected = spans[..., None, None] * _rotation(turning, lengths[:, None] * (1 - NODES))
    # How the end of a step depends on each stage, and then on a force at each stage.
    ends = np.empty((count, STAGES, states, size))
    ends[..., :states] = _D[:, None, None] * np.eye(states)
    ends[..., states:] = (collected @ jacobian[..., states:, :states]).mT
    matrix = _stage_matrix(lengths, jacobian[..., :states, :states])
    adjoint = np.linalg.solve(matrix.mT, ends.reshape(count, -1, size)).reshape(count, STAGES, -1)
    response = np.zeros((count, STAGES, size, size))
    response[..., :states] = (lengths[:, None, None] * (_A.T @ adjoint)).reshape(ends.shape).mT
    response[..., states:, states:] = collected

    flow, noise = np.zeros((2, count, size + 1, size + 1))
    flow[:, :size, :states] = adjoint.sum(axis=1).reshape(count, states, size).mT
    flow[:, :states, :states] += (1 - _D.sum()) * np.eye(states)
    flow[:, states:size, states:size] = _rotation(turning, lengths)
    flow[:, :size, size], flow[:, size, size] = (response @ forcing[..., None]).sum(axis=1)[..., 0], 1.0
    noise[:, :size, :size] = (response @ (power / spans[..., None, None]) @ response.mT.copy()).sum(axis=1)
    return Transition(flow, noise)


def _stage_matrix(lengths: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """1 − h Aᵢⱼ Jⱼ."""
    count, rows = len(lengths), jacobian.shape[-1]
    side_by_side = (jacobian * -lengths[:, None, None, None]).swapaxes(1, 2).reshape(count, 1, rows, -1)
    matrix = (np.repeat(_A, rows, axis=1)[:, None] * side_by_side).reshape(count, STAGES * rows, -1)
    matrix[:, np.arange(STAGES * rows), np.arange(STAGES * rows)] += 1
    return matrix


def _rotation(turning: np.ndarray, times: np.ndarray) -> np.ndarray:
    """exp(turning · t), for a matrix that turns pairs of rows."""
    angles = times[..., None, None] * np.abs(turning).sum(axis=1)
    return np.cos(angles) * np.eye(len(turning)) + np.sin(angles) * np.sign(turning)
