"""How much input is accepted. Each limit is checked before the memory that it guards is taken."""

from pathlib import Path

import numpy as np

from lma_engine.errors import InputError

MOST_ROWS = 2_000_000
MOST_TABLE_COLUMNS = 20_000
MOST_CELLS = 200_000_000
MOST_UNPACKED_BYTES = 10**9
MOST_LINKS = 2_000_000
MOST_SHEETS = 200  # tables of one file that are offered, or searched for shapes; any other can still be named
MOST_R_OBJECTS = 5_000_000
MOST_R_NESTING = 50_000
MOST_R_LIST_DEPTH = 10  # lists within lists, in which tables are looked for
MOST_R_ASCII_BYTES = 2 * 10**7
CHUNK_BYTES = 2**22


def check_shape(name: str, rows: int, columns: int = 1) -> None:
    """Refuse a table that is known to have at least this many rows and columns."""
    if rows > MOST_ROWS:
        raise InputError(f"{name} has over {MOST_ROWS:,} rows, which is the limit. Use a sample, or aggregate them.")
    if columns > MOST_TABLE_COLUMNS:
        raise InputError(f"{name} has over {MOST_TABLE_COLUMNS:,} columns, which is the limit. Keep those you need.")
    if rows * columns > MOST_CELLS:
        raise InputError(f"{name} has over {MOST_CELLS:,} cells, which is the limit. Keep the columns that you need.")


def check_unpacked(name: str, size: int) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise InputError(f"{name} holds more than 1 GB unpacked, which is the limit. Keep only what you need.")


def check_file(path: Path) -> None:
    """Refuse anything but a readable, ordinary file: a device or a pipe might never end."""
    try:
        if not path.is_file():
            raise InputError(f"There is no file {path}. Paths in an analysis file are relative to that file's folder.")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    check_unpacked(path.name, path.stat().st_size)


def count_pieces(path: Path, separators: bytes) -> int:
    """Count the stretches of a text file between these bytes, without holding the file in memory."""
    separates = np.zeros(256, bool)
    separates[list(separators)] = True
    count, after_separator = 0, True
    with path.open("rb") as file:
        while chunk := file.read(CHUNK_BYTES):
            # UTF-16 pads each separator with a zero.
            if len(marks := separates[np.frombuffer(chunk.replace(b"\0", b""), np.uint8)]):
                count += int(np.count_nonzero(marks[:-1] & ~marks[1:])) + (after_separator and not marks[0])
                after_separator = bool(marks[-1])
    return int(count)
