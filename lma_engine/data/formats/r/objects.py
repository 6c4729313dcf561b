"""R's objects as they are held once parsed, and their contents as Python's."""

import enum
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lma_engine.arrays import Floats
from lma_engine.data.limits import MOST_ROWS

INTEGER_NA = -(2**31)


class Kind(enum.Enum):
    NULL = enum.auto()
    LOGICAL = enum.auto()  # an array of 32-bit integers
    INTEGER = enum.auto()  # the same, or a range
    DOUBLE = enum.auto()  # an array, or a range
    CHARACTER = enum.auto()  # a list of text and None, or a `DeferredText`
    LIST = enum.auto()  # a list of objects
    PAIRLIST = enum.auto()  # the same, with its tags as its names
    ENVIRONMENT = enum.auto()  # the same, with its variables' names
    SYMBOL = enum.auto()  # its name
    S4 = enum.auto()  # nothing: its slots are its attributes
    OTHER = enum.auto()  # nothing: code, pointers, raw bytes and complex numbers


NUMERIC = (Kind.LOGICAL, Kind.INTEGER, Kind.DOUBLE)
ATOMIC = (*NUMERIC, Kind.CHARACTER)


@dataclass(slots=True, eq=False, repr=False)
class RObject:
    kind: Kind
    value: Any = ()
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def attribute(self, key: str) -> "RObject":
        return self.attributes.get(key, NULL)


NULL = RObject(Kind.NULL)


@dataclass(frozen=True, eq=False)
class DeferredText:
    """What as.character makes of numbers. R saves the numbers, and spells them only when they are used."""

    source: RObject
    penalty: int  # R's scipen: the characters by which fixed notation may be longer than scientific
    digits: int  # significant ones, at most

    def __len__(self) -> int:
        return len(self.source.value)

    def spelt(self) -> list[str | None]:
        distinct, positions = np.unique(numbers(self.source).ravel(order="F"), return_inverse=True)
        words = [self._spelt(float(number)) for number in distinct]
        return [words[position] for position in positions.tolist()]

    def _spelt(self, number: float) -> str | None:
        if np.isnan(number):
            return None
        if np.isinf(number):
            return "Inf" if number > 0 else "-Inf"
        number = float(f"{number:.{self.digits}g}")
        fixed = np.format_float_positional(number, trim="-")
        scientific = np.format_float_scientific(number, trim="-")
        return scientific if len(fixed) > len(scientific) + self.penalty else fixed


def strings(item: RObject) -> list[str | None]:
    if item.kind is not Kind.CHARACTER:
        return []
    return item.value.spelt() if isinstance(item.value, DeferredText) else item.value


def numbers(item: RObject) -> Floats:
    """Return a vector as floats, with NaN for NA, and with its dimensions if it is a matrix."""
    if item.kind not in NUMERIC:
        return np.empty(0)
    if isinstance(item.value, range):
        if len(item.value) > MOST_ROWS:  # a few bytes can declare billions of numbers, as in 1:2e9
            raise ValueError(f"it has a sequence of over {MOST_ROWS:,} values")
        values = np.arange(item.value.start, item.value.stop, item.value.step, dtype=float)
    else:
        # R's own NA is a signalling NaN, on which NumPy's arithmetic would warn.
        missing = np.isnan(item.value) if item.kind is Kind.DOUBLE else item.value == INTEGER_NA
        values = np.where(missing, np.nan, item.value).astype(float, copy=False)
    return values.reshape(dimensions(item), order="F") if "dim" in item.attributes else values


def dimensions(item: RObject) -> tuple[int, ...]:
    """Return a vector's length, or the sides of a matrix or an array."""
    if "dim" in item.attributes:
        return tuple(int(side) for side in numbers(item.attribute("dim")))
    return (len(item.value),)


def side_names(matrix: RObject, axis: int) -> list[str | None]:
    """Return the names of a matrix's rows (axis 0) or columns (axis 1), if it has them."""
    sides = parts(matrix.attribute("dimnames"))
    return strings(sides[axis]) if axis < len(sides) else []


def classes(item: RObject) -> list[str | None]:
    return strings(item.attribute("class")) + strings(item.attribute(".S3Class"))


def parts(item: RObject) -> list[RObject]:
    return item.value if item.kind in (Kind.LIST, Kind.PAIRLIST, Kind.ENVIRONMENT) else []


def named_parts(item: RObject) -> list[tuple[str, RObject]]:
    """Return each part of a list beside its name, which is "" if it has none."""
    names = strings(item.attribute("names"))
    return [((names[at] or "") if at < len(names) else "", part) for at, part in enumerate(parts(item))]


def members(item: RObject) -> dict[str, RObject]:
    """Return the parts of a list that have names."""
    return {name: part for name, part in named_parts(item) if name}
