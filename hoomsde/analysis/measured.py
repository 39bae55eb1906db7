"""A measured spectrum beside a run's."""

from typing import NamedTuple

import numpy as np

from hoomsde.analysis.agreement import Agreement, judge_spectrum
from hoomsde.analysis.window import BIN_CORRELATION
from hoomsde.common.paths import FilePath
from hoomsde.common.text_table import with_error
from hoomsde.errors import InputError
from hoomsde.results.result import Result
from hoomsde.runfile.spectrum_csv import read_spectrum
from hoomsde.theory.spectra import quantity_of

DATA = "data"
_FEWEST_BINS = 8
_OUTLIER = 4
"""Standard deviations. A larger step between bins is a feature, and no part of the scatter."""
_SCATTER_MARGIN = 12
"""Over the number of bins: how much Student's t exceeds five standard errors, with half as many degrees of freedom."""


class Measurement(NamedTuple):
    gain: float
    """The file's density over the run's. It is 1, and not fitted, where the file is `calibrated` against the vacuum."""
    gain_stderr: float
    calibrated: bool
    points: int
    """How many of the file's lie within the run's band."""


def compare_with_data(
    result: Result, path: FilePath, variable: str | None, columns: list[str] | None
) -> tuple[Agreement, Measurement, list[str]]:
    """The agreement, in which the run is the prediction; the gain; and what was assumed."""
    names = result.spectrum_names
    if not names or (name := variable or names[0]) not in names:
        has = f"only of {', '.join(names)}" if names else "nor any other. Ask for one with output.spectra"
        raise InputError(f"The result has no spectrum of {variable or 'its output'}, {has}.")
    data = read_spectrum(path, result.si, columns, of_light=result.roles.is_output(name))
    bins, quantity = result["spectra/omega"], quantity_of(result.setup, name)
    even = not (quantity.whole and np.iscomplexobj(result.mean[quantity.source]))
    own, mirrored = (len({*_bin_of(sign * data.omega, bins)} - {-1}) for sign in (1, -1))
    sign = -1 if even and mirrored > own else 1
    if (mirrored if sign < 0 else own) < _FEWEST_BINS:
        raise InputError(_no_overlap(data.omega, bins, result.si, mirrored >= _FEWEST_BINS))

    # Points that share one of the run's bins share its error, so they count as one.
    place = _bin_of(sign * data.omega, bins)
    at, density, place = sign * data.omega[place >= 0], data.density[place >= 0], place[place >= 0]
    which = np.unique(place, return_inverse=True)[1]
    each = at, density, *(np.interp(at, bins, result.spectra[key]) for key in (name, f"{name}_stderr"))
    omega, measured, run, error = (np.bincount(which, values) / np.bincount(which) for values in each)
    if not (run.min() > 0 and (measured / run).mean() > 0):
        raise InputError(
            "Both spectra must be positive where they overlap. Give the run noise, and the data its floor."
        )
    ratio = measured / run / (1 + (error / run) ** 2)  # dividing by a noisy number raises the mean
    spread = max(ratio.std(ddof=1), np.mean(ratio * error / run))
    gain_error = 0.0 if data.calibrated else float(spread * np.sqrt(BIN_CORRELATION / len(ratio)))
    gain = 1.0 if data.calibrated else float(ratio.mean())
    of_run = error / run
    scatter = _scatter(ratio, apart=2) * (1 + _SCATTER_MARGIN / len(ratio))  # beyond a window's reach
    of_data = np.sqrt((scatter**2 - of_run**2).clip(0))
    order = slice(None, None, sign)
    estimate = measured[order] / gain, (of_data * abs(measured))[order] / gain
    agreement = judge_spectrum(
        name,
        DATA,
        sign * omega[order],
        estimate,
        run[order],
        of_predicted=of_run[order],
        gain_fitted=not data.calibrated,
        correlation=_correlation(ratio),
    )
    notes = [
        "The data are calibrated, so no gain is fitted. They are shown in quanta, of which shot noise is ½."
        if data.calibrated
        else f"One gain is fitted: the data, linear in power, are {with_error(gain, gain_error)} times the run. "
        'So the verdict is on the shape alone. To test the level too, give "power (quanta)" or "power (SNU)".',
        f"The spectrum of {name} is even and two-sided, so the sign of the file's frequencies does not matter."
        if even
        else "The file's frequencies are taken as the run's ω, at which the optical frequency is the laser's − ω.",
        f"{len(at)} of its {len(data.omega)} points lie within the run's band. Their scatter gives their error.",
    ]
    return agreement, Measurement(gain, gain_error, data.calibrated, len(at)), notes


def _scatter(ratio: np.ndarray, apart: int) -> float:
    """The relative error of a bin, which a file does not state, as it shows between bins that are so far apart."""
    roots = np.cbrt(ratio)  # which are normal, with a third of the relative error
    level = np.maximum(abs(roots[apart:]) + abs(roots[:-apart]), 1e-300) / 2
    steps = 3 * abs(roots[apart:] - roots[:-apart]) / level / np.sqrt(2)
    typical = np.median(steps) / 0.6745  # the median of |x| for a standard normal
    return float(np.sqrt(np.mean(steps[steps <= _OUTLIER * typical] ** 2)))


def _correlation(ratio: np.ndarray) -> float:
    """From 1 for independent points up to a Hann window's. It errs on the high side, by two standard errors."""
    near, far = _scatter(ratio, apart=1), _scatter(ratio, apart=2)
    shared = 1 - (near / max(far, 1e-150)) ** 2 + 2 / np.sqrt(len(ratio))
    return float(np.clip(1 + 2 * shared, 1, BIN_CORRELATION))


def _bin_of(omega: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """The nearest bin, or −1 outside of the band."""
    return np.rint(np.interp(omega, bins, np.arange(len(bins)), -1, -1)).astype(int)


def _no_overlap(omega: np.ndarray, bins: np.ndarray, si: bool, if_mirrored: bool) -> str:
    def span(values: np.ndarray) -> str:
        return (
            f"{values[0] / 2 / np.pi:.6g} to {values[-1] / 2 / np.pi:.6g} Hz"
            if si
            else f"{values[0]:.6g} to {values[-1]:.6g}"
        )

    remedy = (
        "With the opposite sign they would: negate the file's frequencies, or move output.zoom."
        if if_mirrored
        else "Give the file's frequencies as the laser's less the optical one. If they are that, run again with an "
        "output.zoom on the data's band, and for long enough to resolve it."
    )
    return (
        f"The data span {span(omega)} and the run's spectrum {span(bins)}, so they share fewer than {_FEWEST_BINS} "
        f"bins. The run's axis is ω, at which the optical frequency is the laser's − ω. {remedy}"
    )
