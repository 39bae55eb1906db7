"""All that theory says of a setup, with no integration."""

from contextlib import suppress
from typing import Any

import numpy as np

from hoomsde.common.paths import FilePath
from hoomsde.device.working_point import roots
from hoomsde.errors import InputError, Warnings
from hoomsde.models import Model
from hoomsde.models.linear_conditions import stationary_doubts
from hoomsde.models.paper.equations import drift_matrix
from hoomsde.runfile import Setup
from hoomsde.runfile.frequencies import Frequencies, read_frequencies
from hoomsde.runfile.model_table import GENERAL_MODELS
from hoomsde.runfile.setups import as_setup
from hoomsde.theory.damping import Asked, damping_doubts
from hoomsde.theory.gaussian import gaussian_state
from hoomsde.theory.mirrors import of_mirrors
from hoomsde.theory.spectra import (
    in_frame,
    linear_theory,
    point_of,
    quantity_of,
    steady,
    theories_for,
    theory_spectrum,
    untruncated,
)
from hoomsde.theory.summary import closed_forms
from integrators import SDEError
from integrators.linear import algebra

HELD_PULSE = "The drive depends on time. These figures are for a constant drive: the strongest pulse, held at its peak."


def _pair(value: complex) -> list[float]:
    return [float(np.real(value)), float(np.imag(value))]


def eigenvalues(setup: Setup) -> np.ndarray:
    """The fastest growing first: those of a truncated model's matrix M, or else the operating point's exponents."""
    model = setup.model
    if model.name in (*GENERAL_MODELS, "linear4") or model.closure == "exact":
        values = untruncated(setup).operating_point.linear.at(0).exponents
    else:
        values = algebra.eigenvalues(drift_matrix(model.name, in_frame(setup).system, point_of(setup), model.printed))
    return values[np.lexsort((values.imag, -values.real))]


def occupations(model: Model) -> dict[str, float]:
    """Each mode's quanta about the mean, by linear theory: stationary, or averaged over the orbit."""
    return _stationary_state(model)["occupations"]


def _stationary_state(model: Model) -> dict[str, Any]:
    """Raises InputError where there is none."""
    linear_theory(model.operating_point)
    state = gaussian_state(model)
    entanglement: dict[str, dict[str, float]] = {}
    for (one, other), values in state.entanglement.items():
        entanglement.setdefault(one, {})[other] = values.item()
    return {
        "occupations": {name: values.item() for name, values in state.occupations.items()},
        "squeezing": {name: values.item() for name, values in state.squeezing.items()},
        "entanglement": entanglement,
    }


def report(setup: Setup | FilePath, omega: Frequencies | None = None) -> dict[str, Any]:
    """All that theory says of a setup, ready for JSON.

    setup: a device or one's own equations, or the name of a run file. The strongest pulse is held at its peak.
    omega: the angular frequencies of the spectra, as a list, "W,W,..." or "START:STOP:COUNT[:log]". By default they
        are the brightest tone's, and three sidebands on either side.

    Returns the `means` and `eigenvalues` of the operating point; by linear theory, each mode's `occupations` and
    `squeezing` (its least variance) and each pair's `entanglement` (the logarithmic negativity); the `spectra` of
    each theory that applies; why any of those is `undefined`; the paper's `closed_forms`; and the `warnings`,
    which say where linear theory does not hold.
    A mirror with a mass has its `x_zpf` and `rms_displacement` in metres, and a structural one its `damping_band`.

    >>> import hoomsde
    >>> round(hoomsde.theory.report(hoomsde.setup("toroid"))["occupations"]["b"], 1)
    3.4
    """
    setup = as_setup(setup)
    warnings = Warnings()
    if steady(setup) is not setup:
        warnings.add(HELD_PULSE)
    model = untruncated(setup)
    source = setup.output.source or model.modes[0]
    values = eigenvalues(setup)
    frequencies = _sidebands(setup, source, values) if omega is None else read_frequencies(omega, setup.si).ravel()
    quantity = quantity_of(setup, source)

    spectra = {}
    undefined = {}
    for theory in theories_for(setup, quantity):
        try:
            found = theory_spectrum(setup, theory, quantity)
            spectra[theory] = found.density(frequencies).tolist()
        except InputError as error:
            undefined[theory] = str(error)
        else:
            for doubt in found.doubts(frequencies):
                warnings.add(doubt)
    try:
        state = _stationary_state(model)
    except InputError as error:
        state = {"occupations": {}, "squeezing": {}, "entanglement": {}}
        undefined["occupations"] = str(error)
        if setup.device and _grows(model):
            undefined["occupations"] += '. A run of model.name = "nonlinear" shows where the growth ends'
    else:
        for doubt in stationary_doubts(model):
            warnings.add(doubt)
    asked = [] if omega is None else [Asked(quantity_of(setup, source), frequencies)]
    for doubt in damping_doubts([steady(setup)], model, asked):
        warnings.add(doubt)

    general = {
        "model": setup.model.name,
        "means": {name: _pair(model.operating_point.rest[name][0]) for name in model.modes},
        **state,
        **of_mirrors(setup, model),
        "eigenvalues": [_pair(value) for value in values],
        "variable": source,
        "omega": frequencies.tolist(),
        "spectra": spectra,
        "undefined": undefined,
        "warnings": list(warnings),
    }
    if setup.device is None or setup.device.beyond_one_pair:
        return general
    return general | _of_one_pair(setup)


def _grows(model: Model) -> bool:
    with suppress(InputError, SDEError):
        return bool(model.operating_point.linear.exponents[0, 0].real > 0)
    return False


def _sidebands(setup: Setup, field: str, exponents: np.ndarray) -> np.ndarray:
    """The brightest tone's own frequency, and three on either side that lie a mirror's frequency apart."""
    device = steady(setup).device
    spacing = device.mechanics[0].omega_m if device and device.mechanics else abs(exponents).max() / 2
    offset = device.frames.get(field.removesuffix("_out"), 0) if device else 0
    return np.arange(-3, 4) * spacing - offset


def _of_one_pair(setup: Setup) -> dict[str, Any]:
    system, point = in_frame(setup).system, point_of(setup)
    locked = in_frame(setup).rest is not None
    all_roots = roots(system, point.alpha)
    return {
        "n_bar": float(point.n_bar),
        "m_bar": float(point.m_bar),
        "n_thermal": float(system.n_thermal),
        "alpha": _pair(point.alpha),
        "a_bar": _pair(point.a),
        "b_bar": _pair(point.b),
        "roots": all_roots[np.isfinite(all_roots)].tolist(),
        "closed_forms": closed_forms(system, point, locked),
        "tones": len({tone.offset for tone in in_frame(setup).cavities[0].drive.tones}),
    }
