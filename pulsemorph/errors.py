"""The errors and the warning that pulsemorph raises."""


class PulsemorphError(ValueError):
    """Input that cannot be used. The message names the cause and the cure."""


class SpectrumError(PulsemorphError):
    """An array that is not a usable dynamic spectrum."""


class ParameterError(PulsemorphError):
    """An unknown or impossible parameter or setting."""


class FormatError(PulsemorphError):
    """A file that cannot be read or written. The message starts with its path."""


class PulsemorphWarning(UserWarning):
    """The work went on, but not quite as asked."""
