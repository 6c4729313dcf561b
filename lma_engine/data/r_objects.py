"""R's saved objects, parsed by rdata within the limits on size. None of their code is run."""

import bz2
import gzip
import io
import lzma
from pathlib import Path
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObject, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from lma_engine.data.limits import CHUNK_BYTES, MOST_ROWS, check_unpacked
from lma_engine.errors import InputError

_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_VALUES_IN_AN_OBJECT = 40  # the memory that rdata takes for one, in numbers of 8 bytes
_MOST_UNBOUNDED_BYTES = 2 * 10**7  # of the rare forms, whose lengths are not checked as they are parsed
_WORKSPACE_MARK = 5  # the length of "RDX3\n"


class _Budget:
    """Refuses a vector by its declared length. A few bytes can declare billions of numbers, as in 1:2e9."""

    def __init__(self, name: str) -> None:
        self.name, self.values = name, 0

    def spend(self, length: int) -> None:
        if length > MOST_ROWS or length < 0:
            raise InputError(
                f"{self.name} holds a vector of over {MOST_ROWS:,} values, which is the limit on rows. "
                "Save the data frame alone, with saveRDS, and within that limit."
            )
        self.values += length
        check_unpacked(self.name, 8 * self.values)

    def sequence(self, expand: Any) -> Any:
        def checked(state: RObject) -> Any:
            self.spend(int(state.value[0]))
            return expand(state)

        return checked


class _BoundedParser(ParserXDR):
    def __init__(self, stream: Any, budget: _Budget, constructors: Any) -> None:
        super().__init__(memoryview(b""), expand_altrep=True, altrep_constructor_dict=constructors)
        self.file = self.stream = stream
        self.budget, self.texts = budget, dict[bytes, RObject]()

    def _parse_array_values(self, dtype: Any, length: int) -> Any:
        if length != 1:
            self.budget.spend(length)
        return super()._parse_array_values(dtype, length)

    def parse_int(self) -> int:
        return int.from_bytes(self._exactly(4), signed=True)

    def _parse_vector_value(self, reference_list: Any, bytecode_rep_list: Any = None) -> list[RObject]:
        self.budget.spend(length := self.parse_int())
        return [self._text() or self._object(reference_list, bytecode_rep_list) for _ in range(length)]

    def _object(self, reference_list: Any, bytecode_rep_list: Any) -> RObject:
        self.budget.spend(_VALUES_IN_AN_OBJECT)
        return self.parse_R_object(reference_list, bytecode_rep_list)

    def _text(self) -> RObject | None:
        """Return the next element if it is a text. Sharing those that repeat saves most of the time and memory."""
        ahead = self.stream.peek(8)
        if len(ahead) < 8 or ahead[3] != RObjectType.CHAR.value:
            return None
        size = 8 + max(int.from_bytes(ahead[4:8], signed=True), 0)
        if size > len(ahead):
            return None
        if (stored := ahead[:size]) not in self.texts:
            self.texts[stored] = self._object(None, None)
        else:
            self.stream.read(size)
        return self.texts[stored]

    def parse_string(self, length: int) -> bytes:
        check_unpacked(self.budget.name, length)
        return self._exactly(length)

    def _exactly(self, length: int) -> bytes:
        if len(content := self.file.read(length)) != length:
            raise EOFError("it is cut short")
        return content


def read_objects(path: Path, name: str) -> dict[str, RObject]:
    """Return a workspace's objects by name, or the one object of an .rds file under the name ""."""
    with path.open("rb") as file:
        start = file.read(6)
    opened = next((opener for mark, opener in _PACKINGS.items() if start.startswith(mark)), open)
    with opened(path, "rb") as stream:
        size = 0
        while chunk := stream.read(CHUNK_BYTES):
            check_unpacked(name, size := size + len(chunk))
    budget = _Budget(name)
    constructors = {
        kind: budget.sequence(expand) if kind.startswith(b"compact") else expand
        for kind, expand in DEFAULT_ALTREP_MAP.items()
    }
    with opened(path, "rb") as unpacked:
        stream = io.BufferedReader(unpacked, 2048)  # each peek copies the buffer
        is_workspace = stream.peek(2).startswith(b"RD")
        stream.read(_WORKSPACE_MARK * is_workspace)
        form = stream.read(2)
        if form == b"X\n":
            root = _BoundedParser(stream, budget, constructors).parse_all().object
        elif form in (b"A\n", b"A\r", b"B\n"):
            if size > _MOST_UNBOUNDED_BYTES:
                raise InputError(f"{name} is over 20 MB, the limit for R's ASCII form. Save it with R's defaults.")
            root = parse_data(form + stream.read(), altrep_constructor_dict=constructors, extension=".rds").object
        else:
            raise InputError(f"{name} is not a file that R saved with saveRDS or save.")
    return pairs(root) if is_workspace else {"": root}


def pairs(node: RObject | None) -> dict[str, RObject]:
    found = {}
    while node is not None and node.info.type is RObjectType.LIST:
        symbol = node.tag and (node.tag.referenced_object or node.tag)
        found[str(_string(symbol.value)) if symbol else ""], node = node.value
    return found


def attribute(item: RObject, key: str) -> RObject | None:
    return pairs(item.attributes).get(key)


def strings(item: RObject | None) -> list[str | None]:
    return [_string(each) for each in item.value] if item and item.info.type is RObjectType.STR else []


def classes(item: RObject) -> list[str | None]:
    return strings(attribute(item, "class"))


def members(item: RObject | None) -> dict[str, RObject]:
    """Return the parts of a named list."""
    if item is None or item.info.type is not RObjectType.VEC:
        return {}
    return {str(name): part for name, part in zip(strings(attribute(item, "names")), item.value, strict=False)}


def numbers(item: RObject) -> Any:
    """Return a vector as floats, with NaN for NA, and with its dimensions if it is a matrix."""
    values, dimensions = np.ma.filled(np.ma.asarray(item.value).astype(float), np.nan), attribute(item, "dim")
    return values if dimensions is None else values.reshape(tuple(dimensions.value), order="F")


def _string(item: RObject) -> str | None:
    if item.value is None:
        return None
    if not item.info.gp & CharFlags.LATIN1:
        try:
            return str(item.value.decode())
        except UnicodeDecodeError:
            pass  # before version 4.2, R on Windows saved text in the machine's code page
    return str(item.value.decode("cp1252", "replace"))
