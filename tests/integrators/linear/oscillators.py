"""A cavity and a mirror under tones or pulses, and their moment equations by `solve_ivp`."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

from integrators import SDE, dt
from integrators.equations.problem import Problem

a, b, out, alpha, dA, dL, dB = sp.symbols("a b out alpha dA dL dB")
detuning, omega, g0, turn = sp.symbols("detuning omega g0 turn", real=True)
kappa, gamma, eta, n = sp.symbols("kappa gamma eta n", positive=True)
PORT = (alpha / sp.sqrt(eta * kappa) + sp.sqrt(eta * kappa) * a) * dt + dA / sp.sqrt(2)
EQUATIONS = {
    a: ((sp.I * (detuning + 2 * g0 * sp.re(b)) - kappa / 2) * a - alpha) * dt
    - sp.sqrt(kappa / 2) * (sp.sqrt(eta) * dA + sp.sqrt(1 - eta) * dL),
    b: (-(sp.I * omega + gamma / 2) * b + sp.I * g0 * sp.Abs(a) ** 2) * dt - sp.sqrt(gamma * (n + 0.5)) * dB,
}
SMALL = {"detuning": -1.0, "omega": 1.0, "g0": 0.02, "kappa": 0.6, "gamma": 0.1, "eta": 0.7, "n": 3.0}


@cache
def equations(modes=0, turning=()):
    """With the output, `modes` temporal modes of it, and the carrier `turn` on the variables `turning`."""
    collected = {sp.Symbol(f"mode{k}"): sp.conjugate(sp.Symbol(f"f{k}")) * PORT for k in range(modes)}
    carriers = {"carriers": dict.fromkeys(turning, turn)} if turning else {}
    return SDE(EQUATIONS, [dA, dL, dB], integrals={out: PORT} | collected, **carriers)


@dataclass
class Lines:
    frequencies: list
    amplitudes: list

    def __call__(self, times):
        return np.exp(1j * np.multiply.outer(times, self.frequencies)) @ np.array(self.amplitudes, complex)

    def lines(self):
        return self.frequencies, self.amplitudes


def driven(drive, sde=None, **values):
    return Problem(sde or equations(), SMALL | {"alpha": drive} | values)


def moments(problem, start, covariance, times, jumps=(), tolerance=1e-9):
    """The mean and the covariance of all rows, in the equations' own frame. Integrals are never reset."""
    numeric, size, states = problem.sde.numeric, problem.sde.layout.size, len(start)
    constants = {name: value[0] for name, value in problem.values.items()}

    def derivative(time, y, low, high):
        inside = np.array([np.clip(time, low + 1e-12, high - 1e-12)])
        values = constants | {name: source(inside)[0] for name, source in problem.signals.items()}
        x, noise = y[:size], numeric.diffusion(y[:size], values)
        half = numeric.jacobian(x, values) @ y[size:].reshape(size, size)
        return np.concatenate([numeric.drift(x, values), (half + half.T + noise @ noise.T).ravel()])

    y = np.concatenate([np.pad(start, (0, size - states)), np.pad(covariance, (0, size - states)).ravel()])
    found = {times[0]: y}
    for span in pairwise(np.union1d(times, jumps)):
        y = solve_ivp(derivative, span, y, "DOP853", args=span, rtol=tolerance, atol=tolerance).y[:, -1]
        found[span[1]] = y
    rows = np.array([found[time] for time in times])
    return rows[:, :size], rows[:, size:].reshape(-1, size, size)


def published(omega_m, gamma_m, kappa, g0, eta, wavelength, detuning, n, tones, frame=0.0):
    """A device in hertz, under tones (watts, offset), seen from a frame at the offset `frame`."""
    cycle = 2 * np.pi
    photon = 6.62607015e-34 * 299792458 / wavelength
    amplitudes = [np.sqrt(eta * cycle * kappa * power / photon) for power, _ in tones]
    drive = Lines([-cycle * (offset - frame) for _, offset in tones], amplitudes)
    rates = {"omega": omega_m, "gamma": gamma_m, "kappa": kappa, "g0": g0, "detuning": detuning + frame}
    return driven(drive, eta=eta, n=n, **{name: cycle * rate for name, rate in rates.items()})


def thermal(hertz, kelvin):
    return 1 / np.expm1(6.62607015e-34 * hertz / (1.380649e-23 * kelvin))


SQUEEZING = (3.6e6, 3, 450e3, 36, 0.6, 48.1e-3, 0, 50, [(15.75e-9, -3.6e6), (6.38e-9, 3.6e6)])
MODULATED = (1e6, 1, 428e3, 2.66, 1, 1064e-9, -1e6, thermal(1e6, 0.1), [(10e-3, 0), (2e-3, 2e6), (2e-3, -2e6)])
MEMBRANE = (1.14e6, 1.14e6 / 1.03e9, 15.9e6, 127, 0.95, 796e-9, -4e6, thermal(1.14e6, 10), [(2e-6, 0)])


@dataclass
class Pulses:
    """Σ amplitude · exp(rate · (t − start)) on start <= t < stop, for each (start, stop, amplitude, rate)."""

    parts: list

    def __call__(self, times):
        return sum(
            (start <= times) * (times < stop) * size * np.exp(rate * (np.clip(times, start, stop) - start) + 0j)
            for start, stop, size, rate in self.parts
        )

    def average(self, edges):
        def area(start, stop, size, rate):
            inside = np.clip(edges, start, stop) - start
            spans = np.expm1(rate * np.diff(inside) + 0j) / rate if rate else np.diff(inside)
            return size * np.exp(rate * inside[:-1]) * spans

        return sum(area(*part) for part in self.parts) / np.diff(edges)

    def rate(self, duration):
        return max(abs(rate) + 1 / (stop - start) for start, stop, _, rate in self.parts)

    def lit(self, duration):
        edges = np.unique(np.clip(self.jumps, 0, duration))
        on = np.array([any(part[0] <= edge < part[1] for part in self.parts) for edge in edges[:-1]])
        return edges[np.flatnonzero(np.diff(np.pad(on, 1)))].reshape(-1, 2)

    @property
    def jumps(self):
        return [time for part in self.parts for time in part[:2]]
