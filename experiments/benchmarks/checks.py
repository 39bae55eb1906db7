"""What the checks of a default run cost: this source, in turns with a release that lacks them."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from . import harness
from .programs import default_run
from .release import in_turns


def seconds(case: str, source: Path | None) -> float:
    command = [sys.executable, default_run.__file__, case]
    return float(subprocess.check_output(command, env=harness.importing_from(source), text=True))


def main(arguments: list[str] | None = None) -> int:
    parser = harness.parser("checks", __doc__)
    parser.add_argument("release", type=Path, metavar="FOLDER", help="a checkout of the earlier release")
    options = parser.parse_args(arguments)
    rounds = 1 if options.quick else 3
    print(f"{harness.hardware()}\nSeconds on one thread, the median of {rounds} taken in turns.\n")
    cases = ["pulses"] if options.quick else default_run.CASES
    record = in_turns({case: partial(seconds, case) for case in cases}, options.release, rounds)
    harness.save(options.out, "checks", record)
    return 0


if __name__ == "__main__":
    sys.exit(main())
