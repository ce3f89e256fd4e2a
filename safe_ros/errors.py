"""The one exception that means "what you gave me cannot be used"."""


class InputError(ValueError):
    """A file, setting or message is unusable. The text names the cause, and is fit to show."""
