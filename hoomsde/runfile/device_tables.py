"""[cavity.NAME], [mechanics.NAME], [[coupling]], [[term]] and [laser]; or [system], the short way to write them."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hoomsde.device.damping import DAMPINGS, USUAL_BAND, Band
from hoomsde.device.device import HBAR, Cavity, Device, Mechanics, Term, standard_operator
from hoomsde.device.drives import Drive
from hoomsde.device.operators import Operator, adjoint, spelt
from hoomsde.errors import InputError
from hoomsde.limits import MAX_DEGREE
from hoomsde.runfile.drive_table import read_tone
from hoomsde.runfile.messages import refusal, shorten
from hoomsde.runfile.schema import NAMED, Tables, entries
from hoomsde.runfile.section import Section, UnitSystem
from hoomsde.runfile.sources import Sources
from hoomsde.runfile.varied import plain_number

_BOLTZMANN = 1.380649e-23
_LIGHT_SPEED = 299_792_458.0
_COUPLING_KEYS = ("g0", "g2", "hopping")
_WIDEST_BAND = (1e-9, 1e6)
"""Of structural damping, which then takes 25 elements."""
_LEAST_STRUCTURAL_Q = 10
"""Below it, no Maxwell elements come near a constant loss angle."""


def unit_system(tables: Tables) -> UnitSystem:
    """The first mirror's frequency decides; without a mirror, the first cavity's decay rate."""
    if "system" in tables:
        if beside := next((name for name in (*NAMED, "coupling") if name in tables), None):
            raise InputError(
                f"[system] stands beside [{beside}], but is itself the short way to write [cavity.a], [mechanics.b] "
                "and their [[coupling]]. Move its keys into those tables, and remove it."
            )
        if "omega_m" in tables["system"]:
            return UnitSystem("system.omega_m", tables["system"]["omega_m"])
    for kind, keys in ("mechanics", ["omega_m"]), ("cavity", ["kappa", "frequency", "wavelength"]):
        for name, values in tables.get(kind, {}).items():
            for key in filter(values.__contains__, keys):
                return UnitSystem(f"{kind}.{name}.{key}", values[key])
            raise InputError(f"{kind}.{name}.{keys[0]} is missing. Give it.")
    raise InputError('system.omega_m is missing. Give it under [system], or a preset such as "toroid".')


def read_device(tables: Tables, units: UnitSystem, sources: Sources, points: int = 1) -> Device:
    if "system" in tables:
        system = Section("system", tables["system"], units)
        optical, mechanical = {"a": system}, {"b": system}
    else:
        optical, mechanical = (
            {name: Section(kind, values, units, f"{kind}.{name}") for name, values in tables.get(kind, {}).items()}
            for kind in NAMED
        )
        _check_names([*optical.items(), *mechanical.items()])
    cavities = {name: _cavity(name, table) for name, table in optical.items()}
    mechanics = tuple(_mechanics(name, table) for name, table in mechanical.items())
    terms = list(_couplings(tables, units, list(optical), list(mechanical)))
    if "system" in tables:
        system.non_negative("g0")
        terms += [_standard(system, key, "a", "b") for key in ("g0", "g2") if key in system]
    for key, sections in ("kerr", optical), ("duffing", mechanical):
        terms += [_standard(table, key, name) for name, table in sections.items() if key in table]
    terms += _free_terms(tables, units, [*optical, *mechanical])

    tones: dict[str, list] = {name: [] for name in cavities}
    for index, table in enumerate(listed(tables, "drive", units)):
        if not cavities:
            raise InputError("[drive] needs a cavity to drive. Add a [cavity.NAME] table.")
        name = table.mode_name("cavity", list(cavities))
        tones[name].append(read_tone(table, f"drive_{index}", sources, cavities[name], optical[name].name))
    laser, output = (Section(name, tables.get(name, {}), units) for name in ("laser", "output"))
    device = Device(
        tuple(replace(cavity, drive=Drive(tuple(tones[name]))) for name, cavity in cavities.items()),
        mechanics,
        tuple(terms),
        laser.non_negative("linewidth") if "linewidth" in laser else None,
        output.fraction("efficiency", "the share of the light that the detector sees"),
        output.non_negative("added_noise", 0.0),
        points=points,
    )
    _check_meaning(device, laser, mechanical)
    locks = {name: table for name, table in optical.items() if table.flag("locked")}
    if not locks:
        return device
    from hoomsde.device.locking import locked  # here, since reading any other run file need not wait for SymPy

    return locked(device, locks, f"{next(iter(locks.values())).name}.locked")


def listed(tables: Tables, kind: str, units: UnitSystem) -> list[Section]:
    found = entries(tables.get(kind))
    return [Section(kind, values, units, f"{kind}.{k}" if len(found) > 1 else kind) for k, values in enumerate(found)]


def _check_names(modes: list[tuple[str, Section]]) -> None:
    taken = {"omega": "the frequencies of spectra", "time": "the times of snapshots", "dt": "the time step"}
    for name, _ in modes:
        own = {f"{name}_out": "output field", f"{name}_stderr": "errors", f"{name}_hot": "heating"}
        own[f"x_{name}"] = "position"
        taken |= {path.lower(): f"the {what} of {name}" for path, what in own.items()}
    for name, table in modes:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", name):
            raise InputError(
                f"[{shorten(table.name)}]: a name is a letter and up to 31 letters, digits or _. Rename it."
            )
        clash = "a read-out" if re.fullmatch(r"homodyne_\d+|.*_stderr", name.lower()) else taken.get(name.lower())
        if clash:
            raise InputError(f"[{table.name}]: a result uses the name {name} for {clash}. Rename the mode.")
        taken[name.lower()] = f"[{table.name}]"


def _check_meaning(device: Device, laser: Section, mechanical: dict[str, Section]) -> None:
    structure = device.structure
    if device.linewidth is not None and not (structure.lasers and all(map(structure.can_turn, structure.lasers))):
        raise laser.refuse("linewidth", "needs cavities, and terms that keep their number of photons. Remove it.")
    for name in structure.heated:
        if not structure.cavities_on(name):
            raise mechanical[name].refuse("heating", "needs a cavity whose light is absorbed. Add a [[coupling]].")


def _cavity(name: str, table: Section) -> Cavity:
    frequency = _optical_frequency(table)
    return Cavity(
        name,
        _kappa(table, frequency),
        table.number("detuning", 0.0),
        table.fraction("eta", "κ_ex / κ"),
        _thermal_quanta(table, "temperature_port", "n_port", frequency),
        _thermal_quanta(table, "temperature_loss", "n_loss", frequency),
        None if frequency is None else HBAR * frequency,
    )


def _mechanics(name: str, table: Section) -> Mechanics:
    omega_m = table.positive("omega_m")
    by_rate = table.require("gamma_m", "q_m") == "gamma_m"
    if ("heating" in table) != ("heating_time" in table):
        given, missing = ("heating", "heating_time") if "heating" in table else ("heating_time", "heating")
        raise table.refuse(given, f"needs {table.name}.{missing}. Give both the phonons per photon and their delay.")
    mirror = Mechanics(
        name,
        omega_m,
        table.non_negative("gamma_m") if by_rate else omega_m / table.positive("q_m"),
        _thermal_quanta(table, "temperature", "n_thermal", omega_m),
        table.non_negative("heating", 0.0),
        table.positive("heating_time") if "heating_time" in table else None,
        _damping(table),
        _damping_band(table),
        _mass(table),
    )
    if mirror.damping == "structural" and np.any(mirror.gamma_m > omega_m / _LEAST_STRUCTURAL_Q):
        raise table.refuse("damping", f'needs a Q of {_LEAST_STRUCTURAL_Q} or more. Raise it, or use "viscous".')
    return mirror


def _damping(table: Section) -> str | None:
    if "damping" not in table:
        return None
    if str(table.values["damping"]).strip()[:1].isdigit():
        raise table.refuse("damping", f"is the kind of bath: {', '.join(DAMPINGS)}. Give the rate as gamma_m.")
    return table.choice("damping", DAMPINGS)


def _damping_band(table: Section) -> Band:
    """It may stand beside any damping, so that a sweep can go over the kinds."""
    if "damping_band" not in table:
        return USUAL_BAND
    band = table.numbers("damping_band")
    lowest, highest = _WIDEST_BAND
    if len(band) != 2 or not lowest <= band[0] < 1 < band[1] <= highest:
        raise table.refuse(
            "damping_band",
            f"must be two multiples of omega_m on either side of 1, from {lowest:g} to {highest:g}, as in [1e-3, 100].",
        )
    return band[0], band[1]


def _mass(table: Section) -> float | None:
    if "mass" not in table:
        return None
    if not table.units.si:
        raise table.refuse(
            "mass",
            f"gives metres, which need laboratory units, but {table.units.anchor} has none. "
            'Give the rates units, as in "1 MHz", or remove the mass.',
        )
    return table.positive("mass")


def _optical_frequency(table: Section) -> float | None:
    key = table.one_of("wavelength", "frequency")
    if key is None:
        return None
    table.require_si(key, "kappa and drive.alpha")
    return table.positive(key) if key == "frequency" else math.tau * _LIGHT_SPEED / table.positive(key)


def _needs_frequency(table: Section, key: str) -> InputError:
    return table.refuse(key, f'needs {table.name}.wavelength or frequency. Add one, as in wavelength = "1550 nm".')


def _kappa(table: Section, frequency: float | None) -> float:
    if table.require("kappa", "q_optical") == "kappa":
        return table.positive("kappa")
    table.require_si("q_optical", "kappa")
    if frequency is None:
        raise _needs_frequency(table, "q_optical")
    return frequency / table.positive("q_optical")


def _thermal_quanta(table: Section, by_temperature: str, by_number: str, frequency: float | None) -> float:
    if table.one_of(by_temperature, by_number) != by_temperature:
        return table.non_negative(by_number, 0.0)
    table.require_si(by_temperature, by_number)
    if frequency is None:
        raise _needs_frequency(table, by_temperature)
    with np.errstate(divide="ignore"):  # at zero temperature the ratio is infinite, which leaves no quanta
        quantum = np.divide(HBAR * frequency, _BOLTZMANN * table.non_negative(by_temperature))
    return plain_number(np.exp(-quantum) / -np.expm1(-quantum))


def _standard(table: Section, key: str, *modes: str) -> Term:
    return Term(key, modes, standard_operator(key, *modes), table.number(key))


def _couplings(tables: Tables, units: UnitSystem, cavities: list[str], mirrors: list[str]) -> Iterator[Term]:
    seen: dict[tuple[str, frozenset[str]], str] = {}
    for table in listed(tables, "coupling", units):
        pair = table.values[table.require("between")]
        if not (isinstance(pair, list) and len(pair) == 2):
            raise table.refuse("between", 'must name two modes, as in ["a", "b"].')
        names = [table.mode_name("between", cavities + mirrors, written) for written in pair]
        if names[0] == names[1]:
            raise table.refuse("between", "names one mode twice. A mode's own terms are its kerr or duffing.")
        alike = (names[0] in cavities) == (names[1] in cavities)
        keys = [key for key in _COUPLING_KEYS if key in table]
        if not keys:
            raise InputError(f"{table.name} has no strength. Give {'hopping' if alike else 'g0 or g2'}.")
        for key in keys:
            if alike != (key == "hopping"):
                joins = "two modes of a kind" if key == "hopping" else "a cavity and a mirror"
                remedy = "hopping" if alike else "g0 or g2"
                raise table.refuse(key, f"joins {joins}, which {' and '.join(names)} are not. Use {remedy}.")
            if earlier := seen.get((key, frozenset(names))):
                raise table.refuse(key, f"joins the same modes as {earlier} does. Keep one.")
            seen[key, frozenset(names)] = table.name
            yield _standard(table, key, *sorted(names, key=(cavities + mirrors).index))


def _free_terms(tables: Tables, units: UnitSystem, modes: list[str]) -> list[Term]:
    terms = []
    for table in listed(tables, "term", units):
        text = table.values[table.require("operators")]
        letters = text.replace("†", "+").split() if isinstance(text, str) else []
        if not 1 <= len(letters) <= MAX_DEGREE:
            raise table.refuse("operators", f'must be a product of 1 to {MAX_DEGREE} operators, as in "a+ a b".')
        word = tuple((table.mode_name("operators", modes, x.removesuffix("+")), x.endswith("+")) for x in letters)
        table.require("strength")
        names = tuple(dict.fromkeys(name for name, _ in word))
        terms.append(Term("term", names, Operator(((word, 1 + 0j),)), table.complex_number("strength")))
    symbol = Operator.sum((term.operator.words[0][0], term.strength) for term in terms).symbol("normal")
    largest = max((abs(term.strength) for term in terms), default=0.0)
    for monomial, value in symbol.items():
        mirrored = symbol.get(tuple(sorted(adjoint(monomial))), 0).conjugate()
        if monomial and abs(value - mirrored) > 1e-9 * max(abs(value), abs(mirrored)) + 1e-14 * largest:
            word = tuple(sorted(monomial, key=lambda letter: not letter[1]))
            raise refusal(
                "term.operators",
                spelt(word),
                f'makes the Hamiltonian not Hermitian. Add "{spelt(adjoint(word))}" with the conjugate strength '
                "(in Python, H + H.dag()), or make the strength real.",
            )
    return terms


def term_tables(hamiltonian: Operator, si: bool) -> list[Tables]:
    """A Hamiltonian from Python, as [[term]] tables. Its numbers are angular rates."""
    if not isinstance(hamiltonian, Operator):
        raise InputError("hamiltonian must be made of mode operators, as in 0.1 * hoomsde.operator('b') ** 3 + ….")

    def written(part: float) -> str | float:
        return f"{part!r} rad/s" if si else part

    return [
        {"operators": spelt(word), "strength": [written(z.real), written(z.imag)] if z.imag else written(z.real)}
        for word, z in hamiltonian.words
        if word
    ]
