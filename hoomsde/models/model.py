"""A Model: an SDE with its numbers, how its start is drawn, and what is read from it.

Planning, the engine and the analyses see only this, and never ask for its name.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from hoomsde.common.dataset import Datasets, Units
from hoomsde.device.operating_point import OperatingPoint
from hoomsde.models.quantities import Quantity, known_quantities
from hoomsde.runfile import Setup
from integrators.accuracy.step_size import Probe
from integrators.equations.problem import Problem
from integrators.schemes import DEFAULT

States = dict[str, Any]
"""Values by name, each a number or an array over lanes or points."""

TWIN = "twin "
"""What the names of a twin's variables begin with."""


def mean_of(name: str) -> str:
    """The name of a state's noise-free copy, which some models carry alongside."""
    return f"mean of {name}"


def with_means(states: States, means: States) -> States:
    return states | {mean_of(name): value for name, value in means.items()}


class Start(NamedTuple):
    """The states of the operating point's equations at t = 0."""

    draw: Callable[[np.ndarray, np.ndarray], States]
    """From the point of each lane, and its standard normals (normals, lanes)."""
    normals: int
    variance: States
    """E|δx|² of each mode, over the points."""
    settled: bool = False
    """Whether it is the stationary state already."""


class Scales(NamedTuple):
    """What the linearised equations do not show."""

    size: float
    """The natural size of the modes."""
    signal_rate: float = 0.0
    """The fastest rate of any coefficient that depends on time."""
    band: float = 0.0
    """A frequency that spectra should reach, even where there is no line."""
    least_band: float = 0.0
    """What they must still reach when a long run is sampled sparsely."""
    far: Mapping[str, np.ndarray] | None = None
    """How far the modes may go late in a run, as `Model.probes` takes it."""


class Dark(NamedTuple):
    """Outside the intervals `busy` (k, 2), these coefficients may be taken as zero, which leaves linear equations."""

    coefficients: tuple[str, ...]
    busy: np.ndarray


@dataclass(frozen=True, eq=False)
class Model:
    setup: Setup
    """That of the first point. The others differ from it in numbers alone."""
    problem: Problem
    operating_point: OperatingPoint
    start: Start
    scales: Scales
    modes: tuple[str, ...]
    """The states that have averages, covariances and snapshots, and that stop a trajectory at the threshold."""
    variables: tuple[str, ...]
    """All that a result stores."""
    outputs: tuple[str, ...] = ()
    mirrors: tuple[str, ...] = ()
    vacuum: Mapping[str, float] = field(default_factory=dict)
    """E|z|² of each mode without quanta: ½ in symmetric order, 0 for a classical variable. Unknown if left out."""
    complete: Callable[[States, States], States] = with_means
    """All of its states, given those of the operating point's equations and their noise-free values."""
    means: np.ndarray | None = None
    """Where those noise-free values start, if not where the run does."""
    scheme: str = DEFAULT
    """What "auto" stands for. If that is "exact", the model is the linearisation about its operating point."""
    bounded: bool = True
    """Whether its growth saturates, as that of the untruncated equations does."""
    shares_stability: bool = True
    """Whether small fluctuations of its modes decay or grow as those about the operating point do."""
    averaged: bool = False
    """Whether its steps pass over the oscillations that its carriers stand for."""
    dark: Dark | None = None
    twinned: tuple[str, ...] = ()
    """The variables that a twin has too, under `TWIN` + name."""
    partners: Mapping[str, str] = field(default_factory=dict)
    """In normal order, a variable's second moments are its own less those of its partner, and lack the vacuum's."""
    doubts: tuple[str, ...] = ()
    """The conditions of its own that fail here, each with a figure and a remedy."""
    review: Callable[[Datasets], Sequence[str]] = lambda datasets: ()
    """Those that only the finished run shows to fail."""

    @property
    def noisy(self) -> bool:
        return bool(self.problem.sde.noises)

    @property
    def points(self) -> int:
        return self.problem.points

    @property
    def units(self) -> Units:
        return Units(self.setup.si)

    @property
    def quantities(self) -> dict[str, Quantity]:
        output = self.setup.output
        return known_quantities(self.variables, self.mirrors, output.source, output.homodyne)

    def initial(self, points: np.ndarray, normals: np.ndarray) -> States:
        means = self.operating_point.start if self.means is None else self.means
        return self.complete(self.start.draw(points, normals), self.operating_point.named(means[points]))

    def doubting(self, *doubts: str) -> "Model":
        return replace(self, doubts=(*self.doubts, *doubts))

    def probes(self, reach: Mapping[str, np.ndarray]) -> list[Probe]:
        """Where to judge a step. `reach` is each mirror's distance from rest, and each other mode's modulus."""
        rest, sde, probes = self.operating_point.named(self.operating_point.centre), self.problem.sde, []
        for sign in (1, -1):
            states = dict(rest)
            for name, size in reach.items():
                turn = np.exp(1j * np.angle(rest[name])) if self.mirrors else sign
                states[name] = rest[name] + sign * size if name in self.mirrors else size * turn
            states = self.complete(states, states)
            probes.append(
                (sde.layout.pack(states), {name: states[name] for name in states if name in self.problem.signals})
            )
        return probes

    def reach(self, mean: States, mean_square: States, points: Any = slice(None)) -> dict[str, np.ndarray]:
        """The largest that these moments (points, times) show, in the form that `probes` takes."""
        rest, reach = self.operating_point.named(self.operating_point.centre[points]), {}
        for name in self.modes:
            centre = rest[name][:, None] if name in self.mirrors else np.zeros(1)
            power = mean_square[name] - 2 * (mean[name] * centre.conj()).real + abs(centre) ** 2
            reach[name] = np.sqrt(np.nan_to_num(power).max(axis=1).clip(0))
        return reach
