"""The errors that stand for data that cannot be read or measured."""


class DataError(ValueError):
    """Unusable data. The message names the cause and the remedy."""


class UnreadableError(DataError):
    """A store is damaged, or has changed under its reader. Nothing may go on without that part."""
