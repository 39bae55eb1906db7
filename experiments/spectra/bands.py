"""Means of a spectrum over a band, for runs and for formulas alike."""

import numpy as np

import hoomsde

HANN_BIN_CORRELATION = 35 / 18
"""Neighbouring bins share noise: their mean has this times the variance of as many independent ones."""


def bins_within(result: hoomsde.Result, center: float, span: float) -> np.ndarray:
    return abs(result.spectra["omega"] - center) <= span / 2


def band_mean(result: hoomsde.Result, center: float, span: float) -> list[float]:
    """The mean of S_out over the band, and its standard error."""
    inside = bins_within(result, center, span)
    density, error = result.spectra["a_out"][inside], result.spectra["a_out_stderr"][inside]
    return [float(density.mean()), float(np.sqrt(HANN_BIN_CORRELATION * np.sum(error**2)) / len(error))]
