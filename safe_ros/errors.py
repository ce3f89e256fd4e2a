"""The exceptions that mean "what you gave me cannot be used"."""


class InputError(ValueError):
    """A file, setting or message is unusable. The text names the cause, and is fit to show."""


class TooLarge(InputError):
    """It is past a stated limit, so a map made without it would not be whole."""
