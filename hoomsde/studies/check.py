"""The step error of a setup, measured by halving the step on the same noise."""

from dataclasses import asdict, dataclass
from typing import Any

from hoomsde.common.paths import FilePath
from hoomsde.common.report import Report, Section
from hoomsde.common.text_table import number
from hoomsde.engine.observers.base import Batch
from hoomsde.errors import InputError, Warnings, warn
from hoomsde.models import build_model
from hoomsde.models.mean_field import rebuilt
from hoomsde.planning.advice import keys, rounded
from hoomsde.planning.halving import StepError
from hoomsde.planning.pilot import Pilot
from hoomsde.planning.plan import Plan, make_plan
from hoomsde.runfile import Setup
from hoomsde.studies.run import as_setup
from integrators.accuracy.reference import difference_from_sdeint
from integrators.equations.problem import Problem
from integrators.schemes import find_scheme

TOLERANCE = 0.01
_TRAJECTORIES = 32
_SECONDS = 3.0
_REFERENCE_STEPS = 200


@dataclass(frozen=True)
class Check(Report):
    scheme: str
    step: float
    time_checked: float
    trajectories: int
    errors: dict[str, StepError]
    step_error: float
    """The largest change of a mean or variance, extrapolated to a step of zero."""
    verdict: str
    sdeint_difference: float | None
    """Between the compiled Euler scheme and sdeint's, relative; None where sdeint is not installed."""

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def sections(self) -> list[Section]:
        if not self.errors:
            return [self.verdict]
        rows = [
            [name, number(e.path, 2), number(e.mean, 2), f"{e.variance:+.2g} ± {e.variance_stderr:.1g}"]
            for name, e in self.errors.items()
        ]
        reference = 'not installed (the extra "reference")'
        if self.sdeint_difference is not None:
            verdict = "agrees" if self.sdeint_difference < 1e-9 else "DISAGREES"
            reference = f"{verdict}: the Euler kernel differs from itoEuler by {self.sdeint_difference:.1g}"
        return [
            f"Relative changes on halving the {self.scheme} step of {self.step:.4g}, over {self.trajectories} "
            f"trajectories up to t = {self.time_checked:.4g}:",
            (["variable", "paths", "mean", "variance"], rows),
            f"{self.verdict}\nsdeint: {reference}",
        ]


def check(setup: Setup | FilePath) -> Check:
    """Runs a few trajectories of the setup twice on the same noise, and cross-checks the kernel with sdeint."""
    setup = as_setup(setup)
    model = build_model([setup])
    plan = make_plan(setup, model, 0, Warnings())
    scheme, step = plan.stepping.scheme, plan.stepping.clock.step
    if scheme == "exact":
        verdict = "The step is fine: exact steps have no step error, however long they are."
        return Check(scheme, step, setup.duration, 0, {}, 0.0, verdict, None)
    pilot = Pilot(model, scheme, plan.threshold, setup.duration)
    trial = pilot.fly(plan.problem, step, _SECONDS, _TRAJECTORIES if model.noisy else 8)
    if not trial.errors:
        raise InputError("Trajectories diverge at once, so there is nothing to check. Shorten run.step.")
    if not trial.complete:
        warn(f"Only the first {trial.time / setup.duration:.1%} of the run is checked: it is long, or it diverges.")
    order = find_scheme(scheme).drift_order
    seen = max(trial.change, *(max(e.mean, abs(e.variance)) for e in trial.errors.values()))
    clear = max(trial.change, *(abs(e.variance) - 2 * e.variance_stderr for e in trial.errors.values()))
    error, sure = (change / (1 - 2.0**-order) for change in (seen, clear))
    if error <= TOLERANCE:
        verdict = f"The step is fine: means and variances are off by about {error:.1g} at most."
    elif sure <= TOLERANCE:
        verdict = f"Means or variances may be off by {error:.0%}, but that is within this check's own error."
    else:
        better = keys({"run.step": rounded(step * (TOLERANCE / 3 / error) ** (1 / order))}, setup.si)
        verdict = f"The step is too long: means or variances are off by about {error:.0%}. Try {better}."
    if max(e.path for e in trial.errors.values()) > 0.5:
        verdict += " Paths part altogether, as they do at any step in chaos."
    return Check(scheme, step, trial.time, trial.trajectories, trial.errors, error, verdict, _against_sdeint(plan))


def _unturned(problem: Problem) -> Problem:
    """With the states as they are stepped, not as they are reported."""
    sde = problem.sde
    if sde.carriers or sde.readings:
        sde = rebuilt(sde, sde.sides, carriers={}, readings={})
    return problem.for_sde(sde)


def _against_sdeint(plan: Plan) -> float | None:
    route = plan.job.route
    x = plan.launch(Batch(range(1), range(1))).ensemble.state[0, : plan.job.frame.layout.size, 0]
    first = int(route.dark[0, 1]) if len(route.dark) and route.dark[0, 0] == 0 else 0
    try:
        return difference_from_sdeint(_unturned(plan.problem), x, plan.stepping.clock.step, _REFERENCE_STEPS, first)
    except ImportError:
        return None
