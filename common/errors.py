"""The errors trapcard raises on purpose. Each is one message: where, cause, remedy."""

import difflib
from collections.abc import Iterable
from pathlib import Path


class TrapcardError(Exception):
    """Base of every error that a user can act on. Its text is what the command would print.

    Attributes
    ----------
    cause, remedy : what is wrong, and what to do about it
    file, line : where, if that is known

    Examples
    --------
    >>> try:
    ...     trapcard.load_card("absent.json")
    ... except trapcard.TrapcardError as error:
    ...     print(error)
    absent.json: no such file. Check the path.
    """

    def __init__(
        self, cause: str, remedy: str = "", file: Path | str | None = None, line: int | None = None
    ) -> None:
        super().__init__(cause, remedy, file, line)
        self.cause, self.remedy, self.file, self.line = cause, remedy, file, line

    def __str__(self) -> str:
        where = "" if self.file is None else f"{self.file}: "
        if self.line is not None:
            where = f"{self.file}, line {self.line}: "
        return f"{where}{self.cause}. {self.remedy}".rstrip()


class InputError(TrapcardError):
    """A file, a study or an argument cannot be used as it is."""


class DataError(TrapcardError):
    """The data are readable but cannot determine what was asked."""


class ToolError(TrapcardError):
    """An outside program is missing."""


class SimulationError(TrapcardError):
    """A simulator started and gave no usable result."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """A remedy that names the closest choice, or else all of them."""
    choices = list(choices)
    close = difflib.get_close_matches(word.lower(), choices, 1, 0.6)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(choices)}."
