"""A signal u(t): a source, through a filter, that is added to inputs of a Model.

Every number here may be an array over the model's points.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from hoomsde.device.system import Numbers
from hoomsde.errors import InputError


class WhiteNoise(NamedTuple):
    """Gaussian, with E u(t) u(t′) = density · δ(t − t′). Where it multiplies the state, it is Stratonovich's."""

    density: Numbers


class Output(NamedTuple):
    """gain · (y − setpoint), where y is the sum of the model's outputs `names`."""

    names: tuple[str, ...]
    gain: Numbers = 1.0
    setpoint: Numbers = 0.0
    of_mean_field: bool = False
    """Whether y is read from the noise-free motion, and so is the same for every trajectory."""


class Filter(NamedTuple):
    """A rational function of s = iω. Coefficients run from the highest power down, and the denominator is longer."""

    numerator: Sequence[Numbers]
    denominator: Sequence[Numbers]

    @property
    def order(self) -> int:
        """How many states it takes."""
        return len(self.denominator) - 1


def low_pass(rate: Numbers) -> Filter:
    """rate / (s + rate)."""
    return Filter([rate], [1.0, rate])


class Form(NamedTuple):
    """A signal without its numbers. Signals of one form give the same equations."""

    name: str
    to: tuple[str, ...]
    reads: tuple[str, ...]
    """The outputs; none for a noise."""
    of_mean_field: bool
    order: int
    """Of the filter; 0 without one."""


@dataclass(frozen=True, eq=False)
class Signal:
    """Behind a filter, a signal is a variable of the model, under its `name`. `to` are the inputs that it enters."""

    name: str
    to: tuple[str, ...]
    source: WhiteNoise | Output
    filter: Filter | None = None

    def __post_init__(self) -> None:
        if self.filter is None and isinstance(self.source, Output):
            raise InputError(f"The signal {self.name} would close a loop with no state in it. Give it a filter.")
        if self.filter and not 0 < len(self.filter.numerator) < len(self.filter.denominator):
            raise InputError(f"The filter of {self.name} must fall off: its numerator needs the lower degree.")

    @property
    def form(self) -> Form:
        order = self.filter.order if self.filter else 0
        if isinstance(self.source, WhiteNoise):
            return Form(self.name, tuple(self.to), (), False, order)
        return Form(self.name, tuple(self.to), tuple(self.source.names), self.source.of_mean_field, order)

    @property
    def numbers(self) -> dict[str, Any]:
        """The value of each symbol that `wiring` writes for it."""
        if isinstance(self.source, WhiteNoise):
            numbers = {"density": self.source.density}
        else:
            numbers = {"gain": self.source.gain, "setpoint": self.source.setpoint}
        if self.filter:
            leading, *others = self.filter.denominator
            numerator = [*[0.0] * (self.filter.order - len(self.filter.numerator)), *self.filter.numerator]
            for k, (above, below) in enumerate(zip(numerator, others, strict=True)):
                numbers[f"numerator {k}"] = above / leading
                numbers[f"denominator {k}"] = below / leading
        return {f"{self.name}.{key}": value for key, value in numbers.items()}
