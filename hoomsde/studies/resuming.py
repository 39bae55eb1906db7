"""What an earlier run left under an output's name, and whether a study may carry on from it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hoomsde.common.dataset import is_tally
from hoomsde.engine.driver import Work
from hoomsde.engine.observers.records import ESCAPES, UNDEFINED
from hoomsde.errors import InputError
from hoomsde.results import hdf5
from hoomsde.results.checkpoint import Checkpoint, Identity
from hoomsde.results.result import Result, open_result
from hoomsde.runfile import Setup
from hoomsde.studies.study import Study, flattened, identity_of
from integrators.schemes import DEFAULT, NEARLY_LINEAR, TURNING_NOISE

_CHOSEN_KEYS = ("run.step", "run.sample_interval", "run.settle", "run.threshold", "output.segment", "plans")
_CHOSEN_SCHEMES = (DEFAULT, NEARLY_LINEAR, TURNING_NOISE)


@dataclass(frozen=True)
class Earlier:
    path: Path
    identity: Identity
    left: Work | Result

    @property
    def seed(self) -> int | None:
        return self.identity.get("run.seed")

    def carry_on(self, study: Study) -> Work | Result:
        """The work to go on with, or the result itself if nothing is left to do."""
        now, left = study.identity(), self.left
        counted, wanted = self.identity.get("run.trajectories", 0), now.get("run.trajectories", 0)
        extends = isinstance(left, Result) and study.kind != "sweep" and wanted > counted
        ignored = {"run.trajectories"} if extends else set()
        if isinstance(left, Result):  # a finished sweep stands, whatever would be chosen for it now
            ignored |= {"plans", "static_mean"}
        kept = [each.get("output.keep") for each in (self.identity, now)]
        if extends and all(keep == "all" or int(keep or 0) >= counted for keep in kept):  # all were, so more can be
            ignored.add("output.keep")
        self._refuse_differences(now, ignored)
        if isinstance(left, Work):
            if left.signatures != [plan.job.signature for plan in study.plans]:
                raise InputError(f"{self.path} was begun by another version of hoomsde. Use that, or --overwrite.")
            return left
        return _extension(left, study, counted) if extends else left

    def _refuse_differences(self, now: Identity, ignored: set[str]) -> None:
        before = self.identity
        keys = [key for key in before | now if key not in ignored and before.get(key) != now.get(key)]
        # What was chosen differs because of what was given, so name that.
        causes = [key for key in keys if key not in _CHOSEN_KEYS] or keys
        if causes:
            changes = [
                f"{key} was {before.get(key, 'left out')!s:.200} and is now {now.get(key, 'left out')!s:.200}"
                for key in causes[:4]
            ]
            raise InputError(
                f"{self.path} is of a different run: {'; '.join(changes)}. "
                "Change that back, choose another output, or start again with --overwrite alone."
            )


def as_it_began(setup: Setup, path: Path) -> tuple[Setup, bool]:
    """The setup with what was chosen for the finished run at `path`, which another release might choose otherwise.

    Also whether that run took its variances about one mean for all times.
    """
    if not path.is_file() or (Checkpoint(path).exists() and not Checkpoint(path).load()[1].first_trajectory):
        return setup, False
    before, given = identity_of(hdf5.read(path, values=False)[0], {}), flattened(setup.tables)
    chosen = {key: before[key] for key in _CHOSEN_KEYS if key in before.keys() - {"plans", *given}}
    if setup.run.scheme == "auto" and "run.step" in chosen and before["run.scheme"] in _CHOSEN_SCHEMES:
        chosen["run.scheme"] = before["run.scheme"]  # it was chosen together with the step
    try:
        return setup.replace(chosen), before["static_mean"]
    except InputError:  # it is of another run altogether, which is said below
        return setup, False


def find_earlier(path: Path) -> Earlier | None:
    checkpoint = Checkpoint(path)
    if checkpoint.exists():
        return Earlier(path, *checkpoint.load())
    if path.exists():
        result = open_result(path)
        return Earlier(path, identity_of(result.attributes, result.datasets), result)
    return None


def refuse_to_overwrite(path: Path) -> None:
    if Checkpoint(path).exists():
        raise InputError(
            f"An unfinished run of {path} is saved. Carry on with --resume, or start again with --overwrite."
        )
    if path.exists():
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")


def _extension(result: Result, study: Study, counted: int) -> Work:
    work = Work.begin(study.plans)
    work.first_trajectory, totals = counted, work.totals[0]
    for path, total in totals.items():
        if path == UNDEFINED and path not in result:
            continue
        if path not in result:
            raise InputError(f"The run cannot be extended: with {counted} trajectories it did not tally {path}.")
        stored = result[path] if is_tally(path) else result[path][np.newaxis]
        if path in (ESCAPES, UNDEFINED):
            totals[path] = stored
        else:
            total[tuple(map(slice, stored.shape))] = stored
    return work
