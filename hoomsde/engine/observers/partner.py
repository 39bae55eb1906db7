"""Turns positive-P's moments into symmetric order: those of a variable, less those of its partner, plus the vacuum's.

The two are uncorrelated, since the equations are the same with every partner's sign changed. So their errors add
in quadrature.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hoomsde.common.dataset import Datasets
from hoomsde.engine.observers.base import Flight, Observer
from hoomsde.engine.observers.tallies import Contribution, Pooled, Shapes, Totals
from integrators.stepping.ensemble import Stretch

_APART = "partner/"


def _tally(name: str) -> str:
    return name.replace("tallies/", f"tallies/{_APART}", 1)


class Partner(Observer):
    """`same` is `own` over again, in a frame where each name stands for its partner. It keeps its sums apart.

    `vacuum` has the second moments, by path. What this reports of them takes the place of what `own` does.
    """

    def __init__(self, own: Observer, same: Observer, vacuum: Mapping[str, Any]) -> None:
        super().__init__(own.frame)
        self._own, self._same, self._vacuum = own, same, vacuum

    def totals(self) -> Shapes:
        return {_tally(name): shape for name, shape in self._same.totals().items()}

    def carried(self, lanes: int) -> Shapes:
        return {_APART + name: shape for name, shape in self._same.carried(lanes).items()}

    def observe(self, flight: Flight, stretch: Stretch) -> Iterator[Contribution]:
        return _renamed(self._same.observe(_apart(flight), stretch))

    def finish(self, flight: Flight) -> Iterator[Contribution]:
        return _renamed(self._same.finish(_apart(flight)))

    def report(self, totals: Totals) -> Datasets:
        own, datasets = self._own.report(totals), {}
        same = self._same.report({name: totals[_tally(name)] for name in self._same.totals()})
        for path in (path for path in self._vacuum if path in own):
            error = f"{path}_stderr"
            datasets[path] = replace(own[path], values=own[path].values - same[path].values + self._vacuum[path])
            datasets[error] = replace(own[error], values=np.hypot(own[error].values, same[error].values))
        return datasets | {f"positive_p/{path}": same[path] for path in same if path.startswith("mean_square/")}


def _apart(flight: Flight) -> Flight:
    carried = {name.removeprefix(_APART): x for name, x in flight.carried.items() if name.startswith(_APART)}
    return Flight(flight.batch, flight.ensemble, carried)


def _renamed(contributions: Iterable[Contribution]) -> Iterator[Contribution]:
    for part in contributions:
        assert isinstance(part, Pooled)
        yield replace(part, name=_APART + part.name)
