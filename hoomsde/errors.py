"""What hoomsde raises and warns with."""

import warnings


class InputError(ValueError):
    """A user's mistake. The message names the key, the value and the remedy."""


class HoomsdeWarning(UserWarning):
    """A number may mislead. The message gives the cause and the remedy."""


def warn(message: str) -> None:
    warnings.warn(message, HoomsdeWarning, stacklevel=3)
