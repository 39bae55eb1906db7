"""The drive α(t): a sum of tones, each an envelope on a carrier."""

from hoomsde.drives.drive import Drive

__all__ = ["Drive"]
