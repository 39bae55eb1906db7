"""The spectrum that users call for, with a warning where a mirror's bath does not hold for it."""

import numpy as np

from hoomsde.errors import warn
from hoomsde.runfile import Setup
from hoomsde.theory import spectra
from hoomsde.theory.damping import Asked, spectral_doubts


def spectrum(setup: Setup, omega: np.ndarray, theory: str | None = None, variable: str | None = None) -> np.ndarray:
    """The two-sided density of `variable`, by default the output field, at the angular frequencies `omega`.

    `theory` is "moments", "additive", "linear", "convolution" or "convolution-printed". Left out, it is
    the one that a run of the setup should agree with. Under several tones it is the mean over the orbit.
    It warns beyond the band of a structural bath, and where a viscous one would change a position's spectrum or a
    quadrature's from the default.
    """
    density = spectra.spectrum(setup, omega, theory, variable)
    quantity = spectra.quantity_of(setup, variable or setup.output.source or spectra.untruncated(setup).modes[0])
    # As in a run, a complex amplitude is read at its lines. Comparing two baths would treble the cost.
    device = setup.device
    if device is None or (quantity.whole and not device.real_damping):
        return density
    for doubt in spectral_doubts(setup, [Asked(quantity, np.asarray(omega, float))]):
        warn(doubt)
    return density
