"""A model's equations, assembled from its options, and the numbers that its symbols take."""

from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any

import numpy as np

from hoomsde.device.system import System
from hoomsde.device.working_point import WorkingPoint, coherent_phonons
from hoomsde.models.paper import hierarchy, minimal, symbols, untruncated
from hoomsde.models.paper.symbols import Equations, Gamma, I, Omega, Setting, a, a_bar, a_out, b, b_bar, g0, norm
from hoomsde.runfile.settings import ModelSettings
from integrators import SDE
from integrators.equations.numeric import evaluate


@dataclass(frozen=True, eq=False)
class Basis:
    sde: SDE
    """The states, and the integral a_out."""
    products: Equations
    """What each variable besides a and b stands for."""

    @property
    def variables(self) -> tuple[str, ...]:
        """What a result stores."""
        return tuple(x.name for x in self.sde.variables if x not in (a_bar, b_bar))

    def state(self, a: Any, b: Any) -> dict[str, Any]:
        """a, b and their products."""
        values = evaluate(self.products.values(), {symbols.a: a, symbols.b: b})
        return {"a": a, "b": b} | {x.name: value for x, value in zip(self.products, values, strict=True)}

    def state_at(self, point: WorkingPoint) -> dict[str, Any]:
        return self.state(point.a, point.b) | {"a_bar": point.a, "b_bar": point.b}


def paper_equations(settings: ModelSettings, moving: bool = False) -> Basis:
    """Under a drive that is `moving`, the mean fields ā and b̄ depend on time as the settings say."""
    structure = replace(settings, branch="lower", m_bar=None, mean_field=settings.mean_field if moving else "")
    return _build(structure)


@cache
def _build(settings: ModelSettings) -> Basis:
    adiabatic_b = I * g0 * norm(a_bar) / (I * Omega + Gamma / 2)
    setting = Setting(
        noisy=settings.noise != "none",
        additive=settings.noise == "additive",
        a_bar=a_bar,
        b_bar=adiabatic_b if settings.mean_field == "adiabatic" else b_bar,
    )
    equations, products = _equations(settings, setting)
    if settings.mean_field == "dynamic" and any(side.has(a_bar, b_bar) for side in equations.values()):
        noise_free = untruncated.nonlinear(replace(setting, noisy=False))
        bars = {a: a_bar, b: b_bar}
        equations |= {bars[x]: side.xreplace(bars) for x, side in noise_free.items()}
    noises = symbols.NOISES if setting.noisy else ()
    return Basis(SDE(equations, noises, integrals={a_out: setting.output}), products)


def _equations(settings: ModelSettings, setting: Setting) -> tuple[Equations, Equations]:
    exact = settings.closure == "exact"
    if settings.order:
        equations = hierarchy.hierarchy(setting, settings.order, exact, settings.printed)
        return equations, hierarchy.products(settings.order)
    match settings.name:
        case "nonlinear":
            return untruncated.nonlinear(setting), {}
        case "linear3" | "linear4":
            return untruncated.linear(setting, back_action=settings.name == "linear4"), {}
        case "ho6":
            return hierarchy.six_by_six(setting), hierarchy.SIX_BY_SIX_PRODUCTS
        case "minimal":
            return minimal.minimal(setting, exact, settings.printed), minimal.MINIMAL_PRODUCTS
    raise ValueError(f"there is no model named {settings.name!r}")


def coefficients(system: System, point: WorkingPoint, m_bar: Any = None) -> dict[str, Any]:
    """The value of every symbol at a working point. m̄ follows n̄ by S30 unless it is given."""
    values = {field.name: getattr(system, field.name) for field in fields(system)}
    values |= {"alpha": point.alpha, "a_bar": point.a, "b_bar": point.b}
    if m_bar is None:
        return values | {"m_given": 0.0, "zeta": coherent_phonons(system, 1.0)}
    return values | {"m_given": m_bar, "zeta": 0.0}


def drift_matrix(name: str, system: System, point: WorkingPoint, printed: bool = False) -> np.ndarray:
    """The complex matrix M, of shape (..., n, n), in the model's own basis.

    ho3, ho5, …: a, ab, abd, ab2, abd2, …  ho6: a, b, ab, abd, n, c.  minimal: n2, nb.
    nonlinear, linear4 and linear3: a, b, a*, b*.
    """
    model = paper_equations(ModelSettings(name, noise="none", printed=printed))
    layout = model.sde.layout
    values = coefficients(system, point, point.m_bar)
    jacobian = model.sde.numeric.jacobian(layout.pack(model.state_at(point)), values)
    basis = [x.name for x in model.products]
    basis = {"minimal": basis, "ho6": ["a", "b", *basis]}.get(name, ["a", *basis] if basis else ["a", "b"])

    def along(part: int) -> np.ndarray:
        columns = jacobian[..., [layout.rows(x).start + part for x in basis]]
        return np.stack([layout.take(columns, x, axis=-2) + 0j for x in basis], axis=-2)

    if model.products:  # no conjugate enters these bases
        return along(0)
    plain, conjugate = (along(0) - 1j * along(1)) / 2, (along(0) + 1j * along(1)) / 2
    return np.block([[plain, conjugate], [conjugate.conj(), plain.conj()]])
