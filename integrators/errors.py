"""The error that the integrators raise, and a message that several of them share."""

NOT_FINITE = "a coefficient is not finite: look for a division by zero or the root of a negative value"


class SDEError(ValueError):
    """The equations, or what they were given, cannot be integrated. The message says why."""
