"""Checks of the values in an analysis. Each message names the key, and what it must be."""

import numbers
import os
import reprlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeGuard

from lma_engine.errors import InputError, suggestion

type FilePath = str | os.PathLike[str]


def is_path(value: object) -> TypeGuard[FilePath]:
    return isinstance(value, str | os.PathLike)


def choice(key: str, value: Any, choices: Collection[str]) -> str | None:
    if value is None:
        return None
    if (word := str(value).strip().lower()) not in choices:
        raise InputError(f"{key} cannot be {value!r}. {suggestion(value, choices)}")
    return word


def check_type(key: str, value: Any, kind: Any, expected: str) -> None:
    if value is not None and not isinstance(value, kind):
        raise InputError(f"{key} must be {expected}, and not {reprlib.repr(value)}.")


def check_encoding(key: str, value: Any) -> None:
    expected = 'the name of an encoding, such as "cp1250"'
    check_type(key, value, str, expected)
    try:
        "a".encode("utf-8" if value is None else value)
    except (LookupError, ValueError):
        raise InputError(f"{key} must be {expected}, and not {reprlib.repr(value)}.") from None


def _is_finite(number: Any) -> bool:
    return bool(abs(number) < 1e300)  # a whole number can be too large to become a float


def check_number(key: str, value: Any, expected: str, allowed: Any) -> None:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and _is_finite(value)
    if value is not None and not (is_number and allowed(value)):
        raise InputError(f"{key} must be {expected}, and not {reprlib.repr(value)}.")


def check_whole(key: str, value: Any, least: int, most: int) -> None:
    expected = f"a whole number from {least} to {most:,}"
    check_number(key, value, expected, lambda number: least <= number <= most and isinstance(number, numbers.Integral))


def sequence_of(key: str, value: Any, expected: str) -> tuple[Any, ...]:
    if value is None:
        return ()
    if not isinstance(value, Iterable) or isinstance(value, str | bytes | Mapping):
        raise InputError(f"{key} must be {expected}, and not {reprlib.repr(value)}.")
    return tuple(value)


def _pairs(key: str, value: Any, expected: str, least: int = 0) -> list[tuple[Any, ...]]:
    pairs = [sequence_of(key, pair, expected) for pair in sequence_of(key, value, expected)]
    if any(len(pair) != 2 or None in pair for pair in pairs) or (value is not None and len(pairs) < least):
        raise InputError(f"{key} must be {expected}, and not {reprlib.repr(value)}.")
    return pairs


def places(key: str, value: Any, least: int = 0) -> tuple[tuple[float, float], ...] | None:
    expected = f"a list of {f'at least {least} ' * bool(least)}places, as in [[x, y], [x, y], …]"
    pairs = _pairs(key, value, expected, least)
    for coordinate in (coordinate for pair in pairs for coordinate in pair):
        check_number(key, coordinate, expected, lambda number: abs(number) < 1e15)
    return tuple((float(x), float(y)) for x, y in pairs) or None


def id_pairs(key: str, value: Any) -> tuple[tuple[str, str], ...] | None:
    pairs = _pairs(key, value, 'a list of pairs of ids, as in [["Skye", "Ross"]]')
    return tuple((str(first), str(second)) for first, second in pairs) or None
