"""Which stepper takes a run, and where it may leap through the dark."""

import numpy as np

from hoomsde.engine.observers.base import Frame
from hoomsde.engine.route import Route, dark_spans
from hoomsde.models import Model
from hoomsde.models.mean_field import without
from hoomsde.planning.passage import Passage
from hoomsde.runfile import Setup
from integrators.equations.problem import Problem
from integrators.stepping.exact import ExactStepper
from integrators.stepping.leaper import Leaper
from integrators.stepping.stepper import Stepper


def choose_route(
    setup: Setup,
    model: Model,
    problem: Problem,
    scheme: str,
    frame: Frame,
    threshold: float,
    spectra_from: float | None,
    passage: Passage | None = None,
) -> Route:
    """Leaps are taken only with the model's own scheme, and only while nothing reads the ticks.

    problem: the equations to step, with their read-outs.
    threshold: the modulus of a mode at which its trajectory stops.
    spectra_from: the time at which spectra begin, or None if there are none.
    passage: given if the run measures escape times.
    """
    clock, steps = frame.clock, frame.steps
    between_steps = passage is not None
    no_leaps = np.empty((0, 2), np.int64)
    if scheme == "exact":
        point = model.operating_point
        motion = list(point.start if point.orbits is None else point.orbits)
        exact = ExactStepper(problem, clock, motion, model.modes, threshold, steps=steps, between_steps=between_steps)
        return Route(exact, steps, None, no_leaps)

    stepper = Stepper(problem, scheme, clock, model.modes, threshold, between_steps=between_steps)
    if scheme != model.hints.scheme or not model.hints.dark or (passage and not passage.may_leap):
        return Route(stepper, steps, None, no_leaps)

    watched = [(mode.start, mode.stop) for mode in setup.output.modes]
    if spectra_from is not None:
        watched.append((spectra_from, setup.duration))
    busy = np.concatenate([model.hints.dark.busy, np.reshape(watched, (-1, 2))])
    leaps = dark_spans(busy, clock, steps)
    if not len(leaps):
        return Route(stepper, steps, None, no_leaps)
    in_the_dark = problem.for_sde(without(problem.sde, model.hints.dark.coefficients))
    return Route(stepper, steps, Leaper(in_the_dark, clock, model.modes, threshold), leaps)
