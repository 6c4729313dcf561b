"""Data frames, and Parquet files of them, to a `Table`."""

from pathlib import Path
from typing import Any

import pandas as pd

from lma_engine.data.keys import with_index_as_columns
from lma_engine.data.limits import check_shape, check_unpacked
from lma_engine.data.table import Table, distinct_names


def from_frame(frame: Any, name: str) -> Table:
    check_shape(name, *frame.shape)
    labels, geometry, notes = frame.index, None, list[str]()
    frame = with_index_as_columns(frame).reset_index(drop=True)
    if (drawn := getattr(frame, "active_geometry_name", None)) and drawn in frame.columns:
        geometry, frame = frame.geometry, frame.drop(columns=drawn)
    frame = pd.DataFrame(frame).set_axis(distinct_names([str(column) for column in frame.columns], name, notes), axis=1)
    # A factor stores each label once, and spelling it out in every row can take far more.
    factors = [cells.value_counts() for _, cells in frame.select_dtypes("category").items()]
    check_unpacked(name, sum(len(str(label)) * count for counts in factors for label, count in counts.items()))
    return Table(name, frame, geometry, notes, row_labels=labels)


def read_parquet(path: Path, name: str) -> Table:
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
        return from_frame((geopandas if b"geo" in (facts.metadata or {}) else pd).read_parquet(file), name)


def _text_bytes(file: Any, facts: Any) -> int:
    import pyarrow.compute as pc
    import pyarrow.parquet

    columns = [facts.schema.column(position) for position in range(facts.num_columns)]
    texts = [column.path for column in columns if column.physical_type == "BYTE_ARRAY"]
    table = pyarrow.parquet.ParquetFile(file, read_dictionary=texts).read(texts, use_threads=False)
    chunks = [chunk for column in table.columns for chunk in column.chunks if hasattr(chunk, "dictionary")]
    return sum(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0 for chunk in chunks)
