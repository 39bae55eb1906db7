"""A weak probe's reflection: from the linearised equations, or measured in time."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hoomsde.common.paths import FilePath
from hoomsde.common.report import Report, Section
from hoomsde.common.text_table import number
from hoomsde.device.device import Cavity
from hoomsde.errors import InputError, Warnings
from hoomsde.models.linear_conditions import stationary_doubts
from hoomsde.runfile import Setup
from hoomsde.runfile.frequencies import read_frequencies
from hoomsde.runfile.schema import entries
from hoomsde.runfile.setups import as_setup
from hoomsde.studies.sweep import sweep
from hoomsde.theory.spectra import linear_theory, steady, untruncated
from integrators import SDEError

_WEAK = 1e-5
"""The probe's amplitude against the pump's."""
_LIFETIMES = 10
"""Of the slowest amplitude: the wait before the probe is read."""
_PHASES = np.arange(4) * np.pi / 2
"""Summed against these, the pump, the idler and the probe's second order all cancel."""
_MOST_SAMPLES = 4001
_MOST_ROWS = 41


@dataclass(frozen=True)
class Response(Report):
    """The device's own reflection, before any loss in the detector."""

    drawn_by = "hoomsde.plots.response:response_figure"

    offset: np.ndarray
    """The probe's optical frequency less the laser's, angular."""
    reflection: np.ndarray
    cavity: str
    si: bool
    predicted: np.ndarray | None = None
    """That of the linearised equations, where `reflection` was measured in time."""
    warnings: tuple[str, ...] = ()
    """Where the device's own fluctuations are too large for a linear response."""

    def as_dict(self) -> dict[str, Any]:
        def pairs(values: np.ndarray) -> list[list[float]]:
            return np.column_stack([values.real, values.imag]).tolist()

        data = {"cavity": self.cavity, "offset": self.offset.tolist(), "reflection": pairs(self.reflection)}
        data["warnings"] = list(self.warnings)
        return data if self.predicted is None else data | {"predicted": pairs(self.predicted)}

    def sections(self) -> list[Section]:
        unit, label = (2 * np.pi, "offset / 2π (Hz)") if self.si else (1.0, "offset")
        each, size = -(-len(self.offset) // _MOST_ROWS), abs(self.reflection)
        shown = np.union1d(np.arange(0, len(size), each), [size.argmin(), size.argmax()])
        rows = [
            [number(offset / unit, 10), number(abs(r), 6), number(np.angle(r), 6)]
            for offset, r in zip(self.offset[shown], self.reflection[shown], strict=True)
        ]
        remarks = [f"The reflection from the cavity {self.cavity}."]
        if self.predicted is not None:
            miss = abs(self.reflection - self.predicted).max()
            remarks.append(f"It is measured in time, and differs from the linearised model's by at most {miss:.2g}.")
        if each > 1:
            remarks.append(f"These are {len(shown)} of {len(size)} offsets, with the least and the greatest magnitude.")
        return [" ".join(remarks), ([label, "magnitude", "phase (rad)"], rows)]


def response(
    setup: Setup | FilePath,
    probe: str | Iterable[Any],
    measure: bool = False,
    *,
    cavity: str | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Response:
    """A weak probe's reflection, at the offsets `probe` from the laser: a list, "W,W" or "start:stop:count[:log]".

    It is that of the equations linearised about the fixed point or orbit, at the port of `cavity`, or else of
    output.cavity. With `measure`, the noise-free `nonlinear` equations are probed in time, in one sweep.
    """
    setup = as_setup(setup)
    if setup.device is None or not setup.device.cavities:
        raise InputError("A reflection needs a cavity with a port. Describe the device with [system] or [cavity.NAME].")
    if steady(setup) is not setup:
        raise InputError("A reflection needs a lasting state. Remove the drive's shape and chirp, to hold it constant.")
    ports = {each.name: each for each in setup.device.cavities}
    name = cavity or next(name for name in ports if f"{name}_out" == setup.output.source)
    if name not in ports:
        raise InputError(f'The device has no cavity "{name}". It has {", ".join(ports)}.')
    offset, port_rate = _offsets(probe, setup.si), ports[name].eta * ports[name].kappa
    try:
        model = untruncated(setup)
        theory = linear_theory(model.operating_point)
        predicted = 1 + port_rate * theory.response(name, f"{name}.alpha", setup.device.frames[name] - offset)
    except (InputError, SDEError) as error:
        raise InputError(f"No reflection can be given: {str(error).rstrip('.')}.") from None
    warnings = Warnings()
    for doubt in stationary_doubts(model, probed=True):
        warnings.add(doubt)
    if not measure:
        return Response(offset, predicted, name, setup.si, warnings=tuple(warnings))
    inside = _probe_in_time(setup, ports[name], offset, -theory.exponents.real.max(), threads, progress)
    return Response(offset, 1 + port_rate * inside, name, setup.si, predicted, tuple(warnings))


def _offsets(probe: str | Iterable[Any], si: bool) -> np.ndarray:
    offsets = read_frequencies(probe, si, "probe").ravel()
    if not len(offsets) or not np.isfinite(offsets).all():
        raise InputError("probe must list at least one offset, and only finite ones.")
    return offsets


def _written(setup: Setup, value: float, unit: str) -> str | float:
    return f"{float(value)!r} {unit}" if setup.si else float(value)


def _unlocked(setup: Setup) -> Setup:
    """The same device with its locks' shifts in its detunings, since a lock allows no probe that is switched on."""
    device, rate = setup.device, partial(_written, setup, unit="rad/s")
    if device is None or device.rest is None:
        return setup
    changes: dict[str, Any] = {"drive": []}
    for cavity in device.cavities:
        table = "system" if "system" in setup.tables else f"cavity.{cavity.name}"
        changes |= {f"{table}.locked": None, f"{table}.detuning": rate(cavity.detuning)}
        for tone in cavity.drive.tones:
            strength = {"alpha": rate(abs(tone.amplitude)), "phase": float(np.angle(tone.amplitude))}
            changes["drive"].append({"cavity": cavity.name, "offset": rate(tone.offset), **strength})
    held = untruncated(setup).operating_point.centre
    for branch in "lower", "upper":
        free = setup.replace(changes | {"model.branch": branch})
        if np.linalg.norm(untruncated(free).operating_point.centre - held) <= 1e-6 * np.linalg.norm(held):
            return free
    raise InputError("Only its lock holds the device on this branch, so it cannot be probed in time. Omit measure.")


def _probe_in_time(
    setup: Setup, cavity: Cavity, offset: np.ndarray, slowest: float, threads: int | None, progress: bool
) -> np.ndarray:
    """The cavity's amplitude at each offset, for a unit of α there."""
    assert setup.device
    tones = [tone for each in setup.device.cavities for tone in each.drive.tones]
    strength = _WEAK * max([cavity.kappa, *(tone.peak for tone in tones)])
    beats = np.diff(np.unique([tone.offset for tone in tones]))
    wait = _LIFETIMES / slowest
    # Several tones scatter the probe to other offsets, which a window of many beats rejects.
    duration = wait + max(wait / 5, 20 * 2 * np.pi / beats.min(initial=np.inf))
    samples = int(np.clip(2 * duration * beats.sum(), 200, _MOST_SAMPLES))

    setup, given = _unlocked(setup), partial(_written, setup)
    drives = entries(setup.tables.get("drive", []))
    switched_on = {"shape": "square", "start": 0, "rise": given(wait / 50, "s"), "stop": given(2 * duration, "s")}
    drives = [*drives, {"cavity": cavity.name, "alpha": given(strength, "rad/s"), **switched_on}]
    bare = {"drive": drives, "twin": None, "run": None, "output": None, "model": None}
    probed = setup.replace(bare).replace({"model.noise": "none", "model.branch": setup.model.branch})
    probed, key = probed.resolved(duration=duration, sample_interval=duration / samples), f"drive.{len(drives) - 1}"
    over: dict[str, Any] = {f"{key}.offset": [given(value, "rad/s") for value in offset], f"{key}.phase": _PHASES}
    result = sweep(probed, over, threads=threads, progress=progress)
    late = result.time >= wait
    window = np.hanning(late.sum()) ** 2
    turned = np.exp(1j * (offset[:, None, None] * result.time[late] - _PHASES[:, None]))
    return (result.mean[cavity.name][..., late] * turned).mean(axis=1) @ window / window.sum() / strength
