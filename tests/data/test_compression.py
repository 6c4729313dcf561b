import bz2
import gzip
import lzma

import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lma_engine import InputError
from lma_engine.data.formats.compression import unpacked_bytes
from lma_engine.data.formats.files import read_table
from lma_engine.data.neighbours.files import read_neighbours
from lma_engine.runs.storage.inputs import copy_input
from tests.support import SAMPLES

PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zst": lambda content: pyarrow.compress(content, "zstd", asbytes=True),
}
TEXT = "site;höhe\nA;1,5\nB;2\n".encode("utf-16")


def written(path, content):
    path.write_bytes(content)
    return path


@given(st.sampled_from(list(PACKERS)), st.binary(min_size=1))
def test_any_content_comes_back(tmp_path_factory, suffix, content):
    path = written(tmp_path_factory.getbasetemp() / "packed", PACKERS[suffix](content))
    assert unpacked_bytes(path, "packed") == content


@pytest.mark.parametrize("suffix", PACKERS)
@pytest.mark.parametrize("name", ["t.csv.{}", "t.dat.TAB.{}", "t.{}", "t.csv"])
def test_compressed_text_reads_as_plain_text_does(tmp_path, suffix, name):
    table = read_table(written(tmp_path / name.format(suffix), PACKERS[suffix](TEXT)))
    assert (table.name, table.numbers("höhe", "").tolist()) == (name.format(suffix), [1.5, 2])


def test_geojson_and_neighbours_can_be_compressed(tmp_path):
    shapes = gzip.compress((SAMPLES / "nc_sids/nc_sids.geojson").read_bytes())
    assert read_table(written(tmp_path / "nc.geojson.gz", shapes)).numbers("SID74", "").sum() == 667
    listed = read_neighbours(written(tmp_path / "n.gwt.gz", gzip.compress(b"a b 1\nb c 0\n")), [])
    assert (listed.ids, listed.links.tolist()) == (["a", "b", "c"], [[0, 1], [1, 2]])


def test_a_runs_copies_keep_both_suffixes(tmp_path):
    source = written(tmp_path / "t.tab.gz", gzip.compress(TEXT))
    (tmp_path / "inputs").mkdir()
    copies = [copy_input(role, source, tmp_path / "inputs") for role in ("data", "boundary")]
    assert [copy.name for copy in copies] == ["t.tab.gz", "boundary_t.tab.gz"]
    assert [len(read_table(copy)) for copy in copies] == [2, 2]


@pytest.mark.parametrize("suffix", PACKERS)
def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("lma_engine.data.limits.MOST_UNPACKED_BYTES", 10**5)
    with pytest.raises(InputError, match="unpacked, which is the limit"):
        read_table(written(tmp_path / f"t.csv.{suffix}", PACKERS[suffix](b"1,2\n" * 30_000)))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv.gz", gzip.compress(TEXT)[:-10], "cannot be read as a .gz"),
        ("t.csv.gz", gzip.compress(b""), "is empty"),
        ("t.csv.gz", gzip.compress(gzip.compress(bytes(range(256)))), "not a text file"),
        ("t.tar.gz", gzip.compress(TEXT), "Unpack it first"),
        ("t.shp.gz", gzip.compress(TEXT), "Unpack it first"),
    ],
    ids=["cut", "empty", "twice", "tar", "shapefile"],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name} .*{message}"):
        read_table(written(tmp_path / name, content))
