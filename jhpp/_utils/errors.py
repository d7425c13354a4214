"""The error and the warning that jhpp raises on purpose."""


class InputError(ValueError):
    """Bad data, a bad setting or a bad file. The message names the cause and the fix."""


class DataWarning(UserWarning):
    """The data was read, but something about it may surprise you."""
