"""Nudges the noise-free `nonlinear` equations off their working point, and sees what they do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hoomsde.device.device import Device
from hoomsde.errors import InputError
from hoomsde.models import Model, build_model
from hoomsde.runfile import Setup
from hoomsde.theory.spectra import in_frame
from integrators.accuracy.step_size import StepAdvisor
from integrators.schemes import DEFAULT, SCHEMES
from integrators.stepping.ensemble import Clock, Ensemble
from integrators.stepping.stepper import Stepper

OUTCOMES = ("returns", "still growing", "oscillates", "switches branch")
_SAMPLES = 2000
_STRETCHES = 50
_BIAS = 3e-3
_NUDGE = 1e-5
"""Against `_scale`."""
_LINEAR_RANGE = 0.03


def follow_perturbations(setups: Sequence[Setup]) -> np.ndarray:
    """(3, setups): the measured growth rate, the mirrors' final rms amplitude, and the index into OUTCOMES."""
    devices = [in_frame(setup) for setup in setups]
    setups = [replace(setup, device=device) for setup, device in zip(setups, devices, strict=True)]
    model, scale = build_model(setups), np.array([_scale(device) for device in devices])
    duration, mirrors = setups[0].duration, slice(len(devices[0].cavities), None)
    rest = _amplitudes(model, model.operating_point.centre)
    brightest = [
        sum(2 * c.drive.peak for c in d.cavities) / min((c.kappa for c in d.cavities), default=1) for d in devices
    ]
    paths = _paths(model, duration, _NUDGE * scale, np.array(brightest))
    # Light and mirror may trade the motion back and forth, so the distance counts both.
    swing, distance = (np.linalg.norm((paths - rest)[..., part], axis=-1) for part in (mirrors, slice(None)))

    # The rate is taken while the motion is linear and above rounding, once its fast part has died away.
    floor = np.maximum(1e-10 * abs(rest).sum(axis=-1), 1e-30 * scale)
    ended = (swing > _LINEAR_RANGE * scale) | (distance < floor)
    last = np.maximum(np.where(ended.any(axis=0), ended.argmax(axis=0), _SAMPLES), 2)
    time = np.linspace(0, duration, _SAMPLES + 1)[:, None]
    first, width = time[last // 3, 0], time[last - last // 3, 0]
    # Tapered weights keep the ripple of the distance out of the slope.
    weight = np.sin(np.pi * ((time - first + time[1]) / (width + 2 * time[1])).clip(0, 1)) ** 2
    lever = time - (time * weight).sum(axis=0) / weight.sum(axis=0)
    rate = (weight * lever * np.log(np.maximum(distance, floor / 100))).sum(axis=0) / (weight * lever**2).sum(axis=0)

    late, left = paths[-_SAMPLES // 10 :, :, mirrors], swing.max(axis=0) > 10 * _LINEAR_RANGE * scale
    amplitude, flipped = np.sqrt(late.var(axis=0).sum(axis=-1)), {"lower": "upper", "upper": "lower"}
    across = build_model([replace(s, model=replace(s.model, branch=flipped[s.model.branch])) for s in setups])
    other = _amplitudes(model, across.operating_point.centre)[:, mirrors]
    gap = np.linalg.norm(other - rest[:, mirrors], axis=-1)
    switched = (np.sqrt((abs(late - other) ** 2).sum(axis=-1).mean(axis=0)) < 0.1 * gap) & (gap > _NUDGE * scale)
    grows = rate * duration > 1e-8  # an undamped mirror keeps its amplitude only to rounding
    return np.array([rate, amplitude, np.select([switched, grows & left, grows], [3, 2, 1])])


def _scale(device: Device) -> float:
    """The least displacement that shifts a cavity by its linewidth, or by Ω if that is less."""
    rates = {c.name: c.kappa for c in device.cavities} | {m.name: m.omega_m for m in device.mechanics}
    pulls = [term for term in device.terms if term.kind == "g0" and term.strength]
    return min((min(rates[name] for name in term.modes) / (2 * abs(term.strength)) for term in pulls), default=0.5)


def _amplitudes(model: Model, x: np.ndarray) -> np.ndarray:
    """(..., modes), from (..., rows)."""
    return np.stack([model.problem.sde.layout.take(x, name) for name in model.modes], axis=-1)


def _direction(model: Model) -> np.ndarray:
    """(points, rows). The leading mode, unless one mirror is all: a mixture needs many lifetimes to show its rate."""
    layout, rows = model.problem.sde.layout, model.problem.sde.state_rows
    if len(model.mirrors) == 1 and not model.elements:
        return layout.pack({model.mirrors[0]: np.ones(model.points)})
    rates, shapes = np.linalg.eig(model.problem.linearisation()[0][:, :rows, :rows])
    fastest_growth = model.without_creep(rates).real.max(axis=1, keepdims=True)
    leading = shapes[np.arange(len(rates)), :, (rates.real == fastest_growth).argmax(axis=1)].real
    return np.pad(leading / np.linalg.norm(leading, axis=1, keepdims=True), ((0, 0), (0, layout.size - rows)))


def _paths(model: Model, duration: float, nudge: np.ndarray, brightest: np.ndarray) -> np.ndarray:
    """(samples, points, modes). Whenever the motion outgrows the step, that stretch is retaken at a shorter one."""
    point, points, mirrors = model.operating_point, np.arange(len(nudge)), model.mirrors
    rest, layout = point.named(point.centre), model.problem.sde.layout
    x = layout.pack(rest) + nudge[:, None] * _direction(model)
    paths, stepper = [_amplitudes(model, x)[None]], None
    reach = {name: nudge if name in mirrors else abs(rest[name]) for name in model.modes}
    while len(paths) <= _STRETCHES:
        if stepper is None:
            reach = {
                name: 1.3 * size + (0.3 * nudge / _NUDGE if name in mirrors else 0) for name, size in reach.items()
            }
            stepper = _stepper(model, duration, reach)
        ensemble = Ensemble.start(stepper.kernel, x, 0, points, points)
        steps = _SAMPLES // _STRETCHES * stepper.clock.steps_per_sample
        samples = stepper.advance(ensemble, steps).samples[..., : len(points)].mT
        with np.errstate(all="ignore"):
            seen = {n: abs(layout.take(samples, n) - (rest[n] if n in mirrors else 0)).max(axis=0) for n in reach}
        if all(seen[name].max() <= reach[name].max() for name in mirrors):
            x = samples[-1]
            paths.append(_amplitudes(model, samples))
        else:  # what too long a step gave may be far beyond the truth, or NaN
            most = {name: 2 * size.max() if name in mirrors else brightest for name, size in reach.items()}
            reach, stepper = {name: np.fmax(reach[name], np.fmin(seen[name], most[name])) for name in reach}, None
    return np.concatenate(paths)


def _stepper(model: Model, duration: float, reach: dict[str, np.ndarray]) -> Stepper:
    advisor = StepAdvisor(model.problem, model.probes(reach), duration, unseen=model.elements)
    interval = duration / _SAMPLES
    steps = int(np.ceil(interval / advisor.step_for(SCHEMES[DEFAULT], _BIAS)))
    if steps > 10**6:
        raise InputError("At the strongest drives the map needs over 2e9 steps a point. Lower the drive, or periods.")
    return Stepper(model.problem, DEFAULT, Clock(interval / steps, steps))
