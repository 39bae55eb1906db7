"""Runs one setup."""

from functools import partial
from typing import Unpack

from hoomsde.common.paths import FilePath, as_path
from hoomsde.results.result import Result
from hoomsde.runfile import Setup
from hoomsde.runfile.setups import as_setup
from hoomsde.studies.execution import Options, execute
from hoomsde.studies.resuming import as_it_began
from hoomsde.studies.study import Study


def run(setup: Setup | FilePath, path: FilePath | None = None, **options: Unpack[Options]) -> Result:
    """Integrates a setup, or the run file of that name. With a `path`, the result and checkpoints are written.

    overwrite: replace what is at `path`.
    resume: carry on from a checkpoint, add trajectories to a finished result, or else start afresh.
    threads: how many to use, by default one for each core.
    workers, scheduler, client: run on a new local Dask cluster, on the one at an address, or through a Client.
    progress: report the plan and a progress bar on standard error.
    """
    setup, static_mean = as_setup(setup), False
    if path is not None and options.get("resume"):
        setup, static_mean = as_it_began(setup, as_path(path))
    return execute(partial(Study, setup, static_mean=static_mean), setup, {}, path, options)
