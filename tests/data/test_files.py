import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from lma_engine import InputError
from lma_engine.data.formats.files import read_table
from tests.support import SAMPLES

CLEAN = "site,depth,höhe\nA,1.5,1200.25\nB,-2.25,3\nC,NA,4\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r").encode("cp1252"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode(),
        CLEAN.replace(",", "   ").encode(),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200").encode(),
        CLEAN.replace("1200.25", '"1,200.25"').encode(),
        ("Lakes of 2007\n\n" + CLEAN.replace("\n", ",,\n\n") + ",,,,\n").encode(),
        CLEAN.replace("depth", " DEPTH ").encode(),
        '"site" "depth" "höhe"\n"1" "A" 1.5 1200.25\n"2" "B" -2.25 3\n"3" "C" NA 4\n'.encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    table = read_table(tmp_path / "t.csv")
    np.testing.assert_array_equal(
        [table.numbers("depth", ""), table.numbers("höhe", "")], [[1.5, -2.25, np.nan], [1200.25, 3, 4]]
    )
    assert table.values("site").tolist() == ["A", "B", "C"]


@pytest.mark.parametrize(
    ("content", "cells"),
    [
        ('"site" "n"\n"the \\"Long Lake\\" inlet" 1\n"6\\"" 2\n', ['the "Long Lake" inlet', '6"']),
        ('"site","n"\n"C:\\data\\",1\n"b",2\n', ["C:\\data\\", "b"]),
    ],
)
def test_a_backslash_escapes_a_quote_only_where_r_wrote_it_so(tmp_path, content, cells):
    (tmp_path / "t.txt").write_text(content)
    assert read_table(tmp_path / "t.txt").text("site").tolist() == cells


def test_an_old_run_keeps_its_backslashes(tmp_path):
    (tmp_path / "t.txt").write_text('"site"\t"n"\n"a\\"b"\t1\n"c"\t2\n')
    assert read_table(tmp_path / "t.txt", as_version_1=True).text("site")[0] == 'a\\b"'


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_workbooks_and_parquet(tmp_path, suffix):
    frame, path = pd.DataFrame({"a": [1.5, np.nan, 1e-9], "b": ["x", "y", "z"]}), tmp_path / f"t.{suffix}"
    (frame.to_excel if suffix == "xlsx" else frame.to_parquet)(path, index=False)
    np.testing.assert_array_equal(read_table(path).numbers("a", ""), frame.a)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv", b"", "is empty"),
        ("t.csv", b"a,b\n", "0 rows"),
        ("t.csv", b"a,b\n1,2\n<0.05,3\n4,5\n", r"'<0.05', in row 2"),
        ("t.csv", b'a,b\n"1,234",2\n"5,678",3\n', "decimal comma or a thousands"),
        ("t.csv", b"a,b\n1,2\n3,4,5\n6,7\n8,9\n", "row 2.* more cells"),
        ("t.csv", b"b,c\n1,2\n", "no column 'a'"),
        ("t.csv", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        ("t.docx", b"x", "not a kind of file"),
        ("t.xlsx", b"x", "cannot be read as a .xlsx"),
        ("t.geojson", b"{", "cannot be read as a .geojson"),
        ("t.gpkg", b"<OGRVRTDataSource></OGRVRTDataSource>", "not a valid .gpkg"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message) as caught:
        read_table(tmp_path / name).numbers("a", "the test")
    assert name in str(caught.value)


@pytest.mark.parametrize("left_out", [None, ".dbf"])
def test_a_zipped_shapefile_in_a_subfolder(tmp_path, left_out):
    gpd.read_file(SAMPLES / "nc_sids/nc_sids.geojson").to_file(tmp_path / "nc.shp")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for part in tmp_path.glob("nc.*"):
            if part.suffix != left_out:
                archive.write(part, f"maps/{part.name}")
    if left_out:
        with pytest.raises(InputError, match=r"lacks its \.dbf"):
            read_table(tmp_path / "all.zip")
    else:
        assert read_table(tmp_path / "all.zip").numbers("SID74", "").sum() == 667
