"""Single files compressed with gzip, bzip2, xz or Zstandard, unpacked within the limit on size."""

import bz2
import contextlib
import gzip
import lzma
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from lma_engine.data.limits import CHUNK_BYTES, check_unpacked

COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst")
_SIGNATURE_BYTES = 10


def _open_zstandard(file: Any) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(file, "zstd")


_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": _open_zstandard,
}


def is_compressed(path: Path) -> bool:
    """Go by the first bytes, since R compresses a file under whatever name it is given."""
    return _opener(path) is not None


def content_suffix(path: Path) -> str:
    """Return the suffix that names a file's format: .csv for both a.csv and a.csv.gz. A bare a.gz is text."""
    if path.suffix.lower() in COMPRESSED_SUFFIXES:
        return Path(path.stem).suffix.lower() or ".txt"
    return path.suffix.lower()


def unpacked_bytes(path: Path, name: str) -> bytes:
    """Return a file's content, compressed or not. It is measured first, so that a refusal takes no memory."""
    size = sum(len(chunk) for chunk in _chunks(path, name))
    with _opened(path) as stream:
        return bytes(stream.read(size))


@contextlib.contextmanager
def unpacked_file(path: Path, name: str) -> Iterator[Path]:
    """Yield a temporary copy that is not compressed, under the suffix of its format."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder) / f"content{content_suffix(path)}"
        with copy.open("wb") as file:
            file.writelines(_chunks(path, name))
        yield copy


def _opener(path: Path) -> Callable[[Any], Any] | None:
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_BYTES)
    return next((opener for signature, opener in _OPENERS.items() if re.match(signature, start)), None)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    opener = _opener(path) or contextlib.nullcontext
    with path.open("rb") as file, opener(file) as stream:
        yield stream


def _chunks(path: Path, name: str) -> Iterator[bytes]:
    size = 0
    with _opened(path) as stream:
        while chunk := stream.read(CHUNK_BYTES):
            size += len(chunk)
            check_unpacked(name, size)
            yield chunk
