"""The two ways in which work fails that a user should hear of without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input: a file, a flag or a setting. `tankctl` exits with 2.

    Reads as `source: key: cause`.

    Args:
        cause: What is wrong, followed by the likely fix.
        key: The dotted key or the flag that is at fault.
        source: The file that it is in.

    Example:
        >>> print(InputError("is negative. Raise it.", key="controller.kp", source="lab.yaml"))
        lab.yaml: controller.kp: is negative. Raise it.
    """

    def __init__(self, cause: str, *, key: str = "", source: str = "") -> None:
        super().__init__(": ".join(part for part in (source, key, cause) if part))
        self.cause = cause
        self.key = key
        self.source = source

    def within(self, *, key: str = "", source: str = "") -> "InputError":
        """The same error below a parent key and in a file, unless it already names its file."""
        if self.source:
            return self
        dot = "." if key and self.key and not self.key.startswith("[") else ""
        return InputError(self.cause, key=f"{key}{dot}{self.key}", source=source)


class RunError(RuntimeError):
    """The input was good but the work failed. `tankctl` exits with 1.

    Example:
        >>> print(RunError("The disk is full."))
        The disk is full.
    """


def failure_text(error: BaseException) -> str:
    """Why a run failed, for its row in a table. An error that is not ours is named by its class."""
    if isinstance(error, (InputError, RunError)):
        return str(error)
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that corrects a misspelt name, or else lists the choices."""
    names = list(choices)
    by_lower_case = {name.lower(): name for name in names}
    close = get_close_matches(str(word)[:200].lower(), by_lower_case, n=1)
    if close:
        return f'Did you mean "{by_lower_case[close[0]]}"?'
    return f"Choose from: {', '.join(names)}." if names else "There is nothing to choose from."
