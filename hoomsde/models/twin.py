"""Two models stepped as one on the same noise, so that their difference has almost none."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from hoomsde.errors import InputError
from hoomsde.models.model import TWIN, Dark, Model, States
from integrators import SDE, t
from integrators.equations.problem import Problem
from integrators.schemes import DEFAULT


def with_twin(model: Model, twin: Model) -> Model:
    one, other = model.problem, twin.problem
    if not {*other.sde.noises} <= {*one.sde.noises} or model.noisy != twin.noisy or model.averaged or twin.averaged:
        raise InputError(
            f"The twin {twin.setup.model.name} is not driven by the same noises as the run's {model.setup.model.name}, "
            "so nothing would cancel. Remove [twin], and make two runs."
        )

    def own(values: States) -> States:
        return {name if name == t.name else TWIN + name: value for name, value in values.items()}

    values = one.values | one.signals | own(other.values | other.signals)
    problem = Problem(_joined(one.sde, other.sde), values, one.about | own(other.about), linearised=one.linearised)
    dark = None
    if model.dark and twin.dark:
        dark = Dark((*model.dark.coefficients, *(TWIN + name for name in twin.dark.coefficients)), model.dark.busy)

    def initial(points: np.ndarray, normals: np.ndarray) -> States:
        return model.initial(points, normals) | own(twin.initial(points, normals))

    return replace(
        model,
        problem=problem,
        start=model.start._replace(draw=initial),
        complete=lambda states, means: model.complete(states, means) | own(twin.complete(states, means)) | states,
        scheme=next((each.scheme for each in (model, twin) if each.scheme not in ("exact", DEFAULT)), DEFAULT),
        dark=dark,
        twinned=tuple(name for name in model.variables if name in twin.variables),
    )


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
