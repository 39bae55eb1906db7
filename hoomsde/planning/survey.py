"""Measures where the power of each quantity lies, for equations whose linear part cannot tell.

A few trajectories of a fixed seed are flown, and read at every step for a few short windows. The step is shortened
until all that they show lies well within what it resolves. So the answer depends on neither the run's seed, nor its
size, nor the step and the samples that it was given.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hoomsde.engine.job import OPERATIONS_PER_SECOND, TABLE_COST
from hoomsde.engine.observers import decimation
from hoomsde.errors import InputError
from hoomsde.models import Model
from hoomsde.models.mean_field import rebuilt
from hoomsde.models.nonlinearity import shaken, shift_of_lines
from hoomsde.models.quantities import Quantity
from hoomsde.models.streams import source_of
from hoomsde.planning.lines import Lines, carrier_of
from hoomsde.planning.power import MISSED, Power
from hoomsde.planning.readouts import integral_of, with_readouts, with_twins
from hoomsde.planning.spectra import Spectra
from hoomsde.runfile import Setup
from integrators import SDEError, noise
from integrators.compiler.blocks import LANES
from integrators.equations.problem import Problem
from integrators.equations.signals import read
from integrators.stepping.ensemble import Clock, Ensemble
from integrators.stepping.stepper import Stepper

_SEED = 0
_MOST_POINTS = 8
_WINDOW, _WINDOWS = 1024, 4
"""The steps in a window, and how many are read."""
_FIRST_RADIANS = 0.1
"""In the first step that is tried, at the fastest rate that is known."""
_MOST_RADIANS = 0.4
"""In a step that is accepted, at the highest frequency that was found."""
_SHORTENING = 4
_MOST_FLIGHTS = 10
_CHEAP_SECONDS = 0.001
"""The windows are spread over as much of the run as takes no longer than this."""
_MOST_SECONDS = 0.3
"""For all flights together, most of it to wait for the run to settle. Work is counted, and not timed."""
_WINDOWS_IN_A_STRETCH = 64
_NEARLY_LINEAR = 0.02
"""The share of a device's power in further sidebands, below which those beyond its band cannot matter."""
_ROUNDING = 1e-20
"""Against a quantity's mean square, a power that is no more than rounding."""


def surveyed(setup: Setup, model: Model, spectra: Spectra, lines: Lines, settle: float, threshold: float) -> Spectra:
    """`spectra` with the `power` that was measured, where that is needed and can be had.

    settle: the time at which spectra begin.
    threshold: the modulus of a mode at which its trajectory stops.
    """
    steps_pass_over_lines = model.hints.scheme == "exact" or model.hints.averaged
    if not spectra.quantities or steps_pass_over_lines or model.partners or setup.pulsed:
        return spectra
    if _lines_tell_all(setup, model, lines):
        return spectra
    survey = _Survey(setup, model, spectra.quantities, settle, threshold)
    with suppress(SDEError):  # the choice of a step will say what is wrong with these equations
        power = survey.measure(max(float(abs(lines.modes).max()), model.hints.signal_rate))
        return spectra._replace(power=power, may_filter=bool(spectra.zoom) or _room_to_filter(setup, settle))
    return spectra


def _room_to_filter(setup: Setup, settle: float) -> bool:
    """A filter uses up a few samples, which a given segment may need: that of a result that is extended, say."""
    segment, interval = setup.output.segment, setup.run.sample_interval
    if not (segment and interval):
        return True
    samples = int((setup.duration - settle) / interval + 1e-6)
    return not samples - (decimation.TAPS - 1) < segment <= samples


def band_to_sample(setup: Setup, spectra: Spectra, lines: Lines) -> float:
    """The frequency up to which there is something to see."""
    power = spectra.power
    if power is None or spectra.zoom:
        return lines.band
    # A device's band ends at its second sidebands on purpose, so fainter ones beyond do not widen it.
    if setup.device and power.share_beyond(lines.band).max() < MISSED:
        return lines.band
    return max(lines.band, power.reach())


def _lines_tell_all(setup: Setup, model: Model, lines: Lines) -> bool:
    """Whether the equations are linear, or those of a device that nearly is."""
    sde = model.problem.sde
    bends = [bool(row.free_symbols & set(sde.states)) for row in sde.drift_derivative]
    if not setup.device:
        return not (any(bends) or model.problem.signals)
    if not any(bends):
        return True
    point = model.operating_point
    if any(bends[len(sde.states) :]) or point.orbits is None or not lines.stable:
        return False
    if not model.noisy:
        return True
    try:
        covariance = point.linear.mean_covariance
    except (InputError, SDEError):
        return False
    if not np.isfinite(covariance).all() or covariance.diagonal(0, 1, 2).min() < 0:
        return False
    jacobian = shaken(point.problem, np.arange(model.points), covariance, vacuum=np.zeros(covariance.shape[-1]))
    rates = np.linalg.eigvals(jacobian.at_rest)
    # A line that moves by its own width is still in the band, so its shift counts against the fastest rate.
    widths = np.maximum(2 * abs(rates.real), lines.fastest)
    shift = shift_of_lines(rates, widths, jacobian.at_rest + jacobian.mean_change)
    sidebands = jacobian.variance / abs(rates).max(axis=1) ** 2
    return bool(np.maximum(shift, sidebands).max() < _NEARLY_LINEAR)


def _as_stepped(problem: Problem) -> Problem:
    """With samples that are the states themselves. Most problems have those, and then the run's own kernel serves."""
    sde = problem.sde
    if not (sde.carriers or sde.readings):
        return problem
    return problem.for_sde(rebuilt(sde, sde.sides, carriers={}, readings={}))


class _Survey:
    """Flies one block of trajectories at each of a few points."""

    def __init__(
        self, setup: Setup, model: Model, quantities: Sequence[Quantity], settle: float, threshold: float
    ) -> None:
        self._model = model
        self._quantities = quantities
        self._problem = _as_stepped(with_readouts(model.problem, with_twins(model, quantities)))
        self._duration = setup.duration
        self._settle = settle
        self._threshold = threshold
        self._may_stop = setup.run.threshold is not None
        self._points = np.unique(np.linspace(0, model.points - 1, _MOST_POINTS).round().astype(int))
        self._lanes = np.repeat(self._points, LANES)
        self._seconds_left = _MOST_SECONDS

    def measure(self, rate: float) -> Power | None:
        """None if no step resolves the motion. `rate` is the fastest that is known beforehand."""
        step = (self._duration - self._settle) / (_WINDOW * _WINDOWS)
        if rate * step > _FIRST_RADIANS:
            step = _FIRST_RADIANS / rate
        for _ in range(_MOST_FLIGHTS if step > 0 else 0):
            with np.errstate(all="ignore"):
                power = self._fly(step)
            if power and power.reach() * step <= _MOST_RADIANS:
                return power
            step /= _SHORTENING
        return None

    def _fly(self, step: float) -> Power | None:
        """None if a trajectory diverged."""
        reading, waiting = self._stepper(Clock(step)), self._stepper(Clock(step, _WINDOW))
        ensemble = self._start(reading)
        densities, floors = [], []
        for window in self._windows_to_read(reading):
            while (ahead := window - ensemble.step // _WINDOW) > 0 and self._goes_on(ensemble):
                self._advance(waiting, ensemble, min(ahead, _WINDOWS_IN_A_STRETCH))
            time = ensemble.step * step
            samples = self._advance(reading, ensemble, 1)
            if not self._goes_on(ensemble):
                return None
            density, floor = self._spectra(samples, ensemble.alive, time, step)
            densities.append(density)
            floors.append(floor)
        density = np.mean(densities, axis=0)
        if not np.isfinite(density).all():
            return None
        return Power(self._points, step, density, np.mean(floors, axis=0))

    def _stepper(self, clock: Clock) -> Stepper:
        return Stepper(self._problem, self._model.hints.scheme, clock, self._model.modes, self._threshold)

    def _start(self, stepper: Stepper) -> Ensemble:
        indices = np.tile(np.arange(LANES), len(self._points))
        streams = noise.seed_streams(_SEED, indices, [noise.INITIAL])
        normals = noise.normals(streams, self._model.start.normals)[:, : len(indices)]
        x = self._problem.sde.layout.pack(self._model.initial(self._lanes, normals))
        x = np.broadcast_to(x, (len(indices), x.shape[-1]))
        return Ensemble.start(stepper.kernel, x, _SEED, indices, self._lanes)

    def _goes_on(self, ensemble: Ensemble) -> bool:
        """Under a threshold that the user gave, stopping is no sign of too long a step."""
        return bool(ensemble.alive.any() if self._may_stop else ensemble.alive.all())

    def _window_seconds(self, stepper: Stepper) -> float:
        operations = stepper.cost_per_step() * len(self._points) + TABLE_COST * len(self._problem.signals)
        return _WINDOW * operations / OPERATIONS_PER_SECOND

    def _advance(self, stepper: Stepper, ensemble: Ensemble, windows: int) -> np.ndarray:
        self._seconds_left -= windows * self._window_seconds(stepper)
        return stepper.advance(ensemble, windows * _WINDOW).samples[..., : len(self._lanes)]

    def _windows_to_read(self, stepper: Stepper) -> list[int]:
        """Their numbers, spread from when the run has settled, as far as can be afforded."""
        length, seconds = _WINDOW * stepper.clock.step, self._window_seconds(stepper)
        affordable = max(self._seconds_left / 2 / seconds, 2 * _WINDOWS)
        wanted = self._duration / length
        if not self._problem.signals:  # then nothing new happens late
            wanted = min(wanted, self._settle / length + max(_CHEAP_SECONDS / seconds, _WINDOWS))
        end = max(int(min(wanted, affordable)), _WINDOWS)
        first = min(int(self._settle / length), end - _WINDOWS)
        return np.linspace(first, end - 1, _WINDOWS).round().astype(int).tolist()

    def _spectra(
        self, samples: np.ndarray, alive: np.ndarray, time: float, step: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The density and the floor of a `Power`, from one window's `samples` (times, rows, lanes) after `time`."""
        times = time + step * np.arange(1, _WINDOW + 1)
        hann = np.sin(np.pi * np.arange(_WINDOW) / _WINDOW) ** 2
        window = hann * np.sqrt(step / (hann**2).sum())
        density = np.zeros((len(self._points), len(self._quantities), _WINDOW))
        floor = np.zeros(density.shape[:2])
        for k, point in enumerate(self._points):
            own = (self._lanes == point) & alive
            if not own.any():
                continue
            signals, floor[k] = self._signals(samples[..., own].transpose(2, 0, 1), point, times)
            # With noise, spectra are about the ensemble's mean at each time.
            moving = signals - signals.mean(axis=1 if self._model.noisy else 2, keepdims=True)
            present = (abs(moving) ** 2).mean(axis=(1, 2)) > _ROUNDING * (abs(signals) ** 2).mean(axis=(1, 2))
            periodogram = (abs(np.fft.fft(moving * window)) ** 2).mean(axis=1)
            density[k] = np.fft.fftshift(periodogram, axes=-1) * present[:, None]
        return density, floor

    def _signals(self, x: np.ndarray, point: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each quantity (quantities, lanes, times) along the samples `x` (lanes, times, rows), and its white floor.

        An output is read from the states through its drift. Its own white noise would hide the faint lines.
        """
        problem, sde = self._problem, self._problem.sde
        layout = sde.layout
        values = {name: value[point if len(value) > 1 else 0] for name, value in problem.values.items()}
        drift = sde.numeric.drift(x, values | self._functions(point, times))
        diffusion = np.nan_to_num(sde.numeric.diffusion(x[:, -1], values))

        signals, floors = [], []
        for quantity in self._quantities:
            name = integral_of(self._model.problem.sde, quantity, mixed=False)
            rate = carrier_of(self._model, source_of(self._model.problem.sde, quantity.source))[point]
            value = layout.take(drift, name) * np.exp(-1j * rate * times)
            signals.append(quantity.weights[0] * value.real + quantity.weights[1] * value.imag)
            white = diffusion[:, layout.rows(name)]
            amplitudes = np.array(quantity.weights)[: white.shape[1]] @ white
            floors.append((abs(amplitudes) ** 2).sum(axis=-1).mean())
        return np.array(signals), np.array(floors)

    def _functions(self, point: int, times: np.ndarray) -> dict[str, np.ndarray]:
        """The coefficients that depend on time."""
        values = {}
        for symbol in self._problem.sde.coefficients:
            if (source := self._problem.signals.get(symbol.name)) is not None:
                found = read(symbol.name, source[point] if isinstance(source, list) else source, times)
                values[symbol.name] = found.real if symbol.is_real else found
        return values
