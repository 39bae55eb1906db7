"""The models, transcribed into plain NumPy with no code of the package."""

import numpy as np
import pytest


def _coherent_phonons(s, n):
    gamma, detuned = s.kappa + s.gamma_m, 4 * s.detuning**2
    top = 32 * s.g0**2 * s.omega_m**2 * n**2 * (gamma**2 + gamma * s.gamma_m + detuned)
    return top / ((gamma**2 + detuned) * (s.gamma_m**2 + 4 * s.omega_m**2) ** 2)


def _changes(model, s, x, alpha, a0, b0, dt=1.0, dA=0.0, dB=0.0):
    """dx by name, for the settings `model`, the system `s` and the mean fields a0, b0."""
    Omega, Gamma, kappa, g, Delta = s.omega_m, s.gamma_m, s.kappa, s.g0, s.detuning
    a, b, n, n0 = x["a"], x["b"], abs(x["a"]) ** 2, abs(a0) ** 2
    w, exact = 0 if model.noise == "none" else 0.5, model.closure == "exact"
    m0 = _coherent_phonons(s, n0) if model.m_bar is None else model.m_bar
    optical, mechanical = np.sqrt(kappa) * dA, np.sqrt(Gamma) * dB
    additive = model.noise == "additive"
    a1, b1 = (a0, b0) if additive else (a, b)
    shot = (np.conj(a1) * optical).real

    def pair(coupling, photons):
        return {
            "a": ((1j * Delta - kappa / 2) * a + 1j * g * coupling - alpha) * dt - optical,
            "b": (-(1j * Omega + Gamma / 2) * b + 1j * g * photons) * dt - mechanical,
        }

    d = pair(a * (b + np.conj(b)), n - w)
    if model.name == "nonlinear":
        return d
    if model.name.startswith("linear"):
        da, db = a - a0, b - b0
        pressure = np.conj(a0) * da + a0 * np.conj(da) if model.name == "linear4" else 0
        return pair((a0 + da) * (b0 + np.conj(b0)) + a0 * (db + np.conj(db)), n0 + pressure)
    if model.name == "minimal":
        n2, nb, pump = x["n2"], x["nb"], (alpha * np.conj(a if exact else a0)).real
        f2 = -2 * kappa * n2 - 4 * n0 * pump
        fb = -(1j * Omega + kappa + Gamma / 2) * nb + 1j * g * n2 - 2 * b0 * pump
        if model.printed:
            fb = -(1j * Omega + (kappa + Gamma) / 2) * nb + 1j * g * n2 - b0 * pump
        if exact:
            f2 = -2 * kappa * n2 + 4 * w * kappa * n - 4 * n * pump
            fb = -(1j * Omega + kappa + Gamma / 2) * nb + 1j * g * (n2 - w * n) + w * kappa * b - 2 * b * pump
        n1 = abs(a1) ** 2
        return d | {"n2": f2 * dt - 4 * n1 * shot, "nb": fb * dt - 2 * b1 * shot - n1 * mechanical}

    order = 1 if model.name == "ho6" else int(model.name[2:]) // 2
    if not exact:
        d = pair(x["ab"] + x["abd"], x["n"] if model.name == "ho6" else n0)
    for stem, sign, flip in (("ab", 1, lambda u: u), ("abd", -1, np.conj)):
        names = ["a", stem, *(f"{stem}{j}" for j in range(2, order + 1))]
        u = [x[name] for name in names] + [flip(b) * x[names[-1]] if exact else 0]
        for j in range(1, order + 1):
            down = abs(b) ** 2 + sign * j * (n - w) if exact else m0 + (sign < 0) + sign * j * (n0 + 1)
            f = (1j * (Delta - sign * j * Omega) - (kappa + j * Gamma) / 2) * u[j]
            f = f + 1j * g * (down * u[j - 1] + u[j + 1]) - flip(b if exact else b0) ** j * alpha
            if model.name == "ho6":
                f = f + 1j * flip(g * b0) * u[1]
            below = a0 * flip(b0) ** (j - 1) if additive else u[j - 1]
            factor = 1 if model.printed and j == 2 else j
            d[names[j]] = f * dt - flip(b1) ** j * optical - factor * below * flip(mechanical)
    if model.name == "ho6":
        d["n"] = (-kappa * x["n"] - 2 * (alpha * np.conj(a0)).real) * dt - 2 * shot
        fc = (2j * Delta - kappa) * x["c"] + 1j * g * a0 * (x["ab"] + x["abd"]) - a0 * alpha
        d["c"] = fc * dt - a1 * optical
    return d


def _products(a, b):
    found = {"a": a, "b": b, "n": abs(a) ** 2, "c": a * a / 2, "n2": abs(a) ** 4, "nb": abs(a) ** 2 * b}
    for j, suffix in enumerate(["", "2", "3"], 1):
        found |= {f"ab{suffix}": a * b**j, f"abd{suffix}": a * np.conj(b) ** j}
    return found


@pytest.fixture(scope="session")
def changes():
    return _changes


@pytest.fixture(scope="session")
def products():
    """What each variable stands for, given a and b."""
    return _products
