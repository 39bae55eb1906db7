"""The fixed point or orbit that a run may grow away from, and what linear theory predicts there."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hoomsde.analysis.in_time import as_written
from hoomsde.errors import InputError
from hoomsde.models import Model, build_model
from hoomsde.planning.lines import carrier_of
from hoomsde.runfile import Setup
from hoomsde.theory.instability import mean_square_rate
from hoomsde.theory.reporting import eigenvalues
from hoomsde.theory.spectra import steady
from integrators import SDEError
from integrators.linear import algebra
from integrators.linear.newton import Drift, newton


class Origin:
    """Rates are of amplitudes. Under pulses, they are for the strongest one held at its peak."""

    def __init__(self, setup: Setup) -> None:
        lasting = replace(steady(setup), twin=None)
        own = build_model([lasting])
        self.model = model = as_written(lasting) if own.hints.shares_stability else own
        point, self.bounded, self._averaged = model.operating_point, own.hints.bounded, own.hints.averaged
        problem = point.problem if own.hints.shares_stability else model.problem
        self._layout, self._states = problem.sde.layout, [x.name for x in problem.sde.states]
        self.fixed = not problem.signals and steady(setup) is setup
        """Whether the equations are the same at all times, so that each mode has one shape."""

        drift, x = Drift(problem.sde, problem.values), problem.origin[:, : problem.sde.state_rows]
        if point.static and (self.bounded or not own.hints.shares_stability):
            x = _root(model, drift, x)
        self._x, jacobian = x[0], np.nan_to_num(drift.jacobian(x)[0])
        self.displaced = bool(setup.device and point.static and setup.run.initial == "rest")
        scale = algebra.balancing(jacobian)
        self._modes, left = np.linalg.eig(algebra.rescaled(jacobian, scale).T)
        self._left, shares = left / scale[:, None], abs(left * np.linalg.pinv(left).T)

        rates = self._modes.real if own.hints.shares_stability else eigenvalues(setup).real
        if own.hints.shares_stability and point.orbits is not None and not point.static:
            try:
                rates = point.linear.at(0).exponents.real
            except SDEError as error:
                raise InputError(f"The orbit's Floquet exponents cannot be found: {error}.") from None
        self.rate = float(rates.max())
        self.mean_square_rate = mean_square_rate(setup, self.rate)
        self.transient = 8 / float((self.rate - rates[rates < self.rate - 1e-3 * abs(self.rate)]).min(initial=np.inf))
        """The time in which the other modes fall far behind the leading one."""
        self._leading = int(np.argmin(abs(self._modes.real - self.rate)))
        pace = min((m.omega_m for m in setup.device.mechanics), default=0.0) if setup.device else 0.0
        pace = max(pace or abs(self._modes[self._leading].imag), np.pi * abs(self.rate), 1e-300)
        self.shortest_window = 2 * np.pi / pace if self.bounded else 0.0
        """A period, or two e-folds. Over less, a swing far from the working point can pass for growth."""

        # In the truncated models a mirror feels no fluctuation of the light, so their instability shows in the cavity.
        names = (model.mirrors or model.modes) if own.hints.shares_stability else model.modes[:1]
        share = np.array([shares[self._layout.rows(name)].sum(axis=0) for name in names])
        self.variable = names[share[:, self._leading].argmax()]
        self._own_mode = {self.variable: self._leading}
        for k, name in enumerate(names if model.mirrors else ()):
            mostly = np.flatnonzero((share.argmax(axis=0) == k) | (share[k] == share[k].max()))
            self._own_mode.setdefault(name, int(mostly[self._modes.real[mostly].argmax()]))

    @property
    def followed(self) -> list[str]:
        """The variables that have a mode of their own, the leading one first."""
        return list(self._own_mode)

    def predicted(self, name: str) -> float | None:
        """The rate of a variable's own mode. On an orbit only the leading one is known."""
        mode = self._own_mode.get(name, self._leading)
        return self.rate if mode == self._leading else float(self._modes[mode].real) if self.fixed else None

    def oscillates(self, name: str) -> bool:
        return bool(self._modes[self._own_mode.get(name, self._leading)].imag)

    def centre(self, name: str, time: np.ndarray) -> np.ndarray:
        """Where a variable rests at each time since the start, as a run reports it."""
        point = self.model.operating_point
        x = self._x if point.static or point.orbits is None else point.orbits[0](time)
        rest = self._layout.take(x, name)
        return rest / self._unturning(name, time) * np.ones(len(time))

    def _unturning(self, name: str, time: np.ndarray) -> np.ndarray | float:
        rate = carrier_of(self.model, name)[0]
        return np.exp(1j * rate * time) if rate else 1.0

    def amplitude(self, name: str, series: Mapping[str, np.ndarray], time: np.ndarray) -> np.ndarray:
        """Of a variable's mode, from each state against time. Only its shape comes from theory."""
        if self._averaged:  # the light follows the mirror at once, and adds nothing
            return series[name][..., : len(time)] - self.centre(name, time)
        shape = self._left[:, self._own_mode.get(name, self._leading)]
        shape = shape / (abs(shape[self._layout.rows(name)]).max() or 1)
        total = np.zeros(series[name][..., : len(time)].shape, complex)
        for state in self._states:
            away = series[state][..., : len(time)] * self._unturning(state, time) - self._layout.take(self._x, state)
            for weight, part in zip(shape[self._layout.rows(state)], (away.real, away.imag), strict=False):
                total += weight * part
        return total


def _root(model: Model, drift: Drift, x: np.ndarray) -> np.ndarray:
    """The operating point, unless the run starts next to another root, such as the middle one."""
    if not model.hints.shares_stability:  # such a model rests near ā, not on it; being linear, it takes one Newton step
        with suppress(np.linalg.LinAlgError):
            return x - np.linalg.solve(drift.jacobian(x)[0], drift(x)[0])
        return x
    start = model.operating_point.start
    root, found = newton(drift, start)
    return root if found[0] and np.linalg.norm(start - root) < 0.1 * np.linalg.norm(x - root) else x
