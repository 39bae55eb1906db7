"""Work in progress, saved beside the result as a checksummed archive of plain arrays."""

import json
import zipfile
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hoomsde.common import stopping
from hoomsde.engine.driver import Work
from hoomsde.engine.observers.base import Batch, Flight
from hoomsde.errors import InputError, warn
from hoomsde.results.atomic import beside, written_whole
from integrators.stepping.ensemble import Ensemble

Identity = dict[str, Any]
"""Every setting that the numbers depend on, by key."""
_DAMAGE = ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile
_BLOCK_BYTES = 2**23


class Checkpoint:
    """The save before the latest is kept too, in case the latest is damaged."""

    def __init__(self, result: Path) -> None:
        self.path, self._previous = beside(result, ".checkpoint"), beside(result, ".previous.checkpoint")

    def exists(self) -> bool:
        return self.path.exists() or self._previous.exists()

    def bytes(self) -> int:
        return sum(path.stat().st_size for path in (self.path, self._previous) if path.exists())

    def remove(self) -> None:
        for path in self._previous, self.path:
            path.unlink(missing_ok=True)

    def save(self, identity: Identity, work: Work) -> None:
        arrays = {f"totals {k}:{name}": array for k, totals in enumerate(work.totals) for name, array in totals.items()}
        flights = []
        for k, flight in enumerate(work.waiting):
            (points, trajectories), ensemble = flight.batch.slices, flight.ensemble
            flights.append([points.start, points.stop, trajectories.start, trajectories.stop, ensemble.step])
            arrays |= {f"ensemble {k}:{name}": getattr(ensemble, name) for name in ("state", "streams", "points")}
            arrays |= {f"carried {k}:{name}": array for name, array in flight.carried.items()}
        position = work.first_trajectory, work.plan, work.next_batch
        header: dict[str, Any] = {
            "identity": identity,
            "signatures": work.signatures,
            "position": position,
            "flights": flights,
        }
        header["arrays"] = {key: (array.shape, array.dtype.str) for key, array in arrays.items()}
        with written_whole(self.path, self._previous) as file, zipfile.ZipFile(file, "w") as archive:
            for key, array in arrays.items():
                for name, block in _blocks(key, np.ascontiguousarray(array)):
                    stopping.give_up_if_overdue()
                    if block.max():  # early in a run, most of what it will keep is still zero
                        archive.writestr(name, block.data)
            archive.writestr("header", json.dumps(header | {"blocks": archive.namelist()}))

    def load(self) -> tuple[Identity, Work]:
        with suppress(FileNotFoundError, *_DAMAGE):
            return _read(self.path)
        try:
            saved = _read(self._previous)
        except (FileNotFoundError, *_DAMAGE):
            raise InputError(
                f"{self.path} is truncated or damaged, or of another version of hoomsde. "
                "Restore it, or start again with --overwrite."
            ) from None
        if self.path.exists():
            warn(f"{self.path} is truncated or damaged, so the run carries on from the save before it.")
            self.path.unlink()  # or the next save would put it in the good one's place
        return saved


def _blocks(key: str, array: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    data = array.reshape(-1).view(np.uint8)
    for start in range(0, len(data), _BLOCK_BYTES):
        yield f"{key}@{start}", data[start : start + _BLOCK_BYTES]


def _read(path: Path) -> tuple[Identity, Work]:
    groups: defaultdict[str, dict[str, np.ndarray]] = defaultdict(dict)
    with zipfile.ZipFile(path) as archive:
        header = json.loads(archive.read("header"))
        stored = set(header["blocks"])
        for key, (shape, dtype) in header["arrays"].items():
            group, _, name = key.partition(":")
            array = groups[group][name] = np.zeros(shape, dtype)
            for block_name, block in _blocks(key, array):
                if block_name in stored:
                    block[:] = np.frombuffer(archive.read(block_name), np.uint8)
    flights: deque[Flight] = deque()
    for k, (*ends, step) in enumerate(header["flights"]):
        ensemble = Ensemble(**groups[f"ensemble {k}"], step=step).copy()
        flights.append(Flight(Batch(range(*ends[:2]), range(*ends[2:])), ensemble, groups[f"carried {k}"]))
    first_trajectory, plan, next_batch = header["position"]
    totals = [groups[f"totals {k}"] for k in range(len(header["signatures"]))]
    return header["identity"], Work(totals, header["signatures"], first_trajectory, plan, next_batch, flights)
