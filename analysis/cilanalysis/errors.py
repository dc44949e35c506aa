"""The error that stands for data that cannot be read or measured."""


class DataError(ValueError):
    """Unusable data. The message names the cause and the remedy."""
