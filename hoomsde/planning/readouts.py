"""The integrals that a run adds to its equations, and the observers that read them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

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
from hoomsde.models.streams import source_of
from hoomsde.planning.spectra import SHORTEST_SEGMENT
from hoomsde.runfile.settings import Mode
from integrators import SDE, dt
from integrators.equations.layout import Layout
from integrators.equations.problem import Problem

_CENTRE = sp.Symbol("centre of the zoom", real=True)
_MOST_COVARIANT_MODES = 8
"""Under pulses, covariances are kept unasked for up to so many modes."""


def with_twins(model: Model, quantities: Sequence[Quantity]) -> list[Quantity]:
    """And with partners, in positive-P."""
    prefix, doubled = (PARTNER, model.partners) if model.partners else (TWIN, model.twinned)
    shared = [q for q in quantities if q.source in doubled]
    return [*quantities, *(Quantity(prefix + q.name, prefix + q.source, q.weights) for q in shared)]


def _integral_of(sde: SDE, quantity: Quantity, mixed: bool) -> str:
    if mixed:
        return f"zoom of {quantity.name}"
    source = source_of(sde, quantity.source)
    return source if any(x.name == source for x in sde.integrals) else f"integral of {source}"


@lru_cache(maxsize=64)
def _with_integrals(sde: SDE, quantities: tuple[Quantity, ...], mixed: bool, modes: tuple[tuple[str, str], ...]) -> SDE:
    """Point samples of a line alias, so a spectrum is fed with means over each tick."""
    by_name, sides = {x.name: x for x in sde.variables}, sde.sides
    integrals, carriers = {}, {}
    for quantity in quantities:
        x, name = by_name[source_of(sde, quantity.source)], _integral_of(sde, quantity, mixed)
        if name in by_name:
            continue
        side, rate = sides[x] if x in sde.integrals else sde.readings.get(x, x) * dt, sde.carriers.get(x, 0)
        if mixed and not quantity.whole:
            side = quantity.weights[0] * sp.re(side, evaluate=False) + quantity.weights[1] * sp.im(side, evaluate=False)
        integral = sp.Symbol(name, real=None if mixed else x.is_real)
        integrals[integral] = side
        if mixed or rate != 0:
            carriers[integral] = rate + _CENTRE if mixed else rate
    for name, source in modes:
        profile = sp.conjugate(sp.Symbol(f"profile of {name}"))
        for prefix in (prefix for prefix in ("", PARTNER) if prefix + source in by_name):
            integrals[sp.Symbol(f"shot of {prefix}{name}")] = profile * sides[by_name[prefix + source]]
    return sde.with_integrals(integrals, carriers) if integrals else sde


def with_readouts(
    problem: Problem,
    quantities: Sequence[Quantity],
    band: Band | None = None,
    profiles: Sequence[tuple[Mode, Any]] = (),
) -> Problem:
    """`profiles` are temporal modes that the equations integrate themselves, each with its f(t) over the points."""
    mixed, modes = bool(band and band.mixed), tuple((mode.name, mode.source) for mode, _ in profiles)
    sde = _with_integrals(problem.sde, tuple(quantities), mixed, modes)
    if sde is problem.sde:
        return problem
    values = {_CENTRE.name: band.centre if band else 0.0} | {f"profile of {mode.name}": f for mode, f in profiles}
    return Problem(sde, problem.values | problem.signals | values, problem.about, linearised=problem.linearised)


def _floor_and_level(problem: Problem, name: str, weights: tuple[complex, complex]) -> tuple[np.ndarray, np.ndarray]:
    """The density of an integral's white noise, and its mean at the origin."""
    sde = problem.sde
    with np.errstate(all="ignore"):
        drift, diffusion = (
            np.nan_to_num(f(problem.origin, problem.values)) for f in (sde.numeric.drift, sde.numeric.diffusion)
        )
    noise = diffusion[:, sde.layout.rows(name)]
    return (abs(np.array(weights)[: noise.shape[1]] @ noise) ** 2).sum(axis=-1), sde.layout.take(drift, name)


def observers_for(
    model: Model,
    problem: Problem,
    frame: Frame,
    quantities: Sequence[Quantity],
    band: Band | None,
    settle: float,
    keep: int,
    moves: bool,
) -> list[Observer]:
    """`moves` says that variances and spectra must be taken about the mean at each time."""
    output, first = model.setup.output, math.ceil(settle / frame.clock.sample)
    turning = [problem.sde.layout.rows(x.name) for x in problem.sde.carriers]
    origin = problem.origin.copy()
    for rows in turning:
        origin[:, rows] = 0

    def averages(frame: Frame, prefix: str = "") -> list[Any]:
        names = [prefix + name for name in model.modes]
        return [
            Settled(frame, names, first, origin, prefix),
            *([SettledVariance(frame, names, first, prefix)] if moves else []),
        ]

    def spectrum(quantity: Quantity) -> Welch:
        assert band
        integral = _integral_of(model.problem.sde, quantity, band.mixed)
        read = replace(quantity, weights=(1, 1j)) if band.mixed else quantity
        floor, level = _floor_and_level(problem, integral, read.weights)
        read = replace(read, name=read.name.removeprefix(PARTNER))
        return Welch(frame, band, read, integral, None if moves else level, floor)

    def in_symmetric_order(own: Observer, same: Callable[[Frame], Observer], vacuum: dict[str, Any]) -> list[Observer]:
        """`same` makes the observer anew for the partners, if there are any."""
        return [own, Partner(own, same(mirrored), vacuum)] if model.partners else [own]

    mirrored, own = _of_partners(frame, model), averages(frame)
    # An output's white vacuum is averaged over each interval.
    vacuum = {name: 0.5 / frame.clock.sample if name in model.outputs else 0.5 for name in model.partners}
    observers = in_symmetric_order(
        Statistics(frame, variance=bool(model.partners)),
        partial(Statistics, variance=True),
        {f"{group}/{name}": value for group in ("mean_square", "variance") for name, value in vacuum.items()},
    )
    observers += [Escapes(frame), Paths(frame, keep), *own]
    spectra = {quantity.name: spectrum(quantity) for quantity in quantities if band}
    observers += [each for name, each in spectra.items() if not name.startswith(PARTNER)]
    if model.partners:
        halves = {f"{group}/{name}": 0.5 for group in ("settled", "settled_variance") for name in model.modes}
        observers += [Partner(*pair, halves) for pair in zip(own, averages(mirrored), strict=True)]
        observers += [
            Partner(spectra[name], spectra[PARTNER + name], dict.fromkeys(spectra[name].paths, 0.5))
            for name in spectra
            if PARTNER + name in spectra
        ]
    if model.twinned:
        pairs = [*zip(own, twins := averages(frame, TWIN), strict=True)]
        pairs += [(spectra[name], spectra[TWIN + name]) for name in spectra if TWIN + name in spectra]
        observers += [*twins, *(Difference(frame, *pair) for pair in pairs)]

    scattered = frame.noisy and frame.trajectories > 1
    if output.covariance and not scattered:
        raise InputError("output.covariance needs noise and at least two trajectories. Remove it, or add those.")
    unasked = model.setup.pulsed and len(model.modes) <= _MOST_COVARIANT_MODES
    if scattered and (unasked if output.covariance is None else output.covariance):
        covariance = partial(Covariance, modes=model.modes)
        observers += in_symmetric_order(covariance(frame), covariance, {"covariance": np.eye(2 * len(model.modes)) / 2})
    if output.g2:
        observers.append(_coherence(model, frame, first))
    if output.snapshots:
        observers.append(Snapshots(frame, model.modes, [round(time / frame.clock.sample) for time in output.snapshots]))
    if output.spectrogram:
        source, length = str(output.source), _window_length(frame, output.spectrogram)
        floor = _floor_and_level(problem, source, (1, 1j))[0]
        observers += in_symmetric_order(
            Spectrogram(frame, source, length, floor),
            partial(Spectrogram, source=source, length=length, floor=0 * floor),
            {f"spectrogram/{source}": 0.5},
        )
    for seen, group in zip((frame, mirrored), PAIRED_SHOTS if model.partners else ["modes"], strict=False):
        for mode in output.modes:
            integral = f"shot of {mode.name}"
            integrated = integral in frame.layout.names
            observers.append(
                IntegratedMode(seen, mode, group, integral) if integrated else TemporalMode(seen, mode, group)
            )
    return observers


def _of_partners(frame: Frame, model: Model) -> Frame:
    """The frame in which each variable's name stands for its partner."""
    partners = {name.replace(PARTNER, ""): name for name in frame.layout.names if PARTNER in name}
    swapped = partners | {partner: name for name, partner in partners.items()}
    layout = Layout(tuple((swapped.get(name, name), is_complex) for name, is_complex in frame.layout.entries))
    return replace(frame, layout=layout, variables=tuple(model.partners))


def _coherence(model: Model, frame: Frame, first: int) -> Coherence:
    known = model.vacuum if model.noisy else dict.fromkeys(model.modes, 0.0)
    vacuum = {name: known[name] for name in model.modes if name in known and frame.layout.is_complex(name)}
    if not vacuum:
        raise InputError("output.g2 needs a complex mode whose order is known. Name those in `modes`, or remove it.")
    return Coherence(frame, vacuum, model.partners, first)


def _window_length(frame: Frame, window: float) -> int:
    if frame.noisy and frame.trajectories < 2:
        raise InputError("output.spectrogram is of an ensemble. Give at least two trajectories, or no noise.")
    length = 2 * round(window / frame.clock.sample / 2)
    if not SHORTEST_SEGMENT <= length <= frame.intervals:
        raise InputError(
            f"output.spectrogram = {window:g} spans {length} samples, but must span from "
            f"{SHORTEST_SEGMENT} to {frame.intervals}. Change it, or run.sample_interval."
        )
    return length
