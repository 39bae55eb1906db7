"""A plan as the keys of a run file, and in words."""

from typing import Any

from hoomsde.planning.advice import keys
from hoomsde.planning.plan import Plan
from hoomsde.runfile.settings import Zoom


def resolved_keys(plan: Plan) -> dict[str, Any]:
    """The keys of [run] and [output] that repeat the plan."""
    setup, frame = plan.setup, plan.job.frame
    spectra, segment = [], None
    if plan.band:
        spectra = [each.name for each in plan.spectra.quantities if not each.name.startswith("homodyne_")]
        segment = plan.band.segments.length
    chosen: dict[str, Any] = {
        "seed": plan.job.seed,
        "trajectories": frame.trajectories,
        "scheme": plan.stepping.scheme,
        "step": frame.clock.step,
        "sample_interval": setup.duration / frame.intervals,
        "settle": plan.settling.time,
        "threshold": plan.threshold,
        "keep": "all" if setup.output.keep == "all" else plan.keep,
        "spectra": spectra,
        "segment": segment,
    }
    if zoom := _zoom_unasked(plan):
        chosen["zoom"] = {key: _rate(value, setup.si) for key, value in vars(zoom).items()}
    return chosen


def describe(plan: Plan) -> str:
    """The plan in two lines, after what was read from any waveform."""
    setup, frame, chosen = plan.setup, plan.job.frame, resolved_keys(plan)
    size = f"{frame.trajectories:,} trajectories of {plan.job.route.fine_steps:,} {plan.stepping.scheme} steps"
    if frame.points > 1:
        size += f" at each of {frame.points} points"

    unit = " s" if setup.si else ""
    settings = [f"{key} = {chosen[key]:.6g}{unit}" for key in ("step", "sample_interval", "settle")]
    settings += [f"{key} = {chosen[key]}" for key in ("segment", "keep", "seed") if chosen[key] is not None]
    if zoom := _zoom_unasked(plan):
        settings.append(keys({"output.zoom": vars(zoom)}, setup.si).removeprefix("output."))
    lines = [*setup.notes, size, "  " + ", ".join(settings)]
    choice = plan.stepping.choice
    if choice and choice.given_up:
        lines.append(f"  A step of {choice.given_up:.3g}{unit} holds at first, but proved too long for the whole run.")
    return "\n".join(lines)


def _zoom_unasked(plan: Plan) -> Zoom | None:
    return None if plan.setup.output.zoom else plan.spectra.zoom


def _rate(value: float, si: bool) -> str | float:
    """With every digit."""
    return f"{float(value)!r} rad/s" if si else float(value)
