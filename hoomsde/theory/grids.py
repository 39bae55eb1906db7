"""The untruncated equations over a grid of setups, in as few models as will do."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

from hoomsde.errors import InputError
from hoomsde.models import Model
from hoomsde.runfile import Setup
from hoomsde.theory.spectra import steady, untruncated
from integrators import SDEError


def models_of(setups: Iterable[Setup]) -> Iterator[tuple[slice, Model | str]]:
    """For all their points in turn: which ones a model holds, and that model, or why they have no steady motion."""
    done = 0
    for _, alike in groupby(map(steady, setups), _kind):
        for points, model in _isolating_failures(list(alike)):
            yield slice(done, done + points), model
            done += points


def _kind(setup: Setup) -> Any:
    """Fixed points of one structure are found together. Each orbit is found alone, so it needs no company."""
    if setup.device is None:
        return setup.equations.sde, tuple(setup.equations.functions), setup.run
    if not setup.device.in_frames().constant:
        return setup
    return setup.device.structure, setup.device.rest is None


def _isolating_failures(setups: Sequence[Setup]) -> Iterator[tuple[int, Model | str]]:
    """One point without a steady state must not cost the others theirs, so a batch that fails is halved."""
    points = sum(setup.points for setup in setups)
    try:
        model = untruncated(*setups)
    except (InputError, SDEError) as error:
        if points == 1:
            yield 1, str(error)
            return
        parts = setups if len(setups) > 1 else setups[0].halves()
        middle = len(parts) // 2
        yield from _isolating_failures(parts[:middle])
        yield from _isolating_failures(parts[middle:])
    else:
        yield points, model
