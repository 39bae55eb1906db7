"""The observers of a run, one function for each kind of read-out.

In positive-P, what has second moments is observed twice: once for the variables, and once for their partners.
A `Partner` joins the two and adds the vacuum's share, which gives symmetric order.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hoomsde.engine.observers.base import Frame, Observer
from hoomsde.engine.observers.coherence import Coherence
from hoomsde.engine.observers.difference import Difference
from hoomsde.engine.observers.partner import Partner
from hoomsde.engine.observers.records import PAIRED_SHOTS, Escapes, IntegratedMode, Paths, Snapshots, TemporalMode
from hoomsde.engine.observers.settled import Settled, SettledVariance
from hoomsde.engine.observers.spectrogram import Spectrogram
from hoomsde.engine.observers.statistics import Covariance, Statistics
from hoomsde.engine.observers.welch import Band, Welch
from hoomsde.errors import InputError
from hoomsde.models import Model
from hoomsde.models.model import TWIN
from hoomsde.models.positive_p import PARTNER
from hoomsde.models.quantities import Quantity
from hoomsde.planning.readouts import integral_of
from hoomsde.planning.spectra import SHORTEST_SEGMENT
from hoomsde.runfile import Setup
from hoomsde.runfile.settings import Mode
from integrators.equations.layout import Layout
from integrators.equations.problem import Problem

Average = Settled | SettledVariance

_VACUUM = 0.5
"""E|z|² of a mode without quanta, and the spectral density of a field without them, in symmetric order."""
_WHOLE = (1, 1j)
"""The weights of a complex variable itself."""
_MOST_COVARIANT_MODES = 8
"""Under pulses, covariances are kept unasked for up to so many modes."""


def mean_moves(model: Model, mixed: bool) -> bool:
    """Whether what is read fluctuates about a mean that changes in time. In a `mixed` zoom, even a constant turns."""
    return model.noisy and bool(model.operating_point.moves or model.hints.averaged or mixed)


def choose_observers(
    setup: Setup,
    model: Model,
    problem: Problem,
    frame: Frame,
    quantities: Sequence[Quantity],
    band: Band | None,
    settle: float,
    keep: int,
    about_mean: bool,
    first_passage: bool = False,
) -> list[Observer]:
    """All that watch the run, in the order in which they report.

    problem: the equations that are stepped, with their read-outs.
    quantities: what spectra are taken of over `band`, those of a twin or of partners included.
    settle: the time at which averages begin.
    keep: how many trajectories are stored whole.
    about_mean: takes variances and spectra about the ensemble's mean at each time.
    first_passage: whether the run measures escape times.
    """
    output = setup.output
    first_settled = math.ceil(settle / frame.clock.sample)
    averages = _averages(model, problem, frame, first_settled, about_mean)
    spectra = {}
    if band:
        spectra = {each.name: _spectrum(model, problem, frame, each, band, about_mean) for each in quantities}

    observers = _statistics(model, frame)
    observers += [Escapes(frame, first_passage), Paths(frame, keep), *averages]
    observers += [spectrum for name, spectrum in spectra.items() if not name.startswith(PARTNER)]
    if model.partners:
        of_partners = _averages(model, problem, _of_partners(frame, model), first_settled, about_mean)
        observers += _with_partners(model, averages, of_partners, spectra)
    if model.twinned:
        of_twin = _averages(model, problem, frame, first_settled, about_mean, TWIN)
        observers += of_twin
        observers += _differences(frame, averages, of_twin, spectra)
    if _takes_covariance(setup, model, frame):
        observers += _covariance(model, frame)
    if output.g2:
        observers.append(_coherence(model, frame, first_settled))
    if output.snapshots:
        samples = [round(time / frame.clock.sample) for time in output.snapshots]
        observers.append(Snapshots(frame, model.modes, samples))
    if output.spectrogram:
        observers += _spectrogram(model, problem, frame, str(output.source), output.spectrogram)
    return observers + _shots(model, frame, output.modes)


def _statistics(model: Model, frame: Frame) -> list[Observer]:
    own = Statistics(frame, variance=bool(model.partners))
    if not model.partners:
        return [own]
    vacuum = {}
    for group in ("mean_square", "variance"):
        for name in model.partners:
            # An output's white vacuum is averaged over each interval.
            vacuum[f"{group}/{name}"] = _VACUUM / frame.clock.sample if name in model.fields else _VACUUM
    return [own, Partner(own, Statistics(_of_partners(frame, model), variance=True), vacuum)]


def _averages(
    model: Model, problem: Problem, frame: Frame, first: int, about_mean: bool, prefix: str = ""
) -> list[Average]:
    """Over time from the sample `first`, of the modes whose names have this `prefix`."""
    names = [prefix + name for name in model.modes]
    origin = problem.origin.copy()
    for turning in problem.sde.carriers:
        origin[:, problem.sde.layout.rows(turning.name)] = 0
    averages: list[Average] = [Settled(frame, names, first, origin, prefix)]
    if about_mean:
        averages.append(SettledVariance(frame, names, first, prefix))
    return averages


def _spectrum(model: Model, problem: Problem, frame: Frame, quantity: Quantity, band: Band, about_mean: bool) -> Welch:
    integral = integral_of(model.problem.sde, quantity, band.mixed)
    read = replace(quantity, name=quantity.name.removeprefix(PARTNER))
    if band.mixed:  # the integral has the weights in it
        read = replace(read, weights=_WHOLE)
    level = None if about_mean else _level(problem, integral)
    return Welch(frame, band, read, integral, level, _floor(problem, integral, read.weights))


def _floor(problem: Problem, integral: str, weights: tuple[complex, complex]) -> np.ndarray:
    """Over the points, the density of an integral's white noise at the origin."""
    with np.errstate(all="ignore"):
        diffusion = np.nan_to_num(problem.sde.numeric.diffusion(problem.origin, problem.values))
    noise = diffusion[:, problem.sde.layout.rows(integral)]
    amplitudes = np.array(weights)[: noise.shape[1]] @ noise
    return (abs(amplitudes) ** 2).sum(axis=-1)


def _level(problem: Problem, integral: str) -> np.ndarray:
    """Over the points, the mean of what is integrated, at the origin."""
    with np.errstate(all="ignore"):
        drift = np.nan_to_num(problem.sde.numeric.drift(problem.origin, problem.values))
    return problem.sde.layout.take(drift, integral)


def _of_partners(frame: Frame, model: Model) -> Frame:
    """The frame in which each variable's name stands for its partner."""
    partners = {name.replace(PARTNER, ""): name for name in frame.layout.names if PARTNER in name}
    swapped = partners | {partner: name for name, partner in partners.items()}
    entries = tuple((swapped.get(name, name), is_complex) for name, is_complex in frame.layout.entries)
    return replace(frame, layout=Layout(entries), variables=tuple(model.partners))


def _with_partners(
    model: Model, averages: list[Average], of_partners: list[Average], spectra: Mapping[str, Welch]
) -> list[Observer]:
    vacuum = {f"{group}/{name}": _VACUUM for group in ("settled", "settled_variance") for name in model.modes}
    joined: list[Observer] = [Partner(own, other, vacuum) for own, other in zip(averages, of_partners, strict=True)]
    for name, spectrum in spectra.items():
        if PARTNER + name in spectra:
            joined.append(Partner(spectrum, spectra[PARTNER + name], dict.fromkeys(spectrum.paths, _VACUUM)))
    return joined


def _differences(
    frame: Frame, averages: list[Average], of_twin: list[Average], spectra: Mapping[str, Welch]
) -> list[Observer]:
    differences: list[Observer] = [Difference(frame, own, other) for own, other in zip(averages, of_twin, strict=True)]
    for name, spectrum in spectra.items():
        if TWIN + name in spectra:
            differences.append(Difference(frame, spectrum, spectra[TWIN + name]))
    return differences


def _takes_covariance(setup: Setup, model: Model, frame: Frame) -> bool:
    asked = setup.output.covariance
    scattered = frame.noisy and frame.trajectories > 1
    if asked is None:
        return scattered and setup.pulsed and len(model.modes) <= _MOST_COVARIANT_MODES
    if asked and not scattered:
        raise InputError("output.covariance needs noise and at least two trajectories. Remove it, or add those.")
    return asked


def _covariance(model: Model, frame: Frame) -> list[Observer]:
    own = Covariance(frame, modes=model.modes)
    if not model.partners:
        return [own]
    other = Covariance(_of_partners(frame, model), modes=model.modes)
    return [own, Partner(own, other, {"covariance": _VACUUM * np.eye(2 * len(model.modes))})]


def _coherence(model: Model, frame: Frame, first: int) -> Coherence:
    known = model.vacuum if model.noisy else dict.fromkeys(model.modes, 0.0)
    vacuum = {name: known[name] for name in model.modes if name in known and frame.layout.is_complex(name)}
    if not vacuum:
        raise InputError("output.g2 needs a complex mode whose order is known. Name those in `modes`, or remove it.")
    return Coherence(frame, vacuum, model.partners, first)


def _spectrogram(model: Model, problem: Problem, frame: Frame, source: str, window: float) -> list[Observer]:
    """Of the output field `source`, through a window that lasts for the time `window`."""
    if frame.noisy and frame.trajectories < 2:
        raise InputError("output.spectrogram is of an ensemble. Give at least two trajectories, or no noise.")
    length = 2 * round(window / frame.clock.sample / 2)
    if not SHORTEST_SEGMENT <= length <= frame.intervals:
        raise InputError(
            f"output.spectrogram = {window:g} spans {length} samples, but must span from "
            f"{SHORTEST_SEGMENT} to {frame.intervals}. Change it, or run.sample_interval."
        )
    floor = _floor(problem, source, _WHOLE)
    own = Spectrogram(frame, source, length, floor)
    if not model.partners:
        return [own]
    other = Spectrogram(_of_partners(frame, model), source, length, 0 * floor)
    return [own, Partner(own, other, {f"spectrogram/{source}": _VACUUM})]


def _shots(model: Model, frame: Frame, modes: Sequence[Mode]) -> list[Observer]:
    frames = {"modes": frame}
    if model.partners:
        frames = dict(zip(PAIRED_SHOTS, (frame, _of_partners(frame, model)), strict=True))
    observers: list[Observer] = []
    for group, seen in frames.items():
        for mode in modes:
            integral = f"shot of {mode.name}"
            if integral in frame.layout.names:
                observers.append(IntegratedMode(seen, mode, group, integral))
            else:
                observers.append(TemporalMode(seen, mode, group))
    return observers
