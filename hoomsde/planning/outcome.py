"""What is made of a finished run's totals: its datasets, and the warnings that only they can raise."""

from typing import NamedTuple

import numpy as np

from hoomsde.common.dataset import Dataset, Datasets
from hoomsde.engine.job import Job
from hoomsde.engine.observers.base import Frame
from hoomsde.engine.observers.records import UNDEFINED
from hoomsde.engine.observers.tallies import Totals
from hoomsde.errors import OfPoints, Warnings
from hoomsde.models import Model
from hoomsde.models.model import TWIN
from hoomsde.planning.correlations import squeezing_and_entanglement
from hoomsde.planning.heavy_tails import review_tails
from hoomsde.planning.passage import doubt_of_step
from hoomsde.planning.plan import Plan
from hoomsde.planning.settling import still_changing
from hoomsde.planning.spectrum_review import review_spectra
from hoomsde.planning.stepping import Stepping
from hoomsde.runfile import Setup


class Outcome(NamedTuple):
    datasets: Datasets
    unsettled: str
    """Why the averages are not of a stationary state, or empty."""
    biased_step: str
    """What was said of the step, if it is biased."""


def outcome_of(plan: Plan, totals: Totals, warnings: Warnings) -> Outcome:
    """The datasets of the run that was made to `plan`. `warnings` is given what only the finished run shows."""
    setup, model = plan.setup, plan.model
    datasets = _datasets(setup, model, plan.job, totals)
    if len(datasets["escape/time"].values):
        undefined = int(totals[UNDEFINED].sum())
        escaped = np.unique(datasets["escape/point"].values)
        warnings.add(OfPoints(_escapes_in_words(setup, model, plan.job.frame, datasets, undefined), escaped))
        if doubt := doubt_of_step(plan.passage, plan.stepping.clock.step, setup.si):
            warnings.add(OfPoints(doubt, escaped))

    unsettled = plan.settling.warning or still_changing(setup, model, plan.lines, datasets, plan.settling.time)
    for doubt in model.review(datasets):
        warnings.add(doubt)
    for message, points in review_spectra(plan, datasets, totals) + review_tails(plan, datasets):
        warnings.add(OfPoints(message, points))
    if unsettled and plan.averages_asked:
        warnings.add(unsettled)
    return Outcome(datasets, str(unsettled), _review_step(model, plan.stepping, datasets))


def _datasets(setup: Setup, model: Model, job: Job, totals: Totals) -> Datasets:
    time = np.linspace(0, setup.duration, job.frame.intervals + 1) + setup.run.start
    unit = job.frame.units.time()
    datasets = {
        "time": Dataset(time, unit, ("time",)),
        "interval_time": Dataset((time[1:] + time[:-1]) / 2, unit, ("interval_time",)),
    }
    for observer in job.observers:
        reported = observer.report(totals)
        datasets |= {path: dataset for path, dataset in reported.items() if f"/{TWIN}" not in path}
    return datasets | squeezing_and_entanglement(model, datasets)


def _review_step(model: Model, stepping: Stepping, datasets: Datasets) -> str:
    """Judges the step again, as far out as the run went. Returns what has been said of it, now or before."""
    if not (stepping.judge and stepping.choice):
        return ""
    far = model.hints.far
    if far is None or (model.partners and len(datasets["escape/time"].values)):
        return stepping.choice.warning
    mean = {name: datasets[f"mean/{name}"].values for name in model.modes}
    mean_square = {name: datasets[f"mean_square/{name}"].values for name in model.modes}
    reach = model.reach(mean, mean_square)
    if not model.hints.bounded:  # the modes may grow without end, but no rate depends on that
        reach = {name: np.fmin(size, far[name]) for name, size in reach.items()}
    return stepping.judge.predict_at(stepping.choice, reach).warning


def _escapes_in_words(setup: Setup, model: Model, frame: Frame, datasets: Datasets, undefined: int) -> str:
    """`undefined` counts the trajectories that were stopped by a value that is not a number."""
    times = datasets["escape/time"].values
    fewest_left = datasets["remaining"].values[:, -1].min()
    threshold_given = setup.run.threshold is not None
    if undefined > len(times) / 2:
        cause = "took the root or logarithm of a negative number, or divided zero by zero,"
        advice = "Clip its argument, as in sqrt(Max(x, 0)), or shorten run.step."
        if signed := [x.name for x in model.problem.sde.states if x.is_nonnegative]:
            advice += f" SymPy drops such a clip from {signed[0]}, which is declared not negative: use real=True alone."
    else:
        cause = "passed run.threshold" if threshold_given else "diverged"
        advice = _advice_on_divergence(model, of_device=bool(setup.device))

    sentences = [
        f"{len(times)} of {frame.points * frame.trajectories} trajectories {cause} and were stopped, "
        f"the first at t = {times.min():.4g}. Statistics and spectra count those that remain."
    ]
    if fewest_left == 1:
        sentences.append("A lone survivor leaves the errors of averages NaN.")
    if fewest_left == 0:
        absent = "NaN" if frame.points > 1 else "absent"
        sentences.append(f"Where none do, statistics repeat their last value, and spectra and averages are {absent}.")
    if setup.output.modes or setup.output.snapshots:
        sentences.append("The later shots and snapshots of a stopped one are NaN.")
    if advice and (undefined or not threshold_given):
        sentences.append(advice)
    return " ".join(sentences)


def _advice_on_divergence(model: Model, of_device: bool) -> str:
    if model.partners:
        return ""
    if model.hints.bounded and of_device:
        return "The nonlinear equations stay bounded, so the step is to blame: shorten run.step."
    return "`hoomsde growth` measures an instability. If there is none, shorten run.step."
