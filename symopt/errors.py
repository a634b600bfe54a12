"""What symopt raises and warns with."""


class SymoptError(ValueError):
    """Bad input. The message names the cause."""


class SymoptWarning(UserWarning):
    """Input that was accepted but may not mean what was intended, or a slower path that had to be taken."""


def described(value: object) -> str:
    """The type of a value as a message names it: "a list", "an Objective"."""
    name = type(value).__name__
    return "None" if value is None else f"{'an' if name[0] in 'aeiouAEIOU' else 'a'} {name}"
