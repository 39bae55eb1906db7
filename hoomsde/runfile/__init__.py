"""Run files, and the same words in Python: read, checked and turned into plain numbers."""

from hoomsde.runfile.overrides import axis_values, parse_axis, parse_override, parse_rate
from hoomsde.runfile.presets import PRESETS
from hoomsde.runfile.setups import Setup, load, setup
from hoomsde.runfile.templates import template

__all__ = ["PRESETS", "Setup", "axis_values", "load", "parse_axis", "parse_override", "parse_rate", "setup", "template"]
