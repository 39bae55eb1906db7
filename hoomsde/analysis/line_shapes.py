"""The peaks and dips of a spectrum, and the pattern that a wrong height, width or place leaves in its residuals."""

from dataclasses import dataclass

import numpy as np

_REACH = 10
"""Half widths either side. A Lorentzian has fallen to 1 % there."""


@dataclass(frozen=True)
class Line:
    """A Lorentzian on a floor. Places and widths are in bins, and `first` to `last` are those that belong to it."""

    centre: float
    half_width: float
    height: float
    """Above the floor, in units of the floor. That of a dip is negative."""
    first: int
    last: int

    @property
    def bins(self) -> slice:
        return slice(self.first, self.last + 1)

    def patterns(self) -> dict[str, np.ndarray]:
        """The relative change of each of its bins, for a unit relative change of the line."""
        x = (np.arange(self.first, self.last + 1) - self.centre) / self.half_width
        lorentzian = 1 / (1 + x**2)
        taller = self.height * lorentzian / (1 + self.height * lorentzian)
        wider = 2 * x**2 * lorentzian * taller
        return {
            "height": taller,
            "place": 2 * x * lorentzian * taller,
            "width at one height": wider,
            "width at one area": wider - taller,
            "width under one force": wider - 2 * taller,
        }


def lines_of(density: np.ndarray, least_contrast: np.ndarray) -> list[Line]:
    """Those of a positive spectrum whose logarithm stands out by `least_contrast`, which is given for each bin."""
    from scipy.signal import find_peaks, peak_widths

    lines = []
    for sign in 1, -1:
        peaks, found = find_peaks(sign * np.log(density), prominence=least_contrast)
        floors = density[peaks] * np.exp(-sign * found["prominences"])
        bases = found["left_bases"], found["right_bases"]
        widths, _, left, right = peak_widths(sign * density, peaks, 0.5, (abs(density[peaks] - floors), *bases))
        for k, peak in enumerate(peaks):
            half_width = max(widths[k] / 2, 0.5)
            first = max(bases[0][k], int(peak - _REACH * half_width))
            last = min(bases[1][k], int(peak + _REACH * half_width))
            height = max(density[peak] / floors[k] - 1, -1 + 1e-9)
            lines.append(Line((left[k] + right[k]) / 2, half_width, height, first, last))
    return lines
