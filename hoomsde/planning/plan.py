"""Everything that is decided before a run. `make_plan` lists the stages, and a `Plan` records what they chose."""

import math
from dataclasses import dataclass

import numpy as np

from hoomsde.common.dataset import Units
from hoomsde.engine.job import Job
from hoomsde.engine.observers.base import Batch, Flight, Frame
from hoomsde.engine.observers.welch import Band
from hoomsde.errors import Warnings
from hoomsde.models import Model
from hoomsde.planning import checks, size
from hoomsde.planning.declared import watch_declarations
from hoomsde.planning.lines import Lines
from hoomsde.planning.observers import choose_observers, mean_moves
from hoomsde.planning.passage import Passage, plan_passage
from hoomsde.planning.readouts import integrated_profiles, with_readouts, with_twins
from hoomsde.planning.route import choose_route
from hoomsde.planning.sampling import count_intervals, sampled_for
from hoomsde.planning.settling import Settling, choose_settle
from hoomsde.planning.spectra import Spectra, choose_band, choose_quantities, choose_spectra, lines_of, warn_of_lines
from hoomsde.planning.stepping import Stepping, choose_scheme, choose_stepping, measured_further
from hoomsde.planning.survey import band_to_sample, surveyed
from hoomsde.runfile import Setup
from integrators import noise
from integrators.equations.problem import Problem


@dataclass(frozen=True, eq=False)
class Plan:
    """What was chosen for a run, or for the points of a sweep that are stepped together."""

    setup: Setup
    """That of the first point. The others differ from it in numbers alone."""
    model: Model
    threshold: float
    """A trajectory stops once the modulus of a mode passes this."""
    keep: int
    """How many trajectories are stored whole."""
    lines: Lines
    spectra: Spectra
    band: Band | None
    """None where no spectra are taken."""
    settling: Settling
    averages_asked: bool
    """Whether spectra or a sweep's summary rest on the run having settled."""
    stepping: Stepping
    problem: Problem
    """The equations that are stepped, with the integrals that the observers read."""
    job: Job
    passage: Passage | None = None
    """None unless the run measures escape times."""

    def launch(self, batch: Batch) -> Flight:
        """The trajectories of `batch`, each at the start that is drawn from its own stream."""
        points, trajectories = batch.lanes()
        streams = noise.seed_streams(self.job.seed, trajectories, [noise.INITIAL])
        normals = noise.normals(streams, self.model.start.normals)[:, : batch.size]
        normals = self.model.start.picking(trajectories, normals)
        x = self.job.frame.layout.pack(self.model.initial(points, normals))
        return self.job.launch(batch, np.broadcast_to(x, (batch.size, x.shape[-1])))


def make_plan(
    setup: Setup, model: Model, seed: int, warnings: Warnings, in_sweep: bool = False, static_mean: bool = False
) -> Plan:
    """Chooses all that the setup leaves out. Raises InputError for a run that cannot be made.

    setup: that of the model's first point.
    seed: of the run's noise. No choice depends on it.
    warnings: is given whatever may mislead.
    in_sweep: keeps trajectories and takes spectra only where the setup asks for them.
    static_mean: takes variances and spectra about one mean for all times, as results of format 1 did.
    """
    for doubt in model.doubts:
        warnings.add(doubt)
    scheme = choose_scheme(setup.run, model)
    exact = scheme == "exact"
    trajectories = size.count_trajectories(setup.run, model.noisy, model.start.listed)
    diverged = size.default_threshold(setup, model)
    threshold = setup.run.threshold or diverged

    # What is to be seen, and how often it is sampled.
    quantities = choose_quantities(setup, model, in_sweep)
    lines = lines_of(model, quantities, setup.duration)
    spectra = choose_spectra(setup, model, quantities, lines, exact, trajectories)
    settling = choose_settle(setup, model, lines)
    spectra = surveyed(setup, model, spectra, lines, settling.time, threshold)
    purpose = sampled_for(setup, model, spectra, exact)
    intervals = count_intervals(setup, model, lines, band_to_sample(setup, spectra, lines), purpose, warnings)

    # What is stored, and whether the run can hold it.
    keep = size.choose_keep(setup.output, model, trajectories, intervals, in_sweep)
    size.check_size(setup.output, model, trajectories, intervals, keep)
    checks.check_start(model, threshold)
    checks.warn_of_angles(setup.output, warnings)

    # Whether averages begin late enough.
    averages_asked = bool(quantities or in_sweep)
    checks.warn_of_endless_growth(setup, model, lines, warnings)
    if averages_asked:
        checks.warn_of_averages(setup, model, lines, settling, warnings)

    # The step and the clock.
    profiles = integrated_profiles(setup.output.modes, model, exact)
    passage = plan_passage(setup, model, diverged, exact)
    for_escapes = passage.longest_step if passage else math.inf
    for_trials = passage.trial_threshold if passage else threshold
    stepping = choose_stepping(
        setup, model, scheme, lines, spectra, intervals, bool(profiles), for_trials, warnings, for_escapes
    )

    # The band of the spectra.
    band = choose_band(setup.output, spectra, lines, stepping.clock, intervals, settling.time, warnings)
    if band:
        warn_of_lines(setup, model, spectra, lines, band, settling.time, warnings)

    # The read-outs and their observers.
    read = with_twins(model, quantities)
    problem = with_readouts(stepping.problem, read, band, profiles)
    frame = Frame(
        layout=problem.sde.layout,
        state_rows=problem.sde.state_rows,
        variables=model.variables,
        clock=stepping.clock,
        intervals=intervals,
        points=model.points,
        trajectories=trajectories,
        noisy=model.noisy or bool(model.start.listed),
        units=Units(setup.si),
    )
    moves = mean_moves(model, spectra.mixed) and not static_mean
    about_mean = moves and trajectories > 1
    observers = choose_observers(
        setup, model, problem, frame, read, band, settling.time, keep, about_mean, bool(passage)
    )
    observers += watch_declarations(model, frame, setup.duration)

    # The way through the run, whose cost says how much more can be spent on checking the step.
    spectra_from = settling.time if band else None
    route = choose_route(setup, model, problem, stepping.scheme, frame, threshold, spectra_from, passage)
    job = Job(frame, route, observers, seed, keep)
    stepping = measured_further(stepping, job.seconds())

    if static_mean:
        checks.warn_of_static_mean(model, bool(quantities), setup.pulsed, warnings)
    if model.noisy and trajectories == 1:
        checks.warn_of_one_trajectory(moves, warnings)
    return Plan(
        setup, model, threshold, keep, lines, spectra, band, settling, averages_asked, stepping, problem, job, passage
    )
