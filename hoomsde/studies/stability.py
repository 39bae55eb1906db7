"""Stability over two keys: by the exponents of the linearised equations and of the paper's, and as seen in time."""

import json
import math
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hoomsde.common.dataset import Dataset, Datasets, Units
from hoomsde.common.paths import FilePath, as_path
from hoomsde.common.progress import progress_bar
from hoomsde.device.working_point import working_point
from hoomsde.engine.pools import check_pool
from hoomsde.errors import InputError, Warnings
from hoomsde.models import Model
from hoomsde.results import hdf5
from hoomsde.results.claim import claimed
from hoomsde.results.result import Result
from hoomsde.runfile import Setup
from hoomsde.runfile.grid import setups_on_grid
from hoomsde.runfile.schema import entries
from hoomsde.runfile.setups import as_setup
from hoomsde.studies.axes import Axes, axis_datasets, labels_of, read_axes, shape_of
from hoomsde.studies.perturbation import OUTCOMES, follow_perturbations
from hoomsde.studies.resuming import refuse_to_overwrite
from hoomsde.studies.study import stamp
from hoomsde.theory import STABILITY_CLASSES, critical_photon_number, growth_rate, stability_class
from hoomsde.theory.grids import models_of
from hoomsde.theory.spectra import in_frame, steady
from integrators import SDEError

MODELS = ("linear4", "ho3", "ho5", "ho7")
BRANCHES = ("lower", "upper")
Values = str | Iterable[Any] | None
_MOST_PERIODS = 10**6


def stability(
    setup: Setup | FilePath,
    path: FilePath | None = None,
    *,
    detuning: Values = None,
    power: Values = None,
    alpha: Values = None,
    over: Mapping[str, str | Iterable[Any]] | None = None,
    periods: float = 200,
    overwrite: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """The map over `detuning` and either `power` or `alpha`, each a list or "start:stop:count[:log]".

    They are those of the driven cavity. Left out, they are 64 detunings within ±2 Ω, and 64 powers from a hundredth
    to a hundred times the setup's. `over` gives any two keys instead, as for a sweep. Where a device with a mirror has
    fixed points, each is followed in time for `periods` mechanical periods; 0 leaves that out.
    """
    setup, cores, warnings = as_setup(setup), check_pool(threads, None, None, None), Warnings()
    if steady(setup) is not setup or (setup.equations and setup.equations.functions):
        raise InputError(
            "A stability map needs a lasting state. Remove each drive's shape and chirp, and any function."
        )
    if not 0 <= periods <= _MOST_PERIODS:
        raise InputError(f"periods = {periods:g}: give a number from 0 to {_MOST_PERIODS:,}.")
    if over and any(given is not None for given in (detuning, power, alpha)):
        raise InputError("Give over, or else detuning and the drive, not both.")
    axes = _any_axes(over) if over else _axes(setup, detuning, power, alpha)
    target = None if path is None else as_path(path)
    with claimed(target) if target else nullcontext():
        if target and not overwrite:
            refuse_to_overwrite(target)
        attributes: dict[str, Any] = {"kind": "stability", "run_file": setup.to_toml(), "noisy": 0}
        if not over and _is_the_papers(setup):
            datasets, static = _by_the_paper(setup, axes), True
            attributes["classes"] = json.dumps(STABILITY_CLASSES)
        else:
            datasets, static = _by_exponents(setup, axes, warnings, progress)
        periods = periods if static and setup.device and setup.device.mechanics else 0
        if periods:
            datasets |= _in_time(setup, axes, datasets["bistable"].values, periods, cores, progress)
        attributes |= {"periods": periods, "outcomes": json.dumps(OUTCOMES)}
        result = Result(stamp(warnings) | attributes, datasets | axis_datasets(axes))
        if target:
            hdf5.write(target, result.attributes, result.datasets)
    return result


def _any_axes(over: Mapping[str, str | Iterable[Any]]) -> Axes:
    axes = read_axes(over)
    numbers = all(dataset.values.dtype.kind != "U" for dataset in axis_datasets(axes).values())
    if len(axes) != 2 or not numbers or any(key.startswith(("model.", "twin.", "run.", "output.")) for key in axes):
        raise InputError("over must give two keys that are real numbers of the device, its drives or the equations.")
    return axes


def _axes(setup: Setup, detuning: Values, power: Values, alpha: Values) -> Axes:
    cavities, drives = setup.device.cavities if setup.device else (), entries(setup.tables.get("drive", []))
    if not setup.device or not cavities or len(drives) > 1:
        raise InputError(
            "Detuning and drive are the axes for a cavity under a single cw drive. Name two keys instead, "
            'as in over={"drive.0.power": …, "drive.1.power": …}, or with --over twice.'
        )
    cavity, rate = next((each for each in cavities if each.drive.tones), cavities[0]), " rad/s" if setup.si else ""
    if power is not None and alpha is not None:
        raise InputError("Give power or alpha, not both.")
    if power is None and alpha is None:
        if not (strength := cavity.drive.peak):
            raise InputError("The setup is dark, so give the range of power or alpha.")
        if cavity.photon_energy:
            watts = strength**2 * cavity.photon_energy / (cavity.eta * cavity.kappa)
            power = f"{watts / 100!r} W:{watts * 100!r} W:64:log"
        else:
            alpha = f"{strength / 10!r}{rate}:{strength * 10!r}{rate}:64:log"
    if detuning is None:
        reach = 2 * max((mirror.omega_m for mirror in setup.device.mechanics), default=2 * cavity.kappa)
        resonant = -setup.device.frames[cavity.name]
        detuning = f"{resonant - reach!r}{rate}:{resonant + reach!r}{rate}:64"
    table = "system" if "system" in setup.tables else f"cavity.{cavity.name}"
    given = {f"{table}.detuning": detuning, "drive.power": power, "drive.alpha": alpha}
    return read_axes({key: values for key, values in given.items() if values is not None})


def _is_the_papers(setup: Setup) -> bool:
    return bool(setup.device and not setup.device.beyond_one_pair and setup.device.rest is None)


def _plain(setup: Setup) -> Setup:
    """Its equations as they stand, without noise."""
    return setup.replace(dict.fromkeys(["model", "twin", "run", "output"])).replace({"model.noise": "none"})


def _by_exponents(setup: Setup, axes: Axes, warnings: Warnings, progress: bool) -> tuple[Datasets, bool]:
    """The datasets, and whether every point is a fixed point."""
    plain = _plain(setup).resolved(duration=setup.run.duration if setup.equations else None)
    branches = BRANCHES if setup.device else BRANCHES[:1]
    shape = shape_of(axes)
    with progress_bar(len(branches) * math.prod(shape), progress) as bar:
        found = [_leading(plain.replace({"model.branch": branch}), axes, bar) for branch in branches]
    lower, upper = found[0], found[-1]

    unknown = int((np.isnan(lower.rates) | np.isnan(upper.rates)).sum())
    if unknown:
        warnings.add(f"At {unknown} points no fixed point or orbit is found, so their rate is NaN. Run one to see why.")
    bistable = np.linalg.norm(upper.centres - lower.centres, axis=1) > 1e-6 * np.linalg.norm(lower.centres, axis=1)
    on_grid = partial(Dataset, axes=labels_of(axes))
    datasets = {"bistable": on_grid(bistable.reshape(shape).astype(np.int8))}
    for branch, own in zip(BRANCHES, (lower, upper), strict=True):
        datasets[f"{branch}/rate/linear"] = on_grid(own.rates.reshape(shape), Units(setup.si).time(-1))
    return datasets, lower.static and not unknown


class _Leading(NamedTuple):
    """Over the points of a grid, with NaN where there is no steady motion."""

    rates: np.ndarray
    """The real part of the leading exponent."""
    centres: np.ndarray
    """(points, modes): the centre of the motion."""
    static: bool
    """Whether each motion is a fixed point."""


def _leading(setup: Setup, axes: Axes, bar: Any) -> _Leading:
    total = math.prod(shape_of(axes))
    modes = setup.device.modes if setup.device else setup.equations.states
    rates = np.full(total, np.nan)
    centres = np.full((total, len(modes)), np.nan, complex)
    static = True
    for points, model in models_of(each for _, each in setups_on_grid(setup, axes)):
        with suppress(InputError, SDEError):
            if isinstance(model, Model):
                point = model.operating_point
                leading = model.without_creep(point.linear.exponents)[:, 0].real
                rates[points] = np.where(point.found, leading, np.nan)
                centres[points] = np.column_stack([point.rest[name] for name in modes])
                static = static and point.static
        bar.update(points.stop - points.start)
    return _Leading(rates, centres, static)


def _by_the_paper(setup: Setup, axes: Axes) -> Datasets:
    """One cavity and one mirror have their working points in closed form, and the paper's models too."""
    detunings, drives = ([in_frame(setup.replace({key: value})) for value in values] for key, values in axes.items())
    system = replace(setup.system, detuning=np.array([each.system.detuning for each in detunings])[:, None])
    alpha = np.array([each.cavities[0].drive.steady for each in drives])
    on_grid, rate = partial(Dataset, axes=labels_of(axes)), Units(setup.si).time(-1)
    points = {branch: working_point(system, alpha, branch, setup.model.m_bar) for branch in BRANCHES}
    critical = critical_photon_number(setup.system)
    bistable = points["upper"].n_bar > points["lower"].n_bar
    datasets = {
        "bistable": on_grid(bistable.astype(np.int8)),
        "critical_photon_number": Dataset(np.array(critical, float)),
    }
    rates = {name: np.empty(bistable.shape) for name in MODELS}
    for (branch, point), new in zip(points.items(), (np.ones_like(bistable), bistable), strict=True):
        rates = {name: values.copy() for name, values in rates.items()}
        for name in MODELS * bool(new.any()):  # a lone root is both branches, and is solved once
            rates[name][new] = growth_rate(name, _select(system, new), _select(point, new))
        datasets |= {f"{branch}/rate/{name}": on_grid(values, rate) for name, values in rates.items()}
        datasets[f"{branch}/rate/linear"] = datasets[f"{branch}/rate/linear4"]
        datasets[f"{branch}/n_bar"] = on_grid(point.n_bar)
        datasets[f"{branch}/class"] = on_grid(stability_class(rates["linear4"], rates["ho5"]).astype(np.int8))
        datasets[f"{branch}/above_critical"] = on_grid((point.n_bar > critical).astype(np.int8))
    return datasets


def _select(record: Any, where: np.ndarray) -> Any:
    """A system or a working point, at those points of the grid alone."""
    return replace(record, **{name: np.broadcast_to(value, where.shape)[where] for name, value in vars(record).items()})


def _in_time(setup: Setup, axes: Axes, bistable: np.ndarray, periods: float, cores: int, progress: bool) -> Datasets:
    (detuning_key, detunings), (drive_key, drives) = axes.items()
    assert setup.device
    plain = _plain(setup).resolved(duration=periods * 2 * math.pi / min(m.omega_m for m in setup.device.mechanics))

    def column(j: int) -> np.ndarray:
        """(quantities, branches, detunings). A strong drive needs a short step, so each column has its own."""
        places = [(0, i) for i in range(len(detunings))] + [(1, i) for i in np.flatnonzero(bistable[:, j])]
        changes = ({detuning_key: detunings[i], drive_key: drives[j], "model.branch": BRANCHES[k]} for k, i in places)
        measured = follow_perturbations([plain.replace(change) for change in changes])
        both = np.repeat(measured[:, None, : len(detunings)], 2, axis=1)
        both[:, 1, bistable[:, j] > 0] = measured[:, len(detunings) :]
        return both

    columns = []
    with ThreadPoolExecutor(cores) as pool, progress_bar(len(drives), progress) as bar:
        for measured in pool.map(column, range(len(drives))):
            columns.append(measured)
            bar.update()
    rate, amplitude, outcome = np.stack(columns, axis=-1)
    parts = (
        ("rate/nonlinear", rate, Units(setup.si).time(-1)),
        ("amplitude", amplitude, "1"),
        ("outcome", outcome.astype(np.int8), "1"),
    )
    return {
        f"{branch}/{name}": Dataset(values[k], units, labels_of(axes))
        for k, branch in enumerate(BRANCHES)
        for name, values, units in parts
    }
