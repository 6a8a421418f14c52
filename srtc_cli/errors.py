"""Failures that a user can mend. Each message is one line: the cause, then the way out."""


class SrtcError(Exception):
    """A job cannot go on."""


class InputError(SrtcError, ValueError):
    """A clip, a mask or an array cannot be used."""


class SettingError(SrtcError, ValueError):
    """A setting is out of range, whatever the input."""


class OutputError(SrtcError):
    """A result cannot be stored."""
