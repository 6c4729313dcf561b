"""Data frames, and Parquet files of them, to a `Table`."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from lma_engine.analysis.frames import with_index_as_columns
from lma_engine.data.formats.missing_codes import Blanker, Codes, codes_in_attributes
from lma_engine.data.limits import check_shape, check_unpacked
from lma_engine.data.table import Table, distinct_names


def from_frame(frame: Any, name: str) -> Table:
    check_shape(name, *frame.shape)
    labels = frame.index
    geometry = None
    notes = list[str]()
    frame = with_index_as_columns(frame).reset_index(drop=True)
    if (drawn := getattr(frame, "active_geometry_name", None)) and drawn in frame.columns:
        geometry, frame = frame.geometry, frame.drop(columns=drawn)
    frame = pd.DataFrame(frame).set_axis(distinct_names([str(column) for column in frame.columns], name, notes), axis=1)
    # A factor stores each label once, and spelling it out in every row can take far more.
    factors = [cells.value_counts() for _, cells in frame.select_dtypes("category").items()]
    check_unpacked(name, sum(len(str(label)) * count for counts in factors for label, count in counts.items()))
    return Table(name, frame, geometry, notes, row_labels=labels)


def declared_in_frame(frame: Any) -> dict[Any, Codes]:
    """Return the codes for a missing value that a frame's `attrs` declare, by column."""
    return {column: codes for column in frame.columns if (codes := codes_in_attributes(frame.attrs, column))}


def blank_declared_codes(table: Table, declared: dict[Any, Codes]) -> None:
    blanker = Blanker()
    for column, codes in declared.items():
        if (name := _tidied(column)) in table.frame:
            table.frame[name] = blanker.blanked(table.frame[name], codes, name)
    table.notes += blanker.notes(table.name)


def _tidied(column: Any) -> str:
    return " ".join(str(column).split())


def read_parquet(path: Path, name: str, as_version_1: bool = False) -> Table:
    import geopandas
    import pyarrow.parquet

    with path.open("rb") as file:
        facts = pyarrow.parquet.read_metadata(file)
        check_shape(name, facts.num_rows, facts.num_columns)
        groups = [facts.row_group(group) for group in range(facts.num_row_groups)]
        check_unpacked(name, sum(group.total_byte_size for group in groups))
        # A repeated value is stored once, so the stored size can be far below that in memory.
        values = sum(group.column(column).num_values for group in groups for column in range(facts.num_columns))
        check_unpacked(name, 8 * values + _text_bytes(file, facts))
        table = from_frame((geopandas if b"geo" in (facts.metadata or {}) else pd).read_parquet(file), name)
        if not as_version_1:
            blank_declared_codes(table, _declared_in_schema(pyarrow.parquet.read_schema(file)))
    return table


def _declared_in_schema(schema: Any) -> dict[Any, Codes]:
    """Return the codes in each field's metadata, in the file's own, and in the `attrs` that pandas keeps there."""
    metadata = schema.metadata or {}
    attrs = json.loads(metadata.get(b"PANDAS_ATTRS", "{}"))
    return {
        field.name: codes_in_attributes(field.metadata or {}) | codes_in_attributes(metadata | attrs, field.name)
        for field in schema
    }


def _text_bytes(file: Any, facts: Any) -> int:
    import pyarrow.compute as pc
    import pyarrow.parquet

    columns = [facts.schema.column(position) for position in range(facts.num_columns)]
    texts = [column.path for column in columns if column.physical_type == "BYTE_ARRAY"]
    table = pyarrow.parquet.ParquetFile(file, read_dictionary=texts).read(texts, use_threads=False)
    chunks = [chunk for column in table.columns for chunk in column.chunks if hasattr(chunk, "dictionary")]
    return sum(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0 for chunk in chunks)
