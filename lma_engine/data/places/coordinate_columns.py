"""Which columns hold the coordinates, going by their names."""

import re
from collections.abc import Iterator

from lma_engine.data.keys import bare_name, folded_name
from lma_engine.data.table import Table
from lma_engine.errors import InputError, Question, listing

type _Pairs = tuple[tuple[tuple[str, ...], tuple[str, ...]], ...]

_LONGITUDES = ("longitude", "lon", "long", "lng", "lon_dd", "decimallongitude")
_LATITUDES = ("latitude", "lat", "lat_dd", "decimallatitude")
# Names that are coordinates by themselves, in order of preference.
_PLAIN_PAIRS: _Pairs = (
    (_LONGITUDES, _LATITUDES),
    (("x",), ("y",)),
    (("easting", "east"), ("northing", "north")),
    (("x_coord", "xcoord"), ("y_coord", "ycoord")),
    (("utm_x", "utmx"), ("utm_y", "utmy")),
)
# These are tried last of all.
_RARE_PAIRS = (
    ("xutm", "yutm"),
    ("utmeast", "utmnorth"),
    ("xkm", "ykm"),
    ("xloc", "yloc"),
    ("xpos", "ypos"),
    ("coords1", "coords2"),
)
# Words that make a pair of names that are otherwise the same, as in "site_lon" and "site_lat".
_LONGITUDE_WORDS = (*_LONGITUDES, "longitud", "longitudine", "lange", "laenge")
_LATITUDE_WORDS = (*_LATITUDES, "latitud", "latitudine", "breite")
_PAIRED_WORDS: _Pairs = (
    (_LONGITUDE_WORDS, _LATITUDE_WORDS),
    (("easting", "utme", "rechtswert"), ("northing", "utmn", "hochwert")),
    (("x", "x1"), ("y", "x2")),
)
_COMPASS = ("e", "w", "n", "s", "east", "west", "north", "south")
_BESIDE_X = {"coord", "coords", "coordinate", "point", "utm", "centroid", "gps", "m", "km", "ft", "pos", "site"}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def is_longitude(name: str) -> bool:
    return any(word in _LONGITUDE_WORDS for word in _words(name))


def is_latitude(name: str) -> bool:
    return any(word in _LATITUDE_WORDS for word in _words(name))


def coordinate_pairs(table: Table) -> list[tuple[str, str]]:
    """Return the pair of columns with plain names such as lon and lat, or else every pair that could be meant."""
    return next(pairs_by_preference(table), [])


def pairs_by_preference(table: Table) -> Iterator[list[tuple[str, str]]]:
    """Yield the pairs that are equally likely, the likeliest first."""
    folded = {folded_name(name) for name in table.columns}

    def first(names: tuple[str, ...]) -> str | None:
        return next((table.find(name) for name in names if name in folded), None)

    for xs, ys in _PLAIN_PAIRS:
        if (x := first(xs)) and (y := first(ys)):
            yield [(x, y)]
    for xs, ys in _PAIRED_WORDS:
        rests = [
            {
                tuple(w for w in _words(name) if w not in (*words, *_COMPASS)): name
                for name in table.columns
                if set(_words(name)) & set(words)
            }
            for words in (xs, ys)
        ]
        shared = [
            rest for rest in rests[0] if rest in rests[1] and ("x" not in xs or (rest and set(rest) <= _BESIDE_X))
        ]
        if shared:
            yield [(rests[0][rest], rests[1][rest]) for rest in shared]
    x, y = (first(tuple(name for pair in _PLAIN_PAIRS for name in pair[axis])) for axis in (0, 1))
    if x and y:
        yield [(x, y)]
    bare = {bare_name(name): name for name in table.columns}
    for east, north in _RARE_PAIRS:
        if east in bare and north in bare:
            yield [(bare[east], bare[north])]


def guess_coordinate_columns(table: Table) -> tuple[str | None, str | None]:
    return next(iter(coordinate_pairs(table)), (None, None))


def coordinate_columns(table: Table, x: str | None, y: str | None, notes: list[str]) -> tuple[str, str]:
    """Return the columns, with those that were not given guessed."""
    if x is not None and y is not None:
        return x, y
    given_x, given_y = (name and table.require(name, axis) for name, axis in ((x, "x"), (y, "y")))
    pairs = coordinate_pairs(table)
    if given_x or given_y:
        # One that is given takes its own partner, even where another pair is likelier.
        partners = (
            [pair for pair in likely if given_x == pair[0] or given_y == pair[1]]
            for likely in pairs_by_preference(table)
        )
        pairs = next(filter(None, partners), pairs)
    if len(pairs) > 1:
        choices = {f"{first} and {second}": first for first, second in pairs}
        message = (
            f"{table.name} has several pairs of coordinates: {'; '.join(choices)}. Choose one (data.x and data.y)."
        )
        raise Question(message, "x", choices)
    if not pairs and (x or y):
        names = (name for pair in _PLAIN_PAIRS for name in pair[1 if x else 0])
        pairs = [(other, other) for other in map(table.find, names) if other]
    if not pairs:
        problem = f"{table.name} has no columns that look like coordinates."
        if len(table.sheets) > 1 and any(map(_has_coordinates, table.sheets.values())):
            raise table.sheet_question(f"{problem} For areas, give shapes (data.shapes), which can be the same file.")
        raise InputError(
            f"{problem} For points, choose both (data.x and data.y). For areas, give shapes or a neighbour file "
            f"(data.shapes or data.neighbours). Its columns are {listing(table.columns, 20)}."
        )
    x, y = x or pairs[0][0], y or pairs[0][1]
    notes.append(f"Took '{x}' and '{y}' as the coordinates.")
    return x, y


def _has_coordinates(columns: list[str]) -> bool:
    return any(is_longitude(name) or folded_name(name) in ("x", "easting", "xutm") for name in columns)
