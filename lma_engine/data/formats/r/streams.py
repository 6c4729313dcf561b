"""The numbers and texts of R's serialisation, in its binary forms and its ASCII form."""

import re
import struct
from typing import Any

import numpy as np

from lma_engine.data.formats.r.objects import INTEGER_NA

_ESCAPE = re.compile(rb"\\([0-7]{1,3}|.)")
_ESCAPED_LETTERS = {b"n": b"\n", b"t": b"\t", b"v": b"\v", b"b": b"\b", b"r": b"\r", b"f": b"\f", b"a": b"\a"}
_CUT_SHORT = "it is cut short"


class BinaryStream:
    def __init__(self, content: bytes, start: int, byte_order: str) -> None:
        self._content = content
        self._position = start
        self._byte_order = byte_order
        self._integer = struct.Struct(f"{byte_order}i").unpack_from

    def integer(self) -> int:
        return self._integer(self._content, self._advance(4))[0]

    def integers(self, count: int) -> Any:
        return np.frombuffer(self._content, f"{self._byte_order}i4", count, self._advance(4 * count))

    def doubles(self, count: int) -> Any:
        return np.frombuffer(self._content, f"{self._byte_order}f8", count, self._advance(8 * count))

    def text(self, length: int) -> bytes:
        start = self._advance(length)
        return self._content[start : start + length]

    def skip_bytes(self, count: int) -> None:
        self._advance(count)

    def _advance(self, size: int) -> int:
        start = self._position
        self._position += size
        if size < 0 or self._position > len(self._content):
            raise EOFError(_CUT_SHORT)
        return start


class AsciiStream:
    """Each number or text is one word, since spaces within a text are escaped."""

    def __init__(self, content: bytes, start: int) -> None:
        self._words = content[start:].split()
        self._position = 0

    def integer(self) -> int:
        return _integer(self._take(1)[0])

    def integers(self, count: int) -> Any:
        return np.array([_integer(word) for word in self._take(count)], np.int32)

    def doubles(self, count: int) -> Any:
        return np.array([_double(word) for word in self._take(count)], float)

    def text(self, length: int) -> bytes:
        return _ESCAPE.sub(_unescaped, self._take(1)[0]) if length else b""

    def skip_bytes(self, count: int) -> None:
        self._take(count)

    def _take(self, count: int) -> list[bytes]:
        start = self._position
        self._position += count
        if count < 0 or self._position > len(self._words):
            raise EOFError(_CUT_SHORT)
        return self._words[start : self._position]


def _integer(word: bytes) -> int:
    return INTEGER_NA if word == b"NA" else int(word)


def _double(word: bytes) -> float:
    if word == b"NA":
        return np.nan
    return float.fromhex(word.decode()) if b"x" in word else float(word)


def _unescaped(escape: re.Match[bytes]) -> bytes:
    code = escape[1]
    return bytes([int(code, 8)]) if code.isdigit() else _ESCAPED_LETTERS.get(code, code)
