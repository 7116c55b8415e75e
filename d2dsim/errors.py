"""The errors and the warning that d2dsim raises on purpose."""


class InputError(ValueError):
    """Something the user gave is wrong. The message names the key, file or row, and the fix."""


class ResultWarning(UserWarning):
    """A result is valid but easy to misread."""
