"""Errors whose message is meant for the user: the cause, then the cure."""


class TanklabError(Exception):
    """A failure that is no fault of the input. Commands exit with status 1."""


class InputError(TanklabError, ValueError):
    """A mistake in a file, an option or an argument. Commands exit with status 2."""
