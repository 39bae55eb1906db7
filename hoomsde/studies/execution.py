"""Runs a study from planning to its result file."""

import math
import secrets
import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypedDict

from hoomsde.common.dataset import is_tally
from hoomsde.common.paths import FilePath, as_path
from hoomsde.engine.cluster import ClusterError
from hoomsde.engine.driver import Driver, Work
from hoomsde.engine.job import size_in_bytes
from hoomsde.engine.pools import check_pool, open_pool
from hoomsde.errors import InputError, StorageError, TooLargeError
from hoomsde.limits import MAX_CORE_YEARS
from hoomsde.planning.description import describe
from hoomsde.planning.quicker import Axes, least_seconds, quicker_keys
from hoomsde.planning.resources import check_disk, check_memory
from hoomsde.results import hdf5
from hoomsde.results.checkpoint import Checkpoint
from hoomsde.results.claim import Claim, claimed
from hoomsde.results.result import Result
from hoomsde.runfile import Setup
from hoomsde.studies.resuming import find_earlier, refuse_to_overwrite
from hoomsde.studies.study import Study

_LONG_RUN_SECONDS = 60
_WORTH_ADVICE_SECONDS = 4
_QUICKER = "A much quicker model holds here. To use it, set {}."


class Options(TypedDict, total=False):
    """How to run. None of these changes a trajectory."""

    overwrite: bool
    resume: bool
    threads: int | None
    workers: int | None
    scheduler: str | None
    client: Any
    progress: bool


@dataclass(frozen=True)
class Execution:
    path: Path | None
    overwrite: bool = False
    resume: bool = False
    threads: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    client: Any = None
    progress: bool = False

    def run(self, plan: Callable[[int], Study], setup: Setup, axes: Axes) -> Result:
        """`plan` makes the study from a seed: the one given, else an earlier run's, else a new one."""
        path, cores = self.path, check_pool(self.threads, self.workers, self.scheduler, self.client)
        if self.resume and not path:
            raise InputError("resume needs the path of the result.")
        with claimed(path) if path else nullcontext() as claim:
            earlier = find_earlier(path) if path and self.resume else None
            if path and not self.resume and not self.overwrite:
                refuse_to_overwrite(path)
            seeds = setup.run.seed, earlier.seed if earlier else None, secrets.randbits(31)
            advised = earlier is not None or self._advise(setup, axes, least_seconds(setup, axes))
            try:
                study = plan(next(seed for seed in seeds if seed is not None))
                left = earlier.carry_on(study) if earlier else None
                if isinstance(left, Result):
                    self._say(f"{path} is complete already.")
                    return left
                self._check_resources(study, cores, held=left.bytes if left else 0)
            except TooLargeError as error:
                quicker = quicker_keys(setup, math.inf, axes)
                raise TooLargeError(f"{error} {_QUICKER.format(quicker)}") if quicker else error from None
            work = left or Work.begin(study.plans)
            self._announce(study, work, cores, resumed=earlier is not None)
            if not advised:
                self._advise(setup, axes, sum(plan.job.seconds() for plan in study.plans))
            return self._finish(study, work, claim, fresh=earlier is None)

    def _advise(self, setup: Setup, axes: Axes, seconds: float) -> bool:
        """Names a quicker model for a run of so many core-seconds, and says whether it did."""
        long = seconds > (_WORTH_ADVICE_SECONDS if self.progress else _LONG_RUN_SECONDS)
        if quicker := long and quicker_keys(setup, seconds, axes):
            print(_QUICKER.format(quicker), file=sys.stderr, flush=True)
        return bool(quicker)

    def _check_resources(self, study: Study, cores: int, held: int) -> None:
        jobs = [plan.job for plan in study.plans]
        years = sum(job.seconds() for job in jobs) / 3.15e7
        if years > MAX_CORE_YEARS:
            raise TooLargeError(
                f"The run would take about {years:.2g} core-years, and the limit is {MAX_CORE_YEARS}. "
                "Lower run.trajectories or run.duration, and check the units."
            )
        totals = sum(size_in_bytes(job.totals) for job in jobs)
        flights = max(job.carried_bytes(job.lanes) * min(job.batches(), cores) for job in jobs)
        tallies = sum(size_in_bytes({k: v for k, v in job.totals.items() if is_tally(k)}) for job in jobs)
        check_memory(totals + 1.5 * tallies + 3 * flights - held)
        if self.path:
            saves = 2 if years * 3.15e7 > 1 else 0
            check_disk(
                totals + tallies + saves * (totals + flights) + 10**5 - Checkpoint(self.path).bytes(),
                self.path.absolute().parent,
            )

    def _say(self, message: str) -> None:
        if self.progress:
            print(message, file=sys.stderr, flush=True)

    def _announce(self, study: Study, work: Work, cores: int, resumed: bool) -> None:
        if resumed:
            self._say(
                f"Adding to the {work.first_trajectory} trajectories of {self.path}."
                if work.first_trajectory
                else f"Resuming {self.path}."
            )
        for plan in study.plans[:3]:
            self._say(describe(plan))
        seconds = sum(plan.job.seconds(work.first_trajectory) / min(cores, plan.job.batches()) for plan in study.plans)
        if seconds > _LONG_RUN_SECONDS:  # said even to a caller who wants no progress, who may think that it hangs
            jobs = [plan.job for plan in study.plans]
            steps = sum(
                job.route.fine_steps * job.frame.points * (job.frame.trajectories - work.first_trajectory)
                for job in jobs
            )
            time = f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.3g} h"
            print(
                f"This is a long run: {steps:.2g} steps in all, or roughly {time} on {cores} cores.",
                file=sys.stderr,
                flush=True,
            )

    def _finish(self, study: Study, work: Work, claim: Claim | None, fresh: bool) -> Result:
        path = self.path
        save = partial(self._save, claim, study.identity()) if claim else None
        if path and fresh:
            Checkpoint(path).remove()
        try:
            with open_pool(self.threads, self.workers, self.scheduler, self.client) as pool:
                Driver(study.plans, work, pool, save).run(self.progress)
        except KeyboardInterrupt:
            if path:
                raise KeyboardInterrupt(f"To carry on with {path}, run it again with resume=True.") from None
            raise
        except ClusterError as error:
            if path and Checkpoint(path).exists():
                raise ClusterError(f"{error} The work on {path} is saved: repeat the command with --resume.") from None
            raise
        result = study.result(work.totals)
        if path and save and claim:
            claim.verify()
            try:
                hdf5.write(path, result.attributes, result.datasets)
            except OSError as error:
                with suppress(StorageError):
                    save(work)
                raise self._storage_error(error, result) from None
            Checkpoint(path).remove()
        return result

    def _save(self, claim: Claim, identity: dict[str, Any], work: Work) -> None:
        assert self.path
        claim.verify()
        try:
            Checkpoint(self.path).save(identity, work)
        except OSError as error:
            raise self._storage_error(error) from None

    def _storage_error(self, error: OSError, result: Result | None = None) -> StorageError:
        assert self.path
        saved = "The work up to the last checkpoint is safe. " if Checkpoint(self.path).exists() else ""
        cause = error.strerror or error
        return StorageError(
            f"{self.path} cannot be written: {cause}. {saved}Mend that, then repeat the command with --resume.", result
        )


def execute(plan: Callable[[int], Study], setup: Setup, axes: Axes, path: FilePath | None, options: Options) -> Result:
    return Execution(None if path is None else as_path(path), **options).run(plan, setup, axes)
