"""The conditions under which linear theory holds, judged at every point of a model.

Each gives a share: roughly the relative change that the neglected terms would make.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hoomsde.models.model import Model
from hoomsde.models.nonlinearity import jacobian_at, noise_feedback, shaken, shift_of_lines
from integrators import SDEError

VISIBLE = 0.02
"""The share from which linear theory counts as failing."""
_SUSPECT = VISIBLE / 10
"""Where a cheap bound is below this, no eigenvalues are worked out."""
_FARTHEST_CHANGE = 0.5
"""Of the light's back-action. Beyond it the first order says nothing."""
_TINY = 1e-300

CAUSES = (
    "a single photon or phonon shifts the cavity by too much of its linewidth",
    "the motion sweeps the cavity over too much of its linewidth",
    "Kerr, Duffing, quadratic or other nonlinear terms move the lines by too much of their widths",
    "a line is so narrow, or so near to an instability, that the fluctuations change its damping or its frequency",
    "the fluctuations reach where the equations are no longer linear",
    "the noise depends on the state, and changes with its fluctuations",
)
_SINGLE_PHOTON, _SWEEP, _NONLINEAR_TERMS, _NEAR_INSTABILITY, _LARGE, _NOISE = range(len(CAUSES))


class Verdict(NamedTuple):
    shares: np.ndarray
    """(causes, points)."""

    @property
    def change(self) -> np.ndarray:
        """(points): the largest share."""
        return self.shares.max(axis=0)

    @property
    def fails(self) -> np.ndarray:
        return self.change > VISIBLE

    def in_words(self, point: int, what: str = "the results") -> str:
        """Why linear theory fails at a point, and by how much. Of several causes, the most basic one is named."""
        cause = CAUSES[int((self.shares[:, point] > VISIBLE).argmax())]
        change = self.change[point]
        size = f"roughly {change:.0%}" if change < 1 else "as much as their own size"
        return f"{cause}, so the nonlinearity would change {what} by {size}"

    def remedy(self, point: int) -> str:
        if self.shares[_SINGLE_PHOTON, point] > VISIBLE:
            return (
                'Use model.name = "nonlinear" with model.representation = "positive-p" while g0 is well below kappa, '
                "and beyond that a master equation."
            )
        return 'Use model.name = "nonlinear" in a run, and twin.name = "linear" to measure the difference.'


def judge_stationary_state(model: Model, probed: bool = False) -> Verdict:
    """Of the long run. A point that has no stationary state has no shares."""
    return judge(model, model.operating_point.linear.mean_covariance, probed=probed)


def stationary_doubts(model: Model, probed: bool = False) -> list[str]:
    """A warning if linear theory fails for the long run of a model of one point."""
    verdict = judge_stationary_state(model, probed)
    if not verdict.fails[0]:
        return []
    return [f"Linear theory does not hold here: {verdict.in_words(0)}. {verdict.remedy(0)}"]


def judge(model: Model, covariance: np.ndarray, duration: float | None = None, probed: bool = False) -> Verdict:
    """Holds linear theory to its conditions.

    covariance: of the fluctuations, (points, state rows, state rows). A point at which it is NaN is passed over.
    duration: of the run, if there is one. No line counts as narrower than it resolves.
    probed: whether a probe looks at the cavities, so that a dark one matters too.
    """
    known = np.isfinite(covariance).all(axis=(1, 2))
    covariance = np.where(known[:, None, None], covariance, 0.0)
    shares = np.zeros((len(CAUSES), model.points))
    bound = np.zeros(model.points)
    for cavity in _swept_cavities(model, covariance, probed):
        shares[_SINGLE_PHOTON] = np.maximum(shares[_SINGLE_PHOTON], cavity.single_photon)
        shares[_SWEEP] = np.maximum(shares[_SWEEP], cavity.sweep)
        bound += cavity.bound_on_lines

    # Eigenvalues cost ten times as much as the theory itself, so a map has them only where they may decide.
    suspect = known.copy()
    if _has_radiation_pressure_alone(model) and model.operating_point.static:
        suspect &= (bound > _SUSPECT) & (shares.max(axis=0) <= VISIBLE)
    if suspect.any():
        points = np.flatnonzero(suspect)
        of_lines = _of_lines(model, points, covariance[points], shares[_SWEEP], duration)
        shares[_NONLINEAR_TERMS, points], shares[_NEAR_INSTABILITY, points], shares[_LARGE, points] = of_lines
        if not model.signals:  # a laser's phase noise turns the fluctuations, but adds none to them
            shares[_NOISE, points] = noise_feedback(model.operating_point.problem, points, covariance[points])
    return Verdict(np.where(known, shares, 0.0))


class _SweptCavity(NamedTuple):
    """Shares, over the points."""

    single_photon: np.ndarray
    sweep: np.ndarray
    bound_on_lines: np.ndarray
    """On what the sweep does to the mirrors' lines."""


def _swept_cavities(model: Model, covariance: np.ndarray, probed: bool) -> Iterator[_SweptCavity]:
    """A mirror that shifts a cavity by g x, with x = b + b*, scatters the share 2 g² ⟨x²⟩ / (κ²/4 + Ω²) of its light.

    That is the square of the modulation index where sidebands are resolved, and else of the sweep in half widths.
    One photon displaces the mirror, and so shifts the cavity by 2 g² Ω / (κ²/4 + Ω²), which counts against κ.
    """
    if not model.mirrors:
        return
    point = model.operating_point
    problem = point.problem
    layout = problem.sde.layout
    cavities = [name for name in model.modes if name not in model.mirrors]
    at_rest = jacobian_at(problem, problem.origin)
    pulls = {mirror: _slope_along(model, mirror) for mirror in model.mirrors}
    # With one frequency of light and one resonance, it is known how far the sidebands are from that.
    one_line = point.static and len(cavities) == 1 and not probed

    for name in cavities:
        row = layout.rows(name).start
        kappa = problem.values[f"{name}.kappa"]
        detuning = abs(_turning(at_rest, row))
        photons = abs(point.rest[name]) ** 2
        thermal = any(np.any(problem.values[f"{name}.{bath}"]) for bath in ("n_port", "n_loss"))
        lit = (photons > 0) | (probed or thermal or point.transient or not point.static)

        single_photon = sweep = back_action = np.zeros(model.points)
        for mirror, slope in pulls.items():
            omega, gamma, bath = (problem.values[f"{mirror}.{key}"] for key in ("omega_m", "gamma_m", "n_thermal"))
            position = layout.rows(mirror).start
            variance = 4 * covariance[:, position, position]
            pull_squared = lit * (_turning(slope, row) / 2) ** 2
            distance = np.maximum(omega, detuning - omega) if one_line else omega
            scattered = 2 * pull_squared / (kappa**2 / 4 + distance**2)
            single_photon = single_photon + bool(model.vacuum[name]) * scattered * np.maximum(1, omega / kappa)
            sweep = sweep + scattered * variance

            # The bath alone would give the mirror this variance if its line were so narrow.
            least_width = gamma * (2 * bath + 1) / (variance + _TINY)
            nearest = detuning - omega if one_line else 0.0
            self_energy = 2 * pull_squared * photons / np.hypot(kappa / 2, nearest)
            with np.errstate(over="ignore"):
                back_action = np.maximum(back_action, np.minimum(self_energy / (least_width + _TINY), 1 / _TINY**0.5))
        yield _SweptCavity(single_photon, sweep, sweep * back_action)


def _slope_along(model: Model, mirror: str) -> np.ndarray:
    """The change of the Jacobian for each unit of the mirror's Re b."""
    problem = model.operating_point.problem
    layout = problem.sde.layout
    unit = np.eye(layout.size)[layout.rows(mirror).start]
    return (jacobian_at(problem, problem.origin + unit) - jacobian_at(problem, problem.origin - unit)) / 2


def _turning(jacobian: np.ndarray, row: int) -> np.ndarray:
    """The rate at which the mode turns whose real part is in this `row`."""
    return (jacobian[:, row + 1, row] - jacobian[:, row, row + 1]) / 2


def _has_radiation_pressure_alone(model: Model) -> bool:
    values = model.operating_point.problem.values
    others = [name for name in values if name.partition(".")[0] in ("g2", "kerr", "duffing", "term")]
    return bool(model.mirrors) and not any(np.any(values[name]) for name in others)


def _of_lines(
    model: Model, points: np.ndarray, covariance: np.ndarray, sweep: np.ndarray, duration: float | None
) -> np.ndarray:
    """(3, points): the shares of nonlinear terms, of a near instability, and of large fluctuations."""
    point = model.operating_point
    problem = point.problem
    shares = np.zeros((3, len(points)))
    jacobian = shaken(problem, points, covariance, _vacuum(model))
    if jacobian.linear:
        return shares

    lines = np.linalg.eigvals(jacobian.at_rest)
    widths = np.maximum(_widths(model, points, lines), 1 / (duration or np.inf))
    shares[0] = shift_of_lines(lines, widths, jacobian.at_rest + jacobian.mean_change)

    # A cavity that is swept acts back on the mirrors more weakly, or more strongly, by about the share it scatters.
    weakening = np.minimum(sweep[points], _FARTHEST_CHANGE)[:, None, None] * _light_on_mirrors(model)
    change = -weakening * jacobian.at_rest
    shares[1] = shift_of_lines(lines, widths, jacobian.at_rest + change)
    if point.static:
        displaced = shift_of_lines(lines, widths, jacobian.at_rest + jacobian.displaced)
        shares[1] = np.maximum(shares[1], displaced)

    if not _has_radiation_pressure_alone(model):  # whose sidebands are counted in the sweep
        shares[2] = jacobian.variance / (abs(lines).max(axis=1) ** 2 + _TINY)
    return shares


def _widths(model: Model, points: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The full widths of the `lines`. On an orbit every tone damps them, so they are Floquet's, in the same order."""
    point = model.operating_point
    rates = lines.real.copy()
    if point.orbits is not None and not point.static:
        with suppress(SDEError):  # too many harmonics: the time mean of the equations must do
            floquet = point.linear.exponents[points].real
            np.put_along_axis(rates, np.argsort(-lines.real, axis=1), floquet, axis=1)
    return 2 * abs(np.where(np.isnan(rates), lines.real, rates))


def _vacuum(model: Model) -> np.ndarray:
    """(state rows): the variance of each that is the vacuum's."""
    sde = model.operating_point.problem.sde
    variances = np.zeros(sde.state_rows)
    for name, quanta in model.vacuum.items():
        variances[sde.layout.rows(name)] = quanta / 2
    return variances


def _light_on_mirrors(model: Model) -> np.ndarray:
    """(state rows, state rows): marks the entries of the Jacobian by which a cavity pushes a mirror."""
    sde = model.operating_point.problem.sde
    marks = np.zeros((sde.state_rows, sde.state_rows))
    for mirror in model.mirrors:
        for cavity in set(model.modes) - set(model.mirrors):
            marks[sde.layout.rows(mirror), sde.layout.rows(cavity)] = 1
    return marks
