"""The bridge to sdeint, an independent implementation. It is optional, because it is under the GPL."""

import numpy as np

from integrators.equations.problem import Problem
from integrators.stepping.ensemble import Clock, Ensemble
from integrators.stepping.stepper import Stepper


def difference_from_sdeint(problem: Problem, x: np.ndarray, step: float, steps: int, first_step: int = 0) -> float:
    """How far the compiled Euler scheme strays from sdeint's `itoEuler` on the same increments.

    This is the largest difference of any state over the path from `x`, against that state's largest size.
    Raises ImportError without sdeint.
    """
    import sdeint

    sde, stepper = problem.sde, Stepper(problem, "euler", Clock(step))
    ensemble = Ensemble.start(stepper.kernel, x[None], 0, np.arange(1))
    ensemble.step = first_step
    noise = stepper.draw(ensemble, steps)
    ours = np.empty((steps, sde.state_rows))
    for k in range(steps):  # samples would report readings, and turn with carriers
        stepper.advance(ensemble, 1, noise[k : k + 1])
        ours[k] = ensemble.state[0, : sde.state_rows, 0]

    table = stepper.kernel.signals.unpack(stepper.signals.table(first_step, steps)) if problem.signals else {}
    constants = {name: value[0] for name, value in problem.values.items()}

    def values(time: float) -> dict[str, complex]:
        return constants | {name: column[round(time / step)] for name, column in table.items()}

    # sdeint needs at least one noise, so an idle one is added.
    increments = np.zeros((steps, sde.noise_layout.size + 1))
    increments[:, list(stepper.kernel.noise_rows)] = noise[..., 0] * np.sqrt(step)
    theirs = sdeint.itoEuler(
        lambda y, time: sde.numeric.drift(y, values(time)),
        lambda y, time: np.pad(sde.numeric.diffusion(y, values(time)), ((0, 0), (0, 1))),
        x,
        np.arange(steps + 1) * step,
        dW=increments,
    )[1:]
    pairs = ((sde.layout.take(ours, state.name), sde.layout.take(theirs, state.name)) for state in sde.states)
    return max(float(abs(one - other).max() / (abs(other).max() or 1)) for one, other in pairs)
