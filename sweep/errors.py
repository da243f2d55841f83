"""The errors that a user is meant to read."""


class SweepError(Exception):
    """Work could not go on; the message names the cause and the cure."""


class InputError(SweepError, ValueError):
    """Bad input, found before any work started."""
