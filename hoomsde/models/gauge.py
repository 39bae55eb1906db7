"""How positive-P shares out a term's noise between the two modes that it joins.

The Hamiltonian fixes only a product, dζⱼ dζₖ = −i g F(z) dt, with F = −a for radiation pressure. So any ρ will do in

    dζⱼ = √|g| (F/ρ) dZ,    dζₖ = −i (g/√|g|) ρ dZ*

and no mean depends on it. The scatter is least where both modes gather the same variance in their lifetimes,
ρ² = |F| √(Tⱼ/Tₖ). But the first noise multiplies the field, and gives it heavy tails unless ρ stays above a floor.
Under pulses ρ follows each trajectory's own F. Otherwise it is a constant, which halves the cost of a step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from hoomsde.device.device import Device, numbers_of
from hoomsde.device.drives.intervals import merge
from hoomsde.device.equations import mode
from hoomsde.models.model import Model

_CALM = 4.0
"""At the floor a field decays this many times faster than its noise multiplies it. At 2 or 8, more diverge."""
_CALM_FOLLOWING = 1.5
"""Less will do where ρ grows with the field."""


@dataclass(frozen=True)
class Source:
    """The noise that the device's term number `term` gives the modes `one` and `other`. `field` is its F."""

    term: int
    one: str
    other: str
    field: sp.Expr

    @property
    def name(self) -> str:
        return f"{self.term} {self.one} {self.other}"

    @property
    def root(self) -> sp.Expr | None:
        """Where a mode's own F is a square, as with Kerr's term, √F takes a real noise and needs no gauge."""
        factor, product = self.field.as_coeff_Mul()
        root = sp.powdenest(sp.sqrt(product), force=True)
        return sp.sqrt(factor) * root if self.one == self.other and root.is_polynomial() else None

    @property
    def strengths(self) -> tuple[sp.Symbol, sp.Symbol]:
        """−i g/√|g|, or with a `root` √(−i g); and √|g|."""
        return sp.Symbol(f"gauge {self.name} signed"), sp.Symbol(f"gauge {self.name} plain", nonnegative=True)

    def gauge(self, field: Sequence[sp.Expr], following: bool) -> sp.Expr:
        """ρ, from the parts of F."""
        floor, slope = (sp.Symbol(f"gauge {self.name} {key}", positive=True) for key in ("floor", "slope"))
        if not following:
            return sp.sqrt(floor)
        power = sum(part(each, evaluate=False) ** 2 for each in field for part in (sp.re, sp.im))
        return (floor**2 + slope**2 * power) ** sp.Rational(1, 4)


def gauge_values(
    model: Model,
    devices: Sequence[Device],
    sources: Sequence[Source],
    duration: float | None,
    counted: bool,
    linear: bool,
) -> dict[str, np.ndarray]:
    """The numbers of each source over the points."""
    following = devices[0].pulsed
    lifetimes = _lifetimes(model, devices, duration or np.inf)
    sizes = _sizes(model)
    values: dict[str, np.ndarray] = {}
    structure = devices[0].structure
    # Nothing is multiplied in linear equations, nor in cavities that stay empty.
    lit = np.any([sizes[name] for name in structure.cavities], axis=0) | any(k == "term" for k, _ in structure.terms)
    margin = np.where(lit & (not linear), _CALM_FOLLOWING if following else _CALM, 0)

    def typical(expr: sp.Expr) -> Any:
        return sum(
            abs(float(factor)) * np.prod([sizes[x.name] ** int(n) for x, n in product.as_powers_dict().items()], axis=0)
            if product != 1
            else abs(float(factor))
            for product, factor in expr.as_coefficients_dict().items()
        )

    numbers = numbers_of(devices)
    for source in sources:
        g = numbers[f"{structure.terms[source.term][0]}.{source.term}"].astype(complex)
        slope = np.sqrt(lifetimes[source.one] / lifetimes[source.other])
        if counted and source.other in model.mirrors and source.one not in model.mirrors:
            # A detector sees a mirror's noise only as far as the light reads it out, so the mirror may take more.
            read = (abs(g) * typical(source.field) / 2) ** 2 * lifetimes[source.one] * lifetimes[source.other]
            unsafe = (10 * abs(g) * lifetimes[source.one]) ** 2
            slope = slope / np.sqrt(np.clip(read + unsafe, 1e-12, 1))
        balanced = slope * typical(source.field)
        calm = margin * abs(g) * lifetimes[source.one] * typical(sp.diff(source.field, mode(source.one))) ** 2
        floor = np.maximum(calm, 1e-6 * balanced if following else balanced) + 1e-30
        plain = np.sqrt(abs(g))
        signed = np.sqrt(-1j * g) if source.root else -1j * np.exp(1j * np.angle(g)) * plain
        own = {"signed": signed, "plain": plain, "floor": floor, "slope": slope}
        values |= {f"gauge {source.name} {key}": value for key, value in own.items()}
    return values


def _lifetimes(model: Model, devices: Sequence[Device], duration: float) -> dict[str, np.ndarray]:
    """For how long each mode gathers noise: until it decays, with optical damping, or the light goes out."""
    point = model.operating_point
    layout, rows = point.problem.sde.layout, point.problem.sde.state_rows
    lit = np.full((model.points, 1), duration)
    for k, device in enumerate(devices if devices[0].pulsed and duration < np.inf else ()):
        spans = merge(np.concatenate([cavity.drive.lit(duration) for cavity in device.cavities]))
        lit[k] = np.diff(spans).sum() / 4 + 1 / min(cavity.kappa for cavity in device.cavities)  # most is faint wings
    lines, vectors = np.linalg.eig(point.problem.linearisation()[0][:, :rows, :rows])
    times, lifetimes = 1 / np.maximum(-2 * lines.real, np.maximum(1 / lit, 1e-300)), {}
    for name in model.modes:
        shares = (abs(vectors[:, layout.rows(name)]) ** 2).sum(axis=1)
        lifetimes[name] = times[np.arange(len(times)), shares.argmax(axis=1)]
    return lifetimes


def _sizes(model: Model) -> dict[str, np.ndarray]:
    """Each mode's rms amplitude where the drive is at its brightest."""
    point, far = model.operating_point, model.hints.far or {}
    rest, start = point.rest, point.named(point.start)
    means = {name: np.maximum(abs(rest[name]), abs(start[name])) for name in model.modes}
    means |= {name: np.maximum(means[name], far[name]) for name in far if name not in model.mirrors}
    return {name: np.sqrt(means[name] ** 2 + (model.start.variance[name] - 0.5).clip(0)) for name in model.modes}
