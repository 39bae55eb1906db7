"""[drive]: one tone."""

import math

import numpy as np

from hoomsde.device.device import Cavity
from hoomsde.device.drives.envelopes import Constant, Envelope, Gaussian, Ramp, Square, Table
from hoomsde.device.drives.function import Function
from hoomsde.device.drives.tone import Tone
from hoomsde.errors import InputError
from hoomsde.limits import MAX_OVERLAP, MAX_REPEAT
from hoomsde.runfile.schema import STRENGTHS
from hoomsde.runfile.section import Section
from hoomsde.runfile.sources import Sources
from hoomsde.runfile.stored_functions import StoredFunction
from hoomsde.runfile.varied import plain_number
from hoomsde.runfile.waveform import Scale

_FWHM_IN_SIGMAS = 2 * math.sqrt(math.log(2))
"""Of the power, exp(−t²/sigma²)."""


def read_tone(table: Section, slot: str, sources: Sources, cavity: Cavity, home: str) -> Tone:
    """`home` is what the run file calls the cavity's table."""
    shape = table.shape()
    repeat, period = _train(table)
    envelope, scale = _envelope(table, shape, slot, sources, period)
    if period:
        _check_train(table, envelope, repeat, period)
    strength = _strength(table, envelope, scale, cavity, home)
    amplitude = plain_number(strength * np.exp(1j * table.number("phase", 0.0)))
    return Tone(envelope, amplitude, table.number("offset", 0.0), table.number("chirp", 0.0), repeat, period)


def _train(table: Section) -> tuple[int, float]:
    if "period" in table and "repeat" not in table:
        raise table.refuse("period", "needs repeat, the number of pulses. Add it.")
    repeat = table.count("repeat", 1, MAX_REPEAT) if "repeat" in table else 1
    return repeat, table.positive("period") if repeat > 1 or "period" in table else 0.0


def _check_train(table: Section, envelope: Envelope, repeat: int, period: float) -> None:
    length = envelope.stop - envelope.start
    if math.isinf(length):
        raise table.refuse("repeat", "needs a pulse that ends: not cw, nor a ramp that stays above zero.")
    if min(repeat, length / period) > MAX_OVERLAP:
        raise table.refuse("period", f"makes more than {MAX_OVERLAP} pulses overlap. Lengthen it.")


def _envelope(table: Section, shape: str, slot: str, sources: Sources, period: float) -> tuple[Envelope, Scale | None]:
    """The envelope, and the scale of its values where it has one of its own."""
    if shape == "cw":
        return Constant(), None
    if shape == "gaussian":
        return _gaussian(table), None
    if shape in ("square", "ramp"):
        start, stop = table.number("start", 0.0), table.number("stop")
        table.window(start, stop)
        return (_square if shape == "square" else _ramp)(table, start, stop), None
    if "function" in table:
        resolution = table.positive("resolution", math.inf)
        start, stop = (0.0, period) if period else (-math.inf, math.inf)
        return sources.function(table, slot, start, stop, resolution), Scale.FUNCTION
    waveform, scale = sources.waveform(table, slot, shape)
    if scale is Scale.FUNCTION:
        sampled, window = (waveform.start, waveform.stop), (0.0, period) if period else None
        sources.stored_functions.append(StoredFunction(f"{table.name}.function", sampled, window, bool(period)))
    if "start" in table:
        return Table(waveform.times - waveform.start + table.number("start"), waveform.values), scale
    return waveform, scale


def _gaussian(table: Section) -> Gaussian:
    key = table.require("sigma", "fwhm")
    center, sigma = table.number("center"), table.positive(key) / (_FWHM_IN_SIGMAS if key == "fwhm" else 1)
    if sigma < 1e-12 * abs(center):
        raise table.refuse(key, f"is lost in the rounding of {table.quote('center')}. Check both units.")
    return Gaussian(center, sigma)


def _square(table: Section, start: float, stop: float) -> Square:
    rise = table.non_negative("rise", 0.0)
    if rise > (stop - start) * (1 + 1e-9):
        raise table.refuse("rise", "is longer than the pulse. Give at most stop − start.")
    return Square(start, stop, rise)


def _ramp(table: Section, start: float, stop: float) -> Ramp:
    level = table.non_negative("start_level", 0.0)
    if level > 1:
        raise table.refuse("start_level", "is a fraction of the peak amplitude. Give 0 to 1.")
    hold, fall = (table.non_negative(key) if key in table else None for key in ("hold", "fall"))
    return Ramp(start, stop, level, hold, fall)


def _strength(table: Section, envelope: Envelope, scale: Scale | None, cavity: Cavity, home: str) -> complex:
    """The factor that turns the envelope into α."""
    kappa_ex, photon_energy = cavity.eta * cavity.kappa, cavity.photon_energy

    def per_photon(key: str) -> float:
        table.require_si(key, "alpha")
        if photon_energy is None:
            raise InputError(
                f'{table.name}.{key} needs {home}.wavelength or frequency. Add one, as in wavelength = "1550 nm".'
            )
        return kappa_ex / photon_energy

    key = table.require(*STRENGTHS) if scale is None else table.one_of(*STRENGTHS)
    if key is None:
        if scale is Scale.RELATIVE:
            raise InputError(
                f"{table.name}.file gives only a shape, since its header has no unit that fits. "
                "Set its strength with alpha, power, energy or photons."
            )
        return np.sqrt(per_photon("file")) if scale is Scale.SQRT_WATT else 1.0
    peak = 1.0 if scale is Scale.FUNCTION else envelope.peak
    if peak == 0:
        raise table.refuse(key, "cannot rescale a waveform that is zero throughout. Check the waveform.")
    if key == "alpha":
        return table.complex_number(key) / peak
    if key == "intracavity":
        detuning = cavity.detuning + table.number("offset", 0.0)
        return np.sqrt(table.non_negative(key)) * np.hypot(cavity.kappa / 2, detuning) / peak
    if key == "power":
        return np.sqrt(per_photon(key) * table.non_negative(key)) / peak
    if isinstance(envelope, Function) or not 0 < envelope.energy < math.inf:
        raise table.refuse(key, "needs a pulse with a known end. Give the peak as alpha or power instead.")
    return np.sqrt((per_photon(key) if key == "energy" else kappa_ex) * table.non_negative(key) / envelope.energy)
