"""A map of linear theory beside a plain loop over SciPy's Lyapunov solver, for each point, on one core."""

import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

import hoomsde

from . import harness

_LOOPED_POINTS = 20_000
"""The loop takes an even sample of the grid, since its cost is the same at every point."""
_AGREEMENT = 1e-6


def phonons_by_scipy(setup: hoomsde.Setup, detunings: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """What a user would write. It is given the cavity's mean `fields`, and does not ask whether a point is stable."""
    system = setup.system
    noise = -np.diag([system.kappa / 2] * 2 + [system.gamma_m * (system.n_thermal + 0.5)] * 2)
    kappa, gamma, omega, g0, kerr = system.kappa, system.gamma_m, system.omega_m, system.g0, system.kerr
    phonons = []
    for detuning, a in zip(detunings.tolist(), fields.tolist(), strict=True):
        shifted = detuning + kerr * abs(a) ** 2
        drift = np.array(
            [
                [-kappa / 2, -shifted, -2 * g0 * a.imag, 0],
                [shifted, -kappa / 2, 2 * g0 * a.real, 0],
                [0, 0, -gamma / 2, omega],
                [2 * g0 * a.real, 2 * g0 * a.imag, -omega, -gamma / 2],
            ]
        )
        covariance = solve_continuous_lyapunov(drift, noise)
        phonons.append((covariance[2, 2] + covariance[3, 3] - 1) / 2)
    return np.array(phonons)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def main(arguments: list[str] | None = None) -> int:
    options = harness.parser("maps", __doc__).parse_args(arguments)
    side, rounds = (20, 1) if options.quick else (400, 7)
    setup = hoomsde.setup("toroid")
    over = {"system.detuning": f"-150 MHz:50 MHz:{side}", "drive.power": f"1 uW:10 mW:{side}:log"}
    found = hoomsde.theory_map(setup, over)
    sample = slice(None, None, max(side**2 // _LOOPED_POINTS, 1))
    detunings = np.repeat(found["axes/system.detuning"], side)[sample]
    fields = found["summary/mean/a"].ravel()[sample]

    ours, theirs = [], []
    with harness.pinned(1):
        for _ in range(rounds):
            seconds, _ = timed(lambda: hoomsde.theory_map(setup, over))
            ours.append(1e6 * seconds / side**2)
            seconds, looped = timed(lambda: phonons_by_scipy(setup, detunings, fields))
            theirs.append(1e6 * seconds / len(fields))

    stable = found["summary/stable"].ravel()[sample] > 0
    miss = float(abs(found["summary/occupation/b"].ravel()[sample][stable] / looped[stable] - 1).max())
    gain = statistics.median(loop / own for own, loop in zip(ours, theirs, strict=True))
    record = {"theory_map": statistics.median(ours), "scipy": statistics.median(theirs), "gain": gain, "miss": miss}
    print(harness.hardware())
    print(f"The toroid over {side} detunings and {side} powers, the median of {rounds} in turns.\n")
    print(f"theory_map: working point, stability, occupations, squeezing, entanglement {record['theory_map']:6.1f} µs")
    print(f"a loop over SciPy's solver: occupations alone                              {record['scipy']:6.1f} µs")
    print(f"The map is {gain:.1f} times as fast. Its phonons differ by {miss:.1g} at most.")
    harness.save(options.out, "maps", record)
    return 0 if miss < _AGREEMENT else 1


if __name__ == "__main__":
    sys.exit(main())
