"""Self-oscillation of the noise-free `nonlinear` equations, by the Bessel-series power balance.

The mirror is taken to move as b = b̄ + B e^{−iΩt}, which holds while Γ, Γ_opt and δΩ are small against Ω
and κ. With z = 2 g0 B/Ω and Δ_eff = Δ + K ⟨|a|²⟩, the cavity then follows exactly

    a = e^{iz sin Ωt} Σₙ cₙ e^{inΩt},     cₙ = α Jₙ(−z) / (i(Δ_eff − nΩ) − κ/2)

and the part of |a|² that turns with B gives −Γ_opt/2 − iδΩ = (i g0 / B) Σₙ cₙ cₙ₊₁*.
"""

from dataclasses import dataclass

import numpy as np

from hoomsde.errors import warn
from hoomsde.system import Numbers, System

_LEAST_DEPTH = 1e-5
"""A smaller z is raised to this. Results are even in z, so they change by 1e-10, and 0/0 is avoided."""
_DEFAULT_DEPTH = 200.0
"""How far in z cycles are sought unasked; the cost grows as its square."""
_TERMS_AT_ONCE = 2**17


@dataclass(frozen=True)
class PowerBalance:
    damping: Numbers
    """Γ_opt, an energy decay rate: d|B|/dt = −(Γ + Γ_opt) |B| / 2."""
    frequency_shift: Numbers
    """δΩ: the mirror swings at Ω + δΩ."""
    center: Numbers
    """b̄, complex."""
    photons: Numbers
    """|a|², averaged over a period."""


@dataclass(frozen=True)
class LimitCycle:
    amplitude: float
    """|B|."""
    stable: bool
    """Whether neighbouring amplitudes approach it."""
    frequency: float
    """Ω + δΩ."""
    center: complex
    """b̄."""


def _term_count(depth: float) -> int:
    """How many orders n, centred on 0, hold every Jₙ(z) above rounding."""
    return 2 * int(depth + 10 * np.cbrt(depth) + 10)


def _static_shift(pulls: np.ndarray, detunings: np.ndarray) -> np.ndarray:
    """The least root s of s = Σₙ pullsₙ / (¼ + (detuningsₙ + s)²) for each row, all in units of κ."""

    def terms(shift: np.ndarray) -> np.ndarray:
        return pulls / (0.25 + (detunings + shift[:, None]) ** 2)

    # March up from zero. A Lorentzian is least at an end of any interval, which shows a long stride to be
    # free of roots. The shortest stride is far below the width of any feature.
    shortest = 1 / 64
    low, stride = np.zeros(len(pulls)), np.full(len(pulls), shortest)
    at_low = terms(low)
    while True:
        high = low + stride
        at_high = terms(high)
        careful = stride <= shortest
        if not np.any(~careful | (at_high.sum(axis=1) > high)):
            break
        clear = np.where(careful, at_high.sum(axis=1), np.minimum(at_low, at_high).sum(axis=1)) > high
        low, at_low = np.where(clear, high, low), np.where(clear[:, None], at_high, at_low)
        stride = np.where(clear, 2 * stride, np.maximum(stride / 2, shortest))
    for _ in range(12):
        middle = (low + high) / 2
        below = terms(middle).sum(axis=1) > middle
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    excess_low, excess_high = terms(low).sum(axis=1) - low, terms(high).sum(axis=1) - high
    return low + (high - low) * excess_low / (excess_low - excess_high)


def _harmonics(
    depth: np.ndarray, detuning: np.ndarray, omega_m: np.ndarray, pull: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Σ |cₙ|² and Σ cₙ cₙ₊₁* for |α| = κ = 1. Arguments are flat; `pull` is K |α|²."""
    count = _term_count(depth.max())
    orders = np.arange(count) - count // 2
    # The Jₙ(−z) are the Fourier coefficients of e^{−iz sin θ}: one transform gives every order.
    carrier = np.exp(-1j * depth[:, None] * np.sin(2 * np.pi * np.arange(count) / count))
    bessel = np.fft.fftshift(np.fft.fft(carrier).real, axes=1) / count
    detunings = detuning[:, None] - orders * omega_m[:, None]
    shift = _static_shift(pull[:, None] * bessel**2, detunings)
    sidebands = bessel / (1j * (detunings + shift[:, None]) - 0.5)
    return np.sum(np.abs(sidebands) ** 2, axis=1), np.sum(sidebands[:, :-1] * sidebands[:, 1:].conj(), axis=1)


def power_balance(system: System, alpha: Numbers, amplitude: Numbers) -> PowerBalance:
    """Γ_opt, δΩ and b̄ while the mirror swings with |B| = `amplitude`. A cycle has Γ + Γ_opt = 0.

    The static shift is solved together with the sidebands; of several solutions the lowest is taken, as in
    S9. Everything broadcasts.
    """
    kappa = system.kappa
    resonant_photons = np.abs(alpha / kappa) ** 2
    depth = np.maximum(np.abs(2 * system.g0 * np.asarray(amplitude) / system.omega_m), _LEAST_DEPTH)
    arguments = np.broadcast_arrays(
        depth, system.detuning / kappa, system.omega_m / kappa, system.kerr * resonant_photons / kappa
    )
    flat = np.reshape(arguments, (4, -1))
    if not np.isfinite(flat).all():
        raise ValueError("the power balance needs a finite system, alpha and amplitude")
    mean, beat = np.empty(flat.shape[1]), np.empty(flat.shape[1], complex)
    at_once = max(1, _TERMS_AT_ONCE // _term_count(depth.max(initial=0)))
    for first in range(0, len(mean), at_once):
        part = slice(first, first + at_once)
        mean[part], beat[part] = _harmonics(*flat[:, part])
    photons = resonant_photons * mean.reshape(arguments[0].shape)
    rate = 2j * system.g0**2 * resonant_photons * beat.reshape(arguments[0].shape) / (system.omega_m * depth)
    center = 1j * system.g0 * photons / (1j * system.omega_m + system.gamma_m / 2)
    return PowerBalance(-2 * rate.real, -rate.imag, center, photons)


def _deepest_cycle(system: System, alpha: complex) -> float:
    """A z beyond which |Γ_opt| < Γ.

    Γ_opt = −(2 g0² κ |α|² / z) Σ Jₙ Jₙ₊₁ / Lₙ Lₙ₊₁ with Lₙ = (Δ_eff − nΩ)² + κ²/4. Each Jₙ² is under
    0.62 z^{−2/3} (Landau's bound), and the sum of the rest is under its integral plus its two peaks.
    """
    if system.gamma_m == 0:
        return np.inf
    omega_m, kappa = system.omega_m, system.kappa
    peak = (2 / (kappa * omega_m)) ** 2 if omega_m > kappa else (4 / (kappa**2 + omega_m**2)) ** 2
    lorentzians = 4 * np.pi / (kappa * omega_m * (omega_m**2 + kappa**2)) + 2 * peak
    return (2 * system.g0**2 * kappa * abs(alpha) ** 2 * 0.62 * lorentzians / system.gamma_m) ** 0.6


def limit_cycles(system: System, alpha: complex, largest: float | None = None) -> tuple[LimitCycle, ...]:
    """Every |B| > 0 with Γ + Γ_opt(B) = 0, ascending, for one system.

    The search ends at |B| = `largest`. Left out, it ends where no cycle can exist, or with a warning at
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
        warn(f"limit cycles above |B| = {deepest * per_depth:.4g} were not sought: give `largest` for more")

    def net_damping(amplitude: Numbers) -> Numbers:
        return system.gamma_m + power_balance(system, alpha, amplitude).damping

    amplitudes = per_depth * np.linspace(0, deepest, int(deepest / 0.02) + 2)
    net = net_damping(amplitudes)
    cycles = []
    for i in np.flatnonzero((net[:-1] > 0) != (net[1:] > 0)):
        amplitude = brentq(net_damping, amplitudes[i], amplitudes[i + 1], xtol=1e-12 * per_depth)
        balance = power_balance(system, alpha, amplitude)
        # The sign also changes where the static shift jumps to another branch, and that is no cycle.
        if abs(system.gamma_m + balance.damping) < 1e-4 * abs(net[i + 1] - net[i]):
            frequency = float(system.omega_m + balance.frequency_shift)
            cycles.append(LimitCycle(amplitude, bool(net[i + 1] > 0), frequency, complex(balance.center)))
    return tuple(cycles)
