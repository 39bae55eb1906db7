"""Refusals and warnings before a run, of the kind that choose nothing."""

import numpy as np

from hoomsde.errors import InputError, OfPoints, Warnings
from hoomsde.models import Model
from hoomsde.models.mean_field import States
from hoomsde.planning.lines import Lines
from hoomsde.planning.settling import Settling, instability, unstable_points
from hoomsde.runfile import Setup
from hoomsde.runfile.settings import OutputSettings
from integrators.tracing.rows import LARGEST

_RARE_DRAW = 6.0
"""Standard deviations. One normal in a billion is larger."""


def check_start(model: Model, threshold: float) -> None:
    """Refuses a start that lies beyond `threshold`, or that may be drawn beyond what a kernel holds."""
    centre = _start_at(model, 0.0)
    for name in model.modes:
        size = np.abs(centre[name]).max()
        if not size < threshold:
            raise InputError(f"run.threshold = {threshold:g}, but |{name}| starts at {size:.3g}. Raise it.")
    for name, values in _start_at(model, _RARE_DRAW).items():
        if name in model.problem.sde.layout.names and not np.abs(values).max() < LARGEST:
            raise InputError(f"{name} may start beyond {LARGEST:g}, more than a run can hold. Use a lower order.")


def _start_at(model: Model, normal: float) -> States:
    """Each point's start, if all of its standard normals had this value."""
    normals = np.full((model.start.normals, model.points), normal)
    with np.errstate(all="ignore"):
        return model.initial(np.arange(model.points), normals)


def warn_of_angles(output: OutputSettings, warnings: Warnings) -> None:
    if any(abs(angle) > 2 * np.pi for angle in output.homodyne):
        warnings.add('output.homodyne has an angle beyond 2π. A bare number is in radians: write "90 deg".')


def warn_of_averages(setup: Setup, model: Model, lines: Lines, settling: Settling, warnings: Warnings) -> None:
    """Where linear theory says that they will not be of a stationary state."""
    if settling.warning:
        warnings.add(settling.warning)
    if unstable := instability(setup, model, lines):
        outlook = (
            _endless_growth(model) or "Averages and spectra are stationary only if that has saturated by run.settle."
        )
        warnings.add(OfPoints(f"{unstable} {outlook}", unstable_points(setup, model, lines)))


def warn_of_endless_growth(setup: Setup, model: Model, lines: Lines, warnings: Warnings) -> None:
    """Where a linearised model runs away from an unstable point, by an e-fold or more."""
    if (
        lines.growth * setup.duration > 1
        and (unstable := instability(setup, model, lines))
        and (outlook := _endless_growth(model))
    ):
        warnings.add(OfPoints(f"{unstable} {outlook}", unstable_points(setup, model, lines)))


def _endless_growth(model: Model) -> str:
    """What to say of an unstable model that has lost the terms which would end its growth. Empty for any other."""
    sde = model.operating_point.problem.sde
    nonlinear = any(slope.free_symbols & set(sde.states) for slope in sde.drift_derivative[: len(sde.states)])
    if model.hints.bounded or not (model.hints.shares_stability and nonlinear):
        return ""
    return (
        f'The model "{model.name}" then grows without end, since it lacks the terms that lead to a limit cycle or to '
        'another branch. Use model.name = "nonlinear"' + (', or "envelope" at high Q.' if model.mirrors else ".")
    )


def warn_of_static_mean(model: Model, has_spectra: bool, pulsed: bool, warnings: Warnings) -> None:
    """For a run that takes one mean for all times, where that makes a difference."""
    if model.noisy and model.operating_point.moves and (has_spectra or not pulsed):
        warnings.add(
            "This result began in format 1, whose variances and spectra include how the mean moves. "
            "Run it afresh to leave that out."
        )


def warn_of_one_trajectory(mean_moves: bool, warnings: Warnings) -> None:
    sentences = ["One trajectory has no scatter, so the errors of its means are NaN."]
    if mean_moves:
        sentences.append("Nor is its mean at each time known, so variances and spectra include how that moves.")
    sentences.append("Raise run.trajectories.")
    warnings.add(" ".join(sentences))
