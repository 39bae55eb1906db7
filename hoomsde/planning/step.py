"""Chooses the step, or judges the user's."""

import math
from collections.abc import Sequence

from hoomsde.errors import InputError
from hoomsde.planning.case import Case
from hoomsde.planning.lines import Lines
from integrators.schemes import DEFAULT, SCHEMES, Scheme
from integrators.step_size import Probe, StepAdvisor

VISIBLE_BIAS = 0.02
_BIAS = {"first order": 3e-3, "stationary": 1e-3, "long": 5e-3, "transient": 1e-4, "noise-free": 1e-5}
"""What a chosen step aims for. Transients are judged by their means, whose sampling error is far smaller."""
_MANY_STEPS = 10**7


class StepJudge:
    def __init__(self, case: Case, scheme: Scheme, stationary: bool) -> None:
        self._case, self._scheme = case, scheme
        self._kind = "noise-free" if not case.noisy else "stationary" if stationary else "transient"
        self._warned = False

    def _advisor(self, probes: Sequence[Probe]) -> StepAdvisor:
        case = self._case
        rate = max([case.signal_rate, *(max(m.rate, 1 / (m.stop - m.start)) for m in case.output.modes)])
        return StepAdvisor(case.problem, probes, case.duration, rate)

    def _good_step(self, advisor: StepAdvisor, scheme: Scheme) -> float:
        return advisor.step_for(scheme, _BIAS["first order" if scheme.drift_order == 1 else self._kind])

    def choose(self, bias: float | None = None) -> float:
        advisor = self._advisor(self._case.probes(scout=True))
        if bias:
            return advisor.step_for(self._scheme, bias)
        step = self._good_step(advisor, self._scheme)
        if self._kind == "stationary" and self._case.duration / step > _MANY_STEPS:
            # A broad cavity line sets a step that a slow oscillator does not need.
            sharp = Lines(self._case, self._case.variables).sharp_band
            resolving = math.sqrt(12 * _BIAS["stationary"]) / sharp if sharp else math.inf
            step = max(step, min(advisor.step_for(self._scheme, _BIAS["long"]), resolving))
        return step

    def check(self, step: float, probes: Sequence[Probe], refuse: bool) -> None:
        """Warns of a step that is visibly biased at the origin or the probes; may refuse one that is unstable."""
        case, scheme, advisor = self._case, self._scheme, self._advisor(probes)
        bias = advisor.bias(scheme, step)
        if bias <= VISIBLE_BIAS or self._warned:
            return
        unit = " s" if case.units.si else ""
        remedy = f"Use run.step = {_rounded_down(self._good_step(advisor, scheme))}{unit}"
        if scheme.name != DEFAULT:
            remedy += (
                f', or scheme = "auto" with step = {_rounded_down(self._good_step(advisor, SCHEMES[DEFAULT]))}{unit}'
            )
        subject = f'At run.step = {step:.3g}{unit} the scheme "{scheme.name}"'
        growth = advisor.false_growth(scheme, step)
        if refuse and growth * case.duration > 1:
            raise InputError(
                f"{subject} is itself unstable: a mode that should not grow does, at {growth:.3g}. {remedy}."
            )
        size = f"an estimated {bias:.0%}" if bias < 1 else "as much as their own size"
        fault = "unstable and biased" if growth * case.duration > 0.01 else "biased"
        case.warnings.add(f"{subject} is {fault}: variances and rates may be off by {size}. {remedy}.")
        self._warned = True


def _rounded_down(step: float) -> str:
    decade = 10.0 ** (math.floor(math.log10(step)) - 1)
    return f"{math.floor(step / decade) * decade:.2g}"
