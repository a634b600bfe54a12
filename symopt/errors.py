"""What symopt raises and warns with."""


class SymoptError(ValueError):
    """Bad input. The message names the cause."""


class SymoptWarning(UserWarning):
    """Input that was accepted but may not mean what was intended, or a slower path that had to be taken."""
