"""The ids by which rows, shapes and neighbours are matched: which columns hold them, and how they are spelt."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from lma_engine.data.keys import ROW_NUMBER, canonical_key, folded_label, folded_name
from lma_engine.data.neighbours.neighbour_list import NeighbourList
from lma_engine.data.table import Table
from lma_engine.errors import InputError, Question, counted, listing

ID_LIKE = re.compile(r"(?i)id$|^id|fips|code|geoid|name|key")
_ROW_ORDER = "The order of the rows"
_MOST_MATCHED = 0.8  # a column of which this share matches is an id with some mistakes, and not another quantity
_TRIED_ROWS = 50


def is_row_number(table: Table, column: str | None) -> bool:
    return column is None or (column == ROW_NUMBER and table.find(column) is None)


def typed_ids(table: Table, column: str | None) -> pd.Series:
    """Return each row's id as it was typed, and NaN where it is blank."""
    if is_row_number(table, column):
        return pd.Series([str(row + 1) for row in range(len(table))], dtype=object)
    return _typed(table.frame[table.require(str(column), "the areas' id")])


def _typed(cells: pd.Series) -> pd.Series:
    # Only a blank is missing here: NA is a fine id, and is Namibia's.
    words = cells.astype(str).str.strip()
    words = words.mask(cells.isna() | (words == ""))
    return (words.str.removesuffix(".0") if pd.api.types.is_float_dtype(cells) else words).astype(object)


def keys_of(typed: pd.Series) -> pd.Series:
    return typed.map({label: canonical_key(label) for label in typed.dropna().unique()}).astype(object)


def respelt(keys: pd.Series, known: Collection[str], name: str, source: str, notes: list[str]) -> pd.Series:
    """Return the keys, with each that is unknown replaced by the one known key that differs in spelling alone."""
    used = set(keys.dropna().unique())
    if not (strangers := used.difference(known)):
        return keys
    spellings = Counter(map(_loose, known))
    loose = {_loose(key): key for key in known if spellings[_loose(key)] == 1}
    matched = {key: loose[_loose(key)] for key in sorted(strangers) if _loose(key) in loose}
    if matched:
        pairs = listing(f"{key} as {other}" for key, other in matched.items())
        notes.append(f"Matched {counted(len(matched), 'id')} of {name} to {source} despite their spelling: {pairs}.")
    # NA is how R writes a missing id, once it is sure to be no area's.
    changes = dict.fromkeys(strangers & {"NA", "NaN", "#N/A"}) | matched
    return keys.map({key: changes.get(key, key) for key in used}).astype(object)


def _loose(key: str) -> str:
    if re.fullmatch(r"\d+\.\d+", key):
        return key.strip("0")  # a census tract, as text and as a number
    if re.fullmatch(r"\d{1,3}([,'\s]\d{3})+", key):
        return re.sub(r"\D", "", key)
    return folded_name(folded_label(key))


def _matching_columns(table: Table, known: set[str]) -> dict[str, pd.Series]:
    """Return the keys of the columns that could be these ids, the likeliest first."""
    found, loose = {}, set(map(_loose, known))
    for column in table.columns:
        head = keys_of(_typed(table.frame[column].head(_TRIED_ROWS))).dropna()
        if len(head) and not any(_loose(key) in loose for key in head):
            continue
        keys = respelt(keys_of(_typed(table.frame[column])), known, "", "", [])
        distinct = set(keys.dropna().unique())
        # Small counts are among the ids too, but they neither cover the areas nor differ in every row.
        needed = _MOST_MATCHED * max(len(distinct), min(len(known), len(table)), 1)
        if len(distinct & known) >= needed:
            found[column] = keys
    return dict(
        sorted(found.items(), key=lambda item: (not item[1].dropna().isin(known).all(), not ID_LIKE.search(item[0])))
    )


def _agree(columns: Collection[pd.Series]) -> bool:
    return len({tuple(keys.fillna("")) for keys in columns}) == 1


def _lead_to_the_same_rows(joins: list[pd.Series]) -> bool:
    """A row that one join misses, through a mistyped id, is no disagreement."""
    rows = pd.concat(joins, axis=1).astype(float)
    return not (rows.min(axis=1) < rows.max(axis=1)).any()


def _counts_rows(keys: Collection[str]) -> bool:
    return any(set(keys) == {str(row + base) for row in range(len(keys))} for base in (0, 1))


def _could_number_rows(listed: NeighbourList, table: Table) -> bool:
    """Tell whether a file's ids could be the numbers of the table's rows. A list of links lacks those of islands."""
    known = set(listed.keys)
    if listed.complete and len(known) != len(table):
        return False
    return any(known <= {str(row + base) for row in range(len(table))} for base in (0, 1))


def id_for_neighbours(table: Table, listed: NeighbourList, notes: list[str]) -> str:
    """Return the column by which a neighbour file names the areas, or ask if it is not certain."""
    if listed.id_column == ROW_NUMBER:
        return ROW_NUMBER
    if listed.id_column and (column := table.find(listed.id_column)):
        notes.append(f"Matched areas by '{column}', which {listed.name} names as its id.")
        return column
    known = set(listed.keys)
    columns = _matching_columns(table, known | {"0"} if listed.numbered else known)
    readings = list(columns.values())
    if columns and _could_number_rows(listed, table):
        # Numbers that merely count the areas could be any column that counts the rows, or the rows' own order.
        base = min(
            map(int, keys_of(_typed(table.frame[next(iter(columns))])).dropna().loc[lambda k: k.str.isdecimal()])
        )
        readings.append(pd.Series([str(row + base) for row in range(len(table))]))
    if columns and _agree(readings):
        notes.append(f"Matched areas by '{next(iter(columns))}', which holds the ids of {listed.name}.")
        return next(iter(columns))
    raise id_question(
        table, listed, f"Choose the area id (data.id), by which {table.name} is matched to {listed.name}."
    )


def id_question(table: Table, listed: NeighbourList, problem: str, but: str | None = None) -> InputError:
    known = set(listed.keys)
    columns = _matching_columns(table, known | {"0"} if listed.numbered else known)
    choices = {column: column for column in columns if column != but}
    problem += f" These columns hold its ids: {listing(choices, 20)}." * bool(choices)
    if but != ROW_NUMBER and _could_number_rows(listed, table):
        choices[_ROW_ORDER] = ROW_NUMBER
        problem += f' If it numbers the areas in the order of the rows, say so (id = "{ROW_NUMBER}").'
    if not choices and but is None:
        problem += f" It names them {listing(listed.ids, 3)}, and no column holds those."
    return Question(problem, "id", choices) if choices else InputError(problem)


def numbered_as(listed: NeighbourList, keys: pd.Series, by_row: bool, notes: list[str]) -> NeighbourList:
    """Count the areas from where the table does, if the file only counts them."""
    if listed.numbered and (keys == "0").any():
        notes.append(f"Counted the areas of {listed.name} from 0, as the ids do.")
        return replace(listed, ids=[str(area) for area in range(len(listed.ids))], numbered=False)
    if by_row and "0" in listed.keys and all(key.isdecimal() and len(key) < 9 for key in listed.keys):
        notes.append(f"Took area 0 of {listed.name} as the first row.")
        return replace(listed, ids=[str(int(key) + 1) for key in listed.keys])
    if by_row and not listed.complete and str(len(keys)) not in listed.keys:
        notes.append(
            f"{listed.name} has no link for area 0 or area {len(keys):,}, so it could count from either 0 or 1. Took "
            "area 1 as the first row."
        )
    return listed


def in_own_ids(
    listed: NeighbourList, table: Table, drawn: Table, columns: tuple[str | None, str | None], notes: list[str]
) -> NeighbourList:
    """Return neighbours that were given in memory under the analysis's ids, which a saved run keeps.

    libpysal names areas by a column or by the frame's index, and a matrix has only its order.
    """
    column, drawn_column = columns
    known = set(listed.keys)
    if not is_row_number(table, column):
        keys = set(keys_of(typed_ids(table, column)).dropna())
        if keys <= known or (listed.numbered and _counts_rows(keys) and len(keys) == len(known)):
            notes.append(f"Matched {listed.name} to the areas by '{column}'.")
            return listed
    labels = [] if drawn.row_labels is None else [canonical_key(label) for label in drawn.row_labels]
    own = typed_ids(drawn, drawn_column)
    if not own.is_unique or own.isna().any() or len(own) != len(known):
        return listed
    named_index = drawn.row_labels is not None and drawn.row_labels.name is not None
    if not listed.numbered and set(labels) == known and not (named_index and column is None):
        by_label = dict(zip(labels, own, strict=True))
        ids, how = [by_label[key] for key in listed.keys], "index"
    elif listed.numbered or (listed.keys == [str(area) for area in range(len(known))] and not named_index):
        ids, how = own.tolist(), "order"
    else:
        return listed
    notes.append(f"Matched {listed.name} to the areas by the {how} of the rows of {drawn.name}.")
    return replace(listed, ids=ids, id_column=column or ROW_NUMBER, numbered=False)


def id_for_shapes(table: Table, shapes: Table, shapes_id: str | None, notes: list[str]) -> tuple[str, str]:
    """Return the columns of the table and of the shapes that hold the same ids, or ask."""
    joins: dict[tuple[str, str], pd.Series] = {}
    for column in [shapes_id] if shapes_id else shapes.columns:
        keys = keys_of(typed_ids(shapes, column))
        is_measure = keys.dropna().str.fullmatch(r"-?\d*\.\d{3,}(e.*)?").mean() > 0.5
        if shapes_id or (keys.dropna().is_unique and keys.notna().mean() >= _MOST_MATCHED and not is_measure):
            row_of = {key: row for row, key in enumerate(keys) if not pd.isna(key)}
            joins |= {(own, column): found.map(row_of) for own, found in _matching_columns(table, set(row_of)).items()}
    alike = {pair: rows for pair, rows in joins.items() if folded_name(pair[0]) == folded_name(pair[1])}
    # Two columns that each count their own file's rows match by position in disguise.
    telling = {pair: rows for pair, rows in joins.items() if not _counts_rows(keys_of(typed_ids(shapes, pair[1])))}
    chosen = alike if alike.keys() & telling.keys() else (alike | telling) or (joins if shapes_id else {})
    if not (chosen and (_lead_to_the_same_rows(list(chosen.values())))):
        choices = list(dict.fromkeys(own for own, _ in joins)) or table.columns
        raise Question(
            f"Choose the area id (data.id), by which {table.name} is matched to {shapes.name}. "
            f"It could be {listing(choices, 20)}.",
            "id",
            {column: column for column in choices},
        )
    own, column = min(alike or chosen, key=lambda pair: (not ID_LIKE.search(pair[1]), joins[pair].isna().sum()))
    notes.append(f"Matched '{own}' of {table.name} to '{column}' of {shapes.name}.")
    return own, column


def shapes_id_for(table: Table, column: str, shapes: Table, notes: list[str]) -> str:
    """Return the column of the shapes that holds the table's ids, or ask."""
    if found := shapes.find(column):
        return found
    known = set(keys_of(typed_ids(table, column)).dropna())
    columns = {}
    for name in shapes.columns:
        keys = keys_of(typed_ids(shapes, name))
        if len(known & set(keys)) >= _MOST_MATCHED * len(known):
            columns[name] = keys
    if columns and _agree(columns.values()) and not _counts_rows(known):
        notes.append(f"Matched '{column}' of {table.name} to '{next(iter(columns))}' of {shapes.name}.")
        return next(iter(columns))
    choices = {name: name for name in columns or shapes.columns}
    raise Question(
        f"{shapes.name} has no column '{column}'. Choose the shapes' own id (data.shapes_id) from "
        f"{listing(choices, 20) or 'its columns'}.",
        "shapes_id",
        choices | ({_ROW_ORDER: ROW_NUMBER} if _counts_rows(known) else {}),
    )
