"""Errors that the command prints as one message, without a traceback.

A message names the place, the cause and the cure.
"""


class DriftlineError(Exception):
    """A unit or a file failed."""

    exit_status = 1


class UsageError(DriftlineError):
    """The command line or the plant file is wrong."""

    exit_status = 2
