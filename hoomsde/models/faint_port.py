"""Where the reflected light is so bright that its noise is lost in the rounding of the output field."""

from collections.abc import Sequence

import numpy as np

from hoomsde.models.from_setups import scanned_devices
from hoomsde.models.model import Model
from hoomsde.runfile import Setup

_MOST_PHOTONS_IN_A_SAMPLE = 1e30
"""N photons have the amplitude √N, which is rounded by about 1e-16 √N. Here that adds 1 % to the vacuum's noise."""
_SAMPLES_OF_AN_AVERAGED_RUN = 1000


def rounding_doubts(setups: Sequence[Setup], model: Model) -> list[str]:
    """A warning for each such port. It takes a tiny η, since the field at the port is α/√(ηκ)."""
    run = setups[0].run
    if not (setups[0].device and run.duration and model.noisy):
        return []
    interval = run.duration / _SAMPLES_OF_AN_AVERAGED_RUN
    if model.hints.band and not model.hints.averaged:
        interval = np.pi / model.hints.band
    interval = run.sample_interval or interval

    drowned = set()
    for device in scanned_devices(setups):
        for cavity in device.cavities:
            photons_times_rate = device.efficiency * cavity.drive.peak**2 * interval
            if np.any(photons_times_rate > _MOST_PHOTONS_IN_A_SAMPLE * cavity.eta * cavity.kappa):
                drowned.add(cavity.name)
    return [
        f"The light that {name} reflects, α/√(ηκ), is so bright that the vacuum's noise is lost in its rounding. The "
        f"spectra and temporal modes of {name}_out are wrong. Raise eta, or lower the drive; `theory` is not affected."
        for name in sorted(drowned)
    ]
