class SDEError(ValueError):
    """The equations, or what they were given, cannot be integrated. The message says why."""
