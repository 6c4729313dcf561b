"""The neighbour formats that are lists of words: GAL, GWT, INLA's graphs and WinBUGS adjacency."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from lma_engine.arrays import Ints
from lma_engine.data.neighbours.neighbour_list import Collector, NeighbourList, check_counts
from lma_engine.data.number_text import is_number
from lma_engine.errors import InputError, listing

_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_COUNT = re.compile(r"[0-9]{1,15}")
_VECTOR = r"\b{}[\w.]*\s*(?:=|<-)\s*c\s*\(([^()]*)\)"

type _Lines = Iterator[tuple[int, list[str]]]


def _lines(text: str) -> _Lines:
    """Yield the number and the words of each line that has any. Quotes keep an id of several words together."""
    for number, found in enumerate(re.finditer(r"[^\n]*\n?", text), 1):
        line = found[0]
        words = [q.replace('""', '"') or plain for q, plain in _WORD.findall(line)] if '"' in line else line.split()
        if words:
            yield number, words


def _header(words: list[str]) -> tuple[int, str | None] | None:
    """Read "n", or GeoDa's "0 n layer id"."""
    declared = words[1] if words[0] == "0" and len(words) > 1 else words[0]
    return (int(declared), words[-1] if len(words) > 3 else None) if _COUNT.fullmatch(declared) else None


def parse_gal(text: str, name: str) -> NeighbourList:
    """Read a header, and then for each area a line "id count" and a line of its neighbours' ids."""
    lines, found = _lines(text), Collector(name)
    if (header := _header(next(lines, (1, [""]))[1])) is None:
        raise InputError(f"{name} is not a GAL file: its first line must give the number of areas.")
    declared, id_column = header
    check_counts(name, declared, 0)
    entered: set[int] = set()
    for number, words in lines:
        if len(words) != 2 or not _COUNT.fullmatch(words[1]):
            _check_no_spaces_in_ids(text, name)
            raise InputError(f"{name}, line {number}: expected an area's id and its number of neighbours.")
        count = int(words[1])
        number, others = next(lines, (number + 1, [])) if count else (number, [])
        if len(others) != count:
            _check_no_spaces_in_ids(text, name)
            raise InputError(
                f"{name}, line {number}: area {words[0]} should have {count} neighbours, not {len(others)}."
            )
        if (area := found.area(words[0])) in entered:
            raise InputError(f"{name} lists area {words[0]} twice. Keep one entry.")
        entered.add(area)
        found.link(area, others)
    if len(entered) != declared:
        raise InputError(f"{name} says that it has {declared} areas, but lists {len(entered)}. It may be cut short.")
    if unknown := [label for area, label in enumerate(found.ids) if area not in entered]:
        raise InputError(f"{name} has neighbours with no entry of their own: {listing(unknown)}.")
    return NeighbourList(name, found.ids, found.links, id_column)


def _check_no_spaces_in_ids(text: str, name: str) -> None:
    """Look for an entry such as "New Hanover 2". spdep writes those, and a line that lists one cannot be split."""
    lines, is_entry = _lines(text), True
    next(lines)
    for _, words in lines:
        if is_entry and len(words) > 2 and _COUNT.fullmatch(words[-1]) and not all(map(is_number, words)):
            raise _id_with_space(name, f'("{" ".join(words[:-1])[:60]}")')
        is_entry = not is_entry or words[-1] == "0"  # an island has no line of neighbours


def _id_with_space(name: str, where: str) -> InputError:
    return InputError(
        f"An id of {name} holds a space {where}, and spaces part the ids in such a file. Write it again with ids of "
        "one word, such as codes, or put each such id in double quotes."
    )


def parse_gwt(text: str, name: str) -> NeighbourList:
    """Read a header, and then a line "from to value" for each link. The value can be a distance, so 0 links too."""
    lines, found = _lines(text), Collector(name)
    first_number, first = next(lines, (1, [""]))
    header = _header(first) if len(first) == 1 or (first[0] == "0" and not _is_link(first)) else None
    declared, id_column = header or (None, None)
    check_counts(name, declared or 0, 0)
    for number, words in itertools.chain([] if header else [(first_number, first)], lines):
        if len(words) > 3 and is_number(words[-1]) and not is_number(words[0]):
            raise _id_with_space(name, f'(line {number}: "{" ".join(words[:-1])[:60]}")')
        if not _is_link(words):
            raise InputError(f"{name}, line {number}: expected two ids and a weight or a distance.")
        found.link(found.area(words[0]), words[1:2])
    if declared is not None and len(found.ids) > declared:
        raise InputError(f"{name} says that it has {declared} areas, but names {len(found.ids)}. Export it again.")
    return NeighbourList(name, found.ids, found.links, id_column, complete=len(found.ids) == declared, weighted=True)


def _is_link(words: list[str]) -> bool:
    return len(words) == 3 and is_number(words[2])


def parse_inla(text: str, name: str) -> NeighbourList:
    """Read the number of areas, and for each its number, its count of neighbours and theirs, from 0 or from 1."""
    values = _whole_numbers(re.sub("#.*", "", text), name, "an INLA graph")
    if not values:
        raise InputError(f"{name} is empty.")
    size = values[0]
    position = 1
    areas = list[int]()
    links = list[tuple[int, int]]()
    check_counts(name, size, len(values) - 2 * size - 1)
    while len(areas) < size:
        entry = values[position : position + 2]
        if len(entry) < 2 or position + 2 + entry[1] > len(values):
            raise InputError(f"{name} says that it has {size} areas, but ends after {len(areas)}. It may be cut short.")
        areas.append(entry[0])
        links += [(entry[0], other) for other in values[position + 2 : position + 2 + entry[1]]]
        position += 2 + entry[1]
    base = 0 if 0 in areas else 1
    if position < len(values) or sorted(areas) != list(range(base, base + size)):
        raise InputError(
            f"{name} is not an INLA graph of {size} areas: each of {base} to {size + base - 1} needs one entry, of its "
            "number, its count of neighbours, and their numbers. Check the counts."
        )
    return _numbered(name, size, np.array(links, np.int64).reshape(-1, 2), base)


def is_winbugs(text: str) -> bool:
    return bool(re.search(r"(?i)\b(adj|num)[\w.]*\s*(=|<-)\s*c\s*\(", text))


def parse_winbugs(text: str, name: str) -> NeighbourList:
    """Read `num`, each area's count of neighbours, and `adj`, all their numbers in turn."""
    text, vectors = re.sub("#.*", "", text), {}
    for key in ("num", "adj"):
        found = re.findall(_VECTOR.format(key), text, re.IGNORECASE)
        if len(found) > 1:
            found = re.findall(_VECTOR.replace(r"[\w.]*", "").format(key), text, re.IGNORECASE)
        if len(found) != 1:
            raise InputError(f"{name} needs one list written {key} = c(…), as WinBUGS adjacency has.")
        vectors[key] = _whole_numbers(re.sub(r"(?<=\d)L\b", "", found[0]).replace(",", " "), name, f"its {key}")
    counts, others = vectors["num"], vectors["adj"]
    check_counts(name, len(counts), len(others))
    if sum(counts) != len(others):
        raise InputError(
            f"{name}: num adds up to {sum(counts):,}, but adj has {len(others):,} entries. They must agree."
        )
    areas = np.repeat(np.arange(1, len(counts) + 1), np.array(counts, np.int64))
    return _numbered(name, len(counts), np.column_stack([areas, np.array(others, np.int64)]), 1)


def _whole_numbers(text: str, name: str, part: str) -> list[int]:
    # R writes 100000 as 1e+05.
    if odd := re.search(r"(?<!\S)(?!([0-9]{1,15}|[1-9]e\+05)(?!\S))\S{1,30}", text):
        raise InputError(f"{name} has {odd[0]!r}, and {part} must hold only whole numbers.")
    return [int(float(word[0])) for word in re.finditer(r"\S+", text)]


def _numbered(name: str, size: int, links: Ints, base: int) -> NeighbourList:
    if (outside := (links < base) | (links >= base + size)).any():
        raise InputError(
            f"{name} has {size} areas, numbered from {base}, but names {listing(np.unique(links[outside]))} as "
            "neighbours. Export it again."
        )
    return NeighbourList(name, [str(area + 1) for area in range(size)], links - base, numbered=True)
