"""All that theory says of a setup, with no integration."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hoomsde.device.working_point import roots
from hoomsde.errors import InputError, warn
from hoomsde.models import Model
from hoomsde.models.paper.equations import drift_matrix
from hoomsde.runfile import Setup
from hoomsde.runfile.model_table import GENERAL_MODELS
from hoomsde.theory.spectra import (
    in_frame,
    linear_theory,
    point_of,
    quantity_of,
    spectrum,
    steady,
    theories_for,
    untruncated,
)
from hoomsde.theory.summary import closed_forms
from integrators.linear import algebra


def _pair(value: complex) -> list[float]:
    return [float(np.real(value)), float(np.imag(value))]


def eigenvalues(setup: Setup) -> np.ndarray:
    """The fastest growing first: those of a truncated model's matrix M, or else the operating point's exponents."""
    model = setup.model
    if model.name in (*GENERAL_MODELS, "linear4") or model.closure == "exact":
        values = untruncated(setup).operating_point.fluctuations().exponents
    else:
        values = algebra.eigenvalues(drift_matrix(model.name, in_frame(setup).system, point_of(setup), model.printed))
    return values[np.lexsort((values.imag, -values.real))]


def occupations(model: Model) -> dict[str, float]:
    """Each mode's quanta about the mean, by linear theory: stationary, or averaged over the orbit."""
    variance, layout = linear_theory(model.operating_point).mean_covariance.diagonal(), model.problem.sde.layout
    return {name: float(variance[layout.rows(name)].sum()) - model.vacuum.get(name, 0) for name in model.modes}


def report(setup: Setup, omega: Sequence[float] | None = None) -> dict[str, Any]:
    """The operating point, eigenvalues, occupations, spectra at `omega` and the paper's closed forms, ready for JSON.

    Left out, `omega` is the brightest tone's own frequency and three sidebands on either side.
    """
    if steady(setup) is not setup:
        warn(
            "The drive depends on time. These figures are for a constant drive: the strongest pulse, held at its peak."
        )
    model, device = untruncated(setup), steady(setup).device
    point, source = model.operating_point, setup.output.source or model.modes[0]
    values = eigenvalues(setup)
    if omega is None:
        spacing = device.mechanics[0].omega_m if device and device.mechanics else abs(values).max() / 2
        omega = list(np.arange(-3, 4) * spacing - (device.frames.get(source.removesuffix("_out"), 0) if device else 0))
    frequencies, spectra, undefined, quanta = np.array(omega, float), {}, {}, {}
    for theory in theories_for(setup, quantity_of(setup, source)):
        try:
            spectra[theory] = spectrum(setup, frequencies, theory).tolist()
        except InputError as error:
            undefined[theory] = str(error)
    try:
        quanta = occupations(model)
    except InputError as error:
        undefined["occupations"] = str(error)
    general = {
        "model": setup.model.name,
        "means": {name: _pair(point.named(point.centre)[name][0]) for name in model.modes},
        "occupations": quanta,
        "eigenvalues": [_pair(value) for value in values],
        "variable": source,
        "omega": frequencies.tolist(),
        "spectra": spectra,
        "undefined": undefined,
    }
    return general if device is None or device.beyond_one_pair else general | _of_one_pair(setup)


def _of_one_pair(setup: Setup) -> dict[str, Any]:
    system, point = in_frame(setup).system, point_of(setup)
    all_roots = roots(system, point.alpha)
    return {
        "n_bar": float(point.n_bar),
        "m_bar": float(point.m_bar),
        "n_thermal": float(system.n_thermal),
        "alpha": _pair(point.alpha),
        "a_bar": _pair(point.a),
        "b_bar": _pair(point.b),
        "roots": all_roots[np.isfinite(all_roots)].tolist(),
        "closed_forms": closed_forms(system, point),
        "tones": len({tone.offset for tone in in_frame(setup).cavities[0].drive.tones}),
    }
