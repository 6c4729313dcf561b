"""A file's bytes to text, in whatever encoding it was saved."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

import charset_normalizer

from lma_engine.data.limits import check_file
from lma_engine.errors import InputError, Question, counted

CODE_PAGES = {
    "Western European": "cp1252",
    "Central European": "cp1250",
    "Cyrillic": "cp1251",
    "Greek": "cp1253",
    "Turkish": "cp1254",
    "Baltic": "cp1257",
    "Japanese": "cp932",
    "Simplified Chinese": "gbk",
    "Korean": "cp949",
    "Traditional Chinese": "cp950",
}
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_SAMPLE = 2**20


class Text(NamedTuple):
    content: str  # with Unix line ends
    encoding: str | None  # where it was given or guessed, and so is worth recording


def read_text(path: Path, name: str, notes: list[str], encoding: str | None = None) -> Text:
    check_file(path)
    content = path.read_bytes()
    marked = next((codec for codec, marks in _MARKS.items() if content.startswith(marks)), None)
    if not (marked or encoding) and content[:200].count(0) > len(content[:200]) / 4:
        marked = "utf-16-be" if content[0] == 0 else "utf-16-le"
    if marked not in (None, "utf-8"):
        text, encoding = _decoded(content, str(marked), name), None
    elif encoding and not marked:
        text = _decoded(content, encoding, name)
    else:
        text, encoding = _utf8_or_guessed(content, name, notes)
    _check_is_text(text, name)
    # Fixed-width exports pad with zeros, and DOS ends a file with Ctrl-Z.
    text = text.replace("\0", "").removeprefix("\ufeff").removesuffix("\x1a")
    return Text(text.replace("\r\n", "\n").replace("\r", "\n"), encoding)


def _check_is_text(text: str, name: str) -> None:
    if len(re.findall("[\x01-\x08\x0e-\x19\x1c-\x1f]", text[:2000])) > 2 + len(text[:2000]) / 100:
        raise InputError(f"{name} is not a text file, whatever its name says. Save it again, as CSV if it is a table.")


def _decoded(content: bytes, encoding: str, name: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeError:
        _check_is_text(content[:2000].decode("latin-1"), name)
        if encoding.startswith(("utf-16", "utf-32")):
            raise InputError(f"{name} is not whole {encoding.upper()} text. Save it again, as UTF-8.") from None
        raise Question(
            f"{name} is not {encoding} text. Choose its encoding (data.encoding), or save it as UTF-8.",
            "encoding",
            {"UTF-8": "utf-8"} | CODE_PAGES,
        ) from None


def _utf8_or_guessed(content: bytes, name: str, notes: list[str]) -> tuple[str, str | None]:
    try:
        return content.decode(), None
    except UnicodeDecodeError as error:
        start = content.rfind(b"\n", 0, error.start) + 1
    _check_is_text(content[:2000].decode("latin-1"), name)
    sample = content[max(start - _SAMPLE, 0) : start + _SAMPLE].decode(errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(sample))
    if len(sample) - len(sample.encode("ascii", "ignore")) >= 2 * strays:
        text, count = _STRAY_BYTE.subn(
            lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"),
            content.decode(errors="surrogateescape"),
        )
        notes.append(f"{name} is UTF-8 but for {counted(count, 'byte')}, read as Western European (cp1252).")
        return text, None
    for encoding in likely_code_pages(content[start : start + _SAMPLE]):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        notes.append(
            f"{name} is not UTF-8, and was read as {encoding}. "
            "If accents look wrong, choose its encoding (data.encoding), or save it as UTF-8."
        )
        return text, encoding
    raise AssertionError("Latin-1 decodes any bytes")


def likely_code_pages(content: bytes) -> list[str]:
    """Return code pages, the likeliest first. Only the words beyond ASCII are judged: numbers would drown them."""
    cells = dict.fromkeys(cell for cell in re.split(rb'[\r\n\t,;"]+', content) if not cell.isascii())
    words = b" ".join(list(cells)[:500])
    # A letter or two among plain ones is an accent. Other scripts come in runs.
    runs = re.findall(rb"[\x80-\xff]+", words)
    latin = sum(len(run) for run in runs if len(run) < 3) > 0.7 * sum(map(len, runs))
    pages = ["cp1252", "cp1250"] if latin else list(CODE_PAGES.values())
    matches = charset_normalizer.from_bytes(words, cp_isolation=pages, threshold=1.0)
    ranked = [codecs.lookup(match.encoding).name for match in matches]
    if latin and _reads_as_western(words):
        ranked.insert(0, "cp1252")
    return [*ranked, "cp1252", "latin-1"]


def _reads_as_western(words: bytes) -> bool:
    """A short sample gives the detector little to go on, so the commonest code page keeps the benefit of the doubt."""
    text = words.decode("cp1252", "replace")
    return not re.search(r"[\ufffdŠšŽžðþÐÞýÝ]|[a-z][³¹¾¼£¥¿¯][a-z]", text)
