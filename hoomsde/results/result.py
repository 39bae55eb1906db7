"""A finished run or sweep, as NumPy arrays under the paths of its file."""

import json
import re
from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hoomsde.common.dataset import Dataset, Datasets, is_tally
from hoomsde.common.paths import FilePath, as_path
from hoomsde.engine.observers.statistics import variance_of
from hoomsde.errors import InputError, warn
from hoomsde.results import hdf5
from hoomsde.results.claim import claimed
from hoomsde.results.grid import at_grid_point
from hoomsde.runfile import Setup

if TYPE_CHECKING:
    import xarray


class Roles(NamedTuple):
    modes: list[str]
    """Cavities, then mirrors; or the states of one's own equations."""
    mirrors: list[str]
    outputs: list[str]
    vacuum: dict[str, float]
    """What E|x|² holds without quanta, for the modes of which that is known."""

    @property
    def cavities(self) -> list[str]:
        return [name for name in self.modes if f"{name}_out" in self.outputs]

    def is_output(self, spectrum: str) -> bool:
        """Whether that spectrum is of light that has left, so that the vacuum gives it ½."""
        return spectrum in self.outputs or spectrum.startswith("homodyne_")

    def is_optical(self, spectrum: str) -> bool:
        """Whether that spectrum is of a whole optical field, in which +ω and −ω are different colours."""
        return any(spectrum in (cavity, f"{cavity}_out") for cavity in self.cavities)

    def quanta(self, mode: str) -> str:
        """What to call a mode's occupation."""
        kind, word = (self.mirrors, "phonons") if mode in self.mirrors else (self.cavities, "photons")
        if mode not in kind:
            return f"quanta in {mode}" if self.vacuum.get(mode) else f"E|{mode}|²"
        return word if len(kind) == 1 else f"{word} in {mode}"


class Result:
    """`result["mean/a"]` is the dataset of that path, and `result.mean["a"]` is the same."""

    def __init__(self, attributes: hdf5.Attributes, datasets: Datasets, equations: Any = None) -> None:
        self.attributes, self.datasets, self._equations = attributes, datasets, equations

    def __getitem__(self, path: str) -> np.ndarray:
        if path not in self.datasets:
            shown = [name for name in self.datasets if not is_tally(name) and not name.endswith("_stderr")]
            raise KeyError(f"the result has no {path}. It has {', '.join(shown)}")
        return self.datasets[path].values

    def __contains__(self, path: str) -> bool:
        return path in self.datasets

    def __repr__(self) -> str:
        groups = dict.fromkeys(path.split("/")[0] for path in self.datasets if not is_tally(path))
        return f"<hoomsde {self.kind} result: {', '.join(groups)}>"

    def _repr_html_(self) -> str:
        return resolve_name("hoomsde.plots:for_notebook")(self)  # by name, since the plots build on this

    def group(self, name: str) -> dict[str, np.ndarray]:
        """The datasets under `name`, by the rest of their paths."""
        prefix = name + "/"
        return {path.removeprefix(prefix): d.values for path, d in self.datasets.items() if path.startswith(prefix)}

    time = property(lambda self: self["time"], doc="(samples).")
    trajectories = property(lambda self: self.group("trajectories"), doc="(keep, samples), by variable.")
    mean = property(lambda self: self.group("mean"), doc="E x, by variable; errors under NAME_stderr.")
    mean_square = property(lambda self: self.group("mean_square"), doc="E|x|², likewise.")
    spectra = property(lambda self: self.group("spectra"), doc='Densities against "omega", likewise.')
    modes = property(lambda self: self.group("modes"), doc="One complex number a shot, by temporal mode.")

    @property
    def spectrum_names(self) -> list[str]:
        return [name for name in self.spectra if name != "omega" and not name.endswith("_stderr")]

    @property
    def kind(self) -> str:
        """One of "run", "custom" (the user's own equations), "sweep", "stability" and "theory"."""
        return self.attributes["kind"]

    @property
    def warnings(self) -> list[str]:
        return json.loads(self.attributes["warnings"])

    @cached_property
    def setup(self) -> Setup:
        """The setup that repeats the run, with all that was chosen filled in."""
        waveforms, equations = _waveforms(self.datasets), self._equations
        if equations is None and "equations" in self.attributes:
            if "equation_trees" not in self.attributes:
                raise InputError(
                    "A result of format 1 holds one's own equations only as text. Run them again for this."
                )
            from hoomsde.runfile.own_equations import OwnEquations  # loads SymPy

            equations = OwnEquations.from_json(self.attributes["equation_trees"], waveforms)
        return Setup.from_toml(self.attributes["run_file"], waveforms, equations)

    @cached_property
    def roles(self) -> Roles:
        """Which variables are modes, mirrors and output fields."""
        if "roles" in self.attributes:
            return Roles(**json.loads(self.attributes["roles"]))
        if self.kind == "custom":
            paths = [
                path.removeprefix("mean/")
                for path, d in self.datasets.items()
                if path.startswith("mean/") and d.axes == ("time",)
            ]
            modes = [name for name in paths if not name.endswith("_stderr")]
            return Roles(modes, [], [], {name: 0.0 for name in modes if not np.iscomplexobj(self.mean[name])})
        return Roles(["a", "b"], ["b"], ["a_out"], dict.fromkeys("ab", 0.5 if self.attributes["noisy"] else 0.0))

    @property
    def si(self) -> bool:
        """Whether times are in seconds, and rates in rad/s."""
        return self.datasets["time"].units == "s" if "time" in self else self.setup.si

    def _vacuum(self, variable: str) -> float:
        if variable in self.roles.vacuum or not self.attributes["noisy"]:
            return self.roles.vacuum.get(variable, 0.0)
        if "equations" not in self.attributes:
            return 0.5
        taken = 0.5 if re.fullmatch(r"[ab]\d*", variable) else 0.0
        warn(
            f"The equations do not say whether {variable} is a quantum mode, so by its name {taken:g} is subtracted. "
            f"Give hoomsde.custom modes=[{variable}] if it is one in symmetric order, or else modes=[]."
        )
        return taken

    def variance(self, variable: str) -> np.ndarray:
        """E|x − E x|² against time. It keeps its digits under a large mean, unlike E|x|² − |E x|²."""
        self[f"mean/{variable}"]  # says what there is instead
        return variance_of(self.datasets, variable)

    def occupation(self, variable: str, settled: bool = False, coherent: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """A mode's photons or phonons, E|x|² − ½, and their errors: against time, or averaged once `settled`.

        With `coherent` false the mean field is left out, which for b leaves the thermal phonons that cooling
        removes. Without noise, or from a classical variable, there is no vacuum to subtract.
        """
        if settled:
            if self.attributes.get("unsettled"):
                warn(self.attributes["unsettled"])
            path = f"settled/{variable}" if coherent else f"settled_variance/{variable}"
            values, error = self[path], self[f"{path}_stderr"]
        elif coherent:
            values, error = self.mean_square[variable], self.mean_square[f"{variable}_stderr"]
        elif f"variance/{variable}" in self:
            values, error = self[f"variance/{variable}"], self[f"variance/{variable}_stderr"]
        else:  # with the error of a Gaussian's variance
            values = self.variance(variable)
            error = values / np.sqrt(np.maximum(self["remaining"] - 1, 1))
        return values - self._vacuum(variable), error[()]

    def metres(self, mirror: str | None = None) -> float:
        """How many metres a unit of the position X is: √2 x_zpf. The `mirror` is by default the first."""
        device, name = self.setup.device, self._mirror(mirror)
        assert device
        if self.kind != "run":
            raise InputError("Metres need one run. Of a sweep, result.point(i, …) gives one.")
        if device.mode(name).mass is None:
            raise InputError(f'Metres need the mass of {name}. Give it in the run file, as in mass = "40 ng".')
        return float(np.sqrt(2) * device.mode(name).x_zpf)

    def position(self, mirror: str | None = None) -> np.ndarray:
        """(keep, samples): a mirror's position in metres, along the trajectories that were kept."""
        return self.metres(mirror) * np.sqrt(2) * self[f"trajectories/{self._mirror(mirror)}"].real

    def position_spectrum(self, mirror: str | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The two-sided density of a mirror's position in m²/Hz, and its error, at `spectra["omega"]`.

        The run must have asked for it, with "x" or "x_NAME" in output.spectra. A one-sided density is twice as high.
        """
        scale, name = self.metres(mirror) ** 2, self._mirror(mirror)
        mirrors = self.roles.mirrors
        short = name == mirrors[0] and "x" not in self.roles.modes
        for path in [f"spectra/x_{name}", *(["spectra/x"] if short else [])]:
            if path in self:
                return scale * self[path], scale * self[f"{path}_stderr"]
        key = "x" if short else f"x_{name}"
        raise InputError(f'The run took no spectrum of the position of {name}. Add "{key}" to output.spectra.')

    def _mirror(self, name: str | None) -> str:
        mirrors = self.roles.mirrors
        if not mirrors or name not in (None, *mirrors):
            raise InputError(f"The result has no mirror {name or 'at all'}. It has {', '.join(self.roles.modes)}.")
        return name or mirrors[0]

    def point(self, *index: int) -> "Result":
        """The run at one point of a sweep, given its place along each axis."""
        if self.kind != "sweep" or len(index) != self["summary/plan"].ndim:
            raise InputError("point needs the result of a sweep, and one index for each of its axes.")
        axes, plans = json.loads(self.attributes["axes"]), self["summary/plan"]
        changes = {key: values[i] for (key, values), i in zip(axes.items(), index, strict=True)}
        datasets, plan = at_grid_point(self.datasets, index), json.loads(self.attributes["plans"])[plans[index]]
        own = plan.pop("attributes", {})
        setup = self.setup.replace(changes, _waveforms(datasets)).resolved(**plan)
        shared = {key: value for key, value in self.attributes.items() if key not in ("axes", "plans", "warned_points")}
        shared["warnings"] = json.dumps(self._warnings_at(int(np.arange(plans.size).reshape(plans.shape)[index])))
        shared |= {"kind": "custom" if setup.equations else "run", "run_file": setup.to_toml()}
        return Result(shared | {"noisy": int(setup.model.noise != "none")} | own, datasets, setup.equations)

    def _warnings_at(self, flat_index: int) -> list[str]:
        """An older sweep does not say which points its warnings concern. Each then has them all."""
        if "warned_points" not in self.attributes:
            return self.warnings
        concerned = zip(self.warnings, json.loads(self.attributes["warned_points"]), strict=True)
        return [message for message, points in concerned if points is None or flat_index in points]

    def save(self, path: FilePath, overwrite: bool = False) -> None:
        path = as_path(path)
        with claimed(path):
            if path.exists() and not overwrite:
                raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
            hdf5.write(path, self.attributes, self.datasets)

    def to_xarray(self) -> "xarray.Dataset":
        """Every dataset but the running totals, with its axes as coordinates. "/" in a name becomes "_"."""
        try:
            import xarray
        except ImportError:
            raise InputError("to_xarray needs the package xarray. Install it with pip.") from None
        variables = {
            _xarray_name(path): (_dimensions(dataset), dataset.values, {"units": dataset.units})
            for path, dataset in self.datasets.items()
            if not is_tally(path) and not path.startswith("points/")
        }
        return xarray.Dataset(variables, attrs=self.attributes)


def _waveforms(datasets: Datasets) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    names = {path.split("/")[1] for path in datasets if path.startswith("waveforms/")}
    return {n: (datasets[f"waveforms/{n}/time"].values, datasets[f"waveforms/{n}/values"].values) for n in names}


def _xarray_name(path: str) -> str:
    return "omega" if path == "spectra/omega" else path.removeprefix("axes/").replace("/", "_")


def _dimensions(dataset: Dataset) -> list[Any]:
    names = [_xarray_name(axis) for axis in dataset.axes]
    return [f"{name}_2" if name in names[:k] else name for k, name in enumerate(names)]


def open_result(path: FilePath) -> Result:
    """Reads a result file whole."""
    return Result(*hdf5.read(as_path(path)))


Source = Result | FilePath


def as_result(source: Source) -> Result:
    return source if isinstance(source, Result) else open_result(source)


def single_run(source: Source) -> Result:
    result = as_result(source)
    if result.kind not in ("run", "custom"):
        remedy = " In Python, result.point(i, …) gives one." if result.kind == "sweep" else ""
        raise InputError(f'This needs one run, but the result is of the kind "{result.kind}".{remedy}')
    return result


def info(source: Source) -> dict[str, Any]:
    """What a result holds: its attributes, and each dataset's shape, type and units. No values are read."""
    result = source if isinstance(source, Result) else Result(*hdf5.read(as_path(source), values=False))
    datasets = {
        path: {"shape": list(dataset.values.shape), "type": dataset.values.dtype.name, "units": dataset.units}
        for path, dataset in result.datasets.items()
    }
    return result.attributes | {"warnings": result.warnings, "datasets": datasets}
