"""Time and peak memory against the size of a run, and the waits that a user meets: each in a new process."""

import subprocess
import sys
import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import hoomsde

from . import harness

_MEGABYTE = 1e6
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
"""A process inherits its parent's peak memory, so a small parent stands between."""


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_bytes: int
    result_bytes: int = 0


def measure(arguments: list[str], cache: Path | None = None, source: Path | None = None) -> Usage:
    """Of the hoomsde command, from its start to its exit."""
    done = subprocess.run(
        [sys.executable, "-c", _LAUNCHER, *harness.COMMAND, *arguments],
        capture_output=True,
        text=True,
        env=harness.importing_from(source) | ({"HOOMSDE_CACHE_DIR": str(cache)} if cache else {}),
    )
    if done.returncode:
        raise RuntimeError(f"hoomsde {' '.join(arguments)} failed:\n{done.stderr}")
    seconds, peak = done.stdout.split()
    return Usage(float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024))


def measure_run(setup: hoomsde.Setup, threads: int = 1, cache: Path | None = None, source: Path | None = None) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        run_file, path = Path(folder, "run.toml"), Path(folder, "run.h5")
        run_file.write_text(setup.to_toml())
        with harness.pinned(threads):
            usage = measure(["run", str(run_file), "-o", str(path), "--threads", str(threads)], cache, source)
        arrays = sum(dataset.values.nbytes for dataset in hoomsde.open_result(path).datasets.values())
    return Usage(usage.seconds, usage.peak_bytes, arrays)


def warm(trajectories: int, duration: float) -> hoomsde.Setup:
    clock = {"step": 0.025, "sample_interval": 0.25, "settle": 100}
    return hoomsde.setup(
        "warm",
        model={"name": "ho5"},
        run={"trajectories": trajectories, "duration": duration, "seed": 1} | clock,
        output={"spectra": ["a_out"], "segment": 1024},
    )


def state_swap(shots: int) -> hoomsde.Setup:
    """A square pulse at Δ = −Ω reads the toroid's phonons out into one temporal mode."""
    pulse = {"start": "0.05 us", "stop": "0.55 us"}
    return hoomsde.setup(
        "toroid",
        drive={"shape": "square", "power": "0.3 mW", "rise": "20 ns"} | pulse,
        run={"trajectories": shots, "duration": "0.8 us", "seed": 1},
        output={"mode": [{"name": "read", "shape": "exponential", "rate": "-3e6 1/s", "offset": "78 MHz"} | pulse]},
    )


def high_q(model: str, q: float, trajectories: int) -> hoomsde.Setup:
    """Twenty lifetimes in 4000 samples, at the same cooperativity whatever the Q."""
    system = {"omega_m": 1, "q_m": q, "kappa": 0.5, "g0": 2e-3, "detuning": -1, "n_thermal": 100}
    run = {"duration": 20 * q, "sample_interval": 20 * q / 4000, "trajectories": trajectories, "seed": 1}
    tables: dict[str, Any] = {"drive": {"alpha": 200 / q**0.5}, "model": {"name": model}, "output": {"spectra": []}}
    return hoomsde.setup(system=system, **tables, run=run)


def main(arguments: list[str] | None = None) -> int:
    options = harness.parser("scaling", __doc__).parse_args(arguments)
    count, duration, shots = (8, 400, 100) if options.quick else (1024, 4000, 100_000)
    print(harness.hardware())
    print('Whole commands, start-up included. Unless said otherwise: ho5, "warm", with spectra, on one core.\n')
    print(f"{'':44}{'seconds':>9}{'peak MB':>9}{'result MB':>11}")
    record: dict[str, Any] = {}

    def show(name: str, usage: Usage) -> Usage:
        record[name] = asdict(usage)
        peak, arrays = usage.peak_bytes / _MEGABYTE, usage.result_bytes / _MEGABYTE
        print(f"{name:44}{usage.seconds:9.2f}{peak:9.0f}{arrays:11.1f}", flush=True)
        return usage

    show("hoomsde --help", measure(["--help"]))
    small = warm(64, 400)
    if not options.quick:
        with tempfile.TemporaryDirectory() as empty:
            show("a small run, with an empty cache", measure_run(small, cache=Path(empty)))
        for setup in (small, state_swap(8)):  # so that no later run compiles
            measure_run(setup)
    idle = show("a small run at a new detuning", measure_run(small.replace({"system.detuning": -0.9})))
    base = show(f"{count} trajectories of duration {duration}", measure_run(warm(count, duration)))
    setups = {"10 × the trajectories": warm(10 * count, duration), "10 × the duration": warm(count, 10 * duration)}
    larger = {name: show(name, measure_run(setup)) for name, setup in setups.items()}
    show(f"state swap, {shots} shots, two threads", measure_run(state_swap(shots), threads=2))
    for model in () if options.quick else ("linear", "envelope"):
        measure_run(high_q(model, 1e4, 8))
        many = 16384 if model == "linear" else 2048
        for q, trajectories in (1e4, many), (1e6, many), (1e9, many), (1e9, 10 * many):
            show(f"{model}, Q = {q:.0e}, {trajectories} trajectories", measure_run(high_q(model, q, trajectories)))

    print()
    for name, usage in larger.items():
        ratio = usage.seconds / base.seconds
        net = (usage.seconds - idle.seconds) / (base.seconds - idle.seconds)
        beyond = (usage.peak_bytes - usage.result_bytes) / (base.peak_bytes - base.result_bytes) - 1
        record[name] |= {"time_ratio": ratio, "net_time_ratio": net, "memory_growth": beyond}
        print(
            f"{name}: {ratio:.1f} × the time ({net:.1f} × with the small run's taken off both), "
            f"{beyond:+.0%} memory beyond the result's arrays"
        )
    harness.save(options.out, "scaling", record)
    return 0


if __name__ == "__main__":
    sys.exit(main())
