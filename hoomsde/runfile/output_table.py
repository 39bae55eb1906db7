"""[output]: what is measured and kept."""

import cmath
import math
import re
from collections.abc import Sequence

import numpy as np

from hoomsde.device.drives.bandwidth import bandwidth
from hoomsde.device.drives.envelopes import Envelope, Exponential
from hoomsde.device.drives.tone import Tone
from hoomsde.errors import InputError
from hoomsde.limits import MAX_SAMPLES, MAX_TRAJECTORIES
from hoomsde.runfile.messages import refusal
from hoomsde.runfile.schema import entries, fold
from hoomsde.runfile.section import Section, find_name
from hoomsde.runfile.settings import Mode, OutputSettings, Zoom
from hoomsde.runfile.sources import Sources
from hoomsde.runfile.stored_functions import StoredFunction

_MODE_PROBES = 2049


def read_output(
    table: Section,
    duration: float | None,
    sources: Sources,
    modes: Sequence[str],
    fields: dict[str, str],
    offsets: Sequence[float],
) -> OutputSettings:
    """`fields` gives the output field of each cavity, and `offsets` that of each drive."""
    for key in ("homodyne", "mode", "spectrogram", "cavity") if not fields else ():
        if table.values.get(key, []) != []:
            raise InputError(
                f"output.{key} reads an output field, and there is none. Add a cavity or a complex integral."
            )
    source = fields[table.mode_name("cavity", list(fields))] if fields else None
    end = math.inf if duration is None else duration * (1 + 1e-9)
    snapshots = table.numbers("snapshots")
    if not all(0 <= time <= end for time in snapshots):
        raise table.refuse("snapshots", "has a time outside the run. Give times from 0 to run.duration.")
    spectrogram = table.positive("spectrogram") if "spectrogram" in table else None
    if spectrogram is not None and spectrogram > end:
        raise table.refuse("spectrogram", "is a window longer than run.duration. Shorten it.")
    return OutputSettings(
        keep=_keep(table),
        spectra=_spectra(table, [*modes, *fields.values()]),
        segment=table.count("segment", 2, MAX_SAMPLES) if "segment" in table else None,
        zoom=_zoom(table),
        homodyne=table.numbers("homodyne"),
        modes=_modes(table, end, sources, fields, offsets),
        snapshots=snapshots,
        source=source,
        spectrogram=spectrogram,
        covariance=table.flag("covariance") if "covariance" in table else None,
        g2=table.flag("g2"),
    )


def _keep(table: Section) -> int | str | None:
    if "keep" not in table:
        return None
    value = table.values["keep"]
    if isinstance(value, str) and fold(value).isalpha():
        if fold(value) != "all":
            raise table.refuse("keep", 'must be a number of trajectories, or "all".')
        return "all"
    return table.count("keep", 0, MAX_TRAJECTORIES)


def _spectra(table: Section, known: list[str]) -> tuple[str, ...] | None:
    if "spectra" not in table:
        return None
    names = table.items("spectra")
    if not all(isinstance(name, str) for name in names):
        raise table.refuse("spectra", 'must list variables, as in ["a_out", "b"], or be [] for none.')
    return tuple(dict.fromkeys(find_name(name, known) or name.strip() for name in names))


def _zoom(table: Section) -> Zoom | None:
    if "zoom" not in table:
        return None
    zoom = Section("output.zoom", table.values["zoom"], table.units)
    return Zoom(zoom.number("center"), zoom.positive("span"))


def _modes(
    table: Section, end: float, sources: Sources, fields: dict[str, str], offsets: Sequence[float]
) -> tuple[Mode, ...]:
    modes: dict[str, Mode] = {}
    for index, values in enumerate(entries(table.values.get("mode"))):
        section = Section("output.mode", values, table.units, f"output.mode.{index}")
        if "follow" in section and not offsets:
            raise section.refuse("follow", "names a drive, and there is none. Remove it.")
        followed = offsets[section.count("follow", 0, len(offsets) - 1)] if "follow" in section else 0.0
        source = fields[(section if "cavity" in section else table).mode_name("cavity", list(fields))]
        mode = _mode(section, f"mode_{index}", sources, source, followed)
        if mode.name.lower() in modes:
            raise section.refuse("name", "is used twice. Give each mode its own name.")
        if mode.start < 0 or mode.stop > end:
            raise InputError(
                f"{section.name} lasts from {mode.start:g} to {mode.stop:g}, which is not within the run. "
                "Give a start and a stop between 0 and run.duration."
            )
        modes[mode.name.lower()] = mode
    return tuple(modes.values())


def _mode(table: Section, slot: str, sources: Sources, source: str, followed: float) -> Mode:
    name = table.values[table.require("name")]
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,63}", name):
        raise refusal(f"{table.name}.name", name, "cannot name a dataset. Use up to 64 letters, digits, _ and -.")
    shape = table.shape()
    envelope: Envelope
    if shape in ("table", "function") and "function" not in table:
        envelope = sources.waveform(table, slot, shape).table
        start, stop = table.number("start", envelope.start), table.number("stop", envelope.stop)
        table.window(start, stop)
        if shape == "function":
            sampled = envelope.start, envelope.stop
            sources.stored_functions.append(StoredFunction(f"{table.name}.function", sampled, (start, stop)))
        rate, lit = envelope.rate, bool(np.any((envelope.lit[:, 0] < stop) & (envelope.lit[:, 1] > start)))
    else:
        start, stop = table.number("start"), table.number("stop")
        table.window(start, stop)
        if shape == "function":
            envelope = sources.function(table, slot, start, stop)
            times = np.linspace(start, stop, _MODE_PROBES)
            values = envelope(times)
            rate, lit = bandwidth(times, values), bool(values.any())
        else:
            envelope = Exponential(start, stop, table.number("rate") if shape == "exponential" else 0.0)
            rate, lit = envelope.rate, True
    if not lit:
        raise table.refuse("name", "is a mode that is zero from start to stop. Check its times and their unit.")
    profile = Tone(envelope, cmath.exp(1j * table.number("phase", 0.0)), followed + table.number("offset", 0.0))
    return Mode(name, start, stop, profile, max(rate, 1 / (stop - start)) + abs(profile.offset), source)
