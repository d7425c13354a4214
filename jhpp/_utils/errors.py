"""This module defines the error and the warning that jhpp raises on purpose."""


class InputError(ValueError):
    """This error reports bad data, a bad setting or a bad file.

    It is a `ValueError`, and its message names the cause and the fix.

    Examples:
        >>> try:
        ...     jhpp.Events.from_arrays([[0.5, 1.5]])
        ... except jhpp.InputError as error:
        ...     print(error)
        Day 0: the time 1.5 at index 1 is outside the day, [0, 1]. Scale times so that...
    """


class DataWarning(UserWarning):
    """This warning says that the data was read and used, but that it may not be what you meant.

    It is a `UserWarning`. It reports, for example, rows that came twice, a day that ends early, or
    a forecast from a stale history. An unattended job can turn it into an error with
    `warnings.simplefilter("error", jhpp.DataWarning)`.

    Examples:
        >>> import warnings
        >>> forecaster = jhpp.Forecaster(jhpp.simulate(like="pzza"))  # It ends on 2013-01-31.
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", jhpp.DataWarning)
        ...     day = forecaster.forecast("15min", date="2013-03-01")
        >>> print(*(x.message for x in caught if x.category is jhpp.DataWarning))
        The fit is stale: it ends on 2013-01-31, ...
    """
