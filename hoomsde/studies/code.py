"""The step that is generated for a setup, as Python to read."""

from hoomsde.common.paths import FilePath
from hoomsde.errors import Warnings
from hoomsde.models import build_model
from hoomsde.planning.plan import make_plan
from hoomsde.runfile import Setup
from hoomsde.studies.run import as_setup
from integrators.tracing.source import readable_source


def code(setup: Setup | FilePath) -> str:
    """The Python that a run of this setup compiles for its step, in real arithmetic. The run itself is not made.

    setup: a device or one's own equations, or the name of a run file.

    Returns the source of five functions: one that works out the constants from the coefficients, and the four that
    the time loop calls. The scheme's formula is in `kick`.

    >>> import hoomsde
    >>> "def kick(" in hoomsde.code(hoomsde.setup("warm", run={"duration": 2000}))
    True
    """
    setup = as_setup(setup)
    plan = make_plan(setup, build_model([setup]), 0, Warnings())
    heading = f"# The scheme {plan.stepping.scheme}, at a step of {plan.stepping.clock.step:.6g}.\n"
    return heading + readable_source(plan.job.route.stepper.kernel)
