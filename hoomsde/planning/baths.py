"""Warns where a mirror's bath does not hold for what a run asks."""

from collections.abc import Sequence

from hoomsde.errors import Warnings
from hoomsde.planning.plan import Plan
from hoomsde.runfile import Setup
from hoomsde.theory.damping import Asked, damping_doubts


def warn_of_damping(setups: Sequence[Setup], plan: Plan, warnings: Warnings) -> None:
    """`setups` hold the plan's points.

    The spectra that count are those of a position or a quadrature, and any that the user has zoomed in on. A whole
    field's is read at its lines, where a change of the bath shows in the occupations too.
    """
    asked = []
    if plan.band:
        zoomed = bool(plan.setup.output.zoom)
        asked = [Asked(each, plan.band.omega) for each in plan.spectra.quantities if zoomed or not each.whole]
    for doubt in damping_doubts(setups, plan.model, asked, of_run=True):
        warnings.add(doubt)
