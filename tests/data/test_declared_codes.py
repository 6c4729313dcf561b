"""Codes that a text file, a workbook, a Parquet file or a frame declares missing."""

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lma_engine.data.formats.files import read_table
from lma_engine.data.formats.missing_lines import declarations_in
from lma_engine.runs.storage.inputs import copy_input

LINES = [
    "# missing value: {}",
    "NODATA_value {}",
    "{} = no data",
    "_FillValue = {}",
    "Missing values are coded as {}.",
    "Note: {} indicates a missing value",
    "# 1 = present, 0 = absent, {} = not sampled",
    "Missing data: {}",
    "A value of {} means no data",
    "% missing_value={}",
    "{} = NA",
    "Missing value in this file: {}",
]


def lines_of(code, delimiter=","):
    rows = [["site", "depth", "value"], ["a", "1.5", code], ["b", code, "4"], ["c", "2.5", "6"], ["d", "3", "7"]]
    return [delimiter.join(row) for row in rows]


def read(folder, lines, **options):
    (folder / "t.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return read_table(folder / "t.txt", **options)


def values(table):
    return [np.nan_to_num(table.numbers(name, ""), nan=0.25).tolist() for name in ("depth", "value")]


BLANKED = [[1.5, 0.25, 2.5, 3], [0.25, 4, 6, 7]]


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize("delimiter", [",", "\t", " ", ";"])
@pytest.mark.parametrize("is_above", [True, False])
def test_a_line_above_or_below_the_table_declares_a_code(tmp_path, line, delimiter, is_above):
    lines = lines_of("-99", delimiter)
    lines.insert(0 if is_above else len(lines), line.format("-99"))
    table = read(tmp_path, lines)
    assert values(table) == BLANKED
    assert "declares -99 to mean that: 1 in 'depth' and 1 in 'value'." in table.notes[-1]


@given(
    st.sampled_from(LINES),
    st.integers(-(10**6), -1) | st.sampled_from([999, 9999.9, -999.25, 1e20, -3.4e38]),
    st.sampled_from(["{}", "{:.3f}", "{:.9e}"]),
)
def test_any_code_is_matched_however_its_cells_spell_it(tmp_path_factory, line, code, spelling):
    lines = ["A survey of 2007", line.format(code), *lines_of(spelling.format(code))]
    assert values(read(tmp_path_factory.getbasetemp(), lines)) == BLANKED


@given(st.lists(st.sampled_from(["missing", "no data", "value", "=", ":", ",", "-99", "1.", "for", "NA", "'", "e"])))
def test_a_declared_code_is_always_in_its_line(words):
    line = " ".join(words)
    assert all(word in line for found in declarations_in(line) for word in found.codes.words)


@pytest.mark.parametrize(
    "line",
    [
        "# Missing values: 4",
        "# Number of missing values: 999",
        "# 4 missing values",
        "# 4 are missing",
        "# No data for 4 lakes",
        "# 4 = lake, 6 = river",
        "# Missing data: 4%",
    ],
)
def test_a_count_of_missing_values_is_no_code(tmp_path, line):
    assert values(read(tmp_path, [line, *lines_of("999")])) == [[1.5, 999, 2.5, 3], [999, 4, 6, 7]]


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("remark", ["missing", '"no data"', '"-99 = no data"'])
def test_a_row_of_data_declares_nothing(tmp_path, delimiter, remark):
    rows = [["site", "depth", "remark"], ["a", "-99", remark], ["b", "2", "fine"], ["c", "-99", remark]]
    table = read(tmp_path, [delimiter.join(row) for row in rows])
    assert (table.numbers("depth", "").tolist(), table.notes) == ([-99, 2, -99], [])


@pytest.mark.parametrize("last", ["-99,NA,", "-71.5,,missing", "Missing value,-99,5"])
def test_a_last_row_with_gaps_is_still_a_row(tmp_path, last):
    table = read(tmp_path, ["a,b,c", "1,-99,3", "-99,5,6", "7,8,9", last])
    assert (len(table), table.frame.b[0], table.frame.a[1]) == (4, "-99", "-99")


@pytest.mark.parametrize(
    "line", ["# depth: 0 = no data", "# 0 means missing in Depth.", "# missing value for depth: 0"]
)
def test_a_line_that_names_a_column_applies_to_it_alone(tmp_path, line):
    assert values(read(tmp_path, [line, *lines_of("0")])) == [[1.5, 0.25, 2.5, 3], [0, 4, 6, 7]]


def test_several_codes_and_decimal_commas(tmp_path):
    lines = ["# missing values: -99,9 and -888", "depth;value", "1,5;-888", "-99,90;4", "2,5;6", "3;7"]
    assert values(read(tmp_path, lines)) == BLANKED


def test_a_letter_is_a_code_among_numbers_alone(tmp_path):
    table = read(tmp_path, ["# M = missing", "sex,depth", "M,1", "F,M", "M,3"])
    assert table.text("sex").tolist() == ["M", "F", "M"]
    np.testing.assert_array_equal(table.numbers("depth", ""), [1, np.nan, 3])


@pytest.mark.parametrize("legend", [["Missing value", -99], [-99, "no data"], ["-99 = no data"]])
@pytest.mark.parametrize("is_above", [True, False])
def test_a_workbook_declares_a_code(tmp_path, legend, is_above):
    rows = [["site", "depth", "value"], ["a", 1.5, -99], ["b", -99, 4], ["c", 2.5, 6], ["d", 3, 7]]
    book = openpyxl.Workbook()
    for row in [legend, [], *rows] if is_above else [*rows, [], legend]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert values(read_table(tmp_path / "t.xlsx")) == BLANKED


def coded():
    return pd.DataFrame({"depth": np.float32([1.5, -999.9, 2.5, 3]), "value": [-99, 4, 6, 7]})


@pytest.mark.parametrize(
    "attrs",
    [
        {"missing_value": [-999.9, -99]},
        {"_FillValue": {"depth": -999.9, "value": -99}},
        {"depth": {"nodata": -999.9}, "value": {"_FillValue": "-99"}},
    ],
)
def test_a_frames_attrs_declare_codes_in_memory_and_in_parquet(tmp_path, attrs):
    frame = coded()
    frame.attrs = attrs
    frame.to_parquet(tmp_path / "t.parquet")
    for source in (frame, tmp_path / "t.parquet", copy_input("data", frame, tmp_path)):
        assert values(read_table(source)) == BLANKED
    assert frame.equals(coded())


def test_parquets_fields_declare_codes(tmp_path):
    fields = [
        pa.field("depth", pa.float32(), metadata={"_FillValue": "-999.9"}),
        pa.field("value", pa.int64(), metadata={"missing_value": "-99"}),
        pa.field("height", pa.int64()),
    ]
    pq.write_table(pa.table(coded().assign(height=-99).to_dict("list"), pa.schema(fields)), tmp_path / "t.parquet")
    table = read_table(tmp_path / "t.parquet")
    assert (values(table), table.frame.height.tolist()) == (BLANKED, [-99] * 4)
    assert read_table(tmp_path / "t.parquet", as_version_1=True).frame.value[0] == -99


def test_an_old_run_keeps_its_codes_as_numbers(tmp_path):
    table = read(tmp_path, ["# missing value: -99", *lines_of("-99")], as_version_1=True)
    assert values(table) == [[1.5, -99, 2.5, 3], [-99, 4, 6, 7]]
