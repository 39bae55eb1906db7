"""What photon counters would find in the temporal modes, behind a filter that takes out the mean field.

With n = z†z, the auto and cross correlations are g² = ⟨:nⱼ nₖ:⟩ / ⟨nⱼ⟩⟨nₖ⟩. Positive-P gives normal order as it
is. From shots in symmetric order, every contraction K = E[zⱼ* zₖ] of the vacuum is taken out:

    nⱼ → |zⱼ|² − ½,    :nⱼ nₖ: → nⱼ nₖ − 2 Re(K* zⱼ* zₖ) + |K|²
"""

from dataclasses import asdict, dataclass
from itertools import combinations
from typing import Any

import numpy as np

from hoomsde.analysis.in_time import as_written, linear_shots
from hoomsde.analysis.shots import ShotStatistics, shot_statistics
from hoomsde.common.report import Report, Section
from hoomsde.common.text_table import number
from hoomsde.errors import InputError, Warnings
from hoomsde.results.result import Result, Source, single_run
from integrators import SDEError

_RESOLVED = 3
"""Standard errors by which a count must stand clear of zero, or a ratio above one."""
_EMPTY = 1e-9
"""Fewer photons than this are the rounding of linear theory."""


@dataclass(frozen=True)
class ModeCounts:
    """What begins with `linear` is the exact Gaussian value of that model. None is undefined."""

    photons: float
    photons_stderr: float
    g2: float | None
    g2_stderr: float | None
    linear_photons: float | None
    linear_g2: float | None


@dataclass(frozen=True)
class PairCounts:
    between: tuple[str, str]
    g2: float | None
    g2_stderr: float | None
    linear_g2: float | None
    classical_bound: float | None
    """√(g²₁₁ g²₂₂), which the cross g² of classical light cannot exceed."""
    classical_bound_stderr: float | None
    nonclassical: bool
    """Whether it does, by over three standard errors."""


@dataclass(frozen=True)
class Counts(Report):
    """The photons of each temporal mode, and the g² of each mode and pair."""

    drawn_by = "hoomsde.plots.counts:counts_figure"

    modes: dict[str, ModeCounts]
    pairs: list[PairCounts]
    shots: int
    warnings: list[str]

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"pairs": [asdict(pair) | {"between": list(pair.between)} for pair in self.pairs]}

    def sections(self) -> list[Section]:
        modes = [
            [name, *_cells(m.photons, m.photons_stderr, m.linear_photons), *_cells(m.g2, m.g2_stderr, m.linear_g2)]
            for name, m in self.modes.items()
        ]
        pairs = [[", ".join(p.between), *_cells(p.g2, p.g2_stderr, p.linear_g2), _bound(p)] for p in self.pairs]
        return [
            f"{self.shots:,} shots, about the mean field",
            (["mode", "photons", "linear", "g²", "linear"], modes),
            (["pair", "cross g²", "linear", "classical bound"], pairs),
        ]


def _shown(value: float | None, error: float | None) -> str:
    return "-" if value is None else f"{value:.4g} ± {error:.2g}"


def _cells(value: float | None, error: float | None, linear: float | None) -> tuple[str, str]:
    return _shown(value, error), number(linear, 4)


def _bound(pair: PairCounts) -> str:
    """A root near zero has a huge error, or none at all. So the verdict is shown with the test that gave it."""
    shown = _shown(pair.classical_bound, pair.classical_bound_stderr)
    return f"{shown}; its square is exceeded by over {_RESOLVED} errors: broken" if pair.nonclassical else shown


def counts(source: Source) -> Counts:
    """Photons, and auto and cross g², of a result's temporal modes: with errors, and beside those of `linear`."""
    result, warnings = single_run(source), Warnings()
    if not result.attributes["noisy"] or not result.setup.device:
        raise InputError("Photons are counted in the output of a device with noise, and this run is not of one.")
    shots = shot_statistics(result)
    for doubt in result.warnings:
        warnings.add(doubt)
    moments, linear, modes, pairs = _Moments(shots), _Gaussian(result, shots.vacuum, warnings), {}, []
    photons = [_estimate(each.mean(), each) for each in moments.photons]
    resolved = [value > _RESOLVED * error for value, error in photons]
    for k, name in enumerate(shots.names):
        g2, error = _defined(*moments.g2(k, k))
        modes[name] = ModeCounts(*photons[k], g2, error, linear.photons(k), linear.g2(k, k))
        if not resolved[k]:
            remedy = "" if shots.partners is not None else ', or use model.representation = "positive-p"'
            warnings.add(
                f"The photons in {name} are within {_RESOLVED} errors of none, so no g² with it can be trusted. "
                f"Raise run.trajectories{remedy}."
            )
    for (j, first), (k, second) in combinations(enumerate(shots.names), 2):
        (cross, of_cross), (one, of_one), (other, of_other) = (moments.g2(*pair) for pair in ((j, k), (j, j), (k, k)))
        with np.errstate(all="ignore"):
            bound = np.sqrt(one * other) if min(one, other) > 0 else np.nan
            of_bound = (one * of_other + other * of_one) / (2 * bound)
            # The square of the inequality holds no root, so its error is fair even where an auto g² is poorly known.
            excess, spread = _estimate(cross**2 - one * other, 2 * cross * of_cross - one * of_other - other * of_one)
        broken = bool(resolved[j] and resolved[k] and cross > 0 and excess > _RESOLVED * spread)
        (g2, error), (limit, limit_error) = _defined(cross, of_cross), _defined(bound, of_bound)
        pairs.append(PairCounts((first, second), g2, error, linear.g2(j, k), limit, limit_error, broken))
    return Counts(modes, pairs, len(shots.samples), list(warnings))


def _estimate(value: float, influence: np.ndarray) -> tuple[float, float]:
    """With its error, given what each shot adds to it to first order."""
    return float(value), float(influence.std(ddof=1) / np.sqrt(len(influence)))


def _defined(value: float, influence: np.ndarray) -> tuple[float, float] | tuple[None, None]:
    return _estimate(value, influence) if np.isfinite(value) else (None, None)


class _Moments:
    """Numbers for each shot, whose means are normally ordered moments."""

    def __init__(self, shots: ShotStatistics) -> None:
        count = len(shots.samples)
        self._u, v = (part.T * np.sqrt(count / (count - 1)) for part in shots.deviations)
        self._vacuum = shots.vacuum if shots.partners is None else 0 * shots.vacuum
        self._quanta = (self._u.conj() + 1j * v.conj()) * (self._u + 1j * v) - self._vacuum.diagonal()[:, None]
        self.photons = self._quanta.real

    def g2(self, j: int, k: int) -> tuple[float, np.ndarray]:
        """With what each shot adds to it."""
        vacuum, one, other = self._vacuum[j, k], self.photons[j], self.photons[k]
        contracted = 2 * vacuum.conjugate() * self._u[j].conj() * self._u[k] - abs(vacuum) ** 2
        pairs = (self._quanta[j] * self._quanta[k] - contracted).real
        with np.errstate(all="ignore"):
            g2 = pairs.mean() / (product := one.mean() * other.mean())
            return g2, pairs / product - g2 * (one / one.mean() + other / other.mean())


class _Gaussian:
    """By Wick's theorem, g² = 1 + (|⟨zⱼ† zₖ⟩|² + |⟨zⱼ zₖ⟩|²) / ⟨nⱼ⟩⟨nₖ⟩."""

    def __init__(self, result: Result, vacuum: np.ndarray, warnings: Warnings) -> None:
        try:
            covariance = linear_shots(result.setup, as_written(result.setup))[1]
        except (InputError, SDEError) as error:
            warnings.add(f"There are no values of the linear model: {error}")
            covariance = np.full((2 * len(vacuum),) * 2, np.nan)
        to_modes = np.kron(np.eye(len(vacuum)), [1, 1j]) / np.sqrt(2)
        self._normal = to_modes.conj() @ covariance @ to_modes.T - vacuum
        self._anomalous = to_modes @ covariance @ to_modes.T

    def photons(self, k: int) -> float | None:
        return None if np.isnan(value := self._normal[k, k].real) else float(value)

    def g2(self, j: int, k: int) -> float | None:
        one, other = self._normal.diagonal().real[[j, k]]
        if not (one > _EMPTY and other > _EMPTY):
            return None
        return float(1 + (abs(self._normal[j, k]) ** 2 + abs(self._anomalous[j, k]) ** 2) / (one * other))
