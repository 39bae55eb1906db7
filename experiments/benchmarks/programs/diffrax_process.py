"""diffrax, in a process of its own, since JAX may live in another environment."""

import json
import os
import subprocess
import sys
import weakref
from pathlib import Path

import numpy as np

from ..task import Missing, Outcome, Program, Task, outcome

_XLA_FLAGS = "--xla_cpu_enable_fast_math=true --xla_cpu_prefer_vector_width=512"
_ADVICE = "install it with `pip install diffrax`, or name an interpreter that has it with --diffrax-python"


def prepare(task: Task, python: str = sys.executable) -> Program:
    try:
        subprocess.run([python, "-c", "import diffrax"], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        raise Missing(_ADVICE) from None
    numbers = {key: getattr(task, key) for key in ("scheme", "step", "steps", "trajectories")}
    request = json.dumps(numbers | {"source": task.equations.python()})
    worker = subprocess.Popen(
        [python, Path(__file__).with_name("diffrax_worker.py"), request],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"XLA_FLAGS": _XLA_FLAGS, "JAX_PLATFORMS": "cpu", "JAX_ENABLE_X64": "1"},
    )

    def answer() -> str:
        if not (worker.stdout and (line := worker.stdout.readline())):
            raise RuntimeError("the diffrax process has stopped; its message is above")
        return line

    def run() -> Outcome:
        print(file=worker.stdin, flush=True)
        seconds, states = json.loads(answer())
        return outcome(task, seconds, np.array(states))

    weakref.finalize(run, worker.communicate)
    answer()
    return run
