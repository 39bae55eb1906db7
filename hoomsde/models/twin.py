"""Model → Model: two models stepped as one on the same noise, so that their difference has almost none."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from hoomsde.errors import InputError
from hoomsde.models.mean_field import States
from hoomsde.models.model import TWIN, Dark, Derivation, Hints, Model, Start
from integrators import SDE, t
from integrators.equations.problem import Problem
from integrators.schemes import DEFAULT


def with_twin(model: Model, twin: Model) -> Model:
    """`model`, with the variables and numbers of `twin` beside its own, each under `TWIN` + its name."""
    _check_noises(model, twin)
    one = model.problem
    other = twin.problem
    values = one.values | one.signals | _renamed(other.values | other.signals)
    about = one.about | _renamed(other.about)

    def draw(points: np.ndarray, normals: np.ndarray) -> States:
        return model.initial(points, normals) | _renamed(twin.initial(points, normals))

    def begin(_: Model) -> Start:
        return model.start._replace(draw=draw)

    def complete(states: States, means: States) -> States:
        """What is drawn already stays. Only states that a step is judged at have yet to be completed."""
        return model.complete(states, means) | _renamed(twin.complete(states, means)) | states

    return replace(
        model,
        problem=Problem(_joined(one.sde, other.sde), values, about, linearised=one.linearised),
        begin=begin,
        complete=complete,
        twinned=tuple(name for name in model.variables if name in twin.variables),
        hints=_joint_hints(model.hints, twin.hints),
        derivation=Derivation(with_twin, (model, twin)),
    )


def _check_noises(model: Model, twin: Model) -> None:
    shared = {*twin.problem.sde.noises} <= {*model.problem.sde.noises} and model.noisy == twin.noisy
    # Averaging makes new noises, whatever their names.
    if not shared or model.hints.averaged or twin.hints.averaged:
        raise InputError(
            f"The twin {twin.name} is not driven by the same noises as the run's {model.name}, "
            "so nothing would cancel. Remove [twin], and make two runs."
        )


def _renamed(values: States) -> States:
    """Time is the same for both."""
    return {name if name == t.name else TWIN + name: value for name, value in values.items()}


def _joint_hints(own: Hints, twin: Hints) -> Hints:
    """A pair takes no exact steps, and is dark only where both halves are."""
    special = [hints.scheme for hints in (own, twin) if hints.scheme not in ("exact", DEFAULT)]
    dark = None
    if own.dark and twin.dark:
        dark = Dark((*own.dark.coefficients, *(TWIN + name for name in twin.dark.coefficients)), own.dark.busy)
    return own._replace(scheme=special[0] if special else DEFAULT, dark=dark)


@lru_cache(maxsize=16)
def _joined(one: SDE, other: SDE) -> SDE:
    symbols = [x for x in (*other.variables, *other.coefficients) if x != t]
    other = other.renamed({x: sp.Symbol(TWIN + x.name, **x.assumptions0) for x in symbols})
    sides = one.sides | other.sides
    return SDE(
        {x: sides[x] for x in one.states + other.states},
        one.noises,
        integrals={x: sides[x] for x in one.integrals + other.integrals},
        carriers=one.carriers | other.carriers,
        readings=one.readings | other.readings,
    )
