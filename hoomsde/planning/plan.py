"""Everything that is decided before a run, and what is made of its totals afterwards."""

import math
from typing import Any

import numpy as np

from hoomsde.common.dataset import Dataset, Datasets
from hoomsde.engine.job import Job
from hoomsde.engine.observers.base import Batch, Flight, Frame
from hoomsde.engine.observers.records import UNDEFINED
from hoomsde.engine.observers.tallies import Totals
from hoomsde.engine.route import Route, dark_spans
from hoomsde.errors import InputError, Warnings
from hoomsde.models import Model
from hoomsde.models.mean_field import rebuilt, without
from hoomsde.models.model import TWIN
from hoomsde.planning import readouts, settling, spectra, timing
from hoomsde.planning.advice import keys, rounded
from hoomsde.planning.correlations import squeezing_and_entanglement
from hoomsde.planning.lines import Lines, carrier_of
from hoomsde.planning.resources import check_memory
from hoomsde.planning.step import StepJudge
from integrators import noise
from integrators.equations.problem import Problem
from integrators.schemes import find_scheme
from integrators.stepping.ensemble import Clock
from integrators.stepping.exact import ExactStepper
from integrators.stepping.leaper import Leaper
from integrators.stepping.stepper import Stepper
from integrators.tracing.rows import LARGEST

DEFAULT_TRAJECTORIES = 256
_KEEP = 16
_KEPT_BYTES = 2**28
_STATISTICS_BYTES = 200
"""For each sample of each variable, at the moment when tallies and their report both exist."""
_THRESHOLD = 1e8
_MOST_INTEGRATED_MODES = 12


class Plan:
    """`static_mean` takes variances and spectra about one mean for all times, as results of format 1 did."""

    def __init__(
        self, model: Model, seed: int, warnings: Warnings, in_sweep: bool = False, static_mean: bool = False
    ) -> None:
        self.model, self.warnings, run = model, warnings, model.setup.run
        for doubt in model.doubts:
            warnings.add(doubt)
        self.trajectories = run.trajectories or (DEFAULT_TRAJECTORIES if model.noisy else 1)
        self.scheme = model.scheme if run.scheme == "auto" else run.scheme
        self.exact = self.scheme == "exact"
        if self.exact and model.scheme != "exact":
            raise InputError('run.scheme = "exact" needs model.name = "linear", and no twin. Use run.scheme = "auto".')
        self.threshold = run.threshold or _THRESHOLD * model.scales.size

        self._quantities = quantities = spectra.choose_quantities(model, in_sweep)
        self.lines = lines = Lines(model, [quantity.source for quantity in quantities] or model.variables)
        self._zoom = spectra.choose_zoom(model, quantities, lines, self.exact)
        intervals = timing.count_intervals(model, lines.band, self._sampled_for(), warnings)
        self.keep = self._choose_keep(intervals, in_sweep)
        self._check_size(intervals)
        self._check_start()
        self._averages_asked = bool(quantities or in_sweep)
        self._settle, self.unsettled = settling.choose_settle(model, lines)
        self._warn_before()

        mixed = self.trajectories > 1 and spectra.can_mix(model, quantities, self._zoom, self.exact)
        read, self._judge = readouts.with_twins(model, quantities), None
        problem = model.operating_point.problem if self.exact else model.problem
        if not self.exact:
            stepped = readouts.with_readouts(problem, [] if mixed else read)
            self._judge = StepJudge(model, stepped, find_scheme(self.scheme), lines, self.threshold, warnings)
            self.scheme = self._judge.scheme.name
        clock = self._choose_clock(intervals, mixed)
        self.band = None
        if quantities:
            self.band = spectra.choose_band(model, clock, intervals, lines, self._zoom, mixed, self._settle, warnings)
        if self.band and lines.stable and model.noisy and not model.setup.pulsed:
            spectra.warn_of_lines(model, quantities[0], lines, self.band, bool(self._zoom), self._settle, warnings)
        if self._judge and self._judge.problem.linearised != problem.linearised:
            problem = problem.with_linearisation(self._judge.problem.linearised)
        self.problem = readouts.with_readouts(problem, read, self.band, self._profiles())

        sde, shape = self.problem.sde, (intervals, model.points, self.trajectories)
        self.frame = Frame(sde.layout, sde.state_rows, model.variables, clock, *shape, model.noisy, model.units)
        moves = (model.operating_point.moves or model.averaged or mixed) and model.noisy and not static_mean
        observers = readouts.observers_for(
            model, self.problem, self.frame, read, self.band, self._settle, self.keep, moves and self.trajectories > 1
        )
        self.job = Job(self.frame, self._route(), observers, seed, self.keep)
        self._check_further()
        if static_mean and model.noisy and model.operating_point.moves and (quantities or not model.setup.pulsed):
            warnings.add(
                "This result began in format 1, whose variances and spectra include how the mean moves. "
                "Run it afresh to leave that out."
            )
        if model.noisy and self.trajectories == 1:
            lacks = (
                " Nor is its mean at each time known, so variances and spectra include how that moves." if moves else ""
            )
            warnings.add(
                f"One trajectory has no scatter, so the errors of its means are NaN.{lacks} Raise run.trajectories."
            )

    def _check_further(self) -> None:
        """Spends up to a tenth of the run's cost on measuring the step's error."""
        if self._judge and (seconds := self.job.seconds()) < 1e6:
            self._judge.measure_further(self.frame.clock.step, min(seconds / 10, 10))

    @property
    def biased_step(self) -> str:
        return self._judge.warned if self._judge else ""

    @property
    def unturned_problem(self) -> Problem:
        """With the states as they are stepped, not as they are reported."""
        sde = self.problem.sde
        return self.problem.for_sde(
            rebuilt(sde, sde.sides, carriers={}, readings={}) if sde.carriers or sde.readings else sde
        )

    @property
    def resolved(self) -> dict[str, Any]:
        """The keys of [run] and [output] that repeat this plan."""
        setup = self.model.setup
        zoom = self._zoom if self._zoom is not setup.output.zoom else None
        unit = " rad/s" if setup.si else ""
        return {
            "seed": self.job.seed,
            "trajectories": self.trajectories,
            "scheme": self.scheme,
            "step": self.frame.clock.step,
            "sample_interval": setup.duration / self.frame.intervals,
            "settle": self._settle,
            "threshold": self.threshold,
            "keep": "all" if setup.output.keep == "all" else self.keep,
            "spectra": [q.name for q in self._quantities if self.band and not q.name.startswith("homodyne_")],
            "segment": self.band.segments.length if self.band else None,
        } | ({"zoom": {k: f"{float(x)!r}{unit}" if unit else float(x) for k, x in vars(zoom).items()}} if zoom else {})

    def _sampled_for(self) -> str:
        output = self.model.setup.output
        if output.spectrogram or (self._quantities and not self._zoom):
            return "spectra"
        curves = output.keep or output.covariance or output.snapshots or self._quantities
        if self.exact and output.modes and not curves:
            return "shots"
        return "pulsed" if self.model.setup.pulsed or self.exact or self.model.averaged else "paths"

    def _warn_before(self) -> None:
        model, warnings = self.model, self.warnings
        if any(abs(angle) > 2 * np.pi for angle in model.setup.output.homodyne):
            warnings.add('output.homodyne has an angle beyond 2π. A bare number is in radians: write "90 deg".')
        if self._averages_asked:  # otherwise only those who ask for averages need to know
            if self.unsettled:
                warnings.add(self.unsettled)
            if unstable := settling.instability(model, self.lines):
                warnings.add(
                    f"{unstable} Averages and spectra are stationary only if that has saturated by run.settle."
                )

    def _profiles(self) -> list[tuple[Any, Any]]:
        """Exact steps may be far longer than a temporal mode, so their equations integrate it, in the field's frame."""
        modes, profiles = self.model.setup.output.modes, []
        for mode in modes if self.exact and len(modes) <= _MOST_INTEGRATED_MODES else ():
            offsets = carrier_of(self.model, mode.source)
            each = [mode.in_frame(float(offset)) for offset in (offsets if np.ptp(offsets) else offsets[:1])]
            profiles.append((mode, each if len(each) > 1 else each[0]))
        return profiles

    def _choose_clock(self, intervals: int, mixed: bool) -> Clock:
        model, lines, given = self.model, self.lines, self.model.setup.run.step
        interval, duration = model.setup.duration / intervals, model.setup.duration
        tick, step = spectra.longest_tick_and_step(model, self._quantities, lines, self._zoom, interval)
        if mixed and self._zoom:
            tick, step = (
                interval / spectra.ticks_when_mixed(model, self._quantities, lines, self._zoom, interval),
                math.inf,
            )
        for mode in model.setup.output.modes if not self._profiles() else ():
            tick = min(tick, 0.2 / max(lines.band, mode.rate, 10 / (mode.stop - mode.start)))
        if not self._judge:
            return timing.exact_clock(duration, intervals, min(tick, given or math.inf))
        if given:
            clock = timing.make_clock(model, intervals, given, tick, lines.stationary)
            self._judge.judge(clock.step)
        else:
            echo = spectra.step_for_echo(model, self._quantities, lines, self._zoom, interval)
            timing.make_clock(model, intervals, min(1 / lines.band, duration), tick, lines.stationary)
            longest = if_linear = min(tick, interval)
            if not (self._zoom or model.setup.output.modes or model.twinned):
                if_linear = spectra.longest_tick_if_linear(model, self._quantities, lines, interval, longest)
            chosen = self._judge.choose(min(step, echo, longest), if_linear, bool(self._quantities))
            self.scheme = self._judge.scheme.name
            clock = timing.make_clock(model, intervals, chosen, tick, lines.stationary)
            self._judge.choose_exact_part(clock.step)  # as it would be for this step if it were given
        if clock.step > 2 * step and not self._judge.scheme.exact_noise:
            self.warnings.add(
                f"At a run.step of {clock.step:.3g} the far tails of spectra are off by up to "
                f"{min(spectra.TAIL_ERROR * (clock.step / step) ** 2, 0.5):.0%}, though their lines are right. "
                f"Use {keys({'run.step': rounded(step)}, model.setup.si)}, or a longer run.sample_interval."
            )
        return clock

    def _choose_keep(self, intervals: int, in_sweep: bool) -> int:
        given = self.model.setup.output.keep
        if given is None:
            fitting = _KEPT_BYTES // (16 * len(self.model.variables) * intervals)
            given = 0 if in_sweep else min(_KEEP, max(fitting, 1))
        return self.trajectories if given == "all" else min(int(given), self.trajectories)

    def _check_size(self, intervals: int) -> None:
        model, output = self.model, self.model.setup.output
        series = intervals * len(model.variables) * (_STATISTICS_BYTES + 16 * self.keep)
        shots = 16 * self.trajectories * (len(model.modes) * len(output.snapshots) + len(output.modes))
        check_memory(model.points * (series + shots), rough=True)

    def _check_start(self) -> None:
        model, points = self.model, np.arange(self.model.points)
        with np.errstate(all="ignore"):
            centre, rare = (model.initial(points, np.full((model.start.normals, len(points)), z)) for z in (0.0, 6.0))
        for name in model.modes:
            if not (size := np.abs(centre[name]).max()) < self.threshold:
                raise InputError(f"run.threshold = {self.threshold:g}, but |{name}| starts at {size:.3g}. Raise it.")
        for name, values in rare.items():
            if name in model.problem.sde.layout.names and not np.abs(values).max() < LARGEST:
                raise InputError(f"{name} may start beyond {LARGEST:g}, more than a run can hold. Use a lower order.")

    def _route(self) -> Route:
        model, clock, steps, never = self.model, self.frame.clock, self.frame.steps, np.empty((0, 2), np.int64)
        if self.exact:
            point = model.operating_point
            motion = list(point.start if point.orbits is None else point.orbits)
            return Route(
                ExactStepper(self.problem, clock, motion, model.modes, self.threshold, steps=steps), steps, None, never
            )
        stepper = Stepper(self.problem, self.scheme, clock, model.modes, self.threshold)
        if self.scheme == model.scheme and model.dark:
            watching = [(mode.start, mode.stop) for mode in model.setup.output.modes]
            if self.band:
                watching.append((self._settle, model.setup.duration))
            spans = dark_spans(np.concatenate([model.dark.busy, np.reshape(watching, (-1, 2))]), clock, steps)
            if len(spans):
                dark = self.problem.for_sde(without(self.problem.sde, model.dark.coefficients))
                return Route(stepper, steps, Leaper(dark, clock, model.modes, self.threshold), spans)
        return Route(stepper, steps, None, never)

    def describe(self) -> str:
        """The plan in two lines, after what was read from any waveform."""
        chosen, setup = self.resolved, self.model.setup
        points = f" at each of {self.frame.points} points" if self.frame.points > 1 else ""
        times = [
            f"{key} = {chosen[key]:.6g}{' s' if setup.si else ''}" for key in ("step", "sample_interval", "settle")
        ]
        others = [f"{key} = {chosen[key]}" for key in ("segment", "keep", "seed") if chosen[key] is not None]
        if "zoom" in chosen and self._zoom:
            others.append(keys({"output.zoom": vars(self._zoom)}, setup.si).removeprefix("output."))
        size = f"{self.trajectories:,} trajectories of {self.job.route.fine_steps:,} {self.scheme} steps{points}"
        return "\n".join([*setup.notes, size, f"  {', '.join(times + others)}"])

    def launch(self, batch: Batch) -> Flight:
        points, trajectories = batch.lanes()
        streams = noise.seed_streams(self.job.seed, trajectories, [noise.INITIAL])
        normals = noise.normals(streams, self.model.start.normals)[:, : batch.size]
        x = self.frame.layout.pack(self.model.initial(points, normals))
        return self.job.launch(batch, np.broadcast_to(x, (batch.size, x.shape[-1])))

    def report(self, totals: Totals) -> Datasets:
        """The result's datasets. Warns of what only the finished run shows."""
        model, frame, warnings = self.model, self.frame, self.warnings
        time = np.linspace(0, model.setup.duration, frame.intervals + 1) + model.setup.run.start
        datasets = {
            "time": Dataset(time, frame.units.time(), ("time",)),
            "interval_time": Dataset((time[1:] + time[:-1]) / 2, frame.units.time(), ("interval_time",)),
        }
        for observer in self.job.observers:
            datasets |= {path: dataset for path, dataset in observer.report(totals).items() if f"/{TWIN}" not in path}
        datasets |= squeezing_and_entanglement(model, datasets)
        if len(escapes := datasets["escape/time"].values):
            self._warn_of_escapes(escapes, datasets["remaining"].values[:, -1].min(), int(totals[UNDEFINED].sum()))
        self.unsettled = self.unsettled or settling.still_changing(model, self.lines, datasets, self._settle)
        for doubt in (*model.review(datasets), *([self.unsettled] if self.unsettled and self._averages_asked else [])):
            warnings.add(doubt)
        if self._judge and model.scales.far is not None and not (model.partners and len(escapes)):
            moments = (
                {name: datasets[f"{group}/{name}"].values for name in model.modes} for group in ("mean", "mean_square")
            )
            reach = model.reach(*moments)
            if not model.bounded:  # the modes may grow without end, but no rate depends on that
                reach = {name: np.fmin(size, model.scales.far[name]) for name, size in reach.items()}
            self._judge.predict_at(frame.clock.step, reach)
        return datasets

    def _warn_of_escapes(self, times: np.ndarray, fewest_left: int, undefined: int) -> None:
        model, frame, given = self.model, self.frame, self.model.setup.run.threshold
        cause = "diverged" if given is None else "passed run.threshold"
        if undefined > len(times) / 2:
            cause = "took the root or logarithm of a negative number, or divided zero by zero,"
            advice = "Clip its argument, as in sqrt(Max(x, 0)), or shorten run.step."
        elif model.partners:
            advice = ""
        elif model.bounded and model.setup.device:
            advice = "The nonlinear equations stay bounded, so the step is to blame: shorten run.step."
        else:
            advice = "`hoomsde growth` measures an instability. If there is none, shorten run.step."
        sentences = [
            f"{len(times)} of {frame.points * frame.trajectories} trajectories {cause} and were stopped, "
            f"the first at t = {times.min():.4g}. Statistics and spectra count those that remain."
        ]
        if fewest_left == 1:
            sentences.append("A lone survivor leaves the errors of averages NaN.")
        if fewest_left == 0:
            absent = "NaN" if frame.points > 1 else "absent"
            sentences.append(
                f"Where none do, statistics repeat their last value, and spectra and averages are {absent}."
            )
        if model.setup.output.modes or model.setup.output.snapshots:
            sentences.append("The later shots and snapshots of a stopped one are NaN.")
        self.warnings.add(" ".join([*sentences, advice] if given is None or undefined else sentences).strip())
