"""The error that stands for bad input."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy, and is shown without a traceback.

    Examples:
        >>> import cilsweep
        >>> try:
        ...     cilsweep.simulate(delta_minus=1.5)
        ... except cilsweep.InputError as error:
        ...     print(error)
        delta_minus must be between 0 and 1, got 1.5
    """
