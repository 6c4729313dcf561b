"""Neighbour files: which format a file is in, and the form in which neighbours are saved."""

import contextlib
import re
from pathlib import Path
from typing import Any

from lma_engine.data.formats.compression import content_suffix
from lma_engine.data.formats.delimited import delimiter_of, rows_of
from lma_engine.data.formats.files import R_SUFFIXES, SUFFIXES, TEXT_SUFFIXES, faults_named, uncompressed
from lma_engine.data.formats.text_files import read_text
from lma_engine.data.formats.workbooks import WORKBOOK_SUFFIXES, read_sheets
from lma_engine.data.keys import ROW_NUMBER
from lma_engine.data.limits import MOST_LINKS, check_file, count_pieces
from lma_engine.data.neighbours.neighbour_list import NeighbourList, check_counts, from_object
from lma_engine.data.neighbours.r_files import read_r_neighbours
from lma_engine.data.neighbours.tables import parse_table
from lma_engine.data.neighbours.text import is_winbugs, parse_gal, parse_gwt, parse_inla, parse_winbugs
from lma_engine.errors import InputError

SAVED_SUFFIX = ".gal"
_PARSERS = {".gal": parse_gal, ".gwt": parse_gwt, ".kwt": parse_gwt}
# Files of these kinds hold nothing but neighbours. Text, workbooks and R files can hold them too.
NEIGHBOUR_SUFFIXES = (*_PARSERS, ".adj", ".graph", ".inla")
_MOST_BYTES = 10**8
_COUNT_LINE = re.compile(r"\s*(#.*\n\s*)*(\d+|0[ \t]+\d+([ \t]+.*[^\W\d].*)?)[ \t]*(\n|$)")


def read_neighbours(path: Path, notes: list[str]) -> NeighbourList:
    suffix, name = path.suffix.lower(), path.name
    if not suffix and not path.is_file():
        raise InputError(
            f'The neighbours (data.neighbours) must be "queen", "rook", "nearest(k)" or a file, not {name}.'
        )
    check_file(path)
    with faults_named(path, name), uncompressed(path, name) as plain:
        if plain.stat().st_size > _MOST_BYTES:
            raise InputError(f"{name} is over 100 MB, which is the limit for neighbours. Save them as a GAL file.")
        return _read_format(plain, name, notes)


def _read_format(path: Path, name: str, notes: list[str]) -> NeighbourList:
    suffix = path.suffix.lower()
    if suffix in R_SUFFIXES:
        return read_r_neighbours(path, name)
    if suffix in WORKBOOK_SUFFIXES:
        grids = list(read_sheets(path, name, None, notes)[0].values())
        if len(grids) != 1:
            raise InputError(f"{name} must have its neighbours in one sheet, and nothing in any other.")
        return parse_table(grids[0].cells.astype(str).to_numpy().tolist(), name)
    if suffix in SUFFIXES and suffix not in TEXT_SUFFIXES:
        raise InputError(f"{name} is not a neighbour file. If it holds polygons, give it as the shapes (data.shapes).")
    check_counts(name, 0, count_pieces(path, b"\r\n") - 1)
    text = read_text(path, name, notes).content
    if (suffix in _PARSERS or is_word_list(text)) and count_pieces(path, b" \t\r\n,") > 4 * MOST_LINKS:
        check_counts(name, 0, MOST_LINKS + 1)
    return parse_neighbours(text, name)


def is_word_list(text: str) -> bool:
    """Tell the formats that begin with a count of areas, and WinBUGS's, from tables."""
    return bool(_COUNT_LINE.match(text[:10_000])) or is_winbugs(text)


def parse_neighbours(text: str, name: str) -> NeighbourList:
    """Read text in the format that its name says, or else in the one that it fits."""
    suffix = content_suffix(Path(name))
    if suffix in _PARSERS:
        return _PARSERS[suffix](text, name)
    if is_winbugs(text):
        return parse_winbugs(text, name)
    if suffix in NEIGHBOUR_SUFFIXES:
        with contextlib.suppress(InputError):  # INLA minds no line breaks, so its first line can be anything
            return parse_inla(text, name)
    if not _COUNT_LINE.match(text[:10_000]):
        return parse_table(rows_of(text, delimiter_of(text), name), name)
    faults = []
    for parse in (parse_inla, parse_gal, parse_gwt):
        try:
            return parse(text, name)
        except InputError as fault:
            faults.append(fault)
    second, third = [len(line.split()) for line in [*text[:10_000].strip().split("\n"), "", ""][1:3]]
    if suffix not in NEIGHBOUR_SUFFIXES and re.match(r"\s*0[ \t]+\d+[ \t]*\n", text) and second == third == 2:
        return parse_table(rows_of(text, " ", name), name)  # "0 1" was a link, and no header
    raise faults[0 if suffix in NEIGHBOUR_SUFFIXES else 1 if second == 2 else 2 if second == third == 3 else 0]


def write_neighbours(neighbours: Any, path: Path) -> None:
    """Save neighbours that are held in memory, as a GAL file that gives the same graph."""
    listed = from_object(neighbours)
    words = [_quoted(label) for label in listed.ids]
    others: list[list[str]] = [[] for _ in words]
    for first, second in listed.links.tolist():
        others[first].append(words[second])
    id_column = listed.id_column or (ROW_NUMBER if listed.numbered else None)
    lines = [f"0 {len(words)} areas {_quoted(id_column)}" if id_column else str(len(words))]
    for own, linked in zip(words, others, strict=True):
        lines += [f"{own} {len(linked)}", " ".join(linked)]
    Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")


def _quoted(word: str) -> str:
    return '"' + word.replace('"', '""') + '"' if re.search(r'[\s"]', word) else word
