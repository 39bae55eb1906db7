"""Self-oscillation of the noise-free `nonlinear` equations, by the Bessel-series power balance.

The mirror's position x = b + b* obeys x″ + Γ x′ + Ω₀² x = 2 g0 Ω |a|² exactly, with Ω₀² = Ω² + Γ²/4. It is
taken to move as x̄ + 2 X cos ωt, which holds while Γ, Γ_opt and δΩ are small against Ω. With z = 2 g0 X/ω and
Δ_eff = Δ + K ⟨|a|²⟩, the cavity then follows exactly

    a = e^{iz sin ωt} Σₙ aₙ e^{−inωt},     aₙ = α Jₙ(z) / (i(Δ_eff + nω) − κ/2)

and the part of |a|² that turns with X gives Ω₀² − ω² + iω Γ_opt = (2 g0 Ω / X) Σₙ aₙ₊₁ aₙ*. That is solved for ω,
since a shift far below Ω still moves the sidebands across a narrow cavity. The amplitude B is the rms of b − b̄.
"""

from dataclasses import dataclass

import numpy as np

from hoomsde.device.system import Numbers, System
from hoomsde.errors import warn
from hoomsde.models.swing import Sidebands, bessel, orders_to_rounding

_LEAST_DEPTH = 1e-5
"""A smaller z is raised to this. Results are even in z, so they change by 1e-10, and 0/0 is avoided."""
_DEFAULT_DEPTH = 200.0
"""How far in z cycles are sought unasked; the cost grows as its square."""
_TERMS_AT_ONCE = 2**17
_MOST_ITERATIONS = 12


@dataclass(frozen=True)
class PowerBalance:
    damping: Numbers
    """Γ_opt, an energy decay rate: dB/dt = −(Γ + Γ_opt) B / 2."""
    frequency_shift: Numbers
    """δΩ: the mirror swings at Ω + δΩ."""
    center: Numbers
    """b̄, complex."""
    photons: Numbers
    """|a|², averaged over a period."""


@dataclass(frozen=True)
class LimitCycle:
    amplitude: float
    """B, the rms of b − b̄."""
    stable: bool
    """Whether neighbouring amplitudes approach it."""
    frequency: float
    """Ω + δΩ."""
    center: complex
    """b̄."""


def _static_shift(pulls: np.ndarray, detunings: np.ndarray) -> np.ndarray:
    """The least root s of s = Σₙ pullsₙ / (¼ + (detuningsₙ + s)²) for each row, all in units of κ."""

    def terms(shift: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        return pulls[rows] / (0.25 + (detunings[rows] + shift[:, None]) ** 2)

    # March up from zero. A Lorentzian is least at an end of any interval, which shows a long stride to be
    # free of roots. The shortest stride is far below the width of any feature.
    shortest = 1 / 64
    low, stride, k = np.zeros(len(pulls)), np.full(len(pulls), shortest), np.arange(len(pulls))
    at_low = terms(low)
    while len(k):
        high, careful = low[k] + stride[k], stride[k] <= shortest
        at_high = terms(high, k)
        clear = np.where(careful, at_high.sum(axis=1), np.minimum(at_low[k], at_high).sum(axis=1)) > high
        low[k[clear]], at_low[k[clear]] = high[clear], at_high[clear]
        stride[k] = np.where(clear, 2 * stride[k], np.maximum(stride[k] / 2, shortest))
        k = k[clear | ~careful]
    high = low + shortest
    for _ in range(8):
        middle = (low + high) / 2
        below = terms(middle).sum(axis=1) > middle
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    excess_low, excess_high = terms(low).sum(axis=1) - low, terms(high).sum(axis=1) - high
    return low + (high - low) * excess_low / (excess_low - excess_high)


def _harmonics(
    depth: np.ndarray, detuning: np.ndarray, omega: np.ndarray, pull: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Σ |aₙ|² and Σ aₙ₊₁ aₙ* for |α| = κ = 1. Arguments are flat. `pull` is K |α|²; without it, Δ is Δ_eff."""
    highest = orders_to_rounding(depth.max())
    bessels = bessel(depth, highest)
    detunings = detuning[:, None] + np.arange(-highest, highest + 1) * omega[:, None]
    if pull is not None:
        detunings += _static_shift(pull[:, None] * bessels**2, detunings)[:, None]
    sidebands = Sidebands(bessels, detunings, kappa=1.0)
    return sidebands.photons, sidebands.beat


def _balance(
    sweep: np.ndarray, detuning: np.ndarray, omega_m: np.ndarray, gamma_m: np.ndarray, pull: np.ndarray
) -> np.ndarray:
    """Γ_opt, ω and Σ |aₙ|² for |α| = κ = 1. Arguments are flat; `sweep` is 2 g0 B."""
    natural = omega_m**2 + gamma_m**2 / 4
    damping, omega, mean = found = np.array([0 * sweep, np.sqrt(natural), 0 * sweep])
    move, miss, k = np.zeros(len(sweep)), np.zeros(len(sweep)), np.arange(len(sweep))
    for _ in range(_MOST_ITERATIONS):
        swing = sweep[k] * omega_m[k] * np.sqrt(2 / (natural[k] + omega[k] ** 2))
        mean[k], beat = _harmonics(swing / omega[k], detuning[k], omega[k], pull[k])
        force = 2 * natural[k] * pull[k] * beat / swing
        damping[k] = force.imag / omega[k]
        latest = np.sqrt(np.maximum(natural[k] - force.real, 0)) - omega[k]
        # A secant step, held near the plain one, and to frequencies at which the method can hold at all.
        with np.errstate(all="ignore"):
            gain = np.where(move[k] == 0, 1, move[k] / (miss[k] - latest))
        move[k], miss[k] = np.where(gain > 0, np.minimum(gain, 3), 1) * latest, latest
        omega[k] = np.clip(omega[k] + move[k], 0.7 * np.sqrt(natural[k]), 1.5 * np.sqrt(natural[k]))
        k = k[abs(latest) > 1e-8 * np.minimum(omega_m[k], 1)]
        if not len(k):
            break
    found[:2, k] = np.nan
    return found


def power_balance(system: System, alpha: Numbers, amplitude: Numbers) -> PowerBalance:
    """Γ_opt, δΩ and b̄ while the mirror swings with B = `amplitude`. A cycle has Γ + Γ_opt = 0.

    The static shift is solved together with the sidebands; of several solutions the lowest is taken, as in
    S9. Γ_opt and δΩ are NaN where the light pulls the mirror too hard for a frequency to be found.
    Everything broadcasts.
    """
    kappa, omega_m = system.kappa, system.omega_m
    resonant_photons = np.abs(alpha / kappa) ** 2
    sweep = np.maximum(np.abs(2 * system.g0 * np.asarray(amplitude)), _LEAST_DEPTH * omega_m)
    rates = sweep, system.detuning, omega_m, system.gamma_m, system.kerr * resonant_photons
    arguments = np.broadcast_arrays(*(rate / kappa for rate in rates))
    flat = np.reshape(arguments, (5, -1))
    if not np.isfinite(flat).all():
        raise ValueError("the power balance needs a finite system, alpha and amplitude")
    found = np.empty((3, flat.shape[1]))
    terms = 2 * orders_to_rounding(np.max(sweep / omega_m, initial=0))
    at_once = max(1, _TERMS_AT_ONCE // terms)
    for first in range(0, flat.shape[1], at_once):
        found[:, first : first + at_once] = _balance(*flat[:, first : first + at_once])
    damping, frequency, mean = found.reshape(3, *arguments[0].shape)
    photons = resonant_photons * mean
    center = 1j * system.g0 * photons / (1j * omega_m + system.gamma_m / 2)
    return PowerBalance(damping * kappa, frequency * kappa - omega_m, center, photons)


def _deepest_cycle(system: System, alpha: complex) -> float:
    """A z beyond which |Γ_opt| < Γ.

    Γ_opt = −(2 g0² κ |α|² / z) Σ Jₙ Jₙ₊₁ / Lₙ Lₙ₊₁ with Lₙ = (Δ_eff + nΩ)² + κ²/4. Each Jₙ² is under
    0.62 z^{−2/3} (Landau's bound), and the sum of the rest is under its integral plus its two peaks.
    """
    if system.gamma_m == 0:
        return np.inf
    omega_m, kappa = system.omega_m, system.kappa
    peak = (2 / (kappa * omega_m)) ** 2 if omega_m > kappa else (4 / (kappa**2 + omega_m**2)) ** 2
    lorentzians = 4 * np.pi / (kappa * omega_m * (omega_m**2 + kappa**2)) + 2 * peak
    return (2 * system.g0**2 * kappa * abs(alpha) ** 2 * 0.62 * lorentzians / system.gamma_m) ** 0.6


def limit_cycles(system: System, alpha: complex, largest: float | None = None) -> tuple[LimitCycle, ...]:
    """Every B > 0 with Γ + Γ_opt(B) = 0, ascending, for one system.

    The search ends at B = `largest`. Left out, it ends where no cycle can exist, or with a warning at
    z = 200. Two cycles closer than 0.02 in z, about to merge and vanish, can be missed.
    """
    from scipy.optimize import brentq

    if system.g0 == 0 or alpha == 0:
        return ()
    per_depth = system.omega_m / (2 * abs(system.g0))
    deepest = _deepest_cycle(system, alpha)
    if largest is not None:
        deepest = min(deepest, largest / per_depth)
    elif deepest > _DEFAULT_DEPTH:
        deepest = _DEFAULT_DEPTH
        warn(f"limit cycles above B = {deepest * per_depth:.4g} were not sought: give `largest` for more")

    def net_damping(amplitude: Numbers) -> Numbers:
        return system.gamma_m + power_balance(system, alpha, amplitude).damping

    amplitudes = per_depth * np.linspace(0, deepest, int(deepest / 0.02) + 2)
    net = net_damping(amplitudes)
    cycles = []
    for i in np.flatnonzero(((net[:-1] > 0) != (net[1:] > 0)) & np.isfinite(net[:-1] + net[1:])):
        try:
            amplitude = brentq(net_damping, amplitudes[i], amplitudes[i + 1], xtol=1e-8 * per_depth, maxiter=12)
        except (RuntimeError, ValueError):  # a smooth root takes a few steps; this is a jump of the static shift
            continue
        balance = power_balance(system, alpha, amplitude)
        frequency = float(system.omega_m + balance.frequency_shift)
        cycles.append(LimitCycle(amplitude, bool(net[i + 1] > 0), frequency, complex(balance.center)))
    return tuple(cycles)


def nearest_amplitude(
    system: System, alpha: complex, amplitude: float, frequency: float, photons: float
) -> float | None:
    """B of the cycle that Newton's method reaches from a guess of B, ω and ⟨|a|²⟩, on any static branch; or None."""
    from scipy.optimize import root

    kappa, natural = system.kappa, system.omega_m**2 + system.gamma_m**2 / 4
    pull = system.kerr * abs(alpha / kappa) ** 2

    def misses(ratios: np.ndarray) -> list[float]:
        size, omega, shift = ratios.clip(0.5, 2) * (amplitude, frequency, system.kerr * photons)
        swing = 2 * system.g0 * size * system.omega_m * np.sqrt(2 / (natural + omega**2))
        (mean,), (beat,) = _harmonics(
            *np.array([[swing / omega], [(system.detuning + shift) / kappa], [omega / kappa]])
        )
        force = 2 * natural * pull * beat / swing
        miss = (force - natural + omega**2 + 1j * omega * system.gamma_m) / abs(force)
        return [miss.real, miss.imag, pull * mean / shift - 1]

    with np.errstate(all="ignore"):
        found = root(misses, np.ones(3), options={"factor": 0.02})
    return float(found.x[0] * amplitude) if abs(found.fun).max() < 1e-5 and abs(found.x - 1).max() < 0.5 else None
