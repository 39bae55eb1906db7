"""What one step costs under each drive and representation, and along a chain of modes."""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import hoomsde

from . import harness, scaling

_TIMER = """
import sys, time, warnings, hoomsde
warnings.simplefilter("ignore")
setup = hoomsde.load(sys.argv[1])
def seconds(trajectories):
    began = time.perf_counter()
    hoomsde.run(setup.replace({"run.trajectories": trajectories}), threads=int(sys.argv[2]))
    return time.perf_counter() - began
many, few = setup.run.trajectories, setup.run.trajectories // 8
seconds(8)
steps = setup.run.duration / setup.run.step * (many - few)
print(1e9 * (seconds(many) - seconds(few)) / steps)
"""
"""Planning drops out of the difference. A process of its own can import another release."""
_STEP, _DURATION = 0.02, 400
_TONES = [{"alpha": 3}, {"alpha": 1, "offset": 0.7}]
_PULSE = {"alpha": 3, "shape": "gaussian", "center": _DURATION / 2, "sigma": _DURATION / 6}


def bare(trajectories: int, **tables: Any) -> hoomsde.Setup:
    clock = {"step": _STEP, "duration": _DURATION, "sample_interval": _DURATION, "settle": 0}
    run = clock | {"trajectories": trajectories, "seed": 1}
    return hoomsde.setup(**tables, run=run, output={"keep": 0, "spectra": []})


def chain(modes: int, trajectories: int) -> hoomsde.Setup:
    """Cavities that exchange photons with their neighbours, each with a mirror of its own."""
    sites = range(modes // 2)
    return bare(
        trajectories,
        cavity={f"a{k}": {"kappa": 0.2, "detuning": -1} for k in sites},
        mechanics={f"b{k}": {"omega_m": 1, "gamma_m": 0.05, "n_thermal": 20} for k in sites},
        coupling=[{"between": [f"a{k}", f"b{k}"], "g0": 0.002} for k in sites]
        + [{"between": [f"a{k - 1}", f"a{k}"], "hopping": 0.1} for k in sites[1:]],
        drive={"alpha": 3},
    )


def variants(trajectories: int) -> dict[str, hoomsde.Setup]:
    system, exact = {"preset": "warm", "g0": 0.002}, {"representation": "positive-p"}
    return {
        "nonlinear": bare(trajectories, system=system),
        "ho5": bare(trajectories // 2, system=system, model={"name": "ho5"}),
        "two tones": bare(trajectories, system=system, drive=_TONES),
        "a pulse": bare(trajectories, system=system, drive=_PULSE),
        "positive-P": bare(trajectories // 2, system=system, model=exact),
        "positive-P, a pulse": bare(trajectories // 2, system=system, drive=_PULSE, model=exact),
    }


def nanoseconds(setup: hoomsde.Setup, source: Path | None = None, threads: int = 1) -> float:
    with tempfile.TemporaryDirectory() as folder:
        run_file = Path(folder, "run.toml")
        run_file.write_text(setup.to_toml(), "utf-8")
        command = [sys.executable, "-c", _TIMER, str(run_file), str(threads)]
        return float(subprocess.check_output(command, env=harness.importing_from(source)))


def main(arguments: list[str] | None = None) -> int:
    options = harness.parser("steps", __doc__).parse_args(arguments)
    rounds, lengths = (1, ()) if options.quick else (5, (8, 16, 30, 64))
    setups = {"nonlinear": variants(64)["nonlinear"]} if options.quick else variants(8192)
    setups |= {f"a chain of {modes}": chain(modes, 8192 // modes // 64 * 64) for modes in lengths}
    print(f"{harness.hardware()}\nOne step of one trajectory on one core, the median of {rounds} taken in turns.\n")
    with harness.pinned(1):
        turns = [{name: nanoseconds(setup) for name, setup in setups.items()} for _ in range(rounds)]
    costs = {name: statistics.median(turn[name] for turn in turns) for name in setups}
    for name, cost in costs.items():
        print(f"{name:28}{cost:9.2f} ns{cost / costs['nonlinear']:8.2f} ×")
    compiling = {}
    for modes in lengths[2:]:
        with tempfile.TemporaryDirectory() as empty:
            compiling[modes] = scaling.measure_run(chain(modes, 8), cache=Path(empty)).seconds
        print(f"A small run of a chain of {modes}, with an empty cache: {compiling[modes]:.1f} s")
    harness.save(options.out, "steps", {"nanoseconds": costs, "first_run_of_a_chain": compiling})
    return 0


if __name__ == "__main__":
    sys.exit(main())
