"""Linear theory over a grid of any keys, with no run."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np

from hoomsde.common.dataset import Dataset, Datasets, Units
from hoomsde.common.paths import FilePath, as_path
from hoomsde.common.progress import progress_bar
from hoomsde.errors import InputError, Warnings
from hoomsde.models import Model
from hoomsde.models.linear_conditions import Verdict, judge_stationary_state
from hoomsde.models.quantities import Quantity
from hoomsde.planning.resources import check_memory
from hoomsde.results import hdf5
from hoomsde.results.claim import claimed
from hoomsde.results.result import Result
from hoomsde.runfile import Setup
from hoomsde.runfile.frequencies import Frequencies, read_frequencies
from hoomsde.runfile.grid import setups_on_grid
from hoomsde.runfile.setups import as_setup
from hoomsde.studies.axes import Axes, axes_as_text, axis_datasets, labels_of, read_axes, shape_of
from hoomsde.studies.resuming import refuse_to_overwrite
from hoomsde.studies.study import described, stamp
from hoomsde.theory.damping import Asked, damping_doubts, spring_change
from hoomsde.theory.gaussian import gaussian_state
from hoomsde.theory.grids import models_of
from hoomsde.theory.reporting import HELD_PULSE
from hoomsde.theory.spectra import steady, untruncated
from integrators import SDEError

_KEYS_OF_THEORY = ("model.branch", "output.efficiency", "output.added_noise")
"""Of the tables that say how to run, these alone change the device's linear theory."""
_COPIES_OF_A_COVARIANCE = 4
_SHARES = "shares"
"""The column of the `Verdict`, which is not stored."""
_MOST_POINTS_NAMED = 4

Columns = dict[str, np.ndarray]
"""Datasets by path, each with the points as its first axis."""


def theory_map(
    setup: Setup | FilePath,
    over: Mapping[str, str | Iterable[Any]],
    path: FilePath | None = None,
    *,
    omega: Frequencies | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Occupations, squeezing and entanglement by linear theory, at every point of a grid.

    setup: a device or one's own equations, or the name of a run file.
    over: each key with its values, as for `sweep`.
    path: where to write the result, if anywhere.
    omega: angular frequencies at which to give the output field's spectrum too, as for `theory.report`.
    overwrite: replace what is at `path`.
    progress: show a progress bar on standard error.

    Returns a result whose `summary/stable` is 1 where there is a stationary state. Elsewhere `summary/occupation/MODE`,
    `summary/squeezing/MODE` and `summary/entanglement/MODE/MODE` are NaN. Linear theory holds where
    `summary/nonlinearity` is below 0.02, and a warning says where it does not.

    >>> import hoomsde
    >>> found = hoomsde.theory_map(hoomsde.setup("warm"), {"system.detuning": [-1, 1]})
    >>> found["summary/stable"].tolist()
    [1, 0]
    """
    setup = as_setup(setup)
    axes = read_axes(over)
    _check(setup, axes)
    target = None if path is None else as_path(path)
    with claimed(target) if target else nullcontext():
        if target and not overwrite:
            refuse_to_overwrite(target)
        warnings = Warnings()
        if steady(setup) is not setup:
            warnings.add(HELD_PULSE)
        frequencies = None if omega is None else read_frequencies(omega, setup.si).ravel()
        model, columns = _columns_over_grid(setup, axes, frequencies, warnings, progress)
        verdict = Verdict(np.nan_to_num(columns.pop(_SHARES)).T)
        columns["summary/nonlinearity"] = np.where(columns["summary/stable"], verdict.change, np.nan)
        if verdict.fails.any():
            warnings.add(_where_theory_fails(verdict, axes))

        attributes = {"kind": "theory", "run_file": setup.to_toml(), "axes": axes_as_text(axes)}
        attributes |= described(model, setup)
        datasets = _on_grid(columns, axes, frequencies, Units(setup.si)) | axis_datasets(axes)
        result = Result(stamp(warnings) | attributes, datasets, setup.equations)
        if target:
            hdf5.write(target, result.attributes, result.datasets)
    return result


def _check(setup: Setup, axes: Axes) -> None:
    for key in axes:
        if key.startswith(("model.", "twin.", "run.", "output.")) and key not in _KEYS_OF_THEORY:
            raise InputError(f"{key} says how to run, and does not change linear theory. Use `sweep` for it.")
    if setup.equations and (setup.equations.functions or "t" in map(str, setup.equations.sde.coefficients)):
        raise InputError("These equations depend on time, so they have no stationary state to map. Use `sweep`.")
    rows = 2 * len(setup.device.modes if setup.device else setup.equations.states)
    rows += sum(mirror.elements for mirror in setup.device.mechanics) if setup.device else 0
    check_memory(np.prod(shape_of(axes)) * 8.0 * rows**2 * _COPIES_OF_A_COVARIANCE)


def _columns_over_grid(
    setup: Setup, axes: Axes, omega: np.ndarray | None, warnings: Warnings, progress: bool
) -> tuple[Model, Columns]:
    """One of the models, and the columns of them all. A point that theory cannot reach is left at NaN."""
    total = int(np.prod(shape_of(axes)))
    columns: Columns = {}
    known = np.zeros(total, bool)
    example = None
    springs = np.zeros(total)
    failure = ""
    with progress_bar(total, progress) as bar:
        for own, model in models_of(each for _, each in setups_on_grid(setup, axes)):
            try:
                if isinstance(model, str):
                    raise InputError(model)
                found = _columns(model, setup.output.source, omega)
            except (InputError, SDEError) as error:
                failure = str(error)
            else:
                example = model
                known[own] = model.operating_point.found
                springs[own] = spring_change(model)
                for name, values in found.items():
                    if name not in columns:
                        columns[name] = np.full((total, *values.shape[1:]), np.nan, np.result_type(values, float))
                    columns[name][own] = values
            bar.update(own.stop - own.start)

    cause = failure.rstrip(".") or "Newton's method reaches no fixed point"
    if example is None or not known.any():
        raise InputError(f"Theory gives no point of this grid: {cause}.")
    if not known.all():
        warnings.add(
            f"At {(~known).sum():,} of {total:,} points no steady motion is found ({cause}). They count as not stable. "
            "Run one to see what it does."
        )
        for values in columns.values():
            values[~known] = np.nan
    _warn_of_damping(setup, axes, np.where(columns["summary/stable"] == 1, springs, -1), omega, warnings)
    columns["summary/stable"] = (columns["summary/stable"] == 1).astype(np.int8)
    return example, columns


def _warn_of_damping(
    setup: Setup, axes: Axes, springs: np.ndarray, omega: np.ndarray | None, warnings: Warnings
) -> None:
    """At the point where the `springs` have changed most. They are negative where there is no stationary state."""
    if not (setup.device and setup.device.mechanics) or springs.max() < 0:
        return
    place = np.unravel_index(springs.argmax(), shape_of(axes))
    worst = steady(setup.replace({key: values[k] for (key, values), k in zip(axes.items(), place, strict=True)}))
    model = untruncated(worst)
    variable = setup.output.source or model.modes[0]
    asked = [] if omega is None else [Asked(Quantity(variable, variable), omega)]
    for doubt in damping_doubts([worst], model, asked):
        warnings.add(doubt)


def _columns(model: Model, field: str | None, omega: np.ndarray | None) -> Columns:
    point = model.operating_point
    state = gaussian_state(model)
    summary = {"stable": point.linear.stable}
    summary |= {f"mean/{name}": point.rest[name] for name in model.modes}
    summary |= {f"occupation/{name}": values for name, values in state.occupations.items()}
    summary |= {f"squeezing/{name}": values for name, values in state.squeezing.items()}
    summary |= {f"entanglement/{one}/{other}": values for (one, other), values in state.entanglement.items()}
    columns = {f"summary/{name}": values for name, values in summary.items()}
    columns[_SHARES] = judge_stationary_state(model).shares.T

    if omega is not None:
        variable = field or model.modes[0]
        spectra = np.full((model.points, len(omega)), np.nan)
        for k in np.flatnonzero(point.linear.stable):
            spectra[k] = point.linear.at(int(k)).spectrum(variable, (1, 1j), omega)
        columns[f"spectra/{variable}"] = spectra
    return columns


def _where_theory_fails(verdict: Verdict, axes: Axes) -> str:
    """Names the points if they are few, and else the part of each axis that they span."""
    failing = np.flatnonzero(verdict.fails)
    indices = np.unravel_index(failing, shape_of(axes))
    datasets = axis_datasets(axes)

    def value(key: str, index: int) -> str:
        axis = datasets[f"axes/{key}"]
        if axis.values.dtype.kind == "U":
            return str(axis.values[index])
        return f"{axis.values[index]:.4g}" + ("" if axis.units == "1" else f" {axis.units}")

    def place(point: int) -> str:
        position = np.unravel_index(point, shape_of(axes))
        return ", ".join(f"{key} = {value(key, int(k))}" for key, k in zip(axes, position, strict=True))

    if len(failing) <= _MOST_POINTS_NAMED:
        where = "; ".join(map(place, failing.tolist()))
    else:
        spans = zip(axes, indices, strict=True)
        where = "within " + ", ".join(f"{key} = {value(key, k.min())} to {value(key, k.max())}" for key, k in spans)
    worst = int(verdict.change.argmax())
    return (
        f"Linear theory does not hold at {len(failing):,} of {verdict.fails.size:,} points ({where}), which "
        f"summary/nonlinearity marks. At {place(worst)}, {verdict.in_words(worst)}. {verdict.remedy(worst)}"
    )


def _on_grid(columns: Columns, axes: Axes, omega: np.ndarray | None, units: Units) -> Datasets:
    shape = shape_of(axes)
    labels = labels_of(axes)
    datasets = {}
    for name, values in columns.items():
        further = ("spectra/omega",) if name.startswith("spectra/") else ()
        datasets[name] = Dataset(values.reshape(*shape, *values.shape[1:]), axes=(*labels, *further))
    if omega is not None:
        datasets["spectra/omega"] = Dataset(omega, units.rate, ("spectra/omega",))
    return datasets
