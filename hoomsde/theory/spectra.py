"""The spectra that a run can be compared with, by name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hoomsde.common.paths import FilePath
from hoomsde.device.device import Device
from hoomsde.device.drives import Drive
from hoomsde.device.operating_point import OperatingPoint
from hoomsde.device.steady_state import held
from hoomsde.device.working_point import WorkingPoint, working_point
from hoomsde.errors import InputError
from hoomsde.models import Model, build_model
from hoomsde.models.from_setups import as_stated
from hoomsde.models.quantities import Quantity, known_quantities
from hoomsde.runfile import Setup
from hoomsde.runfile.model_table import GENERAL_MODELS
from hoomsde.runfile.section import find_name
from hoomsde.runfile.settings import ModelSettings
from hoomsde.runfile.setups import as_setup
from hoomsde.theory.convolution import convolution_spectrum
from hoomsde.theory.stationary import Linearised, require_decay
from integrators import SDEError
from integrators.linear import PointSystem

CONVOLUTIONS = ("convolution", "convolution-printed")

_BLUR = 1e-14
"""Of its frequency. The peak of a line that is this narrow is off by 1 %."""


@dataclass(frozen=True)
class Spectrum:
    density: Callable[[np.ndarray], np.ndarray]
    lines: np.ndarray
    """Eigenvalues: where the density may be narrow."""

    def __post_init__(self) -> None:
        if len(self.lines):
            require_decay(self.lines)

    def doubts(self, omega: np.ndarray) -> list[str]:
        """A warning if one of these frequencies lies on a line that is too narrow for double precision."""
        widths, centres = -2 * self.lines.real, self.lines.imag
        blur = _BLUR * abs(centres)
        is_on_line = abs(np.ravel(omega)[:, None] - centres) < blur
        if not (is_on_line & (widths < blur)).any():
            return []
        return [
            "A line is narrower than 1e-14 of its frequency, so rounding spoils the spectrum on its peak. "
            "Its tails and the occupations hold. Read those, or raise gamma_m."
        ]


def steady(setup: Setup) -> Setup:
    """The setup itself, unless it has pulses: then with the strongest of them held at its peak, and no others."""
    device, duration = setup.device, setup.run.duration
    if device is None or device.endless:
        return setup

    def lasting(drive: Drive) -> Drive:
        tones = (drive.for_duration(duration) if duration else drive).tones
        strongest = sorted((tone for tone in tones if not tone.continuous), key=lambda tone: tone.peak)[-1:]
        return held(Drive((*(tone for tone in tones if tone.continuous), *strongest)), at_peak=True)

    return replace(setup, device=device.with_drives(lasting))


def in_frame(setup: Setup) -> Device:
    """The steady device, with its laser on its brightest tone."""
    device = steady(setup).device
    if device is None:
        raise InputError("The paper's theory needs one cavity and one mirror, not one's own equations.")
    return device.in_frames()


def point_of(setup: Setup | FilePath) -> WorkingPoint:
    """The working point of one cavity and one mirror: under a pulse, at its peak; of several tones, the brightest's.

    For a tone at an offset, it is that of the same tone with the detuning moved.
    """
    setup = as_setup(setup)
    device = in_frame(setup)
    system, alpha, model = device.system, device.cavities[0].drive.steady, setup.model
    point = working_point(system, alpha, model.branch, model.m_bar)
    if device.rest is None:
        return point
    return replace(point, a=device.rest[0], b=device.rest[1], n_bar=abs(device.rest[0]) ** 2)


def untruncated(*setups: Setup) -> Model:
    """The steady setups' own equations, with noise, whatever model they name."""
    plain = []
    for setup in map(steady, setups):
        # A device needs its duration only to plan a run.
        run = replace(setup.run, initial="steady", duration=setup.run.duration if setup.equations else None)
        plain.append(replace(setup, model=ModelSettings(branch=setup.model.branch), run=run))
    return as_stated(plain)


def linear_theory(point: OperatingPoint) -> PointSystem:
    """Raises InputError where there is no stationary state."""
    try:
        theory = point.linear.at(0)
    except SDEError as error:
        raise InputError(f"linear theory fails here: {error}") from None
    require_decay(theory.exponents)
    return theory


def quantity_of(setup: Setup, name: str) -> Quantity:
    model = build_model([replace(steady(setup), twin=None, run=replace(setup.run, initial="steady"))])
    known = known_quantities(model.variables, model.mirrors, setup.output.source, setup.output.homodyne)
    known |= {quantity.dataset: quantity for quantity in known.values()}
    if not (found := find_name(name, known)):
        raise InputError(f'The model {setup.model.name} has no "{name}". It has {", ".join(known)}.')
    return known[found]


def is_mean_field_hierarchy(model: ModelSettings) -> bool:
    return bool(model.order) and model.closure != "exact"


def _in_the_papers_names(setup: Setup, quantity: Quantity) -> Quantity | None:
    """None unless the paper's theories apply: to one cavity and one mirror, under one tone, with no further noise."""
    device = setup.device
    if device is None or device.beyond_one_pair or device.technical_noise or not in_frame(setup).constant:
        return None
    a, b = device.modes
    return replace(quantity, source={a: "a", b: "b", f"{a}_out": "a_out"}.get(quantity.source, quantity.source))


def theories_for(setup: Setup, quantity: Quantity) -> list[str]:
    """Those that apply. A correct run agrees with the first, unless that is a linearisation pushed too far."""
    model, papers = setup.model, _in_the_papers_names(setup, quantity)
    if papers is None:
        return ["linear"]
    of_device = papers.source in ("a", "b", "a_out")
    if is_mean_field_hierarchy(model):
        own = ["additive", "moments"] if model.noise == "additive" else ["moments", "additive"]
    else:
        own = (
            ["additive"] if model.name in ("ho6", "linear3") or not (of_device or model.name in GENERAL_MODELS) else []
        )
    return (
        own
        + (["linear"] if of_device else [])
        + list(CONVOLUTIONS if papers.source == "a_out" and papers.whole else ())
    )


def theory_spectrum(setup: Setup, theory: str, quantity: Quantity) -> Spectrum:
    """Raises InputError where there is no stationary state."""
    applicable = theories_for(setup, quantity)
    if theory not in applicable:
        raise InputError(
            f'The theory "{theory}" does not give {quantity.name} for {setup.model.name} here. '
            f"Use {', '.join(applicable)}."
        )
    if theory == "linear":
        point = untruncated(setup).operating_point
        if quantity.source not in point.problem.sde.layout.names:
            raise InputError(f"linear theory has no {quantity.source}")
        linear, reading = linear_theory(point), (quantity.source, quantity.weights)
        return Spectrum(partial(linear.spectrum, *reading), linear.lines(*reading))
    papers, device = _in_the_papers_names(setup, quantity), steady(setup).device
    assert papers and device
    found, offset = _papers_spectrum(setup, theory, papers), device.frames[device.modes[0]]
    shift = offset * {"b": 0, "n": 0, "n2": 0, "nb": 0, "c": 2}.get(papers.source, 1)
    if shift and not papers.whole:
        raise InputError("it needs the tone at the local oscillator's frequency: move the detuning, not the offset")
    return Spectrum(lambda omega: found.density(omega + shift), found.lines - 1j * shift)


def _papers_spectrum(setup: Setup, theory: str, quantity: Quantity) -> Spectrum:
    model, system, point = setup.model, in_frame(setup).system, point_of(setup)
    if theory in CONVOLUTIONS:
        order = model.order or (1 if model.name == "ho6" else 2)
        hierarchy = Linearised(ModelSettings(f"ho{2 * order + 1}"), system, point).with_frozen_noise()
        density = partial(convolution_spectrum, system, point, order=order, printed=theory != "convolution")
        return Spectrum(density, hierarchy.lines(quantity))
    linearised = Linearised(replace(model, noise="multiplicative"), system, point)
    # Frozen at the working point, multiplicative noise is the additive form.
    stationary = linearised.with_closed_moments() if theory == "moments" else linearised.with_frozen_noise()
    return Spectrum(partial(stationary.spectrum, quantity), stationary.lines(quantity))
