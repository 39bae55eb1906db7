"""The equations that the peers integrate, written here a second time, apart from hoomsde's own statement.

Every number is a literal, so that a peer's compiler can fold it. The peers are spared the output field.
"""

from dataclasses import dataclass
from math import sqrt

import hoomsde

from .formulas import Formula, parts, variables

NOISES = 4


@dataclass(frozen=True)
class Equations:
    """dx/dt = rate(x, w) for unit white noises w0 … w3, and x(0) = start(z) for standard normals z0 … z3."""

    setup: hoomsde.Setup
    """The same equations, for hoomsde."""
    names: tuple[str, ...]
    """The complex variables, whose real and imaginary parts are x0, x1, …"""
    start: list[str]
    rate: list[str]

    def python(self) -> str:
        """Source of start(z), rate(x, w) and shift(x, h, k) = x + h k, all on tuples."""
        size = len(self.rate)
        x, w, z = (
            ", ".join(f"{stem}{k}" for k in range(count)) for stem, count in (("x", size), ("w", NOISES), ("z", NOISES))
        )
        shifted = ", ".join(f"x[{k}] + h * k[{k}]" for k in range(size))
        return (
            f"def start(z):\n    {z} = z\n    return {', '.join(self.start)}\n"
            f"def rate(x, w):\n    {x} = x\n    {w} = w\n    return {', '.join(self.rate)}\n"
            f"def shift(x, h, k):\n    return {shifted}\n"
        )


def _wigner(stem: str, setup: hoomsde.Setup) -> tuple[Formula, Formula]:
    """Vacuum and thermal noise: E|A|² = ½ and E|B|² = m_th + ½."""
    optical, mechanical = variables(stem, 2)
    return optical * 0.5, mechanical * sqrt((setup.system.n_thermal + 0.5) / 2)


def _steady(setup: hoomsde.Setup) -> tuple[Formula, Formula]:
    point, (a, b) = hoomsde.theory.point_of(setup), _wigner("z", setup)
    return a + point.a, b + point.b


def _forces(setup: hoomsde.Setup) -> tuple[Formula, Formula]:
    """√κ dA/dt and √Γ dB/dt."""
    s, (optical, mechanical) = setup.system, variables("w", 2)
    return optical * sqrt(s.kappa / 4), mechanical * sqrt(s.gamma_m * (s.n_thermal + 0.5) / 2)


def warm_ho5() -> Equations:
    """ho5 with multiplicative noise and b alongside, in the case "warm"."""
    setup = hoomsde.setup("warm", model={"name": "ho5"})
    s, point = setup.system, hoomsde.theory.point_of(setup)
    a, b, u1, v1, u2, v2 = variables("x", 6)
    optical, mechanical = _forces(setup)
    ig, n, m, alpha = 1j * s.g0, point.n_bar, point.m_bar, point.alpha

    def pole(j: int) -> complex:
        return 1j * (s.detuning - j * s.omega_m) - (s.kappa + abs(j) * s.gamma_m) / 2

    def ladder(sign: int, one: Formula, two: Formula) -> tuple[Formula, Formula]:
        """The rows of a b and a b² for sign = 1, and of a b† and a b†² for sign = −1."""
        b_bar = point.b if sign > 0 else point.b.conjugate()
        factor, force = (b, mechanical) if sign > 0 else (b.conjugate(), mechanical.conjugate())
        below = [ig * (m + (sign < 0) + sign * j * (n + 1)) for j in (1, 2)]
        kick = factor * optical
        return (
            one * pole(sign) + a * below[0] + two * ig - b_bar * alpha - kick - a * force,
            two * pole(2 * sign) + one * below[1] - b_bar**2 * alpha - factor * kick - one * (force * 2),
        )

    da = a * pole(0) + (u1 + v1) * ig - alpha - optical
    db = b * (-1j * s.omega_m - s.gamma_m / 2) + ig * n - mechanical
    (du1, du2), (dv1, dv2) = ladder(1, u1, u2), ladder(-1, v1, v2)
    a0, b0 = _steady(setup)
    bd0 = b0.conjugate()
    start = [a0, b0, a0 * b0, a0 * bd0, a0 * b0 * b0, a0 * bd0 * bd0]
    names = "a", "b", "ab", "abd", "ab2", "abd2"
    return Equations(setup, names, parts(start), parts([da, db, du1, dv1, du2, dv2]))


def toroid() -> Equations:
    """The untruncated equations of the toroid at Δ = −Ω, in units of Ω."""
    lab = hoomsde.setup("toroid")
    unit = lab.system.omega_m
    rates = {key: getattr(lab.system, key) / unit for key in ("omega_m", "gamma_m", "kappa", "g0", "detuning")}
    alpha = abs(hoomsde.theory.point_of(lab).alpha) / unit
    system = rates | {"eta": lab.system.eta, "n_thermal": lab.system.n_thermal}
    setup = hoomsde.setup(system=system, drive={"alpha": alpha})

    s, (a, b), (optical, mechanical) = setup.system, variables("x", 2), _forces(setup)
    da = a * (b.real * (2j * s.g0) + (1j * s.detuning - s.kappa / 2)) - alpha - optical
    db = b * (-1j * s.omega_m - s.gamma_m / 2) + (a.squared_modulus() - 0.5) * (1j * s.g0) - mechanical
    return Equations(setup, ("a", "b"), parts(list(_steady(setup))), parts([da, db]))
