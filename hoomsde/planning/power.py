"""Where the power of some quantities was found to lie, and what that asks of a band and of a tick."""

from dataclasses import dataclass

import numpy as np

from hoomsde.planning.clock import parts_of

BROAD_TAILS = 0.21
"""The share of a Lorentzian that lies beyond three half widths, where linear theory ends a band."""
MISSED = 1.5 * BROAD_TAILS
"""With more than this share beyond its band, linear theory has missed something."""
_LINES_LEFT_OUT = 0.005
"""The share of the power that a band may leave out, beside such tails."""
_FOLDED = 0.01
"""What may fold into a spectrum, against the spectrum itself."""
_BLUR = 4
"""Bins. What lies closer than this to a frequency cannot be told from it."""
_PLACES_IN_A_BAND = 129
_ALIASES = 16
"""On each side. A tick's mean lowers the last a thousand times more than the first."""


@dataclass(frozen=True, eq=False)
class Power:
    """Rough spectra over a very wide band, at a few of a model's points."""

    points: np.ndarray
    """Those that were flown."""
    step: float
    """Between the values that were read."""
    density: np.ndarray
    """(points flown, quantities, bins), in the order of `omega`, and without any white floor."""
    floor: np.ndarray
    """(points flown, quantities)."""

    @property
    def omega(self) -> np.ndarray:
        return 2 * np.pi * np.fft.fftshift(np.fft.fftfreq(self.density.shape[-1], self.step))

    @property
    def resolution(self) -> float:
        return 2 * np.pi / (self.step * self.density.shape[-1])

    def at_every_point(self, values: np.ndarray, points: int) -> np.ndarray:
        """`values` (points flown, ...) for all `points`. Each takes the nearest that was flown."""
        return values[abs(np.arange(points)[:, None] - self.points).argmin(axis=1)]

    def share_beyond(self, edge: float) -> np.ndarray:
        """(points flown, quantities): of the power, that beyond ±`edge`."""
        return self._shares()[..., abs(self.omega) > edge].sum(axis=-1)

    def lines_beyond(self, edge: float) -> np.ndarray:
        """As `share_beyond`, without the tails that white noise gives every line."""
        return self._shares_above_tails()[..., abs(self.omega) > edge].sum(axis=-1)

    def reach(self) -> float:
        """The frequency up to which there is something to see."""
        outermost_first = np.argsort(-abs(self.omega), kind="stable")
        beyond = self._shares()[..., outermost_first].cumsum(axis=-1)
        lines = self._shares_above_tails()[..., outermost_first].cumsum(axis=-1)
        needed = ((beyond > BROAD_TAILS) | (lines > _LINES_LEFT_OUT)).any(axis=(0, 1))
        return float(abs(self.omega[outermost_first][needed]).max(initial=0))

    def narrowest(self) -> float:
        """The least width of a Lorentzian with a spectrum's height and area. No less than about a bin."""
        return 2 / np.pi * self.resolution / max(float(self._shares().max()), 1e-300)

    def resolves(self, width: float) -> bool:
        return width > _BLUR * self.resolution

    def folded(self, centre: float, half_span: float, tick: float) -> np.ndarray:
        """(points flown, quantities): the most that means over a `tick` fold into a band, against what is there."""
        omega = self.omega
        band = centre + np.linspace(-half_span, half_span, _PLACES_IN_A_BAND)
        turns = np.concatenate([np.arange(-_ALIASES, 0), np.arange(1, _ALIASES + 1)])
        aliases = band + 2 * np.pi / tick * turns[:, None]
        distinct = abs(aliases - band) > _BLUR * self.resolution
        # Once the droop is corrected, an alias is lower by the square of the band's frequency over its own.
        droop = np.where(distinct, band**2 / np.maximum(aliases**2, band**2 + 1e-300), 0)

        folded = np.zeros(self.floor.shape)
        for index in np.ndindex(folded.shape):
            own = np.interp(band, omega, self.density[index]) + self.floor[index]
            foreign = (droop * np.interp(aliases, omega, self.density[index], left=0, right=0)).sum(axis=0)
            folded[index] = (foreign / np.where(own > 0, own, np.inf)).max()
        return folded

    def tick_without_folding(self, centre: float, half_span: float, interval: float, longest: float) -> float:
        """`longest`, or else a shorter tick that divides the sample `interval` and keeps aliases out of the band."""
        fewest = ticks = parts_of(interval, min(longest, interval))
        while interval / ticks > self.step and self.folded(centre, half_span, interval / ticks).max() > _FOLDED:
            ticks += 1 + ticks // 4
        if ticks == fewest:
            return longest
        # The clock may shorten a tick further, which must not bring a line back into the band.
        return min(interval / ticks, 2 * np.pi / (self.reach() + abs(centre) + half_span))

    def _shares(self) -> np.ndarray:
        total = self.density.sum(axis=-1, keepdims=True)
        return self.density / np.where(total > 0, total, np.inf)

    def _shares_above_tails(self) -> np.ndarray:
        """Tails fall as 1/ω², which samples fold into 1/sin². The upper half of the range gives their height."""
        shares, angle = self._shares(), self.omega * self.step / 2
        falling = np.sin(angle) ** 2
        far = abs(angle) > np.pi / 4
        height = np.median((shares * falling)[..., far], axis=-1, keepdims=True)
        return shares - np.minimum(height / np.maximum(falling, 1e-300), shares.max(axis=-1, keepdims=True))
