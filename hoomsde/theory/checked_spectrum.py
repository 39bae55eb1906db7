"""The spectrum that users call for, with a warning where its theory or a mirror's bath does not hold."""

import numpy as np

from hoomsde.common.paths import FilePath
from hoomsde.errors import warn
from hoomsde.models.linear_conditions import stationary_doubts
from hoomsde.runfile import Setup
from hoomsde.runfile.frequencies import Frequencies, read_frequencies
from hoomsde.runfile.setups import as_setup
from hoomsde.theory.damping import Asked, spectral_doubts
from hoomsde.theory.spectra import quantity_of, theories_for, theory_spectrum, untruncated


def spectrum(
    setup: Setup | FilePath, omega: Frequencies, theory: str | None = None, variable: str | None = None
) -> np.ndarray:
    """The two-sided density of `variable`, by default the output field, at the angular frequencies `omega`.

    `theory` is "moments", "additive", "linear", "convolution" or "convolution-printed". Left out, it is
    the one that a run of the setup should agree with. Under several tones it is the mean over the orbit.
    `omega` may also be text, "W,W,..." or "START:STOP:COUNT[:log]".

    It warns where "linear" does not hold, beyond the band of a structural bath, and where a viscous one would change
    a position's spectrum or a quadrature's from the default.
    """
    setup = as_setup(setup)
    frequencies = read_frequencies(omega, setup.si)
    quantity = quantity_of(setup, variable or setup.output.source or untruncated(setup).modes[0])
    theory = theory or theories_for(setup, quantity)[0]
    found = theory_spectrum(setup, theory, quantity)
    density = found.density(frequencies)

    doubts = found.doubts(frequencies)
    if theory == "linear":
        doubts += stationary_doubts(untruncated(setup))
    # As in a run, a complex amplitude is read at its lines. Comparing two baths would treble the cost.
    if setup.device and (setup.device.real_damping or not quantity.whole):
        doubts += spectral_doubts(setup, [Asked(quantity, frequencies)])
    for doubt in doubts:
        warn(doubt)
    return density
