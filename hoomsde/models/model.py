"""A Model: an open system. It is an SDE with named inputs, outputs and noises, a start and an operator order.

A Model has one structure and any number of points, at each of which its numbers differ. It knows no run file.
Planning, the engine and the analyses never ask what kind of model they were given.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from hoomsde.common.dataset import Datasets
from hoomsde.device.damping import ELEMENT, without_creep
from hoomsde.device.operating_point import OperatingPoint
from hoomsde.models.mean_field import States, with_means
from hoomsde.models.signals import Signal
from hoomsde.models.wiring import readable_outputs
from integrators import SDE
from integrators.accuracy.step_size import Probe
from integrators.equations.problem import Problem
from integrators.schemes import DEFAULT

TWIN = "twin "
"""What the names of a twin's variables begin with."""


class Start(NamedTuple):
    """The states of the operating point's equations at t = 0."""

    draw: Callable[[np.ndarray, np.ndarray], States]
    """From the point of each lane, and its standard normals (normals, lanes)."""
    normals: int
    variance: States
    """E|δx|² of each mode, over the points."""
    settled: bool = False
    """Whether it is the stationary state already."""
    listed: int = 0
    """How many starts the user has listed. The last normal picks one by its quantile, so trials draw them at random."""

    def picking(self, trajectories: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """`normals`, with the last set so that each of the `trajectories` takes the start that is listed for it."""
        if not self.listed:
            return normals
        quantiles = (trajectories + 0.5) / self.listed
        return np.vstack([normals[:-1], list(map(NormalDist().inv_cdf, quantiles))])


def picked(normals: np.ndarray, listed: int) -> np.ndarray:
    """Which of so many `listed` starts each lane takes: the inverse of `Start.picking`."""
    quantiles = np.array(list(map(NormalDist().cdf, normals[-1])))
    return np.minimum(quantiles * listed, listed - 1).astype(int)


class Dark(NamedTuple):
    """Outside the intervals `busy` (k, 2), these coefficients may be taken as zero, which leaves linear equations."""

    coefficients: tuple[str, ...]
    busy: np.ndarray


class Hints(NamedTuple):
    """What planning needs to know, and cannot see in the linearised equations."""

    size: float = 1.0
    """How large the drives may make the modes."""
    signal_rate: float = 0.0
    """The fastest rate of any coefficient that depends on time."""
    frequencies: tuple[float, ...] = ()
    """Of periodic terms that no signal shows, since the kernel works them out from t."""
    band: float = 0.0
    """A frequency that spectra should reach, even where there is no line."""
    least_band: float = 0.0
    """What they must still reach when a long run is sampled sparsely."""
    far: Mapping[str, np.ndarray] | None = None
    """How far the modes may go late in a run, as `Model.probes` takes it. None if nothing is known of that."""
    dark: Dark | None = None
    scheme: str = DEFAULT
    """What "auto" stands for. If that is "exact", the model is the linearisation about its operating point."""
    bounded: bool = True
    """Whether its growth saturates, as that of the untruncated equations does."""
    shares_stability: bool = True
    """Whether small fluctuations of its modes decay or grow as those about the operating point do."""
    averaged: bool = False
    """Whether its steps pass over the oscillations that its carriers stand for."""
    creep: np.ndarray | None = None
    """(points, elements): the rates at which the Maxwell elements of its baths relax, if it has any."""


class Ports(NamedTuple):
    """Where signals may enter a model, and those that do."""

    inputs: tuple[str, ...]
    """The real numbers to which a signal may be added."""
    bare: SDE
    """The equations before any signal."""
    bare_mean_field: SDE
    """Those of the operating point, likewise."""
    find_operating_point: Callable[[SDE, States], OperatingPoint]
    """Of those equations once they are connected, given the values of their coefficients."""
    signals: tuple[Signal, ...] = ()


class Derivation(NamedTuple):
    """How a transform made a model from others. This is what lets transforms compose in any order."""

    transform: Callable[..., "Model"]
    sources: tuple["Model", ...]

    def after(self, change: Callable[["Model"], "Model"]) -> "Model":
        """The model that the transform makes once each source has been changed."""
        return self.transform(*map(change, self.sources))


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    """For messages."""
    problem: Problem
    """The equations that are stepped, with their numbers."""
    operating_point: OperatingPoint
    begin: Callable[["Model"], Start]
    """Makes the `start`, which a signal may change."""
    modes: tuple[str, ...]
    """The states that have averages, covariances and snapshots, and that stop a trajectory at the threshold."""
    variables: tuple[str, ...]
    """All that a result stores."""
    fields: tuple[str, ...] = ()
    """The output fields among them."""
    mirrors: tuple[str, ...] = ()
    vacuum: Mapping[str, float] = field(default_factory=dict)
    """The operator order, as E|z|² of each mode without quanta: ½ if symmetric, 0 if classical, unknown if absent."""
    partners: Mapping[str, str] = field(default_factory=dict)
    """In normal order, a variable's second moments are its own less those of its partner, and lack the vacuum's."""
    twinned: tuple[str, ...] = ()
    """The variables that a twin has too, under `TWIN` + name."""
    ports: Ports | None = None
    """None where an approximation has worked the inputs into other numbers, so that nothing can be connected."""
    derivation: Derivation | None = None
    complete: Callable[[States, States], States] = with_means
    """All of its states, given those of the operating point's equations and their noise-free values."""
    means: np.ndarray | None = None
    """Where those noise-free values start, if not where the run does."""
    hints: Hints = field(default_factory=Hints)
    doubts: tuple[str, ...] = ()
    """The conditions of its own that fail here, each with a figure and a remedy."""
    review: Callable[[Datasets], Sequence[str]] = lambda datasets: ()
    """Those that only the finished run shows to fail."""

    @property
    def points(self) -> int:
        return self.problem.points

    @property
    def inputs(self) -> tuple[str, ...]:
        """The numbers to which `connect` can add a signal."""
        return self.ports.inputs if self.ports else ()

    @property
    def outputs(self) -> tuple[str, ...]:
        """What a signal can read."""
        return tuple(readable_outputs(self.ports.bare_mean_field, self.ports.signals, {})) if self.ports else ()

    @property
    def signals(self) -> tuple[Signal, ...]:
        """Those that are connected."""
        return self.ports.signals if self.ports else ()

    @property
    def noises(self) -> tuple[str, ...]:
        return self.problem.sde.noise_layout.names

    @property
    def noisy(self) -> bool:
        return bool(self.noises)

    @property
    def elements(self) -> tuple[str, ...]:
        """The states that belong to structural baths, with any copies that a transform has made of them."""
        if self.hints.creep is None:
            return ()
        return tuple(state.name for state in self.problem.sde.states if ELEMENT in state.name)

    def without_creep(self, exponents: np.ndarray) -> np.ndarray:
        """Its `exponents` (points, n), with those of its baths' own states replaced by the leading other one."""
        return exponents if self.hints.creep is None else without_creep(exponents, self.hints.creep)

    @cached_property
    def start(self) -> Start:
        return self.begin(self)

    def initial(self, points: np.ndarray, normals: np.ndarray) -> States:
        """Every state at t = 0, for lanes at these `points` and with these standard `normals` (normals, lanes)."""
        point = self.operating_point
        means = point.start if self.means is None else self.means
        return self.complete(self.start.draw(points, normals), point.named(means[points]))

    def doubting(self, *doubts: str) -> "Model":
        return replace(self, doubts=(*self.doubts, *doubts))

    def probes(self, reach: Mapping[str, np.ndarray]) -> list[Probe]:
        """Where to judge a step. `reach` is each mirror's distance from rest, and each other mode's modulus."""
        rest = self.operating_point.rest
        probes = []
        for sign in (1, -1):
            states = dict(rest)
            for name, size in reach.items():
                if name in self.mirrors:
                    states[name] = rest[name] + sign * size
                elif self.mirrors:  # a cavity keeps its phase, which decides how it pushes them
                    states[name] = size * np.exp(1j * np.angle(rest[name]))
                else:
                    states[name] = size * sign
            states = self.complete(states, states)
            signals = {name: value for name, value in states.items() if name in self.problem.signals}
            probes.append((self.problem.sde.layout.pack(states), signals))
        return probes

    def reach(self, mean: States, mean_square: States, points: Any = slice(None)) -> dict[str, np.ndarray]:
        """The largest that these moments (points, times) show, in the form that `probes` takes."""
        rest = self.operating_point.named(self.operating_point.centre[points])
        reach = {}
        for name in self.modes:
            centre = rest[name][:, None] if name in self.mirrors else np.zeros(1)
            power = mean_square[name] - 2 * (mean[name] * centre.conj()).real + abs(centre) ** 2
            reach[name] = np.sqrt(np.nan_to_num(power).max(axis=1).clip(0))
        return reach
