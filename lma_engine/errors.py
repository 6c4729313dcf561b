"""The errors that a user can meet, and the wording that their messages share."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, SupportsInt


class InputError(ValueError):
    """Something is wrong with the data or the analysis. The message names the cause and the remedy."""


class Question(InputError):
    """The input can be read in several ways. Giving one of `choices` as the analysis's `key` settles it."""

    def __init__(self, message: str, key: str, choices: Mapping[str, Any]) -> None:
        super().__init__(message)
        self.key, self.choices = key, dict(choices)  # from a label to the value

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.key, self.choices)


class SamplingError(RuntimeError):
    """A run could not go on, although its input was accepted."""


class ConvergenceWarning(UserWarning):
    """A fit's draws cannot be trusted yet."""


def listing(items: Iterable[object], most: int = 6) -> str:
    """Return "a, b and c", cut short with a count after `most` items."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(number: SupportsInt, noun: str) -> str:
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"


def rounded(value: float, digits: int = 3) -> str:
    """Return a length to a few significant digits, with no exponent at everyday sizes."""
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def duration(seconds: float) -> str:
    """Return a time, rounded as far as a forecast deserves."""
    if seconds < 55:
        return f"{max(round(seconds), 1) if seconds < 10 else 5 * round(seconds / 5)} s"
    return f"{round(seconds / 60)} min" if seconds < 5400 else f"{rounded(seconds / 3600, 2)} h"


def rows_named(positions: Iterable[int]) -> str:
    """Name rows as people count them: from 1, below the header."""
    numbers = [int(position) + 1 for position in positions]
    return f"row{'' if len(numbers) == 1 else 's'} {listing(numbers)}"


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or else lists them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"The choices are {listing(by_folded.values(), most=20)}."
