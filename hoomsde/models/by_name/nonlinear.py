"""The equations as they stand: a device's in symmetric order, or the user's own."""

from collections.abc import Sequence

from hoomsde.models.from_setups import as_stated
from hoomsde.models.model import Model
from hoomsde.models.truncation import truncation_doubts
from hoomsde.runfile import Setup


def build(setups: Sequence[Setup]) -> Model:
    return as_stated(setups).doubting(*truncation_doubts(setups))
