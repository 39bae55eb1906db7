"""What the checks of a default run cost: this source, in turns with an earlier one that lacks them."""

import statistics
import subprocess
import sys
from pathlib import Path

from . import harness
from .programs import default_run


def seconds(case: str, source: Path | None) -> float:
    command = [sys.executable, default_run.__file__, case]
    return float(subprocess.check_output(command, env=harness.importing_from(source), text=True))


def main(arguments: list[str] | None = None) -> int:
    parser = harness.parser("checks", __doc__)
    parser.add_argument("release", type=Path, metavar="FOLDER", help="a checkout of the earlier source")
    options = parser.parse_args(arguments)
    rounds = 1 if options.quick else 5
    print(f"{harness.hardware()}\nSeconds on one thread, the median of {rounds} taken in turns.\n")
    print(f"{'':20}{'here':>9}{'earlier':>9}{'ratio':>8}")
    record = {}
    for case in ["pulses"] if options.quick else default_run.CASES:
        turns = [(seconds(case, None), seconds(case, options.release)) for _ in range(rounds)]
        here, there = (statistics.median(values) for values in zip(*turns, strict=True))
        ratio = statistics.median(ours / theirs for ours, theirs in turns)
        record[case] = {"here": here, "earlier": there, "ratio": ratio}
        print(f"{case:20}{here:9.2f}{there:9.2f}{ratio:8.2f}", flush=True)
    harness.save(options.out, "checks", record)
    return 0


if __name__ == "__main__":
    sys.exit(main())
