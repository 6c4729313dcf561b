"""Neighbour files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lma_engine.data.delimited import decode
from lma_engine.data.files import read_bytes
from lma_engine.data.keys import ROW_NUMBER
from lma_engine.data.neighbour_list import from_object
from lma_engine.data.table import canonical_key
from lma_engine.errors import InputError, listing

SAVED_SUFFIX = ".gal"


@dataclass(frozen=True)
class NeighbourList:
    name: str
    neighbours: dict[str, list[str]]  # by canonical id
    id_column: str | None  # where the file names one


def read_neighbours(path: Path, notes: list[str]) -> NeighbourList:
    if path.suffix.lower() != ".gal":
        raise InputError(f'data.neighbours must be "queen", "rook" or a .gal file, and {path.name} is none of these.')
    return parse_gal(decode(read_bytes(path), path.name, notes), path.name)


def write_neighbours(neighbours: Any, path: Path) -> None:
    """Save neighbours that are held in memory, as a GAL file."""
    listed = from_object(neighbours)
    others: list[list[str]] = [[] for _ in listed.ids]
    for first, second in listed.links.tolist():
        others[first].append(listed.ids[second])
    lines = [f"0 {len(others)} areas {ROW_NUMBER}" if listed.numbered else str(len(others))]
    for own, linked in zip(listed.ids, others, strict=True):
        lines += [f"{own} {len(linked)}", " ".join(linked)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def parse_gal(text: str, name: str) -> NeighbourList:
    """Read a header, and then for each area a line "id count" and a line of its neighbours' ids."""
    lines = iter([(number, line.split()) for number, line in enumerate(text.split("\n"), 1) if line.strip()])
    header = next(lines, (1, [""]))[1]
    declared = header[1] if header[0] == "0" and len(header) > 1 else header[0]
    if not declared.isdecimal():
        raise InputError(f"{name} is not a GAL file: its first line must give the number of areas.")
    neighbours: dict[str, list[str]] = {}
    for number, words in lines:
        if len(words) != 2 or not words[1].isdecimal():
            raise InputError(f"{name}, line {number}: expected an area's id and its number of neighbours.")
        key, count = canonical_key(words[0]), int(words[1])
        number, others = next(lines, (number + 1, [])) if count else (number, [])
        if len(others) != count:
            raise InputError(
                f"{name}, line {number}: area {words[0]} should have {count} neighbours, not {len(others)}."
            )
        if key in neighbours:
            raise InputError(f"{name} lists area {words[0]} twice. Keep one entry.")
        neighbours[key] = [canonical_key(other) for other in others]
    if len(neighbours) != int(declared):
        raise InputError(f"{name} says that it has {declared} areas, but lists {len(neighbours)}. It may be cut short.")
    if unknown := sorted({other for others in neighbours.values() for other in others} - neighbours.keys()):
        raise InputError(f"{name} has neighbours with no entry of their own: {listing(unknown)}.")
    return NeighbourList(name, neighbours, header[3] if len(header) > 3 else None)
