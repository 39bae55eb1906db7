"""Whether two programs' moments agree."""

import numpy as np

import hoomsde

from .programs.own import at_end
from .task import Moments

LIMIT = 4.5
"""In standard errors. The largest of a few dozen comparisons seldom passes 3, but |a b²|² has a long tail."""


def misfit(moments: Moments, reference: hoomsde.Result, names: tuple[str, ...]) -> float:
    """The largest difference in any E x or E|x|², in standard errors.

    Both errors come from the reference's scatter, which a small ensemble would estimate badly.
    """
    count = reference["remaining"][-1]
    scores = [
        abs(values - at_end(reference, names, f"{group}/{{}}"))
        / (abs(at_end(reference, names, f"{group}/{{}}_stderr")) * np.sqrt(1 + count / moments.count))
        for group, values in (("mean", moments.mean), ("mean_square", moments.mean_square))
    ]
    return float(np.max(scores))
