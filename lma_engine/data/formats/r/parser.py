"""Files that R wrote with save or saveRDS, to objects. Code is stepped over, and none of it is run.

A stream has no index, so a table can be reached only by parsing all that was saved before it.
"""

import codecs
import enum
import re
from collections.abc import Generator
from pathlib import Path
from typing import Any

from lma_engine.data.formats.compression import unpacked_bytes
from lma_engine.data.formats.r.objects import NULL, DeferredText, Kind, RObject, members, named_parts, numbers, parts
from lma_engine.data.formats.r.streams import AsciiStream, BinaryStream
from lma_engine.data.limits import MOST_R_ASCII_BYTES, MOST_R_NESTING, MOST_R_OBJECTS
from lma_engine.errors import InputError

_HEADER = re.compile(rb"(?:RD[ABX][23]\r?\n)?([XB]\n|A\r?\n)")
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_IS_LATIN_1 = 1 << 14
_R_DIGITS = 15
_ALL_DIGITS = 17


class _Type(enum.IntEnum):
    """The low byte of the flags with which each object begins."""

    SYMBOL = 1
    PAIRLIST = 2
    CLOSURE = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILTIN = 8
    TEXT = 9
    LOGICAL = 10
    INTEGER = 13
    DOUBLE = 14
    COMPLEX = 15
    CHARACTER = 16
    DOTS = 17
    LIST = 19
    EXPRESSION = 20
    BYTE_CODE = 21
    EXTERNAL_POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    ALTREP = 238
    PAIRLIST_WITH_ATTRIBUTES = 239
    CALL_WITH_ATTRIBUTES = 240
    BASE_ENVIRONMENT = 241
    EMPTY_ENVIRONMENT = 242
    REPEAT_USE = 243
    REPEAT_DEFINITION = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    BASE_NAMESPACE = 250
    MISSING_ARGUMENT = 251
    UNBOUND = 252
    GLOBAL_ENVIRONMENT = 253
    NULL = 254
    REFERENCE = 255


_WITHOUT_CONTENT = {
    _Type.NULL,
    _Type.BASE_ENVIRONMENT,
    _Type.EMPTY_ENVIRONMENT,
    _Type.GLOBAL_ENVIRONMENT,
    _Type.BASE_NAMESPACE,
    _Type.MISSING_ARGUMENT,
    _Type.UNBOUND,
}
_CELLS = {_Type.PAIRLIST, _Type.CLOSURE, _Type.PROMISE, _Type.CALL, _Type.DOTS}
_KNOWN_BY_NAME = {_Type.NAMESPACE, _Type.PACKAGE, _Type.PERSISTENT}
_CODE_CELLS_WITH_ATTRIBUTES = {_Type.PAIRLIST_WITH_ATTRIBUTES, _Type.CALL_WITH_ATTRIBUTES}
_CODE_CELLS = {_Type.PAIRLIST, _Type.CALL, _Type.REPEAT_DEFINITION, _Type.REPEAT_USE, *_CODE_CELLS_WITH_ATTRIBUTES}

# A step yields the steps whose results it needs, where a function would call them. A formula of a thousand terms is
# nested more deeply than Python's own calls may be.
type _Step = Generator[Any, Any, Any]


def read_r_file(path: Path, name: str, as_version_1: bool = False) -> RObject:
    """Return the one object of an .rds file, or a workspace as a list of its objects."""
    content = unpacked_bytes(path, name)
    if not (header := _HEADER.match(content)):
        raise InputError(f"{name} is not a file that R saved with saveRDS or save.")
    stream: AsciiStream | BinaryStream
    if header[1].startswith(b"A"):
        if len(content) > MOST_R_ASCII_BYTES:
            raise InputError(f"{name} is over 20 MB, the limit for R's ASCII form. Save it with R's defaults.")
        stream = AsciiStream(content, header.end())
    else:
        stream = BinaryStream(content, header.end(), ">" if header[1] == b"X\n" else "<")
    return _Parser(stream, name, as_version_1).parse()


class _Parser:
    def __init__(self, stream: AsciiStream | BinaryStream, name: str, as_version_1: bool) -> None:
        self._stream = stream
        self._name = name
        self._as_version_1 = as_version_1
        self._code_page = "cp1252"  # of text that is not UTF-8: before version 4.2, R on Windows used the machine's
        self._references: list[RObject] = []
        self._texts: dict[tuple[int, bytes], str] = {}  # sharing those that repeat saves most of the memory
        self._objects = 0

    def parse(self) -> RObject:
        self._header()
        steps, result = [self._object()], None
        while steps:
            try:
                steps.append(steps[-1].send(result))
                result = None
            except StopIteration as finished:
                steps.pop()
                result = finished.value
            if len(steps) > MOST_R_NESTING:
                raise self._past_limit(f"objects nested over {MOST_R_NESTING:,} deep")
        assert isinstance(result, RObject)
        return result

    def _header(self) -> None:
        version = self._stream.integers(3)[0]
        if version not in (2, 3):
            raise ValueError(f"its format has the unknown version {version}")
        if version == 3:
            native = self._stream.text(self._stream.integer()).decode("latin-1")
            if not self._as_version_1 and re.fullmatch(r"(?i)CP(125\d|874|93[26]|949|950)|ISO-?8859-\d+", native):
                self._code_page = codecs.lookup(native.upper().replace("ISO8859", "ISO-8859")).name

    def _past_limit(self, excess: str) -> InputError:
        return InputError(f"{self._name} holds {excess}, which is the limit. Save the table alone, with saveRDS.")

    def _count(self, objects: int) -> None:
        self._objects += objects
        if self._objects > MOST_R_OBJECTS:
            raise self._past_limit(f"over {MOST_R_OBJECTS:,} objects and distinct texts")

    def _object(self, flags: int | None = None) -> _Step:
        stream = self._stream
        flags = stream.integer() if flags is None else flags
        code = flags & 0xFF
        if code in _WITHOUT_CONTENT:
            return NULL
        if code == _Type.REFERENCE:
            return self._references[((flags >> 8) or stream.integer()) - 1]
        if code in _CELLS:
            return (yield self._pairlist(flags))
        item = RObject(Kind.OTHER)
        match code:
            case _Type.DOUBLE:
                item = RObject(Kind.DOUBLE, stream.doubles(self._length()))
            case _Type.CHARACTER:
                item = RObject(Kind.CHARACTER, self._strings())
            case _Type.INTEGER:
                item = RObject(Kind.INTEGER, stream.integers(self._length()))
            case _Type.LOGICAL:
                item = RObject(Kind.LOGICAL, stream.integers(self._length()))
            case _Type.LIST | _Type.EXPRESSION:
                item = RObject(Kind.LIST, [])
                self._count(length := self._length())
                for _ in range(length):
                    item.value.append((yield self._object()))
            case _Type.SYMBOL:
                item = RObject(Kind.SYMBOL, self._text(stream.integer()) or "")
                self._references.append(item)
            case _Type.S4:
                item = RObject(Kind.S4)
            case _Type.ALTREP:
                return (yield self._altrep())
            case _Type.ENVIRONMENT:
                return (yield self._environment())
            case _:
                yield self._step_over(flags, item)
        if flags & _HAS_ATTRIBUTES:
            item.attributes = members((yield self._object()))
        return item

    def _step_over(self, flags: int, item: RObject) -> _Step:
        """Read past an object that holds no data for a table."""
        stream, code = self._stream, flags & 0xFF
        if code == _Type.COMPLEX:
            stream.doubles(2 * self._length())
        elif code == _Type.RAW:
            stream.skip_bytes(self._length())
        elif code == _Type.TEXT:
            self._text(flags)
        elif code in (_Type.SPECIAL, _Type.BUILTIN):
            stream.text(stream.integer())
        elif code in _KNOWN_BY_NAME:
            stream.integer()  # always 0
            self._strings()
            self._references.append(item)
        elif code == _Type.WEAK_REFERENCE:
            self._references.append(item)
        elif code == _Type.EXTERNAL_POINTER:
            self._references.append(item)
            self._count(2)
            yield self._object()  # what it protects
            yield self._object()  # its tag
        elif code == _Type.BYTE_CODE:
            stream.integer()  # the number of calls that repeat
            yield self._byte_code()
        else:
            raise ValueError(f"it has an object of the unknown type {code}")

    def _length(self) -> int:
        length = self._stream.integer()
        if length == -1:  # a long vector, whose length follows in two halves
            length = (self._stream.integer() << 32) + (self._stream.integer() & 0xFFFFFFFF)
        if length < 0:
            raise ValueError("it has a vector of negative length")
        return length

    def _strings(self) -> list[str | None]:
        return [self._text(self._stream.integer()) for _ in range(self._length())]

    def _text(self, flags: int) -> str | None:
        if (length := self._stream.integer()) == -1:
            return None
        key = (flags & _IS_LATIN_1, self._stream.text(length))
        if (text := self._texts.get(key)) is None:
            self._count(1)
            text = self._texts[key] = self._decoded(*key)
        return text

    def _decoded(self, is_latin_1: int, content: bytes) -> str:
        if is_latin_1:
            return content.decode("cp1252", "replace")  # as R reads text that is marked latin1
        try:
            return content.decode()
        except UnicodeDecodeError:
            return content.decode(self._code_page, "replace")

    def _pairlist(self, flags: int) -> _Step:
        """Read a chain of cells, each with a value and perhaps a tag. Calls and functions are such chains too."""
        is_data = flags & 0xFF == _Type.PAIRLIST
        values, tags = [], []
        while flags & 0xFF in _CELLS:
            self._count(1)
            if flags & _HAS_ATTRIBUTES:
                yield self._object()
            tag = (yield self._object()) if flags & _HAS_TAG else NULL
            tags.append(tag.value if tag.kind is Kind.SYMBOL else "")
            values.append((yield self._object()))
            flags = self._stream.integer()
        if flags != _Type.NULL:
            values.append((yield self._object(flags)))
        if not is_data:
            return RObject(Kind.OTHER)
        return RObject(Kind.PAIRLIST, values, {"names": RObject(Kind.CHARACTER, tags)})

    def _environment(self) -> _Step:
        item = RObject(Kind.ENVIRONMENT, [])
        self._references.append(item)  # first, since its variables can refer to it
        self._count(4)
        self._stream.integer()  # whether it is locked
        yield self._object()  # its parent
        frame = yield self._object()
        hash_table = yield self._object()
        item.attributes = members((yield self._object()))
        variables = [pair for chain in (frame, *parts(hash_table)) for pair in named_parts(chain)]
        item.value = [value for _, value in variables]
        item.attributes["names"] = RObject(Kind.CHARACTER, [name for name, _ in variables])
        return item

    def _altrep(self) -> _Step:
        """Read a vector in one of R's compact representations. Sequences and deferred text stay compact."""
        self._count(3)
        representation = parts((yield self._object()))[0].value
        state = yield self._object()
        attributes = members((yield self._object()))
        if representation in ("compact_intseq", "compact_realseq"):
            length, start, step = (int(number) for number in numbers(state))
            kind = Kind.INTEGER if representation == "compact_intseq" else Kind.DOUBLE
            return RObject(kind, range(start, start + length * step, step), attributes)
        if representation == "deferred_string":
            source, penalty = parts(state)
            digits = _ALL_DIGITS if self._as_version_1 else _R_DIGITS
            return RObject(Kind.CHARACTER, DeferredText(source, int(numbers(penalty)[0]), digits), attributes)
        if str(representation).startswith("wrap_"):
            wrapped = parts(state)[0]
            return RObject(wrapped.kind, wrapped.value, attributes)
        # Only the package that made any other can expand it, and a memory map would name another file.
        return RObject(Kind.OTHER, attributes=attributes)

    def _byte_code(self) -> _Step:
        yield self._object()  # the instructions
        self._count(constants := self._length())
        for _ in range(constants):
            code = self._stream.integer()
            yield self._byte_code() if code == _Type.BYTE_CODE else self._byte_code_constant(code)

    def _byte_code_constant(self, code: int) -> _Step:
        """Read past a constant. Calls have a form of their own here, in which one that repeats is written once."""
        while code in _CODE_CELLS:
            self._count(1)
            if code == _Type.REPEAT_USE:
                self._stream.integer()
                return
            if code == _Type.REPEAT_DEFINITION:
                self._stream.integer()
                code = self._stream.integer()
            if code in _CODE_CELLS_WITH_ATTRIBUTES:
                yield self._object()
            yield self._object()  # the tag
            yield self._byte_code_constant(self._stream.integer())
            code = self._stream.integer()
        yield self._object()
