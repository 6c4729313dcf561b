"""Numbers that stand for a missing value, such as -999.99: they look like codes, and lie far from the other values."""

import re

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.errors import listing, rows_named

_FAR = 3  # times the furthest other value, on the same side of zero
_MANY = 20
_USUAL_GAPS = 1.5
_VERY_FAR = 1000  # a value that recurs this far out needs no look of a code
_ENDS = 20  # distinct values that are examined, at each end of a column
_HUGE = 1e19  # beyond anything that is measured, and any 64-bit count
_LIMITS_OF_INTEGERS = {2**bits - less for bits in (15, 16, 31, 32, 63, 64) for less in (0, 1, 2)}
_LIMITS_OF_BYTES = (-128, -127, 127, 254, 255)
# Three or more nines, eights or sevens; 9998 and 9997 beside them; the well logs' 999.25.
_PLAIN_CODE = re.compile(r"(9{3,}|8{3,}|7{3,}|9{2,}[0678]|9{3,}00)(\.(9+|8+|7+|25))?")
# What a real value can be by chance: 99, 99.9, -9, 1111, or a power of ten.
_POSSIBLE_CODE = re.compile(r"-?(99|88)(\.(9+|8+))?|-(77|9[78]|9(\.9+)?|666)|-?([1-6])\6{3,}|-10{3,}|10{6,}")


def note_fill_values(name: str, values: Floats, notes: list[str]) -> None:
    if not (codes := fill_values(values)):
        return
    places = listing(f"{_written(code)} in {rows_named(np.flatnonzero(values == code))}" for code in codes)
    subject = "It is used as a number: if it means" if len(codes) == 1 else "They are used as numbers: if they mean"
    note = f"Column '{name}' holds {places}, far from its other values. {subject} missing, leave those cells blank."
    if note not in notes:
        notes.append(note)


def fill_values(values: Floats) -> list[float]:
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    ends = sorted({*range(len(distinct))[:_ENDS], *range(len(distinct))[-_ENDS:]})
    suspects = {end for end in ends if _is_plain_code(distinct[end]) or _is_possible_code(distinct[end])}
    if len(distinct) > _ENDS:
        suspects |= {end for end in (0, len(distinct) - 1) if counts[end] > 1}
    # A suspect that lies near the other values is one of them, and may bring the next suspect near.
    while suspects:
        rest = np.delete(distinct, list(suspects))
        if not len(rest):
            suspects.remove(min(suspects, key=lambda end: abs(distinct[end])))
            continue
        near = {end for end in suspects if not _is_far(distinct[end], rest)}
        if not near:
            break
        suspects -= near
    return [float(distinct[end]) for end in sorted(suspects)]


def _is_far(value: float, rest: Floats) -> bool:
    """`rest` is sorted."""
    low, high = rest[0], rest[-1]
    largest = max(-low, high)
    if value < low < 0 and len(rest) > _MANY and low - value < _USUAL_GAPS * np.median(np.diff(rest)):
        return False  # negative values run up to it, in steps of their usual size
    if _is_plain_code(value):
        if value < 0:
            return bool(value < _FAR * min(low, 0))
        return bool(value > _FAR * largest or (len(rest) > _ENDS and value - high > high - low))
    if not _is_possible_code(value):
        return bool(abs(value) > _VERY_FAR * largest)
    if value <= -99 or (value < 0 and low >= 0):
        return bool(value < _FAR * min(low, 0))
    return bool(len(rest) > 1 and abs(value) > _FAR * largest)


def _is_plain_code(value: float) -> bool:
    size = abs(value)
    # Packed rasters scale their fill value with the data, which gives 3276.7 and 655.35.
    is_limit = any(round(size * scale, 2) in _LIMITS_OF_INTEGERS for scale in (1, 10, 100)) if size < _HUGE else True
    return is_limit or bool(_PLAIN_CODE.fullmatch(_written(size)))


def _is_possible_code(value: float) -> bool:
    return value in _LIMITS_OF_BYTES or bool(_POSSIBLE_CODE.fullmatch(_written(value)))


def _written(value: float) -> str:
    """Return a value as it was typed, before single precision made -999.98999 of -999.99."""
    return f"{value:.0f}" if value % 1 == 0 and abs(value) < _HUGE else f"{value:.7g}"
