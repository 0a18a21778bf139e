"""Errors that drivers raise. Each message names the instrument, the cause and the cure."""


class InstrumentError(Exception):
    """Any failure of an instrument."""


class LinkError(InstrumentError):
    """Unreachable, timed out, dropped or garbled. Reconnecting and setting up again may cure it."""


class SettingError(InstrumentError):
    """A setting is out of range, or does not read back as it was sent."""


class NoTriggerError(InstrumentError):
    """The scope holds no new record."""


class MotionError(InstrumentError):
    """A move was refused, or did not end where it should."""


class PositionUnknownError(MotionError):
    """The position was never established, or was lost in a reset, a halt or a quick stop."""
