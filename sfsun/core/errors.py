"""The errors that a user can cause."""


class SfsunError(ValueError):
    """Bad input. The message names the argument, its value and the way out."""


class SizeError(SfsunError):
    """A job that would not fit in memory or in time, refused before it starts."""
